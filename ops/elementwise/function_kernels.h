/* The unary family and powers, over a run of floats. No result depends on its position. */
#ifndef MRT_OPS_ELEMENTWISE_FUNCTION_KERNELS_H
#define MRT_OPS_ELEMENTWISE_FUNCTION_KERNELS_H

#include "ops/elementwise/formula_kernels.h"

#include <matrt/elementwise.h>

enum { UNARY_OP_COUNT = MRT_TRUNC + 1 };

/* `to` may be `from`. */
typedef void (*float_function)(float *to, const float *from, size_t count);

typedef struct function_kernels {
    float_function unary[UNARY_OP_COUNT];
    /* The common powers that are not in the unary family. The powers of 0.5 and -0.5 differ from the roots at
     * -0 and -infinity. */
    float_function cube, inverse_square, half_power, inverse_half_power;
    /* The first term to the power of the second. */
    void (*power)(float *to, const term_run *terms, size_t count);
} function_kernels;

MRT_DECLARE_KERNELS(function_kernels);

#endif
