/* A trained model, ONNX or ncnn, on an array from NumPy. */
#include <matrt/matrt.h>
#include <matrt/model.h>

int main(int argc, char **argv) {
    mrt_model *model = argc == 3 ? mrt_model_load(argv[1], NULL) : NULL;
    mrt_runner *runner = model ? mrt_runner_create(model, NULL) : NULL; /* one for each thread */
    mrt_mat image = {0}, scores = {0}, best = {0};
    bool ok = runner && !mrt_npy_load(&image, argv[2], NULL, NULL) && !mrt_runner_set(runner, NULL, &image) &&
              !mrt_runner_run(runner, NULL) && !mrt_runner_get(runner, &scores, NULL) &&
              !mrt_argmax(&best, &scores, -1, NULL, NULL);
    if (ok)
        printf("class %d\n", *(const int32_t *)best.data);
    else
        fprintf(stderr, "%s\n", argc == 3 ? mrt_last_error() : "usage: classify MODEL INPUT.npy");
    mrt_mat_release(&image);
    mrt_mat_release(&scores);
    mrt_mat_release(&best);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    return !ok;
}
