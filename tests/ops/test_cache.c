#include "tests/support/concurrency.h"
#include "tests/support/expectation.h"
#include "tests/support/operator_trial.h"
#include "tests/support/placement.h"

#include <matrt/attention.h>
#include <stdlib.h>

typedef struct append_case {
    int batch, heads, tokens, size, filled, capacity;
    mrt_heads where;
} append_case;

static mrt_shape heads_first(const append_case *test, int tokens) {
    if (test->batch > 1)
        return (mrt_shape){4, test->size, tokens, test->heads, test->batch};
    return (mrt_shape){test->heads > 1 ? 3 : 2, test->size, tokens, 1, test->heads};
}

static mrt_shape input_shape(const append_case *test) {
    if (!test->where.count)
        return heads_first(test, test->tokens);
    int dims = test->batch > 1 ? 3 : test->tokens > 1 ? 2 : 1;
    return (mrt_shape){dims, test->where.first_column + test->heads * test->size + 1, test->tokens, 1,
                       test->batch};
}

static void append_plainly(float *cache, const float *input, const append_case *test) {
    int columns = input_shape(test).w;
    for (int head = 0; head < test->batch * test->heads; head++)
        for (int token = 0; token < test->tokens; token++) {
            int from = (head * test->tokens + token) * test->size;
            if (test->where.count)
                from = (head / test->heads * test->tokens + token) * columns + test->where.first_column +
                       head % test->heads * test->size;
            int to = (head * test->capacity + test->filled + token) * test->size;
            memcpy(cache + to, input + from, (size_t)test->size * sizeof(float));
        }
}

START_TEST(only_the_new_rows_change_at_any_packing_and_placement) {
    mrt_thread_pool *pool = create_pool(3);
    for (int round = 0; round < 10 * LARGE_ROUND; round++) {
        append_case test = {.batch = random_length(5),
                            .heads = random_length(6),
                            .tokens = round % LARGE_ROUND ? random_length(6) : 700,
                            .size = random_length(40),
                            .filled = random_int(0, 5)};
        test.capacity = test.filled + test.tokens + random_int(0, 2);
        if (one_in(2))
            test.where = (mrt_heads){test.heads, test.size, random_int(0, 3)};
        mrt_shape cache_shape = heads_first(&test, test.capacity);
        float *expected = random_floats(shape_elements(cache_shape), -1, 1);
        float *values = random_floats(shape_elements(input_shape(&test)), -1, 1);
        placed_mat cache = place(expected, cache_shape, random_elempack(), random_placement());
        placed_mat input = place(values, input_shape(&test), random_elempack(), random_placement());

        ASSERT_OK(mrt_cache_append(&cache.mat, &input.mat, test.filled, &test.where,
                                   &(mrt_context){.thread_pool = pool}));
        append_plainly(expected, values, &test);
        float *got = dense_copy(&cache.mat);
        require_same_bits(got, expected, shape_elements(cache_shape), "cache");
        unplace(&cache);
        unplace(&input);
        free(got);
        free(values);
        free(expected);
    }
    mrt_thread_pool_destroy(pool);
}
END_TEST

START_TEST(a_cache_holds_any_element_type) {
    mrt_mat cache = {0}, input = {0};
    ASSERT_OK(mrt_mat_create_3d(&cache, 3, 4, 2, (mrt_dtype)_i, NULL));
    ASSERT_OK(mrt_mat_create_1d(&input, 6, (mrt_dtype)_i, NULL));
    ASSERT_OK(mrt_mat_fill(&cache, 9));
    for (int x = 0; x < input.w; x++)
        ASSERT_OK(mrt_mat_set(&input, x, x, 0, 0, 0));
    ASSERT_OK(mrt_cache_append(&cache, &input, 2, &(mrt_heads){2}, NULL));
    for (int i = 0; i < 24; i++) {
        int x = i % 3, token = i / 3 % 4, head = i / 12;
        double value;
        ASSERT_OK(mrt_mat_get(&cache, &value, x, token, 0, head));
        ck_assert_double_eq(value, token == 2 ? head * 3 + x : 9);
    }
    mrt_mat_release(&cache);
    mrt_mat_release(&input);
}
END_TEST

/* The whole sequence takes the kernels for many queries, and each step those for few. */
START_TEST(decoding_token_by_token_equals_one_causal_pass) {
    enum { TOKENS = 21, SIZE = 12 };
    mrt_shape shape = {.dims = 2, .w = 8 * SIZE, .h = TOKENS};
    float *values = random_floats(shape_elements(shape), -2, 2);
    mrt_mat fused = {0}, whole = {0}, caches[2] = {{0}};
    ASSERT_OK(mrt_mat_wrap(&fused, values, shape_elements(shape) * sizeof(float), shape, MRT_F32, NULL));
    const mrt_heads query = {4, SIZE}, cached[2] = {{2, SIZE, 4 * SIZE}, {2, SIZE, 6 * SIZE}};
    ASSERT_OK(mrt_attention(&whole, &fused, &fused, &fused,
                            &(mrt_attention_options){query, cached[0], cached[1], .causal = true}, NULL));
    for (int i = 0; i < 2; i++)
        ASSERT_OK(mrt_mat_create_3d(&caches[i], SIZE, TOKENS, 2, MRT_F32, NULL));

    for (int token = 0; token < TOKENS; token++) {
        mrt_mat row = {0}, filled[2] = {{0}}, got = {0}, expected = {0};
        ASSERT_OK(mrt_mat_rows(&row, &fused, token, 1));
        for (int i = 0; i < 2; i++) {
            ASSERT_OK(mrt_cache_append(&caches[i], &row, token, &cached[i], NULL));
            ASSERT_OK(mrt_mat_rows(&filled[i], &caches[i], 0, token + 1));
        }
        ASSERT_OK(mrt_attention(&got, &row, &filled[0], &filled[1], &(mrt_attention_options){query}, NULL));
        mrt_mat_difference difference;
        ASSERT_OK(mrt_mat_rows(&expected, &whole, token, 1));
        ASSERT_OK(mrt_mat_compare(&difference, &got, &expected, 4e-6, 0));
        ck_assert_uint_eq(difference.mismatches, 0);
        mrt_mat *held[] = {&row, &filled[0], &filled[1], &got, &expected};
        for (size_t i = 0; i < sizeof held / sizeof(mrt_mat *); i++)
            mrt_mat_release(held[i]);
    }
    mrt_mat_release(&whole);
    mrt_mat_release(&caches[0]);
    mrt_mat_release(&caches[1]);
    free(values);
}
END_TEST

START_TEST(bad_arguments_are_named) {
    static const float constants[2 * 5 * 4];
    mrt_mat cache = zeros_mat(3, (tensor_index){{2, 5, 4}}), input = zeros_mat(3, (tensor_index){{2, 3, 4}});
    mrt_mat read_only = {0}, halves = {0};
    ASSERT_OK(
        mrt_mat_wrap_const(&read_only, constants, sizeof constants, mrt_mat_shape(&cache), MRT_F32, NULL));
    ASSERT_OK(mrt_mat_cast(&halves, &input, MRT_F16, NULL));
    ASSERT_FAILS(mrt_cache_append(&cache, &input, 3, NULL, NULL), MRT_ERR_SHAPE,
                 "room for 5 tokens, but 3 and 3 more need 6");
    ASSERT_FAILS(mrt_cache_append(&cache, &input, -1, NULL, NULL), MRT_ERR_ARGUMENT, "filled is -1");
    ASSERT_FAILS(mrt_cache_append(&cache, &input, 0, &(mrt_heads){2}, NULL), MRT_ERR_SHAPE,
                 "input has 2 heads of 2 in a batch of 2");
    ASSERT_FAILS(mrt_cache_append(&cache, &halves, 0, NULL, NULL), MRT_ERR_ARGUMENT, "input is f16");
    ASSERT_FAILS(mrt_cache_append(&cache, &cache, 0, NULL, NULL), MRT_ERR_ARGUMENT, "overlaps");
    ASSERT_FAILS(mrt_cache_append(&read_only, &input, 0, NULL, NULL), MRT_ERR_ARGUMENT, "cache is read-only");
    ASSERT_FAILS(mrt_cache_append(&(mrt_mat){0}, &input, 0, NULL, NULL), MRT_ERR_ARGUMENT, "cache is empty");
    mrt_mat_release(&halves);
    tensors_free();
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, only_the_new_rows_change_at_any_packing_and_placement);
    tcase_add_loop_test(tests, a_cache_holds_any_element_type, MRT_F32, MRT_I32 + 1);
    tcase_add_test(tests, decoding_token_by_token_equals_one_causal_pass);
    tcase_add_test(tests, bad_arguments_are_named);
}
