/* Graph and weight files: their encodings, the ways in which people save them, and damage. */
#include "fixtures.h"

#include <locale.h>
#include <stdlib.h>
#include <unistd.h>

static const char *const bad_layers[][2] = {
    {"ReLU r 1 1 x y\nProposal boxes 1 1 y z\n",
     "test.param, line 5: Proposal 'boxes': this layer type is not supported"},
    {"Convolution c 1 1 x y 0=2 1=1 6=8 3=0\n", "line 4: Convolution 'c': stride_w (id 3) is 0"},
    {"Convolution c 1 1 x y 0=2 1=1 6=8 13=-1\n", "stride_h (id 13) is -1"},
    {"ConvolutionDepthWise c 1 1 x y 0=2 1=1 6=8 7=0\n", "group (id 7) is 0"},
    {"ConvolutionDepthWise c 1 1 x y 0=3 1=1 6=6 7=2\n", "not a multiple of group"},
    {"Convolution c 1 1 x y 0=2 1=1 6=128\n", "the input has 4 channels, but the weights expect 64"},
    {"Convolution c 1 1 x y 0=2 1=3 6=20\n", "not a multiple of num_output times"},
    {"Noop n 1 2 x y z\n", "only 1 inputs to pass on"},
    {"ReLU r 1 1 x y 0=1.5x\n", "not a number"},
    {"Convolution c 1 1 x y 0=1 1=7 6=196\n", "too small for a kernel of 7x7"},
    {"Convolution c 1 1 x y 0=2 1=1 6=8 8=3\n", "int8_scale_term (id 8) is 3, which is not supported"},
    {"Convolution c 2 1 x x y 19=1\n", "its rank must be at least 4"},
    {"Convolution c 1 1 x y 0=2 1=1 6=8 4=1 14=-233\n", "mix positive with negative"},
    {"Convolution c 1 1 x y 0=2 1=1 6=8 9=3 10=0.0\n", "activation_params (id 10) has 0 items"},
    {"Convolution c 1 1 x y 0=2 1=1 6=8 9=2 10=0,1\n", "decimal comma"},
    {"Convolution c 1 1 x y 0=2.5 1=1 6=8\n", "whole number"},
    {"Convolution c 1 1 x y 0=2000000000 1=1 6=8\n", "num_output"},
    {"Deconvolution d 1 1 x y 0=1 1=2 6=16 20=3\n", "need a pad of -233"},
    {"Deconvolution d 1 1 x y 0=1 1=2 6=16 20=30 4=-233\n", "larger than the full result"},
    {"Deconvolution d 1 1 x y 0=1 1=2 6=16 3=1000000\n", "past the limit"},
    {"InnerProduct i 1 1 x y 0=2 2=10\n", "has 120 values, but the weights expect 5"},
    {"Pooling p 1 1 x y 1=2 2=0\n", "stride_w (id 2) is 0"},
    {"Pooling p 1 1 x y 1=9 5=1\n", "too small"},
    {"Pooling p 1 1 x y 0=1 1=2 2=2 3=1\n", "only padding"},
    {"Pooling p 1 1 x y 0=1 1=3 5=2 3=2\n", "not supported"},
    {"Flatten f 1 1 x v\nPooling p 1 1 v y 4=1\n", "rank must be at least 2"},
    {"Softmax s 1 1 x y 0=1\n", "outdated"},
    {"Softmax s 1 1 x y 0=3 1=1\n", "the axis is 3, but the rank is 3"},
    {"BatchNorm b 1 1 x y 0=3\n", "the input has 4 channels"},
    {"GroupNorm g 1 1 x y 0=3 1=4\n", "do not divide"},
    {"LayerNorm l 1 1 x y 0=7\n", "its weights have 7 values"},
    {"LRN l 1 1 x y 4=0.0\n", "bias 0"},
    {"Scale s 1 1 x y 0=1\n", "4 channels, but there are values for 1"},
    {"PReLU p 1 1 x y 0=2\n", "4 channels, but there are values for 2"},
    {"HardSwish h 1 1 x y 0=0.0\n", "alpha is 0"},
    {"ReLU r 1 1 x y 0=0,1\n", "decimal comma"},
    {"ReLU r 1 1 x y 0=nan\n", "must be a number"},
    {"ReLU r 1 1 x y 0=-inf\n", "not a finite number"},
    {"ReLU r 1 1 x y 0=1e39\n", "not a finite fp32"},
    {"BinaryOp b 1 1 x y\n", "it has 1 inputs"},
    {"BinaryOp b 2 1 x x y 0=19\n", "op_type (id 0) is 19"},
    {"Permute p 1 1 x t 0=1\nBinaryOp b 2 1 x t y\n", "4x5x6 and 4x6x5 do not broadcast"},
    {"Permute p 1 1 x t 0=1\nEltwise e 2 1 x t y\n", "must be the same"},
    {"Permute p 1 1 x t 0=1\nConcat c 2 1 x t y\n", "cannot be joined"},
    {"Slice s 1 2 x y z 0=3,3\n", "takes 3 entries from 3"},
    {"Crop c 1 1 x y 3=2\n", "would be empty"},
    {"Crop c 2 1 x x y 0=-233\n", "not supported"},
    {"Crop c 1 1 x y 9=0, 10=1,\n", "do not suit"},
    {"Padding p 1 1 x y 0=5 4=2\n", "mirrored"},
    {"Padding p 1 1 x y 0=2147483647 1=2147483647\n", "past the limit"},
    {"Reshape r 1 1 x y 0=7 1=-1\n", "cannot take the shape"},
    {"Reshape r 1 1 x y 0=-1 1=-1\n", "the only -1"},
    {"Reshape r 1 1 x y 0=-1 13=0\n", "a batch of 120 with no other axis"},
    {"Reshape r 1 1 x y 6=\"//(0w,0)\"\n", "divides by zero"},
    {"Reshape r 1 1 x y 6=\"1w\"\n", "an input that the layer lacks"},
    {"Reshape r 1 1 x y 6=\"+(1,2\"\n", "not closed"},
    {"Reshape r 1 1 x y 6=\"cube(2)\"\n", "unknown"},
    {"Reshape r 1 1 x y 6=\"-1\n", "no closing quote"},
    {"ShuffleChannel s 1 1 x y 0=0\n", "group (id 0) is 0"},
    {"Interp i 1 1 x y\n", "resize_type (id 0) is 0"},
    {"Interp i 1 1 x y 0=1 1=1e30\n", "past the limit"},
    {"Pooling p 1 1 x a 1=2 2=2\nInterp i 2 1 x a y 0=1 5=1 1=-2.0\n", "must not be negative"},
    {"ReLU r 1 1 nowhere y\n", "'nowhere', which no earlier layer produces"},
    {"ReLU r 2 1 x x y\n", "cannot take 2 inputs"},
    {"ReLU r 1 2 x y z\n", "cannot give 2 outputs"},
    {"ReLU first relu 1 1 x y\n", "follows a one-word type and name, is 'relu'"},
    {"ReLU r 1 99999 x y\n", "output count is '99999'"},
    {"ReLU r 1 1 x y 32=1\n", "id 32"},
    {"ReLU r 1 1 x y 7\n", "ID=VALUE"},
    {"ReLU r 1 1 x y -23300=2000000000,1\n", "says that it has 2e+09 items, but has 1"},
};

START_TEST(a_bad_layer_is_named_before_anything_runs) {
    mrt_mat input = counting_mat(shape_3d(6, 5, 4));
    for (size_t i = 0; i < COUNT_OF(bad_layers); i++) {
        mrt_model *model = load_layers(bad_layers[i][0], (mrt_model_options){0});
        if (model) {
            mrt_runner *runner = mrt_runner_create(model, &(mrt_runner_options){.profile = true});
            mrt_mat output = {0};
            ck_assert_msg(run_once(runner, &output, &input, NULL) != MRT_OK, "%s", bad_layers[i][0]);
            ck_assert_int_eq(mrt_runner_call_count(runner), 0);
            mrt_runner_destroy(runner);
        }
        ASSERT_MESSAGE(bad_layers[i][1]);
        mrt_model_destroy(model);
    }
    mrt_mat_release(&input);
}
END_TEST

static mrt_model *load_text(const void *graph, size_t bytes) {
    return mrt_model_load_memory(graph, bytes,
                                 &(mrt_model_options){.name = "test.param", .random_weights = true});
}

START_TEST(a_bad_header_is_named) {
    static const char *const files[][2] = {
        {"", "empty"},
        {"version https://git-lfs.github.com/spec/v1\noid sha256:4d7a\nsize 12345\n", "Git LFS pointer"},
        {"<!DOCTYPE html>\n<html><head><title>Not Found</title>", "HTML page"},
        {"7767517\n1 1\npnnx.Input in0 0 1 0 #0=(1,3,6,6)f32\n", ".ncnn.param"},
        {"7767518\n1 1\n", "magic number"},
        {"7767517\n2000000000 1\n", "layer count is '2000000000'"},
        {"7767517\n1 0\n", "blob count is '0'"},
        {"7767517\n65536 9\nInput a 0 1 a\n", "ends after 1 of its 65536 layers"},
        {"7767517\n1 2\nInput a 0 1 a\nReLU b 1 1 a b\n", "line 4: 'ReLU' follows"},
        {"7767517\n2 1\nInput a 0 1 a\nReLU b 1 1 a b\n", "blob count of 1"}};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        ck_assert_ptr_null(load_text(files[i][0], strlen(files[i][0])));
        ASSERT_FAILS(mrt_last_status(), MRT_ERR_FORMAT, files[i][1]);
    }
}
END_TEST

static mrt_status run_on_counting_input(mrt_mat *output, mrt_model *model, mrt_shape shape) {
    mrt_mat input = counting_mat(shape);
    mrt_status status = run_and_destroy(model, output, &input);
    mrt_mat_release(&input);
    return status;
}

static mrt_status run_graph(mrt_mat *output, const void *graph, size_t bytes, mrt_shape shape) {
    return run_on_counting_input(output, load_text(graph, bytes), shape);
}

static mrt_status run_with_weights(mrt_mat *output, const char *layers, void *bytes, size_t size,
                                   mrt_shape shape) {
    return run_on_counting_input(
        output, load_layers(layers, (mrt_model_options){.weights = bytes, .weight_bytes = size}), shape);
}

START_TEST(a_graph_gives_one_result_however_it_was_saved) {
    static const struct {
        const char *mark, *space, *newline;
        size_t unit; /* 2 for UTF-16 */
        bool big_endian;
    } styles[] = {{"", " ", "\r\n", 1},     {"", " ", "\r", 1},           {"\xEF\xBB\xBF", " ", "\n", 1},
                  {"", " \t ", " \n\n", 1}, {"\xFF\xFE", " ", "\r\n", 2}, {"\xFE\xFF", " ", "\n", 2, true}};
    const char *clean = graph_text(sampler_layers);
    mrt_mat expected = {0}, got = {0};
    ASSERT_OK(run_graph(&expected, clean, strlen(clean), sampler_shape));
    for (size_t i = 0; i < COUNT_OF(styles); i++) {
        char saved[8192] = {0};
        size_t size = (size_t)sprintf(saved, "%s", styles[i].mark);
        for (const char *c = clean; c[1]; c++) { /* which leaves out the final newline */
            char same[] = {*c, '\0'};
            for (const char *put = *c == ' '    ? styles[i].space
                                   : *c == '\n' ? styles[i].newline
                                                : same;
                 *put; put++) {
                saved[size + styles[i].big_endian] = *put;
                size += styles[i].unit;
            }
        }
        ASSERT_OK(run_graph(&got, saved, size, sampler_shape));
        assert_close(&got, &expected, 0, "a variant");
    }
    mrt_mat_release(&expected);
    mrt_mat_release(&got);
}
END_TEST

START_TEST(a_graph_cut_anywhere_before_its_last_layer_is_refused) {
    const char *text = graph_text(sampler_layers);
    size_t refused = 0, lengths = (size_t)(strstr(text, " z 0=1") - text);
    for (size_t length = 0; length < lengths; length++) {
        mrt_model *model = load_text(text, length);
        refused += !model;
        mrt_model_destroy(model);
    }
    ck_assert_uint_eq(refused, lengths);
}
END_TEST

START_TEST(a_binary_graph_runs_and_is_refused_when_cut) {
    const int32_t one_half = 0x3F000000;
    /* clang-format off */
    int32_t words[] = {7767517, 4, 4,
                       16, 0, 1, 0, -233,                                                  /* Input */
                       40, 1, 1, 0, 1, 0, 2, 1, 1, 2, one_half, -233,                      /* BinaryOp */
                       7, 1, 1, 1, 2, -23309, 1, 1, -23310, 1, -1, -233,                   /* Crop */
                       27, 1, 1, 2, 3, -23406, 4, '1' | ',' << 8 | '0' << 16 | 'w' << 24, -233}; /* Reshape */
    /* clang-format on */
    mrt_mat got = {0};
    ASSERT_OK(run_graph(&got, words, sizeof words, shape_1d(4)));
    ck_assert(got.dims == 2 && got.w == 1 && got.h == 2);
    const float *values = got.data;
    ck_assert(values[0] == 1 && values[1] == 1.5F);
    for (size_t size = 4; size < sizeof words; size++)
        ASSERT_FAILS(run_graph(&got, words, size, shape_1d(4)), MRT_ERR_FORMAT, "cut short");
    words[8] = 256;
    ASSERT_FAILS(run_graph(&got, words, sizeof words, shape_1d(4)), MRT_ERR_UNSUPPORTED,
                 "#256 '1': this layer type");
    mrt_mat_release(&got);
}
END_TEST

/* Weights 0.5, -2 and 4 and a bias of 10, on the input 1, 2, 3. */
START_TEST(every_encoding_of_weights_gives_the_same_result) {
    const char *layer = "InnerProduct i 1 1 x y 0=1 1=1 2=3\n";
    struct {
        uint32_t tag;
        float values[3], bias;
    } plain = {0, {0.5F, -2, 4}, 10}, tagged = plain, int8 = plain;
    struct {
        uint32_t tag;
        uint16_t values[4];
        float bias;
    } half = {0x01306B47, {0x3800, 0xC000, 0x4400, 0x7E00}, 10};
    struct {
        uint32_t tag;
        float table[256];
        uint8_t values[4];
        float bias;
    } indexed = {1, {[7] = 0.5F, [255] = -2, [0] = 4}, {7, 255, 0, 9}, 10};
    tagged.tag = 0x0002C056;
    int8.tag = 0x000D4B38;
    const struct {
        void *bytes;
        size_t size;
    } files[] = {
        {&plain, sizeof plain}, {&tagged, sizeof tagged}, {&half, sizeof half}, {&indexed, sizeof indexed}};
    mrt_mat got = {0};
    for (size_t i = 0; i < COUNT_OF(files); i++) {
        ASSERT_OK(run_with_weights(&got, layer, files[i].bytes, files[i].size, shape_1d(3)));
        ck_assert_float_eq(*(float *)got.data, 18.5F);
        for (size_t size = 1; size < files[i].size; size += size < 20 ? 1 : 101)
            ASSERT_FAILS(run_with_weights(&got, layer, files[i].bytes, size, shape_1d(3)), MRT_ERR_FORMAT,
                         "InnerProduct 'i': the weight data ends after");
    }
    ASSERT_FAILS(run_with_weights(&got, layer, &int8, sizeof int8, shape_1d(3)), MRT_ERR_UNSUPPORTED,
                 "int8 weights");
    mrt_mat_release(&got);
}
END_TEST

START_TEST(weights_that_the_file_cannot_hold_are_never_allocated) {
    mrt_allocator *counted = mrt_system_create(NULL);
    uint32_t words[4] = {0};
    mrt_model_options options = {.weights = words, .weight_bytes = sizeof words, .allocator = counted};
    ck_assert_ptr_null(load_layers("InnerProduct i 1 1 x y 0=250000000 2=1000000000\n", options));
    ASSERT_MESSAGE("need 4000000004");
    ck_assert_uint_lt(mrt_allocator_get_stats(counted).peak_live_bytes, 1 << 20);
    mrt_allocator_destroy(counted);
}
END_TEST

START_TEST(the_other_file_of_a_pnnx_pair_is_refused) {
    char archive[256] = "PK\3\4";
    mrt_model_options options = {.weights = archive, .weight_bytes = sizeof archive};
    ck_assert_ptr_null(load_layers("InnerProduct i 1 1 x y 0=1 2=3\n", options));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_FORMAT, "give NAME.ncnn.param with NAME.ncnn.bin");
}
END_TEST

static void write_file(const char *path, const void *bytes, size_t size) {
    FILE *file = fopen(path, "wb");
    ck_assert(file && fwrite(bytes, 1, size, file) == size && fclose(file) == 0);
}

START_TEST(the_weights_are_found_beside_the_graph_and_the_files_may_then_go) {
    char folder[] = "/tmp/matrt-model-XXXXXX", graph[64], weights[64];
    ck_assert_ptr_nonnull(mkdtemp(folder));
    sprintf(graph, "%s/net.ncnn.param", folder);
    sprintf(weights, "%s/net.ncnn.bin", folder);
    const char *text = graph_text("InnerProduct i 1 1 x y 0=1 2=3\n");
    write_file(graph, text, strlen(text));
    ck_assert_ptr_null(mrt_model_load(graph, NULL));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_IO, "net.ncnn.bin: cannot open");
    ck_assert_ptr_null(mrt_model_load_memory(text, strlen(text), NULL));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_ARGUMENT, "do not say where");

    write_file(weights, (float[]){0, 1, 10, 100, 7}, 5 * sizeof(float));
    mrt_model *model = mrt_model_load(graph, NULL);
    ASSERT_MADE(model);
    ck_assert(remove(graph) == 0 && remove(weights) == 0);
    ck_assert_uint_eq(mrt_model_get_info(model).unread_weight_bytes, sizeof(float));
    mrt_mat got = {0};
    ASSERT_OK(run_on_counting_input(&got, model, shape_1d(3)));
    ck_assert_float_eq(*(float *)got.data, 321);
    mrt_mat_release(&got);
    ck_assert_int_eq(rmdir(folder), 0); /* on Windows, not while a file that was in it is mapped */
}
END_TEST

/* The test's environment has a locale with a decimal comma, where the machine can make one. */
START_TEST(numbers_are_read_alike_in_any_locale) {
    if (!setlocale(LC_NUMERIC, "de_DE"))
        ck_assert_ptr_null(getenv("LOCPATH"));
    mrt_mat got = {0};
    mrt_model *model = load_layers("Clip c 1 1 x y 0=1.25 1=.25e1\n", (mrt_model_options){0});
    setlocale(LC_NUMERIC, "C");
    ASSERT_OK(run_on_counting_input(&got, model, shape_1d(3)));
    ASSERT_BYTES(got.data, (float[]){1.25F, 2, 2.5F}, 3 * sizeof(float));
    mrt_mat_release(&got);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, the_other_file_of_a_pnnx_pair_is_refused);
    tcase_add_test(tests, the_weights_are_found_beside_the_graph_and_the_files_may_then_go);
    tcase_add_test(tests, numbers_are_read_alike_in_any_locale);
    tcase_add_test(tests, a_bad_layer_is_named_before_anything_runs);
    tcase_add_test(tests, a_bad_header_is_named);
    tcase_add_test(tests, a_graph_gives_one_result_however_it_was_saved);
    tcase_add_test(tests, a_graph_cut_anywhere_before_its_last_layer_is_refused);
    tcase_add_test(tests, a_binary_graph_runs_and_is_refused_when_cut);
    tcase_add_test(tests, every_encoding_of_weights_gives_the_same_result);
    tcase_add_test(tests, weights_that_the_file_cannot_hold_are_never_allocated);
}
