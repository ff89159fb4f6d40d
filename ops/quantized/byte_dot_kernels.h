/* The product of a block of input bytes with a panel of i8 weights, into exact 32-bit sums.
 *
 * A block is [cells of depth][rows][lanes] bytes, where a row is the inputs of one output pixel. A panel is
 * one or two planes of outputs, each with [quads of depth][lanes][4] weights. A quad is four bytes.
 *
 * Most of what follows is for x86 without VNNI. Its fast byte multiply adds each pair of neighbouring
 * products in 16 bits, and saturates. Whatever the weights, that cannot happen while the pair of inputs adds
 * up to 256 or less, and after a ReLU nearly all pairs do. Inputs that lie on both sides of their zero point
 * are nearly all close to it, which serves as well.
 *
 * The rare quads that are too large are outliers. They are moved out of the block, onto a list that is
 * multiplied apart. A faster loop has a stricter limit and so more outliers, and the block's form says which
 * loop it was prepared for. Every form gives the same sums. */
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
    /* A quad at a time. Where the multiply saturates, no pair of inputs may add up to more than 256. */
    FORM_PLAIN,
    /* The fastest: the products of two quads are added in 16 bits too, so a pair and the same pair of the
     * next quad must together keep to 256. */
    FORM_PAIRED,
    /* The inputs less their zero point are the signed operand, and a pair's magnitudes must add up to less
     * than 128. The weights plus 128 are the unsigned operand, which `row_starts` makes up for. */
    FORM_CENTERED,
    /* For any inputs, with one more instruction and no outliers. The sign of each weight is folded into the
     * input: the weight's magnitude multiplies x - 128, or for a negative weight 127 - x. The panel's
     * `fold_offsets` make up for those constants. */
    FORM_FOLDED
} block_form;

typedef struct outlier_quad {
    size_t depth; /* in quads */
    size_t row;
    int16_t even[2], odd[2]; /* inputs 0 and 2, and 1 and 3, less what the block now holds in their place */
} outlier_quad;

typedef struct byte_block {
    uint8_t *bytes; /* followed by a vector of the zero point */
    size_t cells, rows;
    uint8_t zero_point;
    block_form form;
    size_t outlier_limit;    /* with more outliers than this, a form does not pay */
    size_t *outlier_vectors; /* scratch for outlier_limit + 1 offsets of vectors that hold any */
    outlier_quad *outliers;  /* room for outlier_limit */
    size_t outlier_count;
    int32_t *row_starts; /* the centered form's first sum of each row; room for a multiple of four */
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
    /* Prepares the block for a form other than the folded one. Returns false, with nothing changed, if that
     * has too many outliers. It is NULL on a set whose products never saturate. */
    bool (*extract_outliers)(byte_block *block, block_form form);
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
