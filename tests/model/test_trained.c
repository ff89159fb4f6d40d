/* Trained networks against ncnn's results. MATRT_EVERY_COMBINATION=1 runs each on every instruction set with
 * every allocator and thread count. Otherwise those two rotate: a quick build still meets each on every
 * instruction set, and a slow one meets each somewhere. */
#include "fixtures.h"
#include "tools/common/allocator_names.h"

#include <stdlib.h>

enum { MOST_THREADS = 4 };

static const char *const names[] = {"squeezenet", "nanodet", "retinaface", "scrfd", "ocr-det"};

static const char *model_file(const char *name, const char *folder, const char *file, const char *extension) {
    char path[512];
    snprintf(path, sizeof path, "models/%s/%s%s%s", name, folder, file, extension);
    return data_path(path);
}

static void check_outputs(const mrt_model *model, const mrt_runner *runner, const char *name) {
    for (int i = 0; i < mrt_model_get_info(model).output_count; i++) {
        mrt_port port;
        mrt_mat got = {0}, expected = {0};
        ASSERT_OK(mrt_model_get_output(model, &port, i));
        ASSERT_OK(mrt_runner_get(runner, &got, port.name));
        ASSERT_OK(mrt_npy_load(&expected, model_file(name, "expected/", port.name, ".npy"), NULL, NULL));
        assert_close(&got, &expected, 2e-4, port.name);
        ASSERT_OK(mrt_mat_fill(&got, -1)); /* so that a pass which gets this memory again has to write it */
        mrt_mat_release(&got);
        mrt_mat_release(&expected);
    }
}

static void run_and_check(const mrt_model *model, const char *name, const mrt_mat *input, const char *kind,
                          int threads) {
    mrt_allocator *allocator = create_named_allocator(kind);
    mrt_context context = {allocator, allocator, mrt_thread_pool_create(threads)};
    mrt_runner *runner = mrt_runner_create(model, NULL);
    ck_assert(allocator && context.thread_pool && runner);
    ASSERT_OK(mrt_runner_set(runner, NULL, input));
    for (int pass = 0; pass < (strcmp(kind, "planned") == 0 ? 2 : 1); pass++) {
        ASSERT_OK(mrt_runner_run(runner, &context));
        mrt_allocator_end_pass(allocator);
        check_outputs(model, runner, name);
    }
    mrt_runner_destroy(runner);
    ck_assert_uint_eq(mrt_allocator_get_stats(allocator).live_blocks, 0);
    mrt_thread_pool_destroy(context.thread_pool);
    mrt_allocator_destroy(allocator);
}

START_TEST(a_trained_model_gives_ncnns_result) {
    const char *name = names[_i], *path = model_file(name, "", "input", ".npy");
    if (!path)
        return;
    mrt_mat input = {0};
    ASSERT_OK(mrt_npy_load(&input, path, NULL, NULL));
    mrt_shape shape = mrt_mat_shape(&input);
    int kinds = 1;
    while (allocator_name(kinds))
        kinds++;
    int runs = getenv("MATRT_EVERY_COMBINATION") ? kinds * MOST_THREADS : slow_build ? 1 : 2;
    FOR_EACH_ISA (isa) {
        mrt_model_options options = {.input_hints = &shape, .input_hint_count = 1};
        mrt_model *model = mrt_model_load(model_file(name, "", "model", ".param"), &options);
        ASSERT_MADE(model);
        ck_assert_uint_eq(mrt_model_get_info(model).unread_weight_bytes, 0);
        for (int run = 0; run < runs; run++) {
            int turn = _i * runs + run + (int)isa * 3;
            run_and_check(model, name, &input, allocator_name(turn % kinds),
                          (turn + turn / kinds) % MOST_THREADS + 1);
        }
        mrt_model_destroy(model);
    }
    mrt_mat_release(&input);
}
END_TEST

START_TEST(a_trained_model_needs_no_hint_and_no_fusion) {
    const char *name = names[_i], *path = model_file(name, "", "input", ".npy");
    if (!path)
        return;
    mrt_mat input = {0};
    ASSERT_OK(mrt_npy_load(&input, path, NULL, NULL));
    for (int forbid_fusion = 0; forbid_fusion <= 1; forbid_fusion++) {
        mrt_model *model = mrt_model_load(model_file(name, "", "model", ".param"),
                                          &(mrt_model_options){.forbid_fusion = forbid_fusion});
        ASSERT_MADE(model);
        run_and_check(model, name, &input, "region", 1);
        mrt_model_destroy(model);
    }
    mrt_mat_release(&input);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, a_trained_model_needs_no_hint_and_no_fusion, 0,
                        slow_build ? 0 : COUNT_OF(names));
    tcase_add_loop_test(tests, a_trained_model_gives_ncnns_result, 0, COUNT_OF(names));
}
