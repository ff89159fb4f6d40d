/* A copy between Mats that is a nest of loops, each with a fixed step on either side. Permutes, slices, tiles
 * and most concats are such copies, at any type and any two packings. This one transposes a matrix:
 *
 *     strided_copy copy;
 *     mrt_strided_begin(&copy, output, input);
 *     strided_add(&copy, input->h, axis_step(output, 1, 1), axis_step(input, 0, 1));
 *     strided_add(&copy, input->w, axis_step(output, 0, 1), axis_step(input, 1, 1));
 *     mrt_strided_run(call, &copy);
 *
 * The loops may be given in any order, and every step in the target is forwards. A side that is packed has
 * four more rules:
 *
 * - The copy starts at the start of a plane.
 * - A step along the channels is a multiple of the packing, or a positive divisor of it.
 * - Where several loops step by divisors, the lanes that they pass must not add up to a plane.
 * - A loop that steps by one channel on both sides may run on to the end of the target's plane. So it must
 *   end where a plane ends, or at the last channel. */
#ifndef MRT_OPS_REARRANGE_STRIDED_H
#define MRT_OPS_REARRANGE_STRIDED_H

#include "ops/rearrange/typed.h"

/* Two for each axis, as mrt_tile needs, and one more for each side's lanes. */
enum { MOST_STRIDED_LOOPS = 2 * MRT_MAX_DIMS + 2 };

/* A move within a Mat: along the outermost axis, and among the cells of a plane. */
typedef struct strided_step {
    ptrdiff_t channels, cells;
} strided_step;

typedef struct strided_loop {
    size_t count;
    strided_step to, from;
} strided_loop;

typedef struct strided_side {
    char *data;
    ptrdiff_t pack, scalar_bytes, plane_bytes;
} strided_side;

typedef struct strided_copy {
    strided_side to, from;
    size_t loop_count;
    strided_loop loops[MOST_STRIDED_LOOPS];
} strided_copy;

/* A move by `entries` along `axis`. */
static inline strided_step axis_step(const mrt_mat *mat, int axis, ptrdiff_t entries) {
    if (axis == 0)
        return (strided_step){.channels = entries};
    int inner_axes = mat->dims - 1 - axis;
    ptrdiff_t cells = (ptrdiff_t)(inner_axes > 0 ? mat->w : 1) * (inner_axes > 1 ? mat->h : 1);
    return (strided_step){.cells = entries * cells};
}

/* A step as a distance in memory. The packing is a power of two. */
static inline ptrdiff_t strided_bytes(const strided_side *side, strided_step step) {
    ptrdiff_t lane = step.channels & (side->pack - 1);
    ptrdiff_t plane = step.channels >> __builtin_ctzl((size_t)side->pack);
    return plane * side->plane_bytes + (step.cells * side->pack + lane) * side->scalar_bytes;
}

/* Starts a copy of one element, the first. The Mats have one type, and no memory in common. */
void mrt_strided_begin(strided_copy *copy, const mrt_mat *target, const mrt_mat *source);

/* Moves where one side starts. */
static inline void strided_skip(strided_side *side, strided_step step) {
    side->data += strided_bytes(side, step);
}

/* Adds a loop around all that the copy does so far. */
static inline void strided_add(strided_copy *copy, size_t count, strided_step to, strided_step from) {
    if (count > 1)
        copy->loops[copy->loop_count++] = (strided_loop){count, to, from};
}

/* Does the copy, and leaves `copy` unfit for another run. It needs no workspace, and so cannot fail. */
void mrt_strided_run(const op_call *call, strided_copy *copy);

/* mrt_op_unstage on the call's threads. Unlike mrt_op_repack it takes every type, and shares out any rank;
 * but it is slower on few channels or cells. */
void mrt_strided_repack(const op_call *call, const mrt_mat *output, const mrt_mat *staged);

#endif
