/* Linear layers whose weights are given or kept as f16, bf16 or i8. */
#include "tests/support/concurrency.h"
#include "tests/support/expectation.h"
#include "tests/support/placement.h"
#include "tests/support/stack_depth.h"
#include "tests/support/testing.h"

#include <matrt/allocators.h>
#include <stdio.h>
#include <stdlib.h>

/* To nearest even, by the definition of each format. */
static float round_to(mrt_dtype dtype, float value) {
    if (dtype == MRT_F32)
        return value;
    int exponent;
    frexpf(value, &exponent);
    int last_place = dtype == MRT_BF16 ? exponent - 8 : exponent - 11;
    if (dtype == MRT_F16 && last_place < -24)
        last_place = -24;
    return (float)ldexp(rint(ldexp(value, -last_place)), last_place);
}

typedef struct layer {
    int rows, inputs, outputs;
    mrt_dtype given;
    mrt_linear_options options;
    float *weights, *kept; /* [outputs, inputs]: as they are given, and as the op should keep them */
    float *bias;
} layer;

static void round_row(float *kept, const float *row, size_t length, mrt_weight_type type) {
    float largest = 0;
    for (size_t i = 0; i < length; i++)
        largest = fmaxf(largest, fabsf(row[i]));
    float scale = largest / 127;
    for (size_t i = 0; i < length; i++) {
        double bound = 0;
        kept[i] = row[i];
        if (type == MRT_WEIGHTS_F16) {
            kept[i] = round_to(MRT_F16, row[i]);
            bound = fmax(fabsf(row[i]) * 0x1p-11, 0x1p-25);
        } else if (type == MRT_WEIGHTS_BF16) {
            kept[i] = round_to(MRT_BF16, row[i]);
            bound = fabsf(row[i]) * 0x1p-8;
        } else if (type == MRT_WEIGHTS_I8) {
            kept[i] = largest > 0 ? (float)(int)rintf(row[i] / scale) * scale : 0;
            bound = largest * (1.0 / 254 + 0x1p-22); /* with the rounding of fp32 itself */
        }
        if (fabs((double)kept[i] - row[i]) > bound)
            ck_abort_msg("%a is kept as %a, beyond the error that gemm.h states", row[i], kept[i]);
    }
}

/* Outputs differ in size, down to the subnormals of f16, and some have no weights at all. */
static layer random_layer(int rows, int inputs, int outputs, mrt_weight_type type) {
    size_t k = (size_t)inputs, count = k * (size_t)outputs;
    layer l = {
        rows,
        inputs,
        outputs,
        (mrt_dtype)random_int(MRT_F32, MRT_BF16),
        {.weights_are_k_by_n = one_in(2), .activation = random_fused_activation(), .weight_type = type},
        random_floats(count, -1, 1),
        malloc(count * sizeof(float)),
        random_floats((size_t)outputs, -1, 1)};
    for (size_t o = 0; o < (size_t)outputs; o++) {
        float size = one_in(20) ? 0 : ldexpf(1, one_in(4) ? random_int(-18, 0) : 0);
        for (size_t i = o * k; i < (o + 1) * k; i++)
            l.weights[i] = round_to(l.given, l.weights[i] * size);
        l.bias[o] = round_to(l.given, l.bias[o] * size);
        round_row(l.kept + o * k, l.weights + o * k, k, type);
    }
    return l;
}

static void release_layer(layer *l) { free(l->weights), free(l->kept), free(l->bias); }

/* The weights end at a guard page, or are packed. NULL if the allocator fails. */
static mrt_linear *create_op(const layer *l, int elempack) {
    size_t k = (size_t)l->inputs, n = (size_t)l->outputs, bytes = n * k * mrt_dtype_size(l->given);
    bool k_by_n = l->options.weights_are_k_by_n;
    float *ordered = malloc(n * k * sizeof(float));
    for (size_t i = 0; i < n * k; i++)
        ordered[k_by_n ? i % k * n + i / k : i] = l->weights[i];
    void *stored = guarded_alloc(bytes);
    ASSERT_OK(mrt_cast_array(stored, l->given, ordered, MRT_F32, n * k));
    mrt_shape shape = k_by_n ? (mrt_shape){2, l->outputs, l->inputs} : (mrt_shape){2, l->inputs, l->outputs};
    mrt_mat weights = {0}, bias = {0};
    ASSERT_OK(mrt_mat_wrap_const(&weights, stored, bytes, shape, l->given, NULL));
    ASSERT_OK(mrt_mat_pack(&weights, &weights, elempack, NULL));
    ASSERT_OK(mrt_mat_wrap_const(&bias, l->bias, SIZE_MAX, (mrt_shape){1, l->outputs}, MRT_F32, NULL));
    ASSERT_OK(mrt_mat_cast(&bias, &bias, l->given, NULL));
    uintptr_t stack = paint_stack();
    mrt_linear *linear = mrt_linear_create(&l->options, &weights, &bias);
    if (linear)
        require_small_stack(stack, "linear create");
    mrt_mat_release(&weights);
    mrt_mat_release(&bias);
    guarded_free(stored, bytes);
    free(ordered);
    return linear;
}

static expected_value *expect_product(const layer *l, const float *input, const float *residual) {
    size_t k = (size_t)l->inputs, n = (size_t)l->outputs, count = (size_t)l->rows * n;
    expected_value *expected = malloc(count * sizeof *expected);
    for (size_t at = 0; at < count; at++) {
        exact_sum sum = {0};
        for (size_t i = 0; i < k; i++)
            add_term(&sum, (double)input[at / n * k + i] * l->kept[at % n * k + i]);
        add_term(&sum, l->bias[at % n]);
        add_term(&sum, residual ? residual[at] : 0);
        expected[at] = expect_activated_sum(sum, k + 3, 0, l->options.activation);
    }
    return expected;
}

/* In exactly the workspace that the query gives. Returns the output to free(). */
static float *run_op(const mrt_linear *linear, const mrt_mat *input, const mrt_mat *residual,
                     mrt_thread_pool *pool) {
    mrt_context context = {.thread_pool = pool};
    mrt_gemm_plan plan;
    ASSERT_OK(mrt_linear_query(linear, &plan, mrt_mat_shape(input), input->elempack, &context));
    test_workspace workspace = workspace_create(plan.workspace_bytes);
    context.workspace_allocator = workspace.allocator;
    mrt_mat output = {0};
    uintptr_t stack = paint_stack();
    ASSERT_OK(mrt_linear_run_add(linear, &output, input, residual, &context));
    require_small_stack(stack, "linear");
    float *got = dense_copy(&output);
    mrt_mat_release(&output);
    workspace_destroy(&workspace);
    return got;
}

/* Every output's weights, in reverse and by negative indices too. */
static void check_rows_read_back(const mrt_linear *linear, const layer *l, const char *description) {
    mrt_mat indices = {0}, rows = {0};
    ASSERT_OK(mrt_mat_create_1d(&indices, l->outputs, MRT_I32, NULL));
    for (int i = 0; i < l->outputs; i++)
        ((int32_t *)indices.data)[i] = i % 2 ? -1 - i : l->outputs - 1 - i;
    ASSERT_OK(mrt_linear_take(linear, &rows, &indices, &(mrt_context){.thread_pool = random_pool()}));
    for (int i = 0; i < l->outputs; i++)
        require_same_bits(mrt_mat_row_data(&rows, i, 0, 0),
                          l->kept + (size_t)(l->outputs - 1 - i) * (size_t)l->inputs, (size_t)l->inputs,
                          description);
    mrt_mat_release(&indices);
    mrt_mat_release(&rows);
}

static void check_layer(layer l) {
    size_t count = (size_t)l.rows * (size_t)l.outputs;
    float *values = random_floats((size_t)l.rows * (size_t)l.inputs, -1, 1);
    float *addends = one_in(3) ? random_floats(count, -1, 1) : NULL;
    expected_value *expected = expect_product(&l, values, addends);
    mrt_shape shape =
        one_in(4) ? (mrt_shape){3, l.inputs, 1, 1, l.rows} : (mrt_shape){2, l.inputs, l.rows, 1, 1};
    placed_mat input = place(values, shape, one_in(4) ? random_elempack() : 1, random_placement());
    shape.w = l.outputs;
    placed_mat residual = addends ? place(addends, shape, 1, random_placement()) : (placed_mat){0};
    char description[160];
    snprintf(description, sizeof description, "%d rows, %d to %d, %s kept %s, k by n %d", l.rows, l.inputs,
             l.outputs, mrt_dtype_name(l.given), mrt_weight_type_name(l.options.weight_type),
             l.options.weights_are_k_by_n);
    FOR_EACH_ISA (isa) {
        mrt_linear *linear = create_op(&l, one_in(4) ? random_elempack() : 1);
        ck_assert_msg(linear, "%s: %s", description, mrt_last_error());
        check_rows_read_back(linear, &l, description);
        float *alone = run_op(linear, &input.mat, &residual.mat, NULL);
        require_close(alone, expected, count, description);
        float *threaded = run_op(linear, &input.mat, &residual.mat, random_pool());
        require_same_bits(threaded, alone, count, description);
        free(alone), free(threaded);
        mrt_linear_destroy(linear);
    }
    unplace(&input), unplace(&residual);
    free(values), free(addends), free(expected);
    release_layer(&l);
}

START_TEST(each_type_gives_the_product_of_its_rounded_weights) {
    for (int i = 0; i < 200; i++) {
        int rows = i % 2 ? random_int(1, 9) : random_length(40);
        int inputs = random_length(200);
        int outputs = random_length(140);
        check_layer(random_layer(rows, inputs, outputs, (mrt_weight_type)(i % (MRT_WEIGHTS_I8 + 1))));
    }
}
END_TEST

START_TEST(each_axis_crosses_the_blocking) {
    const int shapes[][3] = {{1, 1027, 700}, {3, 70, 2101}, {13, 1153, 70}, {401, 19, 50}, {30, 401, 270}};
    for (size_t i = 0; i < sizeof shapes / sizeof shapes[0]; i++)
        for (mrt_weight_type type = MRT_WEIGHTS_F16; type <= MRT_WEIGHTS_I8; type++)
            check_layer(random_layer(shapes[i][0], shapes[i][1], shapes[i][2], type));
}
END_TEST

START_TEST(every_half_float_is_kept_as_it_is) {
    enum { SIDE = 256, PATTERNS = SIDE * SIDE };
    static uint16_t patterns[PATTERNS];
    static float expected[PATTERNS];
    int32_t all[SIDE];
    for (int i = 0; i < PATTERNS; i++) {
        patterns[i] = (uint16_t)i;
        all[i % SIDE] = i % SIDE;
    }
    mrt_mat weights = {0}, indices = {0}, rows = {0};
    ASSERT_OK(mrt_mat_wrap(&indices, all, sizeof all, (mrt_shape){1, SIDE}, MRT_I32, NULL));
    for (mrt_dtype dtype = MRT_F16; dtype <= MRT_BF16; dtype++) {
        ASSERT_OK(mrt_mat_wrap(&weights, patterns, sizeof patterns, (mrt_shape){2, SIDE, SIDE}, dtype, NULL));
        ASSERT_OK(mrt_cast_array(expected, MRT_F32, patterns, dtype, PATTERNS));
        FOR_EACH_ISA (isa) {
            mrt_linear *linear = mrt_linear_create(NULL, &weights, NULL);
            ASSERT_OK(mrt_linear_take(linear, &rows, &indices, NULL));
            const float *got = rows.data;
            for (int i = 0; i < PATTERNS; i++)
                if (isnan(expected[i]) ? !isnan(got[i]) : got[i] != expected[i])
                    ck_abort_msg("%s 0x%04x gives %a", mrt_dtype_name(dtype), (unsigned)i, got[i]);
            mrt_linear_destroy(linear);
        }
    }
    mrt_mat_release(&rows);
}
END_TEST

START_TEST(the_op_takes_the_bytes_of_its_type_and_makes_no_wider_copy) {
    enum { SIDE = 256, SPARE_BYTES = 4096 };
    const size_t weight_bytes[] = {2, 4, 2, 2, 1};
    mrt_mat weights = {0};
    ASSERT_OK(mrt_mat_create_2d(&weights, SIDE, SIDE, MRT_BF16, NULL));
    ASSERT_OK(mrt_mat_fill(&weights, 0.5));
    for (mrt_weight_type type = MRT_WEIGHTS_AS_GIVEN; mrt_weight_type_name(type); type++) {
        mrt_allocator *counter = mrt_system_create(NULL);
        mrt_linear_destroy(mrt_linear_create(&(mrt_linear_options){.allocator = counter, .weight_type = type},
                                             &weights, NULL));
        size_t peak = mrt_allocator_get_stats(counter).peak_live_bytes;
        ck_assert_uint_ge(peak, weight_bytes[type] * SIDE * SIDE);
        ck_assert_uint_le(peak, weight_bytes[type] * SIDE * SIDE + SPARE_BYTES);
        mrt_allocator_destroy(counter);
    }
    mrt_mat_release(&weights);
}
END_TEST

static mrt_status create_with(float weight, mrt_weight_type type, bool k_by_n) {
    float values[9 * 21] = {0};
    values[random_int(0, 9 * 21 - 1)] = weight;
    mrt_mat weights = {0};
    ASSERT_OK(mrt_mat_wrap(&weights, values, sizeof values, (mrt_shape){2, 9, 21}, MRT_F32, NULL));
    mrt_linear *linear = mrt_linear_create(
        &(mrt_linear_options){.weights_are_k_by_n = k_by_n, .weight_type = type}, &weights, NULL);
    mrt_status status = linear ? MRT_OK : mrt_last_status();
    mrt_linear_destroy(linear);
    return status;
}

START_TEST(a_weight_that_its_type_cannot_hold_is_refused) {
    FOR_EACH_ISA (isa)
        for (int k_by_n = 0; k_by_n < 2; k_by_n++) {
            ASSERT_OK(create_with(-65519, MRT_WEIGHTS_F16, k_by_n));
            ASSERT_FAILS(create_with(-65520, MRT_WEIGHTS_F16, k_by_n), MRT_ERR_ARGUMENT, "65520, which f16");
            ASSERT_FAILS(create_with(3.4e38F, MRT_WEIGHTS_BF16, k_by_n), MRT_ERR_ARGUMENT, "bf16");
            ASSERT_FAILS(create_with(INFINITY, MRT_WEIGHTS_I8, k_by_n), MRT_ERR_ARGUMENT, "inf, which i8");
            ASSERT_FAILS(create_with(NAN, MRT_WEIGHTS_I8, k_by_n), MRT_ERR_ARGUMENT, "nan, which i8");
            ASSERT_OK(create_with(NAN, MRT_WEIGHTS_F32, k_by_n));
        }
    ASSERT_FAILS(create_with(1, (mrt_weight_type)(MRT_WEIGHTS_I8 + 1), false), MRT_ERR_ARGUMENT,
                 "weight_type");
}
END_TEST

START_TEST(rows_are_taken_for_indices_of_any_rank_into_any_packing) {
    layer l = random_layer(1, 37, 29, MRT_WEIGHTS_I8);
    mrt_linear *linear = create_op(&l, 1);
    const mrt_shape shapes[][2] = {
        {{1, 30}, {2, 37, 30}}, {{2, 3, 10}, {3, 37, 3, 1, 10}}, {{3, 3, 2, 1, 5}, {4, 37, 3, 2, 5}}};
    int32_t numbers[30];
    float expected[30][37];
    for (size_t i = 0; i < 30; i++) {
        numbers[i] = random_int(0, 28);
        memcpy(expected[i], l.kept + (size_t)numbers[i] * 37, sizeof expected[i]);
    }
    for (int round = 0; round < 24; round++) {
        mrt_mat indices = {0};
        ASSERT_OK(
            mrt_mat_import(&indices, numbers, sizeof numbers, shapes[round % 3][0], MRT_I32, MRT_CHW, NULL));
        ASSERT_OK(mrt_mat_pack(&indices, &indices, random_elempack(), NULL));
        placed_mat output = place(NULL, shapes[round % 3][1], random_elempack(), random_placement());
        ASSERT_OK(mrt_linear_take(linear, &output.mat, &indices, NULL));
        float *got = dense_copy(&output.mat);
        require_same_bits(got, (const float *)expected, sizeof expected / sizeof(float), "the rows");
        free(got);
        unplace(&output);
        mrt_mat_release(&indices);
    }

    mrt_mat indices = {0}, rows = {0};
    ASSERT_OK(mrt_mat_wrap(&indices, (int32_t[]){-29, 29}, 8, (mrt_shape){1, 2}, MRT_I32, NULL));
    ASSERT_FAILS(mrt_linear_take(linear, &rows, &indices, NULL), MRT_ERR_ARGUMENT, "indices[1] is 29");
    ASSERT_FAILS(mrt_linear_take(NULL, &rows, &indices, NULL), MRT_ERR_ARGUMENT, "NULL");
    ASSERT_OK(mrt_mat_wrap(&indices, numbers, 4, (mrt_shape){4, 1, 1, 1, 1}, MRT_I32, NULL));
    ASSERT_FAILS(mrt_linear_take(linear, &rows, &indices, NULL), MRT_ERR_SHAPE, "5 axes");
    ASSERT_OK(mrt_mat_wrap(&indices, expected, 4, (mrt_shape){1, 1}, MRT_F32, NULL));
    ASSERT_FAILS(mrt_linear_take(linear, &rows, &indices, NULL), MRT_ERR_ARGUMENT, "must be i32");
    ck_assert_ptr_null(rows.data);
    mrt_linear_destroy(linear);
    release_layer(&l);
}
END_TEST

START_TEST(each_allocation_may_fail) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    layer l = random_layer(9, 20, 30, MRT_WEIGHTS_I8);
    l.given = MRT_F16;
    l.options.allocator = guard;
    mrt_linear *linear = NULL;
    size_t nth = 0;
    while (!linear) {
        ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 0);
        mrt_guard_fail_at(guard, ++nth);
        linear = create_op(&l, 4);
    }
    ck_assert_uint_eq(nth, 4); /* the bias, the unpacked weights and the op */

    /* The output holds the residual only once nothing can fail. */
    float *values = random_floats((size_t)9 * 30, -1, 1);
    placed_mat input = place(values, (mrt_shape){2, 20, 9}, 4, OWNED);
    placed_mat residual = place(values, (mrt_shape){2, 30, 9}, 8, OWNED);
    placed_mat output = place(NULL, (mrt_shape){2, 30, 9}, 1, OWNED);
    mrt_context context = {guard, guard};
    for (nth = 1; nth <= 2; nth++) { /* the unpacked input and the widened panel */
        mrt_guard_fail_at(guard, nth);
        ck_assert_int_eq(mrt_linear_run_add(linear, &output.mat, &input.mat, &residual.mat, &context),
                         MRT_ERR_NO_MEMORY);
        ck_assert(is_untouched(output.mat.data));
    }
    mrt_mat indices = {0}, rows = {0};
    ASSERT_OK(mrt_mat_wrap(&indices, (int32_t[4]){0}, 16, (mrt_shape){2, 1, 2}, MRT_I32,
                           &(mrt_wrap_options){.elempack = 4}));
    for (nth = 1; nth <= 2; nth++) { /* the unpacked indices and the output */
        mrt_guard_fail_at(guard, nth);
        ck_assert_int_eq(mrt_linear_take(linear, &rows, &indices, &context), MRT_ERR_NO_MEMORY);
        ck_assert_ptr_null(rows.data);
    }
    ck_assert_uint_eq(mrt_allocator_get_stats(guard).live_blocks, 1);
    unplace(&input), unplace(&residual), unplace(&output);
    free(values);
    mrt_linear_destroy(linear);
    release_layer(&l);
    mrt_allocator_destroy(guard);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, each_type_gives_the_product_of_its_rounded_weights);
    tcase_add_test(tests, each_axis_crosses_the_blocking);
    tcase_add_test(tests, every_half_float_is_kept_as_it_is);
    tcase_add_test(tests, the_op_takes_the_bytes_of_its_type_and_makes_no_wider_copy);
    tcase_add_test(tests, a_weight_that_its_type_cannot_hold_is_refused);
    tcase_add_test(tests, rows_are_taken_for_indices_of_any_rank_into_any_packing);
    tcase_add_test(tests, each_allocation_may_fail);
}
