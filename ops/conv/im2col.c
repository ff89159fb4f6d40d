/* Convolution as a gemm: each group's weights, as they are given, times a matrix whose columns are the
 * patches of the input. It goes a block of pixels at a time, which bounds the workspace. */
#include "ops/conv/method.h"
#include "ops/gemm/product.h"

#include <string.h>

enum {
    PATCH_FLOATS = 256 << 10, /* of a block's patches: 1 MiB of workspace */
    MIN_BLOCK_PIXELS =
        16 /* however long a patch is, since fewer columns would leave the gemm's vectors idle */
};

static size_t lay_out(mrt_conv *conv) {
    conv->input_pack = conv->output_pack = 1;
    return size_mul(conv->outputs, conv_depth(conv));
}

static void pack_weights(mrt_conv *conv, const mrt_mat *weights) {
    for (size_t output = 0; output < conv->outputs; output++)
        memcpy(conv->weights + output * conv_depth(conv), conv_taps(weights, output, 0),
               conv_depth(conv) * sizeof(float));
}

static size_t block_pixels(const mrt_conv *conv, const conv_axis *x, const conv_axis *y) {
    return size_min(x->output * y->output, size_max(MIN_BLOCK_PIXELS, PATCH_FLOATS / conv_depth(conv)));
}

static size_t patch_bytes(const mrt_conv *conv, size_t pixels) {
    return size_align(size_mul3(pixels, conv_depth(conv), sizeof(float)), MRT_ALIGNMENT);
}

static size_t scratch_bytes(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry) {
    size_t pixels = block_pixels(conv, &geometry->x, &geometry->y);
    return size_add(patch_bytes(conv, pixels), call->threads * GEMM_DIRECT_WORKER_BYTES);
}

/* One row of the patch matrix: what tap (kx, ky) of one channel sees at `count` outputs from `first`. */
static void gather_tap(float *to, const conv_run *run, const float *plane, size_t kx, size_t ky, size_t first,
                       size_t count) {
    const conv_axis *x = &run->x;
    const conv_axis *y = &run->y;
    size_t row = first / x->output;
    size_t column = first % x->output;
    while (count > 0) {
        size_t length = size_min(count, x->output - column);
        /* In the padding before the input these wrap around below zero, and so compare as outside it. */
        size_t input_y = conv_input_at(y, row, ky);
        size_t input_x = conv_input_at(x, column, kx);
        for (size_t i = 0; i < length; i++, input_x += x->stride)
            *to++ = input_y < y->input && input_x < x->input ? plane[input_y * x->input + input_x] : 0;
        count -= length;
        row++;
        column = 0;
    }
}

static void gather_patches(float *to, const conv_run *run, size_t group, size_t first, size_t pixels) {
    const mrt_conv *conv = run->conv;
    for (size_t channel = group * conv->group_inputs; channel < (group + 1) * conv->group_inputs; channel++)
        for (size_t tap = 0; tap < conv->kernel_w * conv->kernel_h; tap++, to += pixels)
            gather_tap(to, run, run->input + channel * run->input_step, tap % conv->kernel_w,
                       tap / conv->kernel_w, first, pixels);
}

/* The gemm's own bias is for columns, which here are pixels. So it adds to outputs that start from this. */
static void start_from_bias(const conv_run *run, size_t group, size_t first, size_t pixels) {
    const mrt_conv *conv = run->conv;
    for (size_t channel = group * conv->group_outputs; channel < (group + 1) * conv->group_outputs;
         channel++) {
        float *output = run->output + channel * run->output_step;
        const float *residual = run->residual ? run->residual + channel * run->residual_step : NULL;
        for (size_t i = first; i < first + pixels; i++)
            output[i] = conv->bias[channel] + (residual ? residual[i] : 0);
    }
}

static void run_block(const conv_run *run, size_t group, size_t first, size_t pixels, void *gemm_scratch) {
    const mrt_conv *conv = run->conv;
    float *patches = run->scratch;
    gather_patches(patches, run, group, first, pixels);
    start_from_bias(run, group, first, pixels);

    size_t first_output = group * conv->group_outputs;
    size_t depth = conv_depth(conv);
    float *output = run->output + first_output * run->output_step + first;
    gemm_product product = {.m = conv->group_outputs,
                            .n = pixels,
                            .k = depth,
                            .batch = 1,
                            .a = conv->weights + first_output * depth,
                            .b = patches,
                            .addend = output,
                            .c = output,
                            .lda = depth,
                            .ldb = pixels,
                            .ldc = run->output_step,
                            .alpha = 1,
                            .beta = 1,
                            .activation = conv->options.activation};
    gemm_schedule schedule;
    bool uses_blas = !mrt_blas_obstacle(&product, run->call);
    mrt_gemm_schedule(&schedule, &product, run->call, uses_blas ? MRT_GEMM_OPENBLAS : MRT_GEMM_DIRECT);
    mrt_gemm_execute(&schedule, &product, run->call, gemm_scratch);
}

static void run_im2col(const conv_run *run) {
    size_t pixels = run->x.output * run->y.output;
    size_t block = block_pixels(run->conv, &run->planned->x, &run->planned->y);
    for (size_t group = 0; group < run->conv->groups; group++)
        for (size_t first = 0; first < pixels; first += block)
            run_block(run, group, first, size_min(block, pixels - first),
                      (char *)run->scratch + patch_bytes(run->conv, block));
}

const conv_method mrt_conv_im2col = {
    .lay_out = lay_out, .pack_weights = pack_weights, .scratch_bytes = scratch_bytes, .run = run_im2col};
