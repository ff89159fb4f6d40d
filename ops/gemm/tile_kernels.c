/* Cutting a job's rows into tiles, and choosing the function for each. */
#include "ops/gemm/tile_kernels.h"

#include "ops/gemm/matrix_kernels.h"
#include "ops/gemm/tile_table.h"

/* `padded_bias` is room for whole vectors of a bias that ends early. */
MRT_INLINE tile_plan plan_job(const tile_job *job, size_t width, float *padded_bias) {
    static const float zeros[TILE_VECTORS * LANES];
    const tile_operands *operands = &job->operands;
    const tile_epilogue *epilogue = &job->epilogue;
    bool ends_early = operands->end_column != width && !operands->shares_vectors;
    bool is_scaled = epilogue->alpha != 1;
    const float *initial = epilogue->bias && !is_scaled ? epilogue->bias : zeros;
    if (initial != zeros && ends_early) {
        for (size_t i = 0; i < width; i += LANES)
            vf_store(padded_bias + i, vf_load_up_to(initial + i, operands->end_column - i));
        initial = padded_bias;
    }
    return (tile_plan){.b = operands->b,
                       .b_step = operands->b_step,
                       .ahead = (uintptr_t)job->hints.ahead,
                       .initial = initial,
                       .adds_bias = epilogue->bias && is_scaled,
                       .scales_or_adds = is_scaled || epilogue->addend,
                       .is_ragged = ends_early || operands->shares_vectors,
                       .spills = (ends_early && epilogue->addend) || (epilogue->bias && is_scaled)};
}

/* The rows that go in full tiles. A short tile would wait on its own sums, so the last rows are pooled with
 * one or two full tiles, and multiply_last_rows shares them evenly. A tile that has to copy the panel stays
 * full. */
MRT_INLINE size_t rows_in_full_tiles(const tile_operands *operands, unsigned height) {
    enum { LEAST_BUSY_ROWS = 3 }; /* of the widest tiles: with fewer, too few sums are in flight */
    size_t rest = (unsigned)operands->rows % height;
    size_t full = operands->rows - rest;
    if (rest == 0 || 2 * rest > height)
        return full;
    size_t kept = operands->b_copy ? height : 0;
    bool makes_three = rest + 2 * (size_t)height == 3 * (size_t)LEAST_BUSY_ROWS;
    if (makes_three && full >= kept + 2 * (size_t)height)
        return full - 2 * (size_t)height;
    return full > kept ? full - height : full;
}

/* A job with no runs, such as pixels that see only padding. */
static MRT_NOINLINE void finish_empty_sums(const tile_job *job, const tile_plan *plan, size_t vectors) {
    for (size_t row = 0; row < job->operands.rows; row++)
        finish_spilled(job, plan, plan->initial, job->operands.c_rows + row, 1, vectors);
}

/* Makes the copy of the panel, with the first full tile if it can. Returns the rows that this made. */
MRT_INLINE size_t copy_panel(const tile_job *job, tile_plan *plan, size_t vectors, size_t full_rows) {
    const tile_operands *operands = &job->operands;
    const tile_functions *functions = &functions_by_width[vectors - 1];
    size_t width = vectors * LANES;
    tile_function copying = functions->of_kind[MATRIX][functions->height - 1];
    size_t rows = full_rows && copying ? functions->height : 0;
    if (rows) {
        plan->copies_b = true;
        copying(job, plan, 0, rows);
        plan->copies_b = false;
    } else {
        matrix_block panel = {operands->b, operands->b_step, operands->runs.regular_depth, width};
        MRT_KERNELS_NAME(matrix_kernels, MRT_ISA_SUFFIX).copy(operands->b_copy, width, &panel);
    }
    plan->b = operands->b_copy;
    plan->b_step = width;
    return rows;
}

/* Whether the inner dimension suits multiply_stem. */
MRT_INLINE bool has_short_runs(const tile_runs *runs) {
    size_t length = runs->list->length;
    if ((length != TILE_SHORT_RUN && length != STEM_PACKED_RUN) || runs->count % RUNS_AT_ONCE)
        return false;
    for (size_t i = 1; i < runs->count; i++)
        if (runs->list[i].length != length || runs->list[i].b != runs->list[i - 1].b + length)
            return false;
    return true;
}

/* The leanest kind that can make the job's tiles. */
MRT_INLINE tile_kind kind_for(const tile_job *job, const tile_plan *plan, size_t vectors) {
    const tile_operands *operands = &job->operands;
    const tile_epilogue *epilogue = &job->epilogue;
    if (plan->b_step != vectors * LANES)
        return LISTED;
    bool is_lean = HAS_LEAN_TILES && !plan->is_ragged && epilogue->alpha == 1;
    if (operands->runs.regular_depth < LANES)
        return is_lean && !epilogue->addend && has_short_runs(&operands->runs) ? STEM : LISTED;
    if (is_lean && operands->adjoining_rows == SIZE_MAX)
        return PIXELS;
    return HAS_LEAN_TILES || job->hints.ahead_step <= LINE_BYTES ? REGULAR : LISTED;
}

/* The rows from `row` on, in tiles of about equal height. */
MRT_INLINE void multiply_last_rows(const tile_job *job, tile_plan *plan, const tile_functions *functions,
                                   tile_kind kind, size_t row) {
    while (row < job->operands.rows) {
        size_t left = job->operands.rows - row;
        size_t tiles = size_ceil_div(left, functions->height);
        size_t rows = size_ceil_div(left, tiles);
        size_t end = rows * tiles == left ? row + left : row + rows;
        function_for(functions, kind, rows)(job, plan, row, end);
        row = end;
    }
}

MRT_INLINE void multiply_rows(const tile_job *job, tile_plan *plan, size_t vectors) {
    const tile_operands *operands = &job->operands;
    const tile_functions *functions = &functions_by_width[vectors - 1];
    size_t height = functions->height;
    size_t full = rows_in_full_tiles(operands, functions->height);
    size_t row = operands->b_copy ? copy_panel(job, plan, vectors, full) : 0;
    /* The last tiles fetch the next panel, so that it is still there when it is wanted. */
    size_t fetching = row && job->hints.next_b ? size_min(full - row, SHORT_UNROLL * height) : 0;
    tile_kind kind = kind_for(job, plan, vectors);
    if (row < full - fetching)
        function_for(functions, kind, height)(job, plan, row, full - fetching);
    if (fetching) {
        plan->ahead = (uintptr_t)job->hints.next_b;
        functions->of_kind[MATRIX][height - 1](job, plan, full - fetching, full);
    }
    multiply_last_rows(job, plan, functions, kind, full);
}

static void multiply(tile_job *job) {
    size_t vectors = (job->operands.end_column + LANES - 1) / LANES;
    _Alignas(64) float padded_bias[TILE_VECTORS * LANES];
    tile_plan plan = plan_job(job, vectors * LANES, padded_bias);
    if (job->operands.runs.count)
        multiply_rows(job, &plan, vectors);
    else
        finish_empty_sums(job, &plan, vectors);
    job->hints.ahead = (const void *)plan.ahead;
    if (!activates_in_registers(&job->epilogue.activation))
        activate_job(job);
}

/* The choice of functions is made once for all the jobs. */
static void multiply_batch(tile_job *job, const tile_batch *batch) {
    tile_operands *operands = &job->operands;
    size_t vectors = (operands->end_column + LANES - 1) / LANES;
    const tile_functions *functions = &functions_by_width[vectors - 1];
    size_t height = functions->height;
    bool is_bare = HAS_LEAN_TILES && operands->runs.regular_depth >= LANES &&
                   operands->b_step == operands->end_column && !operands->shares_vectors;
    bool has_cells = operands->adjoining_rows == height && functions->of_kind[BARE_CELLS][height - 1];
    tile_function full_tiles = function_for(functions, has_cells ? BARE_CELLS : BARE, height);
    size_t full = rows_in_full_tiles(operands, functions->height);
    tile_plan plan = plan_job(job, vectors * LANES, NULL);
    for (size_t left = batch->count; left; left--) {
        const float *next_b = operands->b + batch->b_step;
        if (is_bare) {
            plan.b = operands->b;
            plan.ahead = (uintptr_t)next_b;
            if (full)
                full_tiles(job, &plan, 0, full);
            multiply_last_rows(job, &plan, functions, BARE, full);
        } else {
            job->hints.ahead = next_b;
            multiply(job);
        }
        operands->a += batch->a_step;
        operands->b = next_b;
        operands->c += batch->c_step;
    }
}

MRT_DEFINE_KERNELS(tile_kernels) = {.lanes = LANES,
                                    .rows = TILE_ROWS,
                                    .vectors = TILE_VECTORS,
                                    .unroll = UNROLL,
                                    .multiply = multiply,
                                    .multiply_batch = multiply_batch};
