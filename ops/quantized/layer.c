/* What 8-bit convolutions and linear layers share: building the op, checking a run, and storing its sums. */
#include "ops/quantized/layer.h"

#include "ops/weights.h"

#include <math.h>
#include <string.h>

void mrt_qconv_describe(mrt_qconv *draft, mrt_shape weights) {
    mrt_conv *shape = &draft->shape;
    shape->isa = mrt_isa_current();
    shape->kernel_w = (size_t)weights.w;
    shape->kernel_h = (size_t)weights.h;
    shape->group_inputs = (size_t)weights.d;
    shape->outputs = (size_t)weights.c;
    shape->groups = (size_t)shape->options.groups;
    shape->inputs = shape->groups * shape->group_inputs;
    shape->group_outputs = shape->outputs / shape->groups;
    if (!shape->options.allocator)
        shape->options.allocator = mrt_system_allocator();
    draft->dot = best_byte_dot_kernels(shape->isa);
    /* The analyser cannot know that the set is compiled in. */
    draft->lanes = size_max((size_t)isa_lanes(shape->isa), 1);
    draft->input_planes = size_ceil_div(shape->inputs, draft->lanes);
    draft->output_planes = size_ceil_div(shape->outputs, draft->lanes);
}

weight_totals mrt_qconv_weight_totals(const mrt_qconv *conv, const byte_weights *weights, size_t output) {
    enum { CHUNK = 64 }; /* a constant count, which compilers vectorise */
    size_t count = conv_depth(&conv->shape);
    size_t at = 0;
    const int8_t *from = byte_taps(weights, output, 0);
    weight_totals totals = {0};
    for (; at + CHUNK <= count; at += CHUNK) {
        int16_t sum = 0, magnitude = 0;
        for (size_t i = 0; i < CHUNK; i++) {
            int16_t weight = (int16_t)from[at + i];
            sum = (int16_t)(sum + weight);
            magnitude = (int16_t)(magnitude + (weight < 0 ? -weight : weight));
        }
        totals.sum += sum;
        totals.magnitude += magnitude;
    }
    for (; at < count; at++) {
        int8_t weight = from[at];
        totals.sum += weight;
        totals.magnitude += weight < 0 ? -weight : weight;
    }
    return totals;
}

/* Finds the two sums that each output needs, and checks that no input can make its products overflow. */
static mrt_status sum_weights(const char *op, mrt_qconv *conv, const byte_weights *weights) {
    for (size_t output = 0; output < conv->shape.outputs; output++) {
        weight_totals totals = mrt_qconv_weight_totals(conv, weights, output);
        if (totals.magnitude > INT32_MAX / UINT8_MAX)
            return MRT_FAIL(
                MRT_ERR_UNSUPPORTED,
                "%s: the sums of output %zu could overflow 32 bits; split its %zu weights among layers", op,
                output, conv_depth(&conv->shape));
        int64_t positive = (totals.magnitude + totals.sum) / 2;
        int64_t negative = totals.magnitude - positive;
        conv->weight_sums[output] = (int32_t)totals.sum;
        /* A positive weight multiplies x - 128, and the magnitude of a negative one 127 - x. */
        conv->fold_offsets[output] = (int32_t)(128 * positive - 127 * negative);
    }
    return MRT_OK;
}

static mrt_status check_vectors(const char *op, int outputs, const mrt_mat *scales, const mrt_mat *bias) {
    bool has_one_scale = mat_is_given(scales) && scales->w == 1;
    MRT_TRY(mrt_op_check_optional_vector(op, "scales", scales, has_one_scale ? 1 : outputs));
    if (!mat_is_given(bias))
        return MRT_OK;
    if (bias->dtype != MRT_F32 && bias->dtype != MRT_I32)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: bias is %s, but must be f32 or i32", op,
                        mrt_dtype_name(bias->dtype));
    mrt_mat as_floats = *bias; /* for the check of its shape, which takes only f32 */
    as_floats.dtype = MRT_F32;
    return mrt_op_check_optional_vector(op, "bias", &as_floats, outputs);
}

static mrt_status copy_vectors(const char *op, mrt_qconv *conv, const mrt_mat *scales, const mrt_mat *bias) {
    size_t outputs = conv->shape.outputs;
    if (mat_is_given(bias)) {
        conv->bias_is_scaled = bias->dtype == MRT_I32;
        MRT_TRY(mrt_cast_array(conv->bias, MRT_F32, bias->data, bias->dtype, outputs));
    }
    for (size_t i = 0; i < outputs; i++) {
        conv->scales[i] = 1;
        if (mat_is_given(scales))
            conv->scales[i] = ((const float *)scales->data)[scales->w == 1 ? 0 : i];
        if (!isfinite(conv->scales[i]) || !isfinite(conv->bias[i]))
            return MRT_FAIL(MRT_ERR_ARGUMENT,
                            "%s: output %zu has a scale of %g and a bias of %g, but both must be finite", op,
                            i, (double)conv->scales[i], (double)conv->bias[i]);
    }
    return MRT_OK;
}

static mrt_status sum_and_pack(const char *op, mrt_qconv *conv, const byte_weights *weights) {
    MRT_TRY(sum_weights(op, conv, weights));
    conv->method->pack_weights(conv, weights);
    return MRT_OK;
}

mrt_status mrt_qconv_build(const char *op, mrt_qconv **made, const mrt_qconv *draft,
                           const byte_weights *weights, const mrt_mat *scales, const mrt_mat *bias) {
    MRT_TRY(check_vectors(op, (int)draft->shape.outputs, scales, bias));
    /* The scales and the bias follow the op's struct. The two sums depend only on the weights, and so go in
     * front of the packed weights, where a cache keeps them too. */
    size_t length = size_align(draft->shape.outputs, MAX_ELEMPACK);
    size_t scales_at = size_align(sizeof *draft, MRT_ALIGNMENT);
    size_t op_bytes = size_add(scales_at, size_mul(length, 2 * sizeof(float)));
    size_t floats = size_add(2 * length, size_ceil_div(draft->method->weight_bytes(draft), sizeof(float)));
    op_weights_block block;
    MRT_TRY(mrt_op_allocate_weights(op, &block, op_bytes, 0, floats, NULL, draft->shape.options.allocator));
    mrt_qconv *conv = block.op;
    *conv = *draft;
    conv->scales = (float *)((char *)block.op + scales_at);
    conv->bias = conv->scales + length;
    conv->weight_sums = (int32_t *)block.weights;
    conv->fold_offsets = conv->weight_sums + length;
    conv->weights = conv->fold_offsets + length;
    mrt_status status = copy_vectors(op, conv, scales, bias);
    if (status == MRT_OK && !block.is_packed)
        status = sum_and_pack(op, conv, weights);
    if (status != MRT_OK) {
        mrt_qconv_destroy(conv);
        return status;
    }
    *made = conv;
    return MRT_OK;
}

void mrt_qconv_destroy(mrt_qconv *conv) {
    if (conv)
        mrt_free(conv->shape.options.allocator, conv);
}

mrt_status mrt_qconv_prepare(op_call *call, qconv_run *run, mrt_mat *output, mrt_shape shape,
                             const mrt_mat *input, const mrt_mat *residual,
                             const mrt_quantizations *quantizations) {
    qepilogue *epilogue = &run->epilogue;
    qparams from;
    MRT_TRY(mrt_resolve_call_qparams(call->name, &from, &epilogue->output, input, quantizations,
                                     OR_F32 | OR_I32));
    if (epilogue->output.dtype == MRT_I32 && (residual || epilogue->output.scale != 1))
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "%s: an i32 output gets the bare sums, and takes no scale or residual", call->name);
    if (residual) {
        MRT_TRY(mrt_resolve_mat_qparams(call->name, "residual", &epilogue->residual, residual,
                                        &quantizations->second, OR_F32));
        mrt_mat as_floats = *residual;
        as_floats.dtype = MRT_F32;
        MRT_TRY(mrt_op_check_shape(call->name, "residual", &as_floats, shape));
    }
    MRT_TRY(mrt_op_prepare_typed(call, "output", output, shape, epilogue->output.dtype));
    MRT_TRY(mrt_op_check_apart(call, output, "input", input));
    if (residual)
        MRT_TRY(mrt_check_typed_overlap(call, output, "residual", residual));
    run->call = call;
    run->input_scale = from.scale;
    run->map.channels = run->conv->shape.inputs;
    run->map.flip = from.flip;
    run->map.padding = (uint8_t)from.zero_point;
    epilogue->activation = run->conv->shape.options.activation;
    return MRT_OK;
}

static char *scalar_at(const mrt_mat *mat, size_t offset) {
    return (char *)mat->data + offset * scalar_bytes(mat->dtype);
}

/* mrt_qconv_store for a linear layer, where a plane is a few columns of each row. The kernel wants whole
 * cells, so a chunk of rows is gathered from the residual, finished in place, and scattered to the output. */
static void store_rows(const qconv_run *run, size_t plane, index_range rows, int32_t *sums,
                       const sum_terms *terms) {
    enum { CHUNK_ROWS = 24 }; /* whose residual is on the stack */
    size_t lanes = run->conv->lanes;
    size_t width = run->conv->shape.outputs;
    size_t column = plane * lanes;
    size_t count = size_min(lanes, width - column);
    size_t size = scalar_bytes(run->output.dtype);
    size_t residual_size = scalar_bytes(run->residual.dtype);
    float residual[CHUNK_ROWS * MAX_ELEMPACK];
    if (run->residual.data && count < lanes)
        memset(residual, 0, sizeof residual);
    for (size_t first = rows.first; first < rows.end; first += CHUNK_ROWS, sums += CHUNK_ROWS * lanes) {
        size_t chunk = size_min(CHUNK_ROWS, rows.end - first);
        for (size_t i = 0; run->residual.data && i < chunk; i++)
            memcpy((char *)residual + i * lanes * residual_size,
                   scalar_at(&run->residual, (first + i) * width + column), count * residual_size);
        requantize_kernels_for(run->call->isa)
            ->finish(sums, sums, run->residual.data ? residual : NULL, chunk * lanes, terms, &run->epilogue);
        char *to = scalar_at(&run->output, first * width + column);
        for (size_t i = 0; i < chunk; i++)
            memcpy(to + i * width * size, (char *)sums + i * lanes * size, count * size);
    }
}

void mrt_qconv_store(const qconv_run *run, size_t plane, index_range pixels, int32_t *sums, int zero_point) {
    const mrt_qconv *conv = run->conv;
    size_t lanes = conv->lanes;
    size_t channel = plane * lanes;
    sum_terms terms = {.weight_sums = conv->weight_sums + channel,
                       .channel_scales = conv->scales + channel,
                       .bias = conv->bias + channel,
                       .zero_point = zero_point,
                       .scale = run->input_scale,
                       .bias_is_scaled = conv->bias_is_scaled};
    if (conv->order == BY_ROWS) {
        store_rows(run, plane, pixels, sums, &terms);
        return;
    }
    const mrt_mat *output = &run->output;
    const mrt_mat *residual = &run->residual;
    const char *added =
        residual->data ? scalar_at(residual, (plane * residual->cstep + pixels.first) * lanes) : NULL;
    requantize_kernels_for(run->call->isa)
        ->finish(scalar_at(output, (plane * output->cstep + pixels.first) * lanes), sums, added,
                 range_length(pixels) * lanes, &terms, &run->epilogue);
}
