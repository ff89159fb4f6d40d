/* The product of a block of input bytes with a panel of i8 weights, into exact 32-bit sums.
 *
 * A block is [cells of depth][rows][lanes] bytes. A panel is one or two planes of outputs, each with [quads
 * of depth][lanes][4] weights.
 *
 * x86 without VNNI has a fast multiply that adds two neighbouring products in 16 bits, and saturates.
 * Whatever the weights, products cannot outgrow 16 bits while their inputs add up to 256 or less, and after a
 * ReLU nearly all do. Inputs that lie on both sides of their zero point are nearly all close to it, which
 * serves as well. So the rare heavy inputs are taken out of a block, onto a list that is summed apart. How
 * many there are decides the block's form; each gives the same sums. */
#ifndef MRT_OPS_QUANTIZED_BYTE_DOT_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_DOT_KERNELS_H

#include "base/byte_dot.h"

enum {
    PANEL_PLANES = 2,
    BLOCK_ROW_STEP = 12, /* a multiple of the rows of every tile */
    LEAST_TILE_ROWS = 4, /* fewer go one at a time */
    QUAD = 4,
};

typedef enum block_form {
    FORM_PLAIN,  /* a quad at a time. Where that saturates, each pair of neighbours is light */
    FORM_PAIRED, /* two quads add up in 16 bits too, so each pair is light together with the next quad's */
    /* The inputs less their zero point are the signed operand, and a pair is light if its magnitudes add up
     * to less than 128. The weights plus 128 are the unsigned one, so each row's sums start below zero. */
    FORM_CENTERED,
    /* For any inputs, with one more instruction: the weights' magnitudes are the unsigned operand, and
     * multiply x - 128, or for a negative weight 127 - x. */
    FORM_FOLDED
} block_form;

typedef struct excess_quad {
    size_t depth; /* in quads */
    size_t row;
    int16_t even[2], odd[2]; /* what the four inputs have lost */
} excess_quad;

typedef struct byte_block {
    uint8_t *bytes; /* followed by a vector of the zero point */
    size_t cells, rows;
    uint8_t zero_point;
    block_form form;
    size_t heavy_limit;    /* the heavy quads that are worth taking out */
    size_t *heavy_vectors; /* room for one more than that */
    excess_quad *excess;   /* room for as many */
    size_t excess_count;
    int32_t *row_starts; /* room for what the centered form needs, and for three rows more */
} byte_block;

typedef struct byte_panel {
    const int8_t *weights;
    size_t planes, plane_step;
    const int32_t *fold_offsets; /* for each lane, what a folded sum lacks */
    size_t first_cell, cells;    /* the part of the block's depth that it multiplies */
} byte_panel;

typedef struct byte_dot_kernels {
    bool signed_inputs;          /* whether a block holds i8 rather than u8 */
    double quad_cost, pair_cost; /* QUAD_DOT_COST and PAIR_DOT_COST */
    /* NULL if no product saturates. Gives the block any form but the folded, unless too much of it is heavy.
     */
    bool (*lighten)(byte_block *block, block_form form);
    /* `sums` is [planes][rows][lanes]. */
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
