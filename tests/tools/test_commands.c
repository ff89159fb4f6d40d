/* The two commands, run through the shell as a user runs them. */
#include "tests/support/testing.h"
#include "tools/common/failure.h"

#include <jansson.h>
#include <math.h>
#include <matrt/openblas.h>
#include <stdio.h>
#include <sys/wait.h>

#define QUICK " --seconds 0.001"
#define STDERR_ONLY " 2>&1 >/dev/null"

/* What the command wrote to stdout, valid until the next call. */
static const char *output_of(const char *command, int exit_code) {
    static char output[1 << 16];
    FILE *pipe = popen(command, "r");
    ck_assert_ptr_nonnull(pipe);
    output[fread(output, 1, sizeof output - 1, pipe)] = '\0';
    int status = pclose(pipe);
    ck_assert_msg(WIFEXITED(status) && WEXITSTATUS(status) == exit_code, "%s gave status %#x: %.500s",
                  command, status, output);
    return output;
}

static json_t *json_of(const char *command) {
    json_error_t error;
    json_t *value = json_loads(output_of(command, 0), 0, &error);
    ck_assert_msg(value, "%s", error.text);
    return value;
}

static const char *text_at(const json_t *object, const char *key) {
    return json_string_value(json_object_get(object, key));
}
static double number_at(const json_t *object, const char *key) {
    return json_number_value(json_object_get(object, key));
}

static const struct {
    const char *command;
    int exit_code;
    const char *words;
} answers[] = {
    {MATRT " --version", 0, "matrt " MRT_VERSION},
    {MATRT " --help", 0, "trace"},
    {MATRT " info --help", 0, "--isa NAME"},
    {MATRT " help", 0, "commands:"},
    {MATRT " help diff", 0, "--rtol X"},
    {MATRT " run" STDERR_ONLY, 2, "Add --help"},
    {MATRT " run a.bin a.param a.npy" STDERR_ONLY, 2, "a.param, comes before the weights"},
    {MATRT " info --isa neon 2>&1 && " MATRT " info --isa sse2 2>&1", 1, "it can run: generic"},
    {MATRT " info --isa=generic", 0, "generic (elempack 4)"},
    {MATRT STDERR_ONLY, 2, "usage: matrt"},
    {MATRT " inof" STDERR_ONLY, 2, "info run trace show diff"},
    {MATRT " info extra" STDERR_ONLY, 2, "unexpected argument \"extra\""},
    {MATRT " info --jsno" STDERR_ONLY, 2, "--isa --json --help --version"},
    {MATRT " info --json=1" STDERR_ONLY, 2, "--json takes no value"},
    {MATRT " info --isa" STDERR_ONLY, 2, "--isa needs a value"},
    {MATRT " info --isa avx3" STDERR_ONLY, 2, "generic sse2 avx2 avx512 neon"},
    {MATRT " info --isa neon 2>&1 && " MATRT " info --isa sse2 2>&1", 1, "cannot run"},
    {"MATRT_ISA=avx3 " MATRT " info" STDERR_ONLY, 2, "MATRT_ISA"},
    {MATRT " info 2>&1 >/dev/full", 1, "cannot write"},
    {BENCH " --version", 0, "matrt-bench " MRT_VERSION},
    {BENCH " --help", 0, "--shapes FILE"},
    {BENCH " cnov" STDERR_ONLY, 2, "conv gemm alloc mat"},
    {BENCH " conv --threads two" STDERR_ONLY, 2, "--threads is \"two\""},
    {BENCH " conv --seconds 0" STDERR_ONLY, 2, "--seconds is \"0\""},
    {BENCH " conv --algorithm direct,fast" STDERR_ONLY, 2, "winograd-f4"},
    {BENCH " conv --peers mkl" STDERR_ONLY, 2, "openblas onednn none"},
    {BENCH " conv --trace x" STDERR_ONLY, 2, "--trace is for alloc"},
    {BENCH " gemm --shape 1,2" STDERR_ONLY, 2, "k is missing"},
    {BENCH " gemm --filter nothing" STDERR_ONLY, 1, "matches no case"},
    {BENCH " checks --filter nothing" STDERR_ONLY, 1, "matches no case"},
    {BENCH " alloc --peers jemaloc" STDERR_ONLY, 2, "jemalloc tcmalloc"},
    {BENCH " --peers mkl" STDERR_ONLY, 2, "tcmalloc openblas onednn none"},
    {BENCH " gemm --shapes absent.tsv" STDERR_ONLY, 1, "cannot open absent.tsv"},
    {"printf 'm,n,k\\n1,2,3' | " BENCH " conv --shapes /dev/stdin" STDERR_ONLY, 1, "holds gemm shapes"},
    {"printf 'name,m,n,k\\n\\351,1,2,3' | " BENCH " --shapes /dev/stdin" QUICK STDERR_ONLY, 0,
     "line 2 is not UTF-8"},
    {"printf 'name,m,n,k\\na,1,2,3\\nTotal,1,2,3' | " BENCH " --shapes /dev/stdin" QUICK STDERR_ONLY, 0,
     "line 3: skipped \"Total\" as a row of totals"},
    {BENCH " checks --filter workspace.stem --json", 0, "\"met\""},
    {BENCH " gemm --filter square16" QUICK, 0, "square16  matrt"},
};

START_TEST(a_command_gives_its_exit_code_and_says_why) {
    const char *output = output_of(answers[_i].command, answers[_i].exit_code);
    ck_assert_msg(strstr(output, answers[_i].words), "%s gave: %.500s", answers[_i].command, output);
}
END_TEST

START_TEST(info_agrees_with_the_library) {
    json_t *info = json_of(MATRT " info --json");
    ck_assert_pstr_eq(text_at(info, "isa"), mrt_isa_name(mrt_isa_current()));
    ck_assert_pstr_eq(text_at(json_object_get(info, "openblas"), "core"),
                      mrt_openblas().available ? mrt_openblas().core : NULL);
    json_decref(info);
}
END_TEST

START_TEST(a_row_has_the_rate_and_the_ratio_of_its_times) {
    json_t *rows = json_of(
        BENCH " conv --shape 8,9,9,16,3,name=mine --threads 2 --peers openblas --json 2>/dev/null" QUICK);
    ck_assert_uint_eq(json_array_size(rows), 1 + mrt_openblas().available);
    const json_t *own = json_array_get(rows, 0), *peer = json_array_get(rows, 1);
    ck_assert_pstr_eq(text_at(own, "name"), "mine");
    ck_assert_pstr_eq(text_at(own, "impl"), "matrt");
    ck_assert(number_at(own, "threads") == 2);
    double flops = 2 * 16 * 7 * 7 * 8 * 3 * 3;
    ck_assert_double_eq_tol(number_at(own, "gflops") * number_at(own, "median_ms") * 1e6, flops, 1);
    if (peer) {
        ck_assert_pstr_eq(text_at(peer, "impl"), "openblas");
        ck_assert_double_eq_tol(number_at(own, "vs_openblas") * number_at(own, "median_ms") /
                                    number_at(peer, "median_ms"),
                                1, 1e-6);
    }
    json_decref(rows);
}
END_TEST

START_TEST(a_table_alone_chooses_the_subject_and_its_names_stay_text) {
    json_t *rows = json_of("printf 'name;m;n;k\\r\\n\"a\"\"\\351\";4;5;6' | " BENCH
                           " --shapes /dev/stdin --peers none --json 2>/dev/null" QUICK);
    ck_assert_uint_eq(json_array_size(rows), 1);
    ck_assert_pstr_eq(text_at(json_array_get(rows, 0), "subject"), "gemm");
    ck_assert_pstr_eq(text_at(json_array_get(rows, 0), "name"), "a\"\uFFFD");
    json_decref(rows);
}
END_TEST

START_TEST(only_the_algorithms_that_apply_are_listed) {
    const char *table =
        output_of(BENCH " conv --shape 8,9,9,8,3,stride=3 --algorithm all --peers none" QUICK, 0);
    ck_assert_ptr_nonnull(strstr(table, "matrt-direct"));
    ck_assert_ptr_null(strstr(table, "winograd"));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, a_command_gives_its_exit_code_and_says_why, 0, COUNT_OF(answers));
    tcase_add_test(tests, info_agrees_with_the_library);
    tcase_add_test(tests, a_row_has_the_rate_and_the_ratio_of_its_times);
    tcase_add_test(tests, a_table_alone_chooses_the_subject_and_its_names_stay_text);
    tcase_add_test(tests, only_the_algorithms_that_apply_are_listed);
}
