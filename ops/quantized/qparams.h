/* Quantization parameters that have been checked, and the steps that all 8-bit ops share. */
#ifndef MRT_OPS_QUANTIZED_QPARAMS_H
#define MRT_OPS_QUANTIZED_QPARAMS_H

#include "ops/rearrange/typed.h"

#include <matrt/quantized.h>

enum { SIGN_BIT = 0x80 };

/* An mrt_quantization as kernels want it. They see every byte as unsigned: an i8 has its sign bit inverted,
 * which adds 128 to it. */
typedef struct qparams {
    mrt_dtype dtype;
    float scale;    /* 1 for f32 */
    int zero_point; /* of the unsigned byte */
    int lowest;     /* the least unsigned byte that a result takes: 1 if symmetric, or else 0 */
    uint8_t flip;   /* stored byte ^ flip = unsigned byte */
} qparams;

/* The types that an operand may have besides u8 and i8. */
enum { ONLY_BYTES = 0, OR_F32 = 1 << MRT_F32, OR_I32 = 1 << MRT_I32 };

static inline bool is_byte_type(mrt_dtype dtype) { return dtype == MRT_U8 || dtype == MRT_I8; }

static inline bool same_qparams(const qparams *a, const qparams *b) {
    return a->dtype == b->dtype && a->scale == b->scale && a->zero_point == b->zero_point &&
           a->lowest == b->lowest;
}

static inline float dequantize_byte(const qparams *from, uint8_t stored) {
    return (float)((stored ^ from->flip) - from->zero_point) * from->scale;
}

/* mrt_op_begin, and rounding to nearest even whatever the caller's mode. */
MRT_INLINE op_call quantized_op_begin(const char *name, const mrt_context *context) {
    op_call call = mrt_op_begin(name, context);
    if (call.caller_mode & FLOAT_MODE_ROUNDING)
        float_mode_set(float_mode_get() & ~(float_mode)FLOAT_MODE_ROUNDING);
    return call;
}

/* Checks a quantization, and fills in `resolved` from it. `role` names the operand in a message. */
mrt_status mrt_resolve_qparams(const char *op, const char *role, qparams *resolved,
                               const mrt_quantization *quantization, unsigned other_types);

/* The same, and checks that `mat` is of that type. */
mrt_status mrt_resolve_mat_qparams(const char *op, const char *role, qparams *resolved, const mrt_mat *mat,
                                   const mrt_quantization *quantization, unsigned other_types);

/* Resolves the input and the output of a call. */
mrt_status mrt_resolve_call_qparams(const char *op, qparams *from, qparams *to, const mrt_mat *input,
                                    const mrt_quantizations *quantizations, unsigned other_output_types);

/* Refuses an output that overlaps `operand`, unless it is exactly the same elements, of the same type. */
mrt_status mrt_check_typed_overlap(const op_call *call, const mrt_mat *output, const char *role,
                                   const mrt_mat *operand);

/* Fills in the result for each stored byte of an input: dequantized, activated and quantized. */
void mrt_make_byte_table(const op_call *call, uint8_t table[256], const qparams *from, const qparams *to,
                         const mrt_activation *activation);

/* Applies such a table, between Mats of one shape and packing. */
void mrt_apply_byte_table(const op_call *call, const mrt_mat *output, const mrt_mat *input,
                          const uint8_t table[256]);

#endif
