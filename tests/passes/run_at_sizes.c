/* run_at_sizes MODEL fused|plain FOLDER...
 *
 * Loads the model once, with the shapes in the first folder as its hints, and runs it on those of each
 * folder. Input i is FOLDER/input<i>.npy, and output i goes to FOLDER/output<i>.npy. A line for each run
 * lists its calls, but for those that only make a view. */
#include <matrt/model.h>
#include <matrt/npy.h>
#include <matrt/threads.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_INPUTS = 4, FIRST_FOLDER = 3, THREADS = 2 };

static void require(bool succeeded) {
    if (succeeded)
        return;
    fprintf(stderr, "%s\n", mrt_last_error());
    exit(1);
}

typedef struct path {
    char text[FILENAME_MAX];
} path;

static path array_path(const char *folder, const char *kind, int index) {
    path result;
    snprintf(result.text, sizeof result.text, "%s/%s%d.npy", folder, kind, index);
    return result;
}

static int load_inputs(mrt_mat *inputs, const char *folder) {
    int count = 0;
    while (count < MOST_INPUTS &&
           mrt_npy_load(&inputs[count], array_path(folder, "input", count).text, NULL, NULL) == MRT_OK)
        count++;
    return count;
}

static void print_calls(const mrt_runner *runner) {
    for (int i = 0; i < mrt_runner_call_count(runner); i++) {
        mrt_call_profile call;
        require(mrt_runner_get_call(runner, &call, i) == MRT_OK);
        const char *algorithm = call.algorithm ? call.algorithm : "";
        if (strcmp(algorithm, "view") != 0 && strcmp(algorithm, "in-place") != 0 &&
            strcmp(call.op, "output") != 0)
            printf("%s ", call.op);
    }
    printf("\n");
}

static void run(const mrt_model *model, mrt_runner *runner, const char *folder, const mrt_context *context) {
    mrt_mat mats[MOST_INPUTS] = {{0}};
    mrt_port port;
    int count = load_inputs(mats, folder);
    for (int i = 0; i < count; i++) {
        require(mrt_model_get_input(model, &port, i) == MRT_OK);
        require(mrt_runner_set(runner, port.name, &mats[i]) == MRT_OK);
        mrt_mat_release(&mats[i]);
    }
    require(mrt_runner_run(runner, context) == MRT_OK);
    for (int i = 0; i < mrt_model_get_info(model).output_count; i++) {
        require(mrt_model_get_output(model, &port, i) == MRT_OK);
        require(mrt_runner_get(runner, &mats[0], port.name) == MRT_OK);
        require(mrt_npy_save(array_path(folder, "output", i).text, &mats[0]) == MRT_OK);
        mrt_mat_release(&mats[0]);
    }
    print_calls(runner);
}

int main(int argc, char **argv) {
    if (argc <= FIRST_FOLDER)
        return 2;
    mrt_mat usual[MOST_INPUTS] = {{0}};
    mrt_shape hints[MOST_INPUTS];
    mrt_model_options options = {.input_hints = hints,
                                 .input_hint_count = load_inputs(usual, argv[FIRST_FOLDER]),
                                 .forbid_fusion = strcmp(argv[2], "plain") == 0};
    for (int i = 0; i < options.input_hint_count; i++) {
        hints[i] = mrt_mat_shape(&usual[i]);
        mrt_mat_release(&usual[i]);
    }
    mrt_model *model = mrt_model_load(argv[1], &options);
    require(model != NULL);
    mrt_runner *runner = mrt_runner_create(model, &(mrt_runner_options){.profile = true});
    mrt_context context = {.thread_pool = mrt_thread_pool_create(THREADS)};
    require(runner && context.thread_pool);
    for (int i = FIRST_FOLDER; i < argc; i++)
        run(model, runner, argv[i], &context);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    mrt_thread_pool_destroy(context.thread_pool);
    return 0;
}
