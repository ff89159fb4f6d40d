/* Products with only a few rows or columns, or with nothing to sum, on the row kernels of matrix_kernels.h. A
 * task makes its sums in a buffer that stays in the L1 cache, and then finishes them into c. */
#include "ops/gemm/product.h"

enum {
    STACK_SUMS_FLOATS = 2048, /* a task's sums, on its stack */
    WIDE_SUMS_FLOATS = 6144,  /* or in the workspace: three quarters of an L1 cache */
    BLOCK_ROWS = 8,           /* of a, in one task of dot products or on fp32 panels */
    /* After each row of sums, since rows a multiple of 4 KiB apart would make loads wait for unrelated
       stores. */
    ROW_GAP_FLOATS = GEMM_LINE_FLOATS,
    GAPS_FLOATS = NARROW_MOST_ROWS * ROW_GAP_FLOATS,
    FEW_COLUMNS = 4 /* with fewer columns than this, a and b change places in the dot kernel */
};

_Static_assert((int)COMBINED_MOST_ROWS <= (int)NARROW_MOST_ROWS, "each row of sums needs a gap");

static bool has_few_columns(const gemm_product *product) {
    return product->b_form == B_COLUMNS && product->n < FEW_COLUMNS;
}

static size_t most_task_rows(const gemm_product *product) {
    if (product->narrow_b)
        return NARROW_MOST_ROWS;
    return product->b_form == B_ROWS ? COMBINED_MOST_ROWS : BLOCK_ROWS;
}

/* The rows of a b that is not in cache are read faster in long stretches. */
static bool needs_wide_sums(const gemm_product *product, size_t task_rows) {
    return product->b_form == B_ROWS && size_mul(product->n, task_rows) > STACK_SUMS_FLOATS &&
           size_mul3(product->k, product->n, sizeof(float)) > mrt_cpu()->l2_bytes;
}

/* Tasks share out the columns in units: whole panels if b is packed, and otherwise vectors. */
static size_t unit_count(const gemm_product *product, const panel_cut *panels) {
    return product->b_form == B_PANELS ? panels->count : panels->vectors;
}

static size_t first_column_of(const gemm_product *product, const panel_cut *panels, size_t unit) {
    return product->b_form == B_PANELS ? panel_at(panels, unit).first : unit * panels->lanes;
}

/* Blocks of at most `most` items, in a number that goes round `threads` evenly if there are items enough. */
static size_t count_blocks(size_t items, size_t most, size_t threads) {
    return size_min(items, size_round_up(size_ceil_div(items, most), threads));
}

void mrt_gemm_schedule_rows(gemm_schedule *schedule, const gemm_product *product, mrt_isa isa) {
    const tile_kernels *tile = tile_kernels_for(isa);
    size_t threads_each = size_ceil_div(schedule->threads, product->batch);
    if (has_few_columns(product)) {
        /* A row of sums is one vector, which is a cache line at most. */
        schedule->row_blocks = count_blocks(product->m, STACK_SUMS_FLOATS / GEMM_LINE_FLOATS, threads_each);
        schedule->column_blocks = 1;
    } else {
        size_t task_rows = size_min(product->m, most_task_rows(product));
        size_t room = STACK_SUMS_FLOATS;
        if (needs_wide_sums(product, task_rows)) {
            room = WIDE_SUMS_FLOATS;
            schedule->sums_floats = WIDE_SUMS_FLOATS + GAPS_FLOATS;
        }
        size_t unit_columns = product->b_form == B_PANELS ? tile->vectors * tile->lanes : tile->lanes;
        size_t most_units = room / (unit_columns * task_rows);
        schedule->row_blocks = size_ceil_div(product->m, task_rows);
        schedule->column_blocks =
            count_blocks(unit_count(product, &schedule->panels), most_units, threads_each);
    }
    if (product->transpose_a && product->k)
        schedule->a_floats =
            size_mul(size_ceil_div(product->m, schedule->row_blocks), gemm_copy_step(product->k));
}

/* The columns of one task, and its sums for them. */
typedef struct task_sums {
    size_t first_unit, end_unit;
    size_t first_column, columns;
    float *data;
    size_t row_step;
} task_sums;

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

static void make_sums(const task_sums *sums, const matrix_block *a, const gemm_product *p,
                      const panel_cut *panels, const matrix_kernels *kernels) {
    if (p->b_form == B_ROWS) {
        matrix_block b = {p->b + sums->first_column, p->ldb, p->k, sums->columns};
        kernels->combine_rows(sums->data, sums->row_step, a, &b, gemm_b_is_in_memory(p));
    } else if (p->b_form == B_COLUMNS) {
        matrix_block b = {p->b + sums->first_column * p->ldb, p->ldb, sums->columns, p->k};
        if (has_few_columns(p))
            kernels->dot_rows(sums->data, 1, sums->row_step, &b, a);
        else
            kernels->dot_rows(sums->data, sums->row_step, 1, a, &b);
    } else {
        for (size_t unit = sums->first_unit; unit < sums->end_unit; unit++) {
            panel_span panel = panel_at(panels, unit);
            rows_times_panel(sums->data + panel.first - sums->first_column, sums->row_step, a, p, panel,
                             kernels);
        }
    }
}

void mrt_gemm_rows_task(void *user, size_t index, int worker) {
    const gemm_work *work = user;
    const gemm_schedule *schedule = work->schedule;
    const panel_cut *panels = &schedule->panels;
    const matrix_kernels *kernels = matrix_kernels_for(work->isa);
    gemm_task task = gemm_task_at(work, index);
    const gemm_product *p = &task.product;

    _Alignas(64) float on_stack[STACK_SUMS_FLOATS + GAPS_FLOATS];
    size_t units = unit_count(p, panels);
    task_sums sums = {.first_unit = size_split(units, schedule->column_blocks, task.column_block),
                      .end_unit = size_split(units, schedule->column_blocks, task.column_block + 1),
                      .data = schedule->sums_floats ? gemm_worker_scratch(work, worker) + schedule->a_floats
                                                    : on_stack};
    sums.first_column = first_column_of(p, panels, sums.first_unit);
    size_t width = first_column_of(p, panels, sums.end_unit) - sums.first_column;
    sums.columns = size_min(width, p->n - sums.first_column);
    sums.row_step = has_few_columns(p) ? width : width + ROW_GAP_FLOATS;
    bool is_contiguous_column = has_few_columns(p) && p->ldc == 1;
    if (is_contiguous_column)
        sums.row_step = 1;

    if (p->k) {
        matrix_block a = gemm_block_of_a(work, p, task.first_row, task.rows, 0, p->k, worker);
        make_sums(&sums, &a, p, panels, kernels);
    }

    /* Such a column is finished in one call, as if it were a row. A bias would then differ along it. */
    bool as_one_row = is_contiguous_column && !p->bias;
    size_t rows = as_one_row ? 1 : task.rows;
    size_t columns = as_one_row ? task.rows : sums.columns;
    for (size_t row = 0; row < rows; row++) {
        row_finish finish = gemm_row_finish(p, task.first_row + row, sums.first_column);
        float *c = p->c + (task.first_row + row) * p->ldc + sums.first_column;
        kernels->finish(c, p->k ? sums.data + row * sums.row_step : NULL, columns, &finish);
    }
}
