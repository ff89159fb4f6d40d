/* The checks and defaults of an activation, for every op that takes one. */
#include "ops/call.h"

mrt_status mrt_op_resolve_activation(const char *op, mrt_activation *activation) {
    mrt_activation_kind kind = activation->kind;
    if ((unsigned)kind > MRT_SOFTPLUS)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: activation kind %d is unknown", op, (int)kind);
    if (kind == MRT_CLIP && !(activation->alpha <= activation->beta))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: activation clips to [%g, %g], which is empty", op,
                        (double)activation->alpha, (double)activation->beta);
    bool is_ramp = kind == MRT_HARD_SIGMOID || kind == MRT_HARD_SWISH;
    if (is_ramp && activation->alpha == 0 && activation->beta == 0)
        *activation = (mrt_activation){kind, 1.0F / 6, 0.5F};
    if (kind == MRT_ELU && activation->alpha == 0)
        activation->alpha = 1;
    return MRT_OK;
}
