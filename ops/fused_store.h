/* The activation at the store of a conv or gemm kernel. ReLU and clip happen in registers; the other kinds,
 * the long activations, are too much code to repeat in every kernel. They run over the results while those
 * are still in the L1 cache. */
#ifndef MRT_OPS_FUSED_STORE_H
#define MRT_OPS_FUSED_STORE_H

#include "base/simd.h"
#include "ops/activation_kernels.h"

/* Does nothing for a long activation. `count` is a constant. */
MRT_INLINE void activate_registers(vf *values, size_t count, const mrt_activation *activation) {
    bool clips = activation->kind == MRT_CLIP;
    if (!clips && activation->kind != MRT_RELU)
        return;
    vf lowest = vf_set(clips ? activation->alpha : 0);
    MRT_UNROLL
    for (size_t i = 0; i < count; i++)
        values[i] = vf_max(lowest, values[i]);
    if (!clips)
        return;
    vf highest = vf_set(activation->beta);
    MRT_UNROLL
    for (size_t i = 0; i < count; i++)
        values[i] = vf_min(highest, values[i]);
}

/* Does nothing for the kinds that activate_registers takes. */
MRT_INLINE void activate_stored(float *values, size_t count, const mrt_activation *activation) {
    if (!activates_in_registers(activation))
        MRT_KERNELS_NAME(activation_kernels, MRT_ISA_SUFFIX).run(values, values, count, activation);
}

#endif
