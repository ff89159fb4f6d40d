/* The counted block behind a Mat and its views. */
#ifndef MRT_MAT_STORAGE_H
#define MRT_MAT_STORAGE_H

#include "base/compiler.h"

#include <matrt/allocator.h>
#include <stdatomic.h>

/* It takes the first MRT_ALIGNMENT bytes of the block. After the elements, a kernel's overread would race
 * with the count. */
struct mrt_storage {
    atomic_size_t references;
    mrt_allocator *allocator;
    void (*release)(void *user); /* set only for a wrap, whose block holds no elements */
    void *user;
};

MRT_INLINE struct mrt_storage *new_storage(mrt_allocator *allocator, size_t bytes) {
    struct mrt_storage *storage = mrt_alloc(allocator, bytes);
    if (storage) {
        atomic_init(&storage->references, 1);
        storage->allocator = allocator;
        storage->release = NULL;
    }
    return storage;
}

#endif
