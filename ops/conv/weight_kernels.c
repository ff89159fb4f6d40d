/* Weights are read once, in the type in which they are stored, and go through a buffer in the L1 cache. */
#include "ops/conv/weight_kernels.h"

#include "base/simd.h"
#include "ops/gemm/narrow_kernels.h"

enum {
    LINE_BYTES = 64,
    /* Each output channel is a stream, and a panel has more of them than the hardware follows. */
    BYTES_AHEAD = 512,
    /* Of each output at once. Eight 3x3 kernels are whole squares to transpose. */
    WEIGHTS_AT_ONCE = 8 * 9,
    /* Room for as many in a panel of 32 outputs, and for one 5x5 kernel in the widest. */
    PANEL_BUFFER_FLOATS = WEIGHTS_AT_ONCE * 32
};

/* Writes a vector, `to_step` apart, for each of `weights` of the outputs from `output` on. */
static void read_vectors(float *to, size_t to_step, const weight_block *block, size_t output,
                         index_range weights) {
    size_t size = scalar_bytes(block->dtype);
    source_strip strip = {.data = (const char *)block->data +
                                  (output * block->output_step + weights.first) * size,
                          .dtype = block->dtype,
                          .step = block->output_step * size,
                          .is_transposed = true,
                          .rows = range_length(weights),
                          .columns = size_min(LANES, block->outputs - output)};
    for (size_t column = 0; column < strip.columns; column++) {
        uintptr_t ahead = (uintptr_t)strip.data + column * strip.step + BYTES_AHEAD;
        for (size_t at = 0; at < strip.rows * size; at += LINE_BYTES)
            MRT_PREFETCH_TO_L2((const void *)(ahead + at));
    }
    MRT_KERNELS_NAME(narrow_kernels, MRT_ISA_SUFFIX).read_strip(to, to_step, &strip);
    if (!block->scales)
        return;
    vf scales = vf_load_up_to(block->scales + output, strip.columns);
    for (size_t row = 0; row < strip.rows; row++)
        vf_store(to + row * to_step, vf_mul(vf_load(to + row * to_step), scales));
}

/* The outputs from `output` on, up to a vector of them. */
static void pack_column(float *to, size_t width, const weight_block *block, size_t output) {
    _Alignas(vf) float vectors[WEIGHTS_AT_ONCE * LANES];
    size_t taps = block->taps, inputs = block->inputs;
    size_t outputs = size_min(LANES, block->outputs - output);
    size_t input = 0, tap = 0;
    for (size_t first = 0; first < inputs * taps; first += WEIGHTS_AT_ONCE) {
        index_range weights = {first, size_min(first + WEIGHTS_AT_ONCE, inputs * taps)};
        if (taps == 1 && outputs == LANES) {
            read_vectors(to + first * width, width, block, output, weights);
            continue;
        }
        read_vectors(vectors, LANES, block, output, weights);
        for (size_t i = 0; i < range_length(weights); i++) {
            vf_store_up_to(to + (tap * inputs + input) * width, vf_load(vectors + i * LANES), outputs);
            tap++;
            if (tap == taps) {
                tap = 0;
                input++;
            }
        }
    }
}

static void pack_by_tap(float *to, size_t width, const weight_block *from) {
    for (size_t output = 0; output < from->outputs; output += LANES)
        pack_column(to + output, width, from, output);
}

/* ---- Winograd ---- */

/* Kernels in the buffer, [input][tap][column], and where their first position goes. */
typedef struct kernel_batch {
    const float *taps;
    size_t inputs, width;
    float *to;
    size_t position_step;
} kernel_batch;

/* The sum of `count` vectors, `step` apart, each times its coefficient. */
MRT_INLINE vf weigh_taps(const float *coefficients, const float *taps, size_t step, size_t count) {
    vf sum = vf_mul(vf_load(taps), vf_set(coefficients[0]));
    MRT_UNROLL
    for (size_t i = 1; i < count; i++)
        sum = vf_fma(vf_load(taps + i * step), vf_set(coefficients[i]), sum);
    return sum;
}

/* One row of positions of one vector of kernels. */
MRT_INLINE void transform_row(float *to, kernel_batch batch, const float *taps,
                              const kernel_transform *transform, size_t row, size_t kernel_w) {
    vf line[WINOGRAD_MAX_KERNEL];
    bool is_square = transform->kernel_h > 1;
    MRT_UNROLL
    for (size_t x = 0; x < kernel_w; x++) {
        const float *top = taps + x * batch.width;
        line[x] =
            is_square ? weigh_taps(transform->at[row], top, kernel_w * batch.width, kernel_w) : vf_load(top);
    }
    for (size_t column = 0, side = transform->side; column < side; column++, to += batch.position_step) {
        vf sum = vf_mul(line[0], vf_set(transform->at[column][0]));
        MRT_UNROLL
        for (size_t x = 1; x < kernel_w; x++)
            sum = vf_fma(line[x], vf_set(transform->at[column][x]), sum);
        vf_store(to, sum);
    }
}

/* A row of positions at a time, so that the stores are a few streams and not one for every position. */
MRT_INLINE void transform_batch(kernel_batch batch, const kernel_transform *transform, size_t kernel_w) {
    size_t rows = transform->kernel_h == 1 ? 1 : transform->side;
    size_t input_step = kernel_w * transform->kernel_h * batch.width;
    for (size_t row = 0; row < rows; row++) {
        float *to = batch.to + row * transform->side * batch.position_step;
        for (size_t input = 0; input < batch.inputs; input++)
            for (size_t column = 0; column < batch.width; column += LANES, to += LANES)
                transform_row(to, batch, batch.taps + input * input_step + column, transform, row, kernel_w);
    }
}

static void pack_transformed(float *to, size_t position_step, const weight_block *from,
                             const kernel_transform *transform) {
    _Alignas(vf) float buffer[PANEL_BUFFER_FLOATS];
    size_t width = size_align(from->outputs, LANES), taps = from->taps;
    size_t inputs_at_once = size_min(WEIGHTS_AT_ONCE, PANEL_BUFFER_FLOATS / width) / taps;
    for (size_t first = 0; first < from->inputs; first += inputs_at_once) {
        size_t end = size_min(first + inputs_at_once, from->inputs);
        for (size_t output = 0; output < width; output += LANES)
            read_vectors(buffer + output, width, from, output, (index_range){first * taps, end * taps});
        kernel_batch batch = {buffer, end - first, width, to + first * width, position_step};
        switch (transform->kernel_w) {
        case 3: transform_batch(batch, transform, 3); break;
        case 5: transform_batch(batch, transform, 5); break;
        default: transform_batch(batch, transform, WINOGRAD_MAX_KERNEL); break;
        }
    }
}

MRT_DEFINE_KERNELS(weight_kernels) = {.pack_by_tap = pack_by_tap, .pack_transformed = pack_transformed};
