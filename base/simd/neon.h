/* The words of the vector vocabulary that are particular to AArch64 NEON. generic.h documents them. */
#ifndef MRT_BASE_SIMD_NEON_H
#define MRT_BASE_SIMD_NEON_H

#include <arm_neon.h>

#define MRT_ISA_SUFFIX neon
#define LANES 4
#define VECTOR_REGISTERS 32
#define REGISTER_PREFIX "v"
#define FMA_IN_PLACE(sum, a, b)                                                                              \
    (sum) = vfmaq_f32(sum, a, b);                                                                            \
    __asm__("" : "+w"(sum))

/* 5x4 leaves 5 registers for the rows' scalars and 4 for weights. */
#define TILE_ROWS 5
#define TILE_VECTORS 4
#define SCALARS_IN_REGISTER 1 /* as `fmla v, v, v.s[lane]` */

typedef float32x4_t vf;
typedef int32x4_t vi;
typedef uint32x4_t vmask;

MRT_INLINE vf vf_set(float value) { return vdupq_n_f32(value); }
MRT_INLINE vf vf_load(const float *from) { return vld1q_f32(from); }
MRT_INLINE void vf_store(float *to, vf value) { vst1q_f32(to, value); }

MRT_INLINE vf vf_sqrt(vf a) { return vsqrtq_f32(a); }
MRT_INLINE vf vf_min(vf a, vf b) { return vminq_f32(a, b); }
MRT_INLINE vf vf_max(vf a, vf b) { return vmaxq_f32(a, b); }
MRT_INLINE vf vf_fma(vf a, vf b, vf c) { return vfmaq_f32(c, a, b); }
MRT_INLINE vf vf_fnma(vf a, vf b, vf c) { return vfmsq_f32(c, a, b); }

MRT_INLINE vmask vf_less(vf a, vf b) { return vcltq_f32(a, b); }
MRT_INLINE vmask vf_equal(vf a, vf b) { return vceqq_f32(a, b); }
MRT_INLINE bool vf_any_nan(vf a, vf b) { return __builtin_isnan(vmaxvq_f32(vmaxq_f32(a, b))); }
MRT_INLINE vmask vf_less_equal(vf a, vf b) { return vcleq_f32(a, b); }
MRT_INLINE vmask vmask_and_not(vmask a, vmask b) { return vbicq_u32(a, b); }
MRT_INLINE unsigned vmask_bits(vmask mask) { return vaddvq_u32(mask & (vmask){1, 2, 4, 8}); }
MRT_INLINE vf vf_select(vmask mask, vf yes, vf no) { return vbslq_f32(mask, yes, no); }

MRT_INLINE vf vf_permute(vf a, vi lanes) {
    return (vf)vqtbl1q_u8((uint8x16_t)a, (uint8x16_t)vmlaq_n_s32(vdupq_n_s32(0x03020100), lanes, 0x04040404));
}

MRT_INLINE vi vi_round(vf a) { return vcvtnq_s32_f32(a); }
MRT_INLINE vi vi_min(vi a, vi b) { return vminq_s32(a, b); }
MRT_INLINE vi vi_max(vi a, vi b) { return vmaxq_s32(a, b); }
MRT_INLINE vi vi_dot_halves(vi a, vi b) {
    int16x8_t left = (int16x8_t)a, right = (int16x8_t)b;
    return vpaddq_s32(vmull_s16(vget_low_s16(left), vget_low_s16(right)), vmull_high_s16(left, right));
}

MRT_INLINE vi vi_load_u8(const void *from) {
    uint32_t bytes;
    memcpy(&bytes, from, sizeof bytes);
    return (vi)vmovl_u16(vget_low_u16(vmovl_u8(vcreate_u8(bytes))));
}
MRT_INLINE vi vi_load_u16(const void *from) { return (vi)vmovl_u16((uint16x4_t)vld1_u8(from)); }
MRT_INLINE void vi_store_u8(void *to, vi value) {
    int16x4_t halves = vmovn_s32(value);
    int32_t bytes = vget_lane_s32((int32x2_t)vmovn_s16(vcombine_s16(halves, halves)), 0);
    memcpy(to, &bytes, sizeof bytes);
}
MRT_INLINE void vi_store_high_halves(void *to, vi first, vi second) {
    vst1q_u8(to, (uint8x16_t)vuzp2q_s16((int16x8_t)first, (int16x8_t)second));
}

MRT_INLINE void vi_gather_pairs(vi *low, vi *high, const uint8_t *base, const uint32_t *offsets) {
    vi first = (vi)vcombine_u8(vld1_u8(base + offsets[0]), vld1_u8(base + offsets[1]));
    vi second = (vi)vcombine_u8(vld1_u8(base + offsets[2]), vld1_u8(base + offsets[3]));
    *low = vuzp1q_s32(first, second);
    *high = vuzp2q_s32(first, second);
}

#define ZIP_AS(type, suffix)                                                                                 \
    out[0] = (vi)vzip1q_##suffix((type)a, (type)b), out[1] = (vi)vzip2q_##suffix((type)a, (type)b)
MRT_INLINE void vi_zip(vi out[2], vi a, vi b, size_t size) {
    switch (size) {
    case 1: ZIP_AS(int8x16_t, s8); break;
    case 2: ZIP_AS(int16x8_t, s16); break;
    case 4: ZIP_AS(int32x4_t, s32); break;
    default: ZIP_AS(int64x2_t, s64); break;
    }
}

#define ROUNDING_INSTRUCTIONS 1
MRT_INLINE vf vf_trunc(vf a) { return vrndq_f32(a); }
MRT_INLINE vf vf_floor(vf a) { return vrndmq_f32(a); }
MRT_INLINE vf vf_ceil(vf a) { return vrndpq_f32(a); }
MRT_INLINE vf vf_nearest(vf a) { return vrndnq_f32(a); }

#define F16_INSTRUCTIONS 1
MRT_INLINE vf vf_load_f16(const void *from) { return vcvt_f32_f16((float16x4_t)vld1_u8(from)); }
MRT_INLINE void vf_store_f16(void *to, vf value) { vst1_u8(to, (uint8x8_t)vcvt_f16_f32(value)); }

#endif
