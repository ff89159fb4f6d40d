/* The vector steps of top-k. Each looks for the largest values, and flips the signs as it loads if the
 * smallest are wanted. */
#ifndef MRT_OPS_REDUCE_TOP_K_KERNELS_H
#define MRT_OPS_REDUCE_TOP_K_KERNELS_H

#include "ops/call.h"
#include "ops/operand.h"

/* Where the values of a sequence lie, from its start, at any packing. Along axis 0, 2^lane_bits of them share
 * a cell. */
typedef struct sequence_steps {
    size_t step, lane_bits;
} sequence_steps;

static inline size_t sequence_offset(sequence_steps steps, size_t index) {
    size_t cell = index >> steps.lane_bits;
    return cell * steps.step + (index - (cell << steps.lane_bits));
}

/* ---- A batch: sequences that have a lane each ---- */

enum { MOST_BATCHED_K = 16, BATCH_COLUMNS = 4 };

typedef enum batch_form {
    SIDE_BY_SIDE,     /* the sequences start at adjacent floats */
    ADJACENT_COLUMNS, /* each sequence has its values BATCH_COLUMNS at a time next to each other */
    SCATTERED
} batch_form;

typedef struct top_k_batch {
    const float *input;
    size_t starts[MAX_ELEMPACK];
    sequence_steps steps;
    batch_form form;
    size_t lanes, length, k;
    bool smallest;
    /* The results: k vectors each. The second holds the bits of i32s. */
    _Alignas(64) float values[MOST_BATCHED_K * MAX_ELEMPACK];
    float indices[MOST_BATCHED_K * MAX_ELEMPACK];
} top_k_batch;

/* Fills BATCH_COLUMNS vectors with the values from index `first` on, one at a time. Past the end of the
 * sequences it gives the worst value there is. */
void mrt_top_k_gather(float *columns, const top_k_batch *batch, size_t first);

/* ---- One sequence with no gaps ----
 *
 * A key is an integer that orders as a value does: its magnitude's bits, negated for a negative value.
 * A group is some neighbouring vectors, few enough to have a bit for each float in a uint64_t. */

static inline size_t group_vectors(size_t lanes) { return size_min(8, 64 / lanes); }

typedef struct top_k_kernels {
    /* Finds the best k of each sequence, best first. False if it met a NaN, and then it has no results. It is
     * NULL in a set that is only a reference. */
    bool (*select_batch)(top_k_batch *batch);
    /* Gives a vector of maxima for each group. False if there may be a NaN. */
    bool (*group_maxima)(float *maxima, const float *values, size_t groups, bool smallest);
    /* Deals `count` floats into `buckets`, and gives the key of each one's maximum. Both numbers are whole
     * vectors. False if there may be a NaN. */
    bool (*bucket_maxima)(int32_t *keys, size_t buckets, const float *values, size_t count, bool smallest);
    /* A bit for each of up to 64 floats that is not below `bar`, as a NaN is not. */
    uint64_t (*floats_reaching)(const float *values, size_t count, float bar, bool smallest);
    /* A bit for each of up to 64 groups that has a maximum not below `bar`. */
    uint64_t (*groups_reaching)(const float *maxima, size_t groups, float bar);
    /* How many of `count` keys, which are whole vectors, are larger than `bar`. */
    size_t (*count_above)(const int32_t *keys, size_t count, int32_t bar);
    /* Gives each key its place in a stable sort, largest first. Both arrays have room for whole vectors. */
    void (*rank)(int32_t *places, const int32_t *keys, size_t count);
} top_k_kernels;

MRT_DECLARE_KERNELS(top_k_kernels);

#endif
