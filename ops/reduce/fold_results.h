/* From the totals of a reduction to its results. For kernel files only. */
#ifndef MRT_OPS_REDUCE_FOLD_RESULTS_H
#define MRT_OPS_REDUCE_FOLD_RESULTS_H

#include "ops/reduce/fold.h"
#include "ops/weight_math.h"

/* The total itself, its mean or its root. */
MRT_INLINE vf fold_result(const fold_rule *rule, vf total) {
    if (MRT_LIKELY(!rule->is_mean && !rule->takes_root))
        return total;
    return rule->is_mean ? vf_div(total, vf_set(rule->divisor)) : vf_sqrt(total);
}

/* The sums, lane by lane, of e^(x - maximum) over `vectors` vectors, `step` floats apart. */
static MRT_NOINLINE vf sum_weights(const float *from, size_t vectors, size_t step, vf maximum) {
    vf totals[2] = {vf_zero(), vf_zero()};
    size_t next = 0;
    for (; next + WEIGHTS_AT_ONCE <= vectors; next += WEIGHTS_AT_ONCE) {
        vf x[WEIGHTS_AT_ONCE];
        MRT_UNROLL
        for (size_t i = 0; i < WEIGHTS_AT_ONCE; i++)
            x[i] = vf_sub(vf_load(from + (next + i) * step), maximum);
        weight_parts parts;
        vf_weights(&parts, x, WEIGHTS_AT_ONCE);
        MRT_UNROLL
        for (size_t i = 0; i < WEIGHTS_AT_ONCE; i++)
            totals[i % 2] = vf_fma(parts.scale[i], parts.mantissa[i], totals[i % 2]);
    }
    for (; next < vectors; next++)
        totals[0] = vf_add(totals[0], vf_weight(vf_sub(vf_load(from + next * step), maximum)));
    return vf_add(totals[0], totals[1]);
}

/* A maximum that is infinite or NaN is itself the answer. Any other has a total of 1 or more. */
MRT_INLINE vf log_sum_exp(vf total, vf maximum) {
    vmask is_finite = vf_less(vf_abs(maximum), vf_set(INFINITY));
    return vf_select(is_finite, vf_add(maximum, vf_log(total)), maximum);
}

#endif
