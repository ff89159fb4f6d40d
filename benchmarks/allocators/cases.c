/* `matrt-bench alloc`: its cases, and their tables. They are traces of networks, a churn of small blocks,
 * each of those on two threads, and two sweeps from few live blocks to many. */
#include "benchmarks/allocators/heaps.h"
#include "benchmarks/allocators/timing.h"
#include "benchmarks/allocators/workloads.h"
#include "benchmarks/subjects.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CHURN_BLOCKS = 10000, CHURN_REPLACEMENTS = 200000, CHURN_LARGEST = 32 << 10, SWEEP_LARGEST = 1 << 10 };

enum { SWEEP_FEWEST_BLOCKS = 100, SWEEP_MOST_BLOCKS = 100000, SWEEP_BUSY_BLOCKS = 100 };

/* How the cases of one table are run. */
typedef struct case_kind {
    /* It ends with NULL. The first is the one that such work should use, and is reported as "matrt". */
    const char *allocators[MOST_HEAPS - MALLOC_PEER_COUNT + 1];
    double seconds;    /* for a case, unless --seconds is given; they fit a default run into its minute */
    bool steady;       /* as in time_heaps */
    bool shows_memory; /* its footprints have been measured */
} case_kind;

static const case_kind traces_kind = {.allocators = {"unlocked-pool", "pool", "region", "planned", "arena"},
                                      .seconds = 0.5,
                                      .shows_memory = true};
static const case_kind shared_traces_kind = {.allocators = {"pool"}, .seconds = 0.9};
static const case_kind churn_kind = {.allocators = {"binned", "unlocked-pool", "pool", "region", "system"},
                                     .seconds = 1.2,
                                     .steady = true,
                                     .shows_memory = true};
static const case_kind shared_churn_kind = {.allocators = {"binned", "pool"}, .seconds = 2.4, .steady = true};

/* Replacing a hundred blocks among many times the allocator's own work. */
static const case_kind hot_sweep_kind = {
    .allocators = {"binned", "unlocked-pool", "pool", "region"}, .seconds = 0.5, .steady = true};

/* A whole pass over all the blocks adds the cache misses of a growing working set, and is what a plan needs.
 */
static const case_kind live_sweep_kind = {
    .allocators = {"binned", "unlocked-pool", "pool", "region", "planned"}, .seconds = 0.5};

/* How the passes of a trace differ. A summary covers a set of these. */
enum { FIXED_SIZES = 1, ALTERNATING_SIZES = 2, OTHER_SIZES = 4 };
enum { ALL_SIZES = FIXED_SIZES | ALTERNATING_SIZES | OTHER_SIZES };

typedef struct alloc_case {
    char name[256];
    allocation_trace trace;
    const case_kind *kind;
    int sizes; /* one of the three above */
    heap_result results[MOST_HEAPS];
    size_t count; /* of the results */
} alloc_case;

typedef struct alloc_run {
    const bench_options *options;
    bench_report *report;
    bool usable_peers[MALLOC_PEER_COUNT];
    alloc_case traces[MAX_WORDS], churn;
    size_t trace_count;
} alloc_run;

static double seconds_for(const alloc_run *run, const case_kind *kind) {
    return run->options->seconds > 0 ? run->options->seconds : kind->seconds;
}

/* Each is tried in a process of its own, since footprints must be measured before this one has loaded any. */
static bool find_peers(alloc_run *run) {
    allocation_trace tiny = {0};
    bool ok = make_churn(&tiny, 1, 1, 0, 64, 1);
    for (int i = 0; ok && i < MALLOC_PEER_COUNT; i++) {
        if (!wants_peer(run->options, malloc_peer_name(i)))
            continue;
        run->usable_peers[i] = measure_footprint(&tiny, open_heap, malloc_peer_name(i), &(size_t){0});
        if (!run->usable_peers[i])
            print_notice("%s is left out: %s", malloc_peer_name(i), last_failure());
    }
    trace_free(&tiny);
    return ok;
}

static void choose_heaps(const alloc_run *run, alloc_case *item, const case_kind *kind) {
    item->kind = kind;
    item->count = 0;
    for (const char *const *allocator = kind->allocators; *allocator; allocator++)
        item->results[item->count++] = (heap_result){.name = *allocator};
    for (int i = 0; i < MALLOC_PEER_COUNT; i++)
        if (run->usable_peers[i])
            item->results[item->count++] = (heap_result){.name = malloc_peer_name(i), .is_peer = true};
}

/* A heap that cannot play the trace drops out. */
static bool measure_footprints(alloc_case *item) {
    size_t kept = 0;
    for (size_t i = 0; i < item->count; i++) {
        heap_result result = item->results[i];
        show_progress("alloc: the footprint of %s on %s", result.name, item->name);
        bool measured = measure_footprint(&item->trace, open_heap, result.name, &result.resident_bytes);
        clear_progress();
        if (measured)
            item->results[kept++] = result;
        else
            print_notice("%s is left out of %s: %s", result.name, item->name, last_failure());
    }
    item->count = kept;
    return kept || FAIL("nothing could play %s: %s", item->name, last_failure());
}

static alloc_case *add_case(alloc_run *run, const char *name, size_t name_length) {
    alloc_case *item = &run->traces[run->trace_count++];
    snprintf(item->name, sizeof item->name, "%.*s", (int)name_length, name);
    choose_heaps(run, item, &traces_kind);
    return item;
}

static bool add_trace_file(alloc_run *run, const char *path) {
    const char *slash = strrchr(path, '/');
    const char *name = slash ? slash + 1 : path;
    if (!wants_case(run->options, name))
        return true;
    const char *suffix = strrchr(name, '.');
    bool has_suffix = suffix && strcmp(suffix, ".trace") == 0;
    alloc_case *item = add_case(run, name, has_suffix ? (size_t)(suffix - name) : strlen(name));
    if (!trace_load(&item->trace, path))
        return false;
    item->sizes = trace_repeats(&item->trace) ? FIXED_SIZES : OTHER_SIZES;
    return measure_footprints(item);
}

static bool add_recorded_trace(alloc_run *run, size_t workload) {
    const char *name = recorded_workload_name(workload);
    if (!wants_case(run->options, name))
        return true;
    alloc_case *item = add_case(run, name, strlen(name));
    show_progress("alloc: recording %s", name);
    bool recorded = record_network(&item->trace, workload);
    clear_progress();
    if (!recorded)
        return false;
    item->sizes = trace_repeats(&item->trace) ? FIXED_SIZES : OTHER_SIZES;
    if (recorded_workload_alternates(workload))
        item->sizes = ALTERNATING_SIZES;
    return measure_footprints(item);
}

static bool add_traces(alloc_run *run) {
    const word_list *paths = &run->options->traces;
    for (int i = 0; i < paths->count; i++)
        if (!add_trace_file(run, paths->words[i]))
            return false;
    if (paths->count)
        return true;
    size_t workloads = run->options->brief ? BRIEF_WORKLOADS : RECORDED_WORKLOADS;
    for (size_t workload = 0; workload < workloads; workload++)
        if (!add_recorded_trace(run, workload))
            return false;
    return true;
}

static double speed_against_mallocs(const alloc_case *item, const heap_result *result) {
    double fastest = NAN;
    for (size_t i = 0; i < item->count; i++)
        if (item->results[i].is_peer)
            fastest = fmin(fastest, item->results[i].ns_per_pair);
    return fastest / result->ns_per_pair;
}

static double footprint(const alloc_case *item, const heap_result *result) {
    return (double)result->resident_bytes / fmax(1, (double)item->trace.peak_live_bytes);
}

static void start_row(bench_report *report, const char *name, const heap_result *result,
                      const case_kind *kind, double median_ms) {
    char impl[32];
    if (strcmp(result->name, kind->allocators[0]) == 0)
        snprintf(impl, sizeof impl, "matrt");
    else
        snprintf(impl, sizeof impl, "%s%s", result->is_peer ? "" : "matrt-", result->name);
    report_row(report, name, impl, median_ms);
    report_text(report, "allocator", "allocator", result->name);
}

static void report_result(bench_report *report, const alloc_case *item, const heap_result *result) {
    double pairs = item->kind->steady ? CHURN_REPLACEMENTS : (double)item->trace.allocations;
    start_row(report, item->name, result, item->kind, result->ns_per_pair * pairs * 1e-6);
    report_number(report, "ns_per_pair", "ns/pair", "%.1f", result->ns_per_pair);
    double speed = speed_against_mallocs(item, result);
    if (!isnan(speed))
        report_number(report, "speed", "vs best malloc", "%.2fx", speed);
    if (!item->kind->shows_memory)
        return;
    report_number(report, "footprint", "resident/live", "%.2fx", footprint(item, result));
    report_bytes(report, "peak_live_bytes", NULL, item->trace.peak_live_bytes);
    if (!isnan(result->upstream_calls))
        report_number(report, "upstream_calls", "upstream calls/pass", "%.1f", result->upstream_calls);
}

static bool time_case(alloc_run *run, alloc_case *item) {
    show_progress("alloc: timing %s", item->name);
    bool ok = time_heaps(item->results, item->count, &item->trace, item->kind->steady,
                         seconds_for(run, item->kind));
    clear_progress();
    for (size_t i = 0; ok && i < item->count; i++)
        report_result(run->report, item, &item->results[i]);
    return ok;
}

static void summarize(const alloc_run *run, const char *allocator, int sizes, const char *remark) {
    double log_sum = 0, worst = 0;
    size_t count = 0;
    for (const alloc_case *item = run->traces; item != run->traces + run->trace_count; item++) {
        for (const heap_result *result = item->results; result != item->results + item->count; result++) {
            if (strcmp(result->name, allocator) != 0 || !(item->sizes & sizes))
                continue;
            log_sum += log(speed_against_mallocs(item, result));
            worst = fmax(worst, footprint(item, result));
            count++;
        }
    }
    if (count && !isnan(log_sum))
        report_note(run->report,
                    "%-13s %5.2fx the speed of the best malloc (geometric mean); at worst %.2fx resident%s",
                    allocator, exp(log_sum / (double)count), worst, remark);
}

static bool bench_traces(alloc_run *run) {
    if (!run->trace_count)
        return true;
    report_table(run->report, "alloc", "Allocation traces: a pair is an allocation and its free");
    for (size_t i = 0; i < run->trace_count; i++)
        if (!time_case(run, &run->traces[i]))
            return false;
    for (const char *const *allocator = traces_kind.allocators; *allocator; allocator++) {
        if (strcmp(*allocator, "planned") != 0) {
            summarize(run, *allocator, ALL_SIZES, "");
            continue;
        }
        summarize(run, *allocator, FIXED_SIZES, " (fixed-size traces)");
        summarize(run, *allocator, ALTERNATING_SIZES, " (alternating sizes)");
        summarize(run, *allocator, OTHER_SIZES, " (changing sizes)");
    }
    return true;
}

static bool make_standard_churn(allocation_trace *trace, unsigned seed) {
    return make_churn(trace, CHURN_BLOCKS, CHURN_BLOCKS, CHURN_REPLACEMENTS, CHURN_LARGEST, seed);
}

static void report_scaling(alloc_run *run, const char *name, const heap_result *result, const case_kind *kind,
                           double pairs_per_thread) {
    double one_thread = result->pairs_per_us[0];
    double two_threads = result->pairs_per_us[1];
    start_row(run->report, name, result, kind, 2 * pairs_per_thread / two_threads * 1e-3);
    report_number(run->report, "one_thread", "1 thread", "%.1f", one_thread);
    report_number(run->report, "two_threads", "2 threads", "%.1f", two_threads);
    report_number(run->report, "scaling", "scaling", "%.2fx", two_threads / one_thread);
}

static bool bench_traces_on_threads(alloc_run *run) {
    if (run->trace_count)
        report_table(run->report, "alloc",
                     "The traces on one thread and on two, in millions of pairs a second");
    const case_kind *kind = &shared_traces_kind;
    for (const alloc_case *item = run->traces; item != run->traces + run->trace_count; item++) {
        heap_result result = {.name = kind->allocators[0]};
        if (!time_heap_on_threads(&result, &item->trace, &item->trace, kind->steady, seconds_for(run, kind)))
            return false;
        char name[sizeof item->name + sizeof ".threads"];
        snprintf(name, sizeof name, "%.*s.threads", (int)sizeof item->name, item->name);
        report_scaling(run, name, &result, kind, (double)item->trace.allocations);
    }
    return true;
}

static bool bench_churn_on_threads(alloc_run *run) {
    allocation_trace churns[2] = {0};
    alloc_case item;
    choose_heaps(run, &item, &shared_churn_kind);
    bool ok = make_standard_churn(&churns[0], 1) && make_standard_churn(&churns[1], 2);
    report_table(run->report, "alloc", "The churn on one thread and on two, in millions of pairs a second");
    double seconds = seconds_for(run, item.kind) / (double)item.count;
    for (size_t i = 0; ok && i < item.count; i++) {
        ok = time_heap_on_threads(&item.results[i], &churns[0], &churns[1], item.kind->steady, seconds);
        if (ok)
            report_scaling(run, "threads", &item.results[i], item.kind, CHURN_REPLACEMENTS);
    }
    trace_free(&churns[0]);
    trace_free(&churns[1]);
    return ok;
}

/* The cases hot.N, or else live.N. */
static bool bench_sweep(alloc_run *run, bool few_are_busy) {
    /* A table prints its title only with its first row, so one whose cases are all filtered out is not shown.
     */
    report_table(run->report, "alloc", "From 100 to 100,000 live blocks of up to 1 KiB, %s",
                 few_are_busy ? "of which 100 are replaced" : "all made, replaced and freed");
    bool ok = true;
    for (uint32_t blocks = SWEEP_FEWEST_BLOCKS; ok && blocks <= SWEEP_MOST_BLOCKS; blocks *= 10) {
        alloc_case item = {0};
        snprintf(item.name, sizeof item.name, "%s.%u", few_are_busy ? "hot" : "live", (unsigned)blocks);
        if (!wants_case(run->options, item.name))
            continue;
        choose_heaps(run, &item, few_are_busy ? &hot_sweep_kind : &live_sweep_kind);
        uint32_t busy_blocks = few_are_busy ? SWEEP_BUSY_BLOCKS : blocks;
        ok = make_churn(&item.trace, blocks, busy_blocks, CHURN_REPLACEMENTS, SWEEP_LARGEST, 1);
        if (ok)
            ok = time_case(run, &item);
        trace_free(&item.trace);
    }
    return ok;
}

static bool add_churn(alloc_run *run) {
    snprintf(run->churn.name, sizeof run->churn.name, "churn");
    choose_heaps(run, &run->churn, &churn_kind);
    return make_standard_churn(&run->churn.trace, 1) && measure_footprints(&run->churn);
}

static bool bench_churn(alloc_run *run) {
    report_table(run->report, "alloc", "Churn: 10,000 live blocks of 64 bytes to 32 KiB, replaced at random");
    return time_case(run, &run->churn);
}

static bool run_all(alloc_run *run) {
    const bench_options *options = run->options;
    bool has_built_in_cases = options->traces.count == 0;
    bool has_churn = has_built_in_cases && wants_case(options, "churn");

    /* Every footprint comes first, while this process has loaded no other malloc. */
    if (!find_peers(run) || !add_traces(run))
        return false;
    if (has_churn && !add_churn(run))
        return false;

    if (!bench_traces(run) || !bench_traces_on_threads(run))
        return false;
    if (!has_built_in_cases)
        return true;
    if (has_churn && !bench_churn(run))
        return false;
    if (wants_case(options, "threads") && !bench_churn_on_threads(run))
        return false;
    if (options->brief)
        return true;
    return bench_sweep(run, true) && bench_sweep(run, false);
}

bool bench_alloc(const bench_options *options, bench_report *report) {
    alloc_run *run = calloc(1, sizeof *run);
    if (!run)
        return FAIL("out of memory");
    run->options = options;
    run->report = report;
    bool ok = run_all(run);
    for (size_t i = 0; i < run->trace_count; i++)
        trace_free(&run->traces[i].trace);
    trace_free(&run->churn.trace);
    free(run);
    return ok;
}
