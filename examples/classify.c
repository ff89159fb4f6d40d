/* A trained model, ONNX or ncnn, on an array from NumPy. */
#include <matrt/matrt.h>
#include <matrt/model.h>
#include <stdlib.h>

static void require(bool has_worked) {
    if (!has_worked) {
        fprintf(stderr, "%s\n", mrt_last_error());
        exit(1);
    }
}

int main(int argc, char **argv) {
    if (argc != 3) {
        fprintf(stderr, "usage: classify MODEL INPUT.npy\n");
        return 1;
    }
    mrt_model *model = mrt_model_load(argv[1], NULL);
    require(model != NULL);
    mrt_runner *runner = mrt_runner_create(model, NULL); /* one for each thread */
    require(runner != NULL);

    mrt_mat image = {0}, scores = {0}, best = {0};
    require(mrt_npy_load(&image, argv[2], NULL, NULL) == MRT_OK);
    require(mrt_runner_set(runner, NULL, &image) == MRT_OK);
    require(mrt_runner_run(runner, NULL) == MRT_OK);
    require(mrt_runner_get(runner, &scores, NULL) == MRT_OK);
    require(mrt_argmax(&best, &scores, -1, NULL, NULL) == MRT_OK);
    printf("class %d\n", *(const int32_t *)best.data);

    mrt_mat_release(&image);
    mrt_mat_release(&scores);
    mrt_mat_release(&best);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    return 0;
}
