/* The words for 8-bit arithmetic that each instruction set defines: here for any CPU, and the contract for
 * the others. */
#ifndef MRT_BASE_SIMD_BYTES_GENERIC_H
#define MRT_BASE_SIMD_BYTES_GENERIC_H

/* The central word is vi_dot_quads(sum, weights, quads, index). To each lane it adds the dot product of that
 * lane's four signed `weights` with quad number `index`, a constant, of the array `quads`. It may read the
 * whole group of four quads that holds that one. BYTE_DOT_FORM says where the word comes from; see
 * ../simd_bytes.h.
 *
 * A set whose form is BYTE_DOT_SATURATING defines three more:
 *
 *     vi_multiply_byte_pairs(unsigned_bytes, signed_bytes)   sums neighbouring products into saturated halves
 *     vi_abs_bytes(a)                                        in which -128 gives 128
 *     vi_byte_signs(a)                                       the top bit of each byte, as an integer
 */
#define BYTE_DOT_FORM BYTE_DOT_BY_HALVES

/* Whether the bytes at `quads` are signed. */
#define BYTE_DOT_SIGNED 0

/* The time that vi_dot_quads and vi_dot_pairs take in a tile, where one vf_fma takes 1. An 8-bit conv chooses
 * its algorithm by them. Without a CPU to time, count the vector instructions of each. */
#define QUAD_DOT_COST 6.0
#define PAIR_DOT_COST 3.0

/* The rows of a tile of byte products that is two vectors wide: 4, 6 or 12. */
#define BYTE_TILE_ROWS 4

/* Each lane holds two signed 16-bit halves: sum + low * low + high * high, which wraps around. */
MRT_INLINE vi vi_dot_pairs(vi sum, vi a, vi b) {
    vi low = vi_mul(vi_shift_left(a, 16) >> 16, vi_shift_left(b, 16) >> 16);
    return vi_add(sum, vi_add(low, vi_mul(a >> 16, b >> 16)));
}

/* The lanes of four vectors in order, each plus `offset`, as bytes. Both `offset` and each sum are 0 to 255.
 * A set that defines BYTE_NARROWING_SATURATES takes any lanes, and gives the nearest byte. */
MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    uint8_t bytes[VECTOR_BYTES];
    for (size_t i = 0; i < 4; i++)
        vi_store_u8(bytes + i * LANES, vi_add(values[i], vi_set(offset)));
    return vi_load(bytes);
}

/* Two cells of unsigned bytes, widened to 16 bits: one in each half of the vector. */
MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    half_lanes halves = {0};
    for (size_t i = 0; i < LANES; i++) {
        halves[i] = first[i];
        halves[LANES + i] = second[i];
    }
    return (vi)halves;
}

/* The greater of each two unsigned bytes. */
MRT_INLINE vi vi_max_bytes(vi a, vi b) {
    return (vi)vf_select((vmask)((byte_lanes)a > (byte_lanes)b), (vf)a, (vf)b);
}

/* A set with BYTE_LOOKUP_INSTRUCTIONS defines vi_lookup_bytes(table, indices), for a table of 256. One
 * that can only look in 16 bytes defines ROW_LOOKUP_INSTRUCTIONS instead, with vi_broadcast_row(row) and
 * vi_lookup_in_row(row, indices), which goes by an index's low four bits, but gives 0 if its top bit is
 * set. */
#define BYTE_LOOKUP_INSTRUCTIONS 0

#endif
