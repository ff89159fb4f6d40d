/* The transposition behind every change of packing. */
#ifndef MRT_MAT_PACK_KERNELS_H
#define MRT_MAT_PACK_KERNELS_H

#include "base/dispatch.h"

/* A matrix of items in two forms. Item i of row r is at rows + r * row_stride + i * item_bytes, and at
 * interleaved + (i * width + r) * item_bytes. The interleaved places from row_count up to width are spare:
 * they may be read and written. Nothing needs alignment. */
typedef struct transposition {
    char *interleaved, *rows;
    size_t item_bytes; /* a power of two, up to 32 */
    size_t width, row_count, length, row_stride;
} transposition;

typedef struct pack_kernels {
    void (*interleave)(const transposition *job);   /* from the rows */
    void (*deinterleave)(const transposition *job); /* to the rows */
} pack_kernels;
MRT_DECLARE_KERNELS(pack_kernels);

#endif
