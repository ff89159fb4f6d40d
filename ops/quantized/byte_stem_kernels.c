#include "ops/quantized/byte_stem_kernels.h"

#include "ops/quantized/byte_cells.h"

/* Row `index` of all that an output row reads, by channel and kernel row; or NULL if it is padding. */
MRT_INLINE const uint8_t *source_row(const byte_map *map, size_t output_row, size_t index) {
    size_t channel = index / map->y.kernel;
    size_t row = conv_input_at(&map->y, output_row, index % map->y.kernel);
    bool is_real = channel < map->channels && row < map->y.input;
    return is_real ? map->data + channel * map->plane_step + row * map->x.input : NULL;
}

/* Makes `count` items from the columns of two rows. `kept` masks each item, to clear the half of a row that
 * is padding. */
MRT_INLINE void pair_rows(int32_t *to, const uint8_t *low, const uint8_t *high, size_t count,
                          const byte_map *map, uint32_t kept) {
    uint16_t flip = map->flip;
    uint16_t zero_point = map->padding;
    if (count < LANES) {
        for (size_t at = 0; at < count; at++) {
            uint32_t first = (uint16_t)((low[at] ^ flip) - zero_point);
            uint32_t second = (uint16_t)((high[at] ^ flip) - zero_point);
            to[at] = (int32_t)((first | second << 16) & kept);
        }
        return;
    }
    for (size_t next = 0; next < count; next += LANES) {
        size_t at = size_min(next, count - LANES); /* the last vector may overlap the one before */
        half_lanes values = ((half_lanes)vi_load_cell_pairs(low + at, high + at) ^ flip) - zero_point;
        vi_store(to + at, vi_and((vi)values, vi_set((int32_t)kept)));
    }
}

static void make_lines(const stem_lines *lines, const byte_map *map, size_t row, size_t column) {
    const conv_axis *x = &map->x;
    size_t start = column * x->stride;
    size_t length = lines->length;
    index_range inside =
        range_within((index_range){x->pad, x->pad + x->input}, (index_range){start, start + length});
    for (size_t line = 0; line < lines->count; line++) {
        int32_t *to = lines->items + line * length;
        const uint8_t *low = source_row(map, row, 2 * line);
        const uint8_t *high = source_row(map, row, 2 * line + 1);
        /* Clears the padding on both sides, in whole vectors. The inputs then overwrite any excess. */
        for (size_t at = 0; at < inside.first - start; at += LANES)
            vi_store(to + at, vi_set(0));
        for (size_t at = (inside.end - start) / LANES * LANES; at < length; at += LANES)
            vi_store(to + at, vi_set(0));
        if (!range_length(inside))
            continue;
        /* A row of padding reads the first real row instead, and is masked. */
        uint32_t kept = (low ? 0x0000FFFFU : 0) | (high ? 0xFFFF0000U : 0);
        size_t first = inside.first - x->pad;
        pair_rows(to + (inside.first - start), (low ? low : map->data) + first,
                  (high ? high : map->data) + first, range_length(inside), map, kept);
    }
}

/* Adds one column of the kernel, in one line. */
MRT_INLINE void add_tap(vi sums[][STEM_TILE_PLANES], const int32_t *from, size_t stride, const int16_t *taps,
                        size_t plane_step, size_t planes) {
    vi pairs[STEM_TILE_PLANES];
    MRT_UNROLL
    for (size_t plane = 0; plane < planes; plane++)
        pairs[plane] = vi_load(taps + plane * plane_step);
    MRT_UNROLL
    for (size_t i = 0; i < STEM_TILE_COLUMNS; i++) {
        vi inputs = vi_broadcast(from + i * stride);
        MRT_UNROLL
        for (size_t plane = 0; plane < planes; plane++)
            sums[i][plane] = vi_dot_pairs(sums[i][plane], inputs, pairs[plane]);
    }
}

/* `planes` is a constant. */
MRT_INLINE void multiply_planes(int32_t *to, stem_lines lines, conv_axis x, const int16_t *weights,
                                size_t planes, size_t columns) {
    size_t tap_step = (size_t)2 * LANES;
    size_t plane_step = lines.count * x.kernel * tap_step;
    for (size_t column = 0; column < columns; column += STEM_TILE_COLUMNS) {
        vi sums[STEM_TILE_COLUMNS][STEM_TILE_PLANES];
        MRT_UNROLL
        for (size_t i = 0; i < STEM_TILE_COLUMNS * planes; i++)
            sums[i / planes][i % planes] = vi_set(0);
        const int32_t *line = lines.items + column * x.stride;
        const int16_t *taps = weights;
        do {
            const int32_t *from = line;
            const int16_t *line_end = taps + x.kernel * tap_step;
            do {
                add_tap(sums, from, x.stride, taps, plane_step, planes);
                from += x.dilation;
                taps += tap_step;
            } while (taps < line_end);
            line += lines.length;
        } while (taps < weights + plane_step);
        MRT_UNROLL
        for (size_t i = 0; i < STEM_TILE_COLUMNS * planes; i++)
            vi_store(to + (i % planes * columns + column + i / planes) * LANES, sums[i / planes][i % planes]);
    }
}

static void multiply(int32_t *sums, const stem_lines *lines, const conv_axis *x, const int16_t *weights,
                     size_t planes, size_t columns) {
    if (planes == STEM_TILE_PLANES)
        multiply_planes(sums, *lines, *x, weights, STEM_TILE_PLANES, columns);
    else
        multiply_planes(sums, *lines, *x, weights, 1, columns);
}

MRT_DEFINE_KERNELS(byte_stem_kernels) = {.make_lines = make_lines, .multiply = multiply};
