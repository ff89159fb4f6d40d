/* Attention for many rows. A task takes some panels of one group through all its keys, a block at a time.
 *
 * Each block is first copied to scratch, where it stays in cache for all the task's panels: the rows of a
 * fused projection lie so far apart that they would evict each other. The number of threads decides only
 * which task takes a panel, so the bits do not depend on it. */
#include "ops/attention/panel_kernels.h"

enum {
    MAX_BLOCK_KEYS = 144, /* few enough that a panel's scores stay in the L1 cache */
    BLOCK_MULTIPLE = 12,  /* of keys, which the usual heights of a tile divide */
    TASK_ROWS = 288,      /* enough to repay copying the keys, and few enough to stay in the L2 cache */
    TASKS_PER_THREAD = 4  /* with tasks to spare, a thread that is held up does not hold up the rest */
};

typedef struct panel_schedule {
    const attention_problem *problem;
    const panel_kernels *kernels;
    const matrix_kernels *matrix;
    size_t lanes;
    size_t vectors, panels, tasks; /* of each group */
    size_t block_keys;
    size_t key_step, value_step; /* between the rows of a block's copy */
    /* A worker's scratch holds these in turn: the keys, the values, the scores, and each of its panels. */
    size_t key_floats, value_floats, score_floats, panel_floats, worker_floats;
    float *scratch;
} panel_schedule;

/* An odd number of cache lines, so that neighbouring rows fall in different sets. */
static size_t copy_step(size_t floats) { return size_align(floats, LINE_FLOATS) | LINE_FLOATS; }

static panel_schedule make_schedule(const op_call *call, const attention_problem *problem, size_t threads) {
    panel_schedule schedule = {.problem = problem,
                               .kernels = panel_kernels_for(call->isa),
                               .matrix = matrix_kernels_for(call->isa),
                               .lanes = call_lanes(call),
                               .key_step = copy_step(problem->key_size),
                               .value_step = copy_step(problem->value_size)};
    schedule.vectors = size_ceil_div(problem->rows, schedule.lanes);
    schedule.panels = size_max(1, size_ceil_div(schedule.vectors, schedule.kernels->max_vectors));
    size_t tasks_for_threads = threads > 1 ? size_ceil_div(threads * TASKS_PER_THREAD, problem->groups) : 1;
    size_t tasks_for_cache = size_ceil_div(problem->rows, TASK_ROWS);
    schedule.tasks = size_min(schedule.panels, size_max(tasks_for_threads, tasks_for_cache));

    size_t width = size_ceil_div(schedule.vectors, schedule.panels) * schedule.lanes;
    size_t blocks = size_ceil_div(problem->keys, MAX_BLOCK_KEYS);
    size_t block_keys = size_round_up(size_ceil_div(problem->keys, blocks), BLOCK_MULTIPLE);
    schedule.block_keys = block_keys;
    enum { SOFTMAX_ROWS = 2 }; /* a panel's maximum and total. Its queries and sums follow them */
    size_t panel_rows = SOFTMAX_ROWS + problem->key_size + PANEL_SLACK + problem->value_size + PANEL_SLACK;
    schedule.key_floats = size_mul(block_keys + PANEL_SLACK, schedule.key_step);
    schedule.value_floats = size_add(size_mul(block_keys, schedule.value_step), PANEL_SLACK);
    schedule.score_floats = size_align((block_keys + PANEL_SLACK) * width, LINE_FLOATS);
    schedule.panel_floats = size_align(size_mul(panel_rows, width), LINE_FLOATS);
    size_t block_floats =
        size_add(size_add(schedule.key_floats, schedule.value_floats), schedule.score_floats);
    size_t task_panels = size_ceil_div(schedule.panels, schedule.tasks);
    schedule.worker_floats = size_add(block_floats, size_mul(task_panels, schedule.panel_floats));
    return schedule;
}

/* A task's panels, and the parts of its worker's scratch. */
typedef struct panel_task {
    size_t group, first_panel, panels;
    float *keys, *values, *scores, *panel_memory;
} panel_task;

static panel_task task_at(const panel_schedule *schedule, size_t index, int worker) {
    size_t part = index % schedule->tasks;
    panel_task task = {.group = index / schedule->tasks,
                       .first_panel = size_split(schedule->panels, schedule->tasks, part),
                       .keys = schedule->scratch + (size_t)worker * schedule->worker_floats};
    task.panels = size_split(schedule->panels, schedule->tasks, part + 1) - task.first_panel;
    task.values = task.keys + schedule->key_floats;
    task.scores = task.values + schedule->value_floats;
    task.panel_memory = task.scores + schedule->score_floats;
    return task;
}

/* Panels are cut evenly, because a last one of a single vector would be slow. */
static query_panel panel_at(const panel_schedule *schedule, const panel_task *task, size_t index) {
    size_t number = task->first_panel + index;
    size_t first_row = size_split(schedule->vectors, schedule->panels, number) * schedule->lanes;
    size_t width = size_split(schedule->vectors, schedule->panels, number + 1) * schedule->lanes - first_row;
    query_panel panel = {.group = task->group,
                         .first_row = first_row,
                         .rows = size_min(width, schedule->problem->rows - first_row),
                         .width = width,
                         .maximum = task->panel_memory + index * schedule->panel_floats};
    panel.total = panel.maximum + width;
    panel.queries = panel.total + width;
    panel.sums = panel.queries + (schedule->problem->key_size + PANEL_SLACK) * width;
    return panel;
}

static size_t last_row(const query_panel *panel) { return panel->first_row + panel->rows - 1; }

/* Takes all the task's panels through `count` keys from `first`, and meanwhile prefetches from `ahead`. */
static void attend_block(const panel_schedule *schedule, const panel_task *task, size_t first, size_t count,
                         fetch_queue *ahead) {
    const attention_problem *problem = schedule->problem;
    key_block stored = group_keys(problem, task->group, first, count);
    schedule->matrix->copy(task->keys, schedule->key_step, &stored.keys);
    schedule->matrix->copy(task->values, schedule->value_step, &stored.values);
    for (size_t i = 0; i < task->panels; i++) {
        query_panel panel = panel_at(schedule, task, i);
        size_t visible = visible_keys(problem, last_row(&panel), first, count);
        key_block block = {.first = first,
                           .keys = {task->keys, schedule->key_step, visible, problem->key_size},
                           .values = {task->values, schedule->value_step, visible, problem->value_size}};
        if (visible)
            schedule->kernels->attend(problem, &panel, &block, task->scores, ahead);
    }
}

/* The block of keys and values that starts at `first`. */
static fetch_queue fetch_block(const panel_schedule *schedule, size_t group, size_t first) {
    size_t count = size_min(schedule->block_keys, schedule->problem->keys - first);
    key_block block = group_keys(schedule->problem, group, first, count);
    return (fetch_queue){{block.keys, block.values}};
}

/* A task's rows of the query or the output. It is only a hint, so one head stands for the group. */
static matrix_block task_rows(const panel_schedule *schedule, const panel_task *task, const head_array *array,
                              size_t size) {
    const attention_problem *problem = schedule->problem;
    query_panel first = panel_at(schedule, task, 0);
    query_panel last = panel_at(schedule, task, task->panels - 1);
    size_t tokens = (last_row(&last) + 1 - first.first_row) / problem->heads_in_group;
    return (matrix_block){group_row(problem, array, task->group, first.first_row), array->token_stride,
                          tokens, size};
}

/* After its last block a task writes its output, and its worker most often goes on to the next task. */
static fetch_queue fetch_next_task(const panel_schedule *schedule, const panel_task *task, size_t index) {
    const attention_problem *problem = schedule->problem;
    matrix_block output = task_rows(schedule, task, &problem->output, problem->value_size);
    panel_task next = task_at(schedule, index + 1, 0);
    if (next.group == problem->groups)
        return (fetch_queue){{output}};
    matrix_block queries = task_rows(schedule, &next, &problem->query, problem->key_size);
    key_block block = group_keys(problem, next.group, 0, size_min(schedule->block_keys, problem->keys));
    return (fetch_queue){{output, queries, block.keys, block.values}};
}

static void run_task(void *user, size_t index, int worker) {
    const panel_schedule *schedule = user;
    const attention_problem *problem = schedule->problem;
    panel_task task = task_at(schedule, index, worker);
    for (size_t i = 0; i < task.panels; i++) {
        query_panel panel = panel_at(schedule, &task, i);
        schedule->kernels->start(problem, &panel);
    }

    query_panel last_panel = panel_at(schedule, &task, task.panels - 1);
    size_t keys = visible_keys(problem, last_row(&last_panel), 0, problem->keys);
    for (size_t first = 0; first < keys; first += schedule->block_keys) {
        size_t end = size_min(first + schedule->block_keys, keys);
        fetch_queue ahead =
            end < keys ? fetch_block(schedule, task.group, end) : fetch_next_task(schedule, &task, index);
        attend_block(schedule, &task, first, end - first, &ahead);
    }

    for (size_t i = 0; i < task.panels; i++) {
        query_panel panel = panel_at(schedule, &task, i);
        schedule->kernels->finish(problem, &panel);
    }
}

mrt_status mrt_attend_by_panels(op_call *call, const attention_problem *problem) {
    size_t threads = mrt_op_threads_for(call, attention_work(call, problem, problem->rows));
    panel_schedule schedule = make_schedule(call, problem, threads);
    size_t tasks = size_mul(problem->groups, schedule.tasks);
    size_t workers = threads > 1 ? size_min(call->threads, tasks) : 1;
    void *scratch;
    MRT_TRY(mrt_op_scratch(call, size_mul3(workers, schedule.worker_floats, sizeof(float)), &scratch));
    schedule.scratch = scratch;
    mrt_op_parallel(call, threads, tasks, run_task, &schedule);
    return MRT_OK;
}
