/* A checked matrix product, and the ways to run it. */
#ifndef MRT_OPS_GEMM_PRODUCT_H
#define MRT_OPS_GEMM_PRODUCT_H

#include "ops/call.h"
#include "ops/gemm/matrix_kernels.h"
#include "ops/gemm/packed_weights.h"
#include "ops/gemm/tile_kernels.h"

#include <matrt/gemm.h>

enum {
    GEMM_SMALL = 64,
    GEMM_SMALL_PANEL_FLOATS = 2048, /* the room on the stack for a small product's copy of its last panel */
    GEMM_MAX_DEPTH = 384,
    GEMM_LEAST_PACKED_ROWS = 32, /* repay packing a b that is in the L1 cache already */
    /* The most that a worker needs for MRT_GEMM_DIRECT without a transposed a: one panel. */
    GEMM_MAX_PANEL_BYTES = GEMM_MAX_DEPTH * TILE_MAX_COLUMNS * (int)sizeof(float)
};

typedef enum gemm_b_form {
    B_ROWS,    /* k rows of n */
    B_COLUMNS, /* n rows of k */
    B_PANELS   /* packed_weights */
} gemm_b_form;

/* A second axis of a batch, outside the first. It takes a step after every `period` matrices, and the first
 * axis then starts again. A period of 0 means that there is none. With one, the addend is NULL or c. */
typedef struct gemm_outer_axis {
    size_t period;
    size_t stride_a, stride_b, stride_c;
} gemm_outer_axis;

/* c = activation(alpha * a b + bias + beta * addend). The addend is NULL, or has the rows of c; it may be c.
 */
typedef struct gemm_product {
    size_t m, n, k, batch;
    const float *a, *b, *bias, *addend;
    float *c;
    size_t lda, ldb, ldc;
    size_t stride_a, stride_b, stride_c, stride_addend;
    gemm_outer_axis outer; /* `batch` counts the matrices along both axes */
    bool transpose_a;
    gemm_b_form b_form;
    const packed_weights *narrow_b; /* in place of b, if its panels are not fp32 */
    float alpha, beta;
    mrt_activation activation;
} gemm_product;

/* A task is one block of rows by one block of columns of one matrix of the batch. */
typedef struct gemm_schedule {
    mrt_gemm_algorithm algorithm;
    bool by_rows; /* the row kernels, rather than the tile kernel */
    bool packs_b; /* the tiles copy each panel of b */
    bool keeps_b; /* a task has several jobs' rows, so its copies of b's panels lie side by side and stay */
    panel_cut panels;
    size_t threads, row_blocks, column_blocks;
    size_t depth;              /* of k, summed in one go; the thread count has no say in it */
    size_t a_floats, b_floats; /* each worker's copies of its blocks; by rows, the second is its sums */
    size_t scratch_bytes;
} gemm_schedule;

/* Simplifies the product, then chooses an algorithm or checks the forced one. It reads no operand. */
mrt_status mrt_gemm_schedule(gemm_schedule *schedule, gemm_product *product, const op_call *call,
                             mrt_gemm_algorithm algorithm);
void mrt_gemm_execute(const gemm_schedule *schedule, const gemm_product *product, const op_call *call,
                      void *scratch);

/* Schedules and executes, with scratch from the call. */
mrt_status mrt_gemm_run(gemm_product *product, op_call *call, mrt_gemm_algorithm algorithm);

/* Why OpenBLAS cannot take the product, or NULL if it can. */
const char *mrt_blas_obstacle(const gemm_product *product, const op_call *call);

/* Whether OpenBLAS would run a large product with full-width kernels on exactly the call's thread count. */
bool mrt_blas_is_competitive(const op_call *call);

/* One matrix with no empty side, but not its bias or activation. The addend is NULL or c. It runs on one
 * level of threads: the call's pool or OpenBLAS's own, never both. */
void mrt_blas_sgemm(const gemm_product *product, const op_call *call);

/* The library's own algorithms. Each fills in the blocks of a schedule whose algorithm and threads are set,
 * and its tasks take one of these. */
typedef struct gemm_work {
    const gemm_schedule *schedule;
    const gemm_product *product;
    mrt_isa isa;
    float *scratch;
} gemm_work;

void mrt_gemm_schedule_tiles(gemm_schedule *schedule, const gemm_product *product, mrt_isa isa);
void mrt_gemm_tiles_task(void *user, size_t index, int worker);
void mrt_gemm_schedule_rows(gemm_schedule *schedule, const gemm_product *product, mrt_isa isa);
void mrt_gemm_rows_task(void *user, size_t index, int worker);

/* What the tiles' schedule comes to for one matrix of at most GEMM_SMALL a side, without the cost of making
 * it. */
void mrt_gemm_run_small(const gemm_product *product, mrt_isa isa);

/* Smaller still, where even one job of the tile kernel would cost more than it saves. */
bool mrt_gemm_is_tiny(const gemm_product *product, mrt_isa isa);
void mrt_gemm_run_tiny(const gemm_product *product, const op_call *call);

/* One matrix of the batch. */
static inline gemm_product gemm_batch_item(const gemm_product *product, size_t index) {
    gemm_product item = *product;
    if (item.outer.period) {
        size_t steps = index / item.outer.period;
        index %= item.outer.period;
        item.a += steps * item.outer.stride_a;
        item.b += steps * item.outer.stride_b;
        item.c += steps * item.outer.stride_c;
        if (item.addend)
            item.addend += steps * item.outer.stride_c;
    }
    item.a += index * item.stride_a;
    item.b += index * item.stride_b;
    item.c += index * item.stride_c;
    if (item.addend)
        item.addend += index * item.stride_addend;
    return item;
}

typedef struct gemm_task {
    gemm_product product;
    size_t first_row, rows, column_block;
} gemm_task;

static inline gemm_task gemm_task_at(const gemm_work *work, size_t index) {
    size_t row_blocks = work->schedule->row_blocks;
    size_t column_blocks = work->schedule->column_blocks;
    size_t m = work->product->m;
    size_t row_block = index / column_blocks % row_blocks;
    size_t first_row = size_split(m, row_blocks, row_block);
    return (gemm_task){gemm_batch_item(work->product, index / column_blocks / row_blocks), first_row,
                       size_split(m, row_blocks, row_block + 1) - first_row, index % column_blocks};
}

static inline float *gemm_worker_scratch(const gemm_work *work, int worker) {
    return work->scratch + (size_t)worker * (work->schedule->a_floats + work->schedule->b_floats);
}

/* A worker's room for one narrow panel, widened. */
static inline size_t gemm_widened_floats(const gemm_product *product) {
    size_t depth = size_align(size_min(product->k, GEMM_MAX_DEPTH), 16);
    return depth * panel_at(&product->narrow_b->panels, 0).width;
}

/* An odd number of cache lines, so that neighbouring rows fall in different sets. */
static inline size_t gemm_copy_step(size_t depth) { return size_align(depth, 16) | 16; }

/* Part of a, with its rows along k: where it lies, or copied into the worker's scratch. */
static inline matrix_block gemm_block_of_a(const gemm_work *work, const gemm_product *p, size_t first_row,
                                           size_t rows, size_t first_k, size_t depth, int worker) {
    matrix_block stored = p->transpose_a
                              ? (matrix_block){p->a + first_k * p->lda + first_row, p->lda, depth, rows}
                              : (matrix_block){p->a + first_row * p->lda + first_k, p->lda, rows, depth};
    if (!work->schedule->a_floats)
        return stored;
    const matrix_kernels *kernels = matrix_kernels_for(work->isa);
    float *copy = gemm_worker_scratch(work, worker);
    size_t step = gemm_copy_step(depth);
    (p->transpose_a ? kernels->transpose : kernels->copy)(copy, step, &stored);
    return (matrix_block){copy, step, rows, depth};
}

/* The last step for the sums of one row, from column `first`. */
static inline row_finish gemm_row_finish(const gemm_product *product, size_t row, size_t first) {
    return (row_finish){product->alpha, product->beta, product->bias ? product->bias + first : NULL,
                        product->addend ? product->addend + row * product->ldc + first : NULL,
                        &product->activation};
}

#endif
