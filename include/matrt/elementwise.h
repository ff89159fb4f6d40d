/* Activations, arithmetic and masks. All of these work in place: the output may be an input of the same shape
 * and type.
 *
 *     mrt_activate(&x, &x, &(mrt_activation){MRT_SWISH}, NULL);
 *     mrt_binary(&x, &x, &shortcut, MRT_ADD, &(mrt_activation){MRT_RELU}, NULL);
 */
#ifndef MATRT_ELEMENTWISE_H
#define MATRT_ELEMENTWISE_H

#include "context.h"

MRT_BEGIN_DECLS

/* output = activation(input). NaN stays NaN; docs/operators.md gives the error of each approximation. */
MRT_API mrt_status mrt_activate(mrt_mat *output, const mrt_mat *input, const mrt_activation *activation,
                                const mrt_context *context);

/* Multiplies what is below zero by a slope. `slopes` is 1D, with one value for each channel, or with one
 * value for them all. */
MRT_API mrt_status mrt_prelu(mrt_mat *output, const mrt_mat *input, const mrt_mat *slopes,
                             const mrt_context *context);

typedef enum mrt_unary_op {
    MRT_ABS = 0,
    MRT_NEGATE,
    MRT_SIGN, /* -1, 0 or 1 */
    MRT_SQUARE,
    MRT_SQRT,
    MRT_RSQRT, /* 1 / sqrt(x) */
    MRT_RECIPROCAL,
    MRT_EXP,
    MRT_LOG, /* the natural one */
    MRT_ERF,
    MRT_SIN,
    MRT_COS,
    MRT_FLOOR,
    MRT_CEIL,
    MRT_ROUND, /* to nearest, and a half to even */
    MRT_TRUNC
} mrt_unary_op;

/* output = op(input), with C's results for NaN, infinities, zeros and arguments outside the domain.
 * docs/operators.md gives the error of each. For tanh and sigmoid, see mrt_activate. */
MRT_API mrt_status mrt_unary(mrt_mat *output, const mrt_mat *input, mrt_unary_op op,
                             const mrt_context *context);

typedef enum mrt_binary_op {
    MRT_ADD = 0,
    MRT_SUBTRACT,
    MRT_MULTIPLY,
    MRT_DIVIDE,
    MRT_MINIMUM, /* these two give NaN if either operand is NaN */
    MRT_MAXIMUM,
    MRT_REVERSE_SUBTRACT, /* b - a */
    MRT_REVERSE_DIVIDE,   /* b / a */
    MRT_POWER,            /* a^b, with the special cases of C's powf: a negative a needs a whole b */
    MRT_REVERSE_POWER     /* b^a */
} mrt_binary_op;

/* output = activation(a op b). Shapes broadcast as in NumPy: they line up at w, and an extent that is 1 or
 * absent stretches. So a value for each channel of a 3D Mat is [c, 1, 1]; mrt_scale_bias takes it as [c]. */
MRT_API mrt_status mrt_binary(mrt_mat *output, const mrt_mat *a, const mrt_mat *b, mrt_binary_op op,
                              const mrt_activation *activation, const mrt_context *context);
MRT_API mrt_status mrt_binary_scalar(mrt_mat *output, const mrt_mat *a, float b, mrt_binary_op op,
                                     const mrt_activation *activation, const mrt_context *context);

/* output = activation(input * scale + bias). Each is 1D with a value for each channel, or NULL or empty. */
MRT_API mrt_status mrt_scale_bias(mrt_mat *output, const mrt_mat *input, const mrt_mat *scale,
                                  const mrt_mat *bias, const mrt_activation *activation,
                                  const mrt_context *context);

/* With a NaN on either side, only MRT_NOT_EQUAL holds. */
typedef enum mrt_comparison {
    MRT_EQUAL = 0,
    MRT_NOT_EQUAL,
    MRT_LESS,
    MRT_LESS_OR_EQUAL,
    MRT_GREATER,
    MRT_GREATER_OR_EQUAL
} mrt_comparison;

/* Makes an MRT_U8 mask: 1 where the comparison of a with b holds, and 0 elsewhere. Shapes broadcast. */
MRT_API mrt_status mrt_compare(mrt_mat *mask, const mrt_mat *a, const mrt_mat *b, mrt_comparison comparison,
                               const mrt_context *context);
MRT_API mrt_status mrt_compare_scalar(mrt_mat *mask, const mrt_mat *a, float b, mrt_comparison comparison,
                                      const mrt_context *context);

/* output = mask ? a : b, as NumPy's where. `mask` is MRT_U8, and all three shapes broadcast. */
MRT_API mrt_status mrt_select(mrt_mat *output, const mrt_mat *mask, const mrt_mat *a, const mrt_mat *b,
                              const mrt_context *context);

MRT_END_DECLS

#endif
