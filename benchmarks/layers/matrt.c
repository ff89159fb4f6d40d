/* matrt, called as a network would call it: through the public API, with its memory from a pool. */
#include "benchmarks/layers/layer.h"
#include "tools/common/clock.h"

#include <matrt/matrt.h>
#include <stdio.h>
#include <stdlib.h>

typedef struct matrt_state {
    const layer_data *layer;
    mrt_context context;
    mrt_mat input, weights, bias, output;
    mrt_conv *conv;
    mrt_linear *linear;
    mrt_gemm_options gemm_options; /* with neither op */
} matrt_state;

static bool succeeded(mrt_status status) { return status == MRT_OK || FAIL("%s", mrt_last_error()); }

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

/* An image comes unpacked. */
int conv_input_elempack(const conv_shape *conv) { return conv->cin < 4 ? 1 : mrt_native_elempack(); }

static mrt_status create_conv(layer_runner *runner, matrt_state *state, mrt_conv_algorithm algorithm) {
    const layer_data *layer = state->layer;
    const conv_shape *conv = &layer->shape->conv;
    int elempack = conv_input_elempack(conv);
    if (import(&state->input, layer->input, (mrt_shape){3, conv->w, conv->h, 1, conv->cin}) ||
        mrt_mat_pack(&state->input, &state->input, elempack, NULL) ||
        import(&state->weights, layer->weights,
               (mrt_shape){4, conv->k, conv->k, conv->cin / conv->groups, conv->cout}) ||
        import(&state->bias, layer->bias, (mrt_shape){1, conv->cout, 1, 1, 1}))
        return mrt_last_status();
    state->context.pack_output = true;
    const mrt_conv_options options = conv_options_for(conv, algorithm);
    double start = now_seconds();
    state->conv = mrt_conv_create(&options, &state->weights, &state->bias);
    runner->create_seconds = now_seconds() - start;
    mrt_conv_plan plan = {0};
    if (!state->conv ||
        mrt_conv_query(state->conv, &plan, mrt_mat_shape(&state->input), elempack, &state->context))
        return mrt_last_status();
    snprintf(runner->algorithm, sizeof runner->algorithm, "%s", mrt_conv_algorithm_name(plan.algorithm));
    runner->workspace_bytes = plan.workspace_bytes;
    return MRT_OK;
}

/* A forced algorithm is an option of mrt_gemm alone, so with one the weights are not packed beforehand. */
static mrt_status create_gemm(layer_runner *runner, matrt_state *state, mrt_gemm_algorithm algorithm) {
    const gemm_shape *gemm = &state->layer->shape->gemm;
    if (import(&state->input, state->layer->input, (mrt_shape){2, gemm->k, gemm->m, 1, 1}) ||
        import(&state->weights, state->layer->weights, (mrt_shape){2, gemm->n, gemm->k, 1, 1}))
        return mrt_last_status();
    mrt_gemm_plan plan = {0};
    if (gemm->weights && algorithm == MRT_GEMM_AUTO) {
        double start = now_seconds();
        state->linear =
            mrt_linear_create(&(mrt_linear_options){.weights_are_k_by_n = true}, &state->weights, NULL);
        runner->create_seconds = now_seconds() - start;
        if (!state->linear ||
            mrt_linear_query(state->linear, &plan, mrt_mat_shape(&state->input), 1, &state->context))
            return mrt_last_status();
    } else {
        const mrt_gemm_layout layout = {.m = (size_t)gemm->m, .n = (size_t)gemm->n, .k = (size_t)gemm->k};
        state->gemm_options.algorithm = algorithm;
        if (mrt_gemm_query(&plan, &layout, &state->gemm_options, &state->context))
            return mrt_last_status();
    }
    snprintf(runner->algorithm, sizeof runner->algorithm, "%s",
             state->linear ? "linear" : mrt_gemm_algorithm_name(plan.algorithm));
    runner->workspace_bytes = plan.workspace_bytes;
    return mrt_mat_create_2d(&state->output, gemm->n, gemm->m, MRT_F32, NULL);
}

static create_result create(layer_runner *runner, const layer_data *layer, int variant) {
    matrt_state *state = runner->state = calloc(1, sizeof *state);
    if (!state) {
        record_failure("out of memory");
        return CREATE_FAILED;
    }
    state->layer = layer;
    state->context.blob_allocator = state->context.workspace_allocator = mrt_unlocked_pool_create(NULL);
    mrt_status status = !state->context.blob_allocator ? mrt_last_status()
                        : layer->shape->kind == LAYER_CONV
                            ? create_conv(runner, state, (mrt_conv_algorithm)variant)
                            : create_gemm(runner, state, (mrt_gemm_algorithm)variant);
    if (status == MRT_ERR_UNSUPPORTED && variant != 0)
        return CREATE_DOES_NOT_APPLY;
    return succeeded(status) ? CREATE_DONE : CREATE_FAILED;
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

const layer_library matrt_library = {"matrt", "matrt", .create = create, run, read_output, destroy};
