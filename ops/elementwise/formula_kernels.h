/* A formula of up to four terms, over a run of floats. */
#ifndef MRT_OPS_ELEMENTWISE_FORMULA_KERNELS_H
#define MRT_OPS_ELEMENTWISE_FORMULA_KERNELS_H

#include "base/dispatch.h"

enum { MAX_TERMS = 4, MASK_TERM = 2 /* of FORMULA_SELECT */ };

/* The terms are a, b, c and d, in order. */
typedef enum formula {
    FORMULA_ADD,
    FORMULA_SUBTRACT,
    FORMULA_MULTIPLY,
    FORMULA_DIVIDE,
    FORMULA_MINIMUM,
    FORMULA_MAXIMUM,
    FORMULA_PRELU,        /* a, times b if it is below zero */
    FORMULA_MULTIPLY_ADD, /* a * b + c */
    FORMULA_NORMALIZE,    /* (a - d) * b + c */
    /* The rest have kernels elsewhere. */
    FORMULA_COPY,     /* a, which needs no kernel but the activation's */
    FORMULA_FUNCTION, /* a function of a */
    FORMULA_POWER,
    FORMULA_SELECT, /* a where c, the term of bytes, is not 0; else b */
    FORMULA_EQUAL,  /* the comparisons give bytes */
    FORMULA_NOT_EQUAL,
    FORMULA_LESS,
    FORMULA_LESS_OR_EQUAL
} formula;

static inline bool formula_is_comparison(formula kind) { return kind >= FORMULA_EQUAL; }

/* A term along one run of the output: element i is data[i & mask]. The mask is all ones, or else it repeats
 * the first few elements, which are a power of two and at least a vector. */
typedef struct term_run {
    const void *data;
    size_t mask;
} term_run;

static inline const float *term_floats(term_run term, size_t i) {
    return (const float *)term.data + (i & term.mask);
}
static inline const uint8_t *term_bytes(term_run term, size_t i) {
    return (const uint8_t *)term.data + (i & term.mask);
}

typedef struct formula_kernels {
    /* The results are clipped to [lowest, highest], which makes ReLU and clip free. */
    void (*run)(float *to, const term_run *terms, size_t count, formula kind, float lowest, float highest);
} formula_kernels;

MRT_DECLARE_KERNELS(formula_kernels);

#endif
