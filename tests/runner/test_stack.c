/* Loading and running keep to the limit on the stack, with the ops' own frames on top. */
#include "tests/model/fixtures.h"
#include "tests/support/stack_depth.h"

static const char *const graphs[] = {
    sampler_layers,
    "Convolution a 1 1 x a 0=32 1=3 4=1 6=864 18=0.5\nConvolution b 1 1 a b 0=32 1=3 4=1 6=9216\n"
    "Deconvolution c 1 1 b c 0=16 1=4 3=2 6=8192 4=-233 20=20 21=16\nDeconvolution d 1 1 c y 0=3 1=3 "
    "6=432\n",
    /* The map is made large enough for a chain. */
    "Interp a 1 1 x a 0=1 3=150 4=150\nConvolution b 1 1 a b 0=32 1=3 4=1 6=864 9=4\nPReLU c 1 1 b c 0=32\n"
    "ConvolutionDepthWise d 1 1 c d 0=32 1=3 4=1 6=288 7=32\nConvolution e 1 1 d y 0=16 1=3 6=4608\n"};

START_TEST(a_load_and_a_run_fit_a_small_stack) {
    mrt_mat input = random_mat(sampler_shape), output = {0};
    const char *text = graph_text(graphs[_i]);
    const mrt_model_options options = {.random_weights = true};
    FOR_EACH_ISA (isa) {
        uintptr_t stack = paint_stack();
        mrt_model *model = mrt_model_load_memory(text, strlen(text), &options);
        require_small_stack(stack, "a load");
        mrt_runner *runner = mrt_runner_create(model, &(mrt_runner_options){.profile = true});
        ASSERT_OK(mrt_runner_set(runner, NULL, &input));
        stack = paint_stack();
        mrt_status status = mrt_runner_run(runner, &(mrt_context){.forbid_openblas = true});
        require_small_stack(stack, "a run");
        ASSERT_OK(status);
        mrt_runner_destroy(runner);
        mrt_model_destroy(model);
    }
    mrt_mat_release(&input);
    mrt_mat_release(&output);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, a_load_and_a_run_fit_a_small_stack, 0, COUNT_OF(graphs));
}
