/* Layers of well-known networks. */
#include "benchmarks/layers/shapes.h"

static const layer_shape builtin_shapes[] = {
    /* cin, h, w, cout, k, stride, pad, dilation, groups */
    {"resnet50.stem", LAYER_CONV, .conv = {3, 224, 224, 64, 7, 2, 3, 1, 1}},
    {"resnet50.s1.3x3", LAYER_CONV, .conv = {64, 56, 56, 64, 3, 1, 1, 1, 1}},
    {"resnet50.s1.expand", LAYER_CONV, .conv = {64, 56, 56, 256, 1, 1, 0, 1, 1}},
    {"resnet50.s1.reduce", LAYER_CONV, .conv = {256, 56, 56, 64, 1, 1, 0, 1, 1}},
    {"resnet50.s2.3x3s2", LAYER_CONV, .conv = {128, 56, 56, 128, 3, 2, 1, 1, 1}},
    {"resnet50.s2.3x3", LAYER_CONV, .conv = {128, 28, 28, 128, 3, 1, 1, 1, 1}},
    {"resnet50.s3.down", LAYER_CONV, .conv = {512, 28, 28, 1024, 1, 2, 0, 1, 1}},
    {"resnet50.s3.3x3", LAYER_CONV, .conv = {256, 14, 14, 256, 3, 1, 1, 1, 1}},
    {"resnet50.s3.reduce", LAYER_CONV, .conv = {1024, 14, 14, 256, 1, 1, 0, 1, 1}},
    {"resnet50.s4.3x3", LAYER_CONV, .conv = {512, 7, 7, 512, 3, 1, 1, 1, 1}},
    {"resnet50.s4.expand", LAYER_CONV, .conv = {512, 7, 7, 2048, 1, 1, 0, 1, 1}},
    {"vgg16.conv2_2", LAYER_CONV, .conv = {128, 112, 112, 128, 3, 1, 1, 1, 1}},
    {"vgg16.conv4_2", LAYER_CONV, .conv = {512, 28, 28, 512, 3, 1, 1, 1, 1}},
    {"squeezenet.conv1", LAYER_CONV, .conv = {3, 227, 227, 64, 3, 2, 0, 1, 1}},
    {"squeezenet.fire2.squeeze", LAYER_CONV, .conv = {64, 56, 56, 16, 1, 1, 0, 1, 1}},
    {"squeezenet.fire2.expand3", LAYER_CONV, .conv = {16, 56, 56, 64, 3, 1, 1, 1, 1}},
    {"squeezenet.conv10", LAYER_CONV, .conv = {512, 14, 14, 1000, 1, 1, 1, 1, 1}},
    {"mobilenet2.stem", LAYER_CONV, .conv = {3, 224, 224, 32, 3, 2, 1, 1, 1}},
    {"mobilenet2.dw112", LAYER_CONV, .conv = {32, 112, 112, 32, 3, 1, 1, 1, 32}},
    {"mobilenet2.dw112s2", LAYER_CONV, .conv = {96, 112, 112, 96, 3, 2, 1, 1, 96}},
    {"mobilenet2.expand56", LAYER_CONV, .conv = {24, 56, 56, 144, 1, 1, 0, 1, 1}},
    {"mobilenet2.project56", LAYER_CONV, .conv = {144, 56, 56, 24, 1, 1, 0, 1, 1}},
    {"mobilenet2.dw14", LAYER_CONV, .conv = {384, 14, 14, 384, 3, 1, 1, 1, 384}},
    {"mobilenet3.dw5x5", LAYER_CONV, .conv = {120, 28, 28, 120, 5, 1, 2, 1, 120}},
    {"shufflenet2.pw28", LAYER_CONV, .conv = {58, 28, 28, 58, 1, 1, 0, 1, 1}},
    {"googlenet.5x5", LAYER_CONV, .conv = {32, 28, 28, 96, 5, 1, 2, 1, 1}},
    {"resnext50.group32", LAYER_CONV, .conv = {256, 28, 28, 256, 3, 1, 1, 1, 32}},
    {"deeplab.dilated", LAYER_CONV, .conv = {256, 33, 33, 256, 3, 1, 2, 2, 1}},
    /* m, n, k, weights */
    {"square16", LAYER_GEMM, .gemm = {16, 16, 16, false}},
    {"square64", LAYER_GEMM, .gemm = {64, 64, 64, false}},
    {"square256", LAYER_GEMM, .gemm = {256, 256, 256, false}},
    {"square1024", LAYER_GEMM, .gemm = {1024, 1024, 1024, false}},
    {"square2048", LAYER_GEMM, .gemm = {2048, 2048, 2048, false}},
    {"odd", LAYER_GEMM, .gemm = {127, 255, 383, false}},
    {"attention.qk", LAYER_GEMM, .gemm = {197, 197, 64, false}},
    {"attention.av", LAYER_GEMM, .gemm = {197, 64, 197, false}},
    {"classifier", LAYER_GEMM, .gemm = {1, 1000, 2048, true}},
    {"decode.4rows", LAYER_GEMM, .gemm = {4, 3072, 768, true}},
    {"minilm.ffn", LAYER_GEMM, .gemm = {32, 1536, 384, true}},
    {"bert.qkv", LAYER_GEMM, .gemm = {128, 2304, 768, true}},
    {"bert.ffn2", LAYER_GEMM, .gemm = {128, 768, 3072, true}},
    {"vit.mlp", LAYER_GEMM, .gemm = {197, 3072, 768, true}},
};

bool add_builtin_shapes(shape_list *list, layer_kind kind) {
    for (size_t i = 0; i < COUNT_OF(builtin_shapes); i++)
        if (builtin_shapes[i].kind == kind && !add_shape(list, &builtin_shapes[i]))
            return false;
    return true;
}
