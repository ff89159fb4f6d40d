/* The `matrt` command: it picks a subcommand, and sets up the process for it. */
#include "tools/common/openblas_workers.h"
#include "tools/common/options.h"
#include "tools/common/terminal.h"
#include "tools/matrt/commands.h"

#include <string.h>

static const struct {
    const char *name;
    int (*run)(int argc, char **argv);
} commands[] = {{"info", command_info},
                {"run", command_run},
                {"trace", command_trace},
                {"show", command_show},
                {"diff", command_diff}};

static const char *command_name(int index) {
    return (size_t)index < COUNT_OF(commands) ? commands[index].name : NULL;
}

static const command_syntax syntax = {
    .usage = "matrt info|run|trace|show|diff [arguments]",
    .about = "commands:\n"
             "  info                the CPU, the chosen kernels, the threads and OpenBLAS\n"
             "  run                 run an ONNX or ncnn model on images or .npy files\n"
             "  trace               what an allocation trace needs, and how each allocator does on it\n"
             "  show                describe the tensors in a file\n"
             "  diff                compare two tensor files\n\n"
             "`matrt COMMAND --help` describes each.",
    .fewest_operands = 1,
    .most_operands = 1};

int main(int argc, char **argv) {
    start_program("matrt");
    argv = use_utf8(argc, argv);
    if (!argv)
        return print_failure("cannot read the command line");
    if (argc > 1 && strcmp(argv[1], "help") == 0) { /* `matrt help run` is `matrt run --help` */
        static char help_option[] = "--help";
        argv[1] = argc > 2 ? argv[2] : help_option;
        if (argc > 2)
            argv[2] = help_option;
    }
    /* Only the first argument is read here. The rest are the subcommand's. */
    word_list first = parse_command_line(&syntax, argc < 2 ? argc : 2, argv);
    int command = choose_by_name("command", first.words[0], command_name);
    /* `info` shows OpenBLAS as any other program would find it. */
    if (commands[command].run != command_info)
        keep_openblas_on_callers();
    stop_openblas_workers();
    return finish_program(commands[command].run(argc - 1, argv + 1));
}
