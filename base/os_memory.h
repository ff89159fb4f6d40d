/* What the allocators need from the operating system. Sizes and addresses are whole pages, except on the
 * heap. */
#ifndef MRT_BASE_OS_MEMORY_H
#define MRT_BASE_OS_MEMORY_H

#include "base/compiler.h"

enum { OS_HUGE_PAGE_BYTES = 2 << 20 };

/* From the C library's heap, in any size; or NULL. `alignment` is a power of two, and at least a pointer's.
 * On Windows, free() cannot take such a block. */
MRT_PRIVATE_API void *mrt_os_aligned_malloc(size_t bytes, size_t alignment);
MRT_PRIVATE_API void mrt_os_aligned_free(void *block);

MRT_PRIVATE_API size_t mrt_os_page_bytes(void);

/* Readable and writable pages, or NULL. Large runs ask for huge pages. */
MRT_PRIVATE_API void *mrt_os_map(size_t bytes, size_t alignment);

/* Frees a mapping or a reservation. The range must be all that is left of it, as Windows frees no part. */
MRT_PRIVATE_API void mrt_os_unmap(void *start, size_t bytes);

/* Gives back the end of a mapping. False if the system cannot. */
bool mrt_os_unmap_end(void *start, size_t bytes);

/* Addresses with no memory behind them until they are opened. NULL under an address-space limit, where a
 * generous reservation would starve the rest of the process. */
void *mrt_os_reserve(size_t bytes);

/* To open pages is to commit them. Closed pages cannot be touched, and may lose their contents. */
bool mrt_os_open_pages(void *start, size_t bytes);
bool mrt_os_close_pages(void *start, size_t bytes);

/* Drops the contents, and the memory behind them. The pages stay usable. It fails on locked memory, and in a
 * sandbox that refuses it. */
bool mrt_os_purge(void *start, size_t bytes);

/* Advice only. Where huge pages are allowed, the kernel in time fills any that has one small page in use. */
MRT_PRIVATE_API void mrt_os_allow_huge_pages(void *start, size_t bytes, bool allowed);

/* Puts memory behind pages that are about to be written, in one call for all their faults. False if the
 * system cannot. */
MRT_PRIVATE_API bool mrt_os_populate(void *start, size_t bytes);

#endif
