#include "tests/reference/recurrent.h"
#include "tests/support/concurrency.h"
#include "tests/support/operator_trial.h"
#include "tests/support/placement.h"

#include <math.h>
#include <matrt/allocators.h>
#include <stdlib.h>

#define TOLERANCE 1e-5

typedef struct layer_sizes {
    int steps, batch, features, units, projected; /* the batch and the projection may be 0 */
} layer_sizes;

/* An axis of extent 0 is left out. */
static tensor random_tensor(int outer, int middle, int inner, float limit) {
    tensor_index extent = {{0}};
    int dims = 0;
    const int extents[] = {outer, middle, inner};
    for (int i = 0; i < 3; i++)
        if (extents[i])
            extent.at[dims++] = extents[i];
    return tensor_random(dims, extent, -limit, limit);
}

static tensor sometimes(tensor array) { return random_int(0, 3) ? array : (tensor){0}; }

static recurrent_problem random_problem(mrt_recurrent_options options, layer_sizes sizes) {
    int directions = options.direction == MRT_BIDIRECTIONAL ? 2 : 1;
    int outer = directions == 2 ? 2 : random_int(0, 1),
        width = sizes.projected ? sizes.projected : sizes.units;
    int rows = (int)strlen(default_gate_order(options.cell)) * sizes.units;
    float limit = 1 / sqrtf((float)sizes.units);
    recurrent_problem problem = {options};
    problem.input_weights = random_tensor(outer, rows, sizes.features, 0.5F);
    problem.hidden_weights = random_tensor(outer, rows, width, limit);
    problem.input_bias = sometimes(random_tensor(outer, 0, rows, 1));
    problem.hidden_bias = sometimes(random_tensor(outer, 0, rows, 1));
    problem.input = random_tensor(sizes.steps, sizes.batch, sizes.features, 1);
    problem.hidden = sometimes(random_tensor(directions, sizes.batch, width, 1));
    if (sizes.projected)
        problem.projection = random_tensor(outer, width, sizes.units, limit);
    if (options.cell == MRT_CELL_LSTM) {
        problem.peepholes = random_int(0, 1) ? random_tensor(outer, 0, 3 * sizes.units, 1) : (tensor){0};
        problem.cell = sometimes(random_tensor(directions, sizes.batch, sizes.units, 2));
    }
    return problem;
}

static mrt_mat mat_of(tensor array, int elempack) {
    mrt_mat mat = {0};
    if (!array.count)
        return mat;
    mrt_mat dense = zeros_mat(array.dims, array.extent);
    for (size_t i = 0; i < array.count; i++)
        ((float *)dense.data)[i] = (float)array.values[i];
    ASSERT_OK(mrt_mat_pack(&mat, &dense, elempack, NULL));
    return mat;
}

static mrt_recurrent *create_layer(const recurrent_problem *problem, mrt_allocator *allocator) {
    const tensor arrays[] = {problem->input_weights, problem->hidden_weights, problem->input_bias,
                             problem->hidden_bias,   problem->projection,     problem->peepholes};
    mrt_mat mats[6];
    for (int i = 0; i < 6; i++)
        mats[i] = mat_of(arrays[i], i % 2 ? 1 : 4);
    mrt_recurrent_options options = problem->options;
    options.allocator = allocator;
    mrt_recurrent *layer = mrt_recurrent_create(
        &options, &(mrt_recurrent_weights){&mats[0], &mats[1], &mats[2], &mats[3], &mats[4], &mats[5]});
    for (int i = 0; i < 6; i++)
        mrt_mat_release(&mats[i]);
    return layer;
}

static void require_values(const mrt_mat *got, tensor expected) {
    mrt_mat wanted = mat_of(expected, 1);
    mrt_mat_difference difference;
    ASSERT_OK(mrt_mat_compare(&difference, got, &wanted, TOLERANCE, TOLERANCE));
    ck_assert_msg(difference.mismatches == 0, "got %g, not %g", difference.got, difference.expected);
    mrt_mat_release(&wanted);
}

static void release_state(mrt_recurrent_state *state) {
    mrt_mat_release(&state->hidden);
    mrt_mat_release(&state->cell);
}

typedef struct layer_trial {
    const recurrent_problem *problem;
    recurrent_result expected;
    bool creates_from_the_workspace; /* so that create meets each failure too */
} layer_trial;

/* The trial checks the output, and this checks the final state. */
static mrt_status run_layer(mrt_mat *output, const mrt_mat *inputs, const void *options,
                            const mrt_context *context) {
    const layer_trial *test = options;
    mrt_recurrent *layer =
        create_layer(test->problem, test->creates_from_the_workspace ? context->workspace_allocator : NULL);
    if (!layer)
        return mrt_last_status();
    mrt_recurrent_state state = {0};
    mrt_status status = mrt_recurrent_run(layer, output, &state, inputs,
                                          &(mrt_recurrent_state){inputs[1], inputs[2]}, context);
    mrt_recurrent_destroy(layer);
    if (status == MRT_OK)
        require_values(&state.hidden, test->expected.hidden);
    else
        ck_assert_ptr_null(state.hidden.data);
    if (status == MRT_OK && test->problem->options.cell == MRT_CELL_LSTM)
        require_values(&state.cell, test->expected.cell);
    else
        ck_assert_ptr_null(state.cell.data);
    release_state(&state);
    return status;
}

static void try_layer(recurrent_problem problem, bool creates_from_the_workspace) {
    layer_trial test = {&problem, expected_recurrent(&problem), creates_from_the_workspace};
    run_trial((trial){
        run_layer, &test, {problem.input, problem.hidden, problem.cell}, test.expected.output, TOLERANCE});
}

START_TEST(each_cell_matches_the_reference) {
    static const char *const orders[][3] = {{NULL, "iofg", "gfoi"},
                                            {NULL, "zrn", "nzr"},
                                            {NULL, "zrn", "nrz"},
                                            {NULL, NULL, NULL},
                                            {NULL, NULL, NULL}};
    for (int round = 0; round < 18; round++) {
        mrt_recurrent_options options = {(mrt_cell)_i, (mrt_direction)(round % 3), orders[_i][round / 3 % 3]};
        layer_sizes sizes = {random_int(1, 6), round % 2 ? random_int(1, 7) : 0, random_int(1, 20),
                             random_int(1, round % 4 ? 20 : 70)};
        if (options.cell == MRT_CELL_LSTM && random_int(0, 1))
            sizes.projected = random_int(1, 24);
        try_layer(random_problem(options, sizes), round % 6 == 5);
    }
}
END_TEST

/* With one direction the threads share each step, and with two they take one each. */
START_TEST(threads_do_not_change_the_bits) {
    mrt_recurrent_options options = {(mrt_cell)(_i / 2), _i % 2 ? MRT_BIDIRECTIONAL : MRT_REVERSE};
    recurrent_problem problem = random_problem(options, (layer_sizes){3, 5, 9, 203, _i < 2 ? 150 : 0});
    mrt_mat input = mat_of(problem.input, 1), serial = {0}, threaded = {0};
    problem.hidden = problem.cell = (tensor){0};
    tensor expected = expected_recurrent(&problem).output;
    FOR_EACH_ISA (isa) {
        mrt_recurrent *layer = create_layer(&problem, NULL);
        ASSERT_OK(mrt_recurrent_run(layer, &serial, NULL, &input, NULL, NULL));
        require_values(&serial, expected);
        for (int threads = 2; threads <= 4; threads += 2) {
            mrt_context context = {.thread_pool = create_pool(threads)};
            ASSERT_OK(mrt_recurrent_run(layer, &threaded, NULL, &input, NULL, &context));
            mrt_mat_difference difference;
            ASSERT_OK(mrt_mat_compare(&difference, &threaded, &serial, 0, 0));
            ck_assert_uint_eq(difference.mismatches, 0);
            ASSERT_OK(mrt_mat_fill(&threaded, NAN));
            mrt_thread_pool_destroy(context.thread_pool);
        }
        mrt_recurrent_destroy(layer);
    }
    mrt_mat_release(&threaded);
    mrt_mat_release(&serial);
    mrt_mat_release(&input);
    tensors_free();
}
END_TEST

START_TEST(a_state_carried_in_place_continues_the_sequence) {
    recurrent_problem problem =
        random_problem((mrt_recurrent_options){(mrt_cell)_i}, (layer_sizes){12, 0, 5, 11});
    problem.hidden = problem.cell = (tensor){0};
    recurrent_result expected = expected_recurrent(&problem);
    mrt_recurrent *layer = create_layer(&problem, NULL);
    mrt_mat input = mat_of(problem.input, 1), output = zeros_mat(2, expected.output.extent);
    mrt_recurrent_state state = {0};
    for (int step = 0; step < 12; step += 4) {
        mrt_mat from = {0}, to = {0};
        ASSERT_OK(mrt_mat_rows(&from, &input, step, 4));
        ASSERT_OK(mrt_mat_rows(&to, &output, step, 4));
        ASSERT_OK(mrt_recurrent_run(layer, &to, &state, &from, &state, NULL));
        mrt_mat_release(&from);
        mrt_mat_release(&to);
    }
    require_values(&output, expected.output);
    require_values(&state.hidden, expected.hidden);
    release_state(&state);
    mrt_mat_release(&input);
    mrt_recurrent_destroy(layer);
    tensors_free();
}
END_TEST

START_TEST(the_reported_workspace_is_enough) {
    mrt_recurrent_options options = {.direction = MRT_BIDIRECTIONAL};
    recurrent_problem problem = random_problem(options, (layer_sizes){9, 2, 7, 13, 5});
    mrt_recurrent *layer = create_layer(&problem, NULL);
    for (int round = 0; round < 4; round++) {
        mrt_mat input = mat_of(problem.input, round % 2 ? 8 : 1), output = {0};
        mrt_context context = {.pack_output = round >= 2};
        mrt_recurrent_plan plan;
        ASSERT_OK(mrt_recurrent_query(layer, &plan, mrt_mat_shape(&input), input.elempack, &context));
        ck_assert(plan.output_shape.c == 9 && plan.output_shape.h == 2 && plan.output_shape.w == 10);
        test_workspace half = workspace_create(plan.workspace_bytes / 2);
        context.workspace_allocator = half.allocator;
        ASSERT_FAILS(mrt_recurrent_run(layer, &output, NULL, &input, NULL, &context), MRT_ERR_NO_MEMORY,
                     "needs a workspace");
        workspace_destroy(&half);
        test_workspace whole = workspace_create(plan.workspace_bytes);
        context.workspace_allocator = whole.allocator;
        ASSERT_OK(mrt_recurrent_run(layer, &output, NULL, &input, NULL, &context));
        workspace_destroy(&whole);
        mrt_mat_release(&output);
        mrt_mat_release(&input);
    }
    mrt_recurrent_destroy(layer);
    tensors_free();
}
END_TEST

START_TEST(bad_weights_are_named) {
    mrt_mat input = zeros_mat(2, (tensor_index){{8, 3}}), hidden = zeros_mat(2, (tensor_index){{8, 2}});
    mrt_mat vector = zeros_mat(1, (tensor_index){{7}});
    const struct {
        mrt_recurrent_options options;
        mrt_recurrent_weights weights;
        const char *words;
    } cases[] = {
        {{(mrt_cell)5}, {&input, &hidden}, "cell 5 is unknown"},
        {{.direction = (mrt_direction)3}, {&input, &hidden}, "direction 3 is unknown"},
        {{.gate_order = "iofc"}, {&input, &hidden}, "each letter of \"ifgo\" once"},
        {{.gate_order = "ifgoo"}, {&input, &hidden}, "gate_order is \"ifgoo\""},
        {{MRT_CELL_GRU}, {&input, &hidden}, "8 rows, which 3 gates cannot share"},
        {{MRT_CELL_RNN_TANH}, {&input, &hidden, .peepholes = &vector}, "only an LSTM"},
        {{.direction = MRT_BIDIRECTIONAL}, {&input, &hidden}, "weights.input is w=3 h=8, but"},
        {{0}, {&input}, "weights.hidden is NULL"},
        {{0}, {&vector, &hidden}, "weights.input is 1D"},
        {{0}, {&input, &input}, "weights.hidden is w=3 h=8, but must be w=2 h=8"},
        {{0}, {&input, &hidden, .hidden_bias = &vector}, "weights.hidden_bias is w=7"},
        {{0}, {&input, &hidden, .projection = &hidden}, "weights.hidden is w=2 h=8, but must be w=8 h=8"},
        {{0}, {&input, &hidden, .peepholes = &vector}, "weights.peepholes is w=7, but must be w=6"}};
    for (size_t i = 0; i < sizeof cases / sizeof *cases; i++) {
        ck_assert_ptr_null(mrt_recurrent_create(&cases[i].options, &cases[i].weights));
        ASSERT_MESSAGE(cases[i].words);
    }
    ck_assert_ptr_null(mrt_recurrent_create(NULL, NULL));
    ASSERT_MESSAGE("weights is NULL");
    tensors_free();
}
END_TEST

START_TEST(bad_runs_are_named) {
    mrt_mat weights = zeros_mat(2, (tensor_index){{8, 3}}), hidden = zeros_mat(2, (tensor_index){{8, 2}});
    mrt_mat input = zeros_mat(2, (tensor_index){{1, 3}}), row = zeros_mat(2, (tensor_index){{1, 2}});
    mrt_mat vector = zeros_mat(1, (tensor_index){{3}}), output = {0};
    mrt_recurrent *layer = mrt_recurrent_create(NULL, &(mrt_recurrent_weights){&weights, &hidden});
    ASSERT_FAILS(mrt_recurrent_run(NULL, &output, NULL, &input, NULL, NULL), MRT_ERR_ARGUMENT, "op is NULL");
    ASSERT_FAILS(mrt_recurrent_run(layer, &output, NULL, &vector, NULL, NULL), MRT_ERR_SHAPE, "input is 1D");
    ASSERT_FAILS(mrt_recurrent_run(layer, &output, NULL, &row, NULL, NULL), MRT_ERR_SHAPE,
                 "2 features, but the weights expect 3");
    mrt_recurrent_state wrong = {.cell = input}, twins = {row, row};
    ASSERT_FAILS(mrt_recurrent_run(layer, &output, NULL, &input, &wrong, NULL), MRT_ERR_SHAPE,
                 "initial_state.cell is w=3");
    ASSERT_FAILS(mrt_recurrent_run(layer, &output, &wrong, &input, NULL, NULL), MRT_ERR_SHAPE,
                 "final_state.cell is w=3");
    ck_assert(!output.data && !wrong.hidden.data);
    ASSERT_FAILS(mrt_recurrent_run(layer, &output, &twins, &input, NULL, NULL), MRT_ERR_ARGUMENT,
                 "hidden overlaps final_state.cell");
    ASSERT_FAILS(mrt_recurrent_run(layer, &row, &twins, &input, NULL, NULL), MRT_ERR_ARGUMENT,
                 "output overlaps final_state");
    ASSERT_FAILS(mrt_recurrent_query(layer, NULL, mrt_mat_shape(&input), 1, NULL), MRT_ERR_ARGUMENT,
                 "plan is NULL");
    mrt_recurrent_destroy(layer);
    tensors_free();
}
END_TEST

void add_tests(TCase *tests) {
    enum { CELLS = MRT_CELL_RNN_RELU + 1, GATED_CELLS = MRT_CELL_GRU_RESET_FIRST + 1 };
    tcase_add_loop_test(tests, each_cell_matches_the_reference, 0, CELLS);
    tcase_add_loop_test(tests, threads_do_not_change_the_bits, 0, 2 * GATED_CELLS);
    tcase_add_loop_test(tests, a_state_carried_in_place_continues_the_sequence, 0, CELLS);
    tcase_add_test(tests, the_reported_workspace_is_enough);
    tcase_add_test(tests, bad_weights_are_named);
    tcase_add_test(tests, bad_runs_are_named);
}
