/* matrt in 8 bits, called as a quantised network would call it. */
#include "benchmarks/layers/layer.h"
#include "tools/common/clock.h"
#include "tools/common/library_status.h"

#include <matrt/allocators.h>
#include <matrt/cpu.h>
#include <matrt/quantized.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct int8_state {
    const layer_data *layer;
    mrt_context context;
    mrt_quantizations quantizations;
    mrt_mat input, weights, bias, output;
    mrt_qconv *conv;
    mrt_qlinear *linear;
} int8_state;

static mrt_status import_as(mrt_mat *mat, const float *values, mrt_shape shape, mrt_dtype dtype) {
    size_t count = (size_t)shape.w * (size_t)shape.h * (size_t)shape.d * (size_t)shape.c;
    mrt_status status = mrt_mat_wrap_const(mat, values, count * sizeof *values, shape, MRT_F32, NULL);
    if (status != MRT_OK)
        return status;
    return mrt_mat_cast(mat, mat, dtype, NULL);
}

static mrt_status import_conv_operands(int8_state *state) {
    const layer_data *layer = state->layer;
    const conv_shape *conv = &layer->shape->conv;
    mrt_status status = import_as(&state->input, layer->input, conv_input_shape(conv), MRT_U8);
    if (status == MRT_OK)
        status = mrt_mat_pack(&state->input, &state->input, conv_input_elempack(conv), NULL);
    if (status == MRT_OK)
        status = import_as(&state->weights, layer->weights, conv_weights_shape(conv), MRT_I8);
    if (status == MRT_OK)
        status = import_as(&state->bias, layer->bias, conv_bias_shape(conv), MRT_F32);
    return status;
}

static mrt_status create_conv(layer_runner *runner, int8_state *state, mrt_conv_algorithm algorithm) {
    const conv_shape *conv = &state->layer->shape->conv;
    mrt_status status = import_conv_operands(state);
    if (status != MRT_OK)
        return status;
    const mrt_conv_options options = conv_options_for(conv, algorithm);
    double start = now_seconds();
    state->conv = mrt_qconv_create(&options, &state->weights, NULL, &state->bias);
    runner->create_seconds = now_seconds() - start;
    if (!state->conv)
        return mrt_last_status();
    mrt_conv_plan plan = {0};
    status = mrt_qconv_query(state->conv, &plan, conv_input_shape(conv), conv_input_elempack(conv),
                             &state->context);
    if (status != MRT_OK)
        return status;
    snprintf(runner->algorithm, sizeof runner->algorithm, "%s", mrt_conv_algorithm_name(plan.algorithm));
    runner->workspace_bytes = plan.workspace_bytes;
    return MRT_OK;
}

static mrt_status create_linear(layer_runner *runner, int8_state *state) {
    const gemm_shape *gemm = &state->layer->shape->gemm;
    mrt_status status = import_as(&state->input, state->layer->input, matrix_shape(gemm->m, gemm->k), MRT_U8);
    if (status == MRT_OK)
        status = import_as(&state->weights, state->layer->weights, matrix_shape(gemm->k, gemm->n), MRT_I8);
    if (status != MRT_OK)
        return status;
    double start = now_seconds();
    state->linear =
        mrt_qlinear_create(&(mrt_linear_options){.weights_are_k_by_n = true}, &state->weights, NULL, NULL);
    runner->create_seconds = now_seconds() - start;
    if (!state->linear)
        return mrt_last_status();
    snprintf(runner->algorithm, sizeof runner->algorithm, "linear");
    mrt_gemm_plan plan = {0};
    status = mrt_qlinear_query(state->linear, &plan, mrt_mat_shape(&state->input), 1, &state->context);
    runner->workspace_bytes = plan.workspace_bytes;
    return status;
}

static create_result create(layer_runner *runner, const layer_data *layer, int variant) {
    bool is_conv = layer->shape->kind == LAYER_CONV;
    if (!is_conv && variant != MRT_GEMM_AUTO)
        return CREATE_DOES_NOT_APPLY;
    int8_state *state = malloc(sizeof *state);
    if (!state)
        return create_failed("out of memory");
    runner->state = state;
    mrt_allocator *pool = mrt_unlocked_pool_create(NULL);
    *state =
        (int8_state){.layer = layer,
                     .context = {.blob_allocator = pool, .workspace_allocator = pool, .pack_output = true},
                     .quantizations = {.input = {MRT_U8}, .output = {MRT_I8, layer->output_scale}}};
    if (!pool)
        return create_failed(mrt_last_error());
    if (is_conv)
        return create_result_of(create_conv(runner, state, (mrt_conv_algorithm)variant), variant);
    return create_result_of(create_linear(runner, state), variant);
}

static bool run(void *user) {
    int8_state *state = user;
    mrt_mat_release(&state->output);
    if (state->conv)
        return succeeded(mrt_qconv_run(state->conv, &state->output, &state->input, NULL,
                                       &state->quantizations, &state->context));
    return succeeded(mrt_qlinear_run(state->linear, &state->output, &state->input, NULL,
                                     &state->quantizations, &state->context));
}

static bool read_output(void *user, float *output) {
    const int8_state *state = user;
    mrt_mat floats = {0};
    mrt_status status = mrt_mat_cast(&floats, &state->output, MRT_F32, NULL);
    if (status == MRT_OK)
        status = mrt_mat_export(&floats, output,
                                state->layer->channels * state->layer->pixels * sizeof *output, MRT_CHW);
    mrt_mat_release(&floats);
    return succeeded(status);
}

static void destroy(void *user) {
    int8_state *state = user;
    mrt_qconv_destroy(state->conv);
    mrt_qlinear_destroy(state->linear);
    mrt_mat *mats[] = {&state->input, &state->weights, &state->bias, &state->output};
    for (size_t i = 0; i < COUNT_OF(mats); i++)
        mrt_mat_release(mats[i]);
    mrt_allocator_destroy(state->context.blob_allocator);
    free(state);
}

const layer_library matrt_int8_library = {.name = "matrt",
                                          .title = "matrt",
                                          .create = create,
                                          .run = run,
                                          .read_output = read_output,
                                          .destroy = destroy};
