#include <matrt/model.h>
#include <stdio.h>
#include <string.h>

int main(void) {
    static const char graph[] = "7767517\n2 2\nInput x 0 1 x\nInnerProduct y 1 1 x y 0=1 2=2\n";
    static const float weights[] = {0 /* the tag of fp32 */, 10, 100}, values[] = {1, 2};
    mrt_model *model = mrt_model_load_memory(
        graph, strlen(graph), &(mrt_model_options){.weights = weights, .weight_bytes = sizeof weights});
    mrt_runner *runner = model ? mrt_runner_create(model, NULL) : NULL;
    mrt_mat input = {0}, output = {0};
    double result = 0;
    if (!runner || mrt_mat_wrap_const(&input, values, sizeof values, (mrt_shape){1, 2}, MRT_F32, NULL) ||
        mrt_runner_set(runner, NULL, &input) || mrt_runner_run(runner, NULL) ||
        mrt_runner_get(runner, &output, NULL) || mrt_mat_get(&output, &result, 0, 0, 0, 0))
        puts(mrt_last_error());
    printf("model: %g\n", result);
    mrt_mat_release(&output);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    return result != 210;
}
