/* `matrt trace`: what a trace needs, and how each allocator does on it. */
#include "base/os_file.h"
#include "tools/common/allocator_names.h"
#include "tools/common/clock.h"
#include "tools/common/json.h"
#include "tools/common/numbers.h"
#include "tools/common/replay.h"
#include "tools/matrt/commands.h"
#include "tools/matrt/trace_picture.h"

#include <errno.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

/* A timing sample replays a short trace until it has this many events, so that reading the clock does not
 * count. */
enum { EVENTS_PER_SAMPLE = 20000, MOST_SAMPLES = 200 };
static const double SECONDS_PER_ALLOCATOR = 0.1;

typedef struct trace_result {
    double ns_per_pair, upstream_calls_per_pass; /* once warm */
    size_t resident_bytes, held_bytes;           /* peaks */
} trace_result;

static bool time_replays(trace_result *result, const allocation_trace *trace, const replay_heap *heap,
                         void **slots) {
    if (!replay_events(heap, trace->events, trace->count, slots)) /* to warm up */
        return false;
    mrt_allocator_stats cold = mrt_allocator_get_stats(heap->allocator);
    double samples[MOST_SAMPLES];
    double deadline = now_seconds() + SECONDS_PER_ALLOCATOR;
    size_t replays = EVENTS_PER_SAMPLE / trace->count + 1;
    size_t count = 0;
    do {
        double start = now_seconds();
        for (size_t i = 0; i < replays; i++)
            if (!replay_events(heap, trace->events, trace->count, slots))
                return false;
        samples[count++] = (now_seconds() - start) / (double)(replays * trace->allocations);
    } while (count < MOST_SAMPLES && now_seconds() < deadline);
    uint64_t calls = mrt_allocator_get_stats(heap->allocator).upstream_calls - cold.upstream_calls;
    result->ns_per_pair = median(samples, count) * 1e9;
    result->upstream_calls_per_pass = (double)calls / (double)(count * replays * trace->passes);
    result->held_bytes = cold.peak_held_bytes;
    return true;
}

static bool measure(trace_result *result, const allocation_trace *trace, const char *name) {
    replay_heap heap;
    if (!measure_footprint(trace, open_allocator_heap, name, &result->resident_bytes) ||
        !open_allocator_heap(&heap, name))
        return false;
    void **slots = calloc(trace->slot_count, sizeof *slots);
    bool ok = slots ? time_replays(result, trace, &heap, slots) : FAIL("out of memory");
    replay_release(&heap, slots, trace->slot_count);
    free((void *)slots);
    mrt_allocator_destroy(heap.allocator);
    return ok;
}

static double over_peak(size_t bytes, const allocation_trace *trace) {
    return (double)bytes / (double)(trace->peak_live_bytes ? trace->peak_live_bytes : 1);
}

static void print_needs(const allocation_trace *trace) {
    printf("passes:           %zu", trace->passes);
    if (trace->passes > 1)
        fputs(trace_repeats(trace) ? ", all alike" : ", not all alike", stdout);
    putchar('\n');
    printf("allocations:      %zu, the largest %s\n", trace->allocations,
           format_bytes(trace->largest_bytes).text);
    printf("peak live bytes:  %zu (%s)\n", trace->peak_live_bytes, format_bytes(trace->peak_live_bytes).text);
    printf("peak live blocks: %zu\n\n", trace->peak_live_blocks);
    printf("%-14s %12s %19s %19s %20s\n", "allocator", "ns per pair", "peak resident", "peak held",
           "upstream calls/pass");
}

static void print_bytes(size_t bytes, const allocation_trace *trace) {
    if (bytes == UNKNOWN_FOOTPRINT)
        printf(" %19s", "-");
    else
        printf(" %11s %6.2fx", format_bytes(bytes).text, over_peak(bytes, trace));
}

static void print_result(const allocation_trace *trace, const char *name, const trace_result *result) {
    printf("%-14s %12.1f", name, result->ns_per_pair);
    print_bytes(result->resident_bytes, trace);
    print_bytes(result->held_bytes, trace);
    printf(" %20.1f\n", result->upstream_calls_per_pass);
}

static json_t *result_as_json(const allocation_trace *trace, const char *name, const trace_result *result) {
    bool is_measured = result->resident_bytes != UNKNOWN_FOOTPRINT;
    json_t *resident = is_measured ? json_count(result->resident_bytes) : json_null();
    json_t *footprint = is_measured ? json_real(over_peak(result->resident_bytes, trace)) : json_null();
    return JSON_OBJECT_OF({"name", json_string(name)}, {"ns_per_pair", json_real(result->ns_per_pair)},
                          {"resident_bytes", resident}, {"footprint", footprint},
                          {"held_bytes", json_count(result->held_bytes)},
                          {"upstream_calls_per_pass", json_real(result->upstream_calls_per_pass)});
}

static json_t *failure_as_json(const char *name) {
    return JSON_OBJECT_OF({"name", json_string(name)}, {"error", json_text(last_failure())});
}

/* It takes the reference to `rows`. */
static json_t *trace_as_json(const allocation_trace *trace, const char *path, json_t *rows) {
    return JSON_OBJECT_OF({"trace", json_text(path)}, {"passes", json_count(trace->passes)},
                          {"allocations", json_count(trace->allocations)},
                          {"peak_live_bytes", json_count(trace->peak_live_bytes)},
                          {"peak_live_blocks", json_count(trace->peak_live_blocks)}, {"allocators", rows});
}

/* An allocator that cannot play the trace is a result too, so only all of them failing is a failure. */
static bool compare(const allocation_trace *trace, const char *path, const word_list *names, bool json) {
    json_t *rows = json ? json_array() : NULL;
    bool any_played = false;
    if (!json)
        print_needs(trace);
    for (int i = 0; i < names->count; i++) {
        const char *name = names->words[i];
        trace_result result;
        show_progress("playing the trace on %s", name);
        bool played = measure(&result, trace, name);
        clear_progress();
        any_played |= played;
        if (json)
            rows = json_appended(rows, played ? result_as_json(trace, name, &result) : failure_as_json(name));
        else if (played)
            print_result(trace, name, &result);
        else
            printf("%-14s failed: %s\n", name, last_failure());
    }
    if (json && !print_json(trace_as_json(trace, path, rows)))
        return false;
    return any_played || FAIL("no allocator could play %s: %s", path, last_failure());
}

static bool draw(const allocation_trace *trace, const char *path, const word_list *chosen,
                 const char *out_path) {
    const word_list usual = {3, {"pool", "region", "planned"}};
    const char *slash = strrchr(path, '/');
    FILE *out = out_path ? mrt_file_stream(out_path, STREAM_WRITE) : stdout;
    if (!out)
        return FAIL("cannot create %s: %s", out_path, strerror(errno));
    bool ok = draw_trace(out, trace, slash ? slash + 1 : path, chosen->count ? chosen : &usual);
    if (!out_path)
        return ok; /* a failed write to stdout is reported at exit */
    bool is_written = !ferror(out);
    if (fclose(out) != 0)
        is_written = false;
    if (ok && !is_written)
        return FAIL("cannot write %s: %s", out_path, strerror(errno));
    return ok;
}

static bool is_svg_name(const char *path) {
    const char *dot = strrchr(path, '.');
    return dot && strcasecmp(dot, ".svg") == 0;
}

/* Those that were asked for, which must exist. Or else all but the guard, which is for debugging and slow. */
static word_list allocators_to_compare(const word_list *chosen) {
    for (int i = 0; i < chosen->count; i++)
        choose_by_name("allocator", chosen->words[i], allocator_name);
    if (chosen->count > 0)
        return *chosen;
    word_list all = {0};
    for (int i = 0; allocator_name(i); i++)
        if (strcmp(allocator_name(i), "guard") != 0)
            all.words[all.count++] = allocator_name(i);
    return all;
}

int command_trace(int argc, char **argv) {
    word_list chosen = {0};
    bool svg = false, json = false;
    const command_option options[] = {
        {"allocator", "NAME", "only this one; may be repeated. One of\n" ALLOCATOR_NAMES, .list = &chosen},
        {"svg", NULL, "draw address against time: into OUT.svg, or else on stdout, alone", .flag = &svg},
        {"json", NULL, "print one JSON object", .flag = &json},
        {0}};
    const command_syntax syntax = {
        .usage = "matrt trace FILE [--svg [OUT.svg]] [options]",
        .about = "Prints what an allocation trace needs, and each allocator's time and footprint on it.\n"
                 "A pair is an allocation and its free; each ratio is to the peak of live bytes.",
        .options = options,
        .fewest_operands = 1,
        .most_operands = 2};
    word_list files = parse_command_line(&syntax, argc, argv);
    /* --svg is a flag, so its file is an operand, and comes first in `--svg OUT.svg FILE`. */
    bool picture_comes_first = files.count == 2 && is_svg_name(files.words[0]);
    const char *path = files.words[picture_comes_first ? 1 : 0];
    const char *out_path = files.words[picture_comes_first ? 0 : 1];
    if (out_path && !(svg && is_svg_name(out_path)))
        return print_misuse("give one trace; a second file must follow --svg, and end in .svg");
    if (svg && json && !out_path)
        return print_misuse("--svg and --json cannot both write to stdout; give --svg a file");
    word_list names = allocators_to_compare(&chosen);

    allocation_trace trace = {0};
    bool picture_takes_stdout = svg && !out_path;
    bool ok = trace_load(&trace, path);
    if (ok && svg)
        ok = draw(&trace, path, &chosen, out_path);
    if (ok && !picture_takes_stdout)
        ok = compare(&trace, path, &names, json);
    trace_free(&trace);
    return ok ? EXIT_SUCCESS : print_failure("%s", last_failure());
}
