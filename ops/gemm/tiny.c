/* Products of a few dozen vector operations, singly or in batches, with no schedule and no workspace. */
#include "ops/gemm/product.h"

/* A product's size is counted in steps. One step along k of a block of TINY_ROWS rows by one vector takes
 * about 4 cycles. To measure MOST_STEPS again, time squares of 8 to 20 with it at 0 and at 1000. */
enum {
    BLOCK_STEPS = 6, /* what it costs to start and store a block */
    MOST_STEPS = 72,
    MOST_STEPS_TRANSPOSED = 160, /* if a is transposed, since the tiles would have to copy it */
    TASK_MATRICES = 64,          /* of a batch, in one task */
    /* Room for a transposed b: each step takes one vector of it, which is a cache line at most. */
    TRANSPOSED_FLOATS = MOST_STEPS * GEMM_LINE_FLOATS
};

MRT_INLINE size_t steps_for(const gemm_product *p, mrt_isa isa) {
    return size_ceil_div(p->m, TINY_ROWS) * tile_vectors_for(tile_kernels_for(isa), p->n) *
           (p->k + BLOCK_STEPS);
}

bool mrt_gemm_is_tiny(const gemm_product *p, mrt_isa isa) {
    if (!p->m || !p->n || !p->k || size_max(p->k, size_max(p->m, p->n)) > GEMM_SMALL || p->b_form == B_PANELS)
        return false;
    size_t most = p->transpose_a && p->b_form == B_ROWS ? MOST_STEPS_TRANSPOSED : MOST_STEPS;
    return steps_for(p, isa) <= most;
}

MRT_INLINE void multiply(const gemm_product *p, mrt_isa isa) {
    const matrix_kernels *kernels = matrix_kernels_for(isa);
    tiny_product tiny = {.c = p->c,
                         .c_step = p->ldc,
                         .rows = p->m,
                         .a = p->a,
                         .a_row_step = p->transpose_a ? 1 : p->lda,
                         .a_column_step = p->transpose_a ? p->lda : 1,
                         .b = {p->b, p->ldb, p->k, p->n},
                         .finish = gemm_row_finish(p, 0, 0)};
    _Alignas(64) float rows_of_b[TRANSPOSED_FLOATS];
    if (p->b_form == B_COLUMNS) {
        tiny.b.data = rows_of_b;
        tiny.b.step = size_align(p->n, tile_kernels_for(isa)->lanes);
        kernels->transpose(rows_of_b, tiny.b.step, &(matrix_block){p->b, p->ldb, p->n, p->k});
    }
    kernels->multiply_tiny(&tiny);
}

static void multiply_some(void *user, size_t task, int worker) {
    (void)worker;
    const gemm_work *work = user;
    size_t first = task * TASK_MATRICES;
    size_t end = size_min(work->product->batch, first + TASK_MATRICES);
    for (size_t index = first; index < end; index++) {
        gemm_product item = gemm_batch_item(work->product, index);
        multiply(&item, work->isa);
    }
}

void mrt_gemm_run_tiny(const gemm_product *p, const op_call *call) {
    if (p->batch == 1) {
        multiply(p, call->isa);
        return;
    }
    size_t threads = mrt_op_threads_for(call, size_mul3(p->batch, steps_for(p, call->isa), TINY_ROWS));
    gemm_work work = {.product = p, .isa = call->isa};
    mrt_op_parallel(call, threads, size_ceil_div(p->batch, TASK_MATRICES), multiply_some, &work);
}
