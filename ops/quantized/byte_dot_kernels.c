#include "ops/quantized/byte_dot_kernels.h"

#include "base/simd_bytes.h"

#define SATURATES (BYTE_DOT_FORM == BYTE_DOT_SATURATING)

enum {
    VECTORS = BYTE_TILE_VECTORS,
    CELL_QUADS = LANES / QUAD,
    QUAD_WEIGHT_BYTES = VECTORS * VECTOR_BYTES,
    CELL_WEIGHT_BYTES = CELL_QUADS * QUAD_WEIGHT_BYTES,
    CACHE_LINE = 64,
    SHORT_TILE_ROWS = 4
};

/* Adds one quad of depth to a column of `rows` sums. */
MRT_INLINE void add_quad(vi *sums, size_t rows, vi weights, const uint8_t *inputs, size_t quad, bool folded) {
#if SATURATES
    if (folded) {
        vi flips = vi_xor((vi)((signed_byte_lanes)weights < 0), vi_set_bytes(0x80));
        vi magnitudes = vi_abs_bytes(weights);
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++) {
            vi centred = vi_xor(vi_broadcast(inputs + row * LANES + quad * QUAD), flips);
            sums[row] = vi_dot_bytes(sums[row], magnitudes, centred);
        }
        return;
    }
#endif
    (void)folded;
    MRT_UNROLL
    for (size_t row = 0; row < rows; row++)
        sums[row] = vi_dot_quads(sums[row], weights, inputs, row * CELL_QUADS + quad);
}

MRT_INLINE void tile(int32_t *to, const byte_block *block, const byte_panel *panel, size_t first_row,
                     size_t rows, bool folded) {
    vi sums[VECTORS][BYTE_TILE_ROWS];
    MRT_UNROLL
    for (size_t v = 0; v < VECTORS; v++) {
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++)
            sums[v][row] = folded ? vi_load(panel->fold_offsets + v * LANES) : vi_set(0);
    }
    size_t cell_step = block->rows * LANES, panel_bytes = panel->cells * CELL_WEIGHT_BYTES;
    const uint8_t *inputs = block->bytes + panel->first_cell * cell_step + first_row * LANES;
    const int8_t *weights = panel->weights, *end = weights + panel_bytes;
    for (; weights < end; weights += CELL_WEIGHT_BYTES, inputs += cell_step) {
        MRT_UNROLL
        for (size_t line = 0; line < CELL_WEIGHT_BYTES; line += CACHE_LINE)
            MRT_PREFETCH_TO_L2((const void *)((uintptr_t)weights + panel_bytes + line)); /* the next panel */
        MRT_UNROLL
        for (size_t quad = 0; quad < CELL_QUADS; quad++) {
            MRT_UNROLL
            for (size_t v = 0; v < VECTORS; v++)
                add_quad(sums[v], rows, vi_load(weights + (quad * VECTORS + v) * VECTOR_BYTES), inputs, quad,
                         folded);
        }
    }
    MRT_UNROLL
    for (size_t v = 0; v < VECTORS; v++) {
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++)
            vi_store(to + v * cell_step + (first_row + row) * LANES, sums[v][row]);
    }
}

MRT_INLINE void tiles(int32_t *sums, byte_block block, byte_panel panel, bool folded) {
    size_t row = 0;
    for (; row + BYTE_TILE_ROWS <= block.rows; row += BYTE_TILE_ROWS)
        tile(sums, &block, &panel, row, BYTE_TILE_ROWS, folded);
    for (; row + SHORT_TILE_ROWS <= block.rows; row += SHORT_TILE_ROWS)
        tile(sums, &block, &panel, row, SHORT_TILE_ROWS, folded);
    for (; row < block.rows; row++)
        tile(sums, &block, &panel, row, 1, folded);
}

#if SATURATES
/* A bit for each quad in which two neighbours add up to more than 256. */
MRT_INLINE unsigned heavy_quads(vi bytes) {
    vi pairs = vi_multiply_byte_pairs(bytes, vi_set_bytes(1));
    vi heavy = (vi)((signed_half_lanes)pairs > 256);
    return vmask_bits(vf_less(vf_zero(), vf_from_int(vi_and(heavy, vi_set(0x00010001)))));
}

static void split(byte_block *block, size_t limit) {
    enum { KEPT = 128 };
    size_t count = 0, bytes = block->cells * block->rows * LANES;
    excess_quad *list = block->excess;
    const uint8_t *from = block->bytes;
    for (size_t at = 0; at < bytes; at += VECTOR_BYTES)
        for (unsigned heavy = heavy_quads(vi_load(from + at)); heavy; heavy &= heavy - 1) {
            if (count == limit) {
                block->is_folded = true;
                return;
            }
            list[count++].depth =
                at / QUAD + (size_t)__builtin_ctz(heavy); /* for now, its place in the block */
        }
    for (size_t i = 0; i < count; i++) {
        size_t place = list[i].depth, cell = place / CELL_QUADS;
        uint8_t *quad = block->bytes + place * QUAD;
        list[i].depth = cell / block->rows * CELL_QUADS + place % CELL_QUADS;
        list[i].row = (uint32_t)(cell % block->rows);
        MRT_UNROLL
        for (size_t k = 0; k < QUAD; k++) {
            uint8_t kept = quad[k] < KEPT ? quad[k] : KEPT;
            list[i].bytes[k] = (uint8_t)(quad[k] - kept);
            quad[k] = kept;
        }
    }
    block->excess_count = count;
}

MRT_INLINE void add_excess(int32_t *sums, byte_block block, byte_panel panel) {
    for (const excess_quad *each = block.excess; each < block.excess + block.excess_count; each++) {
        size_t depth = each->depth - panel.first_cell * CELL_QUADS;
        if (depth >= panel.cells * CELL_QUADS)
            continue;
        MRT_UNROLL
        for (size_t v = 0; v < VECTORS; v++) {
            int32_t *sum = sums + (v * block.rows + each->row) * LANES;
            vi weights = vi_load(panel.weights + (depth * VECTORS + v) * VECTOR_BYTES);
            vi_store(sum, vi_dot_quads(vi_load(sum), weights, each->bytes, 0));
        }
    }
}

static void multiply(int32_t *sums, const byte_block *block, const byte_panel *panel) {
    if (block->is_folded) {
        tiles(sums, *block, *panel, true);
    } else {
        tiles(sums, *block, *panel, false);
        add_excess(sums, *block, *panel);
    }
}
#else
static void multiply(int32_t *sums, const byte_block *block, const byte_panel *panel) {
    tiles(sums, *block, *panel, false);
}
#endif

#ifndef MRT_BYTE_DOT_SUFFIX
#define MRT_BYTE_DOT_SUFFIX MRT_ISA_SUFFIX
#endif

const byte_dot_kernels MRT_KERNELS_NAME(byte_dot_kernels,
                                        MRT_BYTE_DOT_SUFFIX) = {.vectors = VECTORS,
                                                                .signed_inputs = BYTE_DOT_SIGNED,
                                                                .quad_cost = QUAD_DOT_COST,
                                                                .pair_cost = PAIR_DOT_COST,
#if SATURATES
                                                                .split = split,
#endif
                                                                .multiply = multiply};
