/* Running an 8-bit convolution: checking its Mats, and staging those that are not packed as it wants. */
#include "ops/conv/bands.h"
#include "ops/quantized/layer.h"

/* Checks the input's shape, and finds the geometry and the output's shape. */
static mrt_status size_run(op_call *call, conv_geometry *geometry, mrt_shape *output, const mrt_qconv *conv,
                           mrt_shape input) {
    const mrt_conv *shape = &conv->shape;
    call->isa = shape->isa;
    bool is_1d = shape->kernel_h == 1 && shape->options.pads.top == 0 && shape->options.pads.bottom == 0;
    mrt_shape planes = is_1d ? shape_as_planes(input) : input;
    MRT_TRY(mrt_op_check_channels(call->name, planes, shape->inputs));
    *geometry = mrt_conv_geometry(shape, planes.w, planes.h);
    MRT_TRY(mrt_conv_check_geometry(call->name, geometry));
    *output = shape_of_rank(planes_shape(geometry->x.output, geometry->y.output, shape->outputs), input.dims);
    return MRT_OK;
}

static size_t input_pack(const mrt_qconv *conv) { return conv->order == BY_TAPS ? 1 : conv->lanes; }

/* The [channels, length] Mat of a 1D layer as [channels, 1, length], at any type. */
static mrt_mat typed_planes(const mrt_mat *mat) {
    if (mat->dims != 2)
        return *mat;
    return mrt_op_borrowed_typed(mat->data, shape_as_planes(mrt_mat_shape(mat)), mat->dtype,
                                 (size_t)mat->elempack);
}

static mrt_status convolve(op_call *call, const mrt_qconv *conv, mrt_mat *output, const mrt_mat *input,
                           const mrt_mat *residual, const mrt_quantizations *quantizations) {
    MRT_TRY(check_pointer(call->name, "the op", conv));
    MRT_TRY(check_mat(call->name, "input", input));
    conv_geometry geometry;
    mrt_shape shape;
    MRT_TRY(size_run(call, &geometry, &shape, conv, mrt_mat_shape(input)));
    qconv_run run = {.conv = conv, .map = {.x = geometry.x, .y = geometry.y}};
    MRT_TRY(mrt_qconv_prepare(call, &run, output, shape, input, residual, quantizations));

    mrt_mat from, to, added = {0};
    void *scratch;
    MRT_TRY(mrt_op_stage_input(call, &from, input, input_pack(conv)));
    MRT_TRY(mrt_op_stage_output(call, &to, output, conv->lanes));
    if (residual)
        MRT_TRY(mrt_op_stage_input(call, &added, residual, conv->lanes));
    MRT_TRY(mrt_op_scratch(call, conv->method->scratch_bytes(conv, call, &geometry), &scratch));
    run.map.data = from.data;
    run.map.plane_step = mat_layout_of(&from).plane_stride;
    run.output = typed_planes(&to);
    run.residual = typed_planes(&added);
    run.scratch = scratch;
    conv->method->run(&run);
    return mrt_op_unstage(output, &to);
}

mrt_status mrt_qconv_run(const mrt_qconv *conv, mrt_mat *output, const mrt_mat *input,
                         const mrt_mat *residual, const mrt_quantizations *quantizations,
                         const mrt_context *context) {
    op_call call = quantized_op_begin("qconv", context);
    return mrt_op_end(
        &call, convolve(&call, conv, output, input, mat_is_given(residual) ? residual : NULL, quantizations));
}

static mrt_status query(op_call *call, const mrt_qconv *conv, mrt_conv_plan *plan, mrt_shape input,
                        int elempack) {
    MRT_TRY(check_pointer(call->name, "the op", conv));
    MRT_TRY(check_pointer(call->name, "plan", plan));
    MRT_TRY(op_check_described_input(call->name, input, elempack));
    conv_geometry geometry;
    mrt_shape shape;
    MRT_TRY(size_run(call, &geometry, &shape, conv, input));
    size_t bytes = op_arena_bytes(conv->method->scratch_bytes(conv, call, &geometry));
    if ((size_t)elempack != input_pack(conv))
        bytes = size_add(bytes, op_arena_bytes(mrt_op_typed_bytes(input, MRT_U8, input_pack(conv))));
    if ((size_t)op_output_elempack(call) != conv->lanes) {
        size_t widest_copy = op_arena_bytes(mrt_op_typed_bytes(shape, MRT_F32, conv->lanes));
        bytes = size_add(bytes, size_mul(2, widest_copy)); /* of the output and of a residual */
    }
    *plan = (mrt_conv_plan){
        .output_shape = shape, .algorithm = conv->shape.options.algorithm, .workspace_bytes = bytes};
    return MRT_OK;
}

mrt_status mrt_qconv_query(const mrt_qconv *conv, mrt_conv_plan *plan, mrt_shape input_shape,
                           int input_elempack, const mrt_context *context) {
    op_call call = mrt_op_begin("qconv", context);
    return mrt_op_end(&call, query(&call, conv, plan, input_shape, input_elempack));
}
