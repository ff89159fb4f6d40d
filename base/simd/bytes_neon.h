/* The words for 8-bit arithmetic that are particular to AArch64 NEON, with and without dotprod.
 * bytes_generic.h documents them. */
#ifndef MRT_BASE_SIMD_BYTES_NEON_H
#define MRT_BASE_SIMD_BYTES_NEON_H

#define BYTE_DOT_FORM BYTE_DOT_OWN
#define BYTE_DOT_SIGNED 1
#define PAIR_DOT_COST 2.0
#define BYTE_TILE_ROWS 12

#if defined(__ARM_FEATURE_DOTPROD)
#define QUAD_DOT_COST 1.0
MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    int8x16_t four = vld1q_s8((const int8_t *)quads + index / 4 * 16);
    switch (index % 4) {
    case 0: return vdotq_laneq_s32(sum, (int8x16_t)weights, four, 0);
    case 1: return vdotq_laneq_s32(sum, (int8x16_t)weights, four, 1);
    case 2: return vdotq_laneq_s32(sum, (int8x16_t)weights, four, 2);
    default: return vdotq_laneq_s32(sum, (int8x16_t)weights, four, 3);
    }
}
#else
#define QUAD_DOT_COST 4.0
/* Each product is widened before it is added, since two of -128 * -128 do not fit in 16 bits. */
MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    int16_t pairs[2];
    memcpy(pairs, quads + 4 * index, sizeof pairs);
    int8x8_t first = (int8x8_t)vmovn_s32(weights), second = (int8x8_t)vshrn_n_s32(weights, 16);
    sum = vpadalq_s16(sum, vmull_s8(first, (int8x8_t)vdup_n_s16(pairs[0])));
    return vpadalq_s16(sum, vmull_s8(second, (int8x8_t)vdup_n_s16(pairs[1])));
}
#endif

MRT_INLINE vi vi_dot_pairs(vi sum, vi a, vi b) {
    sum = vmlal_s16(sum, vmovn_s32(a), vmovn_s32(b));
    return vmlal_s16(sum, vshrn_n_s32(a, 16), vshrn_n_s32(b, 16));
}

MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    int16x8_t low = vuzp1q_s16((int16x8_t)values[0], (int16x8_t)values[1]);
    int16x8_t high = vuzp1q_s16((int16x8_t)values[2], (int16x8_t)values[3]);
    return (vi)vaddq_u8(vuzp1q_u8((uint8x16_t)low, (uint8x16_t)high), vdupq_n_u8((uint8_t)offset));
}

MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    return (vi)vmovl_u8((uint8x8_t)vget_low_s32(vzip1q_s32(vi_broadcast(first), vi_broadcast(second))));
}

MRT_INLINE vi vi_max_bytes(vi a, vi b) { return (vi)vmaxq_u8((uint8x16_t)a, (uint8x16_t)b); }

/* Each step takes 64 entries, and leaves alone the lanes whose index lies outside them. */
#define BYTE_LOOKUP_INSTRUCTIONS 1
MRT_INLINE vi vi_lookup_bytes(const uint8_t table[256], vi indices) {
    uint8x16_t found = vdupq_n_u8(0);
    MRT_UNROLL
    for (size_t first = 0; first < 256; first += 64) {
        uint8x16_t within = vsubq_u8((uint8x16_t)indices, vdupq_n_u8((uint8_t)first));
        found = vqtbx4q_u8(found, vld1q_u8_x4(table + first), within);
    }
    return (vi)found;
}

#endif
