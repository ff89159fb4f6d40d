/* The terminal on POSIX, where arguments and streams are plain bytes already. */
#include "tools/common/terminal.h"

#include <unistd.h>

char **use_utf8(int argc, char **argv) {
    (void)argc;
    return argv;
}

bool stderr_is_terminal(void) { return isatty(STDERR_FILENO); }
