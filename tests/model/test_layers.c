/* ncnn's quirks on values worked out by hand, and what the graph passes may and may not do. test_ncnn.py
 * covers each layer's options. */
#include "fixtures.h"

#include <float.h>

/* The input counts 1, 2, 3 and so on. */
static const struct {
    const char *layers;
    mrt_shape input, output;
    float values[12];
} by_hand[] = {
    /* Rounding up keeps a last window that is all padding. */
    {"Pooling p 1 1 x y 1=2 11=1 2=2 12=1 3=1 13=0\n", {3, 5, 1, 1, 1}, {3, 4, 1, 1, 1}, {1, 3, 5, -FLT_MAX}},
    /* The tail counts in an average only with avgpool_count_include_pad; SAME padding always does. */
    {"Pooling p 1 1 x y 0=1 1=2 11=1 2=2\n", {3, 3, 1, 1, 1}, {3, 2, 1, 1, 1}, {1.5F, 3}},
    {"Pooling p 1 1 x y 0=1 1=2 11=1 2=2 6=1\n", {3, 3, 1, 1, 1}, {3, 2, 1, 1, 1}, {1.5F, 1.5F}},
    {"Pooling p 1 1 x y 0=1 1=2 11=1 2=2 5=3\n", {3, 3, 1, 1, 1}, {3, 2, 1, 1, 1}, {0.5F, 2.5F}},
    /* A vector lines up with the outer axis, where NumPy would take the inner. */
    {"Crop c 1 1 x r 9=0, 10=1, 11=0,\nFlatten f 1 1 r v\nBinaryOp b 2 1 x v y 0=1\n",
     {2, 2, 2, 1, 1},
     {2, 2, 2, 1, 1},
     {0, 1, 1, 2}},
    {"Slice s 1 3 x a b c 0=-233,-233,-233\nConcat j 3 1 c b a y\n",
     {1, 10, 1, 1, 1},
     {1, 10, 1, 1, 1},
     {7, 8, 9, 10, 4, 5, 6, 1, 2, 3}},
    {"Slice s 1 2 x y z 0=1,1 1=1\n", {2, 3, 2, 1, 1}, {2, 1, 2, 1, 1}, {1, 4}},
    /* The step is 1 / 1.6, and not 3 / 4; but an unchanged size returns the input. */
    {"Interp i 1 1 x y 0=1 2=1.6\n", {2, 3, 1, 1, 1}, {2, 4, 1, 1, 1}, {1, 1, 2, 2}},
    {"Interp i 1 1 x y 0=1 2=1.2\n", {2, 4, 1, 1, 1}, {2, 4, 1, 1, 1}, {1, 2, 3, 4}},
    /* So is bilinear's. Where a blob gives the size, the scales do not count. */
    {"Padding p 1 1 x a 3=2\nInterp i 2 1 x a y 0=1 5=1\n", {2, 2, 1, 1, 1}, {2, 4, 1, 1, 1}, {1, 1, 2, 2}},
    {"Interp i 1 1 x y 0=2 2=0.5\n", {2, 5, 1, 1, 1}, {2, 2, 1, 1, 1}, {1.5F, 3.5F}},
    /* An even window of 2 takes in the channel before: x / (1 + the sum of their squares). */
    {"LRN l 1 1 x y 1=2 2=2.0 3=1.0\n", {3, 1, 1, 1, 3}, {3, 1, 1, 1, 3}, {1 / 2.0F, 2 / 6.0F, 3 / 14.0F}},
    {"Permute p 1 1 x y 0=3\n", {3, 2, 1, 1, 3}, {3, 3, 2, 1, 1}, {1, 3, 5, 2, 4, 6}},
    {"ShuffleChannel s 1 1 x y 0=2 1=1\n", {3, 1, 1, 1, 6}, {3, 1, 1, 1, 6}, {1, 3, 5, 2, 4, 6}},
    {"Reshape r 1 1 x y 0=-1 1=0 2=0 12=0 13=0\n", {3, 2, 1, 1, 3}, {2, 2, 3, 1, 1}, {1, 2, 3, 4, 5, 6}},
    {"Clip c 1 1 x y 0=2 1=inf\n", {1, 3, 1, 1, 1}, {1, 3, 1, 1, 1}, {2, 2, 3}},
    {"Clip c 1 1 x y 0=-inf 1=2.0\n", {1, 3, 1, 1, 1}, {1, 3, 1, 1, 1}, {1, 2, 2}},
    /* What a Noop swallows is no output. */
    {"Split s 1 3 x a b c\nNoop n 1 0 a\nNoop m 2 1 b c y\n", {1, 2, 1, 1, 1}, {1, 2, 1, 1, 1}, {1, 2}},
    /* An int in a float's place means its value. */
    {"Clip c 1 1 x y 0=2 1=3\n", {1, 4, 1, 1, 1}, {1, 4, 1, 1, 1}, {2, 2, 3, 3}},
};

START_TEST(a_quirk_gives_the_values_worked_out_by_hand) {
    double bound = strstr(by_hand[_i].layers, "LRN") ? 1e-5 : 0; /* the rest are exact */
    mrt_mat input = counting_mat(by_hand[_i].input), expected = {0};
    ASSERT_OK(mrt_mat_wrap_const(&expected, by_hand[_i].values, sizeof by_hand[_i].values, by_hand[_i].output,
                                 MRT_F32, NULL));
    FOR_EACH_ISA (isa) {
        mrt_mat got = {0};
        ASSERT_OK(run_and_destroy(load_for(by_hand[_i].layers, by_hand[_i].input), &got, &input));
        assert_close(&got, &expected, bound, by_hand[_i].layers);
        mrt_mat_release(&got);
    }
    mrt_mat_release(&input);
}
END_TEST

#define CONV(blobs, more) "Convolution conv 1 1 " blobs " 0=16 1=1 5=1 6=256 " more "\n"

static const struct {
    const char *layers, *calls;
} fusions[] = {
    {"Padding p 1 1 x a 0=1 3=2\n" CONV(
         "a b", "") "BatchNorm n 1 1 b c 0=16\nScale s 1 1 c d 0=16 1=1\nReLU r 1 1 d y\n",
     "conv"},
    {"Padding p 1 1 x a 0=1 5=1.0\n" CONV("a y", ""), "pad conv"},
    {"BatchNorm n 1 1 x a 0=16\n" CONV("a y", ""), "conv"},
    {"BatchNorm n 1 1 x a 0=16\n" CONV("a y", "4=1"), "scale-bias conv"},
    {CONV("x a", "") "BinaryOp m 1 1 a b 0=2 1=1 2=3.0\nBinaryOp s 1 1 b c 1=1 2=1.0\nTanH t 1 1 c y\n",
     "conv scale-bias"},
    {CONV("x a", "9=1") "BatchNorm n 1 1 a b 0=16\nTanH t 1 1 b y\n", "conv scale-bias"},
    {CONV("x a", "") CONV("x b", "") "Eltwise e 2 1 a b c 0=1\nReLU r 1 1 c y\n", "conv conv"},
    {"TanH t 1 1 x a\n" CONV("a b", "") "BinaryOp e 2 1 b a y\n", "activation conv"},
    {CONV("x a", "") "HardSigmoid h 1 1 a b\nBinaryOp m 2 1 a b y 0=2\n", "conv"},
    {CONV("x a", "") "ReLU r 1 1 a b\nBinaryOp m 2 1 a b y 0=1\n", "conv activation binary"},
    {CONV("x a", "") CONV("a b", "") "Concat j 2 1 a b c\nTanH t 1 1 c d\nConcat k 3 1 c d a y\n",
     "conv conv concat activation concat/in-place"},
    {CONV("x a", "")
         CONV("x b",
              "") "Concat j 2 1 a b c\nSlice s 1 2 c d e 0=16,16\nTanH t 1 1 d f\nBinaryOp m 2 1 f a y 0=1\n",
     "conv conv concat/in-place crop/view activation binary"},
    {CONV("x a", "") "Concat j 2 1 a x b\nShuffleChannel m 1 1 b c 0=2\nSlice s 1 2 c y z 0=13,-233\n",
     "conv gather"},
    /* The stride moves to the first conv, and the residual is thinned to match. */
    {CONV("x a", "") CONV("a b", "") "Eltwise e 2 1 x b c 0=1\n" CONV("c y", "3=2") CONV("c z", "3=2"),
     "conv pooling conv conv conv"},
    {sampler_layers, NULL},
};

static const char *list_calls(const mrt_runner *runner) {
    static char text[1024];
    int length = 0;
    for (int i = 0; i < mrt_runner_call_count(runner); i++) {
        mrt_call_profile call;
        ASSERT_OK(mrt_runner_get_call(runner, &call, i));
        if (strcmp(call.op, "output") != 0)
            length += sprintf(text + length, " %s", call.op);
        if (call.algorithm && call.flops == 0)
            length += sprintf(text + length, "/%s", call.algorithm);
    }
    return text + 1;
}

static mrt_runner *run_layers(const char *layers, mrt_shape hint, bool forbid_fusion, const mrt_mat *input,
                              const mrt_context *context, mrt_model **model) {
    *model = load_layers(
        layers,
        (mrt_model_options){.input_hints = &hint, .input_hint_count = 1, .forbid_fusion = forbid_fusion});
    ASSERT_MADE(*model);
    mrt_runner *runner = mrt_runner_create(*model, &(mrt_runner_options){.profile = true});
    ASSERT_OK(mrt_runner_set(runner, NULL, input));
    ASSERT_OK(mrt_runner_run(runner, context));
    return runner;
}

/* Runs a graph that was fused for `hint`, and the same graph as it is written. */
static void check_fusion(const char *layers, const char *calls, mrt_shape hint, mrt_shape shape) {
    mrt_mat input = random_mat(shape), original = {0}, got = {0}, expected = {0};
    ASSERT_OK(mrt_mat_clone(&original, &input, NULL));
    mrt_allocator *guard = mrt_guard_create(NULL);
    FOR_EACH_ISA (isa) {
        mrt_model *fused_model, *plain_model;
        mrt_runner *fused =
            run_layers(layers, hint, false, &input, &(mrt_context){guard, guard}, &fused_model);
        mrt_runner *plain = run_layers(layers, hint, true, &input, NULL, &plain_model);
        if (calls)
            ck_assert_str_eq(list_calls(fused), calls);
        for (int i = 0; i < mrt_model_get_info(fused_model).output_count; i++) {
            mrt_port output;
            ASSERT_OK(mrt_model_get_output(fused_model, &output, i));
            ASSERT_OK(mrt_runner_get(fused, &got, output.name));
            ASSERT_OK(mrt_runner_get(plain, &expected, output.name));
            assert_close(&got, &expected, 2e-5, layers);
        }
        mrt_runner_destroy(fused);
        mrt_runner_destroy(plain);
        mrt_model_destroy(fused_model);
        mrt_model_destroy(plain_model);
    }
    assert_close(&input, &original, 0, "the caller's input");
    mrt_mat *mats[] = {&input, &original, &got, &expected};
    for (size_t i = 0; i < COUNT_OF(mats); i++)
        mrt_mat_release(mats[i]);
    mrt_allocator_destroy(guard);
}

START_TEST(fusing_makes_fewer_calls_and_keeps_the_result) {
    mrt_shape shape = fusions[_i].calls ? shape_3d(7, 5, 16) : sampler_shape;
    check_fusion(fusions[_i].layers, fusions[_i].calls, shape, shape);
    if (fusions[_i].calls)
        check_fusion(fusions[_i].layers, fusions[_i].calls, shape, shape_3d(4, 10, 16));
}
END_TEST

/* At the hinted size the pooled blob has the conv's shape, and at the other it has to be spread over it. */
START_TEST(a_fused_residual_still_broadcasts) {
    check_fusion("Pooling p 1 1 x a 0=1 7=1 8=1\n" CONV("x b", "") "BinaryOp s 2 1 b a c\nReLU r 1 1 c y\n",
                 "global-pooling conv", shape_3d(1, 1, 16), shape_3d(5, 3, 16));
}
END_TEST

START_TEST(a_conv_that_the_sum_usually_broadcasts_is_not_fused) {
    const char *layers = "Pooling p 1 1 x a 0=1 7=1 8=1\n" CONV("a b", "") "BinaryOp s 2 1 b x y\n";
    check_fusion(layers, "global-pooling conv channel-bias", shape_3d(5, 3, 16), shape_3d(5, 3, 16));
}
END_TEST

/* The conv gives one cell, one row or one column. At the hinted size so does the other term. */
START_TEST(a_fused_sum_still_broadcasts_the_result_of_its_conv) {
    static const char *const pooled_sizes[] = {"8=1 18=1", "8=-233 18=1", "8=1 18=-233"};
    char layers[256];
    snprintf(layers, sizeof layers, "Pooling p 1 1 x a 0=1 7=1 %s\n%sBinaryOp s 2 1 b x c\nReLU r 1 1 c y\n",
             pooled_sizes[_i], CONV("a b", ""));
    const char *calls = _i == 0 ? "global-pooling conv" : "adaptive-pooling conv";
    check_fusion(layers, calls, shape_3d(1, 1, 16), shape_3d(5, 3, 16));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, a_quirk_gives_the_values_worked_out_by_hand, 0, COUNT_OF(by_hand));
    tcase_add_loop_test(tests, fusing_makes_fewer_calls_and_keeps_the_result, 0, COUNT_OF(fusions));
    tcase_add_test(tests, a_fused_residual_still_broadcasts);
    tcase_add_test(tests, a_conv_that_the_sum_usually_broadcasts_is_not_fused);
    tcase_add_loop_test(tests, a_fused_sum_still_broadcasts_the_result_of_its_conv, 0, 3);
}
