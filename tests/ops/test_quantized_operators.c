/* The 8-bit ops that have no weights. */
#include "tests/reference/operators.h"
#include "tests/support/coded_mats.h"

#include <math.h>
#include <stdlib.h>

enum { TRIALS = 30 };

typedef enum operation {
    QUANTIZE,
    DEQUANTIZE,
    ADD,
    MULTIPLY,
    ACTIVATE,
    LOOKUP,
    POOL,
    GLOBAL_POOL,
    CONCAT
} operation;

typedef struct problem {
    operation op;
    coded_mat input, second;
    mrt_quantization output;
    mrt_activation activation;
    mrt_pooling_options pooling;
    int axis;
} problem;

static mrt_status run(mrt_mat *output, const void *user, const mrt_context *context) {
    const problem *p = user;
    const mrt_mat *input = &p->input.mat, *second = &p->second.mat;
    mrt_quantizations meaning = {p->input.quantization, p->second.quantization, p->output};
    switch (p->op) {
    case QUANTIZE: return mrt_quantize(output, input, &p->output, context);
    case DEQUANTIZE: return mrt_dequantize(output, input, &meaning.input, context);
    case ADD:
        return mrt_qadd(output, input, second, p->activation.kind ? &p->activation : NULL, &meaning, context);
    case MULTIPLY: return mrt_qmultiply(output, input, second, &meaning, context);
    case ACTIVATE:
        return mrt_qactivate(output, input, p->activation.kind ? &p->activation : NULL, &meaning, context);
    case LOOKUP: return mrt_qlookup(output, input, second, context);
    case POOL: return mrt_qpooling(output, input, &p->pooling, &meaning, context);
    case GLOBAL_POOL: return mrt_qglobal_pooling(output, input, p->pooling.kind, &meaning, context);
    default:
        return mrt_qconcat(output, (mrt_mat[]){*input, *second}, 2, p->axis,
                           (mrt_quantization[]){meaning.input, meaning.second}, &p->output, context);
    }
}

static mrt_shape shape_of(tensor t) {
    const int *at = t.extent.at;
    return (mrt_shape){t.dims, at[t.dims - 1], t.dims > 1 ? at[t.dims - 2] : 1, t.dims > 3 ? at[1] : 1,
                       t.dims > 2 ? at[0] : 1};
}

/* Makes an operand of this shape, and returns the values that it stands for. */
static tensor make(coded_mat *coded, int dims, tensor_index extent, mrt_quantization quantization) {
    tensor values = tensor_zeros(dims, extent);
    *coded = coded_create(shape_of(values), quantization, random_elempack(), ANY_BYTES);
    for (size_t i = 0; i < values.count; i++)
        values.values[i] = coded_value(coded, i);
    return values;
}

/* The first trial is large enough for threads. */
static tensor make_any(coded_mat *coded, int trial, mrt_quantization quantization) {
    if (trial == 0)
        return make(coded, 3, (tensor_index){{19, 37, 41}}, quantization);
    tensor_index extent = {{random_int(1, 40)}};
    for (size_t i = 1; i < 4; i++)
        extent.at[i] = random_int(1, 7);
    return make(coded, random_int(1, 4), extent, quantization);
}

static void check(problem *p, tensor expected, double error) {
    coded_mat output = coded_create(shape_of(expected), p->output, random_elempack(), ANY_BYTES);
    problem first = *p;
    bool may_work_in_place = p->op >= ADD && p->op <= LOOKUP && p->input.mat.dtype == p->output.dtype;
    if (may_work_in_place && random_int(0, 1)) {
        ASSERT_OK(mrt_mat_copy(&output.mat, &p->input.mat));
        first.input.mat = output.mat;
    }
    run_keeping_promises(run, &output.mat, &first, p);
    double *got = stored_elements(&output.mat);
    for (size_t i = 0; i < expected.count; i++)
        require_coding_of(got[i], p->output, expected.values[i], error * (4 + fabs(expected.values[i])), i);
    free(got);
    coded_destroy(&output);
    coded_destroy(&p->input);
    coded_destroy(&p->second);
    tensors_free();
}

static const double ROUNDING_ERROR = 1e-6;

START_TEST(quantize_and_dequantize_follow_their_formulas) {
    FOR_EACH_ISA (isa)
        for (int trial = 0; trial < TRIALS; trial++) {
            problem p = {QUANTIZE, .output = random_quantization(false)};
            check(&p, make_any(&p.input, trial, (mrt_quantization){MRT_F32}), ROUNDING_ERROR);
            p = (problem){DEQUANTIZE};
            mrt_quantization from =
                trial % 4 ? random_quantization(false) : (mrt_quantization){MRT_I32, 0.3F};
            check(&p, make_any(&p.input, trial, from), ROUNDING_ERROR);
        }
}
END_TEST

START_TEST(ties_round_to_even_before_the_zero_point_is_added) {
    static const float values[] = {1, 3, 5, -1, -3, NAN, INFINITY, -INFINITY, 1e30F, -255};
    static const int odd_zero_point[] = {7, 9, 9, 7, 5, 7, 255, 0, 255, 0};
    static const int symmetric[] = {0, 2, 2, 0, -2, 0, 127, -127, 127, -127};
    float repeated[90];
    for (size_t i = 0; i < 90; i++)
        repeated[i] = values[i % 10];
    mrt_mat input = {0}, bytes = {0}, signed_bytes = {0};
    ASSERT_OK(mrt_mat_wrap(&input, repeated, sizeof repeated, (mrt_shape){1, 90}, MRT_F32, NULL));
    FOR_EACH_ISA (isa) {
        ASSERT_OK(mrt_quantize(&bytes, &input, &(mrt_quantization){MRT_U8, 2, 7}, NULL));
        ASSERT_OK(mrt_quantize(&signed_bytes, &input, &(mrt_quantization){MRT_I8, 2, 0, true}, NULL));
        for (size_t i = 0; i < 90; i++) {
            ck_assert_int_eq(((uint8_t *)bytes.data)[i], odd_zero_point[i % 10]);
            ck_assert_int_eq(((int8_t *)signed_bytes.data)[i], symmetric[i % 10]);
        }
    }
    mrt_mat_release(&bytes);
    mrt_mat_release(&signed_bytes);
}
END_TEST

START_TEST(a_found_quantization_covers_zero_and_the_input) {
    FOR_EACH_ISA (isa) {
        float values[21] = {2, NAN, [7] = -3, [20] = 0.5F};
        mrt_mat input = {0};
        ASSERT_OK(mrt_mat_wrap(&input, values, sizeof values, (mrt_shape){2, 7, 3}, MRT_F32, NULL));
        mrt_quantization found;
        ASSERT_OK(mrt_find_quantization(&found, &input, MRT_U8, false, NULL));
        ck_assert(found.dtype == MRT_U8 && found.scale == 5.0F / 255 && found.zero_point == 153);
        ASSERT_OK(mrt_find_quantization(&found, &input, MRT_I8, false, NULL));
        ck_assert_int_eq(found.zero_point, 153 - 128);
        ASSERT_OK(mrt_find_quantization(&found, &input, MRT_I8, true, NULL));
        ck_assert(found.symmetric && found.scale == 3.0F / 127 && found.zero_point == 0);
        values[20] = INFINITY;
        ASSERT_FAILS(mrt_find_quantization(&found, &input, MRT_U8, false, NULL), MRT_ERR_ARGUMENT,
                     "no scale covers");
        ASSERT_OK(mrt_mat_fill(&input, 0));
        ASSERT_OK(mrt_find_quantization(&found, &input, MRT_U8, false, NULL));
        ck_assert(found.scale == 1 && found.zero_point == 0);
    }
}
END_TEST

static mrt_activation random_activation(void) {
    return (mrt_activation){(mrt_activation_kind)random_int(MRT_IDENTITY, MRT_SOFTPLUS), 0.25F, 0.5F};
}

START_TEST(sums_and_products_are_those_of_the_values) {
    FOR_EACH_ISA (isa)
        for (int trial = 0; trial < TRIALS; trial++) {
            problem p = {ADD, .output = random_quantization(true)};
            p.activation = trial % 2 ? random_activation() : (mrt_activation){MRT_IDENTITY};
            tensor a = make_any(&p.input, trial, random_quantization(false));
            tensor b = make(&p.second, a.dims, a.extent, random_quantization(true));
            check(&p, expected_activation(expected_binary(a, b, MRT_ADD), p.activation), ROUNDING_ERROR);

            p = (problem){MULTIPLY, .output = random_quantization(true)};
            a = make_any(&p.input, trial, random_quantization(false));
            b = make(&p.second, a.dims, a.extent, random_quantization(false));
            check(&p, expected_binary(a, b, MRT_MULTIPLY), ROUNDING_ERROR);

            p = (problem){MULTIPLY, .output = random_quantization(true)};
            a = make_any(&p.input, trial, random_quantization(false));
            b = make(&p.second, trial % 2 ? 1 : 3, (tensor_index){{a.extent.at[0], 1, 1}},
                     random_quantization(true));
            for (size_t i = 0; i < a.count; i++)
                a.values[i] *= b.values[i / (a.count / b.count)];
            check(&p, a, ROUNDING_ERROR);
        }
}
END_TEST

START_TEST(tables_give_activations_and_any_other_function) {
    FOR_EACH_ISA (isa)
        for (int trial = 0; trial < TRIALS; trial++) {
            problem p = {ACTIVATE, .output = random_quantization(false), .activation = random_activation()};
            check(&p,
                  expected_activation(make_any(&p.input, trial, random_quantization(false)), p.activation),
                  ROUNDING_ERROR);

            p = (problem){LOOKUP, .output = {trial % 2 ? MRT_U8 : MRT_I8, 1}};
            mrt_quantization from_lowest =
                trial % 3 ? (mrt_quantization){MRT_U8} : (mrt_quantization){MRT_I8, 1, -128};
            tensor indices = make_any(&p.input, trial, from_lowest),
                   table = make(&p.second, 1, (tensor_index){{256}}, p.output);
            for (size_t i = 0; i < indices.count; i++)
                indices.values[i] = table.values[(size_t)indices.values[i]];
            check(&p, indices, 0);
        }
}
END_TEST

static mrt_pooling_options random_pooling(void) {
    mrt_pooling_options options = {(mrt_pooling_kind)random_int(0, 1), .kernel = {random_int(1, 5)}};
    options.kernel.h = random_int(1, 4);
    options.stride.w = random_int(0, 3);
    options.stride.h = options.stride.w ? random_int(1, 3) : 0;
    options.padding = random_int(0, 2) ? MRT_PAD_EXPLICIT : (mrt_padding)random_int(1, 2);
    options.round_up = random_int(0, 1);
    options.count_padding = random_int(0, 1);
    if (options.padding == MRT_PAD_EXPLICIT) {
        options.pads.left = random_int(0, options.kernel.w - 1);
        options.pads.right = random_int(0, options.kernel.w - 1);
        options.pads.top = random_int(0, options.kernel.h - 1);
        options.pads.bottom = random_int(0, options.kernel.h - 1);
    }
    return options;
}

START_TEST(pooling_is_that_of_the_values) {
    FOR_EACH_ISA (isa)
        for (int trial = 0; trial < TRIALS; trial++) {
            for (int repeat = 0; repeat < 3; repeat++) {
                problem p = {POOL, .pooling = random_pooling()};
                tensor_index extent = {{random_int(1, 20), trial ? 7 : 60}};
                extent.at[2] = random_int(p.pooling.kernel.w, trial % 2 ? 5 : 40);
                tensor input = make(&p.input, 3, extent, random_quantization(false));
                p.output = repeat ? p.input.quantization : random_quantization(true);
                if (p.output.symmetric && p.pooling.kind == MRT_POOLING_MAX)
                    p.output.symmetric = p.input.quantization.symmetric = false; /* the input holds -128 */
                check(&p, expected_pooling(input, p.pooling), ROUNDING_ERROR);
            }
            problem p = {GLOBAL_POOL, .output = random_quantization(true),
                         .pooling = {(mrt_pooling_kind)(trial % 2)}};
            tensor input = make_any(&p.input, trial, random_quantization(false));
            int channels = input.extent.at[0];
            input = tensor_of(3, (tensor_index){{channels, 1, (int)input.count / channels}}, input.values);
            tensor pooled = expected_adaptive_pooling(input, p.pooling.kind, (mrt_pair){1, 1});
            check(&p, tensor_of(1, (tensor_index){{channels}}, pooled.values), ROUNDING_ERROR);
        }
}
END_TEST

START_TEST(concat_requantizes_what_differs) {
    FOR_EACH_ISA (isa)
        for (int trial = 0; trial < TRIALS; trial++) {
            problem p = {CONCAT, .output = random_quantization(false)};
            p.output.symmetric = false;
            tensor parts[2] = {make_any(&p.input, trial, trial % 3 ? random_quantization(false) : p.output)};
            tensor_index extent = parts[0].extent;
            p.axis = trial % 2 ? random_int(0, parts[0].dims - 1) : 0;
            extent.at[p.axis] = random_int(1, 20);
            parts[1] = make(&p.second, parts[0].dims, extent, random_quantization(false));
            check(&p, expected_concat(parts, 2, p.axis), ROUNDING_ERROR);
        }
}
END_TEST

START_TEST(bad_operands_are_named) {
    problem p = {ADD, .output = {MRT_U8}};
    make(&p.input, 3, (tensor_index){{4, 2, 2}}, p.output);
    make(&p.second, 1, (tensor_index){{5}}, p.output);
    const struct {
        operation op;
        mrt_status status;
        const char *words;
    } cases[] = {{QUANTIZE, MRT_ERR_ARGUMENT, "not f32"},   {ADD, MRT_ERR_SHAPE, "same shape"},
                 {MULTIPLY, MRT_ERR_SHAPE, "each channel"}, {LOOKUP, MRT_ERR_SHAPE, "w=256"},
                 {POOL, MRT_ERR_ARGUMENT, "kernel"},        {CONCAT, MRT_ERR_SHAPE, "inputs[1]"}};
    mrt_mat output = {0};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        p.op = cases[i].op;
        ASSERT_FAILS(run(&output, &p, NULL), cases[i].status, cases[i].words);
        ck_assert_ptr_null(output.data);
    }
    ASSERT_FAILS(mrt_dequantize(&output, &p.input.mat, NULL, NULL), MRT_ERR_ARGUMENT, "NULL");
    coded_destroy(&p.input);
    coded_destroy(&p.second);
    tensors_free();
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, quantize_and_dequantize_follow_their_formulas);
    tcase_add_test(tests, ties_round_to_even_before_the_zero_point_is_added);
    tcase_add_test(tests, a_found_quantization_covers_zero_and_the_input);
    tcase_add_test(tests, sums_and_products_are_those_of_the_values);
    tcase_add_test(tests, tables_give_activations_and_any_other_function);
    tcase_add_test(tests, pooling_is_that_of_the_values);
    tcase_add_test(tests, concat_requantizes_what_differs);
    tcase_add_test(tests, bad_operands_are_named);
}
