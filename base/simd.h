/* The vector vocabulary: the types and functions ("words") in which every kernel is written, once for all
 * instruction sets. For *_kernels.c files and the headers that they include.
 *
 *     vf       LANES floats                 vf_load, vf_fma ...
 *     vi       LANES 32-bit integers        vi_add, vi_zip ...
 *     vmask    a truth value for each lane  from vf_less and the like, for vf_select
 *     vd       LANES / 2 doubles
 *
 * A header in simd/ gives the words that need one set's own instructions, and simd/generic.h documents those.
 * The rest are derived from them here. */
#ifndef MRT_BASE_SIMD_H
#define MRT_BASE_SIMD_H

#include "base/dispatch.h"

#include <string.h>

#ifdef MRT_ISA_HEADER
#include MRT_ISA_HEADER
#else
#include "base/simd/generic.h"
#endif

MRT_INLINE vf vf_zero(void) { return vf_set(0); }

/* A set defines OWN_ARITHMETIC, and these four, if its compiler makes scalar code of C's operators. So
 * kernels use these words, and not the operators. */
#ifndef OWN_ARITHMETIC
MRT_INLINE vf vf_add(vf a, vf b) { return a + b; }
MRT_INLINE vf vf_sub(vf a, vf b) { return a - b; }
MRT_INLINE vf vf_mul(vf a, vf b) { return a * b; }
MRT_INLINE vf vf_div(vf a, vf b) { return a / b; }
#endif

/* A set may declare `vi` with lanes of another size, as x86 does with 64 bits. C's operators need a cast to
 * one of these. */
typedef int32_t signed_lanes __attribute__((vector_size(sizeof(vi))));
typedef uint32_t unsigned_lanes __attribute__((vector_size(sizeof(vi))));

/* 32-bit integers. Sums and products wrap around, and shifts bring in zeros. */
MRT_INLINE vi vi_set(int32_t value) { return (vi)((signed_lanes){0} + value); }
MRT_INLINE vi vi_add(vi a, vi b) { return (vi)((unsigned_lanes)a + (unsigned_lanes)b); }
MRT_INLINE vi vi_mul(vi a, vi b) { return (vi)((unsigned_lanes)a * (unsigned_lanes)b); }
MRT_INLINE vi vi_and(vi a, vi b) { return a & b; }
MRT_INLINE vi vi_or(vi a, vi b) { return a | b; }
MRT_INLINE vi vi_shift_left(vi a, int count) { return (vi)((unsigned_lanes)a << count); }
MRT_INLINE vi vi_shift_right(vi a, int count) { return (vi)((unsigned_lanes)a >> count); }
MRT_INLINE vf vf_from_int(vi a) { return __builtin_convertvector((signed_lanes)a, vf); }

/* The same bits as the other type. */
MRT_INLINE vi vi_bits(vf a) { return (vi)a; }
MRT_INLINE vf vf_from_bits(vi bits) { return (vf)bits; }

#if !ROUNDING_INSTRUCTIONS
/* A whole number: towards zero, down, up, and to nearest even. Each keeps the sign of a zero, passes NaN and
 * infinity, and ignores the rounding mode. */
MRT_INLINE vf vf_trunc(vf a) {
    vi sign = vi_and(vi_bits(a), vi_set(INT32_MIN));
    vf magnitude = vf_from_bits(vi_and(vi_bits(a), vi_set(INT32_MAX)));
    vmask has_fraction = vf_less(magnitude, vf_set(0x1p23F)); /* from 2^23 on, every float is whole */
    signed_lanes whole = __builtin_convertvector(vf_select(has_fraction, magnitude, vf_zero()), signed_lanes);
    return vf_select(has_fraction, vf_from_bits(vi_or(vi_bits(vf_from_int((vi)whole)), sign)), a);
}
MRT_INLINE vf vf_floor(vf a) {
    vf whole = vf_trunc(a);
    return vf_select(vf_less(a, whole), vf_sub(whole, vf_set(1)), whole);
}
MRT_INLINE vf vf_ceil(vf a) { return -vf_floor(-a); }
MRT_INLINE vf vf_nearest(vf a) {
    vf whole = vf_trunc(a);
    vf half = vf_set(0.5F);
    vf step = vf_from_bits(vi_or(vi_and(vi_bits(a), vi_set(INT32_MIN)), vi_bits(vf_set(1)))); /* 1 or -1 */
    vf distance = vf_mul(vf_sub(a, whole), step);
    vf next = vf_add(whole, step); /* away from zero */
    vf halved = vf_mul(whole, half);
    vf even = vf_select(vf_equal(vf_trunc(halved), halved), whole, next);
    return vf_select(vf_less(half, distance), next, vf_select(vf_equal(half, distance), even, whole));
}
#endif

/* Doubles, LANES / 2 to a vector, with C's own operators. A vf widens to two of them, low lanes first. */
typedef double vd __attribute__((vector_size(sizeof(vf))));
typedef double double_lanes __attribute__((vector_size(2 * sizeof(vf))));

MRT_INLINE void vd_widen(vd halves[2], vf a) {
    double_lanes wide = __builtin_convertvector(a, double_lanes);
    memcpy(halves, &wide, sizeof wide);
}

MRT_INLINE vf vf_narrow(const vd halves[2]) {
    double_lanes wide;
    memcpy(&wide, halves, sizeof wide);
    return __builtin_convertvector(wide, vf);
}

/* These two need no alignment at all. */
typedef vi unaligned_vi __attribute__((aligned(1), may_alias));
MRT_INLINE vi vi_load(const void *from) { return *(const unaligned_vi *)from; }
MRT_INLINE void vi_store(void *to, vi value) { *(unaligned_vi *)to = value; }

/* sum + a * b, for sum number `slot` of a tile: a constant below TILE_ROWS * TILE_VECTORS. Each slot has a
 * register of its own, because with nearly all of them in use gcc otherwise walks the sums around the
 * register file and ends up spilling one. Slot 0 has the last register.
 *
 * A set asks for this by defining REGISTER_PREFIX, the name of a vector register less its number, and
 * FMA_IN_PLACE(sum, a, b), a multiply-add that the compiler must do in the register of `sum`. */
MRT_INLINE vf vf_accumulate(size_t slot, vf sum, vf a, vf b) {
#if defined(REGISTER_PREFIX) && !defined(__clang__)
#define HOLD_IN(number)                                                                                      \
    case number: {                                                                                           \
        register vf held __asm__(REGISTER_PREFIX #number) = sum;                                             \
        FMA_IN_PLACE(held, a, b);                                                                            \
        return held;                                                                                         \
    }
    /* clang-format off */
    switch (VECTOR_REGISTERS - 1 - slot) {
        HOLD_IN(4) HOLD_IN(5) HOLD_IN(6) HOLD_IN(7) HOLD_IN(8) HOLD_IN(9) HOLD_IN(10) HOLD_IN(11)
        HOLD_IN(12) HOLD_IN(13) HOLD_IN(14) HOLD_IN(15)
#if VECTOR_REGISTERS > 16
        HOLD_IN(16) HOLD_IN(17) HOLD_IN(18) HOLD_IN(19) HOLD_IN(20) HOLD_IN(21) HOLD_IN(22) HOLD_IN(23)
        HOLD_IN(24) HOLD_IN(25) HOLD_IN(26) HOLD_IN(27) HOLD_IN(28) HOLD_IN(29) HOLD_IN(30) HOLD_IN(31)
#endif
    default: break;
    }
    /* clang-format on */
#endif
    (void)slot;
    return vf_fma(a, b, sum);
}

/* As vf_accumulate, with lane `lane` of `scalars`, a constant, in every lane of b. A set defines
 * OWN_ACCUMULATE_LANE, and this, if its compiler does not find the instruction for it. */
#ifndef OWN_ACCUMULATE_LANE
MRT_INLINE vf vf_accumulate_lane(size_t slot, vf sum, vf a, vf scalars, size_t lane) {
    return vf_accumulate(slot, sum, a, vf_set(scalars[lane]));
}
#endif

#if LANES == 4
/* These touch only the first `count` floats, 0 to LANES, and load the other lanes as zero. A wider set
 * defines them itself, with masks. */
MRT_INLINE vf vf_load_first(const float *from, size_t count) {
    return (vf){count > 0 ? from[0] : 0, count > 1 ? from[1] : 0, count > 2 ? from[2] : 0,
                count > 3 ? from[3] : 0};
}
MRT_INLINE void vf_store_first(float *to, vf value, size_t count) {
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        if (i < count)
            to[i] = value[i];
}
#endif

/* The first `count` lanes, 1 to LANES, at full speed when that is all of them. */
MRT_INLINE vf vf_load_up_to(const float *from, size_t count) {
    return count >= LANES ? vf_load(from) : vf_load_first(from, count);
}

MRT_INLINE void vf_store_up_to(float *to, vf value, size_t count) {
    if (count >= LANES)
        vf_store(to, value);
    else
        vf_store_first(to, value, count);
}

/* Lane i holds i. */
MRT_INLINE vi vi_lane_numbers(void) {
    static const int32_t numbers[] = {0, 1, 2, 3, 4, 5, 6, 7, 8, 9, 10, 11, 12, 13, 14, 15};
    return vi_load(numbers);
}

/* Lane i takes lane i ^ flip, where `flip` is a constant below LANES. gcc and clang each need their own
 * wording to make one shuffle of it. */
MRT_INLINE vf vf_flip_lanes(vf a, int flip) {
#if defined(__clang__)
    vf flipped = a;
    MRT_UNROLL
    for (int i = 0; i < LANES; i++)
        flipped[i] = a[i ^ flip];
    return flipped;
#else
    return __builtin_shuffle(a, (signed_lanes)vi_lane_numbers() ^ flip);
#endif
}

/* The sum of the lanes. */
MRT_INLINE float vf_sum(vf a) {
    MRT_UNROLL
    for (int halvings = 1; halvings <= __builtin_ctz(LANES); halvings++)
        a = vf_add(a, vf_flip_lanes(a, LANES >> halvings));
    return a[0];
}

/* Applies the perfect shuffle `rounds` times to `count` vectors, at most 16, that lie `step` apart.
 *
 * A round zips the first half of the vectors with the second. If the items of all the vectors are numbered in
 * order, that rotates the bits of each item's number left by one. So log2(count) rounds interleave the
 * vectors, and log2(items in a vector) rounds take interleaved ones apart. */
MRT_INLINE void vi_zip_rounds(vi *vectors, size_t step, size_t count, size_t item_bytes, int rounds) {
    if (count == 1)
        return;
    MRT_UNROLL
    for (int round = 0; round < rounds; round++) {
        vi zipped[16];
        MRT_UNROLL
        for (size_t i = 0; i < count / 2; i++)
            vi_zip(zipped + 2 * i, vectors[i * step], vectors[(i + count / 2) * step], item_bytes);
        MRT_UNROLL
        for (size_t i = 0; i < count; i++)
            vectors[i * step] = zipped[i];
    }
}

/* Transposes a LANES x LANES square in place: within each 4x4 block, and then the blocks themselves. */
MRT_INLINE void vf_transpose(vf rows[LANES]) {
    vi bits[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        bits[i] = vi_bits(rows[i]);
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i += 4)
        vi_zip_rounds(bits + i, 1, 4, sizeof(float), 2);
    MRT_UNROLL
    for (size_t i = 0; i < 4; i++)
        vi_zip_rounds(bits + i, 4, LANES / 4, 4 * sizeof(float), __builtin_ctz(LANES / 4));
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        rows[i] = vf_from_bits(bits[i]);
}

#endif
