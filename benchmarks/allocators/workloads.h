/* The traces that `matrt-bench alloc` makes for itself. Each fails as failure.h describes. */
#ifndef BENCHMARKS_ALLOCATORS_WORKLOADS_H
#define BENCHMARKS_ALLOCATORS_WORKLOADS_H

#include "tools/common/trace.h"

/* Networks on inputs of one size, of sizes that keep changing, and of a few sizes that alternate. The first
 * BRIEF_WORKLOADS are one of each. */
enum { FIXED_SIZE_WORKLOAD = 0, BRIEF_WORKLOADS = 3, RECORDED_WORKLOADS = 9 };
const char *recorded_workload_name(size_t index);
bool recorded_workload_alternates(size_t index);

/* Runs the workload under the recorder. */
bool record_network(allocation_trace *trace, size_t index);

/* A "churn" is one pass over small blocks. It allocates `live_blocks`; then `replacements` times it frees one
 * of the last `busy_blocks`, at random, and allocates another in its slot; then it frees them all. Sizes are
 * log-uniform from 64 bytes to `largest_bytes`. */
bool make_churn(allocation_trace *trace, uint32_t live_blocks, uint32_t busy_blocks, size_t replacements,
                size_t largest_bytes, unsigned seed);

#endif
