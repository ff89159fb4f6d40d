/* Choosing a kernel for a take of columns, and sharing it among the threads. */
#include "ops/indexing/column_kernels.h"

enum {
    WORK_PER_VECTOR = 2,     /* on each side */
    MOST_COLUMNS_READ = 4,   /* for each that is taken: transposing more costs more than loading scalars */
    MOST_COLUMNS = 1 << 15,  /* a transposed group and its list of places then fit in a second-level cache */
    SCRATCH_GAP_BYTES = 4096 /* between the threads, so that one's prefetcher leaves the other's alone */
};

static bool fits_in_vectors(const op_call *call, const column_job *job) {
    return size_max(job->from.columns, job->to.columns) <= call_lanes(call) &&
           job->from.row_step == job->from.columns && job->to.row_step == job->to.columns;
}

bool mrt_take_columns_pays(const op_call *call, const column_job *job) {
    if (fits_in_vectors(call, job))
        return true;
    return job->rows >= GROUP_ROWS && size_max(job->from.columns, job->to.columns) <= MOST_COLUMNS &&
           job->from.columns <= MOST_COLUMNS_READ * job->to.columns;
}

/* A part is one thread's share of the groups, with scratch of its own. */
typedef struct column_parts {
    column_job job;
    const column_kernels *kernels;
    size_t groups, parts, part_bytes;
    char *scratch;
} column_parts;

static void transpose_part(void *user, size_t part, int worker) {
    (void)worker;
    const column_parts *all = user;
    all->kernels->transpose(&all->job, size_split(all->groups, all->parts, part),
                            size_split(all->groups, all->parts, part + 1),
                            all->scratch + part * all->part_bytes);
}

mrt_status mrt_take_columns(op_call *call, const column_job *job) {
    const column_kernels *kernels = column_kernels_for(call->isa);
    size_t lanes = call_lanes(call);
    size_t rows = job->planes * job->rows;
    size_t row_vectors = size_ceil_div(job->from.columns, lanes) + size_ceil_div(job->to.columns, lanes);
    size_t work = size_mul3(rows, row_vectors, WORK_PER_VECTOR);
    if (fits_in_vectors(call, job)) {
        permute_job permutation = {
            .columns = *job,
            .rows_per_vector = lanes / size_max(job->to.columns, job->from.columns),
            .safe_rows = size_ceil_div(lanes, size_min(job->to.columns, job->from.columns)),
        };
        /* With no transposes, a vector is about half the work. */
        mrt_op_for_ranges(call, rows, work / 2, kernels->permute, &permutation);
        return MRT_OK;
    }
    column_parts all = {.job = *job, .kernels = kernels, .groups = job->planes * plane_groups(job)};
    all.parts = size_min(mrt_op_threads_for(call, work), all.groups);
    all.part_bytes = column_scratch_bytes(job) + (all.parts > 1 ? SCRATCH_GAP_BYTES : 0);
    void *scratch;
    MRT_TRY(mrt_op_scratch(call, size_mul(all.parts, all.part_bytes), &scratch));
    all.scratch = scratch;
    mrt_op_parallel(call, all.parts, all.parts, transpose_part, &all);
    return MRT_OK;
}
