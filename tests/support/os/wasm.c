/* What the tests need of the system under node: a new process, and an answer to `fork`. */
#include "tests/support/os/system.h"

#include <emscripten.h>

/* clang-format off */
EM_JS(int, run_under_node, (const char *variable, const char *value), {
    const env = Object.assign({}, process.env);
    env[UTF8ToString(variable)] = UTF8ToString(value);
    const child = require('child_process').spawnSync(process.execPath, process.argv.slice(1), {env, stdio: 'inherit'});
    return child.status === null ? -1 : child.status;
});
/* clang-format on */

bool run_program_again(const char *variable, const char *value, int *exit_code) {
    *exit_code = run_under_node(variable, value);
    return true;
}

/* The linker sends calls of `fork` here. */
int __wrap_fork(void) { skip_test("WebAssembly has no fork"); }
