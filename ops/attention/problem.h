/* A checked call of attention, and the two ways to run it.
 *
 * A group is one head of keys and values, in one item of the batch, with the heads of the query that share
 * it. Its rows are all the queries of those heads, token by token, so one reading of the keys serves them
 * all. */
#ifndef MRT_OPS_ATTENTION_PROBLEM_H
#define MRT_OPS_ATTENTION_PROBLEM_H

#include "ops/attention/heads.h"
#include "ops/gemm/matrix_kernels.h"

enum { LINE_FLOATS = 16 }; /* in a cache line */

typedef struct attention_problem {
    head_array output, query, key, value;
    head_array mask;    /* its data is NULL if there is none */
    bool mask_has_keys; /* otherwise one value serves a whole row */
    size_t groups, key_heads, heads_in_group;
    size_t rows; /* of each group */
    size_t keys, key_size, value_size;
    float scale;
    bool causal;
    int causal_offset;
} attention_problem;

/* For many rows: queries lie across the lanes, and keys go by in blocks under a running softmax. */
mrt_status mrt_attend_by_panels(op_call *call, const attention_problem *problem);

/* A few rows, as in decoding: the values of a head lie across the lanes. This is the faster way until the
 * rows fill two vectors, since a narrower panel spends a load on each multiply-add. */
enum { MOST_FEW_ROWS = 15 };
static inline bool has_few_rows(const op_call *call, const attention_problem *problem) {
    return problem->rows < 2 * call_lanes(call) && problem->rows <= MOST_FEW_ROWS;
}

mrt_status mrt_attend_by_rows(op_call *call, const attention_problem *problem);

/* A row of a group in the query, the mask or the output. */
static inline float *group_row(const attention_problem *problem, const head_array *array, size_t group,
                               size_t row) {
    size_t first_head = group % problem->key_heads * problem->heads_in_group;
    return head_row(array, (head_index){.batch = group / problem->key_heads,
                                        .head = first_head + row % problem->heads_in_group,
                                        .token = row / problem->heads_in_group});
}

/* Some of a group's keys, and their values. */
typedef struct key_block {
    size_t first;
    matrix_block keys, values;
} key_block;

static inline key_block group_keys(const attention_problem *problem, size_t group, size_t first,
                                   size_t count) {
    head_index index = {
        .batch = group / problem->key_heads, .head = group % problem->key_heads, .token = first};
    return (key_block){
        .first = first,
        .keys = {head_row(&problem->key, index), problem->key.token_stride, count, problem->key_size},
        .values = {head_row(&problem->value, index), problem->value.token_stride, count,
                   problem->value_size}};
}

/* How many of the `count` keys from `first` a row sees. They come first, and later rows see no fewer. */
static inline size_t visible_keys(const attention_problem *problem, size_t row, size_t first, size_t count) {
    if (!problem->causal)
        return count;
    int64_t end = (int64_t)(row / problem->heads_in_group) + problem->causal_offset + 1;
    return end <= (int64_t)first ? 0 : size_min((size_t)end - first, count);
}

/* The multiply-adds of the two products, in vectors, if `rows` rows of each group see every key. */
static inline size_t attention_work(const op_call *call, const attention_problem *problem, size_t rows) {
    size_t vectors = size_ceil_div(problem->key_size + problem->value_size, call_lanes(call));
    return size_mul3(size_mul(problem->groups, rows), problem->keys, vectors);
}

#endif
