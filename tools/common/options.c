#include "tools/common/options.h"

#include "tools/common/numbers.h"

#include <matrt/cpu.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { HELP_COLUMN = 22 };

static void print_option_help(const command_option *option) {
    int width = printf("  --%s %s", option->name, option->value_name ? option->value_name : "");
    printf("%*s", width < HELP_COLUMN ? HELP_COLUMN - width : 1, "");
    for (const char *letter = option->help; *letter; letter++) {
        putchar(*letter);
        if (*letter == '\n')
            printf("%*s", HELP_COLUMN, "");
    }
    putchar('\n');
}

static _Noreturn void exit_with_help(const command_syntax *syntax) {
    printf("usage: %s\n\n%s\n\noptions:\n", syntax->usage, syntax->about);
    for (const command_option *option = syntax->options; option && option->name; option++)
        print_option_help(option);
    print_option_help(&(command_option){"help", NULL, "print this text"});
    print_option_help(&(command_option){"version", NULL, "print the version"});
    exit(finish_program(EXIT_SUCCESS));
}

static _Noreturn void exit_with_usage(const command_syntax *syntax) {
    fprintf(stderr, "usage: %s\nAdd --help for more.\n", syntax->usage);
    exit(EXIT_MISUSE);
}

/* Whether the first `length` bytes of `word` are "--NAME". */
static bool names_option(const char *word, size_t length, const char *name) {
    const size_t dashes = strlen("--");
    return length == dashes + strlen(name) && strncmp(word, "--", dashes) == 0 &&
           strncmp(word + dashes, name, strlen(name)) == 0;
}

/* Exits if there is none. */
static const command_option *find_option(const command_syntax *syntax, const char *word) {
    size_t length = strcspn(word, "=");
    for (const command_option *option = syntax->options; option && option->name; option++)
        if (names_option(word, length, option->name))
            return option;
    print_notice("unknown option \"%.*s\"", (int)length, word);
    fputs("valid options:", stderr);
    for (const command_option *option = syntax->options; option && option->name; option++)
        fprintf(stderr, " --%s", option->name);
    fputs(" --help --version\n", stderr);
    exit(EXIT_MISUSE);
}

static void append_word(word_list *list, const char *word) {
    if (list->count == MAX_WORDS)
        exit(print_misuse("\"%s\" is one too many: the limit is %d", word, MAX_WORDS));
    list->words[list->count++] = word;
}

static void store_integer(const command_option *option, const char *value) {
    if (!parse_int(value, (int)option->lowest, (int)option->highest, option->integer))
        exit(print_misuse("--%s is \"%s\", but must be a whole number from %.0f to %.0f", option->name, value,
                          option->lowest, option->highest));
}

static void store_number(const command_option *option, const char *value) {
    bool is_number = parse_double(value, option->number);
    if (!is_number || *option->number < option->lowest || *option->number > option->highest)
        exit(print_misuse("--%s is \"%s\", but must be a number from %g to %g", option->name, value,
                          option->lowest, option->highest));
}

static void store_value(const command_option *option, const char *value) {
    if (option->text)
        *option->text = value;
    else if (option->list)
        append_word(option->list, value);
    else if (option->integer)
        store_integer(option, value);
    else
        store_number(option, value);
}

/* Returns whether it used `next`, the word after `word`. */
static bool read_option(const command_syntax *syntax, const char *word, const char *next) {
    if (strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0)
        exit_with_help(syntax);
    if (strcmp(word, "--version") == 0) {
        printf("%s %s\n", program_name(), mrt_version());
        exit(finish_program(EXIT_SUCCESS));
    }
    const command_option *option = find_option(syntax, word);
    const char *equals = strchr(word, '=');
    if (option->flag) {
        if (equals)
            exit(print_misuse("--%s takes no value", option->name));
        *option->flag = true;
        return false;
    }
    if (!equals && (!next || strncmp(next, "--", 2) == 0))
        exit(print_misuse("--%s needs a value: --%s %s", option->name, option->name, option->value_name));
    store_value(option, equals ? equals + 1 : next);
    return !equals;
}

word_list parse_command_line(const command_syntax *syntax, int argc, char **argv) {
    word_list operands = {0};
    bool options_ended = false;
    for (int i = 1; i < argc; i++) {
        const char *word = argv[i];
        bool is_operand = options_ended || word[0] != '-' || strcmp(word, "-") == 0;
        if (is_operand) {
            append_word(&operands, word);
        } else if (strcmp(word, "--") == 0) {
            options_ended = true;
        } else {
            const char *next = i + 1 < argc ? argv[i + 1] : NULL;
            bool used_next = read_option(syntax, word, next);
            if (used_next)
                i++;
        }
    }
    if (operands.count > syntax->most_operands) {
        print_notice("unexpected argument \"%s\"", operands.words[syntax->most_operands]);
        exit_with_usage(syntax);
    }
    if (operands.count < syntax->fewest_operands) {
        print_notice("too few arguments: got %d, expected %d", operands.count, syntax->fewest_operands);
        exit_with_usage(syntax);
    }
    return operands;
}

int choose_by_name(const char *kind, const char *name, choice_name name_of) {
    for (int index = 0; name_of(index); index++)
        if (strcmp(name, name_of(index)) == 0)
            return index;
    print_notice("unknown %s \"%s\"", kind, name);
    fputs("valid names:", stderr);
    for (int index = 0; name_of(index); index++)
        fprintf(stderr, " %s", name_of(index));
    fputc('\n', stderr);
    exit(EXIT_MISUSE);
}

static const char *isa_name(int index) { return mrt_isa_name((mrt_isa)index); }

void apply_isa_option(const char *name) {
    const char *kind = name ? "instruction set" : "instruction set in MATRT_ISA:";
    if (!name)
        name = getenv("MATRT_ISA");
    if (!name || !*name)
        return;
    mrt_isa chosen = (mrt_isa)choose_by_name(kind, name, isa_name);
    if (mrt_isa_force(chosen) == MRT_OK)
        return;
    print_notice("%s", mrt_last_error());
    fputs("it can run:", stderr);
    for (int isa = MRT_ISA_GENERIC; isa_name(isa); isa++)
        if (mrt_isa_supported((mrt_isa)isa))
            fprintf(stderr, " %s", isa_name(isa));
    fputc('\n', stderr);
    exit(EXIT_FAILURE);
}

mrt_thread_pool *start_threads(int threads) {
    mrt_thread_pool *pool = mrt_thread_pool_create(threads);
    if (!pool)
        exit(print_failure("%s", mrt_last_error()));
    mrt_swap_thread_pool(pool);
    return pool;
}

void stop_threads(void) { mrt_thread_pool_destroy(mrt_swap_thread_pool(NULL)); }
