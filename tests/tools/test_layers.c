/* The benchmark's own machinery: its check of results, its use of each library, and its timing. */
#include "benchmarks/harness/timing.h"
#include "benchmarks/layers/layer.h"
#include "tests/support/testing.h"

#include <math.h>
#include <stdlib.h>

static const layer_shape shapes[] = {
    {"plain", LAYER_CONV, .conv = {16, 9, 11, 32, 3, 1, 1, 1, 1}},
    {"image", LAYER_CONV, .conv = {3, 13, 10, 5, 5, 2, 2, 1, 1}},
    {"pointwise", LAYER_CONV, .conv = {7, 5, 6, 9, 1, 1, 0, 1, 1}},
    {"padded pointwise", LAYER_CONV, .conv = {7, 5, 6, 9, 1, 3, 2, 1, 1}},
    {"dilated groups", LAYER_CONV, .conv = {6, 4, 3, 9, 3, 1, 5, 5, 3}},
    {"depthwise", LAYER_CONV, .conv = {10, 8, 8, 10, 3, 2, 1, 1, 10}},
    {"product", LAYER_GEMM, .gemm = {5, 19, 33, false}},
    {"linear", LAYER_GEMM, .gemm = {5, 19, 33, true}},
};

static void check_variant(const layer_data *layer, const layer_library *library, int variant, int *checked) {
    layer_runner runner = {0};
    size_t count = layer->channels * layer->pixels;
    float *output = calloc(count, sizeof *output);
    ck_assert_ptr_nonnull(output);
    create_result result = library->create(&runner, layer, variant);
    if (result != CREATE_DOES_NOT_APPLY) {
        ck_assert_msg(result == CREATE_DONE && library->run(runner.state) && library->run(runner.state) &&
                          library->read_output(runner.state, output) && layer_check_output(layer, output),
                      "%s: %s", library->name, last_failure());
        float *victim = &output[random_int(0, (int)count - 1)];
        *victim += layer->shape->is_int8 ? 32 : 0.05F;
        ck_assert(!layer_check_output(layer, output));
        *victim = NAN;
        ck_assert(!layer_check_output(layer, output));
        ++*checked;
    }
    if (runner.state)
        library->destroy(runner.state);
    free(output);
}

START_TEST(every_library_passes_the_check_and_one_wrong_value_fails_it) {
    const layer_library *const libraries[] = {&matrt_library, &openblas_library, &onednn_library};
    layer_data layer;
    ck_assert(layer_create(&layer, &shapes[_i]));
    for (size_t i = 0; i < COUNT_OF(libraries); i++) {
        int checked = 0, variants = libraries[i] == &matrt_library ? 1 : libraries[i]->variant_count;
        for (int variant = 0; variant < variants; variant++)
            check_variant(&layer, libraries[i], variant, &checked);
        ck_assert(checked > 0 || variants == 0);
    }
    layer_free(&layer);
}
END_TEST

START_TEST(int8_passes_the_check_and_one_wrong_value_fails_it) {
    layer_shape shape = shapes[_i];
    shape.is_int8 = true;
    layer_data layer;
    ck_assert(layer_create(&layer, &shape));
    int checked = 0;
    check_variant(&layer, &matrt_int8_library, 0, &checked);
    ck_assert_int_eq(checked, 1);
    layer_free(&layer);
}
END_TEST

static const void *latest_runner;
static int turns;

static void count_turn(void *user) {
    turns += user != latest_runner;
    latest_runner = user;
}

START_TEST(contenders_take_turns) {
    contender pair[] = {{count_turn, &pair[0]}, {count_turn, &pair[1]}};
    ck_assert(time_contenders(pair, 2, 0.001));
    ck_assert_int_ge(turns, 6);
    ck_assert(pair[0].median_ms > 0 && pair[1].median_ms > 0);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, every_library_passes_the_check_and_one_wrong_value_fails_it, 0,
                        COUNT_OF(shapes));
    tcase_add_loop_test(tests, int8_passes_the_check_and_one_wrong_value_fails_it, 0, COUNT_OF(shapes));
    tcase_add_test(tests, contenders_take_turns);
}
