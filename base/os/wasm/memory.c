/* Pages in WebAssembly, whose one linear memory has no protection and never shrinks. They come from malloc,
 * which can use them again. */
#include "base/os_memory.h"

#include "base/os_mapping.h"
#include "base/sizes.h"

enum { PAGE_BYTES = 4096 };

size_t mrt_os_page_bytes(void) { return PAGE_BYTES; }

void *mrt_os_map(size_t bytes, size_t alignment) {
    return mrt_os_aligned_malloc(bytes, size_max(alignment, PAGE_BYTES));
}

void mrt_os_unmap(void *start, size_t bytes) {
    if (bytes)
        mrt_os_aligned_free(start);
}

bool mrt_os_unmap_end(void *start, size_t bytes) {
    (void)start, (void)bytes;
    return false;
}

void *mrt_os_reserve(size_t bytes) {
    (void)bytes;
    return NULL;
}

bool mrt_os_open_pages(void *start, size_t bytes) {
    (void)start, (void)bytes;
    return true;
}

/* Nothing stops an access. The guard allocator is still of use, for what it finds when a block is freed. */
bool mrt_os_close_pages(void *start, size_t bytes) {
    (void)start, (void)bytes;
    return true;
}

bool mrt_os_purge(void *start, size_t bytes) {
    (void)start, (void)bytes;
    return false;
}

bool mrt_os_populate(void *start, size_t bytes) {
    (void)start, (void)bytes;
    return false;
}

void mrt_os_allow_huge_pages(void *start, size_t bytes, bool allowed) {
    (void)start, (void)bytes, (void)allowed;
}

void mrt_os_drop_mapped_pages(const void *data, size_t bytes) { (void)data, (void)bytes; }
