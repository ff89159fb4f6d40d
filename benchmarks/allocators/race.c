/* matrt-bench alloc: traces, a churn of small blocks, one thread against two, and few blocks against many. */
#include "benchmarks/allocators/heaps.h"
#include "benchmarks/allocators/timing.h"
#include "benchmarks/allocators/workloads.h"
#include "benchmarks/subjects.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { CHURN_BLOCKS = 10000, CHURN_REPLACEMENTS = 200000, CHURN_LARGEST = 32 << 10, SWEEP_LARGEST = 1 << 10 };

/* The first of each list is what that kind of work should use, and is reported as "matrt". */
static const char *const for_traces[] = {"unlocked-pool", "pool", "region", "planned", "arena", NULL};
static const char *const for_shared_traces[] = {"pool", NULL};
static const char *const for_churn[] = {"binned", "unlocked-pool", "pool", "region", "system", NULL};
static const char *const for_threads[] = {"binned", "pool", NULL};
static const char *const for_hot_sweep[] = {"binned", "unlocked-pool", "pool", "region", NULL};
static const char *const for_sweep[] = {"binned", "unlocked-pool", "pool", "region", "planned", NULL};

/* How the passes of a trace differ. A summary covers a set of these. */
enum { FIXED_SIZES = 1, ALTERNATING_SIZES = 2, OTHER_SIZES = 4 };
enum { ALL_SIZES = FIXED_SIZES | ALTERNATING_SIZES | OTHER_SIZES };

typedef struct alloc_case {
    char name[256];
    allocation_trace trace;
    int sizes;
    heap_result results[MOST_HEAPS];
    size_t count;
} alloc_case;

typedef struct alloc_run {
    const bench_options *options;
    bench_report *report;
    bool usable_peers[MALLOC_PEER_COUNT];
    alloc_case traces[MAX_WORDS], churn;
    size_t trace_count;
} alloc_run;

static double seconds_for(const alloc_run *run, double usual) {
    return run->options->seconds > 0 ? run->options->seconds : usual;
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

static void choose_heaps(const alloc_run *run, alloc_case *item, const char *const *allocators) {
    for (item->count = 0; *allocators; allocators++)
        item->results[item->count++] = (heap_result){.name = *allocators};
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
    choose_heaps(run, item, for_traces);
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
                      const char *const *allocators, double median_ms) {
    char impl[32];
    snprintf(impl, sizeof impl, "%s%s", result->is_peer ? "" : "matrt-", result->name);
    report_row(report, name, result->name == allocators[0] ? "matrt" : impl, median_ms);
    report_text(report, "allocator", "allocator", result->name);
}

static bool time_case(alloc_run *run, alloc_case *item, const char *const *allocators, double seconds) {
    bool steady = allocators == for_churn || allocators == for_hot_sweep;
    show_progress("alloc: timing %s", item->name);
    bool ok = time_heaps(item->results, item->count, &item->trace, steady, seconds_for(run, seconds));
    clear_progress();
    for (size_t i = 0; ok && i < item->count; i++) {
        const heap_result *result = &item->results[i];
        double pairs = steady ? CHURN_REPLACEMENTS : (double)item->trace.allocations;
        start_row(run->report, item->name, result, allocators, result->ns_per_pair * pairs * 1e-6);
        report_number(run->report, "ns_per_pair", "ns/pair", "%.1f", result->ns_per_pair);
        if (!isnan(speed_against_mallocs(item, result)))
            report_number(run->report, "speed", "vs best malloc", "%.2fx",
                          speed_against_mallocs(item, result));
        if (allocators == for_sweep || allocators == for_hot_sweep)
            continue;
        report_number(run->report, "footprint", "resident/live", "%.2fx", footprint(item, result));
        report_bytes(run->report, "peak_live_bytes", NULL, item->trace.peak_live_bytes);
        if (!isnan(result->upstream_calls))
            report_number(run->report, "upstream_calls", "upstream calls/pass", "%.1f",
                          result->upstream_calls);
    }
    return ok;
}

static void summarize(const alloc_run *run, const char *allocator, int sizes, const char *remark) {
    double log_sum = 0, worst = 0;
    size_t count = 0;
    for (const alloc_case *item = run->traces; item != run->traces + run->trace_count; item++) {
        for (const heap_result *result = item->results; result != item->results + item->count; result++) {
            if (result->name != allocator || !(item->sizes & sizes))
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
        if (!time_case(run, &run->traces[i], for_traces, 0.5))
            return false;
    for (const char *const *allocator = for_traces; *allocator; allocator++) {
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

static void report_scaling(alloc_run *run, const char *name, const heap_result *result,
                           const char *const *allocators, double pairs_per_thread) {
    const double *rates = result->pairs_per_us;
    start_row(run->report, name, result, allocators, 2 * pairs_per_thread / rates[1] * 1e-3);
    report_number(run->report, "one_thread", "1 thread", "%.1f", rates[0]);
    report_number(run->report, "two_threads", "2 threads", "%.1f", rates[1]);
    report_number(run->report, "scaling", "scaling", "%.2fx", rates[1] / rates[0]);
}

static bool bench_traces_on_threads(alloc_run *run) {
    if (run->trace_count)
        report_table(run->report, "alloc",
                     "The traces on one thread and on two, in millions of pairs a second");
    for (const alloc_case *item = run->traces; item != run->traces + run->trace_count; item++) {
        heap_result result = {.name = for_shared_traces[0]};
        if (!time_heap_on_threads(&result, &item->trace, &item->trace, false, seconds_for(run, 0.9)))
            return false;
        char name[sizeof item->name + sizeof ".threads"];
        snprintf(name, sizeof name, "%.*s.threads", (int)sizeof item->name, item->name);
        report_scaling(run, name, &result, for_shared_traces, (double)item->trace.allocations);
    }
    return true;
}

static bool bench_threads(alloc_run *run) {
    allocation_trace churns[2] = {0};
    alloc_case item;
    choose_heaps(run, &item, for_threads);
    bool ok = make_standard_churn(&churns[0], 1) && make_standard_churn(&churns[1], 2);
    report_table(run->report, "alloc", "The churn on one thread and on two, in millions of pairs a second");
    double seconds = seconds_for(run, 2.4) / (double)item.count;
    for (size_t i = 0; ok && i < item.count; i++) {
        ok = time_heap_on_threads(&item.results[i], &churns[0], &churns[1], true, seconds);
        if (ok)
            report_scaling(run, "threads", &item.results[i], for_threads, CHURN_REPLACEMENTS);
    }
    trace_free(&churns[0]);
    trace_free(&churns[1]);
    return ok;
}

/* Replacing a hundred blocks among many times the allocator's own work. A whole pass over all of them adds
 * the cache misses of a growing working set, and is what a plan needs. */
static bool bench_sweep(alloc_run *run, bool few_are_busy) {
    const char *const *allocators = few_are_busy ? for_hot_sweep : for_sweep;
    bool ok = true, started = false;
    for (uint32_t blocks = 100; ok && blocks <= 100000; blocks *= 10) {
        alloc_case item = {0};
        snprintf(item.name, sizeof item.name, "%s.%u", few_are_busy ? "hot" : "live", (unsigned)blocks);
        if (!wants_case(run->options, item.name))
            continue;
        if (!started)
            report_table(
                run->report, "alloc",
                few_are_busy
                    ? "From 100 to 100,000 live blocks of up to 1 KiB, of which 100 are replaced"
                    : "From 100 to 100,000 live blocks of up to 1 KiB, all made, replaced and freed");
        started = true;
        choose_heaps(run, &item, allocators);
        ok = make_churn(&item.trace, blocks, few_are_busy ? 100 : blocks, CHURN_REPLACEMENTS, SWEEP_LARGEST,
                        1) &&
             time_case(run, &item, allocators, 0.5);
        trace_free(&item.trace);
    }
    return ok;
}

static bool run_all(alloc_run *run) {
    const bench_options *options = run->options;
    bool own_cases = !options->traces.count;
    bool churn = own_cases && wants_case(options, "churn");
    if (!find_peers(run) || !add_traces(run))
        return false;
    if (churn) {
        snprintf(run->churn.name, sizeof run->churn.name, "churn");
        choose_heaps(run, &run->churn, for_churn);
        if (!make_standard_churn(&run->churn.trace, 1) || !measure_footprints(&run->churn))
            return false;
    }
    if (!bench_traces(run) || !bench_traces_on_threads(run))
        return false;
    if (churn) {
        report_table(run->report, "alloc",
                     "Churn: 10,000 live blocks of 64 bytes to 32 KiB, replaced at random");
        if (!time_case(run, &run->churn, for_churn, 1.2))
            return false;
    }
    if (!own_cases)
        return true;
    if (wants_case(options, "threads") && !bench_threads(run))
        return false;
    return options->brief || (bench_sweep(run, true) && bench_sweep(run, false));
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
