/* Copying the entries that a list of indices names. */
#ifndef MRT_OPS_INDEXING_TAKE_KERNELS_H
#define MRT_OPS_INDEXING_TAKE_KERNELS_H

#include "ops/rearrange/copy_kernels.h"

/* Entry i of a target row is entry indices[i] of the source row. No index is negative. */
typedef struct take_list {
    const int32_t *indices;
    size_t count, entry_bytes;
    size_t entry_step, target_step; /* the bytes from one entry to the next, in the source and the target */
} take_list;

typedef struct index_bounds {
    int32_t lowest, highest;
} index_bounds;

typedef struct take_kernels {
    void (*take)(char *to, const char *from, const take_list *list, const copy_loop *rows);
    index_bounds (*bounds)(const int32_t *indices, size_t count);
} take_kernels;

MRT_DECLARE_KERNELS(take_kernels);

#endif
