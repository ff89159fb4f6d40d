/* The full tile's loop, software-pipelined for cores that run in order. For byte_dot_kernels.c, on a set
 * whose dot product takes its quad from a lane of a register. Such a set has four lanes, so a cell is one
 * quad, and a vector of inputs is one cell of four rows.
 *
 * Each operand is loaded while the one before it is being multiplied. `.ci/long mca` estimates the result,
 * and docs/instruction-sets.md explains the estimate. */
#ifndef MRT_OPS_QUANTIZED_BYTE_DOT_PIPELINE_H
#define MRT_OPS_QUANTIZED_BYTE_DOT_PIPELINE_H

#include "ops/quantized/byte_cells.h"
#include "ops/quantized/byte_dot_kernels.h"

enum {
    PASS_CELLS = 2, /* an even number, so that the two registers of each operand swap roles with no move */
    PASS_WEIGHT_BYTES = PASS_CELLS * VECTOR_BYTES, /* of one plane */
    INPUT_VECTORS = BYTE_TILE_ROWS / LANES         /* of one cell */
};

/* Where a tile's operands are. Steps count bytes. */
typedef struct tile_streams {
    const int8_t *weights, *weights_end;
    const uint8_t *inputs;
    size_t plane_step, cell_step;
    size_t ahead; /* from the weights to those that are prefetched */
} tile_streams;

/* The pass in progress: its offsets from the streams' pointers, and the operands that are loaded already. */
typedef struct pipeline {
    ptrdiff_t weights_at, inputs_at;
    vi weights[PANEL_PLANES], inputs;
} pipeline;

/* Loads from `start + at`, where `start` is the same in every pass, with both in registers. In LLVM's model
 * of the Cortex-A55, only that form of a load shares a cycle with a dot product. */
MRT_INLINE vi load_indexed(const void *start, ptrdiff_t at) {
    MRT_OPAQUE(start);
    return vi_load((const char *)start + at);
}

/* Adds cell number `cell` of a pass, and meanwhile loads the weights and the first inputs of the next. */
MRT_INLINE void add_loaded_cell(vi sums[][PANEL_PLANES], pipeline *pass, const tile_streams *from,
                                size_t cell) {
    const int8_t *next_cell_weights = from->weights + (cell + 1) * VECTOR_BYTES;
    vi next_weights[PANEL_PLANES];
    MRT_UNROLL
    for (size_t vector = 0; vector < INPUT_VECTORS; vector++) {
        size_t next = vector + 1;
        size_t next_at =
            (cell + next / INPUT_VECTORS) * from->cell_step + next % INPUT_VECTORS * VECTOR_BYTES;
        vi next_inputs = load_indexed(from->inputs + next_at, pass->inputs_at);
        MRT_UNROLL
        for (size_t lane = 0; lane < LANES; lane++) {
            vi *row = sums[vector * LANES + lane];
            /* Halfway between two loads of inputs, since two loads cannot share a cycle. */
            if (lane == LANES / 2 && vector < PANEL_PLANES)
                next_weights[vector] =
                    load_indexed(next_cell_weights + vector * from->plane_step, pass->weights_at);
            keep_order();
            MRT_UNROLL
            for (size_t plane = 0; plane < PANEL_PLANES; plane++)
                row[plane] = vi_dot_quad_lane(row[plane], pass->weights[plane], pass->inputs, lane);
            keep_order();
        }
        pass->inputs = next_inputs;
    }
    MRT_UNROLL
    for (size_t plane = 0; plane < PANEL_PLANES; plane++)
        pass->weights[plane] = next_weights[plane];
}

/* Adds whole passes, and moves the streams past them. It leaves at least the last cell to the caller, and so
 * never loads beyond that. */
MRT_INLINE void add_cells_pipelined(vi sums[][PANEL_PLANES], tile_streams *from) {
    size_t cells = (size_t)(from->weights_end - from->weights) / VECTOR_BYTES;
    size_t passes = (cells - 1) / PASS_CELLS;
    if (passes == 0)
        return;
    pipeline pass = {.weights = {vi_load(from->weights), vi_load(from->weights + from->plane_step)},
                     .inputs = vi_load(from->inputs)};
    /* The weights' offset counts up to zero, which spares the loop a comparison. */
    from->weights += passes * PASS_WEIGHT_BYTES;
    pass.weights_at = -(ptrdiff_t)(passes * PASS_WEIGHT_BYTES);
    do {
        MRT_UNROLL
        for (size_t cell = 0; cell < PASS_CELLS; cell++)
            add_loaded_cell(sums, &pass, from, cell);
        MRT_PREFETCH_TO_L2(
            (const void *)((uintptr_t)from->weights + from->ahead + (uintptr_t)pass.weights_at));
        pass.weights_at += PASS_WEIGHT_BYTES;
        pass.inputs_at += (ptrdiff_t)(PASS_CELLS * from->cell_step);
    } while (pass.weights_at != 0);
    from->inputs += pass.inputs_at;
}

#endif
