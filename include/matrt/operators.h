/* Every operator but convolution and gemm. Their semantics are PyTorch's and NumPy's, without a batch axis.
 *
 * context.h gives the rules that they share. A "channel" is an entry of the outermost axis, whatever the
 * rank. A negative `axis` counts from the innermost, and a NULL `activation` is none. */
#ifndef MATRT_OPERATORS_H
#define MATRT_OPERATORS_H

#include "attention.h"
#include "chain.h"
#include "deconv.h"
#include "elementwise.h"
#include "indexing.h"
#include "normalize.h"
#include "pooling.h"
#include "rearrange.h"
#include "recurrent.h"
#include "reduce.h"
#include "resize.h"
#include "vision.h"

#endif
