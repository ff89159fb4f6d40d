/* Times heaps. Each call fails as failure.h describes. */
#ifndef BENCHMARKS_ALLOCATORS_TIMING_H
#define BENCHMARKS_ALLOCATORS_TIMING_H

#include "tools/common/trace.h"

enum { MOST_HEAPS = 12 };

typedef struct heap_result {
    const char *name;
    bool is_peer;
    size_t resident_bytes;
    double ns_per_pair;     /* of an allocation and its free */
    double upstream_calls;  /* for each pass after the first; NAN for a peer */
    double pairs_per_us[2]; /* on one thread and on two */
} heap_result;

/* Times the trace on each heap, once that has played it to warm up. With `steady`, the trace is a churn (see
 * workloads.h), and only its steady state is timed: the replacements, without the filling and the emptying.
 */
bool time_heaps(heap_result *results, size_t count, const allocation_trace *trace, bool steady,
                double seconds);

/* Each of two threads plays its trace on the one heap, alone and then both together. */
bool time_heap_on_threads(heap_result *result, const allocation_trace *first, const allocation_trace *second,
                          bool steady, double seconds);

/* Creating the named allocator and its first thousand calls, in new processes that have a second thread. */
bool time_first_calls(const char *name, double *median_ms);

#endif
