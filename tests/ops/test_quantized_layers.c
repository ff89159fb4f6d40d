/* 8-bit convolutions and linear layers of random shapes, against plain sums. */
#include "tests/reference/operators.h"
#include "tests/support/coded_mats.h"

#include <math.h>
#include <stdlib.h>

/* A linear layer is a 1x1 convolution whose Mats are transposed. */
typedef struct layer {
    bool is_linear, weights_are_k_by_n, is_1d;
    mrt_conv_options options; /* with every field given, and explicit pads */
    int inputs, outputs;
    mrt_pair kernel, size;
    coded_mat input, weights, scales, bias, residual;
    mrt_quantizations meaning;
    mrt_qconv *conv;
    mrt_qlinear *linear;
    const mrt_mat *added;
} layer;

static mrt_pair output_size(const layer *l) {
    const mrt_conv_options *o = &l->options;
    int w = l->size.w + o->pads.left + o->pads.right - (l->kernel.w - 1) * o->dilation.w - 1;
    int h = l->size.h + o->pads.top + o->pads.bottom - (l->kernel.h - 1) * o->dilation.h - 1;
    return (mrt_pair){w < 0 ? 0 : w / o->stride.w + 1, h < 0 ? 0 : h / o->stride.h + 1};
}

static mrt_shape shape_of(const layer *l, mrt_pair size, int channels) {
    if (l->is_linear)
        return (mrt_shape){size.h > 1 ? 3 : size.w > 1 ? 2 : 1, channels, size.w, 1, size.h};
    return l->is_1d ? (mrt_shape){2, size.w, channels, 1, 1} : (mrt_shape){3, size.w, size.h, 1, channels};
}

static size_t index_of(const layer *l, mrt_pair size, int channels, int channel, int x, int y) {
    int pixel = y * size.w + x;
    return (size_t)(l->is_linear ? pixel * channels + channel : channel * size.w * size.h + pixel);
}

static double plain_sum(const layer *l, int output, int x, int y) {
    const mrt_conv_options *o = &l->options;
    int group_inputs = l->inputs / o->groups, first = output / (l->outputs / o->groups) * group_inputs;
    int64_t sum = 0;
    for (int ky = 0; ky < l->kernel.h; ky++)
        for (int kx = 0; kx < l->kernel.w; kx++) {
            int column = x * o->stride.w + kx * o->dilation.w - o->pads.left;
            int row = y * o->stride.h + ky * o->dilation.h - o->pads.top;
            if (column < 0 || column >= l->size.w || row < 0 || row >= l->size.h)
                continue;
            for (int i = 0; i < group_inputs; i++) {
                int at = l->weights_are_k_by_n
                             ? i * l->outputs + output
                             : ((output * group_inputs + i) * l->kernel.h + ky) * l->kernel.w + kx;
                int64_t input =
                    (int64_t)l->input.stored[index_of(l, l->size, l->inputs, first + i, column, row)];
                sum += (input - l->meaning.input.zero_point) * (int64_t)l->weights.stored[at];
            }
        }
    return (double)sum;
}

static int often_native_pack(void) { return random_int(0, 2) ? mrt_native_elempack() : random_elempack(); }

static void make_operands(layer *l, byte_spread spread) {
    int group_inputs = l->inputs / l->options.groups;
    mrt_shape weights = {4, l->kernel.w, l->kernel.h, group_inputs, l->outputs};
    if (l->is_1d)
        weights = (mrt_shape){3, l->kernel.w, group_inputs, 1, l->outputs};
    if (l->is_linear)
        weights = l->weights_are_k_by_n ? (mrt_shape){2, l->outputs, l->inputs, 1, 1}
                                        : (mrt_shape){2, l->inputs, l->outputs, 1, 1};
    l->weights = coded_create(weights, (mrt_quantization){MRT_I8}, random_elempack(),
                              random_int(0, 3) ? ANY_BYTES : EXTREME_BYTES);
    l->input = coded_create(shape_of(l, l->size, l->inputs), l->meaning.input, often_native_pack(), spread);
    mrt_shape vector = {1, l->outputs, 1, 1, 1};
    l->bias = coded_create(vector, (mrt_quantization){random_int(0, 1) ? MRT_F32 : MRT_I32}, 1, ANY_BYTES);
    vector.w = random_int(0, 3) ? l->outputs : 1;
    l->scales = coded_create(vector, (mrt_quantization){MRT_F32}, 1, ANY_BYTES);
    float typical = 0.01F / sqrtf((float)(group_inputs * l->kernel.w * l->kernel.h));
    float *scales = l->scales.mat.data;
    ck_assert_ptr_nonnull(scales);
    for (int i = 0; i < vector.w; i++)
        scales[i] = typical * random_float(0.5F, 1);
}

static void create_op(layer *l) {
    mrt_linear_options linear = {l->weights_are_k_by_n, l->options.activation};
    if (l->is_linear)
        l->linear = mrt_qlinear_create(&linear, &l->weights.mat, &l->scales.mat, &l->bias.mat);
    else
        l->conv = mrt_qconv_create(&l->options, &l->weights.mat, &l->scales.mat, &l->bias.mat);
    ck_assert_msg(l->conv || l->linear, "%s", mrt_last_error());
}

static void destroy(layer *l) {
    mrt_qconv_destroy(l->conv);
    mrt_qlinear_destroy(l->linear);
    coded_mat *all[] = {&l->input, &l->weights, &l->scales, &l->bias, &l->residual};
    for (size_t i = 0; i < 5; i++)
        coded_destroy(all[i]);
}

static mrt_status run(mrt_mat *output, const void *user, const mrt_context *context) {
    const layer *l = user;
    if (l->is_linear)
        return mrt_qlinear_run(l->linear, output, &l->input.mat, l->added, &l->meaning, context);
    return mrt_qconv_run(l->conv, output, &l->input.mat, l->added, &l->meaning, context);
}

/* The bare sums, in exactly the workspace that a query asks for. */
static double *run_for_sums(layer l) {
    l.meaning.output = (mrt_quantization){MRT_I32};
    mrt_context context = {.pack_output = random_int(0, 1), .thread_pool = mrt_thread_pool_create(2)};
    mrt_conv_plan plan = {0};
    mrt_gemm_plan rows_plan = {0};
    if (l.conv)
        ASSERT_OK(
            mrt_qconv_query(l.conv, &plan, mrt_mat_shape(&l.input.mat), l.input.mat.elempack, &context));
    else
        ASSERT_OK(mrt_qlinear_query(l.linear, &rows_plan, mrt_mat_shape(&l.input.mat), l.input.mat.elempack,
                                    &context));
    test_workspace workspace = workspace_create(l.conv ? plan.workspace_bytes : rows_plan.workspace_bytes);
    context.workspace_allocator = workspace.allocator;
    mrt_mat output = {0};
    ASSERT_OK(run(&output, &l, &context));
    double *sums = stored_elements(&output);
    mrt_mat_release(&output);
    workspace_destroy(&workspace);
    mrt_thread_pool_destroy(context.thread_pool);
    return sums;
}

static void check_results(const layer *l, const double *sums, const mrt_mat *output) {
    mrt_pair size = output_size(l);
    double *got = stored_elements(output);
    for (int channel = 0; channel < l->outputs; channel++) {
        double scale =
            (double)l->meaning.input.scale * ((float *)l->scales.mat.data)[channel % l->scales.mat.w];
        double bias = l->bias.stored[channel] * (l->bias.mat.dtype == MRT_I32 ? scale : 1);
        for (int pixel = 0; pixel < size.w * size.h; pixel++) {
            size_t at = index_of(l, size, l->outputs, channel, pixel % size.w, pixel / size.w);
            double sum = plain_sum(l, channel, pixel % size.w, pixel / size.w);
            require_coding_of(sums[at], (mrt_quantization){MRT_I32}, sum, 0, at);
            double residual = l->added ? coded_value(&l->residual, at) : 0;
            double value = expected_activation_of(sum * scale + bias + residual, l->options.activation);
            double error = 1e-6 * (1 + fabs(sum * scale) + fabs(bias) + fabs(residual));
            require_coding_of(got[at], l->meaning.output, value, error, at);
        }
    }
    free(got);
}

static void try_layer(layer l) {
    static const mrt_activation activations[] = {
        {MRT_IDENTITY},        {MRT_RELU}, {MRT_CLIP, -0.5F, 1}, {MRT_SWISH}, {MRT_HARD_SWISH, 0.2F, 0.5F},
        {MRT_LEAKY_RELU, 0.1F}};
    l.options.activation = activations[random_int(0, 5)];
    l.meaning = (mrt_quantizations){.input = random_quantization(false)};
    l.meaning.second = random_quantization(true);
    bool adds = random_int(0, 1), in_place = adds && random_int(0, 1);
    l.meaning.output = in_place ? l.meaning.second : random_quantization(true);
    byte_spread spread = (byte_spread)random_int(0, BYTE_SPREADS - 1);
    if (spread == RARELY_HIGH)
        l.meaning.input = (mrt_quantization){MRT_U8, 0.03F, random_int(0, 9)};
    make_operands(&l, spread);
    create_op(&l);
    double *sums = run_for_sums(l);

    mrt_shape shape = shape_of(&l, output_size(&l), l.outputs);
    coded_mat output = coded_create(shape, l.meaning.output, often_native_pack(), ANY_BYTES);
    if (adds) {
        l.residual = coded_create(shape, l.meaning.second, often_native_pack(), ANY_BYTES);
        l.added = &l.residual.mat;
    }
    layer first = l;
    if (in_place) {
        ASSERT_OK(mrt_mat_copy(&output.mat, l.added));
        first.added = &output.mat;
    }
    run_keeping_promises(run, &output.mat, &first, &l);
    check_results(&l, sums, &output.mat);
    free(sums);
    coded_destroy(&output);
    destroy(&l);
}

static layer plain_layer(int inputs, int outputs, int kernel, mrt_pair size) {
    int pad = kernel / 2;
    return (layer){.options = {{1, 1}, {1, 1}, 1, MRT_PAD_EXPLICIT, {pad, pad, pad, pad}},
                   .inputs = inputs,
                   .outputs = outputs,
                   .kernel = {kernel, kernel},
                   .size = size};
}

static int usually_one(int most) { return random_int(0, 1) ? 1 : random_int(1, most); }

static mrt_pads random_pads(void) {
    int pads[4];
    for (size_t i = 0; i < 4; i++)
        pads[i] = random_int(0, 3);
    return (mrt_pads){pads[0], pads[1], pads[2], pads[3]};
}

static layer random_layer(int groups, int group_inputs, int group_outputs) {
    layer l = plain_layer(groups * group_inputs, groups * group_outputs, 1, (mrt_pair){0});
    l.options.groups = groups;
    do {
        l.is_1d = random_int(0, 7) == 0;
        l.size = (mrt_pair){random_int(1, 20), l.is_1d ? 1 : random_int(1, 12)};
        l.kernel = (mrt_pair){random_int(1, 7), l.is_1d ? 1 : random_int(1, 3)};
        l.options.stride = (mrt_pair){usually_one(4), usually_one(3)};
        l.options.dilation = (mrt_pair){usually_one(3), usually_one(3)};
        l.options.pads = random_pads();
        if (l.is_1d)
            l.options.pads.top = l.options.pads.bottom = 0;
    } while (!output_size(&l).w || !output_size(&l).h);
    return l;
}

enum { TRIALS = 24 };

START_TEST(dense_convolutions_equal_plain_sums) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int trial = 0; trial < TRIALS; trial++) {
            try_layer(random_layer(1, random_int(1, 20), random_int(1, 36)));
            try_layer(plain_layer(random_int(1, 70), random_int(1, 40), 1, (mrt_pair){random_int(1, 25), 9}));
        }
}
END_TEST

START_TEST(stems_equal_plain_sums) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int trial = 0; trial < TRIALS; trial++) {
            layer l = random_layer(1, random_int(1, 3), random_int(1, 20));
            if (trial < 2) { /* several strips across */
                l = plain_layer(3, 17, 3, (mrt_pair){301, 3});
                l.options.stride = (mrt_pair){1 + trial, 1 + trial};
            }
            try_layer(l);
        }
}
END_TEST

START_TEST(grouped_convolutions_equal_plain_sums) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int trial = 0; trial < TRIALS; trial++)
            try_layer(random_layer(random_int(2, 7), random_int(1, 9), trial < 2 ? 32 : random_int(1, 9)));
}
END_TEST

START_TEST(depthwise_convolutions_equal_plain_sums) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int trial = 0; trial < TRIALS; trial++) {
            layer l = random_layer(random_int(1, 35), 1, 1);
            if (trial < 4) { /* several bands down, and across */
                l = plain_layer(5, 5, 3, trial < 2 ? (mrt_pair){60, 61} : (mrt_pair){530, 4});
                l.options.groups = 5;
                l.options.stride = (mrt_pair){1 + trial % 2, 1 + trial % 2};
            }
            if (trial >= 4 && trial < 14) { /* kernel rows of one group of pairs, and of several */
                l = plain_layer(5, 5, trial - 1, (mrt_pair){random_int(1, 30), 2});
                l.options.groups = 5;
                l.options.stride.w = random_int(1, 2);
            }
            l.options.algorithm = MRT_CONV_DEPTHWISE;
            try_layer(l);
        }
}
END_TEST

START_TEST(winograd_is_exact) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int trial = 0; trial < TRIALS; trial++) {
            int inputs = random_int(1, 35), outputs = random_int(1, 35), w = random_int(3, 18),
                h = random_int(3, 12);
            layer l = trial < 2 ? plain_layer(5, 9, 3, (mrt_pair){45, 37})
                                : plain_layer(inputs, outputs, 3, (mrt_pair){w, h});
            l.options.pads = random_pads();
            l.options.algorithm = trial % 2 ? MRT_CONV_WINOGRAD_F2 : MRT_CONV_WINOGRAD_F4;
            try_layer(l);
        }
}
END_TEST

START_TEST(linear_layers_equal_plain_sums) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int trial = 0; trial < TRIALS; trial++) {
            layer l = plain_layer(random_int(1, 150), random_int(1, 70), 1,
                                  (mrt_pair){usually_one(70), usually_one(3)});
            l.is_linear = true;
            l.weights_are_k_by_n = random_int(0, 1);
            try_layer(l);
        }
}
END_TEST

START_TEST(bits_are_the_same_on_every_instruction_set) {
    layer l = plain_layer(19, 21, 3, (mrt_pair){13, 11});
    l.options.activation = (mrt_activation){MRT_LEAKY_RELU, 0.1F};
    l.meaning.input = (mrt_quantization){MRT_U8, 0.02F, 31};
    make_operands(&l, ANY_BYTES);
    mrt_mat first = {0};
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);) {
        mrt_qconv_destroy(l.conv);
        create_op(&l);
        mrt_mat output = {0};
        ASSERT_OK(run(&output, &l, NULL));
        if (!first.data)
            mrt_mat_share(&first, &output);
        require_same_elements(&first, &output);
        mrt_mat_release(&output);
    }
    mrt_mat_release(&first);
    destroy(&l);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, dense_convolutions_equal_plain_sums);
    tcase_add_test(tests, stems_equal_plain_sums);
    tcase_add_test(tests, grouped_convolutions_equal_plain_sums);
    tcase_add_test(tests, depthwise_convolutions_equal_plain_sums);
    tcase_add_test(tests, winograd_is_exact);
    tcase_add_test(tests, linear_layers_equal_plain_sums);
    tcase_add_test(tests, bits_are_the_same_on_every_instruction_set);
}
