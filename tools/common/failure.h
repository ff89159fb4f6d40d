/* How the commands report trouble. Code that tests link records a sentence and returns false; a command's
 * entry point prints it and returns an exit code.
 *
 *     if (!text_open(&text, path, limit))
 *         return print_failure("%s", last_failure());
 */
#ifndef TOOLS_COMMON_FAILURE_H
#define TOOLS_COMMON_FAILURE_H

#include "base/compiler.h"

#define PRINTF_LIKE(format_index) MRT_PRINTF(format_index)
#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

/* Beside EXIT_SUCCESS and EXIT_FAILURE. */
enum { EXIT_MISUSE = 2 };

/* Records this thread's sentence and is false, so `return succeeded || FAIL(...)` reads as it does in a
 * shell. An argument may be last_failure() itself. */
#define FAIL(...) (record_failure(__VA_ARGS__), false)
void record_failure(const char *format, ...) PRINTF_LIKE(1);
const char *last_failure(void);

/* Names the program in messages, and sends the library's diagnostics to stderr. */
void start_program(const char *name);
const char *program_name(void);

/* Returns `exit_code`, or EXIT_FAILURE if the results could not be written to stdout. */
int finish_program(int exit_code);

/* Each writes "PROGRAM: sentence" to stderr. The last two return EXIT_FAILURE and EXIT_MISUSE. */
void print_notice(const char *format, ...) PRINTF_LIKE(1);
int print_failure(const char *format, ...) PRINTF_LIKE(1);
int print_misuse(const char *format, ...) PRINTF_LIKE(1);

/* One line on stderr, rewritten in place, and only on a terminal. Clear it before printing results. */
void show_progress(const char *format, ...) PRINTF_LIKE(1);
void clear_progress(void);

#endif
