/* The part of neon.h that is particular to 32-bit ARM.
 *
 * It uses nothing of VFPv4, so that a Cortex-A8 or A9 runs it too. Little is lost: the fused multiply-add
 * cannot take a lane, while the one that rounds twice can. Whatever the mode, these instructions flush
 * denormals, round to nearest, and give one NaN for all. */
#ifndef MRT_BASE_SIMD_NEON_A32_H
#define MRT_BASE_SIMD_NEON_A32_H

#define VECTOR_REGISTERS 16

/* 4x2 leaves 4 registers for the rows' scalars and 4 for two steps' weights. */
#define TILE_ROWS 4
#define TILE_VECTORS 2
#define BYTE_TILE_ROWS 4

#define ROUNDING_INSTRUCTIONS 0
#define F16_INSTRUCTIONS 0
#define BYTE_LOOKUP_INSTRUCTIONS 0

/* Because of the flushing, gcc keeps C's operators away from NEON. */
#define OWN_ARITHMETIC
MRT_INLINE vf vf_add(vf a, vf b) { return vaddq_f32(a, b); }
MRT_INLINE vf vf_sub(vf a, vf b) { return vsubq_f32(a, b); }
MRT_INLINE vf vf_mul(vf a, vf b) { return vmulq_f32(a, b); }
MRT_INLINE vf vf_fma(vf a, vf b, vf c) { return vmlaq_f32(c, a, b); }
MRT_INLINE vf vf_fnma(vf a, vf b, vf c) { return vmlsq_f32(c, a, b); }

/* A lane at a time. NEON has only estimates of these, and no refinement of one is correctly rounded, which
 * quantizing needs. */
MRT_INLINE vf vf_div(vf a, vf b) { return (vf){a[0] / b[0], a[1] / b[1], a[2] / b[2], a[3] / b[3]}; }
MRT_INLINE vf vf_sqrt(vf a) {
    return (vf){__builtin_sqrtf(a[0]), __builtin_sqrtf(a[1]), __builtin_sqrtf(a[2]), __builtin_sqrtf(a[3])};
}

#define OWN_ACCUMULATE_LANE
MRT_INLINE vf vf_accumulate_lane(size_t slot, vf sum, vf a, vf scalars, size_t lane) {
    (void)slot;
    float32x2_t pair = lane < 2 ? vget_low_f32(scalars) : vget_high_f32(scalars);
    return lane % 2 ? vmlaq_lane_f32(sum, a, pair, 1) : vmlaq_lane_f32(sum, a, pair, 0);
}

/* The conversion truncates. Adding 2^23, from which on floats have no fraction, rounds first. */
MRT_INLINE vi vi_round(vf a) {
    vf whole = vdupq_n_f32(0x1p23F), rounder = vbslq_f32(vdupq_n_u32(1U << 31), a, whole);
    vf rounded = vsubq_f32(vaddq_f32(a, rounder), rounder);
    return vcvtq_s32_f32(vbslq_f32(vcaltq_f32(a, whole), rounded, a));
}

MRT_INLINE uint32_t add_lanes(uint32x4_t a) {
    uint32x2_t halves = vadd_u32(vget_low_u32(a), vget_high_u32(a));
    return vget_lane_u32(vpadd_u32(halves, halves), 0);
}

MRT_INLINE bool vf_any_nan(vf a, vf b) { return add_lanes(~(vceqq_f32(a, a) & vceqq_f32(b, b))) != 0; }

MRT_INLINE vi add_neighbours(vi a, vi b) {
    return vcombine_s32(vpadd_s32(vget_low_s32(a), vget_high_s32(a)),
                        vpadd_s32(vget_low_s32(b), vget_high_s32(b)));
}

MRT_INLINE uint8x16_t permute_bytes(uint8x16_t a, uint8x16_t bytes) {
    uint8x8x2_t table = {{vget_low_u8(a), vget_high_u8(a)}};
    return vcombine_u8(vtbl2_u8(table, vget_low_u8(bytes)), vtbl2_u8(table, vget_high_u8(bytes)));
}

MRT_INLINE void zip_halves(vi out[2], vi a, vi b) {
    out[0] = vcombine_s32(vget_low_s32(a), vget_low_s32(b));
    out[1] = vcombine_s32(vget_high_s32(a), vget_high_s32(b));
}

#endif
