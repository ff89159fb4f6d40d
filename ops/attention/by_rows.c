/* Attention for a few rows. A task takes one segment of one group's keys, and the segments are merged in
 * order afterwards, so the threads have no say in the bits. */
#include "ops/attention/row_kernels.h"

/* Reading the keys and values costs about as much as this many rows of arithmetic. */
enum { READING_COST = 2 };

typedef struct row_schedule {
    const attention_problem *problem;
    const row_kernels *kernels;
    size_t keys, segments; /* that the last row sees */
    row_partial *partials; /* [groups][segments][rows] */
    float *scores;         /* [workers][rows][SEGMENT_KEYS] */
} row_schedule;

static void attend_segment(void *user, size_t index, int worker) {
    const row_schedule *schedule = user;
    const attention_problem *problem = schedule->problem;
    size_t group = index / schedule->segments, first = index % schedule->segments * SEGMENT_KEYS;
    key_block segment = group_keys(problem, group, first, size_min(SEGMENT_KEYS, schedule->keys - first));
    row_partial *partials = row_partial_at(problem, schedule->partials, index * problem->rows);
    float *scores = schedule->scores + (size_t)worker * problem->rows * SEGMENT_KEYS;
    schedule->kernels->attend(problem, group, &segment, partials, scores);
}

static void merge_groups(const void *user, size_t first, size_t end) {
    const row_schedule *schedule = user;
    const attention_problem *problem = schedule->problem;
    size_t group_partials = schedule->segments * problem->rows;
    for (size_t group = first; group < end; group++) {
        row_partial *partials = row_partial_at(problem, schedule->partials, group * group_partials);
        schedule->kernels->merge(problem, group, partials, schedule->segments);
    }
}

mrt_status mrt_attend_by_rows(op_call *call, const attention_problem *problem) {
    size_t keys = visible_keys(problem, problem->rows - 1, 0, problem->keys);
    size_t segments = size_max(1, size_ceil_div(keys, SEGMENT_KEYS)); /* an empty one gives the zeros */
    size_t tasks = size_mul(problem->groups, segments);
    size_t threads = mrt_op_threads_for(call, attention_work(call, problem, problem->rows + READING_COST));
    size_t workers = threads > 1 ? size_min(call->threads, tasks) : 1;

    size_t score_bytes = workers * problem->rows * SEGMENT_KEYS * sizeof(float);
    size_t partial_bytes = size_mul3(tasks, problem->rows, row_partial_bytes(problem));
    void *scratch;
    MRT_TRY(mrt_op_scratch(call, size_add(score_bytes, partial_bytes), &scratch));
    row_schedule schedule = {.problem = problem,
                             .kernels = row_kernels_for(call->isa),
                             .keys = keys,
                             .segments = segments,
                             .partials = (row_partial *)((char *)scratch + score_bytes),
                             .scores = scratch};
    mrt_op_parallel(call, threads, tasks, attend_segment, &schedule);
    size_t partial_vectors = partial_bytes / sizeof(float) / call_lanes(call);
    mrt_op_for_ranges(call, problem->groups, partial_vectors, merge_groups, &schedule);
    return MRT_OK;
}
