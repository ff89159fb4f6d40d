/* What the model library needs, beyond the API, to make ops quickly. */
#ifndef MRT_OPS_PACKING_H
#define MRT_OPS_PACKING_H

#include "base/compiler.h"

#include <matrt/conv.h>

/* mrt_conv_create for the weights times `scales`: NULL, or a factor for each output channel. The weights may
 * have any alignment. Both spare a model a copy of them. */
MRT_PRIVATE_API mrt_conv *mrt_conv_create_scaled(const mrt_conv_options *options, const mrt_mat *weights,
                                                 const float *scales, const mrt_mat *bias);

#endif
