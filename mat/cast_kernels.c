#include "mat/cast_kernels.h"

#include "base/simd.h"

enum { SIGN = INT32_MIN, MAGNITUDE = INT32_MAX, F32_INFINITY = 0x7F800000, F32_QUIET = 0x400000 };

MRT_INLINE vf load_f32(const char *from) { return vf_from_bits(vi_load(from)); }
MRT_INLINE vi select_bits(vmask mask, vi yes, vi no) {
    return vi_bits(vf_select(mask, vf_from_bits(yes), vf_from_bits(no)));
}
MRT_INLINE vi and_bits(vi a, int32_t mask) { return vi_and(a, vi_set(mask)); }
MRT_INLINE vf magnitude_of(vf a) { return vf_from_bits(and_bits(vi_bits(a), MAGNITUDE)); }

/* Adds what makes cutting off the low `dropped` bits round to nearest even. */
MRT_INLINE vi add_rounding(vi bits, int dropped) {
    return vi_add(vi_add(bits, vi_set((1 << (dropped - 1)) - 1)), and_bits(vi_shift_right(bits, dropped), 1));
}

#if F16_INSTRUCTIONS
MRT_INLINE vf widen_f16(const char *from) { return vf_load_f16(from); }
MRT_INLINE void narrow_f16(char *to, vf first, vf second) {
    vf_store_f16(to, first);
    vf_store_f16(to + sizeof(vf) / 2, second);
}
#else
enum {
    EXPONENT_SHIFT = (127 - 15) << 23, /* the difference of the two biases, in an f32's exponent field */
    LOST_BITS = 23 - 10,               /* of an f32's fraction, in an f16 */
    F16_MAGNITUDE = 0x7FFF,
    F16_LEAST_NORMAL = 0x400,
    F16_INFINITY = 0x7C00,
    F16_QUIET_NAN = 0x7E00
};

/* No step makes or takes an f32 denormal, which would be slow. */
MRT_INLINE vf widen_f16(const char *from) {
    vi half = vi_load_u16(from);
    vi fields = and_bits(half, F16_MAGNITUDE);
    vi moved = vi_shift_left(fields, LOST_BITS);
    vf number = vf_from_int(fields);
    vi bits = select_bits(vf_less(number, vf_set(F16_LEAST_NORMAL)),
                          vi_bits(vf_mul(number, vf_set(0x1p-24F))), vi_add(moved, vi_set(EXPONENT_SHIFT)));
    bits = select_bits(vf_equal(number, vf_set(F16_INFINITY)), vi_set(F32_INFINITY), bits);
    bits = select_bits(vf_less(vf_set(F16_INFINITY), number), vi_or(moved, vi_set(F32_INFINITY | F32_QUIET)),
                       bits);
    return vf_from_bits(vi_or(bits, and_bits(vi_shift_left(half, 16), SIGN)));
}

/* The result is in the high half of each lane. */
MRT_INLINE vi round_to_f16(vf value) {
    vf magnitude = magnitude_of(value),
       capped = vf_min(magnitude, vf_set(0x1p16F)); /* which rounds to infinity */
    vi rebiased = vi_add(vi_bits(capped), vi_set(-EXPONENT_SHIFT));
    vi normal = vi_shift_left(add_rounding(rebiased, LOST_BITS), 16 - LOST_BITS);
    vi denormal = vi_shift_left(vi_bits(vf_add(capped, vf_set(0.5F))), 16); /* 0.5 has an ulp of 2^-24 */
    vi nan = vi_or(and_bits(vi_shift_left(vi_bits(value), 16 - LOST_BITS), MAGNITUDE),
                   vi_set(F16_QUIET_NAN << 16));
    vi bits = select_bits(vf_less(magnitude, vf_set(0x1p-14F)), denormal, normal);
    return vi_or(select_bits(vf_equal(value, value), bits, nan), and_bits(vi_bits(value), SIGN));
}

MRT_INLINE void narrow_f16(char *to, vf first, vf second) {
    vi_store_high_halves(to, round_to_f16(first), round_to_f16(second));
}
#endif

MRT_INLINE vf widen_bf16(const char *from) { return vf_from_bits(vi_shift_left(vi_load_u16(from), 16)); }
MRT_INLINE vf widen_u8(const char *from) { return vf_from_int(vi_load_u8(from)); }

/* Shifting to the top and scaling back extends the sign. */
MRT_INLINE vf widen_i8(const char *from) {
    return vf_mul(vf_from_int(vi_shift_left(vi_load_u8(from), 24)), vf_set(0x1p-24F));
}

MRT_INLINE vf widen_i32(const char *from) { return vf_from_int(vi_load(from)); }

/* Where f32 cannot hold every bit, the lost ones are folded into the lowest that it can. */
MRT_INLINE vf widen_i32_to_odd(const char *from) {
    vi exact = vi_load(from);
    vi sticky = vi_add(and_bits(exact, 0xFF), vi_set(0xFF));
    vf plain = vf_from_int(exact);
    vf folded = vf_from_int(and_bits(vi_or(exact, sticky), ~0xFF));
    return vf_select(vf_less(magnitude_of(plain), vf_set(0x1p24F)), plain, folded);
}

MRT_INLINE vi round_to_bf16(vf value) {
    vi bits = vi_bits(value);
    return select_bits(vf_equal(value, value), add_rounding(bits, 16), vi_or(bits, vi_set(F32_QUIET)));
}

MRT_INLINE void narrow_bf16(char *to, vf first, vf second) {
    if (MRT_UNLIKELY(vf_any_nan(first, second)))
        vi_store_high_halves(to, round_to_bf16(first), round_to_bf16(second));
    else
        vi_store_high_halves(to, add_rounding(vi_bits(first), 16), add_rounding(vi_bits(second), 16));
}

MRT_INLINE vi round_within(vf value, float lowest, float highest) {
    vf number = vf_select(vf_equal(value, value), value, vf_zero());
    return vi_round(vf_min(vf_max(number, vf_set(lowest)), vf_set(highest)));
}

MRT_INLINE void narrow_u8(char *to, vf first, vf second) {
    vi_store_u8(to, round_within(first, 0, 255));
    vi_store_u8(to + LANES, round_within(second, 0, 255));
}

MRT_INLINE void narrow_i8(char *to, vf first, vf second) {
    vi_store_u8(to, and_bits(round_within(first, -128, 127), 0xFF));
    vi_store_u8(to + LANES, and_bits(round_within(second, -128, 127), 0xFF));
}

MRT_INLINE vi round_to_i32(vf value) {
    const float largest = 0x1p31F - 128; /* the last f32 that an i32 holds */
    return select_bits(vf_less(vf_set(largest), value), vi_set(INT32_MAX),
                       round_within(value, -0x1p31F, largest));
}

MRT_INLINE void narrow_i32(char *to, vf first, vf second) {
    vi_store(to, round_to_i32(first));
    vi_store(to + sizeof(vi), round_to_i32(second));
}

#define WIDENING_KERNEL(name, widen, size)                                                                   \
    static void name(void *to, const void *from, size_t count) {                                             \
        for (size_t i = 0; i < count; i += 2 * (size_t)LANES) {                                              \
            vi_store((char *)to + 4 * i, vi_bits(widen((const char *)from + (size)*i)));                     \
            vi_store((char *)to + 4 * (i + LANES),                                                           \
                     vi_bits(widen((const char *)from + (size) * (i + LANES))));                             \
        }                                                                                                    \
    }
#define NARROWING_KERNEL(name, narrow, size, unroll)                                                         \
    static void name(void *to, const void *from, size_t count) {                                             \
        MRT_UNROLL_BY(unroll)                                                                                \
        for (size_t i = 0; i < count; i += 2 * (size_t)LANES)                                                \
            narrow((char *)to + (size)*i, load_f32((const char *)from + 4 * i),                              \
                   load_f32((const char *)from + 4 * (i + LANES)));                                          \
    }

WIDENING_KERNEL(f16_to_f32, widen_f16, 2)
WIDENING_KERNEL(bf16_to_f32, widen_bf16, 2)
WIDENING_KERNEL(i8_to_f32, widen_i8, 1)
WIDENING_KERNEL(u8_to_f32, widen_u8, 1)
WIDENING_KERNEL(i32_to_f32, widen_i32, 4)
WIDENING_KERNEL(i32_to_odd_f32, widen_i32_to_odd, 4)
NARROWING_KERNEL(f32_to_f16, narrow_f16, 2, 1)
NARROWING_KERNEL(f32_to_bf16, narrow_bf16, 2, 4) /* else its two branches an iteration hold it below memcpy */
NARROWING_KERNEL(f32_to_i8, narrow_i8, 1, 1)
NARROWING_KERNEL(f32_to_u8, narrow_u8, 1, 1)
NARROWING_KERNEL(f32_to_i32, narrow_i32, 4, 1)

MRT_DEFINE_KERNELS(cast_kernels) = {
    .to_f32 = {NULL, f16_to_f32, bf16_to_f32, i8_to_f32, u8_to_f32, i32_to_f32},
    .from_f32 = {NULL, f32_to_f16, f32_to_bf16, f32_to_i8, f32_to_u8, f32_to_i32},
    .i32_to_odd_f32 = i32_to_odd_f32,
};
