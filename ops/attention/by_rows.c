/* Attention for a few rows, as in decoding. Each segment of a group's keys gets a softmax of its own, and
 * these partial results are merged in order. So the bits do not depend on the threads. */
#include "ops/attention/row_kernels.h"

enum {
    READING_COST = 2,      /* reading the keys and values takes as long as this many rows of arithmetic */
    GROUPS_PER_THREAD = 4, /* with this many, one group more or less hardly unbalances the threads */
    PAGE_BYTES = 4096      /* between workers' scratch, so that one's prefetcher leaves the other's alone */
};

typedef struct row_schedule {
    const attention_problem *problem;
    const row_kernels *kernels;
    size_t keys, segments; /* that the last row sees */
    /* A worker's scratch holds its scores and then, if it takes whole groups, the partials of one. */
    char *scratch;
    size_t score_bytes, worker_bytes;
    row_partial *shared_partials; /* otherwise, [groups][segments][rows] */
} row_schedule;

static void attend_segment(const row_schedule *schedule, size_t group, size_t segment, row_partial *partials,
                           int worker) {
    size_t first = segment * SEGMENT_KEYS;
    key_block block =
        group_keys(schedule->problem, group, first, size_min(SEGMENT_KEYS, schedule->keys - first));
    float *scores = (float *)(schedule->scratch + (size_t)worker * schedule->worker_bytes);
    schedule->kernels->attend(schedule->problem, group, &block, partials, scores);
}

/* A task is a whole group, or else one segment of one. */
static void run_group(void *user, size_t group, int worker) {
    const row_schedule *schedule = user;
    const attention_problem *problem = schedule->problem;
    char *scratch = schedule->scratch + (size_t)worker * schedule->worker_bytes;
    row_partial *partials = (row_partial *)(scratch + schedule->score_bytes);
    for (size_t segment = 0; segment < schedule->segments; segment++)
        attend_segment(schedule, group, segment, row_partial_at(problem, partials, segment * problem->rows),
                       worker);
    schedule->kernels->merge(problem, group, partials, schedule->segments);
}

static row_partial *shared_partials(const row_schedule *schedule, size_t index) {
    return row_partial_at(schedule->problem, schedule->shared_partials, index * schedule->problem->rows);
}

static void run_segment(void *user, size_t index, int worker) {
    const row_schedule *schedule = user;
    attend_segment(schedule, index / schedule->segments, index % schedule->segments,
                   shared_partials(schedule, index), worker);
}

mrt_status mrt_attend_by_rows(op_call *call, const attention_problem *problem) {
    size_t groups = problem->groups;
    size_t keys = visible_keys(problem, problem->rows - 1, 0, problem->keys);
    size_t segments = size_max(1, size_ceil_div(keys, SEGMENT_KEYS)); /* an empty one gives the zeros */
    size_t threads = mrt_op_threads_for(call, attention_work(call, problem, problem->rows + READING_COST));
    /* Partials that stay with one thread are cheaper, so groups are split only to keep the threads busy. */
    bool splits_groups = segments > 1 && groups % threads && groups < GROUPS_PER_THREAD * threads;
    size_t tasks = splits_groups ? groups * segments : groups;
    size_t workers = threads > 1 ? size_min(call->threads, tasks) : 1;

    size_t group_bytes = size_mul3(segments, problem->rows, row_partial_bytes(problem));
    row_schedule schedule = {.problem = problem,
                             .kernels = row_kernels_for(call->isa),
                             .keys = keys,
                             .segments = segments,
                             .score_bytes = problem->rows * SEGMENT_KEYS * sizeof(float)};
    schedule.worker_bytes = size_add(schedule.score_bytes + PAGE_BYTES, splits_groups ? 0 : group_bytes);
    size_t private_bytes = size_mul(workers, schedule.worker_bytes);
    size_t shared_bytes = splits_groups ? size_mul(groups, group_bytes) : 0;
    void *scratch;
    MRT_TRY(mrt_op_scratch(call, size_add(private_bytes, shared_bytes), &scratch));
    schedule.scratch = scratch;
    schedule.shared_partials = (row_partial *)(schedule.scratch + private_bytes);

    mrt_op_parallel(call, threads, tasks, splits_groups ? run_segment : run_group, &schedule);
    for (size_t group = 0; splits_groups && group < groups; group++)
        schedule.kernels->merge(problem, group, shared_partials(&schedule, group * segments), segments);
    return MRT_OK;
}
