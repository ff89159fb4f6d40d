#include "ops/gemm/tile_kernels.h"

#include "ops/gemm/matrix_kernels.h"
#include "ops/gemm/tile_loops.h"
#include "ops/gemm/tile_store.h"

#ifdef LOADS_PLACED_BY_HAND
#include "ops/gemm/tile_pipeline.h"
#endif

/* Each has functions of its own, so that no tile spends time on choosing its loop. */
typedef enum tile_kind {
    LISTED,  /* any job, at any height */
    REGULAR, /* full tiles of a packed panel with a regular inner dimension */
    MATRIX   /* full tiles that copy a panel, or fetch the next one to be copied */
} tile_kind;

/* The tile is at the start of the first run, of which there is at least one. */
MRT_INLINE void sum_listed(tile_state *tile, const tile_job *job, const tile_plan *plan, uintptr_t *ahead) {
    const tile_runs *runs = &job->operands.runs;
    const tile_run *run = runs->list;
    const tile_run *end = run + runs->count;
    const tile_run *end_even = run + runs->even;
    size_t rows = tile->rows;
    size_t vectors = tile->vectors;
    size_t done = HEAD;
    start_sums(tile, plan->initial, plan->b_step, false);
    /* Shorter tiles are too rare to repay the code of these loops. */
    bool is_full = rows == ROWS_FOR(vectors);
    bool is_nearly_full = rows + 2 > ROWS_FOR(vectors);
    if (is_nearly_full && runs->even && plan->b_step == vectors * LANES &&
        (is_full || run->length % UNROLL == 0)) {
        if (is_full && run->length == TILE_SHORT_RUN)
            sum_runs_of_length(tile, plan->b, run, end_even, TILE_SHORT_RUN);
        else if (is_full && run->length == TILE_LONG_RUN)
            sum_runs_of_length(tile, plan->b, run, end_even, TILE_LONG_RUN);
        else
            sum_unrolled_runs(tile, plan->b, run, end_even, ahead, job->hints.ahead_step);
        if (end_even == end)
            return;
        run = end_even;
        done = 0;
        start_run(tile, plan->b, plan->b_step, run);
    }
    for (;; done = 0) {
        sum_steps(tile, run->length - done, plan->b_step, ahead, job->hints.ahead_step);
        if (++run == end)
            return;
        start_run(tile, plan->b, plan->b_step, run);
    }
}

/* Rows [row, end_row), at least one tile's, in tiles of `rows` by `vectors`. */
MRT_INLINE void multiply_tiles(const tile_job *job, tile_plan *plan, size_t row, size_t end_row, size_t rows,
                               size_t vectors, tile_kind kind) {
    const tile_operands *operands = &job->operands;
    const size_t *a_rows = operands->a_rows + row;
    const size_t *end_rows = operands->a_rows + end_row;
    const size_t *c_rows = operands->c_rows + row;
    uintptr_t ahead = plan->ahead;

    size_t depth = operands->runs.regular_depth;
    size_t width = vectors * LANES;
    size_t first_k = operands->runs.list->a;
    const float *first_b = plan->b + operands->runs.list->b * plan->b_step;
    const float *end_of_planes = first_b + (depth - depth % LANES) * width;
    do {
        if (rows == ROWS_FOR(vectors) && MRT_UNLIKELY(job->hints.fetches_c))
            fetch_tile_of_c(operands->c, c_rows, rows, vectors);
        vf sums[ACCUMULATORS];
        const float *a[TILE_MAX_ROWS];
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++) {
            a[r] = operands->a + a_rows[r];
            MRT_OPAQUE(a[r]);
        }

        tile_state tile = {
            .rows = rows, .vectors = vectors, .sums = sums, .a = a, .k = first_k, .b = first_b};
        if (kind == LISTED) {
            sum_listed(&tile, job, plan, &ahead);
        } else if (kind == REGULAR) {
            start_sums(&tile, plan->initial, width, false);
#ifdef LOADS_PLACED_BY_HAND
            sum_planes_pipelined(&tile, end_of_planes, operands->runs.plane_step, &ahead,
                                 job->hints.ahead_step);
#else
            sum_planes(&tile, end_of_planes, operands->runs.plane_step, &ahead, job->hints.ahead_step);
#endif
            if (MRT_UNLIKELY(depth % LANES))
                sum_singly(&tile, depth % LANES, width);
        } else if (plan->copies_b) {
            tile.b_copy = operands->b_copy;
            start_sums(&tile, plan->initial, plan->b_step, true);
            sum_and_copy(&tile, depth, plan->b_step);
        } else {
            start_sums(&tile, plan->initial, width, false);
            sum_and_fetch_rows(&tile, depth, &ahead, operands->b_step * sizeof(float));
        }

        MRT_OPAQUE(c_rows);
        finish_sums(job, plan, sums, c_rows, rows, vectors);
        a_rows += rows;
        c_rows += rows;
    } while (a_rows < end_rows);
    plan->ahead = ahead;
}

/* The lean kinds exist only where they repay their code. One vector has too few sums to gain. A separate copy
 * costs little beside the arithmetic of the slowest sets, and among panels of four vectors narrower ones are
 * rare. */
MRT_INLINE bool has_tile(size_t rows, size_t vectors, tile_kind kind) {
    if (vectors > TILE_VECTORS || rows > ROWS_FOR(vectors))
        return false;
    if (kind == MATRIX)
        return LANES * VECTOR_REGISTERS > 64 &&
               (vectors == TILE_VECTORS || (vectors == 2 && TILE_VECTORS == 3));
    return kind == LISTED || vectors > 1;
}

typedef void (*tile_function)(const tile_job *job, tile_plan *plan, size_t row, size_t end_row);

/* The functions for one width: listed_4x3, regular_x3, matrix_x3 and so on. Those that has_tile rules
 * out compile to nothing. */
typedef struct tile_functions {
    unsigned height;
    tile_function regular, matrix, listed[TILE_MAX_ROWS];
} tile_functions;

#define DEFINE_TILE(name, rows, vectors, kind)                                                               \
    static void name(const tile_job *job, tile_plan *plan, size_t row, size_t end_row) {                     \
        if (has_tile(rows, vectors, kind))                                                                   \
            multiply_tiles(job, plan, row, end_row, rows, vectors, kind);                                    \
    }
#define FOR_EACH_HEIGHT(X, vectors)                                                                          \
    X(1, vectors)                                                                                            \
    X(2, vectors) X(3, vectors) X(4, vectors) X(5, vectors) X(6, vectors) X(7, vectors) X(8, vectors)
#define DEFINE_LISTED(rows, vectors) DEFINE_TILE(listed_##rows##x##vectors, rows, vectors, LISTED)
#define NAME_LISTED(rows, vectors) listed_##rows##x##vectors,
#define DEFINE_WIDTH(vectors)                                                                                \
    DEFINE_TILE(regular_x##vectors, ROWS_FOR(vectors), vectors, REGULAR)                                     \
    DEFINE_TILE(matrix_x##vectors, ROWS_FOR(vectors), vectors, MATRIX)                                       \
    FOR_EACH_HEIGHT(DEFINE_LISTED, vectors)
#define NAME_WIDTH(vectors)                                                                                  \
    {                                                                                                        \
        ROWS_FOR(vectors), regular_x##vectors, matrix_x##vectors, { FOR_EACH_HEIGHT(NAME_LISTED, vectors) }  \
    }

DEFINE_WIDTH(1)
DEFINE_WIDTH(2)
DEFINE_WIDTH(3)
DEFINE_WIDTH(4)

static const tile_functions functions_by_width[] = {NAME_WIDTH(1), NAME_WIDTH(2), NAME_WIDTH(3),
                                                    NAME_WIDTH(4)};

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

/* The rows that go in full tiles. A last tile of half the height or less would wait on its own sums, and so
 * shares with the one before, unless that one has to copy the panel. */
MRT_INLINE size_t rows_in_full_tiles(const tile_operands *operands, unsigned height) {
    size_t rest = (unsigned)operands->rows % height;
    size_t full = operands->rows - rest;
    bool shares = rest && 2 * rest <= height && full > (operands->b_copy ? height : 0);
    return shares ? full - height : full;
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
    size_t rows = full_rows && has_tile(1, vectors, MATRIX) ? functions->height : 0;
    if (rows) {
        plan->copies_b = true;
        functions->matrix(job, plan, 0, rows);
        plan->copies_b = false;
    } else {
        matrix_block panel = {operands->b, operands->b_step, operands->runs.regular_depth, width};
        MRT_KERNELS_NAME(matrix_kernels, MRT_ISA_SUFFIX).copy(operands->b_copy, width, &panel);
    }
    plan->b = operands->b_copy;
    plan->b_step = width;
    return rows;
}

MRT_INLINE void multiply_rows(const tile_job *job, tile_plan *plan, size_t vectors) {
    const tile_operands *operands = &job->operands;
    const tile_functions *functions = &functions_by_width[vectors - 1];
    size_t height = functions->height;
    size_t full = rows_in_full_tiles(operands, functions->height);
    size_t row = operands->b_copy ? copy_panel(job, plan, vectors, full) : 0;
    /* The last tiles fetch the next panel, so that it is still there when it is wanted. */
    size_t fetching = row && job->hints.next_b ? size_min(full - row, SHORT_UNROLL * height) : 0;
    if (row < full - fetching) {
        bool is_regular = has_tile(1, vectors, REGULAR) && operands->runs.regular_depth >= LANES &&
                          plan->b_step == vectors * LANES && job->hints.ahead_step <= LINE_BYTES;
        (is_regular ? functions->regular : functions->listed[height - 1])(job, plan, row, full - fetching);
    }
    if (fetching) {
        plan->ahead = (uintptr_t)job->hints.next_b;
        functions->matrix(job, plan, full - fetching, full);
    }
    for (row = full; row < operands->rows;) {
        size_t left = operands->rows - row;
        size_t rows = left > height ? left - left / 2 : left;
        functions->listed[rows - 1](job, plan, row, row + rows);
        row += rows;
    }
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

MRT_DEFINE_KERNELS(tile_kernels) = {
    .lanes = LANES, .rows = TILE_ROWS, .vectors = TILE_VECTORS, .unroll = UNROLL, .multiply = multiply};
