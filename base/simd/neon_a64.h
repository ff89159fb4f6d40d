/* The part of neon.h that is particular to AArch64. */
#ifndef MRT_BASE_SIMD_NEON_A64_H
#define MRT_BASE_SIMD_NEON_A64_H

#define VECTOR_REGISTERS 32
#define REGISTER_PREFIX "v"

/* 5x4 leaves 5 registers for the rows' scalars and 4 for weights. */
#define TILE_ROWS 5
#define TILE_VECTORS 4
#define BYTE_TILE_ROWS 12

/* Small cores run in order, so the tiles place their loads by hand, well ahead of the uses. The compiler's
 * scheduler moves no instruction across this. */
#define LOADS_PLACED_BY_HAND
MRT_INLINE void keep_order(void) { __asm__ volatile(""); }

/* Hides how a vector came by its value. Otherwise gcc broadcasts a lane once for all its uses, and runs out
 * of registers. */
MRT_INLINE vf vf_opaque(vf a) {
    __asm__("" : "+w"(a));
    return a;
}

MRT_INLINE vf vf_fma(vf a, vf b, vf c) { return vfmaq_f32(c, a, b); }
MRT_INLINE vf vf_fnma(vf a, vf b, vf c) { return vfmsq_f32(c, a, b); }
MRT_INLINE vf vf_sqrt(vf a) { return vsqrtq_f32(a); }
MRT_INLINE bool vf_any_nan(vf a, vf b) { return __builtin_isnan(vmaxvq_f32(vmaxq_f32(a, b))); }
MRT_INLINE vi vi_round(vf a) { return vcvtnq_s32_f32(a); }

MRT_INLINE uint32_t add_lanes(uint32x4_t a) { return vaddvq_u32(a); }
MRT_INLINE vi add_neighbours(vi a, vi b) { return vpaddq_s32(a, b); }
MRT_INLINE uint8x16_t permute_bytes(uint8x16_t a, uint8x16_t bytes) { return vqtbl1q_u8(a, bytes); }
MRT_INLINE void zip_halves(vi out[2], vi a, vi b) {
    out[0] = (vi)vzip1q_s64((int64x2_t)a, (int64x2_t)b);
    out[1] = (vi)vzip2q_s64((int64x2_t)a, (int64x2_t)b);
}

#define ROUNDING_INSTRUCTIONS 1
MRT_INLINE vf vf_trunc(vf a) { return vrndq_f32(a); }
MRT_INLINE vf vf_floor(vf a) { return vrndmq_f32(a); }
MRT_INLINE vf vf_ceil(vf a) { return vrndpq_f32(a); }
MRT_INLINE vf vf_nearest(vf a) { return vrndnq_f32(a); }

#define F16_INSTRUCTIONS 1
MRT_INLINE vf vf_load_f16(const void *from) { return vcvt_f32_f16((float16x4_t)vld1_u8(from)); }
MRT_INLINE void vf_store_f16(void *to, vf value) { vst1_u8(to, (uint8x8_t)vcvt_f16_f32(value)); }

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
