/* Pages, from VirtualAlloc. An open page is a committed one. Windows frees a reservation only as a whole. */
#include "base/os/windows/win32.h"
#include "base/os_mapping.h"
#include "base/os_memory.h"
#include "base/sizes.h"

enum {
    PAGE_BYTES = 4096,
    RESERVATION_ALIGNMENT = 64 << 10,
    ALIGNING_ATTEMPTS = 16 /* each is lost only if another thread maps memory at that very moment */
};

size_t mrt_os_page_bytes(void) { return PAGE_BYTES; }

void *mrt_os_reserve(size_t bytes) { return VirtualAlloc(NULL, bytes, MEM_RESERVE, PAGE_NOACCESS); }

void mrt_os_unmap(void *start, size_t bytes) {
    if (bytes)
        VirtualFree(start, 0, MEM_RELEASE);
}

/* The addresses stay reserved until the rest goes. */
bool mrt_os_unmap_end(void *start, size_t bytes) { return VirtualFree(start, bytes, MEM_DECOMMIT); }

static void *map_at(void *address, size_t bytes) {
    return VirtualAlloc(address, bytes, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
}

void *mrt_os_map(size_t bytes, size_t alignment) {
    if (alignment <= RESERVATION_ALIGNMENT)
        return map_at(NULL, bytes);
    /* A larger reservation cannot be trimmed, but it shows where there is room. */
    size_t roomy_bytes = size_add(bytes, alignment);
    for (int attempt = 0; attempt < ALIGNING_ATTEMPTS; attempt++) {
        void *room = mrt_os_reserve(roomy_bytes);
        if (!room)
            return NULL;
        mrt_os_unmap(room, roomy_bytes);
        void *start = map_at((void *)size_align((uintptr_t)room, alignment), bytes);
        if (start)
            return start;
    }
    return NULL;
}

static bool protect(void *start, size_t bytes, DWORD protection) {
    DWORD previous;
    return VirtualProtect(start, bytes, protection, &previous);
}

/* Pages that a user lends, such as those of a static array, may only have their protection changed. */
bool mrt_os_open_pages(void *start, size_t bytes) {
    return protect(start, bytes, PAGE_READWRITE) || VirtualAlloc(start, bytes, MEM_COMMIT, PAGE_READWRITE);
}

bool mrt_os_close_pages(void *start, size_t bytes) {
    return VirtualFree(start, bytes, MEM_DECOMMIT) || protect(start, bytes, PAGE_NOACCESS);
}

/* To unlock pages that were never locked takes them out of the working set. It then reports a failure. */
static void leave_working_set(const void *start, size_t bytes) { (void)VirtualUnlock((void *)start, bytes); }

bool mrt_os_purge(void *start, size_t bytes) {
    if (!VirtualAlloc(start, bytes, MEM_RESET, PAGE_READWRITE))
        return false;
    leave_working_set(start, bytes);
    return true;
}

/* Large pages take a privilege, and can never be purged. */
bool mrt_os_populate(void *start, size_t bytes) {
    (void)start, (void)bytes;
    return false;
}

void mrt_os_allow_huge_pages(void *start, size_t bytes, bool allowed) {
    (void)start, (void)bytes, (void)allowed;
}

void mrt_os_drop_mapped_pages(const void *data, size_t bytes) {
    if (bytes >= PAGE_BYTES)
        leave_working_set(data, bytes);
}
