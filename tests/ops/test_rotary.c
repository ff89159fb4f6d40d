#include "tests/reference/attention.h"
#include "tests/support/expectation.h"
#include "tests/support/operator_trial.h"

#include <limits.h>

static mrt_status rotate(mrt_mat *output, const mrt_mat *inputs, const void *options,
                         const mrt_context *context) {
    return mrt_rotary_embed(output, &inputs[0], &inputs[1], &inputs[2], options, context);
}

static mrt_mat as_positions(tensor positions, int elempack) {
    mrt_mat mat = {0};
    const int *extent = positions.extent.at;
    mrt_shape shape = {.dims = extent[0] > 1 ? 2 : 1, .w = extent[1], .h = extent[0]};
    ASSERT_OK(mrt_mat_create(&mat, shape, MRT_I32, elempack, NULL));
    for (size_t i = 0; i < positions.count; i++)
        ASSERT_OK(mrt_mat_set(&mat, positions.values[i], (int)i % mat.w, (int)i / mat.w, 0, 0));
    return mat;
}

/* Without its batch, if that is 1. */
static tensor unbatched(tensor array) {
    return array.extent.at[0] == 1 ? with_rank(array, array.dims - 1) : array;
}

/* Puts the trial's heads among other columns, which must come through unchanged. */
static void move_among_columns(trial *test, mrt_heads *where) {
    const int *extent = test->inputs[0].extent.at;
    *where = (mrt_heads){extent[1], extent[3], random_int(0, 3)};
    int columns = where->first_column + extent[1] * extent[3] + random_int(0, 3);
    tensor input = tensor_random(3, (tensor_index){{extent[0], extent[2], columns}}, -2, 2);
    tensor expected = tensor_of(3, input.extent, input.values);
    put_heads(input, test->inputs[0], where->first_column);
    put_heads(expected, test->expected, where->first_column);
    test->inputs[0] = input;
    test->expected = expected;
}

START_TEST(rotation_matches_the_reference) {
    for (int round = 0; round < 2 * LARGE_ROUND; round++) {
        bool is_large = round % LARGE_ROUND == 0;
        int batch = random_int(1, 3), tokens = is_large ? 150 : random_length(9);
        int pairs = is_large ? 37 : random_length(37), rest = one_in(2) ? random_int(1, 9) : 0;
        tensor input = tensor_random(
            4, (tensor_index){{batch, is_large ? 5 : random_int(1, 5), tokens, 2 * pairs + rest}}, -2, 2);
        mrt_rotary_options options = {
            .interleaved = _i, .rotary_size = rest ? 2 * pairs : 0, .first_position = random_int(0, 2)};
        tensor_index table = {
            {one_in(2) ? batch : 1, options.first_position + tokens, pairs * random_int(1, 2)}};
        tensor cosines = tensor_random(3, table, -1, 1), sines = tensor_random(3, table, -1, 1);
        tensor positions = {0};
        mrt_mat positions_mat = {0};
        if (one_in(2)) {
            positions = tensor_zeros(2, (tensor_index){{one_in(2) ? batch : 1, tokens}});
            for (size_t i = 0; i < positions.count; i++)
                positions.values[i] = random_int(0, tokens - 1);
            positions_mat = as_positions(positions, one_in(2) ? 4 : 1);
        }
        options.positions = &positions_mat;

        trial test = {rotate,
                      &options,
                      {input, unbatched(cosines), unbatched(sines)},
                      expected_rotary_embed(input, cosines, sines, positions, options),
                      .tolerance = 4e-7,
                      .in_place_inputs = 1};
        if (one_in(2))
            move_among_columns(&test, &options.heads);
        test.inputs[0] = unbatched(test.inputs[0]);
        test.expected = unbatched(test.expected);
        run_trial(test);
        mrt_mat_release(&positions_mat);
    }
}
END_TEST

/* The first pair takes a quarter turn, and the second a half turn. */
START_TEST(each_layout_pairs_values_as_documented) {
    const double expected[2][5] = {{-3, -2, 1, -4, 5}, {-2, 1, -3, -4, 5}};
    tensor input = tensor_of(1, (tensor_index){{5}}, (const double[]){1, 2, 3, 4, 5});
    tensor cosines = tensor_of(1, (tensor_index){{2}}, (const double[]){0, -1});
    tensor sines = tensor_of(1, (tensor_index){{2}}, (const double[]){1, 0});
    mrt_rotary_options options = {.interleaved = _i, .rotary_size = 4};
    run_trial((trial){rotate, &options, {input, cosines, sines}, tensor_of(1, input.extent, expected[_i])});
}
END_TEST

START_TEST(bad_arguments_are_named) {
    mrt_mat input = zeros_mat(3, (tensor_index){{2, 3, 8}}), table = zeros_mat(2, (tensor_index){{4, 4}});
    mrt_mat negative = as_positions(tensor_of(2, (tensor_index){{1, 3}}, (const double[]){0, -5, 1}), 1);
    mrt_mat too_few = as_positions(tensor_zeros(2, (tensor_index){{1, 2}}), 1), output = {0};
    const struct {
        mrt_rotary_options options;
        mrt_status status;
        const char *words;
    } cases[] = {{{.rotary_size = 10}, MRT_ERR_ARGUMENT, "rotary_size is 10"},
                 {{.rotary_size = 3}, MRT_ERR_ARGUMENT, "comes to 3, but must be even"},
                 {{.rotary_size = 6}, MRT_ERR_SHAPE, "needs rows of 3 or 6"},
                 {{.heads = {3}}, MRT_ERR_SHAPE, "do not divide into 3 heads"},
                 {{.first_position = 2}, MRT_ERR_ARGUMENT, "token 2 is at position 4, but the tables have 4"},
                 {{.first_position = INT_MAX}, MRT_ERR_ARGUMENT, "position 2147483647"},
                 {{.positions = &negative}, MRT_ERR_ARGUMENT, "token 1 is at position -5"},
                 {{.positions = &too_few}, MRT_ERR_SHAPE, "input has 3 tokens"},
                 {{.positions = &table}, MRT_ERR_ARGUMENT, "positions is not i32"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++)
        ASSERT_FAILS(mrt_rotary_embed(&output, &input, &table, &table, &cases[i].options, NULL),
                     cases[i].status, cases[i].words);
    ASSERT_FAILS(mrt_rotary_embed(&output, &input, &table, &input, NULL, NULL), MRT_ERR_SHAPE, "sines is");
    ASSERT_FAILS(mrt_rotary_embed(&output, &input, &input, &input, NULL, NULL), MRT_ERR_SHAPE,
                 "a batch of 1");
    ASSERT_FAILS(mrt_rotary_embed(&table, &table, &table, &table, NULL, NULL), MRT_ERR_ARGUMENT,
                 "overlaps cosines");
    ck_assert_ptr_null(output.data);
    mrt_mat_release(&negative);
    mrt_mat_release(&too_few);
    tensors_free();
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, rotation_matches_the_reference, 0, 2);
    tcase_add_loop_test(tests, each_layout_pairs_values_as_documented, 0, 2);
    tcase_add_test(tests, bad_arguments_are_named);
}
