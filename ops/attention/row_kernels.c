/* A segment of keys takes three steps: the scores of every row, their softmax weights, and the weighted sum
 * of the values.
 *
 * Both products take the rows in tiles, so that a vector of the cache is loaded once for a whole tile. Both
 * also read the segment as several streams: equal runs of neighbouring keys, of which they take one key each
 * in turn. The hardware prefetches each stream by itself, so more lines are on their way than in one linear
 * read. */
#include "ops/attention/row_kernels.h"

#include "base/simd/blocks.h"
#include "ops/attention/softmax_math.h"
#include "ops/reduce/fold.h"

enum {
    /* A tile has up to 3 x 4 sums. Of 16 registers, that leaves one for each row and one for the cache. A set
     * with 16 narrow ones may lack a fused multiply-add, and then needs one more for the product. */
    MOST_TILE_ROWS = LANES == BLOCK_LANES && VECTOR_REGISTERS <= 16 ? 2 : 3,
    KEY_STREAMS = BLOCK_LANES,
    TILE_VALUE_VECTORS = 4,
    /* A lone row needs twice as many vectors to hide the latency of a multiply-add. */
    MOST_VALUE_VECTORS = 2 * TILE_VALUE_VECTORS,
    LINE_VECTORS = LINE_FLOATS / LANES,
    /* To tune these two, time `matrt-bench attention --filter decode-grouped`. */
    VALUES_AT_ONCE = 16, /* of each stream. They stay in the L1 cache while every tile reads them */
    PREFETCH_KEYS = 4    /* how far ahead in its stream a key or a value is prefetched */
};

/* The rows of the next tile, when `left` remain. It leaves no lone row if it can, since that is slowest. */
MRT_INLINE size_t next_tile_rows(size_t left) {
    return left == MOST_TILE_ROWS + 1 ? 2 : size_min(left, MOST_TILE_ROWS);
}

/* The hardware keeps ahead of a lone row by itself, and prefetches only slow it down. Under the arithmetic of
 * several rows it would leave the memory idle. The address may lie past the end of the operand. */
MRT_INLINE void prefetch_later_key(const float *from, size_t step, size_t rows) {
    if (rows > 1)
        MRT_PREFETCH((const void *)((uintptr_t)from + PREFETCH_KEYS * step * sizeof(float)));
}

/* A lone row has registers to spare, and a plain multiply-add lets the compiler fold the load into it. */
MRT_INLINE vf add_product(size_t rows, size_t slot, vf sum, vf cached, vf factor) {
    return rows == 1 ? vf_fma(cached, factor, sum) : vf_accumulate(slot, sum, cached, factor);
}

/* ---- Scores ---- */

/* The products of a few rows with one key of each stream. Each sum has yet to be added across its lanes. */
typedef struct score_tile {
    const float *queries[MOST_TILE_ROWS], *keys[KEY_STREAMS];
    vf sums[MOST_TILE_ROWS][KEY_STREAMS];
} score_tile;

/* Adds the products of `floats` columns, up to a vector. `rows` is a constant, here and below. */
MRT_INLINE void add_products(score_tile *tile, size_t rows, size_t column, size_t floats) {
    vf queries[MOST_TILE_ROWS];
    MRT_UNROLL
    for (size_t row = 0; row < MOST_TILE_ROWS; row++) /* clang cannot unroll this up to `rows` */
        queries[row] = row < rows ? vf_load_up_to(tile->queries[row] + column, floats) : vf_zero();
    MRT_UNROLL
    for (size_t i = 0; i < KEY_STREAMS; i++) {
        vf key = vf_load_up_to(tile->keys[i] + column, floats);
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++)
            tile->sums[row][i] =
                add_product(rows, row * KEY_STREAMS + i, tile->sums[row][i], key, queries[row]);
    }
}

/* Sums, lane by lane, the products of each query with each key of the tile. `keys` gives their size and step.
 */
MRT_INLINE void multiply_tile(score_tile *tile, size_t rows, matrix_block keys) {
    MRT_UNROLL
    for (size_t i = 0; i < rows * KEY_STREAMS; i++)
        tile->sums[i / KEY_STREAMS][i % KEY_STREAMS] = vf_zero();
    size_t whole_lines = keys.columns / LINE_FLOATS * LINE_FLOATS;
    for (size_t column = 0; column < whole_lines; column += LINE_FLOATS) {
        MRT_UNROLL
        for (size_t i = 0; i < KEY_STREAMS; i++)
            prefetch_later_key(tile->keys[i] + column, keys.step, rows);
        MRT_UNROLL
        for (size_t i = 0; i < LINE_VECTORS; i++)
            add_products(tile, rows, column + i * LANES, LANES);
    }
    for (size_t column = whole_lines; MRT_UNLIKELY(column < keys.columns); column += LANES)
        add_products(tile, rows, column, size_min(keys.columns - column, LANES));
}

/* Up to LANES keys of each stream. `keys` are those of the first, and the others start `starts` keys on. */
typedef struct key_streams {
    matrix_block keys;
    size_t starts[KEY_STREAMS];
} key_streams;

/* Leaves in partial_scores[row][key] a vector with one lane for each stream in every block. The blocks add up
 * to the products. */
MRT_INLINE void multiply_keys(vf partial_scores[][LANES], const float *const *queries, size_t rows,
                              const key_streams *streams) {
    matrix_block keys = streams->keys;
    score_tile tile;
    MRT_UNROLL
    for (size_t row = 0; row < rows; row++)
        tile.queries[row] = queries[row];
    for (size_t key = 0; key < keys.rows; key++) {
        MRT_UNROLL
        for (size_t i = 0; i < KEY_STREAMS; i++)
            tile.keys[i] = keys.data + (streams->starts[i] + key) * keys.step;
        multiply_tile(&tile, rows, keys);
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++)
            partial_scores[row][key] = fold_zipped(tile.sums[row], KEY_STREAMS, 1, FOLD_SUM);
    }
}

/* Finishes one row's products, and stores a whole vector of scores for each stream. */
MRT_INLINE void store_scores(float *scores, const vf partial_scores[LANES], const size_t starts[KEY_STREAMS],
                             vf scale) {
    vf products[KEY_STREAMS];
    MRT_UNROLL
    for (size_t i = 0; i < BLOCK_LANES; i++) {
        vf keys[VECTOR_BLOCKS];
        MRT_UNROLL
        for (size_t block = 0; block < VECTOR_BLOCKS; block++)
            keys[block] = partial_scores[block * BLOCK_LANES + i];
        products[i] = fold_zipped(keys, VECTOR_BLOCKS, BLOCK_LANES, FOLD_SUM);
    }
    vf_transpose_blocks(products);
    MRT_UNROLL
    for (size_t i = 0; i < KEY_STREAMS; i++)
        vf_store(scores + starts[i], vf_mul(products[i], scale));
}

/* The last stream overlaps the one before it, rather than be short. Keys that do not fill a vector go first,
 * so that the scores of later keys overwrite their spare lanes. */
static MRT_NOINLINE void compute_scores(const attention_problem *problem, size_t group, matrix_block keys,
                                        float *scores) {
    const float *queries[MOST_FEW_ROWS];
    for (size_t row = 0; row < problem->rows; row++)
        queries[row] = group_row(problem, &problem->query, group, row);
    size_t length = size_ceil_div(keys.rows, KEY_STREAMS);
    key_streams streams = {.keys = keys};
    for (size_t i = 0; i < KEY_STREAMS; i++)
        streams.starts[i] = size_min(i * length, keys.rows - length);
    vf partial_scores[MOST_TILE_ROWS][LANES] = {0};
    for (size_t key = 0; key < length; key += streams.keys.rows) {
        streams.keys.data = keys.data + key * keys.step;
        streams.keys.rows = (length - key - 1) % LANES + 1;
        for (size_t row = 0; row < problem->rows;) {
            size_t rows = next_tile_rows(problem->rows - row);
            if (rows == 1)
                multiply_keys(partial_scores, queries + row, 1, &streams);
            else if (rows == 2)
                multiply_keys(partial_scores, queries + row, 2, &streams);
            else
                multiply_keys(partial_scores, queries + row, MOST_TILE_ROWS, &streams);
            for (size_t i = 0; i < rows; i++, row++)
                store_scores(scores + row * SEGMENT_KEYS + key, partial_scores[i], streams.starts,
                             vf_set(problem->scale));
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

/* Turns `count` scores into weights, in place. Only the first `visible` of them get any weight. */
static void weigh(row_partial *partial, float *scores, size_t visible, size_t count) {
    enum { STEP = WEIGHTS_AT_ONCE * LANES };
    _Static_assert(SEGMENT_KEYS % STEP == 0, "the scores have room for whole steps");
    size_t whole = visible / LANES * LANES;
    if (whole < visible) {
        vf last = vf_select(vmask_first(visible % LANES), vf_load(scores + whole), vf_set(-INFINITY));
        vf_store(scores + whole, last);
    }
    for (size_t key = size_align(visible, LANES); key < size_align(count, STEP); key += LANES)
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
    maximum = fold_lanes(maximum, 1, FOLD_MAXIMUM);
    for (size_t key = 0; key < count; key += STEP)
        total = vf_add(total, weigh_vectors(scores + key, maximum));
    partial->maximum = maximum[0];
    partial->total = vf_sum(total);
}

/* ---- Values ---- */

/* Some rows of values from each half of a segment. `first` has those of the first half. */
typedef struct value_streams {
    matrix_block first;
    size_t second; /* how many rows further on those of the second half are */
} value_streams;

/* The rows of a tile: where the first has its sums and its weights, and the floats from there to the next. */
typedef struct value_tile {
    float *sums;
    const float *weights;
    size_t sums_step;
} value_tile;

/* Adds a constant number of `vectors` of one row of values to the `held` sums. Each has `floats` floats. */
MRT_INLINE void add_weighted_row(vf *held, const float *weight, size_t rows, const float *value, size_t step,
                                 size_t vectors, size_t floats) {
    vf weights[MOST_TILE_ROWS];
    MRT_UNROLL
    for (size_t row = 0; row < rows; row++)
        weights[row] = vf_set(weight[row * SEGMENT_KEYS]);
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++) {
        if (v % LINE_VECTORS == 0)
            prefetch_later_key(value + v * LANES, step, rows);
        vf x = vf_load_up_to(value + v * LANES, floats);
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++) {
            size_t slot = row * vectors + v;
            held[slot] = add_product(rows, slot, held[slot], x, weights[row]);
        }
    }
}

/* The same for every row of `values`, from `column` on. */
MRT_INLINE void add_weighted_vectors(value_tile tile, size_t rows, value_streams values, size_t column,
                                     size_t vectors, size_t floats) {
    vf held[MOST_TILE_ROWS * TILE_VALUE_VECTORS];
    MRT_UNROLL
    for (size_t i = 0; i < rows * vectors; i++)
        held[i] = vf_load(tile.sums + i / vectors * tile.sums_step + column + i % vectors * LANES);
    size_t step = values.first.step;
    for (size_t key = 0; key < values.first.rows; key++) {
        const float *value = values.first.data + key * step + column;
        const float *weight = tile.weights + key;
        add_weighted_row(held, weight, rows, value, step, vectors, floats);
        add_weighted_row(held, weight + values.second, rows, value + values.second * step, step, vectors,
                         floats);
    }
    MRT_UNROLL
    for (size_t i = 0; i < rows * vectors; i++)
        vf_store(tile.sums + i / vectors * tile.sums_step + column + i % vectors * LANES, held[i]);
}

/* Takes the columns in the widest tiles that fit: a head of 14 vectors as 8, 4 and 2. */
MRT_INLINE void add_weighted_values(value_tile tile, size_t rows, value_streams values) {
    size_t columns = values.first.columns;
    size_t widest = rows == 1 ? MOST_VALUE_VECTORS : TILE_VALUE_VECTORS;
    size_t column = 0;
    MRT_UNROLL
    for (int halvings = 0; halvings < __builtin_ctzl(widest); halvings++) {
        size_t vectors = widest >> halvings;
        for (; column + vectors * LANES <= columns; column += vectors * LANES)
            add_weighted_vectors(tile, rows, values, column, vectors, LANES);
    }
    for (; column < columns; column += LANES)
        add_weighted_vectors(tile, rows, values, column, 1, size_min(columns - column, LANES));
}

/* An odd number of keys leaves the middle one in both halves, each time with half its weight. */
static MRT_NOINLINE void sum_values(const attention_problem *problem, matrix_block all, row_partial *partials,
                                    float *weights) {
    size_t sums_step = row_partial_bytes(problem) / sizeof(float);
    size_t half = size_ceil_div(all.rows, 2);
    if (all.rows % 2)
        for (size_t row = 0; row < problem->rows; row++)
            weights[row * SEGMENT_KEYS + half - 1] *= 0.5F;
    value_streams values = {.first = all, .second = all.rows - half};
    for (size_t key = 0; key < half; key += VALUES_AT_ONCE) {
        values.first.data = all.data + key * all.step;
        values.first.rows = size_min(VALUES_AT_ONCE, half - key);
        for (size_t row = 0; row < problem->rows;) {
            size_t rows = next_tile_rows(problem->rows - row);
            value_tile tile = {.sums = partials->sums + row * sums_step,
                               .weights = weights + row * SEGMENT_KEYS + key,
                               .sums_step = sums_step};
            if (rows == 1)
                add_weighted_values(tile, 1, values);
            else if (rows == 2)
                add_weighted_values(tile, 2, values);
            else
                add_weighted_values(tile, MOST_TILE_ROWS, values);
            row += rows;
        }
    }
}

static void attend(const attention_problem *problem, size_t group, const key_block *segment,
                   row_partial *partials, float *scores) {
    size_t keys = segment->keys.rows;
    compute_scores(problem, group, segment->keys, scores);
    for (size_t row = 0; row < problem->rows; row++) {
        row_partial *partial = row_partial_at(problem, partials, row);
        float *row_scores = scores + row * SEGMENT_KEYS;
        size_t visible = visible_keys(problem, row, segment->first, keys);
        if (problem->mask.data) {
            const float *mask = group_row(problem, &problem->mask, group, row);
            size_t first = problem->mask_has_keys ? segment->first : 0;
            add_mask(row_scores, visible, mask + first, problem->mask_has_keys);
        }
        weigh(partial, row_scores, visible, keys);
        memset(partial->sums, 0, size_align(problem->value_size, LANES) * sizeof(float));
    }
    sum_values(problem, segment->values, partials, scores);
}

/* ---- Merging ---- */

/* Scales two partials to their common maximum, and adds them. */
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
