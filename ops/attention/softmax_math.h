/* What attention's kernels share of a softmax. For kernel files only. */
#ifndef MRT_OPS_ATTENTION_SOFTMAX_MATH_H
#define MRT_OPS_ATTENTION_SOFTMAX_MATH_H

#include "ops/weight_math.h"

#include <float.h>
#include <math.h>

/* Where a maximum starts. It is finite, so that a hidden key weighs e^-infinity = 0 even when all are hidden;
 * -infinity would give NaN. */
#define LOWEST_MAXIMUM (-FLT_MAX)

/* e^(score - maximum), for a score that is not above the maximum. NaN comes through. */
MRT_INLINE vf softmax_weight(vf score, vf maximum) { return vf_weight(vf_sub(score, maximum)); }

/* What turns weights into probabilities. Their total is 0 only for a query that sees no key. */
MRT_INLINE vf softmax_normalizer(vf total) {
    return vf_select(vf_equal(total, vf_zero()), vf_zero(), vf_div(vf_set(1), total));
}

#endif
