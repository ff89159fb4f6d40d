/* The vector vocabulary for 8-bit arithmetic, on top of simd.h. simd/bytes_generic.h documents the words that
 * each instruction set defines.
 *
 * A cell is LANES bytes: one pixel of a packed plane. A vector holds four cells. A quad is four bytes, whose
 * products add into one 32-bit lane. */
#ifndef MRT_BASE_SIMD_BYTES_H
#define MRT_BASE_SIMD_BYTES_H

#include "base/simd.h"

enum { VECTOR_BYTES = 4 * LANES };

/* The values of BYTE_DOT_FORM, by which a set says where its vi_dot_quads comes from. */
/* This file makes it from vi_dot_pairs, on bytes that it widens to 16 bits. */
#define BYTE_DOT_BY_HALVES 1
/* This file makes it from vi_multiply_byte_pairs. That saturates, so the kernel must keep large inputs
 * away. */
#define BYTE_DOT_SATURATING 2
/* The set defines it. */
#define BYTE_DOT_OWN 3

/* A vector as 8-bit lanes, and as 16-bit ones: the halves of a lane of `vi`. */
typedef uint8_t byte_lanes __attribute__((vector_size(VECTOR_BYTES)));
typedef int8_t signed_byte_lanes __attribute__((vector_size(VECTOR_BYTES)));
typedef uint16_t half_lanes __attribute__((vector_size(VECTOR_BYTES)));
typedef int16_t signed_half_lanes __attribute__((vector_size(VECTOR_BYTES)));

MRT_INLINE vi vi_xor(vi a, vi b) { return a ^ b; }
MRT_INLINE vi vi_sub(vi a, vi b) { return (vi)((unsigned_lanes)a - (unsigned_lanes)b); }
MRT_INLINE vi vi_set_bytes(uint8_t value) { return (vi)((byte_lanes){0} + value); }

/* The four bytes at `from`, in every lane. */
MRT_INLINE vi vi_broadcast(const void *from) {
    int32_t quad;
    memcpy(&quad, from, sizeof quad);
    return vi_set(quad);
}

/* A set may leave out all of its words for bytes. */
#ifndef BYTE_DOT_FORM
#include "base/simd/bytes_generic.h"
#endif

/* Hides how a vector came by its value. Compilers are free to reorder integer arithmetic, and would spill a
 * kernel's registers to do so. VECTOR_CONSTRAINT is how a set's assembly asks for a register. */
MRT_INLINE vi vi_opaque(vi a) {
#ifdef VECTOR_CONSTRAINT
    __asm__("" : "+" VECTOR_CONSTRAINT(a));
#endif
    return a;
}

#ifndef BYTE_NARROWING_SATURATES
#define BYTE_NARROWING_SATURATES 0
#endif

/* A set that has shorter forms of these two defines CELL_PAIR_INSTRUCTIONS. */
#ifndef CELL_PAIR_INSTRUCTIONS
/* Each lane holds a byte of `low` and the same byte of `high`, as 16-bit halves. */
MRT_INLINE vi vi_load_cell_pairs(const uint8_t *low, const uint8_t *high) {
    return vi_or(vi_load_u8(low), vi_shift_left(vi_load_u8(high), 16));
}

/* The same, of a cell and the next. */
MRT_INLINE vi vi_load_neighbour_pairs(const uint8_t *from) { return vi_load_cell_pairs(from, from + LANES); }
#endif

/* As vi_dot_quads, for inputs that have been widened to signed 16-bit halves. Each lane of `even` holds the
 * first and the third input of a quad, and each lane of `odd` the second and the fourth. */
MRT_INLINE vi vi_dot_split_quads(vi sum, vi weights, vi even, vi odd) {
    sum = vi_dot_pairs(sum, even, (vi)((signed_half_lanes)((half_lanes)weights << 8) >> 8));
    return vi_dot_pairs(sum, odd, (vi)((signed_half_lanes)weights >> 8));
}

#if BYTE_DOT_FORM == BYTE_DOT_BY_HALVES
MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    half_lanes inputs = (half_lanes)vi_broadcast(quads + 4 * index);
    return vi_dot_split_quads(sum, weights, (vi)(inputs & 0xFF), (vi)(inputs >> 8));
}
#elif BYTE_DOT_FORM == BYTE_DOT_SATURATING
/* Each lane gains its two signed halves. */
MRT_INLINE vi vi_add_halves(vi sum, vi halves) { return vi_dot_pairs(sum, halves, vi_set(0x00010001)); }

MRT_INLINE vi vi_dot_quads(vi sum, vi weights, const uint8_t *quads, size_t index) {
    return vi_add_halves(sum, vi_multiply_byte_pairs(vi_broadcast(quads + 4 * index), weights));
}
#endif

#endif
