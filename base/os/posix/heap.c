/* Aligned blocks, from the C library. */
#include "base/os_memory.h"

#include <stdlib.h>

void *mrt_os_aligned_malloc(size_t bytes, size_t alignment) {
    void *block;
    return posix_memalign(&block, alignment, bytes) == 0 ? block : NULL;
}

void mrt_os_aligned_free(void *block) { free(block); }
