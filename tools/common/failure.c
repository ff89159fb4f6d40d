#include "tools/common/failure.h"

#include "tools/common/terminal.h"

#include <errno.h>
#include <matrt/status.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define ERASE_TO_END_OF_LINE "\033[K"

static _Thread_local char failure[2048];
static const char *program = "matrt";
static bool progress_shown;

void record_failure(const char *format, ...) {
    char sentence[sizeof failure];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(sentence, sizeof sentence, format, arguments);
    va_end(arguments);
    memcpy(failure, sentence, strlen(sentence) + 1);
}

const char *last_failure(void) { return failure; }

static void print_diagnostic(void *user, const char *message) {
    (void)user;
    print_notice("%s", message);
}

void start_program(const char *name) {
    program = name;
    mrt_set_diagnostic_callback(print_diagnostic, NULL);
}

const char *program_name(void) { return program; }

int finish_program(int exit_code) {
    clear_progress();
    if (fflush(stdout) != 0 || ferror(stdout))
        return print_failure("cannot write the results: %s", strerror(errno));
    return exit_code;
}

static void print_sentence(const char *format, va_list arguments) {
    clear_progress();
    fprintf(stderr, "%s: ", program);
    vfprintf(stderr, format, arguments);
    fputc('\n', stderr);
}

#define PRINT_SENTENCE(format)                                                                               \
    do {                                                                                                     \
        va_list arguments;                                                                                   \
        va_start(arguments, format);                                                                         \
        print_sentence(format, arguments);                                                                   \
        va_end(arguments);                                                                                   \
    } while (0)

void print_notice(const char *format, ...) { PRINT_SENTENCE(format); }

int print_failure(const char *format, ...) {
    PRINT_SENTENCE(format);
    return EXIT_FAILURE;
}

int print_misuse(const char *format, ...) {
    PRINT_SENTENCE(format);
    return EXIT_MISUSE;
}

void show_progress(const char *format, ...) {
    if (!stderr_is_terminal())
        return;
    char line[80]; /* a line that wrapped could not be rewritten */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(line, sizeof line, format, arguments);
    va_end(arguments);
    fprintf(stderr, "\r%s" ERASE_TO_END_OF_LINE, line);
    progress_shown = true;
}

void clear_progress(void) {
    if (progress_shown)
        fputs("\r" ERASE_TO_END_OF_LINE, stderr);
    progress_shown = false;
}
