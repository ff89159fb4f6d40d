/* What the model library needs, beyond the API, to make ops quickly. */
#ifndef MRT_OPS_PACKING_H
#define MRT_OPS_PACKING_H

#include "base/compiler.h"

#include <matrt/conv.h>

/* A source of memory for packed weights, by which the model library writes and reads its cache of them.
 *
 * While a thread has a provider, each op that it creates keeps its packed weights in the provider's memory,
 * which must outlive the op. The same sequence of create calls always asks for the same sizes, in the same
 * order. */
typedef struct weight_provider {
    /* A block as mrt_alloc gives one; or NULL, with the error set. */
    void *(*provide)(struct weight_provider *self, size_t bytes);
    bool is_packed; /* its blocks hold the packed weights already, and are read-only */
} weight_provider;

/* This thread's provider, or NULL for none. The swap returns the previous one. */
MRT_PRIVATE_API weight_provider *mrt_weight_provider(void);
MRT_PRIVATE_API weight_provider *mrt_swap_weight_provider(weight_provider *next);

/* Whether the packed weights come from a cache. If so, an op looks only at the shape and the type of the
 * weights that it is given, so the caller need not prepare their values. The exceptions are the bias, which
 * is always read, and an 8-bit conv, which chooses its algorithm by the values. */
static inline bool weights_are_cached(void) {
    const weight_provider *provider = mrt_weight_provider();
    return provider && provider->is_packed;
}

/* A digest of the sources and the compiler that made this library, for the key of that cache.
 * cmake/digest.cmake defines it. */
MRT_PRIVATE_API const char *mrt_ops_digest(void);

/* mrt_conv_create for the weights times `scales`: NULL, or a factor for each output channel. The weights may
 * have any alignment. Both spare a model a copy of them. The choice of algorithm also weighs their packed
 * size. */
MRT_PRIVATE_API mrt_conv *mrt_conv_create_for_model(const mrt_conv_options *options, const mrt_mat *weights,
                                                    const float *scales, const mrt_mat *bias);

/* Whether mrt_chain applies a scale that comes just before `conv` to a copy of its weights, rather than to
 * its input, when the output has so many pixels. */
MRT_PRIVATE_API bool mrt_chain_scales_weights_of(const mrt_conv *conv, size_t pixels);

#endif
