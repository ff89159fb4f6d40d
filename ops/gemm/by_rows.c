/* Products with only a few rows or columns, or with nothing to sum, on the row kernels. */
#include "ops/gemm/product.h"

enum {
    SUMS_FLOATS = 2048,      /* a task's results, on its stack */
    WIDE_SUMS_FLOATS = 4096, /* or in the workspace, which still leaves them in the L1 cache */
    BLOCK_ROWS = 8,
    ROW_GAP_FLOATS = 16, /* rows a multiple of 4 KiB apart would make loads wait for unrelated stores */
    GAPS_FLOATS = NARROW_MOST_ROWS * ROW_GAP_FLOATS,
    PAGE_FLOATS = 1024, /* between two workers' sums, so that one's prefetcher leaves the other's alone */
    FEW_COLUMNS = 4     /* with fewer columns than this, a and b change places in the dot kernel */
};

static bool has_few_columns(const gemm_product *product) {
    return product->b_form == B_COLUMNS && product->n < FEW_COLUMNS;
}

/* The rows of a b that is not in cache are read faster in long pieces. */
static bool needs_wide_sums(const gemm_product *product) {
    return product->b_form == B_ROWS &&
           size_mul(product->n, size_min(product->m, BLOCK_ROWS)) > SUMS_FLOATS &&
           size_mul3(product->k, product->n, sizeof(float)) > mrt_cpu()->l2_bytes;
}

void mrt_gemm_schedule_rows(gemm_schedule *schedule, const gemm_product *product, mrt_isa isa) {
    const tile_kernels *tile = tile_kernels_for(isa);
    size_t wanted = size_ceil_div(schedule->threads, product->batch);
    if (has_few_columns(product)) {
        schedule->row_blocks =
            size_min(product->m, size_round_up(size_ceil_div(product->m, SUMS_FLOATS / 16), wanted));
        schedule->column_blocks = 1;
    } else {
        size_t units = product->b_form == B_PANELS ? schedule->panels.count : schedule->panels.vectors;
        size_t block_rows = product->narrow_b ? NARROW_MOST_ROWS : BLOCK_ROWS;
        size_t unit_floats = (product->b_form == B_PANELS ? tile->vectors : 1) * tile->lanes *
                             size_min(product->m, block_rows);
        size_t sums_floats = SUMS_FLOATS;
        if (needs_wide_sums(product)) {
            sums_floats = WIDE_SUMS_FLOATS;
            schedule->b_floats = WIDE_SUMS_FLOATS + GAPS_FLOATS + PAGE_FLOATS;
        }
        schedule->row_blocks = size_ceil_div(product->m, block_rows);
        schedule->column_blocks =
            size_min(units, size_round_up(size_ceil_div(units, sums_floats / unit_floats), wanted));
    }
    if (product->transpose_a && product->k)
        schedule->a_floats =
            size_mul(size_ceil_div(product->m, schedule->row_blocks), gemm_copy_step(product->k));
}

static void rows_times_panel(float *sums, size_t sums_step, const matrix_block *a, const gemm_product *p,
                             panel_span panel, const matrix_kernels *kernels) {
    if (p->narrow_b) {
        narrow_block narrow = narrow_block_at(p->narrow_b, panel, 0, p->k);
        p->narrow_b->narrow->rows_times_panel(sums, sums_step, a, &narrow);
        return;
    }
    matrix_block b = {p->b + panel.first * p->k, panel.width, p->k, panel.width};
    for (size_t row = 0; row < a->rows; row++)
        kernels->row_times_panel(sums + row * sums_step, a->data + row * a->step, &b);
}

void mrt_gemm_rows_task(void *user, size_t index, int worker) {
    const gemm_work *work = user;
    const gemm_schedule *schedule = work->schedule;
    const matrix_kernels *kernels = matrix_kernels_for(work->isa);
    gemm_task task = gemm_task_at(work, index);
    const gemm_product *p = &task.product;

    const panel_cut *panels = &schedule->panels;
    bool by_panels = p->b_form == B_PANELS;
    size_t units = by_panels ? panels->count : panels->vectors;
    size_t first_unit = size_split(units, schedule->column_blocks, task.column_block);
    size_t end_unit = size_split(units, schedule->column_blocks, task.column_block + 1);
    size_t first = by_panels ? panel_at(panels, first_unit).first : first_unit * panels->lanes;
    size_t width = (by_panels ? panel_at(panels, end_unit).first : end_unit * panels->lanes) - first;
    size_t columns = size_min(width, p->n - first);

    _Alignas(64) float stack_sums[SUMS_FLOATS + GAPS_FLOATS];
    float *sums = schedule->b_floats ? gemm_worker_scratch(work, worker) + schedule->a_floats : stack_sums;
    if (task.rows > 1 && !has_few_columns(p))
        width += ROW_GAP_FLOATS;
    bool is_one_column = has_few_columns(p) && p->ldc == 1;
    if (is_one_column)
        width = 1;
    if (p->k) {
        matrix_block a = gemm_block_of_a(work, p, task.first_row, task.rows, 0, p->k, worker);
        if (p->b_form == B_ROWS) {
            kernels->combine_rows(sums, width, &a, &(matrix_block){p->b + first, p->ldb, p->k, columns});
        } else if (p->b_form == B_COLUMNS) {
            matrix_block b = {p->b + first * p->ldb, p->ldb, columns, p->k};
            if (has_few_columns(p))
                kernels->dot_rows(sums, 1, width, &b, &a);
            else
                kernels->dot_rows(sums, width, 1, &a, &b);
        } else {
            for (size_t unit = first_unit; unit < end_unit; unit++) {
                panel_span panel = panel_at(panels, unit);
                rows_times_panel(sums + panel.first - first, width, &a, p, panel, kernels);
            }
        }
    }
    /* One column that is contiguous is finished as a row. */
    if (is_one_column && !p->bias) {
        columns = task.rows;
        task.rows = 1;
    }
    for (size_t row = 0; row < task.rows; row++) {
        row_finish finish = gemm_row_finish(p, task.first_row + row, first);
        kernels->finish(p->c + (task.first_row + row) * p->ldc + first, p->k ? sums + row * width : NULL,
                        columns, &finish);
    }
}
