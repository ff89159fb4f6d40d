/* Aligned and padded memory from the C library, with no allocator in between. */
#include "alloc/interface.h"

#include <stdlib.h>

size_t mrt_align_size(size_t size, size_t alignment) {
    return size_is_power_of_two(alignment) ? size_align(size, alignment) : SIZE_MAX;
}

void *mrt_align_pointer(void *ptr, size_t alignment) {
    size_t address = mrt_align_size((uintptr_t)ptr, alignment);
    return address == SIZE_MAX ? NULL : (void *)address;
}

static void *fail(size_t size) {
    mrt_set_error(MRT_ERR_NO_MEMORY, "malloc: out of memory for size %zu", size);
    return NULL;
}

void *mrt_fast_malloc(size_t size) {
    void *block = size <= MRT_MAX_BYTES ? mrt_os_aligned_malloc(size + MRT_OVERREAD, MRT_ALIGNMENT) : NULL;
    return block ? block : fail(size);
}

void mrt_fast_free(void *ptr) { mrt_os_aligned_free(ptr); }

void *mrt_portable_malloc(size_t size) {
    void **raw = size <= MRT_MAX_BYTES ? malloc(sizeof *raw + MRT_ALIGNMENT + size + MRT_OVERREAD) : NULL;
    if (!raw)
        return fail(size);
    void **block = (void **)size_align((uintptr_t)(raw + 1), MRT_ALIGNMENT);
    block[-1] = raw;
    return block;
}

void mrt_portable_free(void *ptr) {
    if (ptr)
        free(((void **)ptr)[-1]);
}
