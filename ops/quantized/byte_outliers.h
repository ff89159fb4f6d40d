/* Taking the outliers out of a block, and multiplying them apart. byte_dot_kernels.h says why. For
 * byte_dot_kernels.c, on a set whose byte multiply saturates. */
#ifndef MRT_OPS_QUANTIZED_BYTE_OUTLIERS_H
#define MRT_OPS_QUANTIZED_BYTE_OUTLIERS_H

#include "ops/quantized/byte_cells.h"
#include "ops/quantized/byte_dot_kernels.h"

/* The most that the inputs behind one 16-bit sum may add up to. */
enum {
    LARGEST_SAFE_SUM = 256,    /* times a weight of -128, that is just -2^15 */
    LARGEST_CENTERED_SUM = 127 /* of magnitudes: each then fits a signed byte, and 127 * 255 is below 2^15 */
};

/* Two neighbouring quads to a lane. */
typedef uint64_t octet_lanes __attribute__((vector_size(VECTOR_BYTES)));

/* How far each byte lies from `origin`. */
MRT_INLINE vi distances(vi bytes, uint8_t origin) {
    byte_lanes greater = (byte_lanes)vi_max_bytes(bytes, vi_set_bytes(origin));
    return (vi)((greater - (byte_lanes)bytes) + (greater - origin));
}

/* Of the vector at offset `at`: all ones in each pair of bytes that is too large for this form. */
MRT_INLINE vi outlier_pairs(const byte_block *block, size_t at, block_form form) {
    vi bytes = vi_load(block->bytes + at);
    if (form == FORM_CENTERED)
        bytes = distances(bytes, block->zero_point);
    octet_lanes sums = (octet_lanes)vi_multiply_byte_pairs(bytes, vi_set_bytes(1));
    if (form == FORM_PAIRED) /* the first quad of two is judged by their total, and the second by itself */
        sums += sums >> 32;
    int16_t largest = form == FORM_CENTERED ? LARGEST_CENTERED_SUM : LARGEST_SAFE_SUM;
    return (vi)((signed_half_lanes)sums > largest);
}

/* Bit 4 * i says whether quad i of that vector is an outlier: whether either of its pairs is too large. */
MRT_INLINE uint64_t outlier_quads(const byte_block *block, size_t at, block_form form) {
    uint64_t pairs = vi_byte_signs(outlier_pairs(block, at, form));
    return (pairs | pairs >> 2) & 0x1111111111111111;
}

/* Moves the quad at offset `at` out of the block, and leaves `origin` in its place. */
MRT_INLINE outlier_quad take_quad(const byte_block *block, size_t at, uint8_t origin) {
    uint8_t *bytes = block->bytes + at;
    size_t cell = at / LANES;
    outlier_quad taken = {.depth = cell / block->rows * CELL_QUADS + at % LANES / QUAD,
                          .row = cell % block->rows,
                          .even = {(int16_t)(bytes[0] - origin), (int16_t)(bytes[2] - origin)},
                          .odd = {(int16_t)(bytes[1] - origin), (int16_t)(bytes[3] - origin)}};
    memset(bytes, origin, QUAD);
    return taken;
}

/* `form` is a constant. It counts the outliers before it moves any, so that a block with too many is left as
 * it was. */
MRT_INLINE bool extract_outliers_as(byte_block *given, block_form form) {
    const byte_block block = *given; /* a copy stays in registers, whatever bytes are stored */
    size_t bytes = block.cells * block.rows * LANES;
    size_t vectors = 0;
    size_t quads = 0;
    /* Vectors with outliers come at random, so they are listed with no branch. */
    for (size_t at = 0; at < bytes && vectors <= block.outlier_limit; at += VECTOR_BYTES) {
        block.outlier_vectors[vectors] = at;
        vectors += vi_byte_signs(outlier_pairs(&block, at, form)) != 0;
    }
    for (size_t i = 0; i < vectors; i++)
        quads += (size_t)__builtin_popcountll(outlier_quads(&block, block.outlier_vectors[i], form));
    if (quads > block.outlier_limit)
        return false;
    outlier_quad *list = block.outliers;
    for (size_t i = 0; i < vectors; i++) {
        size_t at = block.outlier_vectors[i];
        for (uint64_t bits = outlier_quads(&block, at, form); bits; bits &= bits - 1)
            *list++ = take_quad(&block, at + (size_t)__builtin_ctzll(bits),
                                form == FORM_CENTERED ? block.zero_point : 0);
    }
    given->outlier_count = (size_t)(list - block.outliers);
    return true;
}

/* Takes the zero point off each input, and finds where each row's sums start. The centered form multiplies by
 * the weights plus 128, so a row's sums must start at -128 times the total of its inputs. A vector holds one
 * cell of four rows. */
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
        /* Adds up the lanes of each cell. They are floats only because the shuffle takes those. */
        MRT_UNROLL
        for (int flip = 1; flip < CELL_QUADS; flip *= 2)
            starts = vf_from_bits(vi_add(vi_bits(starts), vi_bits(vf_flip_lanes(starts, flip))));
        MRT_UNROLL
        for (size_t i = 0; i < 4; i++)
            block.row_starts[row + i] = ((signed_lanes)starts)[i * CELL_QUADS];
    }
}

static bool extract_outliers(byte_block *block, block_form form) {
    if (form == FORM_PAIRED)
        return extract_outliers_as(block, FORM_PAIRED);
    if (form == FORM_PLAIN)
        return extract_outliers_as(block, FORM_PLAIN);
    if (!extract_outliers_as(block, FORM_CENTERED))
        return false;
    center(*block);
    return true;
}

/* Adds the outliers' products to `sums`, in arithmetic that cannot saturate. */
MRT_INLINE void add_outliers(int32_t *sums, byte_block block, byte_panel panel) {
    for (const outlier_quad *each = block.outliers; each < block.outliers + block.outlier_count; each++) {
        size_t depth = each->depth - panel.first_cell * CELL_QUADS;
        if (depth >= panel.cells * CELL_QUADS) /* outside the panel's part; before it, `depth` wraps around */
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

#endif
