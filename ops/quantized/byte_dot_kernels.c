#include "ops/quantized/byte_dot_kernels.h"

#include "ops/quantized/byte_cells.h"

#define SATURATES (BYTE_DOT_FORM == BYTE_DOT_SATURATING)

#if SATURATES
#include "ops/quantized/byte_outliers.h"
#endif
#ifdef QUADS_IN_REGISTER
#include "ops/quantized/byte_dot_pipeline.h"
#endif

enum {
    CELL_WEIGHT_BYTES = CELL_QUADS * VECTOR_BYTES, /* the weights of one plane for one cell of depth */
    CACHE_LINE = 64,
    /* NOLINTNEXTLINE(bugprone-branch-clone): the branches are the same on one instruction set only */
    NARROW_TILE_ROWS = BYTE_TILE_ROWS < 6 ? 6 : BYTE_TILE_ROWS, /* of a tile for one plane */
};

/* Constants, for each of which the compiler makes a loop of its own. */
typedef struct tile_shape {
    size_t rows, planes;
    block_form form;
} tile_shape;

/* What one row gains from `quad`, or in the paired form from that and the next. */
MRT_INLINE vi add_products(vi sum, const vi weights[2], const uint8_t *inputs, size_t quad, block_form form) {
#if SATURATES
    vi bytes = vi_broadcast(inputs + quad * QUAD);
    if (form == FORM_PAIRED) {
        half_lanes first = (half_lanes)vi_multiply_byte_pairs(bytes, weights[0]);
        half_lanes second =
            (half_lanes)vi_multiply_byte_pairs(vi_broadcast(inputs + (quad + 1) * QUAD), weights[1]);
        return vi_add_halves(sum, (vi)(first + second));
    }
    if (form == FORM_CENTERED)
        return vi_add_halves(sum, vi_multiply_byte_pairs(weights[0], bytes));
    if (form == FORM_FOLDED)
        return vi_add_halves(sum, vi_multiply_byte_pairs(weights[0], vi_xor(bytes, weights[1])));
#endif
    (void)form;
    return vi_dot_quads(sum, weights[0], inputs, quad);
}

/* weights[0] is the operand for one quad. In the paired form, weights[1] is that for the next quad. In the
 * folded form, weights[0] has the magnitudes, and weights[1] the bits to invert in the inputs: 0x80 makes x -
 * 128, and 0x7F makes 127 - x. */
MRT_INLINE void load_weights(vi weights[2], const int8_t *from, block_form form) {
    weights[0] = vi_load(from);
    weights[1] = form == FORM_PAIRED ? vi_load(from + VECTOR_BYTES) : weights[0];
#if SATURATES
    if (form == FORM_CENTERED)
        weights[0] = vi_xor(weights[0], vi_set_bytes(0x80));
    if (form == FORM_FOLDED) {
        weights[1] = vi_xor((vi)((signed_byte_lanes)weights[0] < 0), vi_set_bytes(0x80));
        weights[0] = vi_abs_bytes(weights[0]);
    }
#endif
}

/* Adds one cell of depth to every sum of the tile. */
MRT_INLINE void add_cell(vi sums[][PANEL_PLANES], const int8_t *from, size_t plane_step,
                         const uint8_t *inputs, tile_shape shape) {
    size_t step = shape.form == FORM_PAIRED ? 2 : 1;
    MRT_UNROLL
    for (size_t quad = 0; quad < CELL_QUADS; quad += step) {
        vi weights[PANEL_PLANES][2];
        MRT_UNROLL
        for (size_t plane = 0; plane < shape.planes; plane++)
            load_weights(weights[plane], from + plane * plane_step + quad * VECTOR_BYTES, shape.form);
        MRT_UNROLL
        for (size_t row = 0; row < shape.rows; row++) {
            MRT_UNROLL
            for (size_t plane = 0; plane < shape.planes; plane++)
                sums[row][plane] = add_products(sums[row][plane], weights[plane], inputs,
                                                row * CELL_QUADS + quad, shape.form);
        }
    }
}

/* What a sum starts from: whatever this form's products will lack. */
MRT_INLINE vi first_sum(const byte_block *block, const byte_panel *panel, size_t row, size_t plane,
                        block_form form) {
    if (form == FORM_FOLDED)
        return vi_load(panel->fold_offsets + plane * LANES);
    return vi_set(form == FORM_CENTERED ? block->row_starts[row] : 0);
}

/* Sums one tile over the panel's whole depth, and stores it. */
MRT_INLINE void tile(int32_t *to, const byte_block *block, const byte_panel *panel, size_t first_row,
                     tile_shape shape) {
    vi sums[BLOCK_ROW_STEP][PANEL_PLANES];
    MRT_UNROLL
    for (size_t i = 0; i < shape.rows * shape.planes; i++)
        sums[i / shape.planes][i % shape.planes] =
            first_sum(block, panel, first_row + i / shape.planes, i % shape.planes, shape.form);
    size_t cell_step = block->rows * LANES;
    const uint8_t *inputs = block->bytes + panel->first_cell * cell_step + first_row * LANES;
    const int8_t *weights = panel->weights;
    const int8_t *end = weights + panel->cells * CELL_WEIGHT_BYTES;
    /* Tiles take turns to fetch a plane of the next panel. */
    size_t ahead = (shape.planes + first_row / shape.rows % shape.planes) * panel->plane_step;
#ifdef QUADS_IN_REGISTER
    if (shape.rows == BYTE_TILE_ROWS && shape.planes == PANEL_PLANES) {
        tile_streams streams = {.weights = weights,
                                .weights_end = end,
                                .inputs = inputs,
                                .plane_step = panel->plane_step,
                                .cell_step = cell_step,
                                .ahead = ahead};
        add_cells_pipelined(sums, &streams);
        weights = streams.weights;
        inputs = streams.inputs;
    }
#endif
    do {
        MRT_UNROLL
        for (size_t line = 0; line < CELL_WEIGHT_BYTES; line += CACHE_LINE)
            MRT_PREFETCH_TO_L2((const void *)((uintptr_t)weights + ahead + line));
        add_cell(sums, weights, panel->plane_step, inputs, shape);
        weights += CELL_WEIGHT_BYTES;
        inputs += cell_step;
    } while (weights < end);
    MRT_UNROLL
    for (size_t i = 0; i < shape.rows * shape.planes; i++)
        vi_store(to + i % shape.planes * cell_step + (first_row + i / shape.planes) * LANES,
                 sums[i / shape.planes][i % shape.planes]);
}

/* Covers the block's rows with tiles: the tallest, and then shorter ones for the rest. */
MRT_INLINE void tiles(int32_t *sums, byte_block block, byte_panel panel, tile_shape tallest) {
    size_t row = 0;
    for (; row + tallest.rows <= block.rows; row += tallest.rows)
        tile(sums, &block, &panel, row, tallest);
    for (; tallest.rows > LEAST_TILE_ROWS && row + LEAST_TILE_ROWS <= block.rows; row += LEAST_TILE_ROWS)
        tile(sums, &block, &panel, row, (tile_shape){LEAST_TILE_ROWS, tallest.planes, tallest.form});
    for (; row < block.rows; row++)
        tile(sums, &block, &panel, row, (tile_shape){1, tallest.planes, tallest.form});
}

MRT_INLINE void multiply_as(int32_t *sums, const byte_block *block, byte_panel panel, block_form form) {
    /* Folding a vector of weights takes time, which a tall tile shares among more rows. */
    if (panel.planes == PANEL_PLANES && form != FORM_FOLDED) {
        tiles(sums, *block, panel, (tile_shape){BYTE_TILE_ROWS, PANEL_PLANES, form});
        return;
    }
    for (size_t plane = 0; plane < panel.planes; plane++) {
        tiles(sums + plane * block->rows * LANES, *block, panel, (tile_shape){NARROW_TILE_ROWS, 1, form});
        panel.weights += panel.plane_step;
        panel.fold_offsets += LANES;
    }
}

#if SATURATES
static void multiply(int32_t *sums, const byte_block *block, const byte_panel *panel) {
    switch (block->form) {
    case FORM_PLAIN: multiply_as(sums, block, *panel, FORM_PLAIN); break;
    case FORM_PAIRED: multiply_as(sums, block, *panel, FORM_PAIRED); break;
    case FORM_CENTERED: multiply_as(sums, block, *panel, FORM_CENTERED); break;
    case FORM_FOLDED: multiply_as(sums, block, *panel, FORM_FOLDED); break;
    }
    add_outliers(sums, *block, *panel);
}
#else
static void multiply(int32_t *sums, const byte_block *block, const byte_panel *panel) {
    multiply_as(sums, block, *panel, FORM_PLAIN);
}
#endif

/* The build defines this for the copy that has dot-product instructions. */
#ifndef MRT_BYTE_DOT_SUFFIX
#define MRT_BYTE_DOT_SUFFIX MRT_ISA_SUFFIX
#endif

const byte_dot_kernels MRT_KERNELS_NAME(byte_dot_kernels,
                                        MRT_BYTE_DOT_SUFFIX) = {.signed_inputs = BYTE_DOT_SIGNED,
                                                                .quad_cost = QUAD_DOT_COST,
                                                                .pair_cost = PAIR_DOT_COST,
#if SATURATES
                                                                .extract_outliers = extract_outliers,
#endif
                                                                .multiply = multiply};
