/* The formulas that make a mask of bytes, and the one that reads it. */
#ifndef MRT_OPS_ELEMENTWISE_MASK_KERNELS_H
#define MRT_OPS_ELEMENTWISE_MASK_KERNELS_H

#include "ops/elementwise/formula_kernels.h"

typedef struct mask_kernels {
    /* `kind` is one of the comparisons. */
    void (*compare)(uint8_t *to, const term_run *terms, size_t count, formula kind);
    void (*select)(float *to, const term_run *terms, size_t count);
} mask_kernels;

MRT_DECLARE_KERNELS(mask_kernels);

#endif
