/* matrt: tensors, allocators and neural-network operators for inference code written in C.
 *
 * The headers are the reference. A good order is mat.h, context.h, conv.h, gemm.h and operators.h, and then
 * allocator.h and threads.h.
 *
 * Conventions, the same in every header:
 * - Arguments go: the object, the destination, the sources, the options, then the allocator or context.
 *   An op's create takes its options first, then its weights.
 * - A function that makes a block or an opaque object returns it, or NULL. Any other that can fail returns
 *   mrt_status. Either way mrt_last_error() says why, and the destination is left as it was.
 * - Options are structs for designated initialisers: zero is the default, and NULL is all defaults.
 *   Leave `reserved` zero; it lets a struct grow without breaking compiled callers.
 * - A call keeps no pointer to its options. Every destroy, close, release and free ignores NULL.
 * - Extents are listed innermost first (w, h, d, c). An `axis` counts outermost first, as in NumPy.
 *
 * <matrt/model.h>, <matrt/dlpack.h> and <matrt/safetensors.h> are included separately. */
#ifndef MATRT_MATRT_H
#define MATRT_MATRT_H

#include "core.h"

#include "conv.h"
#include "gemm.h"
#include "openblas.h"
#include "operators.h"
#include "quantized.h"

#endif
