/* What the checks have in common. A check measures one figure and judges it against a limit. It returns
 * false, as failure.h describes, only if it could not measure. */
#ifndef BENCHMARKS_CHECKER_H
#define BENCHMARKS_CHECKER_H

#include "benchmarks/subjects.h"

#include <matrt/matrt.h>

/* Two timings that should be equal may differ by this factor on a shared machine. */
static const double NOISE_ALLOWANCE = 1.15;

typedef struct checker {
    const bench_options *options;
    bench_report *report;
    mrt_thread_pool *pool; /* has a worker, whatever --threads says */
    mrt_allocator *workspace;
    double seconds; /* for one check */
    int misses;
} checker;

/* Reports a row, and counts a miss if `value` is over `limit`. */
static inline void judge(checker *check, const char *name, double median_ms, double value, double limit,
                         const char *unit) {
    bool met = value <= limit;
    report_row(check->report, name, "matrt", median_ms);
    report_number(check->report, "value", "value", "%.2f", value);
    report_number(check->report, "limit", "limit", "%.2f", limit);
    report_text(check->report, "unit", "unit", unit);
    report_text(check->report, "result", "result", met ? "met" : "missed");
    check->misses += !met;
}

static inline bool library_failure(void) { return FAIL("%s", mrt_last_error()); }

/* convolutions.c. The second makes the checks of denormals, growth and workspace, on each of its layers. */
bool check_idle_cpu(checker *check, const char *name);
bool check_convolutions(checker *check);

#endif
