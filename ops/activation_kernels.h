/* An activation over a run of floats. */
#ifndef MRT_OPS_ACTIVATION_KERNELS_H
#define MRT_OPS_ACTIVATION_KERNELS_H

#include "base/dispatch.h"

#include <matrt/context.h>

typedef struct activation_kernels {
    /* `to` may be `from`, and `activation` has been resolved. A value gives the same bits wherever it lies in
     * the run. */
    void (*run)(float *to, const float *from, size_t count, const mrt_activation *activation);
} activation_kernels;

MRT_DECLARE_KERNELS(activation_kernels);

/* Whether conv and gemm kernels apply it themselves; see fused_store.h. */
static inline bool activates_in_registers(const mrt_activation *activation) {
    return activation->kind == MRT_IDENTITY || activation->kind == MRT_RELU || activation->kind == MRT_CLIP;
}

#endif
