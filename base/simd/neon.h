/* The words of the vector vocabulary that are particular to NEON. generic.h documents them. Those that differ
 * between 64-bit and 32-bit ARM are in neon_a64.h and neon_a32.h. */
#ifndef MRT_BASE_SIMD_NEON_H
#define MRT_BASE_SIMD_NEON_H

#include <arm_neon.h>

#define MRT_ISA_SUFFIX neon
#define LANES 4
#define SCALARS_IN_REGISTER 1 /* a multiply-add can take one lane of a register */

typedef float32x4_t vf;
typedef int32x4_t vi;
typedef uint32x4_t vmask;

#if defined(__aarch64__)
#include "base/simd/neon_a64.h"
#else
#include "base/simd/neon_a32.h"
#endif

#define FMA_IN_PLACE(sum, a, b)                                                                              \
    (sum) = vf_fma(a, b, sum);                                                                               \
    __asm__("" : "+w"(sum))

MRT_INLINE vf vf_set(float value) { return vdupq_n_f32(value); }
MRT_INLINE vf vf_load(const float *from) { return vld1q_f32(from); }
MRT_INLINE void vf_store(float *to, vf value) { vst1q_f32(to, value); }

MRT_INLINE vf vf_min(vf a, vf b) { return vminq_f32(a, b); }
MRT_INLINE vf vf_max(vf a, vf b) { return vmaxq_f32(a, b); }

MRT_INLINE vmask vf_less(vf a, vf b) { return vcltq_f32(a, b); }
MRT_INLINE vmask vf_equal(vf a, vf b) { return vceqq_f32(a, b); }
MRT_INLINE vmask vf_less_equal(vf a, vf b) { return vcleq_f32(a, b); }
MRT_INLINE vmask vmask_and_not(vmask a, vmask b) { return vbicq_u32(a, b); }
MRT_INLINE unsigned vmask_bits(vmask mask) { return add_lanes(mask & (vmask){1, 2, 4, 8}); }
MRT_INLINE vf vf_select(vmask mask, vf yes, vf no) { return vbslq_f32(mask, yes, no); }

/* The table look-up picks bytes, and lane n is bytes 4n to 4n + 3. */
MRT_INLINE vf vf_permute(vf a, vi lanes) {
    vi bytes = vmlaq_n_s32(vdupq_n_s32(0x03020100), lanes, 0x04040404);
    return (vf)permute_bytes((uint8x16_t)a, (uint8x16_t)bytes);
}

MRT_INLINE vi vi_min(vi a, vi b) { return vminq_s32(a, b); }
MRT_INLINE vi vi_max(vi a, vi b) { return vmaxq_s32(a, b); }
MRT_INLINE vi vi_dot_halves(vi a, vi b) {
    int16x8_t left = (int16x8_t)a, right = (int16x8_t)b;
    return add_neighbours(vmull_s16(vget_low_s16(left), vget_low_s16(right)),
                          vmull_s16(vget_high_s16(left), vget_high_s16(right)));
}

MRT_INLINE uint32_t load_quad(const void *from) {
    uint32_t quad;
    memcpy(&quad, from, sizeof quad);
    return quad;
}

MRT_INLINE vi vi_load_u8(const void *from) {
    return (vi)vmovl_u16(vget_low_u16(vmovl_u8(vcreate_u8(load_quad(from)))));
}
MRT_INLINE vi vi_load_u16(const void *from) { return (vi)vmovl_u16((uint16x4_t)vld1_u8(from)); }
MRT_INLINE void vi_store_u8(void *to, vi value) {
    int16x4_t halves = vmovn_s32(value);
    int32_t bytes = vget_lane_s32((int32x2_t)vmovn_s16(vcombine_s16(halves, halves)), 0);
    memcpy(to, &bytes, sizeof bytes);
}
MRT_INLINE void vi_store_high_halves(void *to, vi first, vi second) {
    vst1q_u8(to, (uint8x16_t)vuzpq_s16((int16x8_t)first, (int16x8_t)second).val[1]);
}

MRT_INLINE void vi_gather_pairs(vi *low, vi *high, const uint8_t *base, const uint32_t *offsets) {
    vi first = (vi)vcombine_u8(vld1_u8(base + offsets[0]), vld1_u8(base + offsets[1]));
    vi second = (vi)vcombine_u8(vld1_u8(base + offsets[2]), vld1_u8(base + offsets[3]));
    int32x4x2_t parted = vuzpq_s32(first, second);
    *low = parted.val[0];
    *high = parted.val[1];
}

#define ZIP_AS(type, suffix)                                                                                 \
    out[0] = (vi)vzipq_##suffix((type)a, (type)b).val[0], out[1] = (vi)vzipq_##suffix((type)a, (type)b).val[1]
MRT_INLINE void vi_zip(vi out[2], vi a, vi b, size_t size) {
    switch (size) {
    case 1: ZIP_AS(int8x16_t, s8); break;
    case 2: ZIP_AS(int16x8_t, s16); break;
    case 4: ZIP_AS(int32x4_t, s32); break;
    default: zip_halves(out, a, b); break;
    }
}

/* 8-bit arithmetic, with and without dotprod. bytes_generic.h documents these. */
#define BYTE_DOT_FORM BYTE_DOT_OWN
#define BYTE_DOT_SIGNED 1
#define PAIR_DOT_COST 2.0

#if defined(__aarch64__) && defined(__ARM_FEATURE_DOTPROD)
#define QUAD_DOT_COST 1.0

/* As vi_dot_quads, for the quad in one lane of a register. It is in assembly because, given the intrinsic in
 * a hand-made order, gcc copies sums from register to register. */
#define QUADS_IN_REGISTER
MRT_INLINE vi vi_dot_quad_lane(vi sum, vi weights, vi quads, size_t lane) {
    switch (lane) {
    case 0: __asm__("sdot %0.4s, %1.16b, %2.4b[0]" : "+w"(sum) : "w"(weights), "w"(quads)); break;
    case 1: __asm__("sdot %0.4s, %1.16b, %2.4b[1]" : "+w"(sum) : "w"(weights), "w"(quads)); break;
    case 2: __asm__("sdot %0.4s, %1.16b, %2.4b[2]" : "+w"(sum) : "w"(weights), "w"(quads)); break;
    default: __asm__("sdot %0.4s, %1.16b, %2.4b[3]" : "+w"(sum) : "w"(weights), "w"(quads)); break;
    }
    return sum;
}

MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    return vi_dot_quad_lane(sum, weights, (vi)vld1q_u8(quads + index / 4 * 16), index % 4);
}
#else
#define QUAD_DOT_COST 4.0
/* Each product is widened before it is added, since two of -128 * -128 do not fit in 16 bits. */
MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    int16x8_t pairs = (int16x8_t)vld1q_u8(quads + index / 4 * 16);
    int8x8_t first = (int8x8_t)vmovn_s32(weights), second = (int8x8_t)vshrn_n_s32(weights, 16);
    int16x8_t low = vmull_s8(first, (int8x8_t)vdup_n_s16(pairs[index % 4 * 2]));
    int16x8_t high = vmull_s8(second, (int8x8_t)vdup_n_s16(pairs[index % 4 * 2 + 1]));
    return vpadalq_s16(vpadalq_s16(sum, low), high);
}
#endif

MRT_INLINE vi vi_dot_pairs(vi sum, vi a, vi b) {
    sum = vmlal_s16(sum, vmovn_s32(a), vmovn_s32(b));
    return vmlal_s16(sum, vshrn_n_s32(a, 16), vshrn_n_s32(b, 16));
}

#define BYTE_NARROWING_SATURATES 1
MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    int16x8_t offsets = vdupq_n_s16((int16_t)offset);
    int16x8_t low = vqaddq_s16(vcombine_s16(vqmovn_s32(values[0]), vqmovn_s32(values[1])), offsets);
    int16x8_t high = vqaddq_s16(vcombine_s16(vqmovn_s32(values[2]), vqmovn_s32(values[3])), offsets);
    return (vi)vcombine_u8(vqmovun_s16(low), vqmovun_s16(high));
}

#define CELL_PAIR_INSTRUCTIONS 1
MRT_INLINE vi vi_load_cell_pairs(const uint8_t *low, const uint8_t *high) {
    uint8x8_t first = (uint8x8_t)vdup_n_u32(load_quad(low)), second = (uint8x8_t)vdup_n_u32(load_quad(high));
    return (vi)vmovl_u8(vzip_u8(first, second).val[0]);
}
MRT_INLINE vi vi_load_neighbour_pairs(const uint8_t *from) {
    static const uint8_t order[] = {0, 4, 1, 5, 2, 6, 3, 7};
    return (vi)vmovl_u8(vtbl1_u8(vld1_u8(from), vld1_u8(order)));
}

MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    return (vi)vmovl_u8((uint8x8_t)(uint32x2_t){load_quad(first), load_quad(second)});
}

MRT_INLINE vi vi_max_bytes(vi a, vi b) { return (vi)vmaxq_u8((uint8x16_t)a, (uint8x16_t)b); }

#endif
