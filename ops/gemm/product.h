/* A matrix product whose operands have been checked, and the ways to run it. product.c chooses among them:
 *
 *     tiny.c       a few dozen vector operations, with no schedule
 *     by_rows.c    so few rows or columns that the time goes on reading b once
 *     by_tiles.c   all the rest, on the microkernel of tile_kernels.h
 *     blas.c       OpenBLAS
 */
#ifndef MRT_OPS_GEMM_PRODUCT_H
#define MRT_OPS_GEMM_PRODUCT_H

#include "ops/call.h"
#include "ops/gemm/matrix_kernels.h"
#include "ops/gemm/packed_weights.h"
#include "ops/gemm/tile_kernels.h"

#include <matrt/gemm.h>

enum {
    GEMM_SMALL = 64,                /* the longest side of a product that runs with no schedule */
    GEMM_SMALL_PANEL_FLOATS = 2048, /* the room on the stack for such a product's copy of a panel */
    /* The most steps along k between two stores of a sum. A panel of this depth about fills the L1 cache. */
    GEMM_MAX_DEPTH = 384,
    GEMM_LEAST_PACKED_ROWS = 32, /* the rows of a that repay packing a b that is in the L1 cache already */
    GEMM_LINE_FLOATS = 16,       /* a cache line */
    /* A page lies between two workers' scratch. A core's prefetcher runs on to the end of a page, and would
     * keep taking lines that the next worker is writing. */
    GEMM_WORKER_GAP_FLOATS = 1024,
    /* The most scratch that a worker needs for MRT_GEMM_DIRECT, unless a is transposed: one panel. */
    GEMM_DIRECT_WORKER_BYTES =
        (GEMM_MAX_DEPTH * TILE_MAX_COLUMNS + GEMM_WORKER_GAP_FLOATS) * (int)sizeof(float)
};

typedef enum gemm_b_form {
    B_ROWS,    /* k rows of n */
    B_COLUMNS, /* n rows of k */
    B_PANELS   /* packed beforehand; see packed_weights.h */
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

/* How a product is to run. A task is one block of rows by one block of columns of one matrix of the batch. */
typedef struct gemm_schedule {
    mrt_gemm_algorithm algorithm;
    bool by_rows; /* the row kernels, rather than the tile kernel */
    bool packs_b; /* the tiles copy each panel of b as they first read it */
    bool keeps_b; /* a task keeps all its copies, since it has more rows than one job takes */
    panel_cut panels;
    size_t threads, row_blocks, column_blocks;
    size_t depth; /* the steps along k between two stores of a sum; the thread count has no say in it */
    /* A worker's scratch has a copy of a block of a, then copies of panels or the row kernels' sums. */
    size_t a_floats, b_floats, sums_floats;
    size_t scratch_bytes; /* of all the workers */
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

/* What each task of the library's own algorithms is given. */
typedef struct gemm_work {
    const gemm_schedule *schedule;
    const gemm_product *product;
    mrt_isa isa;
    float *scratch;
} gemm_work;

/* Each `schedule` function fills in the blocks and the scratch, once the algorithm and the threads are set.
 */
void mrt_gemm_schedule_tiles(gemm_schedule *schedule, const gemm_product *product, mrt_isa isa);
void mrt_gemm_tiles_task(void *user, size_t index, int worker);
void mrt_gemm_schedule_rows(gemm_schedule *schedule, const gemm_product *product, mrt_isa isa);
void mrt_gemm_rows_task(void *user, size_t index, int worker);

/* Runs one matrix of at most GEMM_SMALL a side on tiles, without the cost of making a schedule. */
void mrt_gemm_run_small(const gemm_product *product, mrt_isa isa);

/* Smaller still, where even one job of the tile kernel would cost more than it saves. */
bool mrt_gemm_is_tiny(const gemm_product *product, mrt_isa isa);
void mrt_gemm_run_tiny(const gemm_product *product, const op_call *call);

/* Whether b is too large to stay in the caches from one call to the next. A huge L3 cache serves many cores,
 * so only so much of it counts. */
static inline bool gemm_b_is_in_memory(const gemm_product *product) {
    enum { MOST_CACHED_BYTES = 16 << 20 };
    size_t cached_bytes = size_min(MOST_CACHED_BYTES, size_max(mrt_cpu()->l2_bytes, mrt_cpu()->l3_bytes / 2));
    return size_mul3(product->k, product->n, sizeof(float)) >= cached_bytes;
}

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
    gemm_product product; /* its matrix of the batch */
    size_t first_row, rows, column_block;
} gemm_task;

static inline gemm_task gemm_task_at(const gemm_work *work, size_t index) {
    size_t row_blocks = work->schedule->row_blocks;
    size_t column_blocks = work->schedule->column_blocks;
    size_t m = work->product->m;
    size_t row_block = index / column_blocks % row_blocks;
    size_t first_row = size_split(m, row_blocks, row_block);
    return (gemm_task){.product = gemm_batch_item(work->product, index / column_blocks / row_blocks),
                       .first_row = first_row,
                       .rows = size_split(m, row_blocks, row_block + 1) - first_row,
                       .column_block = index % column_blocks};
}

static inline size_t gemm_worker_floats(const gemm_schedule *schedule) {
    return size_add(schedule->a_floats, schedule->b_floats + schedule->sums_floats);
}

static inline size_t gemm_scratch_bytes(size_t worker_floats, size_t workers) {
    size_t gaps = worker_floats ? (workers - 1) * GEMM_WORKER_GAP_FLOATS : 0;
    return size_mul(size_add(size_mul(worker_floats, workers), gaps), sizeof(float));
}

static inline float *gemm_worker_scratch(const gemm_work *work, int worker) {
    return work->scratch + (size_t)worker * (gemm_worker_floats(work->schedule) + GEMM_WORKER_GAP_FLOATS);
}

/* A worker's room for one narrow panel, widened to fp32. */
static inline size_t gemm_widened_floats(const gemm_product *product) {
    size_t depth = size_align(size_min(product->k, GEMM_MAX_DEPTH), GEMM_LINE_FLOATS);
    return depth * panel_at(&product->narrow_b->panels, 0).width;
}

/* The floats from one row of a copy of a to the next: an odd number of cache lines, so that neighbouring rows
 * fall in different sets. */
static inline size_t gemm_copy_step(size_t depth) {
    return size_align(depth, GEMM_LINE_FLOATS) | GEMM_LINE_FLOATS;
}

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
    if (p->transpose_a)
        kernels->transpose(copy, step, &stored);
    else
        kernels->copy(copy, step, &stored);
    return (matrix_block){copy, step, rows, depth};
}

/* The last step for the sums of one row, from column `first`. */
static inline row_finish gemm_row_finish(const gemm_product *product, size_t row, size_t first) {
    return (row_finish){.alpha = product->alpha,
                        .beta = product->beta,
                        .bias = product->bias ? product->bias + first : NULL,
                        .addend = product->addend ? product->addend + row * product->ldc + first : NULL,
                        .activation = &product->activation};
}

#endif
