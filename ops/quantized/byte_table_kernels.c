#include "ops/quantized/byte_table_kernels.h"

#include "base/simd_bytes.h"

#ifdef ROW_LOOKUP_INSTRUCTIONS
/* This set can look up only in 16 bytes, so a table is taken as two halves of eight such rows.
 *
 * Within a half, an index is tried on each row in turn, and is lowered by 16 each time. Up to its own row it
 * finds the entry in its column; after that it is negative, and finds zeros. Each row is therefore kept as
 * its exclusive or with the row before: the exclusive or of all that the index finds is then its own entry.
 * The byte's top bit picks between the two halves. */
enum { ROW = 16, HALF = 128, VECTORS = 2 /* which share the loads of the rows */ };

static void make_differences(uint8_t differences[256], const uint8_t table[256]) {
    typedef uint8_t table_row __attribute__((vector_size(ROW), aligned(1), may_alias));
    MRT_UNROLL
    for (size_t at = 0; at < 256; at += ROW) {
        table_row before = at % HALF ? *(const table_row *)(table + at - ROW) : (table_row){0};
        *(table_row *)(differences + at) = *(const table_row *)(table + at) ^ before;
    }
}

MRT_INLINE void look_up_vectors(vi bytes[VECTORS], const uint8_t differences[256]) {
    vi indices[VECTORS], low[VECTORS] = {{0}}, high[VECTORS] = {{0}};
    MRT_UNROLL
    for (size_t i = 0; i < VECTORS; i++)
        indices[i] = vi_and(bytes[i], vi_set_bytes(HALF - 1));
    MRT_UNROLL
    for (size_t at = 0; at < HALF; at += ROW) {
        vi low_row = vi_broadcast_row(differences + at);
        vi high_row = vi_broadcast_row(differences + HALF + at);
        MRT_UNROLL
        for (size_t i = 0; i < VECTORS; i++) {
            low[i] = vi_opaque(vi_xor(low[i], vi_lookup_in_row(low_row, indices[i])));
            high[i] = vi_opaque(vi_xor(high[i], vi_lookup_in_row(high_row, indices[i])));
            indices[i] = vi_opaque((vi)((byte_lanes)indices[i] - ROW));
        }
    }
    MRT_UNROLL
    for (size_t i = 0; i < VECTORS; i++) {
        vi is_high = (vi)((signed_byte_lanes)bytes[i] < 0);
        bytes[i] = vi_xor(low[i], vi_and(is_high, vi_xor(low[i], high[i])));
    }
}

/* Looks up all the bytes that fill whole steps, and returns their number. */
MRT_INLINE size_t look_up_most(uint8_t *to, const uint8_t *from, size_t count, const uint8_t table[256]) {
    uint8_t differences[256];
    make_differences(differences, table);
    const uint8_t *rows = differences;
    size_t step = (size_t)VECTORS * VECTOR_BYTES;
    size_t whole = count - count % step;
    for (size_t at = 0; at < whole; at += step) {
        vi bytes[VECTORS] = {vi_load(from + at), vi_load(from + at + VECTOR_BYTES)};
        MRT_OPAQUE(rows); /* or each row is broadcast beforehand, onto the stack */
        look_up_vectors(bytes, rows);
        vi_store(to + at, bytes[0]);
        vi_store(to + at + VECTOR_BYTES, bytes[1]);
    }
    return whole;
}
#elif BYTE_LOOKUP_INSTRUCTIONS
MRT_INLINE size_t look_up_most(uint8_t *to, const uint8_t *from, size_t count, const uint8_t table[256]) {
    size_t whole = count - count % VECTOR_BYTES;
    for (size_t at = 0; at < whole; at += VECTOR_BYTES)
        vi_store(to + at, vi_lookup_bytes(table, vi_load(from + at)));
    return whole;
}
#endif

static void lookup(uint8_t *to, const uint8_t *from, size_t count, const uint8_t table[256]) {
    size_t at = 0;
#if defined(ROW_LOOKUP_INSTRUCTIONS) || BYTE_LOOKUP_INSTRUCTIONS
    at = look_up_most(to, from, count, table);
#endif
    for (; at < count; at++)
        to[at] = table[from[at]];
}

MRT_DEFINE_KERNELS(byte_table_kernels) = {.lookup = lookup};
