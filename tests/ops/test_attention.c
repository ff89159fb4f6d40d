#include "tests/reference/attention.h"
#include "tests/support/expectation.h"
#include "tests/support/operator_trial.h"

#include <float.h>
#include <limits.h>
#include <math.h>
#include <matrt/allocators.h>

/* Values lie in [-2, 2], and each exponential is within a few parts in ten million. */
static const double TOLERANCE = 4e-6;

static mrt_status attend(mrt_mat *output, const mrt_mat *inputs, const void *given,
                         const mrt_context *context) {
    mrt_attention_options options = *(const mrt_attention_options *)given;
    options.mask = &inputs[3];
    return mrt_attention(output, &inputs[0], &inputs[1], &inputs[2], &options, context);
}

static mrt_status attend_fused(mrt_mat *output, const mrt_mat *inputs, const void *options,
                               const mrt_context *context) {
    return mrt_attention(output, inputs, inputs, inputs, options, context);
}

static tensor random_heads(int batch, int heads, int tokens, int size) {
    return tensor_random(4, (tensor_index){{batch, heads, tokens, size}}, -2, 2);
}

/* The operands are [batch, heads, tokens, size], in the trial as in the reference. */
static void try_heads_first(tensor query, tensor key, tensor value, tensor mask,
                            mrt_attention_options options) {
    tensor expected = expected_attention(query, key, value, mask, options);
    run_trial((trial){attend, &options, {query, key, value, mask}, expected, TOLERANCE});
}

/* Drops some of the leading axes that are 1. */
static tensor at_random_rank(tensor array) {
    while (array.dims > 1 && array.extent.at[0] == 1 && !one_in(4))
        array = with_rank(array, array.dims - 1);
    return array;
}

/* Either layout, at any rank that holds it. Tokens first, the heads lie among columns of NaN. */
static tensor in_random_layout(tensor heads, mrt_heads *where) {
    if (one_in(2))
        return at_random_rank(heads);
    const int *extent = heads.extent.at;
    int before = random_int(0, 3), after = random_int(0, 1) * 5;
    *where = (mrt_heads){extent[1], after || one_in(2) ? extent[3] : 0, before};
    tensor rows =
        tensor_zeros(3, (tensor_index){{extent[0], extent[2], before + extent[1] * extent[3] + after}});
    for (size_t i = 0; i < rows.count; i++)
        rows.values[i] = NAN;
    put_heads(rows, heads, before);
    return at_random_rank(rows);
}

static bool has_batch(tensor operand, mrt_heads where) { return operand.dims == (where.count ? 3 : 4); }

static tensor in_output_layout(tensor heads, const tensor *inputs, const mrt_attention_options *options) {
    bool follows_query = options->output_layout == MRT_LAYOUT_OF_QUERY;
    bool is_tokens_first =
        follows_query ? options->query.count > 0 : options->output_layout == MRT_TOKENS_FIRST;
    tensor output = is_tokens_first ? tokens_first(heads) : heads;
    if (has_batch(inputs[0], options->query) || has_batch(inputs[1], options->key) ||
        has_batch(inputs[2], options->value))
        return output;
    return with_rank(output, follows_query ? inputs[0].dims : output.dims - 1);
}

/* Each axis is whole or 1, and a third of the entries hide their key. */
static tensor random_mask(tensor_index extent) {
    for (int axis = 0; axis < 4; axis++)
        if (one_in(axis == 3 ? 8 : 2))
            extent.at[axis] = 1;
    tensor mask = tensor_random(4, extent, -3, 3);
    for (size_t i = 0; i < mask.count; i++)
        if (one_in(3))
            mask.values[i] = -INFINITY;
    return mask;
}

static int whole_or_one(int batch) { return one_in(4) ? 1 : batch; }

START_TEST(any_mix_of_layouts_and_options_matches_the_reference) {
    random_seed((uint64_t)_i + 1);
    for (int round = 0; round < 30; round++) {
        int batch = one_in(3) ? 2 : 1, key_heads = random_int(1, 3), heads = key_heads * random_length(3);
        int queries = random_length(40), tokens = random_length(120), size = random_length(40);
        tensor query = random_heads(whole_or_one(batch), heads, queries, size);
        tensor key = random_heads(whole_or_one(batch), key_heads, tokens, size);
        tensor value = random_heads(batch, key_heads, tokens, one_in(2) ? size : random_length(70));
        mrt_attention_options options = {.output_layout = (mrt_head_layout)random_int(0, 2),
                                         .scale = one_in(2) ? random_float(-0.3F, 0.3F) : 0,
                                         .key_count = one_in(3) ? random_int(1, tokens) : 0,
                                         .causal = one_in(2)};
        if (options.causal)
            options.causal_offset = random_int(-3, tokens);
        int keys = options.key_count ? options.key_count : tokens;
        tensor mask = one_in(3) ? (tensor){0} : random_mask((tensor_index){{batch, heads, queries, keys}});

        trial test = {attend, &options, .tolerance = TOLERANCE};
        test.inputs[0] = in_random_layout(query, &options.query);
        test.inputs[1] = in_random_layout(key, &options.key);
        test.inputs[2] = in_random_layout(value, &options.value);
        test.inputs[3] = at_random_rank(mask);
        test.expected =
            in_output_layout(expected_attention(query, key, value, mask, options), test.inputs, &options);
        run_trial(test);
    }
}
END_TEST

START_TEST(grouped_heads_are_read_from_one_fused_projection) {
    enum { TOKENS = 101, SIZE = 24 };
    tensor query = random_heads(1, 6, TOKENS, SIZE);
    tensor key = random_heads(1, 2, TOKENS, SIZE), value = random_heads(1, 2, TOKENS, SIZE);
    mrt_attention_options options = {
        .query = {6, SIZE}, .key = {2, SIZE, 6 * SIZE}, .value = {2, SIZE, 8 * SIZE}, .causal = _i};
    tensor fused = tensor_zeros(3, (tensor_index){{1, TOKENS, 10 * SIZE}});
    put_heads(fused, query, 0);
    put_heads(fused, key, options.key.first_column);
    put_heads(fused, value, options.value.first_column);
    tensor expected = tokens_first(expected_attention(query, key, value, (tensor){0}, options));
    run_trial((trial){attend_fused, &options, {with_rank(fused, 2)}, with_rank(expected, 2), TOLERANCE});
}
END_TEST

/* Enough rows for several tasks, which threads cut differently, and enough keys for several blocks. */
START_TEST(one_long_head_is_shared_among_threads) {
    enum { QUERIES = 613, KEYS = 203, SIZE = 17 };
    tensor mask = _i ? tensor_random(4, (tensor_index){{1, 1, QUERIES, KEYS}}, -3, 3) : (tensor){0};
    try_heads_first(random_heads(1, 1, QUERIES, SIZE), random_heads(1, 1, KEYS, SIZE),
                    random_heads(1, 1, KEYS, SIZE), mask,
                    (mrt_attention_options){.causal = true, .causal_offset = -300});
}
END_TEST

/* The rows of a group make tiles of each height, and the keys make streams that are even, short or
 * overlapping. */
START_TEST(every_size_of_group_decodes_right) {
    static const int key_counts[] = {1, 2, 5, 30, 67};
    enum { SIZE = 19, VALUE_SIZE = 117 };
    for (size_t i = 0; i < sizeof key_counts / sizeof *key_counts; i++)
        try_heads_first(random_heads(1, _i, 1, SIZE), random_heads(1, 1, key_counts[i], SIZE),
                        random_heads(1, 1, key_counts[i], VALUE_SIZE), (tensor){0},
                        (mrt_attention_options){0});
}
END_TEST

/* The first input decides whether a trial uses threads, so here it is the keys. */
static mrt_status attend_keys_first(mrt_mat *output, const mrt_mat *inputs, const void *options,
                                    const mrt_context *context) {
    return attend(output, (mrt_mat[]){inputs[1], inputs[0], inputs[2], inputs[3]}, options, context);
}

START_TEST(a_few_queries_read_only_the_filled_part_of_a_long_cache) {
    enum { CAPACITY = 600, FILLED = 513, SIZE = 35, VALUE_SIZE = 141 };
    int heads = _i == 1 ? 3 : 1, queries = _i == 2 ? 3 : 1;
    tensor query = random_heads(1, heads, queries, SIZE);
    tensor key = random_heads(1, 1, CAPACITY, SIZE), value = random_heads(1, 1, CAPACITY, VALUE_SIZE);
    for (size_t i = (size_t)FILLED * SIZE; i < key.count; i++)
        key.values[i] = NAN;
    for (size_t i = (size_t)FILLED * VALUE_SIZE; i < value.count; i++)
        value.values[i] = NAN;
    tensor mask = tensor_random(4, (tensor_index){{1, heads, queries, FILLED}}, -3, 3);
    mrt_attention_options options = {.key_count = FILLED, .causal = true, .causal_offset = FILLED - queries};
    tensor expected = expected_attention(query, key, value, mask, options);
    run_trial((trial){attend_keys_first, &options, {key, query, value, mask}, expected, TOLERANCE});
}
END_TEST

/* Each test below runs with few queries and with many, which take different kernels. */
static const int query_counts[] = {3, 19};

/* With scores of 0, the weights are the mask's own: 1, 3 and 0. */
START_TEST(a_query_with_every_key_masked_gives_zeros) {
    int queries = query_counts[_i];
    tensor query = tensor_zeros(2, (tensor_index){{queries, 2}});
    tensor key = tensor_random(2, (tensor_index){{3, 2}}, -2, 2);
    tensor value = tensor_of(2, (tensor_index){{3, 1}}, (const double[]){4, 8, 100});
    tensor mask = tensor_zeros(2, (tensor_index){{queries, 3}});
    tensor expected = tensor_zeros(2, (tensor_index){{queries, 1}});
    for (int i = 0; i < queries; i++) {
        *tensor_at(mask, (tensor_index){{i, 0}}) = i == 1 ? -INFINITY : 0;
        *tensor_at(mask, (tensor_index){{i, 1}}) = i == 1 ? -INFINITY : log(3);
        *tensor_at(mask, (tensor_index){{i, 2}}) = -INFINITY;
        expected.values[i] = i == 1 ? 0 : 7;
    }
    run_trial((trial){attend, &(mrt_attention_options){0}, {query, key, value, mask}, expected, 1e-6});
}
END_TEST

/* Exporters hide a key with the lowest float. It swallows the score, so a row of nothing else is uniform. */
START_TEST(whole_blocks_of_keys_may_be_hidden) {
    enum { KEYS = 700 };
    int queries = query_counts[_i];
    tensor mask = tensor_zeros(4, (tensor_index){{1, 1, queries, KEYS}});
    for (size_t i = 0; i < mask.count; i++) {
        size_t row = i / KEYS, key = i % KEYS;
        bool is_hidden = row == 2 || key < 300 || key >= 400;
        mask.values[i] = !is_hidden ? 0 : row % 2 ? -INFINITY : -FLT_MAX;
    }
    try_heads_first(random_heads(1, 1, queries, 8), random_heads(1, 1, KEYS, 8), random_heads(1, 1, KEYS, 8),
                    mask, (mrt_attention_options){0});
}
END_TEST

/* Whole numbers keep these scores exact, up to 60,000 and down to -60,000. */
START_TEST(huge_scores_do_not_overflow) {
    enum { KEYS = 600 };
    tensor query = random_heads(1, 1, query_counts[_i], 1), key = random_heads(1, 1, KEYS, 1);
    for (size_t i = 0; i < query.count; i++)
        query.values[i] = i % 2 ? 100 : -100;
    for (size_t i = 0; i < key.count; i++)
        key.values[i] = (double)i + 1;
    try_heads_first(query, key, random_heads(1, 1, KEYS, 5), (tensor){0}, (mrt_attention_options){0});
}
END_TEST

START_TEST(a_nan_spoils_only_the_queries_that_see_it) {
    int queries = query_counts[_i];
    tensor query = random_heads(1, 2, queries, 6), key = random_heads(1, 2, 300, 6);
    *tensor_at(query, (tensor_index){{0, 0, 1, 4}}) = NAN;
    *tensor_at(key, (tensor_index){{0, 1, 272, 0}}) = NAN;
    try_heads_first(query, key, random_heads(1, 2, 300, 6), (tensor){0},
                    (mrt_attention_options){.causal = true, .causal_offset = 270});
}
END_TEST

START_TEST(a_causal_offset_may_hide_every_key_or_none) {
    const int offsets[] = {INT_MIN, INT_MAX};
    for (size_t i = 0; i < 2; i++)
        try_heads_first(random_heads(1, 1, query_counts[_i], 4), random_heads(1, 1, 9, 4),
                        random_heads(1, 1, 9, 4), (tensor){0},
                        (mrt_attention_options){.causal = true, .causal_offset = offsets[i]});
}
END_TEST

/* All the scores would take 4 MB. */
START_TEST(the_workspace_does_not_hold_the_scores) {
    static char buffer[128 << 10];
    mrt_allocator *arena =
        mrt_arena_create(&(mrt_arena_options){.buffer = buffer, .buffer_bytes = sizeof buffer});
    mrt_mat tokens = zeros_mat(2, (tensor_index){{1000, 4}}), output = {0};
    ASSERT_OK(mrt_attention(&output, &tokens, &tokens, &tokens, NULL,
                            &(mrt_context){.workspace_allocator = arena}));
    mrt_mat_release(&output);
    mrt_allocator_destroy(arena);
    tensors_free();
}
END_TEST

START_TEST(bad_options_are_named) {
    mrt_mat rows = zeros_mat(2, (tensor_index){{5, 24}}), output = {0};
    mrt_mat short_mask = zeros_mat(1, (tensor_index){{4}}),
            mask_of_3 = zeros_mat(3, (tensor_index){{3, 5, 5}});
    const struct {
        mrt_attention_options options;
        mrt_status status;
        const char *words;
    } cases[] = {
        {{.query = {-1}}, MRT_ERR_ARGUMENT, "heads of query have count -1"},
        {{.key = {0, 8}}, MRT_ERR_ARGUMENT, "heads of key have count 0, size 8"},
        {{.value = {2, 4, -4}}, MRT_ERR_ARGUMENT, "first_column -4"},
        {{.query = {5}}, MRT_ERR_SHAPE, "24 columns from column 0, which do not divide into 5 heads"},
        {{.query = {1, 0, 24}}, MRT_ERR_SHAPE, "0 columns from column 24"},
        {{.value = {2, 4, 17}}, MRT_ERR_SHAPE, "too few for 2 heads of 4 from column 17"},
        {{.value = {INT_MAX, INT_MAX, INT_MAX}}, MRT_ERR_SHAPE, "too few"},
        {{.query = {2}}, MRT_ERR_SHAPE, "heads of size 12, but key has heads of size 24"},
        {{.query = {2}, .key = {2}}, MRT_ERR_SHAPE, "but value has 1 heads"},
        {{{3, 4}, {2, 4}, {2, 4}}, MRT_ERR_SHAPE, "2 heads, which must divide the query's 3"},
        {{.output_layout = (mrt_head_layout)3}, MRT_ERR_ARGUMENT, "output_layout is 3"},
        {{.scale = NAN}, MRT_ERR_ARGUMENT, "scale is nan"},
        {{.key_count = 6}, MRT_ERR_ARGUMENT, "key_count is 6"},
        {{.causal_offset = 2}, MRT_ERR_ARGUMENT, "causal is not set"},
        {{.mask = &short_mask}, MRT_ERR_SHAPE, "mask is [1, 1, 1, 4]"},
        {{.mask = &mask_of_3}, MRT_ERR_SHAPE, "= [1, 1, 5, 5]"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        ASSERT_FAILS(mrt_attention(&output, &rows, &rows, &rows, &cases[i].options, NULL), cases[i].status,
                     cases[i].words);
    ck_assert_ptr_null(output.data);
    tensors_free();
}
END_TEST

START_TEST(bad_operands_are_named) {
    mrt_mat two = zeros_mat(4, (tensor_index){{2, 1, 4, 4}}),
            three = zeros_mat(4, (tensor_index){{3, 1, 4, 4}});
    mrt_mat longer = zeros_mat(2, (tensor_index){{5, 4}}), other = zeros_mat(4, (tensor_index){{2, 1, 4, 4}});
    mrt_mat output = {0};
    ASSERT_FAILS(mrt_attention(&output, &two, NULL, &two, NULL, NULL), MRT_ERR_ARGUMENT, "key is NULL");
    ASSERT_FAILS(mrt_attention(NULL, &two, &two, &two, NULL, NULL), MRT_ERR_ARGUMENT, "output is NULL");
    ASSERT_FAILS(mrt_attention(&output, &two, &two, &three, NULL, NULL), MRT_ERR_SHAPE,
                 "value is a batch of 3");
    ASSERT_FAILS(mrt_attention(&output, &two, &two, &longer, NULL, NULL), MRT_ERR_SHAPE, "and 5 tokens");
    ASSERT_FAILS(mrt_attention(&output, &two, &two, &two, &(mrt_attention_options){.key = {1}}, NULL),
                 MRT_ERR_SHAPE, "key is 4D");
    ASSERT_FAILS(mrt_attention(&three, &two, &two, &two, NULL, NULL), MRT_ERR_SHAPE, "output is");
    ASSERT_FAILS(mrt_attention(&other, &two, &two, &other, NULL, NULL), MRT_ERR_ARGUMENT, "overlaps value");
    ASSERT_FAILS(mrt_attention(&other, &two, &two, &two, &(mrt_attention_options){.mask = &other}, NULL),
                 MRT_ERR_ARGUMENT, "overlaps mask");
    ck_assert_ptr_null(output.data);
    tensors_free();
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, every_size_of_group_decodes_right, 1, 18);
    tcase_add_loop_test(tests, any_mix_of_layouts_and_options_matches_the_reference, 0, 4);
    tcase_add_loop_test(tests, grouped_heads_are_read_from_one_fused_projection, 0, 2);
    tcase_add_loop_test(tests, one_long_head_is_shared_among_threads, 0, 2);
    tcase_add_loop_test(tests, a_few_queries_read_only_the_filled_part_of_a_long_cache, 0, 3);
    tcase_add_loop_test(tests, a_query_with_every_key_masked_gives_zeros, 0, 2);
    tcase_add_loop_test(tests, whole_blocks_of_keys_may_be_hidden, 0, 2);
    tcase_add_loop_test(tests, huge_scores_do_not_overflow, 0, 2);
    tcase_add_loop_test(tests, a_nan_spoils_only_the_queries_that_see_it, 0, 2);
    tcase_add_loop_test(tests, a_causal_offset_may_hide_every_key_or_none, 0, 2);
    tcase_add_test(tests, the_workspace_does_not_hold_the_scores);
    tcase_add_test(tests, bad_options_are_named);
    tcase_add_test(tests, bad_operands_are_named);
}
