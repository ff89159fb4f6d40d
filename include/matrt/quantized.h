/* Arithmetic in 8 bits: u8 or i8 activations with a scale and a zero point, and i8 weights with a scale for
 * each output channel.
 *
 *     mrt_quantizations meaning = {.input = {MRT_U8, 1 / 255.0F}, .output = {MRT_U8, 0.05F}};
 *     mrt_conv_options options = {.activation = {MRT_RELU}};
 *     mrt_qconv *conv = mrt_qconv_create(&options, &weights, &scales, &bias);
 *     mrt_qconv_run(conv, &output, &image, NULL, &meaning, NULL);
 *
 * A Mat holds only the integers; each call is told what they mean, so that may change from run to run.
 * Integer sums are exact, values round to nearest even and saturate, and the bits are the same on every
 * instruction set, except after an activation other than ReLU, leaky ReLU and clip. The rules of context.h
 * hold, and `pack_output` is what keeps a chain fast. The ops of rearrange.h take 8-bit Mats as they are. */
#ifndef MATRT_QUANTIZED_H
#define MATRT_QUANTIZED_H

#include "conv.h"
#include "gemm.h"
#include "pooling.h"

MRT_BEGIN_DECLS

/* An element q stands for (q - zero_point) * scale. All zeros means plain f32, which has neither. */
typedef struct mrt_quantization {
    mrt_dtype dtype; /* that of the Mat: MRT_U8, MRT_I8, or where a call says so MRT_F32 or MRT_I32 */
    float scale;     /* positive; 0: 1 */
    int zero_point;  /* within the type's range */
    bool symmetric;  /* for i8 with a zero point of 0: results stop at -127, as in ncnn */
} mrt_quantization;

/* What the Mats of one call mean. */
typedef struct mrt_quantizations {
    mrt_quantization input;  /* u8 or i8 */
    mrt_quantization second; /* of a residual or a second operand, if there is one: u8, i8 or f32 */
    mrt_quantization output; /* u8, i8 or f32 */
    size_t reserved[4];
} mrt_quantizations;

/* ---- Into and out of 8 bits, at any rank ---- */

/* output = round(input / scale) + zero_point, as u8 or i8. NaN gives the zero point. */
MRT_API mrt_status mrt_quantize(mrt_mat *output, const mrt_mat *input, const mrt_quantization *quantization,
                                const mrt_context *context);

/* output = (input - zero_point) * scale, from u8, i8, or i32 with a zero point of 0. */
MRT_API mrt_status mrt_dequantize(mrt_mat *output, const mrt_mat *input, const mrt_quantization *quantization,
                                  const mrt_context *context);

/* Finds the quantization to `dtype` that just covers zero and all of an f32 `input`, as ONNX's
 * DynamicQuantizeLinear does. It passes over NaN, and fails on infinity. */
MRT_API mrt_status mrt_find_quantization(mrt_quantization *quantization, const mrt_mat *input,
                                         mrt_dtype dtype, bool symmetric, const mrt_context *context);

/* ---- Convolution and linear layers ---- */

/* Each is owned by its creator, and any number of threads may run it at once. */
typedef struct mrt_qconv mrt_qconv;
typedef struct mrt_qlinear mrt_qlinear;

/* As mrt_conv_create, with i8 `weights`. `scales` is 1D f32, with one value or one for each output channel;
 * NULL or empty means 1. `bias` is f32, or i32 in units of the input's scale times the channel's, as in ONNX.
 * Weights whose sums could overflow 32 bits are refused. The algorithms are direct, depthwise, and Winograd's
 * F2 and F4 for 3x3, which here are exact and so ignore `forbid_winograd`. */
MRT_API mrt_qconv *mrt_qconv_create(const mrt_conv_options *options, const mrt_mat *weights,
                                    const mrt_mat *scales, const mrt_mat *bias);
MRT_API void mrt_qconv_destroy(mrt_qconv *conv);

/* output = activation(conv(input) + bias + residual), on the values that the Mats stand for; padding is the
 * value 0. `residual` is NULL or empty, or has the output's shape, and may be the output itself.
 *
 * An output of MRT_I32 gets the bare sums of (input - zero_point) * weight, with no scale, bias or
 * activation, and takes no residual. */
MRT_API mrt_status mrt_qconv_run(const mrt_qconv *conv, mrt_mat *output, const mrt_mat *input,
                                 const mrt_mat *residual, const mrt_quantizations *quantizations,
                                 const mrt_context *context);

/* As mrt_conv_query. The output and any residual are taken to be packed as the context says. */
MRT_API mrt_status mrt_qconv_query(const mrt_qconv *conv, mrt_conv_plan *plan, mrt_shape input_shape,
                                   int input_elempack, const mrt_context *context);

/* Estimates, with no weights and no timing, how many times as fast as mrt_conv a layer would run in 8 bits on
 * an input of the options' `input_hint`. Below 1, fp32 is the faster. Converting its Mats is not counted. */
MRT_API mrt_status mrt_qconv_estimate_speedup(float *speedup, const mrt_conv_options *options,
                                              mrt_shape weights_shape);

/* The same for mrt_linear: `weights` is 2D, and each row of an input of any rank is one sample. Rows are
 * fastest unpacked, so an output that the call allocates is unpacked whatever the context says. */
MRT_API mrt_qlinear *mrt_qlinear_create(const mrt_linear_options *options, const mrt_mat *weights,
                                        const mrt_mat *scales, const mrt_mat *bias);
MRT_API void mrt_qlinear_destroy(mrt_qlinear *linear);
MRT_API mrt_status mrt_qlinear_run(const mrt_qlinear *linear, mrt_mat *output, const mrt_mat *input,
                                   const mrt_mat *residual, const mrt_quantizations *quantizations,
                                   const mrt_context *context);
MRT_API mrt_status mrt_qlinear_query(const mrt_qlinear *linear, mrt_gemm_plan *plan, mrt_shape input_shape,
                                     int input_elempack, const mrt_context *context);

/* ---- Elementwise ops, at any rank. The output may be an operand of its own type. ---- */

/* output = activation(input + second), for Mats of one shape. A NULL `activation` is none. */
MRT_API mrt_status mrt_qadd(mrt_mat *output, const mrt_mat *input, const mrt_mat *second,
                            const mrt_activation *activation, const mrt_quantizations *quantizations,
                            const mrt_context *context);

/* output = input * second. `second` is 8-bit and of the same shape, or has any type and one value for each
 * entry of the outermost axis, as [c] or [c, 1, 1]. */
MRT_API mrt_status mrt_qmultiply(mrt_mat *output, const mrt_mat *input, const mrt_mat *second,
                                 const mrt_quantizations *quantizations, const mrt_context *context);

/* Gives the bits of mrt_dequantize, the activation and mrt_quantize in turn, through a table. The output is
 * 8-bit. With a NULL `activation` it changes a Mat's quantization. */
MRT_API mrt_status mrt_qactivate(mrt_mat *output, const mrt_mat *input, const mrt_activation *activation,
                                 const mrt_quantizations *quantizations, const mrt_context *context);

/* Any function of an 8-bit `input`. `table` is 1D, with the u8 or i8 results for its 256 values from the
 * lowest to the highest. */
MRT_API mrt_status mrt_qlookup(mrt_mat *output, const mrt_mat *input, const mrt_mat *table,
                               const mrt_context *context);

/* ---- Pooling and joining ---- */

/* As mrt_pooling and mrt_global_pooling. An average takes up to 2^23 elements. */
MRT_API mrt_status mrt_qpooling(mrt_mat *output, const mrt_mat *input, const mrt_pooling_options *options,
                                const mrt_quantizations *quantizations, const mrt_context *context);
MRT_API mrt_status mrt_qglobal_pooling(mrt_mat *output, const mrt_mat *input, mrt_pooling_kind kind,
                                       const mrt_quantizations *quantizations, const mrt_context *context);

/* As mrt_concat, for 8-bit Mats. from[i] describes inputs[i], which is requantized if that differs from `to`.
 */
MRT_API mrt_status mrt_qconcat(mrt_mat *output, const mrt_mat *inputs, int count, int axis,
                               const mrt_quantization *from, const mrt_quantization *to,
                               const mrt_context *context);

MRT_END_DECLS

#endif
