/* Conversions between runs of bytes, 32-bit sums and floats. Counts are in scalars, and are kept to exactly.
 */
#ifndef MRT_OPS_QUANTIZED_REQUANTIZE_KERNELS_H
#define MRT_OPS_QUANTIZED_REQUANTIZE_KERNELS_H

#include "ops/quantized/coding.h"

/* What a sum stands for: (sum - zero_point * weight_sum) * scale * channel_scale + bias. Each array has a
 * value for each lane. */
typedef struct sum_terms {
    const int32_t *weight_sums;
    const float *channel_scales, *bias;
    int zero_point;
    float scale;
    bool bias_is_scaled; /* like the sum, by both scales */
} sum_terms;

/* What happens to that value: the residual is added, the activation applied, and the result coded. */
typedef struct epilogue {
    coding residual, output;
    mrt_activation activation; /* resolved */
} epilogue;

typedef struct requantize_kernels {
    /* `sums` is lost, and has room for whole vectors. `residual` may be NULL. `to` may be either of them. */
    void (*finish)(void *to, int32_t *sums, const void *residual, size_t count, const sum_terms *terms,
                   const epilogue *ending);
    /* What `widen` and `finish` would do with no bias, for as many bytes as it can do that to in one pass.
     * Returns that number. `factors` has a value for each lane, and `second` may be NULL. */
    size_t (*rescale)(uint8_t *to, const uint8_t *from, const uint8_t *second, size_t count,
                      const coding *input, const float *factors, const epilogue *ending);
    /* sums = byte - zero point, and sums *= byte - zero point. Both write whole vectors. */
    void (*widen)(int32_t *sums, const uint8_t *from, size_t count, const coding *input);
    void (*multiply)(int32_t *sums, const uint8_t *from, size_t count, const coding *input);
    void (*quantize)(uint8_t *to, const float *from, size_t count, const coding *output);
    /* The least and the greatest of zero and the values that are not NaN. */
    void (*find_range)(float range[2], const float *from, size_t count);
} requantize_kernels;

MRT_DECLARE_KERNELS(requantize_kernels);

#endif
