/* matrt in 8 bits, called as a quantised network would call it. */
#include "benchmarks/layers/layer.h"
#include "tools/common/clock.h"

#include <matrt/allocators.h>
#include <matrt/cpu.h>
#include <matrt/quantized.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct int8_state {
    const layer_data *layer;
    mrt_context context;
    mrt_quantizations meaning;
    mrt_mat input, weights, bias, output;
    mrt_qconv *conv;
    mrt_qlinear *linear;
} int8_state;

static mrt_status import_as(mrt_mat *mat, const float *values, mrt_shape shape, mrt_dtype dtype) {
    size_t count = (size_t)shape.w * (size_t)shape.h * (size_t)shape.d * (size_t)shape.c;
    mrt_status status = mrt_mat_wrap_const(mat, values, count * sizeof *values, shape, MRT_F32, NULL);
    return status ? status : mrt_mat_cast(mat, mat, dtype, NULL);
}

static mrt_status create_conv(layer_runner *runner, int8_state *state, mrt_conv_algorithm algorithm) {
    const layer_data *layer = state->layer;
    const conv_shape *conv = &layer->shape->conv;
    mrt_shape input = {3, conv->w, conv->h, 1, conv->cin};
    mrt_shape weights = {4, conv->k, conv->k, conv->cin / conv->groups, conv->cout};
    int elempack = conv_input_elempack(conv);
    if (import_as(&state->input, layer->input, input, MRT_U8) ||
        mrt_mat_pack(&state->input, &state->input, elempack, NULL) ||
        import_as(&state->weights, layer->weights, weights, MRT_I8) ||
        import_as(&state->bias, layer->bias, (mrt_shape){1, conv->cout, 1, 1, 1}, MRT_F32))
        return mrt_last_status();
    const mrt_conv_options options = conv_options_for(conv, algorithm);
    double start = now_seconds();
    state->conv = mrt_qconv_create(&options, &state->weights, NULL, &state->bias);
    runner->create_seconds = now_seconds() - start;
    mrt_conv_plan plan = {0};
    if (!state->conv || mrt_qconv_query(state->conv, &plan, input, elempack, &state->context))
        return mrt_last_status();
    snprintf(runner->algorithm, sizeof runner->algorithm, "%s", mrt_conv_algorithm_name(plan.algorithm));
    runner->workspace_bytes = plan.workspace_bytes;
    return MRT_OK;
}

static bool run(void *user) {
    int8_state *state = user;
    mrt_mat_release(&state->output);
    mrt_status status = state->conv ? mrt_qconv_run(state->conv, &state->output, &state->input, NULL,
                                                    &state->meaning, &state->context)
                                    : mrt_qlinear_run(state->linear, &state->output, &state->input, NULL,
                                                      &state->meaning, &state->context);
    return status == MRT_OK || FAIL("%s", mrt_last_error());
}

static mrt_status create_linear(layer_runner *runner, int8_state *state) {
    const gemm_shape *gemm = &state->layer->shape->gemm;
    if (import_as(&state->input, state->layer->input, (mrt_shape){2, gemm->k, gemm->m, 1, 1}, MRT_U8) ||
        import_as(&state->weights, state->layer->weights, (mrt_shape){2, gemm->n, gemm->k, 1, 1}, MRT_I8))
        return mrt_last_status();
    double start = now_seconds();
    state->linear =
        mrt_qlinear_create(&(mrt_linear_options){.weights_are_k_by_n = true}, &state->weights, NULL, NULL);
    runner->create_seconds = now_seconds() - start;
    if (!state->linear)
        return mrt_last_status();
    snprintf(runner->algorithm, sizeof runner->algorithm, "linear");
    mrt_gemm_plan plan = {0};
    mrt_status status =
        mrt_qlinear_query(state->linear, &plan, mrt_mat_shape(&state->input), 1, &state->context);
    runner->workspace_bytes = plan.workspace_bytes;
    return status;
}

static create_result create(layer_runner *runner, const layer_data *layer, int variant) {
    bool is_conv = layer->shape->kind == LAYER_CONV;
    if (!is_conv && variant != MRT_GEMM_AUTO)
        return CREATE_DOES_NOT_APPLY;
    int8_state *state = runner->state = malloc(sizeof *state);
    if (!state) {
        record_failure("out of memory");
        return CREATE_FAILED;
    }
    mrt_allocator *pool = mrt_unlocked_pool_create(NULL);
    *state =
        (int8_state){.layer = layer,
                     .context = {.blob_allocator = pool, .workspace_allocator = pool, .pack_output = true},
                     .meaning = {.input = {MRT_U8}, .output = {MRT_I8, layer->output_scale}}};
    mrt_status status = mrt_last_status();
    if (pool)
        status =
            is_conv ? create_conv(runner, state, (mrt_conv_algorithm)variant) : create_linear(runner, state);
    if (status == MRT_OK)
        return CREATE_DONE;
    record_failure("%s", mrt_last_error());
    return status == MRT_ERR_UNSUPPORTED && variant != MRT_CONV_AUTO ? CREATE_DOES_NOT_APPLY : CREATE_FAILED;
}

static bool read_output(void *user, float *output) {
    const int8_state *state = user;
    mrt_mat floats = {0};
    mrt_status status = mrt_mat_cast(&floats, &state->output, MRT_F32, NULL);
    if (status == MRT_OK)
        status = mrt_mat_export(&floats, output,
                                state->layer->channels * state->layer->pixels * sizeof *output, MRT_CHW);
    mrt_mat_release(&floats);
    return status == MRT_OK || FAIL("%s", mrt_last_error());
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

const layer_library matrt_int8_library = {"matrt", "matrt", .create = create, run, read_output, destroy};
