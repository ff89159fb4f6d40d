/* The heaps that `matrt-bench alloc` compares: matrt's allocators, and the mallocs that are installed. */
#ifndef BENCHMARKS_ALLOCATORS_HEAPS_H
#define BENCHMARKS_ALLOCATORS_HEAPS_H

#include "tools/common/replay.h"

enum { MALLOC_PEER_COUNT = 4 };

/* NULL past the last, as choose_by_name expects. */
const char *malloc_peer_name(int index);

/* A heap_opener for either kind. A peer is loaded beside the process's own malloc, not in its place. */
bool open_heap(replay_heap *heap, const char *name);

#endif
