/* Choosing how a product runs, and running it. */
#include "ops/gemm/product.h"

/* Each limit is where two methods drew level on AVX2. To measure one again, move it, and compare the two
 * builds with `matrt-bench gemm --shape M,N,K` on shapes to either side. */
enum {
    /* Rows of a for which combine_rows beats tiles, once b takes half the L2 cache. If b comes from memory,
     * the tiles would wait for its scattered lines, and combine_rows wins up to COMBINED_MOST_ROWS. */
    COMBINED_ROWS_IF_CACHED = 6,
    COMBINED_LEAST_VECTORS = 4, /* in a row of b */
    /* Against a transposed b, dot products beat tiles on one row, and on one more for each so many vectors
     * of k, which repay summing the lanes of each result. */
    DOTTED_VECTORS_PER_ROW = 4,
    DOTTED_MOST_ROWS = 8,
    STREAMED_MOST_ROWS = 40,
    /* OpenBLAS draws level only on large, deep products. */
    BLAS_LEAST_SIDE = 256,
    BLAS_LEAST_DEPTH = 2048
};

/* ---- Simplifying ---- */

/* Whether the matrices along the batch's first axis are one taller matrix: their rows follow on, against one
 * b. */
static bool batch_is_stacked(const gemm_product *p) {
    return p->stride_b == 0 && !p->transpose_a && p->stride_a == p->m * p->lda &&
           p->stride_c == p->m * p->ldc;
}

/* Makes the two axes of a batch into one, if their strides allow. */
static void merge_batch_axes(gemm_product *p) {
    gemm_outer_axis outer = p->outer;
    bool follows_on = outer.stride_a == outer.period * p->stride_a &&
                      outer.stride_b == outer.period * p->stride_b &&
                      outer.stride_c == outer.period * p->stride_c;
    if (outer.period == p->batch || follows_on) {
        p->outer.period = 0;
    } else if (outer.period == 1 || batch_is_stacked(p)) {
        p->m *= outer.period;
        p->batch /= outer.period;
        p->stride_a = outer.stride_a;
        p->stride_b = outer.stride_b;
        p->stride_c = outer.stride_c;
        p->stride_addend = outer.stride_c;
        p->outer.period = 0;
    }
}

/* Makes a batch that has one axis and one b into a single taller matrix, if its strides allow. */
static void stack_batch(gemm_product *p) {
    bool addend_follows_c = !p->addend || p->stride_addend == p->stride_c;
    if (p->stride_b != 0 || p->transpose_a || !addend_follows_c)
        return;
    /* Matrices of one row are the rows of a matrix at any stride. */
    if (p->m == 1 && p->stride_a >= p->k) {
        p->lda = p->stride_a;
        p->ldc = p->stride_c;
    }
    if (batch_is_stacked(p)) {
        p->m *= p->batch;
        p->batch = 1;
    }
}

static void simplify(gemm_product *p) {
    if (p->alpha == 0) /* as in BLAS, a NaN in a or b then does not count */
        p->k = 0;
    if (p->beta == 0)
        p->addend = NULL;
    /* A contiguous vector reads the same either way round. */
    if (p->transpose_a && p->m == 1 && p->lda == 1) {
        p->transpose_a = false;
        p->lda = p->k;
    }
    if (p->b_form == B_ROWS && p->n == 1 && p->ldb == 1) {
        p->b_form = B_COLUMNS;
        p->ldb = p->k;
    }
    if (p->outer.period)
        merge_batch_axes(p);
    if (p->batch > 1 && !p->outer.period)
        stack_batch(p);
}

/* ---- Choosing ---- */

static bool suits_combining_rows(const gemm_product *p, const tile_kernels *tile) {
    if (p->n < COMBINED_LEAST_VECTORS * tile->lanes || p->m > COMBINED_MOST_ROWS)
        return false;
    if (p->m == 1)
        return true;
    if (p->m > COMBINED_ROWS_IF_CACHED)
        return gemm_b_is_in_memory(p);
    return size_mul3(p->k, p->ldb, sizeof(float)) > mrt_cpu()->l2_bytes / 2;
}

static bool suits_dot_products(const gemm_product *p, const tile_kernels *tile) {
    size_t most_rows = size_min(DOTTED_MOST_ROWS, 1 + tile_vectors_for(tile, p->k) / DOTTED_VECTORS_PER_ROW);
    return size_min(p->m, p->n) <= most_rows;
}

/* Whether reading b once is nearly all the work, so that tiles would be mostly empty or packing would not
 * pay. */
static bool suits_row_kernels(const gemm_product *p, const op_call *call) {
    const tile_kernels *tile = tile_kernels_for(call->isa);
    switch (p->b_form) {
    case B_PANELS: return size_mul(p->m, p->batch) <= (p->narrow_b ? p->narrow_b->narrow->most_rows : 1);
    case B_COLUMNS: return suits_dot_products(p, tile);
    default: return suits_combining_rows(p, tile);
    }
}

/* Packing is nearly free, since the first tile does it. It gains nothing only if b is one panel already, or
 * is read a few times from few enough lines that they do not evict each other. */
static bool suits_reading_in_place(const gemm_product *p, const op_call *call) {
    const tile_kernels *tile = tile_kernels_for(call->isa);
    if (p->b_form != B_ROWS)
        return false;
    size_t vectors = tile_vectors_for(tile, p->n);
    bool is_one_panel = vectors <= tile->vectors && p->ldb == vectors * tile->lanes;
    if (is_one_panel)
        return true;
    size_t block_bytes = size_mul3(size_min(p->k, GEMM_MAX_DEPTH), p->ldb, sizeof(float));
    return p->m < GEMM_LEAST_PACKED_ROWS && block_bytes <= 2 * mrt_cpu()->l1_bytes;
}

/* With few rows of a, any other b is still read just once where it lies, and passes through one panel. */
static bool suits_streaming(const gemm_product *p, const op_call *call) {
    return p->b_form == B_ROWS && p->m <= STREAMED_MOST_ROWS && !suits_reading_in_place(p, call);
}

/* A bias or an activation would cost OpenBLAS another pass over c. */
static bool suits_blas(const gemm_product *p, const op_call *call) {
    return size_min(p->m, p->n) >= BLAS_LEAST_SIDE && p->k >= BLAS_LEAST_DEPTH && !p->bias &&
           p->activation.kind == MRT_IDENTITY && !mrt_blas_obstacle(p, call) && mrt_blas_is_competitive(call);
}

static mrt_gemm_algorithm choose(const gemm_product *p, const op_call *call) {
    if (p->b_form == B_PANELS)
        return MRT_GEMM_PACKED;
    if (suits_row_kernels(p, call) || suits_reading_in_place(p, call) || suits_streaming(p, call))
        return MRT_GEMM_DIRECT;
    return suits_blas(p, call) ? MRT_GEMM_OPENBLAS : MRT_GEMM_PACKED;
}

static size_t threads_for(const gemm_product *p, const op_call *call) {
    enum { MULTIPLY_ADDS_AT_ONCE = 2, READING_COST = 2 };
    size_t work_per_vector_of_b = p->m / MULTIPLY_ADDS_AT_ONCE + READING_COST;
    size_t vectors = tile_vectors_for(tile_kernels_for(call->isa), p->n);
    return mrt_op_threads_for(call, size_mul3(size_mul(p->batch, work_per_vector_of_b), p->k, vectors));
}

static bool runs_by_rows(const gemm_product *p, const op_call *call, mrt_gemm_algorithm algorithm) {
    bool in_place = algorithm == MRT_GEMM_DIRECT;
    /* Tiles can neither start an empty sum nor read a transposed b where it lies. */
    if (p->k == 0 || (in_place && p->b_form == B_COLUMNS))
        return true;
    return (in_place || p->b_form == B_PANELS) && suits_row_kernels(p, call);
}

static mrt_status schedule_simplified(gemm_schedule *schedule, const gemm_product *product,
                                      const op_call *call, mrt_gemm_algorithm algorithm) {
    const char *obstacle = algorithm == MRT_GEMM_OPENBLAS ? mrt_blas_obstacle(product, call) : NULL;
    if (obstacle)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "%s: algorithm openblas is forced, but %s", call->name,
                        obstacle);
    *schedule = (gemm_schedule){.algorithm = algorithm ? algorithm : choose(product, call)};
    if (product->m == 0 || product->n == 0 || (schedule->algorithm == MRT_GEMM_OPENBLAS && product->k))
        return MRT_OK;

    bool in_place = schedule->algorithm == MRT_GEMM_DIRECT;
    schedule->by_rows = runs_by_rows(product, call, schedule->algorithm);
    schedule->packs_b = in_place ? suits_streaming(product, call) : product->b_form != B_PANELS;
    schedule->panels = cut_into_panels(tile_kernels_for(call->isa), product->n);
    schedule->threads = threads_for(product, call);
    if (schedule->by_rows)
        mrt_gemm_schedule_rows(schedule, product, call->isa);
    else
        mrt_gemm_schedule_tiles(schedule, product, call->isa);
    /* Any of the pool's threads may take a task. */
    size_t workers = schedule->threads > 1 ? call->threads : 1;
    schedule->scratch_bytes = gemm_scratch_bytes(gemm_worker_floats(schedule), workers);
    return MRT_OK;
}

mrt_status mrt_gemm_schedule(gemm_schedule *schedule, gemm_product *product, const op_call *call,
                             mrt_gemm_algorithm algorithm) {
    simplify(product);
    return schedule_simplified(schedule, product, call, algorithm);
}

/* ---- Running ---- */

static void execute_with_blas(const gemm_product *product, const op_call *call) {
    for (size_t index = 0; index < product->batch; index++) {
        gemm_product item = gemm_batch_item(product, index);
        mrt_blas_sgemm(&item, call);
        if (!item.bias && item.activation.kind == MRT_IDENTITY)
            continue;
        row_finish finish = {.alpha = 1, .bias = item.bias, .activation = &item.activation};
        for (size_t row = 0; row < item.m; row++) {
            float *c = item.c + row * item.ldc;
            matrix_kernels_for(call->isa)->finish(c, c, item.n, &finish);
        }
    }
}

void mrt_gemm_execute(const gemm_schedule *schedule, const gemm_product *product, const op_call *call,
                      void *scratch) {
    if (product->m == 0 || product->n == 0)
        return;
    if (schedule->algorithm == MRT_GEMM_OPENBLAS && product->k) {
        execute_with_blas(product, call);
        return;
    }
    gemm_work work = {.schedule = schedule, .product = product, .isa = call->isa, .scratch = scratch};
    mrt_op_parallel(call, schedule->threads, product->batch * schedule->row_blocks * schedule->column_blocks,
                    schedule->by_rows ? mrt_gemm_rows_task : mrt_gemm_tiles_task, &work);
}

/* Each panel of a transposed b is copied, and so is a last panel that ends inside a vector. */
static bool copies_fit_on_stack(const gemm_product *p, mrt_isa isa) {
    if (p->k * TILE_MAX_COLUMNS <= GEMM_SMALL_PANEL_FLOATS)
        return true;
    panel_cut panels = cut_into_panels(tile_kernels_for(isa), p->n);
    panel_span last = panel_at(&panels, panels.count - 1);
    if (p->b_form == B_COLUMNS)
        return p->k * panel_at(&panels, 0).width <= GEMM_SMALL_PANEL_FLOATS;
    return last.first + last.width == p->n || p->k * last.width <= GEMM_SMALL_PANEL_FLOATS;
}

/* Whether mrt_gemm_run_small can take it, and does what a schedule would. */
static bool is_small(const gemm_product *p, const op_call *call) {
    if (p->m <= 1 || p->n == 0 || p->k == 0 || p->batch != 1 || p->b_form == B_PANELS || p->transpose_a)
        return false;
    if (size_max(size_max(p->m, p->n), size_max(p->k, p->ldb)) > GEMM_SMALL)
        return false;
    bool takes_one_thread = call->threads == 1 || threads_for(p, call) == 1;
    return takes_one_thread && !suits_row_kernels(p, call) && copies_fit_on_stack(p, call->isa);
}

mrt_status mrt_gemm_run(gemm_product *product, op_call *call, mrt_gemm_algorithm algorithm) {
    simplify(product);
    if (algorithm == MRT_GEMM_AUTO && mrt_gemm_is_tiny(product, call->isa)) {
        mrt_gemm_run_tiny(product, call);
        return MRT_OK;
    }
    if (algorithm == MRT_GEMM_AUTO && is_small(product, call)) {
        mrt_gemm_run_small(product, call->isa);
        return MRT_OK;
    }
    gemm_schedule schedule;
    void *scratch;
    MRT_TRY(schedule_simplified(&schedule, product, call, algorithm));
    MRT_TRY(mrt_op_scratch(call, schedule.scratch_bytes, &scratch));
    mrt_gemm_execute(&schedule, product, call, scratch);
    return MRT_OK;
}
