/* Pages, from mmap. */
#include "base/os_memory.h"

#include "base/os_mapping.h"
#include "base/sizes.h"

#include <sys/mman.h>
#include <sys/resource.h>
#include <unistd.h>

size_t mrt_os_page_bytes(void) { return (size_t)sysconf(_SC_PAGESIZE); }

void mrt_os_unmap(void *start, size_t bytes) {
    if (bytes)
        munmap(start, bytes);
}

bool mrt_os_unmap_end(void *start, size_t bytes) { return munmap(start, bytes) == 0; }

static void *map_aligned(size_t bytes, size_t alignment, int protection) {
    size_t page = mrt_os_page_bytes(), spare = size_max(alignment, page) - page;
    char *raw = mmap(NULL, size_add(bytes, spare), protection, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (raw == MAP_FAILED)
        return NULL;
    size_t before = size_align((uintptr_t)raw, alignment) - (uintptr_t)raw;
    mrt_os_unmap(raw, before);
    mrt_os_unmap(raw + before + bytes, spare - before);
    return raw + before;
}

/* A huge page costs one fault and one TLB entry instead of 512. The kernel uses one only where all of it is
 * accessible, so resident memory still never exceeds what was mapped or opened. */
static void *map(size_t bytes, size_t alignment, int protection) {
#if defined(MADV_HUGEPAGE)
    if (bytes >= OS_HUGE_PAGE_BYTES) {
        void *start = map_aligned(bytes, size_max(alignment, OS_HUGE_PAGE_BYTES), protection);
        if (start) {
            mrt_os_allow_huge_pages(start, bytes, true);
            return start;
        }
    }
#endif
    return map_aligned(bytes, alignment, protection);
}

void *mrt_os_map(size_t bytes, size_t alignment) { return map(bytes, alignment, PROT_READ | PROT_WRITE); }

void *mrt_os_reserve(size_t bytes) {
    struct rlimit limit;
    if (getrlimit(RLIMIT_AS, &limit) == 0 && limit.rlim_cur != RLIM_INFINITY)
        return NULL;
    return map(bytes, 1, PROT_NONE);
}

bool mrt_os_open_pages(void *start, size_t bytes) {
    return mprotect(start, bytes, PROT_READ | PROT_WRITE) == 0;
}

bool mrt_os_close_pages(void *start, size_t bytes) { return mprotect(start, bytes, PROT_NONE) == 0; }

bool mrt_os_purge(void *start, size_t bytes) { return madvise(start, bytes, MADV_DONTNEED) == 0; }

bool mrt_os_populate(void *start, size_t bytes) {
#if defined(__linux__)
    enum { POPULATE_WRITE = 23 }; /* since Linux 5.14; older C libraries have no name for it */
    return madvise(start, bytes, POPULATE_WRITE) == 0;
#else
    (void)start, (void)bytes;
    return false;
#endif
}

void mrt_os_allow_huge_pages(void *start, size_t bytes, bool allowed) {
#if defined(MADV_HUGEPAGE)
    madvise(start, bytes, allowed ? MADV_HUGEPAGE : MADV_NOHUGEPAGE);
#else
    (void)start, (void)bytes, (void)allowed;
#endif
}

void mrt_os_drop_mapped_pages(const void *data, size_t bytes) {
    size_t page = mrt_os_page_bytes();
    size_t lead = (uintptr_t)data % page;
    if (bytes >= page)
        (void)madvise((char *)data - lead, lead + bytes, MADV_DONTNEED); /* only advice */
}
