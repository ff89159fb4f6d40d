/* Command lines, from a table.
 *
 *     int repeat = 1;
 *     const command_option options[] = {
 *         {"repeat", "N", "time N passes", .integer = &repeat, .lowest = 1, .highest = 1000000}, {0}};
 *     word_list files = parse_command_line(
 *         &(command_syntax){"matrt run MODEL [options]", "Runs a model.", options, 1, 1}, argc, argv);
 */
#ifndef TOOLS_COMMON_OPTIONS_H
#define TOOLS_COMMON_OPTIONS_H

#include "tools/common/failure.h"

#include <matrt/threads.h>

enum { MAX_WORDS = 256 };

/* The words point into argv. */
typedef struct word_list {
    int count;
    const char *words[MAX_WORDS];
} word_list;

/* Set exactly one of the five pointers, which says what kind of value the option takes and where it goes. The
 * destination keeps its default unless the option is given, as `--name VALUE` or `--name=VALUE`. */
typedef struct command_option {
    const char *name;       /* without the dashes */
    const char *value_name; /* for the help; NULL for a flag */
    const char *help;       /* may hold line breaks */
    bool *flag;
    const char **text;
    word_list *list; /* the option may be repeated */
    int *integer;
    double *number;
    double lowest, highest; /* of an integer or a number */
} command_option;

typedef struct command_syntax {
    const char *usage;
    const char *about;
    const command_option *options; /* ends with {0}; may be NULL */
    int fewest_operands, most_operands;
} command_syntax;

/* Reads argv[1] onwards and returns the operands: `-`, any word with no leading dash, and all after `--`.
 * It exits with 0 after --help or --version, and with EXIT_MISUSE on a mistake. */
word_list parse_command_line(const command_syntax *syntax, int argc, char **argv);

/* The name of choice `index`, or NULL past the last. */
typedef const char *(*choice_name)(int index);

/* The index of `name` among the choices. If it is not one, this lists them and exits with EXIT_MISUSE. `kind`
 * is a word for the message, such as "allocator". */
int choose_by_name(const char *kind, const char *name, choice_name name_of);

/* The rows for --isa and --threads, which every command spells alike. */
#define ISA_OPTION(destination)                                                                              \
    {                                                                                                        \
        "isa", "NAME", "force the kernels of an instruction set, such as generic or avx2",                   \
            .text = (destination)                                                                            \
    }
#define THREADS_OPTION(destination)                                                                          \
    {                                                                                                        \
        "threads", "N", "threads to use (default: every CPU that this process may use)",                     \
            .integer = (destination), .highest = MRT_MAX_THREADS                                             \
    }

/* Forces the instruction set `name`, or checks MATRT_ISA if it is NULL. Exits with EXIT_MISUSE on an unknown
 * name, and with EXIT_FAILURE on a set that this machine cannot run. */
void apply_isa_option(const char *name);

/* Makes a pool of `threads` (0: the default count) and swaps it in; exits with EXIT_FAILURE if it cannot.
 * stop_threads() undoes it. */
mrt_thread_pool *start_threads(int threads);
void stop_threads(void);

#endif
