/* Products on the tile kernel. From the outside in, the loops are over:
 *
 *     tasks     blocks of c, whose part of b stays in the L2 or the L3 cache
 *     depth     steps along k, few enough that a panel of b stays in the L1 cache
 *     rows      as many rows of a as one job of the kernel takes, which stay in the L2 cache
 *     panels    one job each, during which the next panel is fetched
 *
 * The first tile packs a panel as it reads it. Each thread packs its own, so none waits for another. */
#include "ops/activation_kernels.h"
#include "ops/gemm/product.h"

/* To tune one of these again, compare two builds with `matrt-bench gemm`. */
enum {
    JOB_ROWS = 96,
    NARROW_JOB_ROWS = 192, /* twice as many for narrow weights, since each job widens its panel again */
    FEW_ROWS_DEPTH = 256,  /* a panel that is used once is shallower, so that it never leaves the L1 cache */
    TASKS_EACH = 4,        /* for a thread, where there are rows to spare */
    SPARE_TASK_ROWS = 256, /* the rows that repay packing b again for another task */
    LARGE_BLOCK_BYTES = 1 << 20, /* of b, when there are enough rows to hide fetching it from the L3 cache */
    ALIASING_FLOATS = 256,       /* rows this far apart compete for the same few sets of the L1 cache */
    COPIED_A_COLUMNS = 256,      /* the columns of c that repay copying such rows of a */
    SHALLOW_DEPTH = 64,          /* up to here a tile ends before what it fetches of c would arrive */
    ACTIVATED_COLUMNS = 192      /* a long activation waits until so many columns are ready */
};

/* ---- The schedule ---- */

static size_t most_job_rows(const gemm_product *product) {
    return product->narrow_b ? NARROW_JOB_ROWS : JOB_ROWS;
}

/* Cuts k into parts of about equal depth. */
static size_t choose_depth(const gemm_product *p, bool packs_b) {
    size_t most = packs_b && p->m <= JOB_ROWS ? FEW_ROWS_DEPTH : GEMM_MAX_DEPTH;
    size_t parts = size_ceil_div(p->k, most);
    return size_min(p->k, size_align(size_ceil_div(p->k, parts), GEMM_LINE_FLOATS));
}

/* Adds blocks until each matrix has a task for each of `threads`. Sharing out rows repeats the work on b, and
 * sharing out columns repeats the reading of a, so it is the longer side that is cut. */
static void share_among_threads(gemm_schedule *schedule, const gemm_product *p, size_t row_tiles,
                                size_t threads) {
    size_t row_blocks = p->m >= p->n && schedule->column_blocks < threads ? size_min(row_tiles, threads) : 1;
    size_t column_blocks = size_round_up(schedule->column_blocks, size_ceil_div(threads, row_blocks));
    column_blocks = size_min(column_blocks, schedule->panels.count);
    row_blocks = size_min(row_tiles, size_ceil_div(threads, column_blocks));
    /* With tasks to spare, a thread that is held up does not hold up the rest. */
    if (row_blocks * column_blocks < TASKS_EACH * threads)
        row_blocks = size_max(row_blocks, size_min(p->m / SPARE_TASK_ROWS, TASKS_EACH));
    schedule->row_blocks = row_blocks;
    schedule->column_blocks = column_blocks;
}

static bool copies_a(const gemm_schedule *schedule, const gemm_product *p, size_t block_columns) {
    if (p->transpose_a)
        return true;
    bool rows_alias = p->lda % ALIASING_FLOATS == 0 && p->lda > ALIASING_FLOATS;
    return rows_alias && schedule->packs_b && schedule->algorithm == MRT_GEMM_PACKED &&
           block_columns >= COPIED_A_COLUMNS;
}

static void size_scratch(gemm_schedule *schedule, const gemm_product *p, const tile_kernels *tile) {
    size_t block_columns = size_ceil_div(schedule->panels.vectors, schedule->column_blocks) * tile->lanes;
    size_t panel_columns = size_min(block_columns, tile->vectors * tile->lanes);
    if (copies_a(schedule, p, block_columns))
        schedule->a_floats = size_min(most_job_rows(p), p->m) * gemm_copy_step(schedule->depth);
    bool ends_inside_vector = p->b_form == B_ROWS && p->n % tile->lanes != 0;
    if (schedule->keeps_b)
        schedule->b_floats = size_align(schedule->depth * block_columns, GEMM_LINE_FLOATS);
    else if (p->narrow_b)
        schedule->b_floats = gemm_widened_floats(p);
    else if (schedule->packs_b || ends_inside_vector)
        schedule->b_floats = size_align(schedule->depth * panel_columns, GEMM_LINE_FLOATS);
}

void mrt_gemm_schedule_tiles(gemm_schedule *schedule, const gemm_product *p, mrt_isa isa) {
    const tile_kernels *tile = tile_kernels_for(isa);
    schedule->depth = choose_depth(p, schedule->packs_b);
    size_t panel_bytes = schedule->depth * tile->vectors * tile->lanes * sizeof(float);
    size_t block_bytes = p->m > JOB_ROWS ? LARGE_BLOCK_BYTES : mrt_cpu()->l2_bytes / 2;
    schedule->column_blocks = size_ceil_div(schedule->panels.count, size_max(1, block_bytes / panel_bytes));
    schedule->row_blocks = 1;
    size_t threads_each = size_ceil_div(schedule->threads, p->batch);
    if (threads_each > 1)
        share_among_threads(schedule, p, size_ceil_div(p->m, tile->rows), threads_each);
    schedule->keeps_b = schedule->packs_b && size_ceil_div(p->m, schedule->row_blocks) > most_job_rows(p);
    size_scratch(schedule, p, tile);
}

/* ---- One job of the tile kernel ---- */

/* A job for steps [k, k + depth) of a product, and the lists that it points to. */
typedef struct matrix_job {
    const gemm_product *product;
    mrt_isa isa;
    const tile_kernels *tile;
    size_t k, depth;
    tile_job job;
    tile_run runs[2];
    size_t *a_rows, *c_rows;
} matrix_job;

/* `offsets` has room for twice `rows`. The rest is left unset, since clearing it would show on a tiny
 * product. */
MRT_INLINE void start_matrix_job(matrix_job *m, const gemm_product *p, mrt_isa isa, size_t *offsets,
                                 size_t rows) {
    m->product = p;
    m->isa = isa;
    m->tile = tile_kernels_for(isa);
    m->a_rows = offsets;
    m->c_rows = offsets + rows;
}

/* Sets all that the jobs of these steps have in common, for up to `rows` rows. */
MRT_INLINE void start_steps(matrix_job *m, size_t k, size_t depth, size_t rows, size_t a_step) {
    const gemm_product *p = m->product;
    size_t rest = depth & (m->tile->unroll - 1);
    size_t unrolled = depth - rest;
    size_t lanes = m->tile->lanes;
    m->k = k;
    m->depth = depth;
    /* One run for the steps that the kernel unrolls, and one for the rest. Either may be missing. */
    m->runs[0] = (tile_run){.length = unrolled ? unrolled : rest};
    m->runs[1] = (tile_run){.a = unrolled, .b = unrolled, .length = rest};
    size_t ldc = p->ldc;
    for (size_t r = 0; r < rows; r++) {
        m->a_rows[r] = r * a_step;
        m->c_rows[r] = r * ldc;
    }
    tile_runs runs = {.list = m->runs,
                      .count = unrolled && rest ? 2 : 1,
                      .even = unrolled ? 1 : 0,
                      .regular_depth = depth,
                      .plane_step = lanes};
    m->job.operands = (tile_operands){
        .a_rows = m->a_rows, .rows = rows, .runs = runs, .c_rows = m->c_rows, .c_step = lanes};
    m->job.epilogue = (tile_epilogue){.alpha = p->alpha, .beta = k ? 1 : p->beta, .addend_step = lanes};
    if (k + depth == p->k && activates_in_registers(&p->activation))
        m->job.epilogue.activation = p->activation;
}

/* Runs the job, whose a and b are set, into `panel` of c from `row`. */
MRT_INLINE void run_job(matrix_job *m, size_t row, panel_span panel) {
    const gemm_product *p = m->product;
    tile_job *job = &m->job;
    size_t at = row * p->ldc + panel.first;
    job->operands.end_column = size_min(panel.width, p->n - panel.first);
    job->operands.c = p->c + at;
    job->epilogue.addend = p->addend ? p->addend + at : NULL;
    job->epilogue.bias = p->bias ? p->bias + panel.first : NULL;
    if (m->k > 0) { /* it adds to what the earlier steps left in c */
        job->epilogue.addend = job->operands.c;
        job->epilogue.bias = NULL;
    }
    m->tile->multiply(job);
}

/* The long activations are fastest on long rows, so they wait for several panels. */
static void activate_columns(const matrix_job *m, size_t row, size_t first, size_t end) {
    const gemm_product *p = m->product;
    const activation_kernels *kernels = activation_kernels_for(m->isa);
    size_t count = size_min(end, p->n) - first;
    size_t rows = m->job.operands.rows;
    if (count == p->ldc) { /* the rows follow one another */
        count *= rows;
        rows = 1;
    }
    for (size_t r = row; r < row + rows; r++) {
        float *c = p->c + r * p->ldc + first;
        kernels->run(c, c, count, &p->activation);
    }
}

MRT_INLINE void read_b(matrix_job *m, const float *b, size_t b_step, float *b_copy) {
    m->job.operands.b = b;
    m->job.operands.b_step = b_step;
    m->job.operands.b_copy = b_copy;
    m->job.hints = (tile_hints){.ahead = b};
}

MRT_INLINE void fetch_ahead(matrix_job *m, const void *start, size_t bytes) {
    m->job.hints = tile_hints_ahead(m->tile, &m->job.operands, m->depth, start, bytes);
}

/* Whether the tiles can read the panel where it lies. A last vector that is not all there rules it out. */
static bool is_readable_in_place(const gemm_product *p, panel_span panel) {
    return p->b_form == B_ROWS && panel.first + panel.width <= p->n;
}

/* Points the job at a panel of a plain b: where it lies, or else packed into `room`. With `packs`, the room
 * holds it after the job in either case. */
MRT_INLINE void read_plain_b(matrix_job *m, panel_span panel, float *room, bool packs) {
    const gemm_product *p = m->product;
    if (is_readable_in_place(p, panel)) {
        read_b(m, p->b + m->k * p->ldb + panel.first, p->ldb, packs ? room : NULL);
        return;
    }
    const matrix_kernels *kernels = matrix_kernels_for(m->isa);
    size_t columns = size_min(panel.width, p->n - panel.first);
    if (p->b_form == B_COLUMNS)
        kernels->transpose(room, panel.width,
                           &(matrix_block){p->b + panel.first * p->ldb + m->k, p->ldb, columns, m->depth});
    else
        kernels->copy(room, panel.width,
                      &(matrix_block){p->b + m->k * p->ldb + panel.first, p->ldb, m->depth, columns});
    read_b(m, room, panel.width, NULL);
}

/* The panel that the next job takes, from row `k`. */
typedef struct next_panel {
    panel_span panel;
    size_t k;
} next_panel;

/* Points the job at a panel that was packed beforehand, widened into `room` if it is narrow. */
MRT_INLINE void read_weights(matrix_job *m, panel_span panel, next_panel next, float *room) {
    const gemm_product *p = m->product;
    size_t weights = m->depth * panel.width;
    const packed_weights *b = p->narrow_b;
    if (!b) {
        read_b(m, p->b + panel.first * p->k + m->k * panel.width, panel.width, NULL);
        fetch_ahead(m, p->b + next.panel.first * p->k + next.k * next.panel.width, weights * sizeof(float));
        return;
    }
    narrow_block block = narrow_block_at(b, panel, m->k, m->depth);
    b->narrow->widen(room, &block);
    read_b(m, room, panel.width, NULL);
    fetch_ahead(m, narrow_block_at(b, next.panel, next.k, m->depth).data, weights * b->weight_bytes);
}

/* ---- A task ---- */

/* The columns of one task: panels [first, end) of a cut that starts at `first_column`. */
typedef struct task_panels {
    panel_cut cut;
    size_t first_column, first, end;
} task_panels;

/* Weights are in panels already. Any other b is shared out by vectors, which is more even, and each task cuts
 * its own panels. */
static task_panels panels_of_task(const gemm_schedule *schedule, const gemm_task *task,
                                  const tile_kernels *tile) {
    const panel_cut *all = &schedule->panels;
    bool is_packed = task->product.b_form == B_PANELS;
    size_t units = is_packed ? all->count : all->vectors;
    size_t first = size_split(units, schedule->column_blocks, task->column_block);
    size_t end = size_split(units, schedule->column_blocks, task->column_block + 1);
    if (is_packed)
        return (task_panels){.cut = *all, .first = first, .end = end};
    panel_cut own = cut_into_panels(tile, (end - first) * tile->lanes);
    return (task_panels){.cut = own, .first_column = first * tile->lanes, .end = own.count};
}

static panel_span task_panel_at(const task_panels *panels, size_t index) {
    panel_span panel = panel_at(&panels->cut, index);
    panel.first += panels->first_column;
    return panel;
}

/* One job's rows, against each of a task's panels. */
typedef struct panel_sweep {
    const gemm_schedule *schedule;
    task_panels panels;
    float *room; /* for copies of panels */
    size_t row;
    bool is_first, is_last; /* among the task's rows */
} panel_sweep;

static void sweep_panels(matrix_job *m, const panel_sweep *sweep) {
    const gemm_product *p = m->product;
    const gemm_schedule *schedule = sweep->schedule;
    const task_panels *panels = &sweep->panels;
    bool fetches_c = m->depth > SHALLOW_DEPTH && p->m * p->ldc * sizeof(float) > mrt_cpu()->l2_bytes / 2;
    bool b_is_uncached = size_mul3(p->k, p->ldb, sizeof(float)) > 2 * mrt_cpu()->l1_bytes;
    bool activates = m->k + m->depth == p->k && !activates_in_registers(&p->activation);
    panel_span first = task_panel_at(panels, panels->first);
    next_panel next = {first, m->k};
    size_t activated = first.first;
    float *room = sweep->room;
    for (size_t index = panels->first; index < panels->end; index++) {
        panel_span panel = next.panel;
        bool wraps = index + 1 == panels->end; /* the next sweep starts again from the first */
        next.panel = wraps ? first : task_panel_at(panels, index + 1);
        if (wraps && sweep->is_last && m->k + m->depth < p->k)
            next.k += m->depth;
        size_t floats = m->depth * panel.width;
        if (p->b_form == B_PANELS) {
            read_weights(m, panel, next, room);
        } else if (schedule->keeps_b && !sweep->is_first) {
            read_b(m, room, panel.width, NULL);
            fetch_ahead(m, wraps ? sweep->room : room + floats, floats * sizeof(float));
        } else {
            read_plain_b(m, panel, room, schedule->packs_b);
            if (m->job.operands.b_copy && b_is_uncached)
                m->job.hints.next_b = p->b + next.k * p->ldb + next.panel.first;
        }
        if (schedule->keeps_b)
            room += floats;
        m->job.hints.fetches_c = fetches_c;
        run_job(m, sweep->row, panel);
        size_t end = panel.first + panel.width;
        if (activates && (wraps || end - activated >= ACTIVATED_COLUMNS)) {
            activate_columns(m, sweep->row, activated, end);
            activated = end;
        }
    }
}

void mrt_gemm_tiles_task(void *user, size_t index, int worker) {
    const gemm_work *work = user;
    const gemm_schedule *schedule = work->schedule;
    gemm_task task = gemm_task_at(work, index);
    const gemm_product *p = &task.product;
    panel_sweep sweep = {.schedule = schedule,
                         .panels = panels_of_task(schedule, &task, tile_kernels_for(work->isa))};
    if (schedule->b_floats)
        sweep.room = gemm_worker_scratch(work, worker) + schedule->a_floats;
    size_t jobs = size_ceil_div(task.rows, most_job_rows(p));
    size_t end_row = task.first_row + task.rows;
    size_t even_rows = size_round_up(size_ceil_div(task.rows, jobs), TILE_ROWS_MULTIPLE);
    size_t job_rows = size_min(even_rows, size_min(task.rows, most_job_rows(p)));

    matrix_job m;
    size_t offsets[2 * NARROW_JOB_ROWS];
    start_matrix_job(&m, p, work->isa, offsets, job_rows);
    for (size_t k = 0; k < p->k; k += schedule->depth) {
        size_t depth = size_min(schedule->depth, p->k - k);
        start_steps(&m, k, depth, job_rows, schedule->a_floats ? gemm_copy_step(depth) : p->lda);
        for (sweep.row = task.first_row; sweep.row < end_row; sweep.row += job_rows) {
            size_t rows = size_min(job_rows, end_row - sweep.row);
            sweep.is_first = sweep.row == task.first_row;
            sweep.is_last = sweep.row + rows == end_row;
            m.job.operands.rows = rows;
            m.job.operands.a = gemm_block_of_a(work, p, sweep.row, rows, k, depth, worker).data;
            sweep_panels(&m, &sweep);
        }
    }
}

void mrt_gemm_run_small(const gemm_product *p, mrt_isa isa) {
    matrix_job m;
    size_t offsets[2 * GEMM_SMALL];
    start_matrix_job(&m, p, isa, offsets, p->m);
    panel_cut panels = cut_into_panels(m.tile, p->n);
    start_steps(&m, 0, p->k, p->m, p->lda);
    m.job.operands.a = p->a;
    _Alignas(64) float room[GEMM_SMALL_PANEL_FLOATS];
    for (size_t index = 0; index < panels.count; index++) {
        panel_span panel = panel_at(&panels, index);
        bool packs = p->m >= GEMM_LEAST_PACKED_ROWS && p->ldb != panel.width &&
                     p->k * panel.width <= GEMM_SMALL_PANEL_FLOATS;
        read_plain_b(&m, panel, room, packs);
        run_job(&m, 0, panel);
    }
    if (!activates_in_registers(&p->activation))
        activate_columns(&m, 0, 0, p->n);
}
