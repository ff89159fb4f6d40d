/* oneDNN 2 or 3 as a peer. It chooses its own layouts for a convolution and for constant weights, and the
 * data is converted outside the timing. */
#include "benchmarks/layers/layer.h"

#ifdef BENCH_WITH_ONEDNN

#include "benchmarks/layers/onednn_versions.h"
#include "tools/common/clock.h"

#include <dnnl_debug.h>
#include <stdio.h>
#include <stdlib.h>

#define DNNL_OK(call) call_succeeded((call), #call)

/* The variants: two for a conv, and three for a gemm. */
enum { DIRECT, WINOGRAD, MATMUL, INNER_PRODUCT, SGEMM, VARIANT_COUNT };
enum { INPUT, WEIGHTS, OUTPUT, BIAS, SCALE, OPERAND_COUNT };

typedef struct onednn_state {
    const layer_data *layer;
    dnnl_engine_t engine;
    dnnl_stream_t stream;
    dnnl_primitive_desc_t description;
    dnnl_primitive_t primitive;
    /* NULL for an operand that the layer lacks. */
    onednn_layout plain[OPERAND_COUNT]; /* the layouts of layer_data */
    onednn_layout timed[OPERAND_COUNT];
    dnnl_memory_t memory[OPERAND_COUNT];
    dnnl_exec_arg_t arguments[OPERAND_COUNT];
    int argument_count;
    float *sgemm_operands[OPERAND_COUNT]; /* set for dnnl_sgemm, which takes the primitive's place */
} onednn_state;

static bool call_succeeded(dnnl_status_t status, const char *call) {
    return status == dnnl_success || FAIL("%s gave %s", call, dnnl_status2str(status));
}

static const char *describe(void) {
    static char text[128];
    const dnnl_version_t *version = dnnl_version();
    snprintf(text, sizeof text, "%d.%d.%d, %s", version->major, version->minor, version->patch,
             dnnl_cpu_isa2str(dnnl_get_effective_cpu_isa()));
    return text;
}

typedef struct operand_shape {
    int rank; /* 0 if there is no such operand */
    dnnl_dims_t extents;
    dnnl_format_tag_t order;
    bool any_order; /* it is timed in the layout that oneDNN likes */
} operand_shape;

static void list_conv_operands(operand_shape *operands, const conv_shape *conv) {
    dnnl_dim_t outputs = conv->cout / conv->groups;
    dnnl_dim_t inputs = conv->cin / conv->groups;
    dnnl_dim_t height = conv_output_extent(conv, conv->h);
    dnnl_dim_t width = conv_output_extent(conv, conv->w);
    operands[INPUT] = (operand_shape){4, {1, conv->cin, conv->h, conv->w}, dnnl_nchw, true};
    operands[WEIGHTS] =
        conv->groups > 1
            ? (operand_shape){5, {conv->groups, outputs, inputs, conv->k, conv->k}, dnnl_goihw, true}
            : (operand_shape){4, {outputs, inputs, conv->k, conv->k}, dnnl_oihw, true};
    operands[OUTPUT] = (operand_shape){4, {1, conv->cout, height, width}, dnnl_nchw, true};
    operands[BIAS] = (operand_shape){1, {conv->cout}, dnnl_x, false};
}

static void list_gemm_operands(operand_shape *operands, const gemm_shape *gemm, int variant) {
    operands[INPUT] = (operand_shape){2, {gemm->m, gemm->k}, dnnl_ab, false};
    operands[WEIGHTS] = variant == INNER_PRODUCT
                            ? (operand_shape){2, {gemm->n, gemm->k}, dnnl_ba, gemm->weights}
                            : (operand_shape){2, {gemm->k, gemm->n}, dnnl_ab, gemm->weights};
    operands[OUTPUT] = (operand_shape){2, {gemm->m, gemm->n}, dnnl_ab, false};
}

static dnnl_data_type_t timed_type(const layer_shape *shape, int operand) {
    if (!shape->is_int8 || operand == BIAS || operand == SCALE)
        return dnnl_f32;
    return operand == INPUT ? dnnl_u8 : dnnl_s8;
}

static bool create_layouts(onednn_state *state, int variant) {
    const layer_shape *shape = state->layer->shape;
    operand_shape operands[OPERAND_COUNT] = {0};
    if (shape->kind == LAYER_CONV)
        list_conv_operands(operands, &shape->conv);
    else
        list_gemm_operands(operands, &shape->gemm, variant);
    if (ONEDNN_SCALE_ROLE != 0 && shape->is_int8)
        operands[SCALE] = (operand_shape){1, {1}, dnnl_x, false};
    for (int i = 0; i < OPERAND_COUNT; i++) {
        const operand_shape *each = &operands[i];
        if (!each->rank)
            continue;
        dnnl_format_tag_t order = each->any_order ? dnnl_format_tag_any : each->order;
        if (!DNNL_OK(
                onednn_layout_create(&state->plain[i], each->rank, each->extents, dnnl_f32, each->order)))
            return false;
        if (!DNNL_OK(onednn_layout_create(&state->timed[i], each->rank, each->extents, timed_type(shape, i),
                                          order)))
            return false;
    }
    return true;
}

static dnnl_status_t choose_for_variant(onednn_state *state, const onednn_request *request, int variant) {
    if (variant == INNER_PRODUCT)
        return onednn_choose_inner_product(&state->description, request);
    if (variant == MATMUL || variant == SGEMM)
        return onednn_choose_matmul(&state->description, request);
    const conv_shape *conv = &state->layer->shape->conv;
    onednn_window window = {.strides = {conv->stride, conv->stride},
                            .gaps = {conv->dilation - 1, conv->dilation - 1},
                            .pads = {conv->pad, conv->pad}};
    dnnl_alg_kind_t algorithm = variant == WINOGRAD ? dnnl_convolution_winograd : dnnl_convolution_direct;
    return onednn_choose_conv(&state->description, request, algorithm, &window);
}

static dnnl_status_t choose_kernel(onednn_state *state, int variant) {
    dnnl_primitive_attr_t attributes = NULL;
    dnnl_status_t status = dnnl_primitive_attr_create(&attributes);
    if (status == dnnl_success && state->layer->shape->is_int8)
        status = onednn_divide_output(attributes, state->layer->output_scale);
    onednn_request request = {.engine = state->engine,
                              .attributes = attributes,
                              .input = state->timed[INPUT],
                              .weights = state->timed[WEIGHTS],
                              .bias = state->timed[BIAS],
                              .output = state->timed[OUTPUT]};
    if (status == dnnl_success)
        status = choose_for_variant(state, &request, variant);
    dnnl_primitive_attr_destroy(attributes);
    return status;
}

static bool reorder(const onednn_state *state, dnnl_memory_t to, dnnl_memory_t from) {
    const_onednn_layout to_layout, from_layout;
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

/* Copies between a plain array and oneDNN's layout: the output goes to the array, and any other operand comes
 * from it. An operand that the layer lacks is passed over. */
static bool transfer(const onednn_state *state, int operand, float *array) {
    if (!state->plain[operand])
        return true;
    dnnl_memory_t plain = NULL, own = state->memory[operand];
    bool ok = DNNL_OK(dnnl_memory_create(&plain, state->plain[operand], state->engine, array)) &&
              (operand == OUTPUT ? reorder(state, plain, own) : reorder(state, own, plain));
    dnnl_memory_destroy(plain);
    return ok;
}

static bool create_operands(onednn_state *state, int variant) {
    static const int roles[] = {DNNL_ARG_SRC, DNNL_ARG_WEIGHTS, DNNL_ARG_DST, DNNL_ARG_BIAS,
                                ONEDNN_SCALE_ROLE};
    for (int i = 0; i < OPERAND_COUNT; i++) {
        const_onednn_layout own = state->plain[i];
        if (!own)
            continue;
        if (variant != SGEMM && i != SCALE)
            own = dnnl_primitive_desc_query_md(state->description, dnnl_query_exec_arg_md, roles[i]);
        if (!DNNL_OK(dnnl_memory_create(&state->memory[i], own, state->engine, DNNL_MEMORY_ALLOCATE)))
            return false;
        state->arguments[state->argument_count++] = (dnnl_exec_arg_t){roles[i], state->memory[i]};
        void *data;
        if (variant == SGEMM && DNNL_OK(dnnl_memory_get_data_handle(state->memory[i], &data)))
            state->sgemm_operands[i] = data;
    }
    return true;
}

static bool variant_applies(const layer_shape *shape, int variant) {
    /* In int8, Winograd would round its transforms, and so give another result. */
    if (shape->kind == LAYER_CONV)
        return variant == DIRECT || (variant == WINOGRAD && !shape->is_int8);
    return variant == MATMUL || variant == (shape->gemm.weights ? INNER_PRODUCT : SGEMM);
}

static bool create_engine(onednn_state *state) {
    if (!DNNL_OK(dnnl_engine_create(&state->engine, dnnl_cpu, 0)))
        return false;
    return DNNL_OK(dnnl_stream_create(&state->stream, state->engine, dnnl_stream_default_flags));
}

/* All that counts as creation time: choosing and generating the kernel, and packing the weights. */
static create_result create_primitive(onednn_state *state, int variant) {
    if (!create_layouts(state, variant))
        return CREATE_FAILED;
    dnnl_status_t status = choose_kernel(state, variant);
    if (status == dnnl_unimplemented)
        return CREATE_DOES_NOT_APPLY;
    if (!call_succeeded(status, "describing the operation"))
        return CREATE_FAILED;
    if (variant != SGEMM) {
        if (!DNNL_OK(dnnl_primitive_create(&state->primitive, state->description)))
            return CREATE_FAILED;
    }
    if (!create_operands(state, variant))
        return CREATE_FAILED;
    return transfer(state, WEIGHTS, state->layer->weights) ? CREATE_DONE : CREATE_FAILED;
}

static void describe_kernel(layer_runner *runner, const onednn_state *state, int variant) {
    static const char *const names[] = {"direct", "winograd", "matmul", "inner-product", "sgemm"};
    const char *kernel = "";
    dnnl_dim_t workspace = 0;
    if (state->primitive) {
        dnnl_primitive_desc_query(state->description, dnnl_query_impl_info_str, 0, &kernel);
        dnnl_primitive_desc_query(state->description, dnnl_query_memory_consumption_s64, 0, &workspace);
    }
    snprintf(runner->algorithm, sizeof runner->algorithm, "%s%s%s", names[variant], *kernel ? " " : "",
             kernel);
    runner->workspace_bytes = (size_t)workspace;
}

static create_result create(layer_runner *runner, const layer_data *layer, int variant) {
    if (!variant_applies(layer->shape, variant))
        return CREATE_DOES_NOT_APPLY;
    onednn_state *state = calloc(1, sizeof *state);
    if (!state)
        return create_failed("out of memory");
    runner->state = state;
    state->layer = layer;
    if (!create_engine(state))
        return CREATE_FAILED;
    double start = now_seconds();
    create_result result = create_primitive(state, variant);
    if (result != CREATE_DONE)
        return result;
    runner->create_seconds = now_seconds() - start;
    describe_kernel(runner, state, variant);
    float scale = layer->output_scale;
    bool ok = transfer(state, INPUT, layer->input) && transfer(state, BIAS, layer->bias) &&
              transfer(state, SCALE, &scale);
    return ok ? CREATE_DONE : CREATE_FAILED;
}

static bool run(void *user) {
    const onednn_state *state = user;
    const gemm_shape *gemm = &state->layer->shape->gemm;
    float *const *arrays = state->sgemm_operands;
    if (!state->primitive)
        return DNNL_OK(dnnl_sgemm('N', 'N', gemm->m, gemm->n, gemm->k, 1, arrays[INPUT], gemm->k,
                                  arrays[WEIGHTS], gemm->n, 0, arrays[OUTPUT], gemm->n));
    return DNNL_OK(dnnl_primitive_execute(state->primitive, state->stream, state->argument_count,
                                          state->arguments)) &&
           DNNL_OK(dnnl_stream_wait(state->stream));
}

static bool read_output(void *user, float *output) { return transfer(user, OUTPUT, output); }

static void destroy(void *user) {
    onednn_state *state = user;
    for (int i = 0; i < OPERAND_COUNT; i++) {
        dnnl_memory_destroy(state->memory[i]);
        onednn_layout_destroy(state->plain[i]);
        onednn_layout_destroy(state->timed[i]);
    }
    dnnl_primitive_destroy(state->primitive);
    dnnl_primitive_desc_destroy(state->description);
    dnnl_stream_destroy(state->stream);
    dnnl_engine_destroy(state->engine);
    free(state);
}

const layer_library onednn_library = {.name = "onednn",
                                      .title = "oneDNN",
                                      .variant_count = VARIANT_COUNT,
                                      .describe = describe,
                                      .create = create,
                                      .run = run,
                                      .read_output = read_output,
                                      .destroy = destroy};

#else

const layer_library onednn_library = {.name = "onednn", .title = "oneDNN"};

#endif
