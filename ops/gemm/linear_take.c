/* A linear layer's weights, read back as a table of embeddings. */
#include "ops/gemm/linear.h"
#include "ops/rearrange/typed.h"

/* In vector operations, for the choice of threads. It is high because each weight is on another cache line.
 */
enum { WORK_PER_WEIGHT = 4 };

typedef struct column_job {
    const packed_weights *weights;
    const int32_t *indices;
    const mrt_mat *output; /* unpacked */
} column_job;

static void take_columns(const void *user, size_t first, size_t end) {
    const column_job *job = user;
    size_t plane_rows = (size_t)job->output->h * (size_t)job->output->d;
    for (size_t i = first; i < end; i++) {
        int32_t index = job->indices[i];
        size_t column = (size_t)(index < 0 ? index + (int32_t)job->weights->n : index);
        size_t at = i / plane_rows * job->output->cstep + i % plane_rows * job->weights->k;
        mrt_packed_read_column((float *)job->output->data + at, job->weights, column);
    }
}

static mrt_status check_indices(const op_call *call, const mrt_mat *indices) {
    MRT_TRY(check_mat(call->name, "indices", indices));
    if (indices->dtype != MRT_I32)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: indices is %s, but must be i32; cast it first", call->name,
                        mrt_dtype_name(indices->dtype));
    if (indices->dims == MRT_MAX_DIMS)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: indices is 4D, which gives 5 axes; the most is 4", call->name);
    return MRT_OK;
}

static mrt_status take(op_call *call, const mrt_linear *linear, mrt_mat *output, const mrt_mat *indices) {
    MRT_TRY(check_pointer(call->name, "the op", linear));
    MRT_TRY(check_indices(call, indices));
    const packed_weights *weights = &linear->weights;
    mrt_mat dense;
    MRT_TRY(mrt_op_stage_input(call, &dense, indices, PACK_DENSE));
    const int32_t *given = dense.data;
    size_t count = mrt_mat_element_count(indices);
    int outputs = (int)weights->n;
    for (size_t i = 0; i < count; i++)
        if (given[i] < -outputs || given[i] >= outputs)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: indices[%zu] is %d, but the weights have %d outputs",
                            call->name, i, (int)given[i], outputs);

    mrt_shape shape = {.dims = indices->dims + 1, .w = (int)weights->k};
    for (int axis = 0; axis < indices->dims; axis++)
        *shape_extent(&shape, axis) = mat_extent(indices, axis);
    call->context.pack_output = false;
    MRT_TRY(mrt_op_prepare_output(call, output, shape));
    MRT_TRY(mrt_op_check_apart(call, output, "indices", indices));
    mrt_mat rows;
    MRT_TRY(mrt_op_stage_output(call, &rows, output, 1));
    column_job job = {weights, given, &rows};
    mrt_op_for_ranges(call, count, size_mul3(count, weights->k, WORK_PER_WEIGHT), take_columns, &job);
    if (rows.data != output->data)
        mrt_op_repack(call, output, &rows);
    return MRT_OK;
}

mrt_status mrt_linear_take(const mrt_linear *linear, mrt_mat *output, const mrt_mat *indices,
                           const mrt_context *context) {
    op_call call = mrt_op_begin("linear take", context);
    return mrt_op_end(&call, take(&call, linear, output, indices));
}
