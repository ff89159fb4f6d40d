/* The traces that `matrt-bench alloc` makes for itself. Each fails as failure.h describes. */
#ifndef BENCHMARKS_ALLOC_WORKLOADS_H
#define BENCHMARKS_ALLOC_WORKLOADS_H

#include "tools/common/trace.h"

/* Networks on inputs of one size, of sizes that keep changing, and of a few sizes that alternate. The first
 * BRIEF_WORKLOADS are one of each. */
enum { FIXED_SIZE_WORKLOAD = 0, BRIEF_WORKLOADS = 3, RECORDED_WORKLOADS = 9 };
const char *recorded_workload_name(size_t index);
bool recorded_workload_alternates(size_t index);

/* Runs the workload under the recorder. */
bool record_network(allocation_trace *trace, size_t index);

/* One pass: allocates `live_blocks`, makes `replacements` at random among the last `busy_blocks`, and frees
 * them all. Sizes are log-uniform from 64 bytes to `largest_bytes`. */
bool make_churn(allocation_trace *trace, uint32_t live_blocks, uint32_t busy_blocks, size_t replacements,
                size_t largest_bytes, unsigned seed);

#endif
