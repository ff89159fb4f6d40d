/* The activations that happen in registers, without a branch: for a kernel that stores one vector at a time.
 */
#ifndef MRT_OPS_CONV_CLAMP_H
#define MRT_OPS_CONV_CLAMP_H

#include "ops/fused_store.h"

#include <math.h>

typedef struct clamp_bounds {
    vf lowest, highest;
} clamp_bounds;

/* The bounds of a ReLU or a clip. Any other kind gets bounds that change nothing, and is left to
 * activate_stored. */
MRT_INLINE clamp_bounds bounds_of(const mrt_activation *activation) {
    if (activation->kind == MRT_CLIP)
        return (clamp_bounds){vf_set(activation->alpha), vf_set(activation->beta)};
    return (clamp_bounds){vf_set(activation->kind == MRT_RELU ? 0 : -INFINITY), vf_set(INFINITY)};
}

/* A NaN comes through. */
MRT_INLINE vf clamp_to(clamp_bounds bounds, vf value) {
    return vf_min(bounds.highest, vf_max(bounds.lowest, value));
}

#endif
