/* The product of a block of input bytes with a panel of i8 weights, into exact 32-bit sums.
 *
 * A block is [cells of depth][rows][lanes] bytes. A panel is [quads of depth][vectors][lanes][4] weights.
 *
 * x86 without VNNI has a fast multiply that adds two neighbouring products in 16 bits, and saturates. It
 * cannot if the two inputs add up to 256 or less, as nearly all do after a ReLU. So the rare heavy quads are
 * split: the block keeps up to 128 of each byte, and the excess goes on a list that is summed apart. A block
 * with too many is folded instead, which costs one more instruction: the weights' magnitudes are the unsigned
 * operand, and multiply x - 128, or for a negative weight 127 - x. */
#ifndef MRT_OPS_QUANTIZED_BYTE_DOT_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_DOT_KERNELS_H

#include "base/byte_dot.h"

enum { BYTE_TILE_ROWS = 12, QUAD = 4 };

typedef struct excess_quad {
    size_t depth; /* in quads */
    uint32_t row;
    uint8_t bytes[QUAD];
} excess_quad;

typedef struct byte_block {
    uint8_t *bytes; /* followed by a vector of zeros */
    size_t cells, rows;
    excess_quad *excess;
    size_t excess_count;
    bool is_folded;
} byte_block;

typedef struct byte_panel {
    const int8_t *weights;
    const int32_t *fold_offsets; /* for each lane, what a folded sum lacks */
    size_t first_cell, cells;    /* the part of the block's depth that it multiplies */
} byte_panel;

typedef struct byte_dot_kernels {
    size_t vectors;              /* in a panel */
    bool signed_inputs;          /* whether a block holds i8 rather than u8 */
    double quad_cost, pair_cost; /* QUAD_DOT_COST and PAIR_DOT_COST */
    /* NULL if no product saturates. Lists up to `limit` heavy quads, or else marks the block as folded. */
    void (*split)(byte_block *block, size_t limit);
    /* `sums` is [vectors][rows][lanes]. */
    void (*multiply)(int32_t *sums, const byte_block *block, const byte_panel *panel);
} byte_dot_kernels;

MRT_DECLARE_KERNELS(byte_dot_kernels);
MRT_BYTE_DOT_ISAS(MRT_KERNELS_EXTERN, byte_dot_kernels)

static inline const byte_dot_kernels *best_byte_dot_kernels(mrt_isa isa) {
    switch (mrt_isa_has_byte_dot(isa) ? isa : MRT_ISA_AUTO) {
        MRT_BYTE_DOT_ISAS(MRT_KERNELS_CASE, byte_dot_kernels)
    default: return byte_dot_kernels_for(isa);
    }
}

#endif
