/* The words of the vector vocabulary that each instruction set defines: here for any CPU, and the contract
 * for the others. The types are the compiler's own vectors, from which ../simd.h derives the rest. */
#ifndef MRT_BASE_SIMD_GENERIC_H
#define MRT_BASE_SIMD_GENERIC_H

#include <math.h>

#define MRT_ISA_SUFFIX generic
#define LANES 4
#define VECTOR_REGISTERS 16 /* kernels size their tiles by it; see also vf_accumulate in ../simd.h */

/* The product tile: TILE_ROWS by TILE_VECTORS accumulators, leaving registers for the operands. */
#define TILE_ROWS 4
#define TILE_VECTORS 2

/* Whether to multiply by one lane of a register, rather than by a scalar that is broadcast from memory. */
#define SCALARS_IN_REGISTER 0

typedef float vf __attribute__((vector_size(4 * LANES)));
typedef int32_t vi __attribute__((vector_size(4 * LANES)));
typedef vi vmask;

/* A function's body: returns the vector whose lane i is `expression`. */
#define RETURN_LANES(type, expression)                                                                       \
    type result = {0};                                                                                       \
    MRT_UNROLL                                                                                               \
    for (size_t i = 0; i < LANES; i++)                                                                       \
        result[i] = (expression);                                                                            \
    return result

MRT_INLINE vf vf_set(float value) { return (vf){value, value, value, value}; }

/* These two need only the alignment of a float. */
MRT_INLINE vf vf_load(const float *from) {
    vf value;
    memcpy(&value, from, sizeof value);
    return value;
}
MRT_INLINE void vf_store(float *to, vf value) { memcpy(to, &value, sizeof value); }

MRT_INLINE vf vf_sqrt(vf a) { RETURN_LANES(vf, sqrtf(a[i])); }

/* a * b + c and c - a * b, rounded once where the hardware can. */
MRT_INLINE vf vf_fma(vf a, vf b, vf c) { return a * b + c; }
MRT_INLINE vf vf_fnma(vf a, vf b, vf c) { return c - a * b; }

/* Comparisons are false for NaN. */
MRT_INLINE vmask vf_less(vf a, vf b) { return a < b; }
MRT_INLINE vmask vf_equal(vf a, vf b) { return a == b; }
MRT_INLINE vmask vf_less_equal(vf a, vf b) { return a <= b; }
MRT_INLINE vf vf_select(vmask mask, vf yes, vf no) { return (vf)((mask & (vi)yes) | (~mask & (vi)no)); }

/* True where `a` is and `b` is not. */
MRT_INLINE vmask vmask_and_not(vmask a, vmask b) { return a & ~b; }

/* Bit i says whether lane i is true. */
MRT_INLINE unsigned vmask_bits(vmask mask) {
    return (unsigned)((mask[0] & 1) | (mask[1] & 2) | (mask[2] & 4) | (mask[3] & 8));
}

/* A NaN in `b` comes through. With a NaN in `a` alone, the result is either operand. */
MRT_INLINE vf vf_min(vf a, vf b) { return vf_select(a < b, a, b); }
MRT_INLINE vf vf_max(vf a, vf b) { return vf_select(a > b, a, b); }

/* Whether either vector holds a NaN. */
MRT_INLINE bool vf_any_nan(vf a, vf b) {
    bool found = false;
    for (size_t i = 0; i < LANES; i++)
        found |= isunordered(a[i], b[i]);
    return found;
}

/* Lane i takes lane lanes[i], from 0 to LANES - 1. */
MRT_INLINE vf vf_permute(vf a, vi lanes) { return (vf){a[lanes[0]], a[lanes[1]], a[lanes[2]], a[lanes[3]]}; }

/* To nearest even. A value that does not fit gives an unspecified one. */
MRT_INLINE vi vi_round(vf a) { RETURN_LANES(vi, (int32_t)lrintf(a[i])); }

/* The signed extremes. */
MRT_INLINE vi vi_min(vi a, vi b) { return (vi)vf_select(a < b, (vf)a, (vf)b); }
MRT_INLINE vi vi_max(vi a, vi b) { return (vi)vf_select(a > b, (vf)a, (vf)b); }

/* Each lane holds two 16-bit halves, from 0 to 32767: low * low + high * high. */
MRT_INLINE vi vi_dot_halves(vi a, vi b) {
    RETURN_LANES(vi, (a[i] & 0xFFFF) * (b[i] & 0xFFFF) + (a[i] >> 16) * (b[i] >> 16));
}

/* LANES narrow integers, widened. The loads and stores from here on need no alignment at all. */
MRT_INLINE vi vi_load_u8(const void *from) { RETURN_LANES(vi, ((const uint8_t *)from)[i]); }
MRT_INLINE vi vi_load_u16(const void *from) {
    uint16_t halves[LANES];
    memcpy(halves, from, sizeof halves);
    RETURN_LANES(vi, halves[i]);
}

/* Stores LANES bytes, from lanes that hold 0 to 255. */
MRT_INLINE void vi_store_u8(void *to, vi value) {
    for (size_t i = 0; i < LANES; i++)
        ((uint8_t *)to)[i] = (uint8_t)value[i];
}

/* Stores the high 16 bits of each lane of `first`, then of `second`. */
MRT_INLINE void vi_store_high_halves(void *to, vi first, vi second) {
    uint16_t halves[2 * LANES];
    for (size_t i = 0; i < LANES; i++) {
        halves[i] = (uint16_t)((uint32_t)first[i] >> 16);
        halves[LANES + i] = (uint16_t)((uint32_t)second[i] >> 16);
    }
    memcpy(to, halves, sizeof halves);
}

/* Lane i of `low` and of `high` takes the first and the second 4 of the 8 bytes at base + offsets[i]. */
MRT_INLINE void vi_gather_pairs(vi *low, vi *high, const uint8_t *base, const uint32_t *offsets) {
    for (size_t i = 0; i < LANES; i++) {
        memcpy((char *)low + 4 * i, base + offsets[i], 4);
        memcpy((char *)high + 4 * i, base + offsets[i] + 4, 4);
    }
}

/* Alternates items of a constant `size` from `a` and `b`: their first halves into out[0], and their second
 * into out[1]. Sizes 1, 2, 4 and 8 work within each 16-byte block. Sizes 16 and 32 work across the whole
 * vector, and are asked only of a set whose vector holds two or more. */
MRT_INLINE void vi_zip(vi out[2], vi a, vi b, size_t size) {
    for (size_t at = 0; at < sizeof a; at += size) {
        memcpy((char *)out + 2 * at, (char *)&a + at, size);
        memcpy((char *)out + 2 * at + size, (char *)&b + at, size);
    }
}

/* A set with ROUNDING_INSTRUCTIONS defines vf_trunc, vf_floor, vf_ceil and vf_nearest; ../simd.h documents
 * them, and makes them for the others. */
#define ROUNDING_INSTRUCTIONS 0

/* A set with F16_INSTRUCTIONS defines vf_load_f16 and vf_store_f16, which convert LANES half floats: to
 * nearest even, and making a NaN quiet while it keeps its sign and the top of its payload. */
#define F16_INSTRUCTIONS 0

#endif
