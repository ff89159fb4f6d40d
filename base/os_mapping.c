#include "base/os_mapping.h"

#include <sys/mman.h>
#include <unistd.h>

void mrt_os_drop_mapped_pages(const void *data, size_t bytes) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t lead = (uintptr_t)data % page;
    if (bytes >= page)
        (void)madvise((char *)data - lead, lead + bytes, MADV_DONTNEED); /* only advice */
}
