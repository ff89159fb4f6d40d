/* An allocator that keeps nothing idle: each block comes from a callback, and goes straight back to another.
 * The system allocator (system.c) and those that users define (user_defined.c) are of this kind. */
#ifndef MRT_ALLOC_DIRECT_H
#define MRT_ALLOC_DIRECT_H

#include "alloc/interface.h"

typedef struct direct_allocator {
    mrt_allocator base;
    mrt_allocator_callbacks callbacks;
    void *user;
    size_t max_block_bytes;
    char name[48];
} direct_allocator;

extern const allocator_kind mrt_direct_kind;

#endif
