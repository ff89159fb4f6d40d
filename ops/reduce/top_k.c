/* Top-k: finding the sequences in a Mat, and sharing them among the threads. Short sequences go through a
 * kernel in batches, with a lane each. The others go one at a time through top_k_filter.c. */
#include "ops/reduce/top_k_filter.h"

#include <math.h>
#include <matrt/reduce.h>
#include <string.h>

/* Counts of simple operations. To check one, force each method in `matrt-bench ops --filter top`. */
enum {
    BATCH_COST = 500,  /* for a batch */
    EXCHANGE_COST = 6, /* and for each index and each of the k places, and once more for the load */
    FILTER_COST = 400, /* for a sequence by itself */
    RESULT_COST = 80,  /* and for each of its k results */
    SCAN_COST = 4,     /* and for each of its vectors */
    COPY_COST = 5      /* and for each value, if they have gaps */
};

typedef struct top_k_job {
    const mrt_mat *values, *indices, *input; /* an output may be NULL */
    int axis;
    bool smallest, is_batched;
    size_t k, sequences, parts;
    size_t inner; /* the product of the extents inside the axis */
    filter_plan plan;
    char *scratch; /* for each part, that of the filter and then room for a copy of a sequence */
    size_t part_bytes;
} top_k_job;

/* A walk over the sequences of a Mat, in the order of the other axes. It divides only to find a run: some
 * sequences whose starts are evenly spaced. */
typedef struct cursor {
    const mrt_mat *mat;
    sequence_steps steps;
    size_t number, start; /* of the next sequence */
    size_t left, spacing; /* of the run */
} cursor;

static MRT_NOINLINE void find_run(const top_k_job *job, cursor *at) {
    mat_layout layout = mat_layout_of(at->mat);
    at->spacing = layout.pack;
    at->left = job->sequences - at->number;
    if (job->axis == 0) {
        at->steps = (sequence_steps){layout.plane_stride, (size_t)__builtin_ctzl(layout.pack)};
        at->start = at->number * layout.pack;
        return;
    }
    size_t length = (size_t)mat_extent(at->mat, job->axis);
    size_t in_each_channel = layout.inner / length;
    size_t within = at->number % in_each_channel;
    size_t first_cell = within / job->inner * length * job->inner + within % job->inner;
    at->steps = (sequence_steps){.step = job->inner * layout.pack};
    at->start = layout_offset(layout, at->number / in_each_channel, first_cell);
    if (job->inner > 1) {
        at->left = job->inner - within % job->inner;
    } else if (in_each_channel == 1 && layout.pack == 1) {
        at->spacing = layout.plane_stride;
    } else {
        at->left = in_each_channel - within;
        at->spacing = length * layout.pack;
    }
}

/* Gives the starts of the next `count` sequences, and returns whether they are adjacent floats. */
static MRT_NOINLINE bool advance(const top_k_job *job, cursor *at, size_t *starts, size_t count) {
    size_t taken = 0;
    for (size_t done = 0; done < count; done += taken) {
        if (at->left == 0)
            find_run(job, at);
        taken = size_min(at->left, count - done);
        size_t start = at->start;
        size_t spacing = at->spacing;
        for (size_t i = 0; i < taken; i++, start += spacing)
            starts[done + i] = start;
        at->start = start;
        at->left -= taken;
        at->number += taken;
    }
    return taken == count && at->spacing == 1;
}

static bool has_gaps(sequence_steps steps) { return steps.step != (size_t)1 << steps.lane_bits; }

/* One thread's place in the three Mats. */
typedef struct walk {
    cursor input, values, indices;
    char *scratch;
} walk;

static void run_sequence(const top_k_job *job, walk *at, size_t start) {
    const float *values = (const float *)job->input->data + start;
    sequence_steps steps = at->input.steps;
    if (has_gaps(steps)) {
        float *copy = (float *)(at->scratch + job->plan.scratch_bytes);
        for (size_t i = 0; i < job->plan.length; i++)
            copy[i] = values[sequence_offset(steps, i)];
        values = copy;
    }
    const int32_t *best = mrt_top_k_filter(&job->plan, at->scratch, values);
    if (job->values) {
        advance(job, &at->values, &start, 1);
        for (size_t i = 0; i < job->k; i++)
            ((float *)job->values->data)[start + sequence_offset(at->values.steps, i)] = values[best[i]];
    }
    if (job->indices) {
        advance(job, &at->indices, &start, 1);
        for (size_t i = 0; i < job->k; i++)
            ((int32_t *)job->indices->data)[start + sequence_offset(at->indices.steps, i)] = best[i];
    }
}

void mrt_top_k_gather(float *columns, const top_k_batch *batch, size_t first) {
    float worst = batch->smallest ? INFINITY : -INFINITY;
    for (size_t index = first; index < first + BATCH_COLUMNS; index++, columns += batch->lanes) {
        size_t offset = sequence_offset(batch->steps, index);
        for (size_t lane = 0; lane < batch->lanes; lane++)
            columns[lane] = index < batch->length ? batch->input[batch->starts[lane] + offset] : worst;
    }
}

/* Stores k vectors of floats or integers, of which `count` lanes have a sequence. */
static MRT_NOINLINE void store_batch(const top_k_job *job, cursor *at, const float *results, size_t count) {
    if (!at->mat)
        return;
    size_t starts[MAX_ELEMPACK];
    bool is_side_by_side = advance(job, at, starts, count);
    for (size_t i = 0; i < job->k; i++, results += job->plan.lanes) {
        float *to = (float *)at->mat->data + sequence_offset(at->steps, i);
        if (is_side_by_side)
            memcpy(to + starts[0], results, count * sizeof(float));
        else
            for (size_t lane = 0; lane < count; lane++)
                memcpy(to + starts[lane], results + lane, sizeof(float));
    }
}

/* Runs the next `count` sequences together. False if they have a NaN, and so must run one at a time. A spare
 * lane still has the start of some earlier sequence, or of the first. */
static bool run_batch(const top_k_job *job, walk *at, top_k_batch *batch, size_t count,
                      bool is_side_by_side) {
    batch->steps = at->input.steps;
    batch->form = SCATTERED;
    if (!has_gaps(batch->steps) || (size_t)1 << batch->steps.lane_bits >= BATCH_COLUMNS)
        batch->form = ADJACENT_COLUMNS;
    else if (is_side_by_side && count == batch->lanes)
        batch->form = SIDE_BY_SIDE;
    if (!job->plan.kernels->select_batch(batch))
        return false;
    store_batch(job, &at->values, batch->values, count);
    store_batch(job, &at->indices, batch->indices, count);
    return true;
}

/* A part is one thread's share of the sequences. */
static void run_part(void *user, size_t part, int worker) {
    (void)worker;
    const top_k_job *job = user;
    size_t first = size_split(job->sequences, job->parts, part);
    size_t end = size_split(job->sequences, job->parts, part + 1);
    walk at = {.input = {.mat = job->input, .number = first},
               .values = {.mat = job->values, .number = first},
               .indices = {.mat = job->indices, .number = first},
               .scratch = job->scratch + part * job->part_bytes};
    top_k_batch batch; /* most of it is results, which need not be cleared */
    memset(batch.starts, 0, sizeof batch.starts);
    batch.input = job->input->data;
    batch.lanes = job->plan.lanes;
    batch.length = job->plan.length;
    batch.k = job->k;
    batch.smallest = job->smallest;
    while (at.input.number < end) {
        size_t count = size_min(batch.lanes, end - at.input.number);
        bool is_side_by_side = advance(job, &at.input, batch.starts, count);
        if (job->is_batched && run_batch(job, &at, &batch, count, is_side_by_side))
            continue;
        for (size_t i = 0; i < count; i++)
            run_sequence(job, &at, batch.starts[i]);
    }
}

static mrt_status run_job(op_call *call, top_k_job *job) {
    size_t length = (size_t)mat_extent(job->input, job->axis);
    size_t lanes = call_lanes(call);
    job->plan = (filter_plan){.kernels = top_k_kernels_for(call->isa),
                              .lanes = lanes,
                              .length = length,
                              .k = job->k,
                              .smallest = job->smallest};
    mrt_plan_top_k_filter(&job->plan);
    job->sequences = mrt_mat_element_count(job->input) / length;
    job->inner = 1;
    for (int axis = job->axis + 1; axis < job->input->dims; axis++)
        job->inner *= (size_t)mat_extent(job->input, axis);
    cursor first = {.mat = job->input};
    find_run(job, &first);
    size_t copied_floats = has_gaps(first.steps) ? length : 0;

    size_t work_alone = size_add(size_mul(job->k, RESULT_COST), size_mul(copied_floats, COPY_COST));
    work_alone = size_add(work_alone, FILTER_COST + length / lanes * SCAN_COST);
    size_t work_for_batch = size_add(BATCH_COST, size_mul3(length, job->k + 1, EXCHANGE_COST));
    size_t work_batched = work_for_batch / size_min(lanes, job->sequences);
    bool can_batch = job->plan.kernels->select_batch && job->k <= MOST_BATCHED_K;
    job->is_batched = can_batch && work_batched < work_alone;
    size_t work = size_mul(job->sequences, job->is_batched ? work_batched : work_alone);
    job->parts = size_min(job->sequences, mrt_op_threads_for(call, work));
    job->part_bytes =
        size_align(size_add(job->plan.scratch_bytes, size_mul(copied_floats, sizeof(float))), MRT_ALIGNMENT);
    void *block;
    MRT_TRY(mrt_op_scratch(call, size_mul(job->parts, job->part_bytes), &block));
    job->scratch = block;
    mrt_op_parallel(call, job->parts, job->parts, run_part, job);
    return MRT_OK;
}

static mrt_status prepare_result(op_call *call, const char *role, mrt_mat *result, mrt_shape shape,
                                 mrt_dtype dtype, const mrt_mat *input) {
    if (!result)
        return MRT_OK;
    MRT_TRY(mrt_op_prepare_typed(call, role, result, shape, dtype));
    return mrt_op_check_apart(call, result, "input", input);
}

static mrt_status top_k(op_call *call, mrt_mat *values, mrt_mat *indices, const mrt_mat *input, int k,
                        int axis, mrt_top_k_order order) {
    if (values == indices)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: values and indices are %s", call->name,
                        values ? "the same Mat" : "both NULL");
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    MRT_TRY(mrt_op_check_range(call->name, "k", k, 1, mat_extent(input, axis)));
    MRT_TRY(mrt_op_check_range(call->name, "order", (int)order, MRT_LARGEST_FIRST, MRT_SMALLEST_FIRST));
    mrt_shape shape = mrt_mat_shape(input);
    *shape_extent(&shape, axis) = k;
    MRT_TRY(prepare_result(call, "values", values, shape, MRT_F32, input));
    MRT_TRY(prepare_result(call, "indices", indices, shape, MRT_I32, input));
    if (values && indices && mrt_mat_overlaps(values, indices))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: values overlaps indices", call->name);
    top_k_job job = {.values = values,
                     .indices = indices,
                     .input = input,
                     .axis = axis,
                     .smallest = order == MRT_SMALLEST_FIRST,
                     .k = (size_t)k};
    return run_job(call, &job);
}

mrt_status mrt_top_k(mrt_mat *values, mrt_mat *indices, const mrt_mat *input, int k, int axis,
                     mrt_top_k_order order, const mrt_context *context) {
    op_call call = mrt_op_begin("top_k", context);
    bool values_were_empty = values && !values->data;
    mrt_status status = top_k(&call, values, indices, input, k, axis, order);
    if (status != MRT_OK && values_were_empty)
        mrt_mat_release(values); /* the call remembers only the last output that it allocated */
    return mrt_op_end(&call, status);
}
