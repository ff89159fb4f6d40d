/* Permuting the axes of a Mat, as one strided copy. */
#include "ops/rearrange/strided.h"

#include <matrt/rearrange.h>

/* The input's axis that becomes `axis`. A negative entry of `order` counts from the end. */
static int source_axis(const mrt_mat *input, const int *order, int axis) {
    return order[axis] < 0 ? order[axis] + input->dims : order[axis];
}

static mrt_status permuted_shape(const op_call *call, mrt_shape *shape, const mrt_mat *input,
                                 const int *order) {
    MRT_TRY(check_pointer(call->name, "order", order));
    bool taken[MRT_MAX_DIMS] = {false};
    *shape = mrt_mat_shape(input);
    for (int axis = 0; axis < input->dims; axis++) {
        int source = source_axis(input, order, axis);
        if (source < 0 || source >= input->dims || taken[source])
            return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: order[%d] is %d, but order must name each of %d axes once",
                            call->name, axis, order[axis], input->dims);
        taken[source] = true;
        *shape_extent(shape, axis) = mat_extent(input, source);
    }
    return MRT_OK;
}

static mrt_status permute(op_call *call, mrt_mat *output, const mrt_mat *input, const int *order) {
    mrt_shape shape;
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(permuted_shape(call, &shape, input, order));
    MRT_TRY(mrt_op_prepare_moved(call, output, shape, input));
    strided_copy copy;
    mrt_strided_begin(&copy, output, input);
    for (int axis = 0; axis < input->dims; axis++) {
        int source = source_axis(input, order, axis);
        strided_add(&copy, (size_t)mat_extent(output, axis), axis_step(output, axis, 1),
                    axis_step(input, source, 1));
    }
    mrt_strided_run(call, &copy);
    return MRT_OK;
}

mrt_status mrt_permute(mrt_mat *output, const mrt_mat *input, const int *order, const mrt_context *context) {
    op_call call = mrt_op_begin("permute", context);
    return mrt_op_end(&call, permute(&call, output, input, order));
}
