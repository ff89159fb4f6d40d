#include "ops/quantized/byte_dot_kernels.h"

#include "base/simd_bytes.h"

#define SATURATES (BYTE_DOT_FORM == BYTE_DOT_SATURATING)

enum {
    CELL_QUADS = LANES / QUAD,
    CELL_WEIGHT_BYTES = CELL_QUADS * VECTOR_BYTES,
    CACHE_LINE = 64,
    /* NOLINTNEXTLINE(bugprone-branch-clone): the branches are the same on one instruction set only */
    NARROW_TILE_ROWS = BYTE_TILE_ROWS < 6 ? 6 : BYTE_TILE_ROWS, /* of a tile for one plane */
};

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

/* A quad's weights; with the next quad's if paired, and as magnitudes and the bits to flip if folded. */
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

MRT_INLINE vi first_sum(const byte_block *block, const byte_panel *panel, size_t row, size_t plane,
                        block_form form) {
    if (form == FORM_FOLDED)
        return vi_load(panel->fold_offsets + plane * LANES);
    return vi_set(form == FORM_CENTERED ? block->row_starts[row] : 0);
}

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
enum { HEAVIEST_LIGHT_SUM = 256, HEAVIEST_CENTERED_SUM = 127 };

typedef uint64_t octet_lanes __attribute__((vector_size(VECTOR_BYTES)));

/* How far each byte lies from `origin`. */
MRT_INLINE vi distances(vi bytes, uint8_t origin) {
    byte_lanes greater = (byte_lanes)vi_max_bytes(bytes, vi_set_bytes(origin));
    return (vi)((greater - (byte_lanes)bytes) + (greater - origin));
}

/* Sets the 16 bits of each pair that is too heavy for this form. */
MRT_INLINE vi heavy_pairs(const byte_block *block, size_t at, block_form form) {
    vi bytes = vi_load(block->bytes + at);
    if (form == FORM_CENTERED)
        bytes = distances(bytes, block->zero_point);
    octet_lanes sums = (octet_lanes)vi_multiply_byte_pairs(bytes, vi_set_bytes(1));
    if (form == FORM_PAIRED) /* the first quad answers for both, and the second for itself */
        sums += sums >> 32;
    int16_t heaviest = form == FORM_CENTERED ? HEAVIEST_CENTERED_SUM : HEAVIEST_LIGHT_SUM;
    return (vi)((signed_half_lanes)sums > heaviest);
}

/* A bit for the first byte of each quad that has to go, for the rest to be light. */
MRT_INLINE uint64_t heavy_quads(const byte_block *block, size_t at, block_form form) {
    uint64_t pairs = vi_byte_signs(heavy_pairs(block, at, form));
    return (pairs | pairs >> 2) & 0x1111111111111111;
}

/* Moves the quad at offset `at` out of the block, and leaves `origin` in its place. */
MRT_INLINE excess_quad take_quad(const byte_block *block, size_t at, uint8_t origin) {
    uint8_t *bytes = block->bytes + at;
    size_t cell = at / LANES;
    excess_quad taken = {.depth = cell / block->rows * CELL_QUADS + at % LANES / QUAD,
                         .row = cell % block->rows,
                         .even = {(int16_t)(bytes[0] - origin), (int16_t)(bytes[2] - origin)},
                         .odd = {(int16_t)(bytes[1] - origin), (int16_t)(bytes[3] - origin)}};
    memset(bytes, origin, QUAD);
    return taken;
}

MRT_INLINE bool lighten_as(byte_block *given, block_form form) {
    const byte_block block = *given;
    size_t bytes = block.cells * block.rows * LANES, vectors = 0, quads = 0;
    /* Heavy vectors come at random, so they are listed with no branch. */
    for (size_t at = 0; at < bytes && vectors <= block.heavy_limit; at += VECTOR_BYTES) {
        block.heavy_vectors[vectors] = at;
        vectors += vi_byte_signs(heavy_pairs(&block, at, form)) != 0;
    }
    for (size_t i = 0; i < vectors; i++)
        quads += (size_t)__builtin_popcountll(heavy_quads(&block, block.heavy_vectors[i], form));
    if (quads > block.heavy_limit)
        return false;
    excess_quad *list = block.excess;
    for (size_t i = 0; i < vectors; i++) {
        size_t at = block.heavy_vectors[i];
        for (uint64_t heavy = heavy_quads(&block, at, form); heavy; heavy &= heavy - 1)
            *list++ = take_quad(&block, at + (size_t)__builtin_ctzll(heavy),
                                form == FORM_CENTERED ? block.zero_point : 0);
    }
    given->excess_count = (size_t)(list - block.excess);
    given->form = form;
    return true;
}

/* Takes the zero point off each input. A row's sums then gain 128 times its total from the weights' offset.
 */
static void center(byte_block block) {
    size_t cell_step = block.rows * LANES;
    size_t bytes = block.cells * cell_step;
    for (size_t at = 0; at <= bytes; at += VECTOR_BYTES)
        vi_store(block.bytes + at, (vi)((byte_lanes)vi_load(block.bytes + at) - block.zero_point));
    for (size_t row = 0; row < block.rows; row += 4) {
        vi totals = vi_set(0);
        for (size_t at = row * LANES; at < bytes; at += cell_step)
            totals =
                vi_add_halves(totals, vi_multiply_byte_pairs(vi_set_bytes(1), vi_load(block.bytes + at)));
        vf starts = vf_from_bits(vi_sub(vi_set(0), vi_shift_left(totals, 7)));
        MRT_UNROLL
        for (int flip = 1; flip < CELL_QUADS; flip *= 2)
            starts = vf_from_bits(vi_add(vi_bits(starts), vi_bits(vf_flip_lanes(starts, flip))));
        MRT_UNROLL
        for (size_t i = 0; i < 4; i++)
            block.row_starts[row + i] = ((signed_lanes)starts)[i * CELL_QUADS];
    }
}

static bool lighten(byte_block *block, block_form form) {
    if (form == FORM_PAIRED)
        return lighten_as(block, FORM_PAIRED);
    if (form == FORM_PLAIN)
        return lighten_as(block, FORM_PLAIN);
    if (!lighten_as(block, FORM_CENTERED))
        return false;
    center(*block);
    return true;
}

MRT_INLINE void add_excess(int32_t *sums, byte_block block, byte_panel panel) {
    for (const excess_quad *each = block.excess; each < block.excess + block.excess_count; each++) {
        size_t depth = each->depth - panel.first_cell * CELL_QUADS;
        if (depth >= panel.cells * CELL_QUADS)
            continue;
        vi even = vi_broadcast(each->even);
        vi odd = vi_broadcast(each->odd);
        MRT_UNROLL
        for (size_t plane = 0; plane < PANEL_PLANES; plane++) {
            if (plane == panel.planes)
                break;
            int32_t *sum = sums + (plane * block.rows + each->row) * LANES;
            vi weights = vi_load(panel.weights + plane * panel.plane_step + depth * VECTOR_BYTES);
            vi_store(sum, vi_dot_split_quads(vi_load(sum), weights, even, odd));
        }
    }
}

static void multiply(int32_t *sums, const byte_block *block, const byte_panel *panel) {
    switch (block->form) {
    case FORM_PLAIN: multiply_as(sums, block, *panel, FORM_PLAIN); break;
    case FORM_PAIRED: multiply_as(sums, block, *panel, FORM_PAIRED); break;
    case FORM_CENTERED: multiply_as(sums, block, *panel, FORM_CENTERED); break;
    case FORM_FOLDED: multiply_as(sums, block, *panel, FORM_FOLDED); break;
    }
    add_excess(sums, *block, *panel);
}
#else
static void multiply(int32_t *sums, const byte_block *block, const byte_panel *panel) {
    multiply_as(sums, block, *panel, FORM_PLAIN);
}
#endif

#ifndef MRT_BYTE_DOT_SUFFIX
#define MRT_BYTE_DOT_SUFFIX MRT_ISA_SUFFIX
#endif

const byte_dot_kernels MRT_KERNELS_NAME(byte_dot_kernels,
                                        MRT_BYTE_DOT_SUFFIX) = {.signed_inputs = BYTE_DOT_SIGNED,
                                                                .quad_cost = QUAD_DOT_COST,
                                                                .pair_cost = PAIR_DOT_COST,
#if SATURATES
                                                                .lighten = lighten,
#endif
                                                                .multiply = multiply};
