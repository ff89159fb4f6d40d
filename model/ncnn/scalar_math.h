/* The functions that ncnn's arithmetic has and <math.h> lacks. */
#ifndef MRT_MODEL_NCNN_SCALAR_MATH_H
#define MRT_MODEL_NCNN_SCALAR_MATH_H

#include <math.h>

static inline float reciprocal(float x) { return 1 / x; }
static inline float reciprocal_root(float x) { return 1 / sqrtf(x); }
static inline float floor_divide(float a, float b) { return floorf(a / b); }
static inline float log_add_exp(float a, float b) { return fmaxf(a, b) + log1pf(expf(-fabsf(a - b))); }

/* With the sign of `b`, as Python's %. */
static inline float floor_remainder(float a, float b) {
    float rest = fmodf(a, b);
    return rest != 0 && (rest < 0) != (b < 0) ? rest + b : rest;
}

#endif
