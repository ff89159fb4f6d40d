#include "benchmarks/allocators/heaps.h"

#include <dlfcn.h>
#include <malloc.h>
#include <stdlib.h>
#include <string.h>

static const struct {
    const char *name;
    const char *libraries[2];    /* tried in turn; none for the process's own malloc */
    const char *memalign, *free; /* the names of its functions */
} peers[MALLOC_PEER_COUNT] = {
    {"glibc"},
    {"mimalloc", {"libmimalloc.so.2", "libmimalloc.so.3"}, "mi_memalign", "mi_free"},
    {"jemalloc", {"libjemalloc.so.2"}, "memalign", "free"},
    {"tcmalloc", {"libtcmalloc_minimal.so.4", "libtcmalloc.so.4"}, "tc_memalign", "tc_free"}};

const char *malloc_peer_name(int index) { return (size_t)index < COUNT_OF(peers) ? peers[index].name : NULL; }

/* It stays loaded: a malloc cannot be taken out of a process. */
static bool load_peer(replay_heap *heap, size_t index) {
    const char *const *names = peers[index].libraries;
    void *library = NULL;
    for (size_t i = 0; !library && i < COUNT_OF(peers[index].libraries) && names[i]; i++)
        library = dlopen(names[i], RTLD_NOW | RTLD_LOCAL);
    if (!library)
        return FAIL("%s", dlerror());
    *heap = (replay_heap){0};
    *(void **)&heap->memalign = dlsym(library, peers[index].memalign);
    *(void **)&heap->free = dlsym(library, peers[index].free);
    return (heap->memalign && heap->free) || FAIL("its library lacks %s", peers[index].memalign);
}

bool open_heap(replay_heap *heap, const char *name) {
    for (size_t i = 0; i < COUNT_OF(peers); i++) {
        if (strcmp(name, peers[i].name) != 0)
            continue;
        if (peers[i].libraries[0])
            return load_peer(heap, i);
        *heap = (replay_heap){.memalign = memalign, .free = free};
        return true;
    }
    return open_allocator_heap(heap, name);
}
