/* Top-k. A heap holds the best k entries so far, and a vector scan skips all that cannot enter it. */
#include "ops/reduce/search_kernels.h"

#include <math.h>
#include <matrt/reduce.h>
#include <string.h>

enum { HEAP_COST = 100 }; /* simple vector operations for each of the k entries of a sequence */

/* A sort key: the larger entry comes first in the output. The high half is the value's rank, an integer that
 * orders as the value does. The low half is the complement of its index, so that the first of equal values
 * wins. */
typedef uint64_t entry;

static entry entry_of(const float *values, size_t index, bool smallest) {
    const uint32_t sign_bit = 1U << 31;
    float value = values[index];
    uint32_t bits;
    memcpy(&bits, &value, sizeof bits);
    uint32_t rank = bits & sign_bit ? ~bits : bits | sign_bit; /* a negative float falls as its bits rise */
    if (value == 0)
        rank = sign_bit; /* -0 ties with 0 */
    if (isnan(value))
        rank = UINT32_MAX;
    if (smallest)
        rank = ~rank;
    return (entry)rank << 32 | ~(uint32_t)index;
}

static size_t entry_index(entry held) { return ~(uint32_t)held; }

/* Puts `added` in the place of heap[hole], in a heap whose least entry is on top. */
static void sift_down(entry *heap, size_t count, size_t hole, entry added) {
    for (size_t child = 2 * hole + 1; child < count; child = 2 * hole + 1) {
        size_t sibling = size_min(child + 1, count - 1);
        child += heap[sibling] < heap[child]; /* not a branch, which would be mispredicted half the time */
        if (added < heap[child])
            break;
        heap[hole] = heap[child];
        hole = child;
    }
    heap[hole] = added;
}

typedef struct top_k_job {
    const mrt_mat *values, *indices, *input; /* an output may be NULL */
    const search_kernels *kernels;
    int axis;
    bool smallest;
    size_t k, length, sequences, parts;
    size_t inner;  /* the product of the extents inside the axis */
    char *scratch; /* for each part, a heap and then room for a copy of a sequence */
    size_t part_bytes;
} top_k_job;

/* Leaves the best k entries in `heap`, best first. */
static void find_best(const top_k_job *job, entry *heap, const float *values) {
    size_t k = job->k;
    for (size_t i = k; i-- > 0;)
        sift_down(heap, k, i, entry_of(values, i, job->smallest));
    for (size_t next = k; next < job->length; next++) {
        float worst_held = values[entry_index(heap[0])];
        next = job->kernels->next_beyond(values, next, job->length, worst_held, job->smallest);
        if (next == job->length)
            break;
        entry candidate = entry_of(values, next, job->smallest);
        if (candidate > heap[0])
            sift_down(heap, k, 0, candidate);
    }
    /* Heapsort: the least entry that is left goes to the end. */
    for (size_t count = k - 1; count > 0; count--) {
        entry least = heap[0];
        sift_down(heap, count, 0, heap[count]);
        heap[count] = least;
    }
}

/* Where the entries of one sequence lie, at any packing. Along axis 0, 2^lane_bits of them share a cell. */
typedef struct sequence {
    size_t start, step, lane_bits;
} sequence;

static size_t sequence_offset(sequence place, size_t index) {
    size_t cell = index >> place.lane_bits;
    return place.start + cell * place.step + (index - (cell << place.lane_bits));
}

/* Sequences are numbered in the order of the other axes, outermost first. */
static sequence find_sequence(const top_k_job *job, const mrt_mat *mat, size_t number) {
    mat_layout layout = mat_layout_of(mat);
    if (job->axis == 0)
        return (sequence){.start = number * layout.pack,
                          .step = layout.plane_stride,
                          .lane_bits = (size_t)__builtin_ctzl(layout.pack)};
    size_t length = (size_t)mat_extent(mat, job->axis);
    size_t in_each_channel = layout.inner / length;
    size_t channel = number / in_each_channel;
    size_t within = number % in_each_channel;
    size_t first_cell = within / job->inner * length * job->inner + within % job->inner;
    return (sequence){.start = layout_offset(layout, channel, first_cell), .step = job->inner * layout.pack};
}

static bool sequences_have_gaps(const top_k_job *job) {
    sequence first = find_sequence(job, job->input, 0);
    return first.step != (size_t)1 << first.lane_bits;
}

static void write_results(const top_k_job *job, size_t number, const entry *best, const float *values) {
    if (job->values) {
        sequence place = find_sequence(job, job->values, number);
        for (size_t i = 0; i < job->k; i++)
            ((float *)job->values->data)[sequence_offset(place, i)] = values[entry_index(best[i])];
    }
    if (job->indices) {
        sequence place = find_sequence(job, job->indices, number);
        for (size_t i = 0; i < job->k; i++)
            ((int32_t *)job->indices->data)[sequence_offset(place, i)] = (int32_t)entry_index(best[i]);
    }
}

/* A part is one thread's share of the sequences. */
static void run_part(void *user, size_t part, int worker) {
    (void)worker;
    const top_k_job *job = user;
    entry *heap = (entry *)(job->scratch + part * job->part_bytes);
    float *copy = (float *)(heap + job->k);
    const float *input = job->input->data;
    bool has_gaps = sequences_have_gaps(job);
    size_t end = size_split(job->sequences, job->parts, part + 1);
    for (size_t number = size_split(job->sequences, job->parts, part); number < end; number++) {
        sequence place = find_sequence(job, job->input, number);
        const float *values = has_gaps ? copy : input + place.start;
        if (has_gaps)
            for (size_t i = 0; i < job->length; i++)
                copy[i] = input[sequence_offset(place, i)];
        find_best(job, heap, values);
        write_results(job, number, heap, values);
    }
}

static mrt_status run_job(op_call *call, top_k_job *job) {
    job->kernels = search_kernels_for(call->isa);
    job->length = (size_t)mat_extent(job->input, job->axis);
    job->sequences = mrt_mat_element_count(job->input) / job->length;
    job->inner = 1;
    for (int axis = job->axis + 1; axis < job->input->dims; axis++)
        job->inner *= (size_t)mat_extent(job->input, axis);
    size_t copied_floats = sequences_have_gaps(job) ? job->length : 0;
    size_t work_for_each =
        size_add(copied_floats + job->length / call_lanes(call), size_mul(job->k, HEAP_COST));
    job->parts = size_min(job->sequences, mrt_op_threads_for(call, size_mul(job->sequences, work_for_each)));
    job->part_bytes = size_align(
        size_add(size_mul(job->k, sizeof(entry)), size_mul(copied_floats, sizeof(float))), MRT_ALIGNMENT);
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
