#include "tests/support/conv_problem.h"

#include "tests/support/concurrency.h"
#include "tests/support/testing.h"

#include <stdio.h>
#include <stdlib.h>

static double worst_ratio; /* for take_worst_winograd_ratio */

double winograd_bound(mrt_conv_algorithm algorithm, int taps) {
    switch (algorithm) {
    case MRT_CONV_WINOGRAD_F2: return taps <= 3 ? 1e-6 : 1e-5;
    case MRT_CONV_WINOGRAD_F4: return taps <= 3 ? 1e-5 : 3e-5;
    case MRT_CONV_WINOGRAD_F5:
    case MRT_CONV_WINOGRAD_F6: return 3e-5;
    case MRT_CONV_STRASSEN: return 3e-6;
    default: return 0;
    }
}

double take_worst_winograd_ratio(void) {
    double ratio = worst_ratio;
    worst_ratio = 0;
    return ratio;
}

static conv_geometry with_defaults(conv_geometry geometry) {
    mrt_conv_options *o = &geometry.options;
    int *const fields[] = {&o->stride.w, &o->stride.h, &o->dilation.w, &o->dilation.h, &o->groups};
    for (size_t i = 0; i < sizeof fields / sizeof fields[0]; i++)
        if (!*fields[i])
            *fields[i] = 1;
    return geometry;
}

/* The shape in which the op is given a Mat. */
static mrt_shape given(const conv_problem *problem, mrt_shape shape) {
    if (!problem->is_1d)
        return shape;
    return shape.dims == 4 ? (mrt_shape){3, shape.w, shape.d, 1, shape.c}
                           : (mrt_shape){2, shape.w, shape.c, 1, 1};
}

bool conv_problem_prepare(conv_problem *problem) {
    conv_geometry g = with_defaults(problem->geometry);
    problem->input_shape = (mrt_shape){3, g.w, g.h, 1, g.inputs};
    problem->weight_shape = (mrt_shape){4, g.kernel.w, g.kernel.h, g.inputs / g.options.groups, g.outputs};
    problem->output_shape = reference_conv_shape(&g);
    size_t outputs = shape_elements(problem->output_shape), weights = shape_elements(problem->weight_shape);
    if (!outputs)
        return false;
    float scale = 3 / sqrtf((float)weights / (float)g.outputs); /* keeps sums where activations bend */
    problem->input = random_floats(shape_elements(problem->input_shape), problem->input_offset - 1,
                                   problem->input_offset + 1);
    problem->weights = random_floats(weights, -scale, scale);
    problem->bias = random_floats(g.outputs, -1, 1);
    problem->residual = random_floats(outputs, -1, 1);
    problem->sums = malloc(outputs * sizeof(exact_sum));
    reference_conv(problem->sums, &g, problem->input, problem->weights);
    return true;
}

void conv_problem_release(conv_problem *problem) {
    free(problem->input);
    free(problem->weights);
    free(problem->bias);
    free(problem->residual);
    free(problem->sums);
}

static const char *describe(const conv_problem *problem, mrt_conv_algorithm algorithm, conv_setup setup) {
    static char text[400];
    const conv_geometry *g = &problem->geometry;
    const mrt_conv_options *o = &g->options;
    snprintf(
        text, sizeof text,
        "%s (asked %s) %dx%dx%d to %d, kernel %dx%d, stride %dx%d, dilation %dx%d, groups %d, padding %d "
        "(%d %d %d %d), hint %dx%d, bias %d, residual %d, activation %d, packs %d %d %d, %s, %d threads",
        mrt_conv_algorithm_name(algorithm), mrt_conv_algorithm_name(o->algorithm), g->w, g->h, g->inputs,
        g->outputs, g->kernel.w, g->kernel.h, o->stride.w, o->stride.h, o->dilation.w, o->dilation.h,
        o->groups, (int)o->padding, o->pads.left, o->pads.right, o->pads.top, o->pads.bottom, o->input_hint.w,
        o->input_hint.h, problem->has_bias, problem->has_residual, (int)o->activation.kind, setup.input_pack,
        setup.output_pack, setup.residual_pack, setup.awkward ? "awkward" : "owned",
        mrt_thread_pool_size(setup.pool));
    return text;
}

static placement choose_placement(bool awkward) { return awkward ? random_placement() : OWNED; }

mrt_conv *conv_problem_create_op(const conv_problem *problem, bool awkward) {
    placed_mat weights = place(problem->weights, given(problem, problem->weight_shape),
                               awkward ? random_elempack() : 1, choose_placement(awkward));
    placed_mat bias = {0};
    if (problem->has_bias)
        bias = place(problem->bias, (mrt_shape){1, problem->geometry.outputs},
                     awkward ? random_elempack() : 1, choose_placement(awkward));
    mrt_conv *conv = mrt_conv_create(&problem->geometry.options, &weights.mat, &bias.mat);
    if (!conv)
        ck_abort_msg("%s: %s", describe(problem, MRT_CONV_AUTO, (conv_setup){0}), mrt_last_error());
    unplace(&weights);
    unplace(&bias);
    return conv;
}

/* The taps of the 1-D filter that Winograd transforms: along the kernel's length, for each step of the
 * stride. */
static int taps_of(const conv_geometry *geometry) {
    conv_geometry g = with_defaults(*geometry);
    return g.kernel.w > 1 ? (g.kernel.w - 1) / g.options.stride.w + 1
                          : (g.kernel.h - 1) / g.options.stride.h + 1;
}

static double largest_magnitude(const float *values, size_t count) {
    double largest = 0;
    for (size_t i = 0; i < count; i++)
        if (fabsf(values[i]) > largest) /* fmax here crashes gcc 12 for aarch64 */
            largest = fabsf(values[i]);
    return largest;
}

static double sum_of_magnitudes(const float *values, size_t count) {
    double sum = 0;
    for (size_t i = 0; i < count; i++)
        sum += fabsf(values[i]);
    return sum;
}

/* An algorithm that sums the products themselves may err by their rounding. One that transforms its operands
 * first may err by its documented bound instead, which is relative to a scale for each channel. */
static void compare(const conv_problem *problem, const float *got, mrt_conv_algorithm algorithm,
                    const char *description) {
    size_t channels = problem->geometry.outputs;
    size_t count = shape_elements(problem->output_shape);
    size_t pixels = count / channels;
    size_t taps = shape_elements(problem->weight_shape) / channels;
    mrt_activation activation = problem->geometry.options.activation;
    bool is_bare_sum = !problem->has_bias && !problem->has_residual && activation.kind == MRT_IDENTITY;

    double bound = winograd_bound(algorithm, taps_of(&problem->geometry));
    bool transforms = bound > 0;
    size_t rounded_terms = transforms ? 0 : taps;
    double largest_input =
        transforms ? largest_magnitude(problem->input, shape_elements(problem->input_shape)) : 0;

    expected_value *expected = malloc(count * sizeof *expected);
    for (size_t channel = 0, i = 0; channel < channels; channel++) {
        double scale =
            transforms ? largest_input * sum_of_magnitudes(problem->weights + channel * taps, taps) : 0;
        for (size_t pixel = 0; pixel < pixels; pixel++, i++) {
            exact_sum sum = problem->sums[i];
            if (transforms)
                sum.magnitude = fabs(sum.value);
            add_term(&sum, problem->has_bias ? problem->bias[channel] : 0);
            add_term(&sum, problem->has_residual ? problem->residual[i] : 0);
            expected[i] = expect_activated_sum(sum, rounded_terms, bound * scale, activation);
            if (transforms && is_bare_sum)
                worst_ratio = fmax(worst_ratio, fabs(got[i] - sum.value) / scale);
        }
    }
    require_close(got, expected, count, description);
    free(expected);
}

static mrt_conv_plan plan_for(const conv_problem *problem, const mrt_conv *conv, conv_setup setup) {
    mrt_conv_plan plan;
    ASSERT_OK(
        mrt_conv_query(conv, &plan, given(problem, problem->input_shape), setup.input_pack,
                       &(mrt_context){.thread_pool = setup.pool, .pack_output = setup.output_pack > 1}));
    const mrt_conv_options *options = &problem->geometry.options;
    mrt_shape got = plan.output_shape, expected = given(problem, problem->output_shape);
    bool has_shape =
        got.dims == expected.dims && got.w == expected.w && got.h == expected.h && got.c == expected.c;
    bool is_as_asked =
        options->algorithm ? plan.algorithm == options->algorithm : plan.algorithm != MRT_CONV_AUTO;
    bool is_forbidden = options->forbid_winograd && winograd_bound(plan.algorithm, 3) > 0;
    if (!has_shape || !is_as_asked || is_forbidden)
        ck_abort_msg("%s: the plan is wrong, with an output of %dx%dx%d",
                     describe(problem, plan.algorithm, setup), got.w, got.h, got.c);
    return plan;
}

float *conv_problem_run(const conv_problem *problem, const mrt_conv *conv, conv_setup setup) {
    mrt_conv_plan plan = plan_for(problem, conv, setup);
    const char *description = describe(problem, plan.algorithm, setup);
    bool may_vary = setup.awkward && one_in(2);
    bool in_place = may_vary && problem->has_residual && setup.residual_pack == setup.output_pack;
    bool packed_as_planned = setup.output_pack == 1 || setup.output_pack == mrt_native_elempack();
    bool allocated = may_vary && !in_place && packed_as_planned;

    placed_mat input = place(problem->input, given(problem, problem->input_shape), setup.input_pack,
                             choose_placement(setup.awkward));
    placed_mat output = {0}, residual = {0};
    if (!allocated)
        output = place(in_place ? problem->residual : NULL, given(problem, problem->output_shape),
                       setup.output_pack, choose_placement(setup.awkward));
    if (problem->has_residual && !in_place)
        residual = place(problem->residual, given(problem, problem->output_shape), setup.residual_pack,
                         choose_placement(setup.awkward));
    const void *supplied = output.mat.data;

    test_workspace workspace =
        packed_as_planned ? workspace_create(plan.workspace_bytes) : workspace_create_unlimited();
    mrt_context context = {.workspace_allocator = workspace.allocator,
                           .thread_pool = setup.pool,
                           .pack_output = setup.output_pack > 1};
    const mrt_mat *addend = in_place ? &output.mat : &residual.mat;
    if (mrt_conv_run_add(conv, &output.mat, &input.mat, addend, &context) != MRT_OK)
        ck_abort_msg("%s: %s", description, mrt_last_error());
    if (output.mat.elempack != setup.output_pack || (supplied && output.mat.data != supplied))
        ck_abort_msg("%s: the output was replaced, or has the wrong packing", description);
    workspace_destroy(&workspace);

    float *got = dense_copy(&output.mat), *input_after = dense_copy(&input.mat);
    compare(problem, got, plan.algorithm, description);
    require_same_bits(input_after, problem->input, shape_elements(problem->input_shape), "the input");
    free(input_after);
    unplace(&input);
    unplace(&output);
    unplace(&residual);
    return got;
}

static void check_on_current_isa(const conv_problem *problem, bool bits_may_differ) {
    conv_setup plain = {0};
    plain.input_pack = random_elempack();
    plain.output_pack = random_elempack();
    plain.residual_pack = one_in(2) ? plain.output_pack : random_elempack();
    conv_setup awkward = plain;
    awkward.awkward = true;
    awkward.pool = random_pool();

    mrt_conv *first = conv_problem_create_op(problem, false);
    mrt_conv *second = conv_problem_create_op(problem, true);
    float *expected = conv_problem_run(problem, first, plain);
    float *got = conv_problem_run(problem, second, awkward);
    mrt_conv_algorithm algorithm = plan_for(problem, second, awkward).algorithm;
    if (!bits_may_differ)
        require_same_bits(got, expected, shape_elements(problem->output_shape),
                          describe(problem, algorithm, awkward));
    free(expected);
    free(got);
    mrt_conv_destroy(first);
    mrt_conv_destroy(second);
}

bool check_conv(conv_problem problem) {
    if (!conv_problem_prepare(&problem))
        return false;
    mrt_conv_algorithm algorithm = problem.geometry.options.algorithm;
    /* OpenBLAS is open only to an instruction set that is not forced. */
    if (algorithm == MRT_CONV_AUTO || algorithm == MRT_CONV_IM2COL)
        check_on_current_isa(&problem, algorithm == MRT_CONV_IM2COL);
    FOR_EACH_ISA (isa)
        if (algorithm != MRT_CONV_GROUPED || problem.weight_shape.d <= mrt_native_elempack())
            check_on_current_isa(&problem, false);
    conv_problem_release(&problem);
    return true;
}

conv_problem with_random_store(conv_geometry geometry) {
    conv_problem problem = {geometry};
    problem.geometry.options.activation = random_fused_activation();
    problem.has_bias = !one_in(3);
    problem.has_residual = one_in(3);
    return problem;
}

void choose_random_padding(conv_geometry *geometry, int most) {
    mrt_conv_options *o = &geometry->options;
    int *const sides[] = {&o->pads.left, &o->pads.right, &o->pads.top, &o->pads.bottom};
    switch (random_int(0, 5)) {
    case 0: o->padding = MRT_PAD_SAME_UPPER; break;
    case 1: o->padding = MRT_PAD_SAME_LOWER; break;
    case 2:
        o->pads.left = o->pads.right = geometry->kernel.w / 2;
        o->pads.top = o->pads.bottom = geometry->kernel.h / 2;
        break;
    case 3:
    case 4:
        for (size_t side = 0; side < 4; side++)
            *sides[side] = random_int(0, most);
        break;
    default: break; /* no padding */
    }
}
