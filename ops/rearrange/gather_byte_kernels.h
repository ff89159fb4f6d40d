/* A packed plane of bytes whose lanes come from other such planes. */
#ifndef MRT_OPS_REARRANGE_GATHER_BYTE_KERNELS_H
#define MRT_OPS_REARRANGE_GATHER_BYTE_KERNELS_H

#include "base/dispatch.h"

enum { LEAST_GATHERED_CELLS = 4 }; /* a vector of them */

typedef struct gather_byte_kernels {
    /* Lane i of each of `cells`, for i below `used`, is lane lanes[i] of planes[i], and the rest are zero.
     * All are at the machine's packing. NULL for a set that cannot shuffle bytes. */
    void (*gather_lanes)(char *to, const char *const *planes, const int *lanes, size_t used, size_t cells);
} gather_byte_kernels;

MRT_DECLARE_KERNELS(gather_byte_kernels);

#endif
