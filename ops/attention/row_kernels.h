/* Attention for a few rows, with the values of a head across the lanes. Keys and values are read where they
 * lie, once. */
#ifndef MRT_OPS_ATTENTION_ROW_KERNELS_H
#define MRT_OPS_ATTENTION_ROW_KERNELS_H

#include "ops/attention/problem.h"

/* Keys are cut into segments, which threads can take apart even when there is only one group. */
enum { SEGMENT_KEYS = 256 };

/* What one segment gives one row: a softmax that is not yet divided by its total. */
typedef struct row_partial {
    float maximum, total;
    _Alignas(64) float sums[]; /* the values times their weights, with room for whole vectors */
} row_partial;

static inline size_t row_partial_bytes(const attention_problem *problem) {
    return size_add(sizeof(row_partial), size_align(size_mul(problem->value_size, sizeof(float)), 64));
}

static inline row_partial *row_partial_at(const attention_problem *problem, row_partial *first,
                                          size_t index) {
    return (row_partial *)((char *)first + index * row_partial_bytes(problem));
}

typedef struct row_kernels {
    /* Fills in a partial for each row of the group. `scores` is scratch, of [rows][SEGMENT_KEYS]. */
    void (*attend)(const attention_problem *problem, size_t group, const key_block *segment,
                   row_partial *partials, float *scores);
    /* Writes the group's output from its partials, which are [segments][rows]. It overwrites them. */
    void (*merge)(const attention_problem *problem, size_t group, row_partial *partials, size_t segments);
} row_kernels;

MRT_DECLARE_KERNELS(row_kernels);

#endif
