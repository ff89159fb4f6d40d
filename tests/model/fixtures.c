#include "fixtures.h"

#include <math.h>
#include <stdlib.h>

#ifdef SLOW_BUILD
const bool slow_build = true;
#else
const bool slow_build = false;
#endif

const mrt_shape sampler_shape = {3, 10, 8, 1, 3};
const char sampler_layers[] = "Padding pad 1 1 x a 0=1 1=1 2=1 3=1\n"
                              "Convolution stem 1 1 a b 0=16 1=3 6=432\n"
                              "BatchNorm norm 1 1 b c 0=16\n"
                              "ReLU relu 1 1 c d\n"
                              "Convolution body 1 1 d e 0=16 1=3 4=1 5=1 6=2304\n"
                              "Eltwise sum 2 1 d e f 0=1\n"
                              "ConvolutionDepthWise wise 1 1 f g 0=16 1=3 4=1 6=144 7=16\n"
                              "Concat join 2 1 f g h\n"
                              "Pooling squeeze 1 1 h i 0=1 4=1\n"
                              "InnerProduct excite 1 1 i j 0=32 1=1 2=1024 9=4\n"
                              "BinaryOp gate 2 1 h j k 0=2\n"
                              "Concat again 2 1 k g l\n"
                              "ShuffleChannel mix 1 1 l m 0=2\n"
                              "Slice halves 1 2 m n o -23300=2,22,-233\n"
                              "Deconvolution up 1 1 n p 0=5 1=2 3=2 6=440\n"
                              "GroupNorm group 1 1 p q 0=5 1=5\n"
                              "Pooling down 1 1 q r 1=3 2=2\n"
                              "LRN local 1 1 r s\n"
                              "Interp zoom 1 1 s t 0=2 9=\"*(0w,2),7\"\n"
                              "BinaryOp angle 1 1 t u 0=10 1=1 2=0.5\n"
                              "Reshape flat 1 1 o v 0=-1 1=26\n"
                              "Permute turn 1 1 v w 0=1\n"
                              "LayerNorm rows 1 1 w y 0=26\n"
                              "Softmax soft 1 1 y z 0=1 1=1\n";

const char *graph_text(const char *layers) {
    static char text[8192];
    int count = 1;
    for (const char *c = layers; *c; c++)
        count += *c == '\n';
    snprintf(text, sizeof text, "7767517\n%d 99\nInput input 0 1 x\n%s", count, layers);
    return text;
}

mrt_model *load_layers(const char *layers, mrt_model_options options) {
    const char *text = graph_text(layers);
    options.name = "test.param";
    options.random_weights = !options.weights && !options.weights_path;
    return mrt_model_load_memory(text, strlen(text), &options);
}

mrt_model *load_for(const char *layers, mrt_shape input_shape) {
    mrt_model *model =
        load_layers(layers, (mrt_model_options){.input_hints = &input_shape, .input_hint_count = 1});
    ASSERT_MADE(model);
    return model;
}

mrt_status run_once(mrt_runner *runner, mrt_mat *output, const mrt_mat *input, const mrt_context *context) {
    mrt_status status = mrt_runner_set(runner, NULL, input);
    if (status == MRT_OK)
        status = mrt_runner_run(runner, context);
    return status == MRT_OK ? mrt_runner_get(runner, output, NULL) : status;
}

mrt_status run_and_destroy(mrt_model *model, mrt_mat *output, const mrt_mat *input) {
    if (!model)
        return mrt_last_status();
    mrt_runner *runner = mrt_runner_create(model, NULL);
    ASSERT_MADE(runner);
    mrt_status status = run_once(runner, output, input, NULL);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    return status;
}

static mrt_mat filled_mat(mrt_shape shape, bool random) {
    size_t count = (size_t)shape.w * shape.h * shape.d * shape.c;
    float *values = malloc(count * sizeof *values);
    for (size_t i = 0; i < count; i++)
        values[i] = random ? random_float(-1, 1) : (float)(i + 1);
    mrt_mat mat = {0};
    mrt_status status = mrt_mat_import(&mat, values, count * sizeof *values, shape, MRT_F32, MRT_CHW, NULL);
    free(values);
    ASSERT_OK(status);
    return mat;
}

mrt_mat counting_mat(mrt_shape shape) { return filled_mat(shape, false); }
mrt_mat random_mat(mrt_shape shape) { return filled_mat(shape, true); }

void assert_close(const mrt_mat *got, const mrt_mat *expected, double tolerance, const char *what) {
    mrt_mat_summary summary;
    mrt_mat_difference difference;
    ASSERT_OK(mrt_mat_summarize(expected, &summary));
    ck_assert_uint_eq(summary.nan_count, 0);
    double bound = tolerance * fmax(fabs(summary.min), fabs(summary.max));
    ASSERT_OK(mrt_mat_compare(&difference, got, expected, bound, 0));
    ck_assert_msg(difference.mismatches == 0, "%s on %s: got %g for %g, past the bound of %g", what,
                  mrt_isa_name(mrt_isa_current()), difference.got, difference.expected, bound);
}

static void *allocate_until(void *countdown, size_t size, size_t alignment) {
    return --*(long *)countdown == 0 ? NULL : mrt_alloc_aligned(mrt_system_allocator(), size, alignment);
}

static void give_back(void *countdown, void *block, size_t size) {
    (void)countdown, (void)size;
    mrt_free(mrt_system_allocator(), block);
}

mrt_allocator *failing_allocator(long *countdown) {
    return mrt_allocator_create(&(mrt_allocator_callbacks){.allocate = allocate_until, .free = give_back},
                                countdown);
}
