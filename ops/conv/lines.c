#include "ops/conv/lines.h"

/* One to spare, so that a thread that is held up does not hold up the rest. Each task lists its pixels
 * afresh, so more would slow a small layer. */
enum { TASKS_PER_THREAD = 2 };

typedef struct rectangle_plan {
    conv_run run;
    rectangle_task task;
    size_t column_parts, row_parts;
} rectangle_plan;

static void run_rectangle(void *user, size_t index, int worker) {
    (void)worker;
    const rectangle_plan *plan = user;
    const conv_run *run = &plan->run;
    plan->task(run, range_part(run->x.output, plan->column_parts, index % plan->column_parts),
               range_part(run->y.output, plan->row_parts, index / plan->column_parts));
}

void mrt_conv_for_rectangles(const conv_run *run, size_t tile_pixels, size_t pixel_work,
                             rectangle_task task) {
    rectangle_plan plan = {.run = *run, .task = task};
    conv_join_rows(&plan.run);
    size_t columns = plan.run.x.output;
    size_t rows = plan.run.y.output;
    size_t threads = mrt_op_threads_for(run->call, size_mul3(columns, rows, pixel_work));
    size_t tasks = threads == 1 ? 1 : TASKS_PER_THREAD * threads;
    /* A rectangle has few enough rows to stay cached for its side edges, yet enough for tiles down them. */
    plan.row_parts = size_min(rows, size_round_up(size_max(1, rows / tile_pixels), threads));
    plan.column_parts = size_min(size_ceil_div(tasks, plan.row_parts), size_ceil_div(columns, tile_pixels));
    mrt_op_parallel(run->call, threads, plan.row_parts * plan.column_parts, run_rectangle, &plan);
}
