/* Normalisations and softmax. All of these work in place.
 *
 * A norm gives (input - mean) / sqrt(variance + epsilon) * gamma + beta, where the variance divides by the
 * count. `gamma` and `beta` may each be NULL or empty, for ones and zeros. */
#ifndef MATRT_NORMALIZE_H
#define MATRT_NORMALIZE_H

#include "context.h"

MRT_BEGIN_DECLS

/* What training left behind: borrowed 1D Mats with a value for each channel. */
typedef struct mrt_batch_norm_weights {
    const mrt_mat *mean, *variance, *gamma, *beta;
} mrt_batch_norm_weights;

MRT_API mrt_status mrt_batch_norm(mrt_mat *output, const mrt_mat *input, const mrt_batch_norm_weights *norm,
                                  float epsilon, const mrt_activation *activation,
                                  const mrt_context *context);

/* Makes the weights and bias of one conv or linear layer that does the work of that layer and then `norm`.
 * The outermost axis of `weights` is the output channel; `bias` may be NULL or empty. The results are new,
 * unpacked Mats that replace what the destinations held, so those may be the sources. */
MRT_API mrt_status mrt_fold_batch_norm(mrt_mat *folded_weights, mrt_mat *folded_bias, const mrt_mat *weights,
                                       const mrt_mat *bias, const mrt_batch_norm_weights *norm, float epsilon,
                                       mrt_allocator *allocator);

/* Normalises over `axis` and every axis inside it, so -1 takes each row alone. `gamma` and `beta` have the
 * shape of those axes, or are 1D with as many values. */
MRT_API mrt_status mrt_layer_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma,
                                  const mrt_mat *beta, int axis, float epsilon, const mrt_context *context);

/* input / sqrt(mean of squares + epsilon) * gamma. The axes and `gamma` are as for mrt_layer_norm. */
MRT_API mrt_status mrt_rms_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma, int axis,
                                float epsilon, const mrt_context *context);

/* input / max(L2 norm, epsilon), along `axis` alone. PyTorch's `normalize` takes 1e-12 for epsilon. */
MRT_API mrt_status mrt_l2_normalize(mrt_mat *output, const mrt_mat *input, int axis, float epsilon,
                                    const mrt_context *context);

/* Normalises each of `groups` equal runs of channels; with one channel in each, that is instance norm.
 * `gamma` and `beta` are 1D, with a value for each channel. */
MRT_API mrt_status mrt_group_norm(mrt_mat *output, const mrt_mat *input, const mrt_mat *gamma,
                                  const mrt_mat *beta, int groups, float epsilon,
                                  const mrt_activation *activation, const mrt_context *context);

typedef enum mrt_lrn_region { MRT_LRN_ACROSS_CHANNELS = 0, MRT_LRN_WITHIN_CHANNEL } mrt_lrn_region;

/* Local response normalisation of a 3D Mat: input * (bias + alpha * mean of squares) ^ -beta. The window is
 * `size` channels, or `size` x `size` cells; it starts size / 2 before its element and counts zeros outside.
 * `bias` is above zero and `alpha` is not below it. */
MRT_API mrt_status mrt_lrn(mrt_mat *output, const mrt_mat *input, mrt_lrn_region region, int size,
                           float alpha, float beta, float bias, const mrt_context *context);

MRT_API mrt_status mrt_softmax(mrt_mat *output, const mrt_mat *input, int axis, const mrt_context *context);

/* The logarithm of softmax, which stays finite where softmax itself rounds to zero. */
MRT_API mrt_status mrt_log_softmax(mrt_mat *output, const mrt_mat *input, int axis,
                                   const mrt_context *context);

MRT_END_DECLS

#endif
