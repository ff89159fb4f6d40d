/* Attention for a panel, with a running ("online") softmax. Each block of keys gives scores, the scores
 * become weights against the largest score so far, and what was summed against an older maximum is scaled
 * down to match. */
#include "ops/attention/panel_kernels.h"

#include "ops/attention/softmax_math.h"

enum {
    /* A panel is one vector wide only if that holds more than a few rows, or if three vectors make two
       panels. */
    LEAST_VECTORS = LANES > MOST_FEW_ROWS || TILE_VECTORS < 3 ? 1 : 2,
    ACCUMULATORS = TILE_ROWS * TILE_VECTORS,
    MAX_TILE_HEIGHT = 8, /* each row of a tile of scores takes a general register */
    FETCHED_ROWS = 2     /* for each tile: few enough that the arithmetic never waits for them */
};
_Static_assert(MAX_TILE_HEIGHT <= (int)PANEL_SLACK && LANES <= PANEL_SLACK, "a tile overruns its buffer");
_Static_assert(TILE_VECTORS <= 4, "attend() has a case for each width of panel");

/* ---- Between rows and lanes ---- */

/* The rows in one vector of a panel. Spare lanes repeat the last row. */
static void find_rows(float *rows[LANES], const attention_problem *problem, const head_array *array,
                      const query_panel *panel, size_t first_lane) {
    for (size_t i = 0; i < LANES; i++) {
        size_t row = panel->first_row + size_min(first_lane + i, panel->rows - 1);
        rows[i] = group_row(problem, array, panel->group, row);
    }
}

/* square[j] takes element first + j of each row, for j below `count`. */
MRT_INLINE void load_transposed(vf square[LANES], float *const rows[LANES], size_t first, size_t count) {
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        square[i] = vf_load_up_to(rows[i] + first, count);
    vf_transpose(square);
}

/* Transposes and scales the queries, and clears the running softmax. */
static void start(const attention_problem *problem, const query_panel *panel) {
    size_t width = panel->width;
    size_t size = problem->key_size;
    vf scale = vf_set(problem->scale);
    for (size_t lane = 0; lane < width; lane += LANES) {
        float *rows[LANES];
        find_rows(rows, problem, &problem->query, panel, lane);
        for (size_t first = 0; first < size; first += LANES) {
            vf square[LANES];
            load_transposed(square, rows, first, size - first);
            float *queries = panel->queries + first * width + lane;
            MRT_UNROLL
            for (size_t j = 0; j < LANES; j++)
                vf_store(queries + j * width, vf_mul(square[j], scale));
        }
        vf_store(panel->maximum + lane, vf_set(LOWEST_MAXIMUM));
        vf_store(panel->total + lane, vf_zero());
    }
    memset(panel->sums, 0, (problem->value_size + PANEL_SLACK) * width * sizeof(float));
}

/* Divides the sums by their totals, and transposes them into the output. */
static void finish(const attention_problem *problem, const query_panel *panel) {
    size_t width = panel->width;
    size_t size = problem->value_size;
    for (size_t lane = 0; lane < width; lane += LANES) {
        float *rows[LANES];
        find_rows(rows, problem, &problem->output, panel, lane);
        size_t row_count = panel->rows - lane;
        vf normalizer = softmax_normalizer(vf_load(panel->total + lane));
        for (size_t first = 0; first < size; first += LANES) {
            const float *sums = panel->sums + first * width + lane;
            vf square[LANES];
            MRT_UNROLL
            for (size_t j = 0; j < LANES; j++)
                square[j] = vf_mul(vf_load(sums + j * width), normalizer);
            vf_transpose(square);
            MRT_UNROLL
            for (size_t i = 0; i < LANES; i++)
                if (i < row_count)
                    vf_store_up_to(rows[i] + first, square[i], size - first);
        }
    }
}

/* ---- Masks ---- */

/* A mask with the same row for every query, such as one for padding, needs no transposing. */
static void add_shared_mask(float *scores, size_t width, const float *mask, size_t keys) {
    for (size_t key = 0; key < keys; key++, scores += width) {
        vf bias = vf_set(mask[key]);
        for (size_t lane = 0; lane < width; lane += LANES)
            vf_store(scores + lane, vf_add(vf_load(scores + lane), bias));
    }
}

static void add_mask_rows(float *scores, size_t width, float *const rows[LANES], size_t first_key,
                          size_t keys) {
    for (size_t key = 0; key < keys; key += LANES) {
        vf square[LANES];
        load_transposed(square, rows, first_key + key, keys - key);
        MRT_UNROLL
        for (size_t j = 0; j < LANES; j++, scores += width)
            vf_store(scores, vf_add(vf_load(scores), square[j]));
    }
}

/* For a mask with one value for each query. */
static void add_mask_scalars(float *scores, size_t width, float *const rows[LANES], size_t keys) {
    float biases[LANES];
    for (size_t i = 0; i < LANES; i++)
        biases[i] = *rows[i];
    for (size_t key = 0; key < keys; key++, scores += width)
        vf_store(scores, vf_add(vf_load(scores), vf_load(biases)));
}

static void add_mask(const attention_problem *problem, const query_panel *panel, const key_block *block,
                     float *scores) {
    const head_array *mask = &problem->mask;
    size_t keys = block->keys.rows;
    bool is_shared = mask->token_stride == 0 && (mask->head_stride == 0 || problem->heads_in_group == 1);
    if (is_shared && problem->mask_has_keys) {
        add_shared_mask(scores, panel->width, group_row(problem, mask, panel->group, 0) + block->first, keys);
        return;
    }
    for (size_t lane = 0; lane < panel->width; lane += LANES) {
        float *rows[LANES];
        find_rows(rows, problem, mask, panel, lane);
        if (problem->mask_has_keys)
            add_mask_rows(scores + lane, panel->width, rows, block->first, keys);
        else
            add_mask_scalars(scores + lane, panel->width, rows, keys);
    }
}

/* The causal mask. Later rows see no fewer keys, so it stops at the first vector that sees them all. */
static void hide_later_keys(const attention_problem *problem, const query_panel *panel,
                            const key_block *block, float *scores) {
    size_t keys = block->keys.rows;
    for (size_t lane = 0; lane < panel->width; lane += LANES) {
        size_t row = panel->first_row + lane;
        size_t seen_by_all = visible_keys(problem, row, block->first, keys);
        if (seen_by_all == keys)
            return;
        float counts[LANES];
        for (size_t i = 0; i < LANES; i++)
            counts[i] = (float)visible_keys(problem, row + i, block->first, keys);
        for (size_t key = seen_by_all; key < keys; key++) {
            float *at = scores + key * panel->width + lane;
            vmask is_visible = vf_less(vf_set((float)key), vf_load(counts));
            vf_store(at, vf_select(is_visible, vf_load(at), vf_set(-INFINITY)));
        }
    }
}

/* ---- One block of keys. `vectors`, the width of the panel, is a constant in each of these. ---- */

/* The keys, or the columns of the values, that one tile covers. */
MRT_INLINE size_t tile_height(size_t vectors) { return size_min(ACCUMULATORS / vectors, MAX_TILE_HEIGHT); }

/* tile[r][v] = the sum over k of scalars[r * row_step + k * depth_step] * panel[k][v] */
MRT_INLINE void multiply_tile(vf *tile, const float *scalars, size_t row_step, size_t depth_step,
                              const float *panel, size_t depth, size_t vectors) {
    MRT_UNROLL
    for (size_t i = 0; i < tile_height(vectors) * vectors; i++)
        tile[i] = vf_zero();
    MRT_UNROLL_BY(4)
    for (const float *end = panel + depth * vectors * LANES; panel != end; panel += vectors * LANES) {
        vf lanes[TILE_VECTORS];
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            lanes[v] = vf_load(panel + v * LANES);
        MRT_UNROLL
        for (size_t r = 0; r < tile_height(vectors); r++) {
            vf scalar = vf_set(scalars[r * row_step]);
            MRT_UNROLL
            for (size_t v = 0; v < vectors; v++)
                tile[r * vectors + v] =
                    vf_accumulate(r * vectors + v, tile[r * vectors + v], lanes[v], scalar);
        }
        scalars += depth_step;
    }
}

MRT_INLINE void compute_scores(float *scores, const float *queries, matrix_block keys, fetch_queue *ahead,
                               size_t vectors) {
    for (size_t key = 0; key < keys.rows; key += tile_height(vectors)) {
        fetch_rows(ahead, FETCHED_ROWS);
        vf tile[ACCUMULATORS];
        multiply_tile(tile, keys.data + key * keys.step, keys.step, 1, queries, keys.columns, vectors);
        MRT_UNROLL
        for (size_t i = 0; i < tile_height(vectors) * vectors; i++)
            vf_store(scores + (key * vectors + i) * LANES, tile[i]);
    }
}

/* Turns the scores into weights against the new maximum. `decay` takes the factor by which the earlier
 * weights shrink. */
MRT_INLINE void update_softmax(const query_panel *panel, float *scores, size_t keys, float *decay,
                               size_t vectors) {
    const float *end = scores + keys * vectors * LANES;
    vf maximum[TILE_VECTORS], total[TILE_VECTORS];
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++) {
        maximum[v] = vf_load(panel->maximum + v * LANES);
        total[v] = vf_zero();
    }
    for (const float *row = scores; row != end; row += vectors * LANES) {
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            maximum[v] = vf_max(vf_load(row + v * LANES), maximum[v]);
    }
    for (float *row = scores; row != end; row += vectors * LANES) {
        vf below[TILE_VECTORS];
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            below[v] = vf_sub(vf_load(row + v * LANES), maximum[v]);
        weight_parts parts;
        vf_weights(&parts, below, vectors);
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++) {
            vf weight = vf_mul(parts.scale[v], parts.mantissa[v]);
            vf_store(row + v * LANES, weight);
            total[v] = vf_add(total[v], weight);
        }
    }
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++) {
        size_t lane = v * LANES;
        vf factor = softmax_weight(vf_load(panel->maximum + lane), maximum[v]);
        vf_store(decay + lane, factor);
        vf_store(panel->maximum + lane, maximum[v]);
        vf_store(panel->total + lane, vf_fma(vf_load(panel->total + lane), factor, total[v]));
    }
}

/* Each block is summed from zero, so that rounding grows slowly with the number of keys. */
MRT_INLINE void add_weighted_values(float *sums, const float *decay, const float *weights,
                                    matrix_block values, fetch_queue *ahead, size_t vectors) {
    for (size_t column = 0; column < values.columns; column += tile_height(vectors)) {
        fetch_rows(ahead, FETCHED_ROWS);
        vf tile[ACCUMULATORS];
        multiply_tile(tile, values.data + column, 1, values.step, weights, values.rows, vectors);
        MRT_UNROLL
        for (size_t i = 0; i < tile_height(vectors) * vectors; i++) {
            float *sum = sums + (column * vectors + i) * LANES;
            vf_store(sum, vf_fma(vf_load(sum), vf_load(decay + i % vectors * LANES), tile[i]));
        }
    }
}

MRT_INLINE void attend_vectors(const attention_problem *problem, const query_panel *panel,
                               const key_block *block, float *scores, fetch_queue *ahead, size_t vectors) {
    if (vectors < LEAST_VECTORS || vectors > TILE_VECTORS)
        return; /* no panel has this width on this instruction set */
    compute_scores(scores, panel->queries, block->keys, ahead, vectors);
    if (problem->mask.data)
        add_mask(problem, panel, block, scores);
    if (problem->causal)
        hide_later_keys(problem, panel, block, scores);
    float decay[TILE_VECTORS * LANES];
    update_softmax(panel, scores, block->keys.rows, decay, vectors);
    add_weighted_values(panel->sums, decay, scores, block->values, ahead, vectors);
}

static void attend(const attention_problem *problem, const query_panel *panel, const key_block *block,
                   float *scores, fetch_queue *ahead) {
    switch (panel->width / LANES) {
    case 1: attend_vectors(problem, panel, block, scores, ahead, 1); break;
    case 2: attend_vectors(problem, panel, block, scores, ahead, 2); break;
    case 3: attend_vectors(problem, panel, block, scores, ahead, 3); break;
    default: attend_vectors(problem, panel, block, scores, ahead, 4); break;
    }
}

MRT_DEFINE_KERNELS(panel_kernels) = {
    .max_vectors = TILE_VECTORS, .start = start, .attend = attend, .finish = finish};
