/* Aligned blocks, from the C library. */
#include "base/os_memory.h"

#include <malloc.h>

void *mrt_os_aligned_malloc(size_t bytes, size_t alignment) { return _aligned_malloc(bytes, alignment); }

void mrt_os_aligned_free(void *block) { _aligned_free(block); }
