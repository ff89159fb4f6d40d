/* oneDNN 2 as a peer. It chooses its own layouts for a convolution and for constant weights, and the data is
 * converted outside the timing. */
#include "benchmarks/layer.h"

#ifdef BENCH_WITH_ONEDNN

#include "tools/common/clock.h"

#include <dnnl.h>
#include <dnnl_debug.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DNNL_OK(call) succeeded((call), #call)

enum { DIRECT, WINOGRAD, MATMUL, INNER_PRODUCT, SGEMM, VARIANT_COUNT };
enum { INPUT, WEIGHTS, OUTPUT, BIAS, OPERAND_COUNT };

typedef struct onednn_state {
    const layer_data *layer;
    dnnl_engine_t engine;
    dnnl_stream_t stream;
    dnnl_primitive_desc_t description;
    dnnl_primitive_t primitive;
    int operand_count;
    dnnl_memory_desc_t plain[OPERAND_COUNT]; /* the layouts of layer_data */
    dnnl_exec_arg_t operands[OPERAND_COUNT];
    float *sgemm_operands[OPERAND_COUNT]; /* set for dnnl_sgemm, which takes the primitive's place */
} onednn_state;

static bool succeeded(dnnl_status_t status, const char *call) {
    return status == dnnl_success || FAIL("%s gave %s", call, dnnl_status2str(status));
}

static const char *describe(void) {
    static char text[128];
    const dnnl_version_t *version = dnnl_version();
    snprintf(text, sizeof text, "%d.%d.%d, %s", version->major, version->minor, version->patch,
             dnnl_cpu_isa2str(dnnl_get_effective_cpu_isa()));
    return text;
}

static dnnl_memory_desc_t layout(int rank, const dnnl_dim_t *extents, dnnl_format_tag_t order) {
    dnnl_memory_desc_t result = {0}; /* if this fails, so does the operation that is given it */
    dnnl_dims_t all = {0};
    memcpy(all, extents, (size_t)rank * sizeof *extents);
    dnnl_memory_desc_init_by_tag(&result, rank, all, dnnl_f32, order);
    return result;
}

/* An operand in the type that is timed: in its plain layout, or in any that oneDNN likes. */
static dnnl_memory_desc_t timed_layout(const onednn_state *state, int operand, bool any) {
    const dnnl_memory_desc_t *plain = &state->plain[operand];
    dnnl_memory_desc_t result = any ? layout(plain->ndims, plain->dims, dnnl_format_tag_any) : *plain;
    if (state->layer->shape->is_int8)
        result.data_type = operand == INPUT ? dnnl_u8 : dnnl_s8;
    return result;
}

static dnnl_status_t choose_kernel(onednn_state *state, const void *operation) {
    dnnl_primitive_attr_t attributes = NULL;
    dnnl_status_t status = dnnl_primitive_attr_create(&attributes);
    float factor = 1 / state->layer->output_scale;
    if (!status && state->layer->shape->is_int8)
        status = dnnl_primitive_attr_set_output_scales(attributes, 1, 0, &factor);
    if (!status)
        status = dnnl_primitive_desc_create(&state->description, operation, attributes, state->engine, NULL);
    dnnl_primitive_attr_destroy(attributes);
    return status;
}

static dnnl_status_t describe_conv(onednn_state *state, int variant) {
    const conv_shape *conv = &state->layer->shape->conv;
    dnnl_dims_t weights = {conv->groups, conv->cout / conv->groups, conv->cin / conv->groups, conv->k,
                           conv->k};
    dnnl_dims_t output = {1, conv->cout, conv_output_extent(conv, conv->h),
                          conv_output_extent(conv, conv->w)};
    state->operand_count = OPERAND_COUNT;
    state->plain[INPUT] = layout(4, (dnnl_dims_t){1, conv->cin, conv->h, conv->w}, dnnl_nchw);
    state->plain[WEIGHTS] =
        conv->groups > 1 ? layout(5, weights, dnnl_goihw) : layout(4, weights + 1, dnnl_oihw);
    state->plain[OUTPUT] = layout(4, output, dnnl_nchw);
    state->plain[BIAS] = layout(1, output + 1, dnnl_x);
    dnnl_memory_desc_t any[] = {timed_layout(state, INPUT, true), timed_layout(state, WEIGHTS, true),
                                timed_layout(state, OUTPUT, true)};
    dnnl_dims_t strides = {conv->stride, conv->stride}, gaps = {conv->dilation - 1, conv->dilation - 1};
    dnnl_dims_t pads = {conv->pad, conv->pad};
    dnnl_convolution_desc_t operation;
    dnnl_status_t status = dnnl_dilated_convolution_forward_desc_init(
        &operation, dnnl_forward_inference,
        variant == WINOGRAD ? dnnl_convolution_winograd : dnnl_convolution_direct, &any[INPUT], &any[WEIGHTS],
        &state->plain[BIAS], &any[OUTPUT], strides, gaps, pads, pads);
    return status ? status : choose_kernel(state, &operation);
}

static dnnl_status_t describe_gemm(onednn_state *state, int variant) {
    const gemm_shape *gemm = &state->layer->shape->gemm;
    dnnl_memory_desc_t *plain = state->plain;
    state->operand_count = BIAS;
    plain[INPUT] = layout(2, (dnnl_dims_t){gemm->m, gemm->k}, dnnl_ab);
    plain[WEIGHTS] = variant == INNER_PRODUCT ? layout(2, (dnnl_dims_t){gemm->n, gemm->k}, dnnl_ba)
                                              : layout(2, (dnnl_dims_t){gemm->k, gemm->n}, dnnl_ab);
    plain[OUTPUT] = layout(2, (dnnl_dims_t){gemm->m, gemm->n}, dnnl_ab);
    dnnl_memory_desc_t input = timed_layout(state, INPUT, false), output = timed_layout(state, OUTPUT, false);
    dnnl_memory_desc_t weights = timed_layout(state, WEIGHTS, gemm->weights);
    union {
        dnnl_matmul_desc_t matmul;
        dnnl_inner_product_desc_t inner_product;
    } operation;
    dnnl_status_t status =
        variant == INNER_PRODUCT
            ? dnnl_inner_product_forward_desc_init(&operation.inner_product, dnnl_forward_inference, &input,
                                                   &weights, NULL, &output)
            : dnnl_matmul_desc_init(&operation.matmul, &input, &weights, NULL, &output);
    return status ? status : choose_kernel(state, &operation);
}

static bool reorder(const onednn_state *state, dnnl_memory_t to, dnnl_memory_t from) {
    const dnnl_memory_desc_t *to_layout, *from_layout;
    dnnl_primitive_desc_t description = NULL;
    dnnl_primitive_t primitive = NULL;
    const dnnl_exec_arg_t operands[] = {{DNNL_ARG_FROM, from}, {DNNL_ARG_TO, to}};
    bool ok = DNNL_OK(dnnl_memory_get_memory_desc(to, &to_layout)) &&
              DNNL_OK(dnnl_memory_get_memory_desc(from, &from_layout)) &&
              DNNL_OK(dnnl_reorder_primitive_desc_create(&description, from_layout, state->engine, to_layout,
                                                         state->engine, NULL)) &&
              DNNL_OK(dnnl_primitive_create(&primitive, description)) &&
              DNNL_OK(dnnl_primitive_execute(primitive, state->stream, 2, operands)) &&
              DNNL_OK(dnnl_stream_wait(state->stream));
    dnnl_primitive_destroy(primitive);
    dnnl_primitive_desc_destroy(description);
    return ok;
}

/* Copies the output out to a plain array, or any other operand in from one. */
static bool transfer(const onednn_state *state, int operand, float *array) {
    dnnl_memory_t plain = NULL, own = state->operands[operand].memory;
    bool ok = DNNL_OK(dnnl_memory_create(&plain, &state->plain[operand], state->engine, array)) &&
              (operand == OUTPUT ? reorder(state, plain, own) : reorder(state, own, plain));
    dnnl_memory_destroy(plain);
    return ok;
}

static bool create_operands(onednn_state *state, int variant) {
    static const int roles[] = {DNNL_ARG_SRC, DNNL_ARG_WEIGHTS, DNNL_ARG_DST, DNNL_ARG_BIAS};
    for (int i = 0; i < state->operand_count; i++) {
        state->operands[i].arg = roles[i];
        const dnnl_memory_desc_t *own =
            variant == SGEMM
                ? &state->plain[i]
                : dnnl_primitive_desc_query_md(state->description, dnnl_query_exec_arg_md, roles[i]);
        if (!DNNL_OK(
                dnnl_memory_create(&state->operands[i].memory, own, state->engine, DNNL_MEMORY_ALLOCATE)))
            return false;
        void *data;
        if (variant == SGEMM && DNNL_OK(dnnl_memory_get_data_handle(state->operands[i].memory, &data)))
            state->sgemm_operands[i] = data;
    }
    return true;
}

static bool variant_applies(const layer_shape *shape, int variant) {
    if (shape->kind == LAYER_CONV)
        return variant == DIRECT || (variant == WINOGRAD && !shape->is_int8); /* which would round */
    return variant == MATMUL || variant == (shape->gemm.weights ? INNER_PRODUCT : SGEMM);
}

static create_result create(layer_runner *runner, const layer_data *layer, int variant) {
    static const char *const names[] = {"direct", "winograd", "matmul", "inner-product", "sgemm"};
    if (!variant_applies(layer->shape, variant))
        return CREATE_DOES_NOT_APPLY;
    onednn_state *state = runner->state = calloc(1, sizeof *state);
    if (!(state || FAIL("out of memory")) || !DNNL_OK(dnnl_engine_create(&state->engine, dnnl_cpu, 0)) ||
        !DNNL_OK(dnnl_stream_create(&state->stream, state->engine, dnnl_stream_default_flags)))
        return CREATE_FAILED;
    state->layer = layer;
    double start = now_seconds();
    dnnl_status_t status = (layer->shape->kind == LAYER_CONV ? describe_conv : describe_gemm)(state, variant);
    if (status == dnnl_unimplemented)
        return CREATE_DOES_NOT_APPLY;
    if (!succeeded(status, "describing the operation") ||
        (variant != SGEMM && !DNNL_OK(dnnl_primitive_create(&state->primitive, state->description))) ||
        !create_operands(state, variant) || !transfer(state, WEIGHTS, layer->weights))
        return CREATE_FAILED;
    runner->create_seconds = now_seconds() - start;

    const char *kernel = "";
    dnnl_dim_t workspace = 0;
    if (state->primitive) {
        dnnl_primitive_desc_query(state->description, dnnl_query_impl_info_str, 0, &kernel);
        dnnl_primitive_desc_query(state->description, dnnl_query_memory_consumption_s64, 0, &workspace);
    }
    snprintf(runner->algorithm, sizeof runner->algorithm, "%s%s%s", names[variant], *kernel ? " " : "",
             kernel);
    runner->workspace_bytes = (size_t)workspace;
    bool ok = transfer(state, INPUT, layer->input) &&
              (state->operand_count <= BIAS || transfer(state, BIAS, layer->bias));
    return ok ? CREATE_DONE : CREATE_FAILED;
}

static bool run(void *user) {
    const onednn_state *state = user;
    const gemm_shape *gemm = &state->layer->shape->gemm;
    float *const *arrays = state->sgemm_operands;
    if (!state->primitive)
        return DNNL_OK(dnnl_sgemm('N', 'N', gemm->m, gemm->n, gemm->k, 1, arrays[INPUT], gemm->k,
                                  arrays[WEIGHTS], gemm->n, 0, arrays[OUTPUT], gemm->n));
    return DNNL_OK(dnnl_primitive_execute(state->primitive, state->stream, state->operand_count,
                                          state->operands)) &&
           DNNL_OK(dnnl_stream_wait(state->stream));
}

static bool read_output(void *user, float *output) { return transfer(user, OUTPUT, output); }

static void destroy(void *user) {
    onednn_state *state = user;
    for (int i = 0; i < state->operand_count; i++)
        dnnl_memory_destroy(state->operands[i].memory);
    dnnl_primitive_destroy(state->primitive);
    dnnl_primitive_desc_destroy(state->description);
    dnnl_stream_destroy(state->stream);
    dnnl_engine_destroy(state->engine);
    free(state);
}

const layer_library onednn_library = {"onednn", "oneDNN", VARIANT_COUNT, describe,
                                      create,   run,      read_output,   destroy};

#else

const layer_library onednn_library = {"onednn", "oneDNN"};

#endif
