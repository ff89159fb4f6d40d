#include "ops/conv/weight_kernels.h"

#include "base/simd.h"
#include "base/sizes.h"

/* Each output channel is a stream, and a panel has more of them than the hardware follows. */
enum { BYTES_AHEAD = 512 };

/* The place of the next weight of an output channel. */
typedef struct weight_cursor {
    size_t input, tap;
} weight_cursor;

/* The next `count` weights of `outputs` output channels, at most LANES of each. */
MRT_INLINE void pack_square(float *to, size_t width, const weight_block *block, const float *from,
                            weight_cursor *at, size_t outputs, size_t count) {
    vf square[LANES];
    MRT_UNROLL
    for (size_t o = 0; o < LANES; o++) {
        square[o] = vf_zero();
        if (o >= outputs)
            continue;
        const float *weights = from + o * block->output_step;
        MRT_PREFETCH_TO_L2((const void *)((uintptr_t)weights + BYTES_AHEAD));
        square[o] = vf_load_up_to(weights, count);
    }
    vf_transpose(square);
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++) {
        if (i >= count)
            continue;
        vf_store_up_to(to + (at->tap * block->inputs + at->input) * width, square[i], outputs);
        at->tap++;
        if (at->tap == block->taps)
            *at = (weight_cursor){at->input + 1, 0};
    }
}

static void pack_by_tap(float *to, size_t width, const weight_block *from) {
    const weight_block block = *from;
    size_t count = block.inputs * block.taps;
    for (size_t output = 0; output < block.outputs; output += LANES) {
        const float *weights = block.data + output * block.output_step;
        size_t outputs = size_min(LANES, block.outputs - output);
        weight_cursor at = {0};
        for (size_t i = 0; i < count; i += LANES) {
            if (outputs == LANES && i + LANES <= count)
                pack_square(to + output, width, &block, weights + i, &at, LANES, LANES);
            else
                pack_square(to + output, width, &block, weights + i, &at, outputs, count - i);
        }
    }
}

MRT_DEFINE_KERNELS(weight_kernels) = {.pack_by_tap = pack_by_tap};
