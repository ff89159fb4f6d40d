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

/* Adds the depth from `quad` on to a column of `rows` sums: two quads in the paired form, and otherwise one.
 */
MRT_INLINE void add_step(vi *sums, size_t rows, const int8_t *weights, const uint8_t *inputs, size_t quad,
                         block_form form) {
    vi first = vi_load(weights);
#if SATURATES
    if (form == FORM_PAIRED) {
        vi second = vi_load(weights + QUAD_WEIGHT_BYTES);
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++) {
            const uint8_t *octet = inputs + row * LANES + quad * QUAD;
            half_lanes halves = (half_lanes)vi_multiply_byte_pairs(vi_broadcast(octet), first);
            halves += (half_lanes)vi_multiply_byte_pairs(vi_broadcast(octet + QUAD), second);
            sums[row] = vi_add_halves(sums[row], (vi)halves);
        }
        return;
    }
    if (form == FORM_FOLDED) {
        vi flips = vi_xor((vi)((signed_byte_lanes)first < 0), vi_set_bytes(0x80));
        vi magnitudes = vi_abs_bytes(first);
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++) {
            vi centred = vi_xor(vi_broadcast(inputs + row * LANES + quad * QUAD), flips);
            sums[row] = vi_add_halves(sums[row], vi_multiply_byte_pairs(magnitudes, centred));
        }
        return;
    }
#endif
    (void)form;
    MRT_UNROLL
    for (size_t row = 0; row < rows; row++)
        sums[row] = vi_dot_quads(sums[row], first, inputs, row * CELL_QUADS + quad);
}

MRT_INLINE void tile(int32_t *to, const byte_block *block, const byte_panel *panel, size_t first_row,
                     size_t rows, block_form form) {
    vi sums[VECTORS][BYTE_TILE_ROWS];
    MRT_UNROLL
    for (size_t v = 0; v < VECTORS; v++) {
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++)
            sums[v][row] = form == FORM_FOLDED ? vi_load(panel->fold_offsets + v * LANES) : vi_set(0);
    }
    size_t cell_step = block->rows * LANES, panel_bytes = panel->cells * CELL_WEIGHT_BYTES;
    size_t step_quads = form == FORM_PAIRED ? 2 : 1;
    const uint8_t *inputs = block->bytes + panel->first_cell * cell_step + first_row * LANES;
    const int8_t *weights = panel->weights, *end = weights + panel_bytes;
    do {
        MRT_UNROLL
        for (size_t line = 0; line < CELL_WEIGHT_BYTES; line += CACHE_LINE)
            MRT_PREFETCH_TO_L2((const void *)((uintptr_t)weights + panel_bytes + line)); /* the next panel */
        MRT_UNROLL
        for (size_t quad = 0; quad < CELL_QUADS; quad += step_quads) {
            MRT_UNROLL
            for (size_t v = 0; v < VECTORS; v++)
                add_step(sums[v], rows, weights + (quad * VECTORS + v) * VECTOR_BYTES, inputs, quad, form);
        }
        weights += CELL_WEIGHT_BYTES;
        inputs += cell_step;
    } while (weights < end);
    MRT_UNROLL
    for (size_t v = 0; v < VECTORS; v++) {
        MRT_UNROLL
        for (size_t row = 0; row < rows; row++)
            vi_store(to + v * cell_step + (first_row + row) * LANES, sums[v][row]);
    }
}

MRT_INLINE void tiles(int32_t *sums, byte_block block, byte_panel panel, block_form form) {
    /* The other forms need more registers for their operands. */
    size_t tall = form == FORM_PLAIN ? BYTE_TILE_ROWS : BYTE_TILE_ROWS / 2, row = 0;
    for (; row + tall <= block.rows; row += tall)
        tile(sums, &block, &panel, row, tall, form);
    for (; row + SHORT_TILE_ROWS <= block.rows; row += SHORT_TILE_ROWS)
        tile(sums, &block, &panel, row, SHORT_TILE_ROWS, form);
    for (; row < block.rows; row++)
        tile(sums, &block, &panel, row, 1, form);
}

#if SATURATES
enum { HEAVIEST_LIGHT_SUM = 256 };

typedef uint64_t octet_lanes __attribute__((vector_size(VECTOR_BYTES)));

/* A bit for each byte of each octet that is too heavy for this form. */
MRT_INLINE uint64_t heavy_octets(const uint8_t *bytes, block_form form) {
    octet_lanes pairs = (octet_lanes)vi_multiply_byte_pairs(vi_load(bytes), vi_set_bytes(1));
    if (form == FORM_PAIRED)
        pairs += pairs >> 32;
    octet_lanes heavy = (octet_lanes)((signed_half_lanes)pairs > HEAVIEST_LIGHT_SUM);
    return vi_byte_signs((vi)(heavy != 0));
}

/* The sums of a quad's two pairs, in 16-bit halves. */
MRT_INLINE uint32_t pair_sums(uint32_t quad) { return (quad & 0x00FF00FF) + (quad >> 8 & 0x00FF00FF); }

MRT_INLINE bool is_heavy(uint32_t sums) {
    return (sums & UINT16_MAX) > HEAVIEST_LIGHT_SUM || sums >> 16 > HEAVIEST_LIGHT_SUM;
}

/* Moves enough of the octet at offset `at` to the list, and returns the list's new end. */
MRT_INLINE excess_quad *lighten_octet(excess_quad *list, const byte_block *block, size_t at,
                                      block_form form) {
    size_t cell = at / LANES, depth = cell / block->rows * CELL_QUADS + at % LANES / QUAD;
    uint32_t row = (uint32_t)(cell % block->rows), quads[2];
    memcpy(quads, block->bytes + at, OCTET);
    MRT_UNROLL
    for (size_t i = 0; i < 2; i++)
        if (is_heavy(pair_sums(quads[i]))) {
            uint32_t top_bits = quads[i] & 0x80808080; /* light, as is what they leave */
            *list++ = (excess_quad){depth + i, row, top_bits};
            quads[i] -= top_bits;
        }
    if (form == FORM_PAIRED && is_heavy(pair_sums(quads[0]) + pair_sums(quads[1]))) {
        *list++ = (excess_quad){depth, row, quads[0]};
        quads[0] = 0;
    }
    memcpy(block->bytes + at, quads, OCTET);
    return list;
}

MRT_INLINE bool lighten_as(byte_block *given, block_form form) {
    const byte_block block = *given;
    size_t bytes = block.cells * block.rows * LANES, vectors = 0, heavy_bytes = 0;
    /* Heavy vectors come at random, so they are listed with no branch. */
    for (size_t at = 0; at < bytes; at += VECTOR_BYTES) {
        uint64_t heavy = heavy_octets(block.bytes + at, form);
        block.heavy_vectors[vectors] = at;
        vectors += heavy != 0;
        heavy_bytes += (size_t)__builtin_popcountll(heavy);
        if (heavy_bytes > block.heavy_limit * OCTET)
            return false;
    }
    excess_quad *list = block.excess;
    for (size_t i = 0; i < vectors; i++) {
        size_t at = block.heavy_vectors[i];
        uint64_t first_bytes = heavy_octets(block.bytes + at, form) & 0x0101010101010101;
        for (; first_bytes; first_bytes &= first_bytes - 1)
            list = lighten_octet(list, &block, at + (size_t)__builtin_ctzll(first_bytes), form);
    }
    given->excess_count = (size_t)(list - block.excess);
    given->form = form;
    return true;
}

static bool lighten(byte_block *block, block_form form) {
    return form == FORM_PAIRED ? lighten_as(block, FORM_PAIRED) : lighten_as(block, FORM_PLAIN);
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
            vi_store(sum, vi_dot_quads(vi_load(sum), weights, (const uint8_t *)&each->bytes, 0));
        }
    }
}

static void multiply(int32_t *sums, const byte_block *block, const byte_panel *panel) {
    switch (block->form) {
    case FORM_PLAIN: tiles(sums, *block, *panel, FORM_PLAIN); break;
    case FORM_PAIRED: tiles(sums, *block, *panel, FORM_PAIRED); break;
    case FORM_FOLDED: tiles(sums, *block, *panel, FORM_FOLDED); break;
    }
    add_excess(sums, *block, *panel);
}
#else
static void multiply(int32_t *sums, const byte_block *block, const byte_panel *panel) {
    tiles(sums, *block, *panel, FORM_PLAIN);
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
                                                                .lighten = lighten,
#endif
                                                                .multiply = multiply};
