/* 8-bit convolutions and linear layers, against plain sums. */
#include "tests/reference/operators.h"
#include "tests/support/coded_mats.h"

#include <math.h>
#include <matrt/allocators.h>
#include <stdlib.h>
#include <string.h>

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

static mrt_mat filled(mrt_shape shape, mrt_dtype dtype, double value) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_create(&mat, shape, dtype, 1, NULL));
    ASSERT_OK(mrt_mat_fill(&mat, value));
    return mat;
}

/* A padded 3x3 convolution of a 6x6 map of `byte`, by weights that all are `weight`. */
static void check_constant_sums(int channels, int byte, int zero_point, int weight) {
    mrt_mat input = filled((mrt_shape){3, 6, 6, 1, channels}, MRT_U8, byte), output = {0};
    mrt_mat weights = filled((mrt_shape){4, 3, 3, channels, 9}, MRT_I8, weight);
    static const mrt_conv_algorithm algorithms[] = {MRT_CONV_AUTO, MRT_CONV_DIRECT, MRT_CONV_WINOGRAD_F2,
                                                    MRT_CONV_WINOGRAD_F4};
    for (size_t each = 0; each < 4; each++) {
        mrt_conv_algorithm algorithm = algorithms[each];
        mrt_qconv *conv = mrt_qconv_create(
            &(mrt_conv_options){.padding = MRT_PAD_SAME_UPPER, .algorithm = algorithm}, &weights, NULL, NULL);
        if (algorithm == MRT_CONV_WINOGRAD_F4 && 9 * channels * abs(weight) >= 1 << 18) {
            ck_assert_ptr_null(conv);
            ASSERT_MESSAGE("would not be exact");
            continue;
        }
        mrt_quantizations meaning = {.input = {MRT_U8, 1, zero_point}, .output = {MRT_I32}};
        ASSERT_OK(mrt_qconv_run(conv, &output, &input, NULL, &meaning, NULL));
        double *sums = stored_elements(&output);
        for (size_t i = 0; i < mrt_mat_element_count(&output); i++) {
            int taps = (i % 6 % 5 ? 3 : 2) * (i / 6 % 6 % 5 ? 3 : 2);
            require_coding_of(sums[i], meaning.output, (double)taps * channels * (byte - zero_point) * weight,
                              0, i);
        }
        free(sums);
        mrt_qconv_destroy(conv);
    }
    mrt_mat_release(&input);
    mrt_mat_release(&weights);
    mrt_mat_release(&output);
}

START_TEST(the_largest_products_do_not_saturate) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int channels = 227; channels <= 228; channels++) { /* either side of the limit of F4 */
            check_constant_sums(channels, 255, 0, 127);
            check_constant_sums(channels, 255, 0, -128);
            check_constant_sums(channels, 0, 255, -128);
            check_constant_sums(channels, 129, 0, -128); /* the lightest pair that would */
            check_constant_sums(channels, 65, 0, -128);  /* and the lightest four */
            check_constant_sums(channels, 255, 0, 65);
            check_constant_sums(channels, 255, 0, -64); /* the heaviest weights that would not */
        }
}
END_TEST

/* Each row has the zero point but for one run of eight channels, which takes every pattern of three bytes.
 * The weights of an output are all -128 or all 127. */
static void check_rare_inputs(int zero_point, const int bytes[3]) {
    enum { PATTERNS = 6561, DEPTH = 256, OUTPUTS = 64 };
    mrt_mat input = filled((mrt_shape){2, DEPTH, PATTERNS}, MRT_U8, zero_point);
    mrt_mat weights = filled((mrt_shape){2, DEPTH, OUTPUTS}, MRT_I8, -128), output = {0};
    memset(weights.data, 127, DEPTH * OUTPUTS / 2);
    static int totals[PATTERNS];
    for (int row = 0; row < PATTERNS; row++) {
        totals[row] = 0;
        for (int i = 0, rest = row; i < 8; i++, rest /= 3) {
            ((uint8_t *)input.data)[row * DEPTH + row % 32 * 8 + i] = (uint8_t)bytes[rest % 3];
            totals[row] += bytes[rest % 3] - zero_point;
        }
    }
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);) {
        if (isa != MRT_ISA_AVX2 && isa != MRT_ISA_AVX512)
            continue; /* no other set treats them apart */
        mrt_qlinear *linear = mrt_qlinear_create(NULL, &weights, NULL, NULL);
        mrt_quantizations meaning = {.input = {MRT_U8, 1, zero_point}, .output = {MRT_I32}};
        ASSERT_OK(mrt_qlinear_run(linear, &output, &input, NULL, &meaning, NULL));
        for (size_t i = 0; i < mrt_mat_element_count(&output); i += OUTPUTS / 2 - 1) {
            int sum = totals[i / OUTPUTS] * (i % OUTPUTS < OUTPUTS / 2 ? 127 : -128);
            require_coding_of(((int32_t *)output.data)[i], meaning.output, sum, 0, i);
        }
        mrt_qlinear_destroy(linear);
    }
    mrt_mat_release(&input);
    mrt_mat_release(&weights);
    mrt_mat_release(&output);
}

START_TEST(rare_bright_inputs_do_not_saturate) { check_rare_inputs(0, (const int[]){0, 129, 255}); }
END_TEST

START_TEST(rare_inputs_far_from_the_zero_point_do_not_saturate) {
    check_rare_inputs(100, (const int[]){100, 164, 165}); /* 129 is the lightest pair that would */
    check_rare_inputs(100, (const int[]){100, 228, 0});   /* and 128 is too much for a signed byte */
    check_rare_inputs(200, (const int[]){135, 136, 0});
}
END_TEST

/* A value that is too large for 32 bits must still end at the right end of the range. */
START_TEST(huge_results_saturate) {
    mrt_mat input = filled((mrt_shape){3, 9, 9, 1, 16}, MRT_U8, 255), output = {0};
    mrt_quantizations meaning = {.input = {MRT_U8}, .output = {MRT_U8, 1e-9F, 7}};
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        for (int sign = -1; sign <= 1; sign += 2) {
            mrt_mat weights = filled((mrt_shape){4, 1, 1, 16, 16}, MRT_I8, sign);
            mrt_mat expected = filled(mrt_mat_shape(&input), MRT_U8, sign > 0 ? 255 : 0);
            mrt_qconv *conv = mrt_qconv_create(NULL, &weights, NULL, NULL);
            ASSERT_OK(mrt_qconv_run(conv, &output, &input, NULL, &meaning, NULL));
            require_same_elements(&output, &expected);
            mrt_qconv_destroy(conv);
            mrt_mat_release(&weights);
            mrt_mat_release(&expected);
        }
    mrt_mat_release(&input);
    mrt_mat_release(&output);
}
END_TEST

START_TEST(padding_is_the_value_zero) {
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);)
        check_constant_sums(17, 103, 100, 5);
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

START_TEST(the_estimate_prefers_fp32_only_where_bytes_gain_nothing) {
    mrt_conv_options options = {.input_hint = {14, 14}};
    mrt_shape pointwise = {4, 1, 1, 256, 256};
    for (mrt_isa isa = MRT_ISA_AUTO; force_next_byte_isa(&isa);) {
        float speedup = 0;
        ASSERT_OK(mrt_qconv_estimate_speedup(&speedup, &options, pointwise));
        if (isa == MRT_ISA_GENERIC)
            ck_assert_float_lt(speedup, 1);
        if (isa == MRT_ISA_AVX2)
            ck_assert_float_gt(speedup, 1.5F);
    }
    ASSERT_FAILS(mrt_qconv_estimate_speedup(&(float){0}, NULL, (mrt_shape){2, 4, 4}), MRT_ERR_SHAPE, "2D");
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat weights = filled((mrt_shape){4, 1, 1, 4, 2}, MRT_I8, 1),
            floats = filled((mrt_shape){1, 2}, MRT_F32, INFINITY);
    mrt_mat deep = filled((mrt_shape){2, 66000, 1}, MRT_I8, -128),
            input = filled((mrt_shape){3, 2, 2, 1, 4}, MRT_U8, 1);
    ck_assert(!mrt_qconv_create(NULL, &floats, NULL, NULL));
    ASSERT_MESSAGE("must be i8");
    ck_assert(!mrt_qconv_create(NULL, &weights, &floats, NULL));
    ASSERT_MESSAGE("finite");
    ck_assert(!mrt_qconv_create(&(mrt_conv_options){.groups = 3}, &weights, NULL, NULL));
    ASSERT_MESSAGE("groups is 3");
    ck_assert(!mrt_qconv_create(&(mrt_conv_options){.algorithm = MRT_CONV_IM2COL}, &weights, NULL, NULL));
    ASSERT_MESSAGE("no 8-bit form");
    ck_assert(!mrt_qlinear_create(NULL, &deep, NULL, NULL));
    ASSERT_MESSAGE("could overflow");
    mrt_allocator *guard = mrt_guard_create(&(mrt_guard_options){.fail_at = 1});
    ck_assert(!mrt_qconv_create(&(mrt_conv_options){.allocator = guard}, &weights, NULL, NULL));
    ck_assert_int_eq(mrt_last_status(), MRT_ERR_NO_MEMORY);
    mrt_allocator_destroy(guard);

    const struct {
        mrt_quantizations meaning;
        const char *words;
    } cases[] = {{{.input = {MRT_I8}}, "its quantization says i8"},
                 {{.input = {MRT_U8, -1}}, "scale of input"},
                 {{.input = {MRT_U8, 1e-40F}}, "scale of input"},
                 {{.input = {MRT_U8, 1, 256}}, "zero point of input"},
                 {{.input = {MRT_U8}, .output = {MRT_U8, .symmetric = true}}, "needs i8"},
                 {{.input = {MRT_U8}, .output = {.scale = 0.5F}}, "set its dtype"},
                 {{.input = {MRT_U8}, .output = {MRT_I32, 2}}, "bare sums"}};
    mrt_qconv *conv = mrt_qconv_create(NULL, &weights, NULL, NULL);
    mrt_mat output = {0};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        ASSERT_FAILS(mrt_qconv_run(conv, &output, &input, NULL, &cases[i].meaning, NULL), MRT_ERR_ARGUMENT,
                     cases[i].words);
    mrt_quantizations bytes = {{MRT_U8}, {MRT_U8}, {MRT_U8}};
    ASSERT_FAILS(mrt_qconv_run(conv, &output, &input, &input, &bytes, NULL), MRT_ERR_SHAPE, "residual");
    ck_assert_ptr_null(output.data);
    ASSERT_OK(mrt_mat_channels(&output, &input, 0, 2));
    ASSERT_FAILS(mrt_qconv_run(conv, &output, &input, NULL, &bytes, NULL), MRT_ERR_ARGUMENT,
                 "overlaps input");
    mrt_qconv_destroy(conv);
    mrt_mat *all[] = {&weights, &floats, &deep, &input, &output};
    for (size_t i = 0; i < 5; i++)
        mrt_mat_release(all[i]);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, dense_convolutions_equal_plain_sums);
    tcase_add_test(tests, stems_equal_plain_sums);
    tcase_add_test(tests, grouped_convolutions_equal_plain_sums);
    tcase_add_test(tests, depthwise_convolutions_equal_plain_sums);
    tcase_add_test(tests, winograd_is_exact);
    tcase_add_test(tests, the_estimate_prefers_fp32_only_where_bytes_gain_nothing);
    tcase_add_test(tests, linear_layers_equal_plain_sums);
    tcase_add_test(tests, the_largest_products_do_not_saturate);
    tcase_add_test(tests, rare_bright_inputs_do_not_saturate);
    tcase_add_test(tests, rare_inputs_far_from_the_zero_point_do_not_saturate);
    tcase_add_test(tests, huge_results_saturate);
    tcase_add_test(tests, padding_is_the_value_zero);
    tcase_add_test(tests, bits_are_the_same_on_every_instruction_set);
    tcase_add_test(tests, bad_arguments_are_named);
}
