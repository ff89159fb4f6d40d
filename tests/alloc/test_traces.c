/* Trace files, `matrt trace`, `matrt-bench alloc`, and the allocators on traces of real networks. */
#include "tests/alloc/fixtures.h"
#include "tools/common/allocator_names.h"
#include "tools/common/replay.h"

#include <stdio.h>
#include <sys/wait.h>

static bool parse(allocation_trace *trace, const char *contents) {
    text_reader text;
    bool ok = text_from_memory(&text, "t", contents, strlen(contents), MAX_TRACE_BYTES) &&
              trace_parse(trace, &text);
    text_close(&text);
    return ok;
}

START_TEST(a_trace_is_read_however_it_was_saved) {
    static const char *const forms[] = {
        "a 7 100\na 900 50\nf 7\na 7 20\nf 900\nf 7\ni\n",
        "\xEF\xBB\xBF# note\r\n a\t7  100 \r\n\r\na 900 50\r\nf 7\r\na 7 20\r\nf 900"};
    for (size_t i = 0; i < COUNT_OF(forms); i++) {
        allocation_trace trace = {0};
        ck_assert_msg(parse(&trace, forms[i]), "%s", last_failure());
        ck_assert(trace.count == 7 && trace.passes == 1 && trace.slot_count == 2 && trace.live_blocks == 0);
        ck_assert(trace.peak_live_bytes == 150 && trace.largest_bytes == 100 && trace_repeats(&trace));
        trace_free(&trace);
    }
}
END_TEST

START_TEST(a_bad_trace_names_its_line_and_the_cause) {
    static const char *const cases[][2] = {
        {"a 1 5\na 1 6", "line 2: ID 1 is allocated again"},
        {"a 1 5\nf 1\nf 1", "line 3: ID 1 is freed, but is not allocated"},
        {"a 1", "the size is missing"},
        {"a 1 -5", "the size is \"-5\""},
        {"a 1 5 6", "\"6\" follows"},
        {"x", "\"x\" is not an event"},
        {SIZE_MAX > UINT32_MAX ? "a 1 18446744073709551615" : "a 1 4294967295", "makes more than"},
        {"i\n", "holds no allocation"}};
    for (size_t i = 0; i < COUNT_OF(cases); i++) {
        allocation_trace trace = {0};
        ck_assert(!parse(&trace, cases[i][0]));
        ck_assert_msg(strstr(last_failure(), cases[i][1]), "%s", last_failure());
        trace_free(&trace);
    }
    ck_assert(!create_named_allocator("heap") && strstr(last_failure(), "unlocked-pool"));
}
END_TEST

START_TEST(real_networks_stay_within_each_allocators_bound) {
    static const char *const traces[] = {"traces/googlenet.trace",   "traces/mobilenet_v2.trace",
                                         "traces/resnet50.trace",    "traces/squeezenet.trace",
                                         "traces/vit.trace",         "traces/ocr-dynamic.trace",
                                         "traces/face-growing.trace"};
    static const struct {
        const char *name;
        double fixed, changing;
    } bounds[] = {{"pool", 2.2, 2.2}, {"region", 1.35, 1.35}, {"planned", 1.1, 1.35}};
    const char *path = data_path(traces[_i]);
    if (!path)
        return;
    allocation_trace trace = {0};
    REQUIRE(trace_load(&trace, path) && trace.slot_count <= 64 && trace_repeats(&trace) == (_i < 5));
    for (size_t i = 0; i < COUNT_OF(bounds); i++) {
        replay_heap heap;
        void *slots[64] = {0};
        size_t warm_up = 0;
        while (trace.events[warm_up++].action != TRACE_END_PASS)
            continue;
        REQUIRE(open_allocator_heap(&heap, bounds[i].name) &&
                replay_events(&heap, trace.events, warm_up, slots));
        uint64_t calls = STATS(heap.allocator).upstream_calls;
        REQUIRE(replay_events(&heap, trace.events + warm_up, trace.count - warm_up, slots));
        ck_assert_double_le((double)STATS(heap.allocator).peak_held_bytes / (double)trace.peak_live_bytes,
                            _i < 5 ? bounds[i].fixed : bounds[i].changing);
        ck_assert(_i >= 5 || STATS(heap.allocator).upstream_calls == calls);
        mrt_allocator_destroy(heap.allocator);
    }
    trace_free(&trace);
}
END_TEST

#define WITH_TRACE(command) "printf 'a 0 300000\\na 1 100\\nf 0\\nf 1\\ni\\n' | " command " 2>&1"

static const struct {
    const char *command;
    int exit_code;
    const char *words;
} runs[] = {
    {WITH_TRACE(MATRT " trace /dev/stdin"), 0, "peak live bytes:  300100 "},
    {WITH_TRACE(MATRT " trace /dev/stdin --json --allocator guard"), 0, "\"guard\""},
    {WITH_TRACE(MATRT " trace /dev/stdin --svg"), 0, "planned: uses 293 KiB of addresses, 1.00x"},
    {"cd \"$(mktemp -d)\" && echo a 0 1 > 'a<&' && " MATRT
     " trace --svg x.svg 'a<&' --allocator arena && cat x.svg; "
     "rm x.svg 'a<&' && rmdir \"$PWD\"",
     0, ">a&#60;&#38;</tspan>"},
    {MATRT " trace a b 2>&1", 2, "give one trace"},
    {MATRT " trace a --allocator heap 2>&1", 2, "unlocked-pool"},
    {MATRT " trace absent.trace 2>&1", 1, "absent.trace"},
    {WITH_TRACE(BENCH " alloc --trace /dev/stdin --peers glibc --seconds 0.001 --json"), 0,
     "\"matrt-planned\""},
};

START_TEST(the_commands_answer) {
    static char output[1 << 14];
    FILE *pipe = popen(runs[_i].command, "r");
    output[fread(output, 1, sizeof output - 1, pipe)] = '\0';
    int status = pclose(pipe);
    ck_assert_msg(WIFEXITED(status) && WEXITSTATUS(status) == runs[_i].exit_code &&
                      strstr(output, runs[_i].words),
                  "status %#x: %.1500s", status, output);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, real_networks_stay_within_each_allocators_bound, 0, 7);
    tcase_add_loop_test(tests, the_commands_answer, 0, (int)COUNT_OF(runs));
    tcase_add_test(tests, a_trace_is_read_however_it_was_saved);
    tcase_add_test(tests, a_bad_trace_names_its_line_and_the_cause);
}
