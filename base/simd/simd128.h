/* The words of the vector vocabulary that are particular to WebAssembly's SIMD128. generic.h documents
 * them. */
#ifndef MRT_BASE_SIMD_SIMD128_H
#define MRT_BASE_SIMD_SIMD128_H

#include <wasm_simd128.h>

#define MRT_ISA_SUFFIX simd128
#define LANES 4
#define VECTOR_REGISTERS 16 /* the engine allots them, and on x86 has no more */

/* Under node on x86, 3x3 is a few percent faster than 4x2, and leaves room for the unfused products. */
#define TILE_ROWS 3
#define TILE_VECTORS 3
#define SCALARS_IN_REGISTER 0

typedef float vf __attribute__((vector_size(16)));
typedef v128_t vi;
typedef v128_t vmask;

MRT_INLINE vf vf_set(float value) { return (vf)wasm_f32x4_splat(value); }
MRT_INLINE vf vf_load(const float *from) { return (vf)wasm_v128_load(from); }
MRT_INLINE void vf_store(float *to, vf value) { wasm_v128_store(to, (vi)value); }

MRT_INLINE vf vf_sqrt(vf a) { return (vf)wasm_f32x4_sqrt((vi)a); }
MRT_INLINE vf vf_fma(vf a, vf b, vf c) { return a * b + c; }
MRT_INLINE vf vf_fnma(vf a, vf b, vf c) { return c - a * b; }

/* On x86 the pseudo-minimum and maximum are one instruction each, and the plain ones about eight. They pass a
 * NaN in their first operand, hence the order. */
MRT_INLINE vf vf_min(vf a, vf b) { return (vf)wasm_f32x4_pmin((vi)b, (vi)a); }
MRT_INLINE vf vf_max(vf a, vf b) { return (vf)wasm_f32x4_pmax((vi)b, (vi)a); }

MRT_INLINE vmask vf_less(vf a, vf b) { return a < b; }
MRT_INLINE vmask vf_equal(vf a, vf b) { return a == b; }
MRT_INLINE vmask vf_less_equal(vf a, vf b) { return a <= b; }
MRT_INLINE bool vf_any_nan(vf a, vf b) { return !wasm_i32x4_all_true(vf_equal(a, a) & vf_equal(b, b)); }
MRT_INLINE vmask vmask_and_not(vmask a, vmask b) { return wasm_v128_andnot(a, b); }
MRT_INLINE unsigned vmask_bits(vmask mask) { return (unsigned)wasm_i32x4_bitmask(mask); }
MRT_INLINE vf vf_select(vmask mask, vf yes, vf no) { return (vf)wasm_v128_bitselect((vi)yes, (vi)no, mask); }

/* The swizzle picks bytes, and lane n is bytes 4n to 4n + 3. */
MRT_INLINE vf vf_permute(vf a, vi lanes) {
    return (vf)wasm_i8x16_swizzle((vi)a, lanes * 0x04040404 + 0x03020100);
}

MRT_INLINE vi vi_round(vf a) { return wasm_i32x4_trunc_sat_f32x4(wasm_f32x4_nearest((vi)a)); }
MRT_INLINE vi vi_min(vi a, vi b) { return wasm_i32x4_min(a, b); }
MRT_INLINE vi vi_max(vi a, vi b) { return wasm_i32x4_max(a, b); }
MRT_INLINE vi vi_dot_halves(vi a, vi b) { return wasm_i32x4_dot_i16x8(a, b); }

MRT_INLINE vi vi_load_u8(const void *from) {
    return wasm_u32x4_extend_low_u16x8(wasm_u16x8_extend_low_u8x16(wasm_v128_load32_zero(from)));
}
MRT_INLINE vi vi_load_u16(const void *from) { return wasm_u32x4_load16x4(from); }
MRT_INLINE void vi_store_u8(void *to, vi value) {
    vi halves = wasm_i16x8_narrow_i32x4(value, value);
    wasm_v128_store32_lane(to, wasm_u8x16_narrow_i16x8(halves, halves), 0);
}
MRT_INLINE void vi_store_high_halves(void *to, vi first, vi second) {
    wasm_v128_store(to, wasm_i16x8_narrow_i32x4(first >> 16, second >> 16));
}

MRT_INLINE vi load_two_pairs(const uint8_t *base, const uint32_t *offsets) {
    return wasm_v128_load64_lane(base + offsets[1], wasm_v128_load64_zero(base + offsets[0]), 1);
}
MRT_INLINE void vi_gather_pairs(vi *low, vi *high, const uint8_t *base, const uint32_t *offsets) {
    vi first = load_two_pairs(base, offsets), second = load_two_pairs(base, offsets + 2);
    *low = wasm_i32x4_shuffle(first, second, 0, 2, 4, 6);
    *high = wasm_i32x4_shuffle(first, second, 1, 3, 5, 7);
}

MRT_INLINE void vi_zip(vi out[2], vi a, vi b, size_t size) {
    switch (size) {
    case 1:
        out[0] = wasm_i8x16_shuffle(a, b, 0, 16, 1, 17, 2, 18, 3, 19, 4, 20, 5, 21, 6, 22, 7, 23);
        out[1] = wasm_i8x16_shuffle(a, b, 8, 24, 9, 25, 10, 26, 11, 27, 12, 28, 13, 29, 14, 30, 15, 31);
        break;
    case 2:
        out[0] = wasm_i16x8_shuffle(a, b, 0, 8, 1, 9, 2, 10, 3, 11);
        out[1] = wasm_i16x8_shuffle(a, b, 4, 12, 5, 13, 6, 14, 7, 15);
        break;
    case 4:
        out[0] = wasm_i32x4_shuffle(a, b, 0, 4, 1, 5);
        out[1] = wasm_i32x4_shuffle(a, b, 2, 6, 3, 7);
        break;
    default:
        out[0] = wasm_i64x2_shuffle(a, b, 0, 2);
        out[1] = wasm_i64x2_shuffle(a, b, 1, 3);
        break;
    }
}

#define ROUNDING_INSTRUCTIONS 1
MRT_INLINE vf vf_trunc(vf a) { return (vf)wasm_f32x4_trunc((vi)a); }
MRT_INLINE vf vf_floor(vf a) { return (vf)wasm_f32x4_floor((vi)a); }
MRT_INLINE vf vf_ceil(vf a) { return (vf)wasm_f32x4_ceil((vi)a); }
MRT_INLINE vf vf_nearest(vf a) { return (vf)wasm_f32x4_nearest((vi)a); }

#define F16_INSTRUCTIONS 0

/* 8-bit arithmetic. bytes_generic.h documents these. */
#define BYTE_DOT_FORM BYTE_DOT_BY_HALVES
#define BYTE_DOT_SIGNED 0
#define QUAD_DOT_COST 3.0
#define PAIR_DOT_COST 1.1
#define BYTE_TILE_ROWS 4
#define BYTE_LOOKUP_INSTRUCTIONS 0

MRT_INLINE vi vi_dot_pairs(vi sum, vi a, vi b) { return wasm_i32x4_add(sum, wasm_i32x4_dot_i16x8(a, b)); }

MRT_INLINE vi vi_narrow_to_bytes(const vi values[4], int offset) {
    vi offsets = wasm_i16x8_splat((int16_t)offset);
    return wasm_u8x16_narrow_i16x8(wasm_i16x8_add(wasm_i16x8_narrow_i32x4(values[0], values[1]), offsets),
                                   wasm_i16x8_add(wasm_i16x8_narrow_i32x4(values[2], values[3]), offsets));
}

MRT_INLINE vi vi_load_two_cells(const uint8_t *first, const uint8_t *second) {
    return wasm_u16x8_extend_low_u8x16(wasm_v128_load32_lane(second, wasm_v128_load32_zero(first), 1));
}

MRT_INLINE vi vi_max_bytes(vi a, vi b) { return wasm_u8x16_max(a, b); }

#endif
