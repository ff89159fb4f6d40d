/* The inner loops of the ops that only move elements. None changes a bit of them. An item is any stretch of
 * bytes that moves as a whole: a scalar, a cell or a row. */
#ifndef MRT_OPS_REARRANGE_COPY_KERNELS_H
#define MRT_OPS_REARRANGE_COPY_KERNELS_H

#include "ops/operand.h"

/* `count` items, and the bytes from one to the next on each side. `from_step` may be zero or negative. */
typedef struct copy_loop {
    size_t count;
    ptrdiff_t to_step, from_step;
} copy_loop;

typedef struct copy_kernels {
    /* Two nested loops, the inner one first. */
    void (*items)(char *to, const char *from, size_t item_bytes, const copy_loop loops[2]);

    /* `count` cells of `pack` floats. The steps are in floats, and `from_step` may be zero or negative. */
    void (*cells)(float *to, size_t to_step, const float *from, ptrdiff_t from_step, size_t count,
                  size_t pack);

    /* `count` cells at the machine's packing. Lane i of each, for i below `used`, is lane lanes[i] of that
     * cell of planes[i]. `lanes` is a whole vector long. */
    void (*gather_lanes)(float *to, const float *const *planes, const int *lanes, size_t used, size_t count);

    /* Cells of four-byte scalars at the machine's packing, from anywhere: lane i of the first, for i below
     * `used`, is at from[i]. */
    void (*load_lanes)(char *to, const char *const *from, size_t used, const copy_loop *cells);
} copy_kernels;

MRT_DECLARE_KERNELS(copy_kernels);

#endif
