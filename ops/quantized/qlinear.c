/* An 8-bit linear layer: the direct convolution, with rows for pixels. */
#include "ops/packing.h"
#include "ops/quantized/layer.h"

#include <matrt/rearrange.h>

static const char op[] = "qlinear";

struct mrt_qlinear {
    mrt_qconv conv;
};

static mrt_status create(mrt_qconv **made, mrt_mat *unpacked, mrt_linear_options options,
                         const mrt_mat *weights, const mrt_mat *scales, const mrt_mat *bias) {
    MRT_TRY(check_byte_weights(op, weights));
    if (weights->dims != 2)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: weights are %dD, but must be 2D", op, weights->dims);
    MRT_TRY(mrt_op_resolve_activation(op, &options.activation));
    mrt_qconv draft = {
        .shape.options = {.groups = 1, .activation = options.activation, .allocator = options.allocator},
        .method = &mrt_qconv_direct,
        .order = BY_ROWS};
    bool k_by_n = options.weights_are_k_by_n;
    int inputs = k_by_n ? weights->h : weights->w;
    int outputs = k_by_n ? weights->w : weights->h;
    mrt_qconv_describe(&draft, (mrt_shape){.dims = 4, .w = 1, .h = 1, .d = inputs, .c = outputs});
    mrt_allocator *allocator = draft.shape.options.allocator;
    mrt_context context = {.blob_allocator = allocator, .workspace_allocator = allocator};
    /* Packing wants a row for each output. Weights that come from a cache are never read. */
    if (k_by_n && !weights_are_cached())
        MRT_TRY(blame(op, mrt_permute(unpacked, weights, (const int[]){1, 0}, &context)));
    else
        MRT_TRY(blame(op, mrt_mat_pack(unpacked, weights, 1, allocator)));
    byte_weights view = {.data = unpacked->data, .output_step = (size_t)inputs, .input_step = 1};
    return mrt_qconv_build(op, made, &draft, &view, scales, bias);
}

mrt_qlinear *mrt_qlinear_create(const mrt_linear_options *options, const mrt_mat *weights,
                                const mrt_mat *scales, const mrt_mat *bias) {
    mrt_qconv *conv = NULL;
    mrt_mat unpacked = {0};
    create(&conv, &unpacked, options ? *options : (mrt_linear_options){0}, weights, scales, bias);
    mrt_mat_release(&unpacked);
    return (mrt_qlinear *)conv;
}

void mrt_qlinear_destroy(mrt_qlinear *linear) { mrt_qconv_destroy((mrt_qconv *)linear); }

/* Checks the input's shape, and finds the output's. The geometry is one row of pixels, each a row of the
 * input. */
static mrt_status size_run(op_call *call, conv_geometry *geometry, mrt_shape *output,
                           const mrt_qlinear *linear, mrt_shape input) {
    const mrt_conv *shape = &linear->conv.shape;
    if ((size_t)input.w != shape->inputs)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: input has rows of %d, but the weights expect %zu", op, input.w,
                        shape->inputs);
    call->isa = shape->isa;
    call->context.pack_output = false;
    *output = input;
    output->w = (int)shape->outputs;
    size_t rows =
        size_mul3((size_t)int_max(input.h, 1), (size_t)int_max(input.d, 1), (size_t)int_max(input.c, 1));
    *geometry = (conv_geometry){.x = {.input = rows, .output = rows, .kernel = 1, .stride = 1, .dilation = 1},
                                .y = {.input = 1, .output = 1, .kernel = 1, .stride = 1, .dilation = 1}};
    return MRT_OK;
}

static mrt_status multiply(op_call *call, const mrt_qlinear *linear, mrt_mat *output, const mrt_mat *input,
                           const mrt_mat *residual, const mrt_quantizations *quantizations) {
    MRT_TRY(check_pointer(op, "the op", linear));
    MRT_TRY(check_mat(op, "input", input));
    const mrt_qconv *conv = &linear->conv;
    conv_geometry geometry;
    mrt_shape shape;
    MRT_TRY(size_run(call, &geometry, &shape, linear, mrt_mat_shape(input)));
    qconv_run run = {.conv = conv,
                     .map = {.plane_step = conv->shape.inputs, .x = geometry.x, .y = geometry.y}};
    MRT_TRY(mrt_qconv_prepare(call, &run, output, shape, input, residual, quantizations));

    mrt_mat from;
    void *scratch;
    MRT_TRY(mrt_op_stage_input(call, &from, input, PACK_DENSE));
    MRT_TRY(mrt_op_stage_output(call, &run.output, output, PACK_DENSE));
    if (residual)
        MRT_TRY(mrt_op_stage_input(call, &run.residual, residual, PACK_DENSE));
    MRT_TRY(mrt_op_scratch(call, conv->method->scratch_bytes(conv, call, &geometry), &scratch));
    run.map.data = from.data;
    run.scratch = scratch;
    conv->method->run(&run);
    return mrt_op_unstage(output, &run.output);
}

mrt_status mrt_qlinear_run(const mrt_qlinear *linear, mrt_mat *output, const mrt_mat *input,
                           const mrt_mat *residual, const mrt_quantizations *quantizations,
                           const mrt_context *context) {
    op_call call = quantized_op_begin(op, context);
    return mrt_op_end(&call, multiply(&call, linear, output, input, mat_is_given(residual) ? residual : NULL,
                                      quantizations));
}

static mrt_status query(op_call *call, const mrt_qlinear *linear, mrt_gemm_plan *plan, mrt_shape input,
                        int elempack) {
    MRT_TRY(check_pointer(op, "the op", linear));
    MRT_TRY(check_pointer(op, "plan", plan));
    MRT_TRY(op_check_described_input(op, input, elempack));
    conv_geometry geometry;
    mrt_shape shape;
    MRT_TRY(size_run(call, &geometry, &shape, linear, input));
    size_t bytes = op_arena_bytes(mrt_qconv_direct.scratch_bytes(&linear->conv, call, &geometry));
    bool may_have_gaps = input.dims > 2;
    if (elempack > 1 || may_have_gaps)
        bytes = size_add(bytes, op_arena_bytes(mrt_op_typed_bytes(input, MRT_U8, 1)));
    if (may_have_gaps) /* in the output and in a residual, of the widest type */
        bytes = size_add(bytes, size_mul(2, op_arena_bytes(mrt_op_typed_bytes(shape, MRT_F32, 1))));
    *plan = (mrt_gemm_plan){.algorithm = MRT_GEMM_PACKED, .workspace_bytes = bytes};
    return MRT_OK;
}

mrt_status mrt_qlinear_query(const mrt_qlinear *linear, mrt_gemm_plan *plan, mrt_shape input_shape,
                             int input_elempack, const mrt_context *context) {
    op_call call = mrt_op_begin(op, context);
    return mrt_op_end(&call, query(&call, linear, plan, input_shape, input_elempack));
}
