/* Into and out of integers, and the operators that work on 8-bit values. An importer uses only the first
 * three, around f32 operators. The passes turn those into the rest. */
#ifndef MRT_MODEL_OPERATORS_QUANTIZED_H
#define MRT_MODEL_OPERATORS_QUANTIZED_H

#include "model/graph/operators/pooling.h"
#include "model/graph/operators/products.h"

#include <math.h>
#include <matrt/quantized.h>

/* Each of the last two is optional, and takes the place of the attributes' number. It has one value, or one
 * for each entry of `axis`; or with a `block`, the input's shape with that axis so many times shorter. */
enum { CODING_INPUT, CODING_SCALE, CODING_ZERO_POINT, CODING_INPUT_COUNT };

typedef struct coding_attributes {
    mrt_quantization quantization; /* u8, i8 or i32, with a scale for which is_plain_scale holds */
    int axis, block;
    int32_t lowest, highest; /* at which a result of i32 saturates */
} coding_attributes;

extern const node_operator mrt_operator_quantize, mrt_operator_dequantize;

/* Its outputs are the u8 elements, their scale and their zero point. */
extern const node_operator mrt_operator_dynamic_quantize;

/* Whether the library takes it. */
static inline bool is_plain_scale(float scale) { return isnormal(scale) && scale > 0; }

static inline element_type type_of_dtype(mrt_dtype dtype) {
    switch (dtype) {
    case MRT_U8: return TYPE_U8;
    case MRT_I8: return TYPE_I8;
    case MRT_I32: return TYPE_I32;
    default: return TYPE_F32;
    }
}

static inline int lowest_byte(const mrt_quantization *q) {
    return q->dtype == MRT_U8 ? 0 : INT8_MIN + q->symmetric;
}

static inline int highest_byte(const mrt_quantization *q) {
    return q->dtype == MRT_U8 ? UINT8_MAX : INT8_MAX;
}

/* The quantization of `n`, if that is an `op` with 8 bits and one constant scale and zero point; or NULL. */
static inline const mrt_quantization *fixed_quantization(const node *n, const node_operator *op) {
    if (!n || n->op != op || n->input_count != 1)
        return NULL;
    const mrt_quantization *q = &((const coding_attributes *)n->attributes)->quantization;
    return q->dtype == MRT_I32 ? NULL : q;
}

/* ---- On 8-bit values ---- */

enum { BYTE_VALUES = 256 };

/* Any function of one byte. */
typedef struct byte_table_attributes {
    element_type input_type, type;
    uint8_t results[BYTE_VALUES]; /* from the lowest input to the highest */
} byte_table_attributes;

extern const node_operator mrt_operator_byte_table;

/* Each of these has the inputs of the f32 operator that it stands for, and starts with its attributes. */
typedef struct quantized_attributes {
    union {
        product_attributes product;
        conv_attributes conv;
        linear_attributes linear;
        binary_attributes binary;
        pooling_attributes pooling;
        adaptive_pooling_attributes adaptive_pooling;
    };
    mrt_quantizations quantizations;
} quantized_attributes;

/* A product whose input is f32 finds a quantization for it at each run. */
extern const node_operator mrt_operator_qconv, mrt_operator_qlinear;
extern const node_operator mrt_operator_qadd, mrt_operator_qmultiply;
extern const node_operator mrt_operator_qpooling, mrt_operator_qglobal_pooling;

static inline const mrt_quantizations *quantizations_of(const node *n) {
    return &((const quantized_attributes *)n->attributes)->quantizations;
}

static inline void infer_quantized_type(const inference *plan) {
    output_tensor(plan, 0)->type = type_of_dtype(quantizations_of(plan->node)->output.dtype);
}

/* Whether the 8-bit kernels can take the weights of a conv or a linear layer. */
bool mrt_has_byte_weights(const node *product);

/* How many times as fast a conv would be in 8 bits, at the usual size. */
float mrt_estimate_byte_speedup(const node *conv);

#endif
