#ifndef MRT_ALLOC_ABANDON_H
#define MRT_ALLOC_ABANDON_H

#include "base/compiler.h"

#include <matrt/allocator.h>

/* mrt_allocator_destroy for an allocator whose blocks are meant to outlive it, so that they are not reported.
 */
MRT_PRIVATE_API void mrt_allocator_abandon(mrt_allocator *allocator);

#endif
