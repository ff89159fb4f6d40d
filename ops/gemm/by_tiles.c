/* Products on the tile kernel. One panel of b stays in the L1 cache while a job's rows of a pass over it from
 * the L2, and meanwhile the next panel is fetched. Each thread packs its own blocks, so none waits for
 * another. */
#include "ops/gemm/product.h"

enum {
    JOB_ROWS = 96,
    NARROW_JOB_ROWS = 192, /* each job widens its panel again */
    STREAMED_DEPTH = 96,   /* rows of b, few enough that what is fetched of them stays until it is used */
    SPARE_TASK_ROWS = 256, /* enough to repay packing b again */
    LARGE_BLOCK_BYTES = 1 << 20, /* of b, when there are enough rows to hide fetching it from the L3 cache */
    PACKED_ROWS_AT_ONCE = 8,     /* they may all fall in one set of the L1 cache */
    ALIASING_FLOATS = 256        /* rows this far apart compete for the same few sets of the L1 cache */
};

static void pack_panel(float *to, panel_span panel, const gemm_product *p, size_t first_k, size_t depth,
                       mrt_isa isa) {
    size_t columns = size_min(panel.width, p->n - panel.first);
    if (p->b_form == B_COLUMNS)
        matrix_kernels_for(isa)->transpose(
            to, panel.width, &(matrix_block){p->b + panel.first * p->ldb + first_k, p->ldb, columns, depth});
    else
        matrix_kernels_for(isa)->copy(
            to, panel.width, &(matrix_block){p->b + first_k * p->ldb + panel.first, p->ldb, depth, columns});
}

/* Panels [first, end), one after another. Rows of b are taken a few at a time, so that it is read front to
 * back. */
static void pack_panels(float *to, const gemm_product *p, const panel_cut *panels, size_t first, size_t end,
                        size_t first_k, size_t depth, mrt_isa isa) {
    size_t step = p->b_form == B_COLUMNS || end == first + 1 ? depth : PACKED_ROWS_AT_ONCE;
    for (size_t k = 0; k < depth; k += step) {
        float *start = to;
        for (size_t index = first; index < end; index++) {
            panel_span panel = panel_at(panels, index);
            pack_panel(start + k * panel.width, panel, p, first_k + k, size_min(step, depth - k), isa);
            start += depth * panel.width;
        }
    }
}

static bool packs_b(const gemm_schedule *schedule, const gemm_product *product) {
    return schedule->algorithm == MRT_GEMM_PACKED && product->b_form != B_PANELS;
}

void mrt_gemm_schedule_tiles(gemm_schedule *schedule, const gemm_product *p, mrt_isa isa) {
    const tile_kernels *tile = tile_kernels_for(isa);
    size_t panels = schedule->panels.count, widest = panel_at(&schedule->panels, 0).width;
    size_t depth_blocks = size_ceil_div(p->k, schedule->streams_b ? STREAMED_DEPTH : GEMM_MAX_DEPTH);
    schedule->depth = size_min(p->k, size_align(size_ceil_div(p->k, depth_blocks), 16));
    size_t block_bytes = p->m > JOB_ROWS ? LARGE_BLOCK_BYTES : mrt_cpu()->l2_bytes / 2;
    size_t cached_rows = schedule->streams_b ? p->m : schedule->depth; /* of c, or of b */
    size_t block_panels =
        size_max(1, block_bytes / (cached_rows * tile->vectors * tile->lanes * sizeof(float)));
    schedule->column_blocks = size_ceil_div(panels, block_panels);
    schedule->row_blocks = 1;

    /* Sharing out rows repeats the work on b, and sharing out columns repeats the reading of a. */
    size_t wanted = size_ceil_div(schedule->threads, p->batch), row_tiles = size_ceil_div(p->m, tile->rows);
    if (wanted > 1) {
        if (p->m >= p->n && schedule->column_blocks < wanted)
            schedule->row_blocks = size_min(row_tiles, wanted);
        schedule->column_blocks = size_min(
            panels, size_round_up(schedule->column_blocks, size_ceil_div(wanted, schedule->row_blocks)));
        schedule->row_blocks = size_min(row_tiles, size_ceil_div(wanted, schedule->column_blocks));
        /* With tasks to spare, a thread that is held up does not hold up the rest. */
        if (schedule->row_blocks * schedule->column_blocks < 4 * wanted)
            schedule->row_blocks = size_max(schedule->row_blocks, size_min(p->m / SPARE_TASK_ROWS, 4));
    }
    size_t block_columns = size_min(schedule->panels.vectors * tile->lanes,
                                    size_ceil_div(panels, schedule->column_blocks) * widest);
    if (p->transpose_a || (packs_b(schedule, p) && p->lda % ALIASING_FLOATS == 0 &&
                           p->lda > ALIASING_FLOATS && block_columns >= 256))
        schedule->a_floats = size_min(JOB_ROWS, p->m) * gemm_copy_step(schedule->depth);
    if (packs_b(schedule, p))
        schedule->b_floats = size_align(schedule->depth * block_columns, 16);
    else if (p->narrow_b)
        schedule->b_floats = gemm_widened_floats(p);
    else if (p->b_form == B_ROWS &&
             p->n % tile->lanes) /* the last panel, whose last vector is not all there */
        schedule->b_floats = size_align(schedule->depth * widest, 16);
}

/* A job and the lists that it points to. */
typedef struct matrix_job {
    tile_job job;
    tile_run runs[2];
    size_t a_rows[NARROW_JOB_ROWS], c_rows[NARROW_JOB_ROWS];
} matrix_job;

/* Sets all but the operands, for steps [k, k + depth) of up to `rows` rows. */
MRT_INLINE void start_job(matrix_job *m, const tile_kernels *tile, const gemm_product *p, size_t k,
                          size_t depth, size_t rows, size_t a_step) {
    size_t rest = depth & (tile->unroll - 1), unrolled = depth - rest;
    m->runs[0] = (tile_run){0, 0, unrolled ? unrolled : rest};
    m->runs[1] = (tile_run){unrolled, unrolled, rest};
    for (size_t r = 0; r < rows; r++) {
        m->a_rows[r] = r * a_step;
        m->c_rows[r] = r * p->ldc;
    }
    m->job = (tile_job){
        .operands = {.a_rows = m->a_rows,
                     .runs = {m->runs, unrolled && rest ? 2 : 1, unrolled != 0},
                     .c_rows = m->c_rows,
                     .c_step = tile->lanes},
        .epilogue = {.alpha = p->alpha,
                     .beta = k ? 1 : p->beta,
                     .addend_step = tile->lanes,
                     .activation = k + depth == p->k ? p->activation : (mrt_activation){MRT_IDENTITY}}};
}

/* Runs the job, whose a and b are set, into `panel` of c from `row`. */
MRT_INLINE void finish_job(tile_job *job, const tile_kernels *tile, const gemm_product *p, size_t k,
                           size_t row, panel_span panel) {
    size_t at = row * p->ldc + panel.first;

    job->operands.end_column = size_min(panel.width, p->n - panel.first);
    job->operands.c = p->c + at;
    job->epilogue.addend = k ? job->operands.c : p->addend ? p->addend + at : NULL;
    job->epilogue.bias = p->bias && !k ? p->bias + panel.first : NULL;
    tile->multiply(job);
}

MRT_INLINE void read_b_in_place(tile_job *job, const gemm_product *p, size_t k, panel_span panel) {
    job->hints.ahead = job->operands.b = p->b + k * p->ldb + panel.first;
    job->hints.ahead_step = 0;
    job->operands.b_step = p->ldb;
}

MRT_INLINE void fetch_ahead(const tile_kernels *tile, tile_job *job, size_t depth, const void *start,
                            size_t bytes) {
    bool fetches_c = job->hints.fetches_c;
    job->hints = tile_hints_ahead(tile, &job->operands, depth, start, bytes);
    job->hints.fetches_c = fetches_c;
}

/* Rows [k, k + depth) of a panel that was packed beforehand. */
typedef struct panel_rows {
    panel_span panel;
    size_t k, depth;
} panel_rows;

/* Points the job at `now`, widened into `room` if it is narrow, and has it fetch `next`. */
MRT_INLINE void read_packed_b(tile_job *job, const tile_kernels *tile, const gemm_product *p, panel_rows now,
                              panel_rows next, float *room) {
    size_t weights = now.depth * now.panel.width;
    const packed_weights *b = p->narrow_b;
    if (!b) {
        job->operands.b = p->b + now.panel.first * p->k + now.k * now.panel.width;
        fetch_ahead(tile, job, now.depth, p->b + next.panel.first * p->k + next.k * next.panel.width,
                    weights * sizeof(float));
        return;
    }
    narrow_block block = narrow_block_at(b, now.panel, now.k, now.depth);
    b->narrow->widen(room, &block);
    job->operands.b = room;
    fetch_ahead(tile, job, now.depth, narrow_block_at(b, next.panel, next.k, next.depth).data,
                weights * b->weight_bytes);
}

void mrt_gemm_tiles_task(void *user, size_t index, int worker) {
    const gemm_work *work = user;
    const gemm_schedule *schedule = work->schedule;
    const panel_cut *panels = &schedule->panels;
    const tile_kernels *tile = tile_kernels_for(work->isa);
    gemm_task task = gemm_task_at(work, index);
    const gemm_product *p = &task.product;
    size_t first_panel = size_split(panels->count, schedule->column_blocks, task.column_block);
    size_t end_panel = size_split(panels->count, schedule->column_blocks, task.column_block + 1);
    float *room = schedule->b_floats ? gemm_worker_scratch(work, worker) + schedule->a_floats : NULL;
    bool packs_last = room && p->b_form == B_ROWS;
    size_t first_packed = packs_b(schedule, p) ? first_panel : panels->count - packs_last;
    float *packed = first_packed < end_panel ? room : NULL;
    size_t most_rows = p->narrow_b ? NARROW_JOB_ROWS : JOB_ROWS;
    size_t jobs = size_ceil_div(task.rows, most_rows);
    size_t job_rows = size_min(size_min(task.rows, most_rows),
                               size_round_up(size_ceil_div(task.rows, jobs), TILE_ROWS_MULTIPLE));

    matrix_job m;
    tile_job *job = &m.job;
    for (size_t k = 0, depth; k < p->k; k += depth) {
        depth = size_min(schedule->depth, p->k - k);
        if (packed)
            pack_panels(packed, p, panels, first_packed, end_panel, k, depth, work->isa);
        start_job(&m, tile, p, k, depth, job_rows, schedule->a_floats ? gemm_copy_step(depth) : p->lda);
        job->hints.fetches_c = p->m * p->ldc * sizeof(float) > mrt_cpu()->l2_bytes / 2;
        for (size_t row = task.first_row, end_row = row + task.rows; row < end_row;
             row += job->operands.rows) {
            job->operands.rows = size_min(job_rows, end_row - row);
            job->operands.a = gemm_block_of_a(work, p, row, job->operands.rows, k, depth, worker).data;
            const float *next_packed = packed;
            for (size_t each = first_panel; each < end_panel; each++) {
                panel_span panel = panel_at(panels, each);
                size_t floats = depth * panel.width;
                job->operands.b_step = panel.width;
                job->hints.fetches_b = schedule->streams_b && each < first_packed;
                if (packed && each >= first_packed) {
                    job->operands.b = next_packed;
                    next_packed += floats;
                    fetch_ahead(tile, job, depth, each + 1 < end_panel ? next_packed : packed,
                                floats * sizeof(float));
                } else if (p->b_form == B_PANELS) {
                    panel_span next = panel_at(panels, each + 1 < end_panel ? each + 1 : first_panel);
                    size_t next_k =
                        each + 1 == end_panel && row + job->operands.rows == end_row ? k + depth : k;
                    read_packed_b(job, tile, p, (panel_rows){panel, k, depth},
                                  (panel_rows){next, next_k, depth}, room);
                } else {
                    read_b_in_place(job, p, k, panel);
                }
                finish_job(job, tile, p, k, row, panel);
            }
        }
    }
}

void mrt_gemm_run_small(const gemm_product *p, mrt_isa isa) {
    const tile_kernels *tile = tile_kernels_for(isa);
    panel_cut panels = cut_into_panels(tile, p->n);
    matrix_job m;
    start_job(&m, tile, p, 0, p->k, p->m, p->lda);
    m.job.operands.a = p->a;
    m.job.operands.rows = p->m;
    _Alignas(64) float last_panel[GEMM_SMALL_PANEL_FLOATS];
    for (size_t each = 0; each < panels.count; each++) {
        panel_span panel = panel_at(&panels, each);
        read_b_in_place(&m.job, p, 0, panel);
        if (panel.first + panel.width > p->n) { /* its last vector is not all there */
            pack_panel(last_panel, panel, p, 0, p->k, isa);
            m.job.operands.b = last_panel;
            m.job.operands.b_step = panel.width;
        }
        finish_job(&m.job, tile, p, 0, 0, panel);
    }
}
