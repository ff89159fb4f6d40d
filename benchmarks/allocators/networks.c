#include "benchmarks/allocators/networks.h"

#include "tools/common/failure.h"

#include <matrt/attention.h>

enum { CLASSES = 1000 };

/* Small, so that fifty layers overflow nothing. */
static const double WEIGHT = 1e-3;

/* Makes the call unless an earlier one has failed, so that a network reads as a plain list of layers. */
#define STEP(net, call)                                                                                      \
    do {                                                                                                     \
        if ((net)->status == MRT_OK)                                                                         \
            (net)->status = (call);                                                                          \
    } while (0)

/* ---- Layers ---- */

typedef struct conv_layer {
    int outputs, kernel, stride;
    bool depthwise;
    const mrt_mat *residual;
} conv_layer;

static mrt_status create_conv(mrt_conv **op, const mrt_mat *input, conv_layer layer) {
    int groups = layer.depthwise ? input->c : 1;
    mrt_mat weights = {0};
    mrt_status status = mrt_mat_create_4d(&weights, layer.kernel, layer.kernel, input->c / groups,
                                          layer.outputs, MRT_F32, NULL);
    if (status == MRT_OK) {
        mrt_mat_fill(&weights, WEIGHT);
        mrt_conv_options options = {.stride = {layer.stride, layer.stride},
                                    .groups = groups,
                                    .padding = MRT_PAD_SAME_UPPER,
                                    .input_hint = {input->w, input->h}};
        *op = mrt_conv_create(&options, &weights, NULL);
        status = *op ? MRT_OK : mrt_last_status();
    }
    mrt_mat_release(&weights);
    return status;
}

static mrt_status create_linear(mrt_linear **op, int inputs, int outputs) {
    mrt_mat weights = {0};
    mrt_status status = mrt_mat_create_2d(&weights, inputs, outputs, MRT_F32, NULL);
    if (status == MRT_OK) {
        mrt_mat_fill(&weights, WEIGHT);
        *op = mrt_linear_create(NULL, &weights, NULL);
        status = *op ? MRT_OK : mrt_last_status();
    }
    mrt_mat_release(&weights);
    return status;
}

void destroy_layers(network_state *net) {
    for (size_t i = 0; i < MOST_NETWORK_LAYERS; i++) {
        mrt_conv_destroy(net->convs[i]);
        mrt_linear_destroy(net->linears[i]);
    }
}

static mrt_mat conv(network_state *net, const mrt_mat *input, conv_layer layer) {
    mrt_conv **op = &net->convs[net->next_conv++];
    if (!*op)
        STEP(net, create_conv(op, input, layer));
    mrt_mat output = {0};
    STEP(net, mrt_conv_run_add(*op, &output, input, layer.residual, &net->context));
    return output;
}

static mrt_mat linear(network_state *net, const mrt_mat *input, int outputs, const mrt_mat *residual) {
    mrt_linear **op = &net->linears[net->next_linear++];
    if (!*op)
        STEP(net, create_linear(op, input->w, outputs));
    mrt_mat output = {0};
    STEP(net, mrt_linear_run_add(*op, &output, input, residual, &net->context));
    return output;
}

static mrt_mat max_pool_3x3(network_state *net, const mrt_mat *input, int stride) {
    mrt_pooling_options options = {
        .kernel = {3, 3}, .stride = {stride, stride}, .padding = MRT_PAD_SAME_UPPER};
    mrt_mat output = {0};
    STEP(net, mrt_pooling(&output, input, &options, &net->context));
    return output;
}

static mrt_mat global_average(network_state *net, const mrt_mat *input) {
    mrt_mat output = {0};
    STEP(net, mrt_global_pooling(&output, input, MRT_POOLING_AVERAGE, &net->context));
    return output;
}

static mrt_mat layer_norm(network_state *net, const mrt_mat *input) {
    mrt_mat output = {0};
    STEP(net, mrt_layer_norm(&output, input, NULL, NULL, -1, 1e-6F, &net->context));
    return output;
}

/* Releases the branches. */
static mrt_mat concat(network_state *net, mrt_mat *branches, int count) {
    mrt_mat output = {0};
    STEP(net, mrt_concat(&output, branches, count, 0, &net->context));
    for (int i = 0; i < count; i++)
        mrt_mat_release(&branches[i]);
    return output;
}

/* Replaces `x` by the next layer's output, so that each Mat is freed as soon as its last reader has run. */
static void advance(mrt_mat *x, mrt_mat next) {
    mrt_mat_release(x);
    *x = next;
}

static void classify(network_state *net, mrt_mat *x) {
    advance(x, global_average(net, x));
    advance(x, linear(net, x, CLASSES, NULL));
}

/* ---- Networks ---- */

static void inverted_residual(network_state *net, mrt_mat *x, int expansion, int outputs, int stride) {
    mrt_mat residual = {0};
    if (stride == 1 && x->c == outputs)
        mrt_mat_share(&residual, x);
    if (expansion > 1)
        advance(x, conv(net, x, (conv_layer){x->c * expansion, 1, 1}));
    advance(x, conv(net, x, (conv_layer){x->c, 3, stride, .depthwise = true}));
    advance(x, conv(net, x, (conv_layer){outputs, 1, 1, .residual = &residual}));
    mrt_mat_release(&residual);
}

void run_mobilenet_v2(network_state *net, mrt_mat *x) {
    static const struct {
        int expansion, outputs, blocks, stride;
    } stages[] = {{1, 16, 1, 1}, {6, 24, 2, 2},  {6, 32, 3, 2}, {6, 64, 4, 2},
                  {6, 96, 3, 1}, {6, 160, 3, 2}, {6, 320, 1, 1}};
    advance(x, conv(net, x, (conv_layer){32, 3, 2}));
    for (size_t i = 0; i < COUNT_OF(stages); i++)
        for (int block = 0; block < stages[i].blocks; block++)
            inverted_residual(net, x, stages[i].expansion, stages[i].outputs, block ? 1 : stages[i].stride);
    advance(x, conv(net, x, (conv_layer){1280, 1, 1}));
    classify(net, x);
}

static void bottleneck(network_state *net, mrt_mat *x, int width, int stride) {
    int outputs = 4 * width;
    mrt_mat hidden = conv(net, x, (conv_layer){width, 1, 1});
    advance(&hidden, conv(net, &hidden, (conv_layer){width, 3, stride}));
    if (x->c != outputs)
        advance(x, conv(net, x, (conv_layer){outputs, 1, stride}));
    advance(x, conv(net, &hidden, (conv_layer){outputs, 1, 1, .residual = x}));
    mrt_mat_release(&hidden);
}

void run_resnet50(network_state *net, mrt_mat *x) {
    static const struct {
        int width, blocks, stride;
    } stages[] = {{64, 3, 1}, {128, 4, 2}, {256, 6, 2}, {512, 3, 2}};
    advance(x, conv(net, x, (conv_layer){64, 7, 2}));
    advance(x, max_pool_3x3(net, x, 2));
    for (size_t i = 0; i < COUNT_OF(stages); i++)
        for (int block = 0; block < stages[i].blocks; block++)
            bottleneck(net, x, stages[i].width, block ? 1 : stages[i].stride);
    classify(net, x);
}

/* Version 1.1. */
void run_squeezenet(network_state *net, mrt_mat *x) {
    static const struct {
        int squeezed;
        bool after_pooling;
    } fires[] = {{16, true}, {16}, {32, true}, {32}, {48, true}, {48}, {64}, {64}};
    advance(x, conv(net, x, (conv_layer){64, 3, 2}));
    for (size_t i = 0; i < COUNT_OF(fires); i++) {
        if (fires[i].after_pooling)
            advance(x, max_pool_3x3(net, x, 2));
        advance(x, conv(net, x, (conv_layer){fires[i].squeezed, 1, 1}));
        mrt_mat branches[2];
        branches[0] = conv(net, x, (conv_layer){4 * fires[i].squeezed, 1, 1});
        branches[1] = conv(net, x, (conv_layer){4 * fires[i].squeezed, 3, 1});
        mrt_mat_release(x);
        *x = concat(net, branches, 2);
    }
    advance(x, conv(net, x, (conv_layer){CLASSES, 1, 1}));
    advance(x, global_average(net, x));
}

typedef struct inception_module {
    int outputs_1x1, reduced_3x3, outputs_3x3, reduced_5x5, outputs_5x5, outputs_pooled;
    bool after_pooling;
} inception_module;

static void inception(network_state *net, mrt_mat *x, const inception_module *module) {
    mrt_mat branches[4];
    branches[0] = conv(net, x, (conv_layer){module->outputs_1x1, 1, 1});
    branches[1] = conv(net, x, (conv_layer){module->reduced_3x3, 1, 1});
    advance(&branches[1], conv(net, &branches[1], (conv_layer){module->outputs_3x3, 3, 1}));
    branches[2] = conv(net, x, (conv_layer){module->reduced_5x5, 1, 1});
    advance(&branches[2], conv(net, &branches[2], (conv_layer){module->outputs_5x5, 5, 1}));
    branches[3] = max_pool_3x3(net, x, 1);
    mrt_mat_release(x);
    advance(&branches[3], conv(net, &branches[3], (conv_layer){module->outputs_pooled, 1, 1}));
    *x = concat(net, branches, 4);
}

void run_googlenet(network_state *net, mrt_mat *x) {
    static const inception_module modules[] = {
        {64, 96, 128, 16, 32, 32, true},  {128, 128, 192, 32, 96, 64},
        {192, 96, 208, 16, 48, 64, true}, {160, 112, 224, 24, 64, 64},
        {128, 128, 256, 24, 64, 64},      {112, 144, 288, 32, 64, 64},
        {256, 160, 320, 32, 128, 128},    {256, 160, 320, 32, 128, 128, true},
        {384, 192, 384, 48, 128, 128}};
    advance(x, conv(net, x, (conv_layer){64, 7, 2}));
    advance(x, max_pool_3x3(net, x, 2));
    advance(x, conv(net, x, (conv_layer){64, 1, 1}));
    advance(x, conv(net, x, (conv_layer){192, 3, 1}));
    for (size_t i = 0; i < COUNT_OF(modules); i++) {
        if (modules[i].after_pooling)
            advance(x, max_pool_3x3(net, x, 2));
        inception(net, x, &modules[i]);
    }
    classify(net, x);
}

enum { VIT_PATCH = 16, VIT_WIDTH = 384, VIT_HEADS = 6, VIT_BLOCKS = 12 };

static void transformer_block(network_state *net, mrt_mat *x) {
    enum { HEAD_SIZE = VIT_WIDTH / VIT_HEADS };
    const mrt_attention_options side_by_side = {.query = {VIT_HEADS, HEAD_SIZE, 0},
                                                .key = {VIT_HEADS, HEAD_SIZE, VIT_WIDTH},
                                                .value = {VIT_HEADS, HEAD_SIZE, 2 * VIT_WIDTH}};
    mrt_mat hidden = layer_norm(net, x);
    mrt_mat attended = {0};
    advance(&hidden, linear(net, &hidden, 3 * VIT_WIDTH, NULL));
    STEP(net, mrt_attention(&attended, &hidden, &hidden, &hidden, &side_by_side, &net->context));
    advance(&hidden, attended);
    advance(x, linear(net, &hidden, VIT_WIDTH, x));
    mrt_mat_release(&hidden);

    hidden = layer_norm(net, x);
    advance(&hidden, linear(net, &hidden, 4 * VIT_WIDTH, NULL));
    advance(x, linear(net, &hidden, VIT_WIDTH, x));
    mrt_mat_release(&hidden);
}

/* Its first patch stands in for the class token. */
void run_vit_small(network_state *net, mrt_mat *x) {
    advance(x, conv(net, x, (conv_layer){VIT_WIDTH, VIT_PATCH, VIT_PATCH}));
    net->context.pack_output = false;
    mrt_mat tokens = {0};
    STEP(net, mrt_permute(&tokens, x, (const int[]){1, 2, 0}, &net->context));
    advance(x, tokens);
    STEP(net, mrt_mat_reshape(x, x, (mrt_shape){2, VIT_WIDTH, x->h * x->c}, net->context.blob_allocator));
    for (int block = 0; block < VIT_BLOCKS; block++)
        transformer_block(net, x);
    STEP(net, mrt_mat_range(x, x, 0, 0, 1));
    advance(x, layer_norm(net, x));
    advance(x, linear(net, x, CLASSES, NULL));
}
