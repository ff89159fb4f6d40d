/* matrt, called as a network would call it: through the public API, with its memory from a pool. */
#include "benchmarks/layers/layer.h"
#include "tools/common/clock.h"
#include "tools/common/library_status.h"

#include <matrt/matrt.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct matrt_state {
    const layer_data *layer;
    mrt_context context;
    mrt_mat input, weights, bias, output;
    /* At most one of the two ops is set. With neither, the layer is a call of mrt_gemm. */
    mrt_conv *conv;
    mrt_linear *linear;
    mrt_gemm_options gemm_options;
} matrt_state;

static mrt_status import(mrt_mat *mat, const float *values, mrt_shape shape) {
    size_t count = (size_t)shape.w * (size_t)shape.h * (size_t)shape.d * (size_t)shape.c;
    return mrt_mat_import(mat, values, count * sizeof *values, shape, MRT_F32, MRT_CHW, NULL);
}

mrt_conv_options conv_options_for(const conv_shape *conv, mrt_conv_algorithm algorithm) {
    return (mrt_conv_options){.stride = {conv->stride, conv->stride},
                              .dilation = {conv->dilation, conv->dilation},
                              .groups = conv->groups,
                              .pads = {conv->pad, conv->pad, conv->pad, conv->pad},
                              .input_hint = {.w = conv->w, .h = conv->h},
                              .algorithm = algorithm};
}

/* An input of under 4 channels is an image, which comes unpacked. Any other comes from an earlier layer. */
int conv_input_elempack(const conv_shape *conv) { return conv->cin < 4 ? 1 : mrt_native_elempack(); }

create_result create_result_of(mrt_status status, int variant) {
    if (status == MRT_OK)
        return CREATE_DONE;
    bool is_forced = variant != 0; /* 0 is MRT_CONV_AUTO and MRT_GEMM_AUTO */
    if (status == MRT_ERR_UNSUPPORTED && is_forced)
        return CREATE_DOES_NOT_APPLY;
    return create_failed(mrt_last_error());
}

static mrt_status import_conv_operands(matrt_state *state) {
    const layer_data *layer = state->layer;
    const conv_shape *conv = &layer->shape->conv;
    mrt_status status = import(&state->input, layer->input, conv_input_shape(conv));
    if (status == MRT_OK)
        status = mrt_mat_pack(&state->input, &state->input, conv_input_elempack(conv), NULL);
    if (status == MRT_OK)
        status = import(&state->weights, layer->weights, conv_weights_shape(conv));
    if (status == MRT_OK)
        status = import(&state->bias, layer->bias, conv_bias_shape(conv));
    return status;
}

static mrt_status create_conv(layer_runner *runner, matrt_state *state, mrt_conv_algorithm algorithm) {
    const conv_shape *conv = &state->layer->shape->conv;
    mrt_status status = import_conv_operands(state);
    if (status != MRT_OK)
        return status;
    state->context.pack_output = true;
    const mrt_conv_options options = conv_options_for(conv, algorithm);
    double start = now_seconds();
    state->conv = mrt_conv_create(&options, &state->weights, &state->bias);
    runner->create_seconds = now_seconds() - start;
    if (!state->conv)
        return mrt_last_status();
    mrt_conv_plan plan = {0};
    status = mrt_conv_query(state->conv, &plan, conv_input_shape(conv), conv_input_elempack(conv),
                            &state->context);
    if (status != MRT_OK)
        return status;
    snprintf(runner->algorithm, sizeof runner->algorithm, "%s", mrt_conv_algorithm_name(plan.algorithm));
    runner->workspace_bytes = plan.workspace_bytes;
    return MRT_OK;
}

static mrt_status prepare_linear(layer_runner *runner, matrt_state *state, mrt_gemm_plan *plan) {
    double start = now_seconds();
    state->linear =
        mrt_linear_create(&(mrt_linear_options){.weights_are_k_by_n = true}, &state->weights, NULL);
    runner->create_seconds = now_seconds() - start;
    if (!state->linear)
        return mrt_last_status();
    return mrt_linear_query(state->linear, plan, mrt_mat_shape(&state->input), 1, &state->context);
}

static mrt_status prepare_gemm(matrt_state *state, mrt_gemm_algorithm algorithm, mrt_gemm_plan *plan) {
    const gemm_shape *gemm = &state->layer->shape->gemm;
    const mrt_gemm_layout layout = {.m = (size_t)gemm->m, .n = (size_t)gemm->n, .k = (size_t)gemm->k};
    state->gemm_options.algorithm = algorithm;
    return mrt_gemm_query(plan, &layout, &state->gemm_options, &state->context);
}

/* A forced algorithm is an option of mrt_gemm alone, so with one the weights are not packed beforehand. */
static mrt_status create_gemm(layer_runner *runner, matrt_state *state, mrt_gemm_algorithm algorithm) {
    const gemm_shape *gemm = &state->layer->shape->gemm;
    mrt_status status = import(&state->input, state->layer->input, matrix_shape(gemm->m, gemm->k));
    if (status == MRT_OK)
        status = import(&state->weights, state->layer->weights, matrix_shape(gemm->k, gemm->n));
    if (status != MRT_OK)
        return status;
    mrt_gemm_plan plan = {0};
    if (gemm->weights && algorithm == MRT_GEMM_AUTO)
        status = prepare_linear(runner, state, &plan);
    else
        status = prepare_gemm(state, algorithm, &plan);
    if (status != MRT_OK)
        return status;
    snprintf(runner->algorithm, sizeof runner->algorithm, "%s",
             state->linear ? "linear" : mrt_gemm_algorithm_name(plan.algorithm));
    runner->workspace_bytes = plan.workspace_bytes;
    return mrt_mat_create_2d(&state->output, gemm->n, gemm->m, MRT_F32, NULL);
}

static create_result create(layer_runner *runner, const layer_data *layer, int variant) {
    matrt_state *state = calloc(1, sizeof *state);
    if (!state)
        return create_failed("out of memory");
    runner->state = state;
    state->layer = layer;
    mrt_allocator *pool = mrt_unlocked_pool_create(NULL);
    if (!pool)
        return create_failed(mrt_last_error());
    state->context.blob_allocator = pool;
    state->context.workspace_allocator = pool;
    if (layer->shape->kind == LAYER_CONV)
        return create_result_of(create_conv(runner, state, (mrt_conv_algorithm)variant), variant);
    return create_result_of(create_gemm(runner, state, (mrt_gemm_algorithm)variant), variant);
}

static bool run(void *user) {
    matrt_state *state = user;
    if (state->conv) {
        mrt_mat_release(&state->output);
        return succeeded(mrt_conv_run(state->conv, &state->output, &state->input, &state->context));
    }
    if (state->linear)
        return succeeded(mrt_linear_run(state->linear, &state->output, &state->input, &state->context));
    return succeeded(mrt_gemm(&state->output, 1, &state->input, &state->weights, 0, &state->gemm_options,
                              &state->context));
}

static bool read_output(void *user, float *output) {
    const matrt_state *state = user;
    size_t count = state->layer->channels * state->layer->pixels;
    if (mrt_mat_element_count(&state->output) != count)
        return FAIL("the output has %zu elements, and should have %zu", mrt_mat_element_count(&state->output),
                    count);
    return succeeded(mrt_mat_export(&state->output, output, count * sizeof *output, MRT_CHW));
}

static void destroy(void *user) {
    matrt_state *state = user;
    mrt_conv_destroy(state->conv);
    mrt_linear_destroy(state->linear);
    mrt_mat_release(&state->input);
    mrt_mat_release(&state->weights);
    mrt_mat_release(&state->bias);
    mrt_mat_release(&state->output);
    mrt_allocator_destroy(state->context.blob_allocator);
    free(state);
}

const layer_library matrt_library = {.name = "matrt",
                                     .title = "matrt",
                                     .create = create,
                                     .run = run,
                                     .read_output = read_output,
                                     .destroy = destroy};
