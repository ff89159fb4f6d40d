#include "ops/attention/row_kernels.h"

#include "ops/attention/softmax_math.h"

enum {
    HELD_VECTORS = 8,    /* of a head, in registers */
    VALUES_AT_ONCE = 32, /* rows of values, which stay in the L1 cache while each query row takes its turn */
    LEAD_ROWS = 32       /* how far ahead keys and values are prefetched */
};

/* Prefetches `vectors` vectors, a constant, of a later row, which may lie past the end of the operand.
 *
 * The hardware keeps ahead of one query by itself. A group's further queries find their keys in the cache,
 * and would leave the memory idle, so only they do this. */
MRT_INLINE void fetch_later_row(const float *row, size_t step, size_t vectors) {
    uintptr_t later = (uintptr_t)row + LEAD_ROWS * step * sizeof(float);
    MRT_UNROLL
    for (size_t i = 0; i < vectors * LANES; i += LINE_FLOATS)
        MRT_PREFETCH((const void *)(later + i * sizeof(float)));
}

/* ---- Scores ---- */

/* Lane i takes the sum of the lanes of vectors[i]. Each round folds two vectors into one. */
MRT_INLINE vf sum_each(vf vectors[LANES]) {
    MRT_UNROLL
    for (int round = 0; round < __builtin_ctz(LANES); round++) {
        MRT_UNROLL
        for (size_t i = 0; i < (size_t)LANES >> (round + 1); i++) {
            vi halves[2];
            vi_zip(halves, vi_bits(vectors[2 * i]), vi_bits(vectors[2 * i + 1]), sizeof(float) << round);
            vectors[i] = vf_add(vf_from_bits(halves[0]), vf_from_bits(halves[1]));
        }
    }
    return vectors[0];
}

/* Adds `vectors` vectors, a constant, to each key's products. Each vector has `floats` floats. It goes key by
 * key, which reads a cache in the order that it lies in. */
MRT_INLINE void add_products(vf sums[LANES], const float *query, matrix_block keys, bool fetches,
                             size_t column, size_t vectors, size_t floats) {
    vf held[HELD_VECTORS];
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++)
        held[v] = vf_load_up_to(query + column + v * LANES, floats);
    const float *key = keys.data + column;
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++) {
        MRT_OPAQUE(key);
        if (fetches)
            fetch_later_row(key, keys.step, vectors);
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            sums[i] = vf_fma(vf_load_up_to(key + v * LANES, floats), held[v], sums[i]);
        if (i + 1 < keys.rows)
            key += keys.step;
    }
}

/* The query's product with each of up to LANES keys. Spare lanes repeat the last. */
MRT_INLINE vf dot_keys(const float *query, matrix_block keys, bool fetches) {
    vf sums[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        sums[i] = vf_zero();
    size_t column = 0;
    MRT_UNROLL
    for (int halvings = 0; halvings <= __builtin_ctz(HELD_VECTORS); halvings++) {
        size_t vectors = (size_t)HELD_VECTORS >> halvings;
        for (; column + vectors * LANES <= keys.columns; column += vectors * LANES)
            add_products(sums, query, keys, fetches, column, vectors, LANES);
    }
    if (column < keys.columns)
        add_products(sums, query, keys, fetches, column, 1, keys.columns % LANES);
    return sum_each(sums);
}

static void compute_scores(const attention_problem *problem, size_t group, matrix_block keys, float *scores) {
    size_t rows = problem->rows;
    vf scale = vf_set(problem->scale);
    const float *queries[LANES];
    for (size_t row = 0; row < rows; row++)
        queries[row] = group_row(problem, &problem->query, group, row);
    for (size_t key = 0; key < keys.rows; key += LANES) {
        matrix_block whole = {keys.data + key * keys.step, keys.step, LANES, keys.columns};
        matrix_block last = {whole.data, keys.step, keys.rows - key, keys.columns};
        for (size_t row = 0; row < rows; row++) {
            vf dots = last.rows < LANES ? dot_keys(queries[row], last, false)
                                        : dot_keys(queries[row], whole, row > 0);
            vf_store(scores + row * SEGMENT_KEYS + key, vf_mul(dots, scale));
        }
    }
}

/* ---- Weights ---- */

static void add_mask(float *scores, size_t count, const float *mask, bool has_keys) {
    for (size_t key = 0; key < count; key += LANES) {
        vf bias = has_keys ? vf_load_up_to(mask + key, count - key) : vf_set(*mask);
        vf_store(scores + key, vf_add(vf_load(scores + key), bias));
    }
}

/* Turns WEIGHTS_AT_ONCE vectors of scores into weights, and returns their sum. */
MRT_INLINE vf weigh_vectors(float *scores, vf maximum) {
    vf below[WEIGHTS_AT_ONCE], total = vf_zero();
    MRT_UNROLL
    for (size_t i = 0; i < WEIGHTS_AT_ONCE; i++)
        below[i] = vf_sub(vf_load(scores + i * LANES), maximum);
    weight_parts parts;
    vf_weights(&parts, below, WEIGHTS_AT_ONCE);
    MRT_UNROLL
    for (size_t i = 0; i < WEIGHTS_AT_ONCE; i++) {
        vf weight = vf_mul(parts.scale[i], parts.mantissa[i]);
        vf_store(scores + i * LANES, weight);
        total = vf_add(total, weight);
    }
    return total;
}

/* Turns `count` scores into weights, in place. */
static void weigh(row_partial *partial, float *scores, size_t count) {
    enum { STEP = WEIGHTS_AT_ONCE * LANES };
    _Static_assert(SEGMENT_KEYS % STEP == 0, "the scores have room for whole steps");
    size_t whole = count / LANES * LANES;
    if (whole < count) {
        vf last = vf_select(vmask_first(count % LANES), vf_load(scores + whole), vf_set(-INFINITY));
        vf_store(scores + whole, last);
    }
    for (size_t key = size_align(count, LANES); key % STEP; key += LANES)
        vf_store(scores + key, vf_set(-INFINITY));

    vf maximum = vf_set(LOWEST_MAXIMUM);
    vf total = vf_zero();
    for (size_t key = 0; key < count; key += STEP) {
        vf most = vf_load(scores + key);
        MRT_UNROLL
        for (size_t i = 1; i < WEIGHTS_AT_ONCE; i++)
            most = vf_max(most, vf_load(scores + key + i * LANES));
        maximum = vf_max(most, maximum);
    }
    MRT_UNROLL
    for (int halvings = 1; halvings <= __builtin_ctz(LANES); halvings++)
        maximum = vf_max(vf_flip_lanes(maximum, LANES >> halvings), maximum);
    for (size_t key = 0; key < count; key += STEP)
        total = vf_add(total, weigh_vectors(scores + key, maximum));
    partial->maximum = maximum[0];
    partial->total = vf_sum(total);
}

/* ---- Values ---- */

/* Adds `vectors` vectors, a constant, of each row of `values`. Each vector has `floats` floats. */
MRT_INLINE void add_weighted_vectors(float *sums, const float *weights, matrix_block values, bool fetches,
                                     size_t column, size_t vectors, size_t floats) {
    vf held[HELD_VECTORS];
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++)
        held[v] = vf_load(sums + column + v * LANES);
    for (size_t key = 0; key < values.rows; key++) {
        const float *value = values.data + key * values.step + column;
        if (fetches)
            fetch_later_row(value, values.step, vectors);
        vf weight = vf_set(weights[key]);
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            held[v] = vf_fma(vf_load_up_to(value + v * LANES, floats), weight, held[v]);
    }
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++)
        vf_store(sums + column + v * LANES, held[v]);
}

MRT_INLINE void add_weighted_values(float *sums, const float *weights, matrix_block values, bool fetches) {
    size_t column = 0;
    MRT_UNROLL
    for (int halvings = 0; halvings <= __builtin_ctz(HELD_VECTORS); halvings++) {
        size_t vectors = (size_t)HELD_VECTORS >> halvings;
        for (; column + vectors * LANES <= values.columns; column += vectors * LANES)
            add_weighted_vectors(sums, weights, values, fetches, column, vectors, LANES);
    }
    if (column < values.columns)
        add_weighted_vectors(sums, weights, values, fetches, column, 1, values.columns % LANES);
}

static void attend(const attention_problem *problem, size_t group, const key_block *segment,
                   row_partial *partials, float *scores) {
    compute_scores(problem, group, segment->keys, scores);

    size_t visible[LANES];
    for (size_t row = 0; row < problem->rows; row++) {
        row_partial *partial = row_partial_at(problem, partials, row);
        float *row_scores = scores + row * SEGMENT_KEYS;
        visible[row] = visible_keys(problem, row, segment->first, segment->keys.rows);
        if (problem->mask.data) {
            const float *mask = group_row(problem, &problem->mask, group, row);
            size_t first = problem->mask_has_keys ? segment->first : 0;
            add_mask(row_scores, visible[row], mask + first, problem->mask_has_keys);
        }
        weigh(partial, row_scores, visible[row]);
        memset(partial->sums, 0, size_align(problem->value_size, LANES) * sizeof(float));
    }

    for (size_t key = 0; key < segment->values.rows; key += VALUES_AT_ONCE) {
        matrix_block values = segment->values;
        values.data += key * values.step;
        for (size_t row = 0; row < problem->rows; row++) {
            if (visible[row] <= key)
                continue;
            values.rows = size_min(VALUES_AT_ONCE, visible[row] - key);
            float *sums = row_partial_at(problem, partials, row)->sums;
            add_weighted_values(sums, scores + row * SEGMENT_KEYS + key, values, row > 0);
        }
    }
}

/* ---- Merging ---- */

static void merge_pair(row_partial *into, const row_partial *other, size_t size) {
    float maximum = into->maximum > other->maximum ? into->maximum : other->maximum;
    vf own_factor = softmax_weight(vf_set(into->maximum), vf_set(maximum));
    vf other_factor = softmax_weight(vf_set(other->maximum), vf_set(maximum));
    for (size_t i = 0; i < size; i += LANES) {
        vf own = vf_mul(vf_load(into->sums + i), own_factor);
        vf_store(into->sums + i, vf_fma(vf_load(other->sums + i), other_factor, own));
    }
    into->maximum = maximum;
    into->total = into->total * own_factor[0] + other->total * other_factor[0];
}

static void merge(const attention_problem *problem, size_t group, row_partial *partials, size_t segments) {
    size_t size = problem->value_size;
    for (size_t row = 0; row < problem->rows; row++) {
        row_partial *whole = row_partial_at(problem, partials, row);
        for (size_t segment = 1; segment < segments; segment++)
            merge_pair(whole, row_partial_at(problem, whole, segment * problem->rows), size);
        vf normalizer = softmax_normalizer(vf_set(whole->total));
        float *output = group_row(problem, &problem->output, group, row);
        for (size_t i = 0; i < size; i += LANES)
            vf_store_up_to(output + i, vf_mul(vf_load(whole->sums + i), normalizer), size - i);
    }
}

MRT_DEFINE_KERNELS(row_kernels) = {.attend = attend, .merge = merge};
