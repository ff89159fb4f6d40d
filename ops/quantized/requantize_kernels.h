/* Conversions between runs of bytes, 32-bit sums and floats. Counts are in scalars, and nothing past them is
 * touched unless a comment says so. */
#ifndef MRT_OPS_QUANTIZED_REQUANTIZE_KERNELS_H
#define MRT_OPS_QUANTIZED_REQUANTIZE_KERNELS_H

#include "ops/quantized/qparams.h"

/* What a sum stands for: (sum - zero_point * weight_sum) * scale * channel_scale + bias. Each array has a
 * value for each lane. */
typedef struct sum_terms {
    const int32_t *weight_sums;
    const float *channel_scales, *bias;
    int zero_point;
    float scale;
    bool bias_is_scaled; /* like the sum, by both scales */
} sum_terms;

/* What happens to that value: the residual is added, the activation applied, and the result quantized. */
typedef struct qepilogue {
    qparams residual, output;
    mrt_activation activation; /* resolved */
} qepilogue;

typedef struct requantize_kernels {
    /* Makes outputs from sums. `sums` is overwritten, and has room for whole vectors. `residual` may be NULL.
     * `to` may be either of them. */
    void (*finish)(void *to, int32_t *sums, const void *residual, size_t count, const sum_terms *terms,
                   const qepilogue *epilogue);
    /* A fast path for `widen` and then `finish` with no bias, in one pass. It returns how many bytes it did,
     * which may be none, and leaves the rest to those two. `factors` has a value for each lane, and `second`
     * may be NULL. */
    size_t (*rescale)(uint8_t *to, const uint8_t *from, const uint8_t *second, size_t count,
                      const qparams *input, const float *factors, const qepilogue *epilogue);
    /* sums = byte - zero point, and sums *= byte - zero point. Both write whole vectors. */
    void (*widen)(int32_t *sums, const uint8_t *from, size_t count, const qparams *input);
    void (*multiply)(int32_t *sums, const uint8_t *from, size_t count, const qparams *input);
    /* As mrt_quantize. */
    void (*quantize)(uint8_t *to, const float *from, size_t count, const qparams *output);
    /* The least and the greatest of zero and the values that are not NaN. */
    void (*find_range)(float range[2], const float *from, size_t count);
} requantize_kernels;

MRT_DECLARE_KERNELS(requantize_kernels);

#endif
