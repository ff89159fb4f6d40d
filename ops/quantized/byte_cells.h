/* Moving cells: the LANES bytes of one pixel of a packed plane. For kernel files only. */
#ifndef MRT_OPS_QUANTIZED_BYTE_CELLS_H
#define MRT_OPS_QUANTIZED_BYTE_CELLS_H

#include "base/simd_bytes.h"
#include "ops/quantized/byte_map.h"

enum { CELL_QUADS = LANES / 4 };

/* One cell, at any alignment. */
typedef uint32_t cell_quads __attribute__((vector_size(LANES), aligned(1), may_alias));

/* Four copies of a byte. */
MRT_INLINE uint32_t quad_of(uint8_t byte) { return byte * 0x01010101U; }

MRT_INLINE void fill_cells(uint8_t *to, size_t count, uint8_t byte) {
    for (size_t i = 0; i < count; i++) {
        *(cell_quads *)(to + i * LANES) = (cell_quads){0} + quad_of(byte);
        MRT_OPAQUE(to); /* there are too few to be worth a call of memset */
    }
}

/* Copies `count` cells that lie `step` bytes apart, and inverts the bits of `flip` in each byte. */
MRT_INLINE void copy_cells(uint8_t *to, const uint8_t *from, size_t step, size_t count, uint8_t flip) {
    size_t bytes = count * LANES;
    if (step != LANES || bytes < VECTOR_BYTES) {
        for (size_t at = 0, source = 0; at < bytes; at += LANES, source += step)
            *(cell_quads *)(to + at) = *(const cell_quads *)(from + source) ^ quad_of(flip);
        return;
    }
    size_t last = bytes - VECTOR_BYTES; /* the last vector may overlap the one before */
    for (size_t at = 0; at < last; at += VECTOR_BYTES)
        vi_store(to + at, vi_xor(vi_load(from + at), vi_set_bytes(flip)));
    vi_store(to + last, vi_xor(vi_load(from + last), vi_set_bytes(flip)));
}

/* The part of `range` within `bounds`. If there is none, it is empty and still lies in `bounds`. */
MRT_INLINE index_range range_within(index_range range, index_range bounds) {
    size_t first = size_min(size_max(range.first, bounds.first), bounds.end);
    return (index_range){first, size_max(first, size_min(range.end, bounds.end))};
}

/* Copies a rectangle of one packed plane to `to`, whose rows have no gaps. `columns` and `rows` count from
 * the start of the padding, and the cells of `to` that stand for padding are left as they are. */
MRT_INLINE void copy_inside_padding(uint8_t *to, const byte_map *map, size_t plane, index_range columns,
                                    index_range rows) {
    const conv_axis x = map->x;
    const conv_axis y = map->y;
    index_range inside = range_within((index_range){x.pad, x.pad + x.input}, columns);
    size_t row_bytes = range_length(columns) * LANES;
    if (!range_length(inside))
        return;
    const uint8_t *from = map->data + plane * map->plane_step + (inside.first - x.pad) * LANES;
    index_range real_rows = range_within((index_range){y.pad, y.pad + y.input}, rows);
    uint8_t flip = map->flip;
    to += (inside.first - columns.first) * LANES;
    for (size_t row = real_rows.first; row < real_rows.end; row++)
        copy_cells(to + (row - rows.first) * row_bytes, from + (row - y.pad) * x.input * LANES, LANES,
                   range_length(inside), flip);
}

/* The same, with the padding written too. */
MRT_INLINE void copy_padded(uint8_t *to, const byte_map *map, size_t plane, index_range columns,
                            index_range rows) {
    memset(to, map->padding, range_length(rows) * range_length(columns) * LANES);
    copy_inside_padding(to, map, plane, columns, rows);
}

#endif
