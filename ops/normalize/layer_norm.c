/* Layer norm and RMS norm, which normalise over the axes from a given one inwards. */
#include "ops/normalize/epsilon.h"
#include "ops/normalize/layer_norm_kernels.h"

#include <matrt/normalize.h>

enum { LAYER_NORM_COST = 4 }; /* simple vector operations for each vector of the input */

/* Checks an optional gamma or beta, and gives its values as a plain array. It may be 1D, or have the shape
 * `run` of the `length` values that are normalised together. */
static mrt_status read_affine_values(op_call *call, const float **values, const mrt_mat *output,
                                     const char *role, const mrt_mat *mat, mrt_shape run, size_t length) {
    if (!mat_is_given(mat))
        return MRT_OK;
    bool flat = mat->dims == 1 && (size_t)mat->w == length;
    mrt_mat dense;
    MRT_TRY(mrt_op_check_shape(call->name, role, mat, flat ? mrt_mat_shape(mat) : run));
    MRT_TRY(mrt_op_check_apart(call, output, role, mat));
    MRT_TRY(mrt_op_stage_input(call, &dense, mat, PACK_DENSE));
    *values = dense.data;
    return MRT_OK;
}

/* RMS norm is a layer norm that is not centred: it takes the mean to be zero. */
static mrt_status layer_norm(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma,
                             const mrt_mat *beta, int axis, float epsilon, bool is_centred) {
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    MRT_TRY(check_epsilon(call->name, epsilon));
    MRT_TRY(mrt_op_prepare_like(call, output, input));
    layer_norm_job job = {.epsilon = epsilon, .is_centred = is_centred};
    mrt_shape run = {.dims = input->dims - axis};
    size_t length = 1;
    for (int i = 0; i < run.dims; i++) {
        *shape_extent(&run, i) = mat_extent(input, axis + i);
        length *= (size_t)mat_extent(input, axis + i);
    }
    MRT_TRY(read_affine_values(call, &job.gamma, output, "gamma", gamma, run, length));
    MRT_TRY(read_affine_values(call, &job.beta, output, "beta", beta, run, length));
    mrt_mat to, from;
    /* Over all axes, the whole Mat is one line, which must be a plain array. */
    size_t pack = axis == 0 ? PACK_DENSE : unpacked_or_native(call, output);
    MRT_TRY(mrt_op_stage_in_place(call, &to, &from, output, input, pack));
    op_grid grid = mrt_op_grid(&from);
    size_t run_floats = length * grid.pack;
    job.lines = (op_lines){
        .output = {.data = to.data, .plane_stride = mrt_op_grid(&to).stride[0], .line_stride = run_floats},
        .input = {.data = from.data, .plane_stride = grid.stride[0], .line_stride = run_floats},
        .planes = axis == 0 ? 1 : grid.extent[0],
        .plane_lines = axis == 0 ? 1 : mat_layout_of(input).inner / length,
        .length = length,
        .width = grid.pack};
    lines_join_planes(&job.lines);
    mrt_op_for_ranges(call, lines_count(&job.lines), LAYER_NORM_COST * mat_vectors(call, &to),
                      layer_norm_kernels_for(call->isa)->run, &job);
    return mrt_op_unstage(output, &to);
}

mrt_status mrt_layer_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma, const mrt_mat *beta,
                          int axis, float epsilon, const mrt_context *context) {
    op_call call = mrt_op_begin("layer_norm", context);
    return mrt_op_end(&call, layer_norm(&call, output, input, gamma, beta, axis, epsilon, true));
}

mrt_status mrt_rms_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma, int axis, float epsilon,
                        const mrt_context *context) {
    op_call call = mrt_op_begin("rms_norm", context);
    return mrt_op_end(&call, layer_norm(&call, output, input, gamma, NULL, axis, epsilon, false));
}
