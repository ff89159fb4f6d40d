#include "ops/quantized/byte_window_kernels.h"

#include "ops/quantized/byte_cells.h"

static void make_pairs(const pair_band *band, uint8_t *padded, const byte_map *map, size_t plane,
                       size_t first_column, index_range rows) {
    copy_padded(padded, map, plane,
                (index_range){first_column, first_column + band->row_pairs * band->spacing}, rows);
    size_t step = band->spacing * LANES, next_tap = map->x.dilation * LANES;
    /* The last pairs look past the copy. They have no weight there, but should not read what was never
     * written. */
    fill_cells(padded + band->row_pairs * range_length(rows) * step, map->x.dilation, 0);
    int32_t *to = band->pairs, *end = to + band->row_pairs * range_length(rows) * LANES;
    MRT_UNROLL_BY(4)
    for (; to < end; to += LANES, padded += step)
        vi_store(to, vi_load_cell_pairs(padded, padded + next_tap));
}

/* `step` is from one output's pairs to the next one's, in vectors. */
MRT_INLINE void depthwise_rows(int32_t *to, pair_band band, const int16_t *weights, conv_axis x, conv_axis y,
                               size_t columns, index_range rows, size_t step) {
    size_t row_step = band.row_pairs * LANES, pair_step = 2 * x.dilation / band.spacing * LANES;
    size_t row_pairs = size_ceil_div(x.kernel, 2);
    for (size_t row = rows.first; row < rows.end; row++, to += columns * LANES)
        for (size_t column = 0; column < columns; column += DEPTHWISE_UNROLL) {
            vi sums[DEPTHWISE_UNROLL];
            MRT_UNROLL
            for (size_t i = 0; i < DEPTHWISE_UNROLL; i++)
                sums[i] = vi_set(0);
            const int16_t *taps = weights;
            const int32_t *line = band.pairs + row * y.stride * row_step + column * step * LANES;
            for (size_t ky = 0; ky < y.kernel; ky++)
                for (size_t pair = 0; pair < row_pairs; pair++, taps += (size_t)2 * LANES) {
                    const int32_t *from = line + ky * y.dilation * row_step + pair * pair_step;
                    vi both = vi_load(taps);
                    MRT_UNROLL
                    for (size_t i = 0; i < DEPTHWISE_UNROLL; i++)
                        sums[i] = vi_dot_pairs(sums[i], both, vi_load(from + i * step * LANES));
                }
            MRT_UNROLL
            for (size_t i = 0; i < DEPTHWISE_UNROLL; i++)
                vi_store(to + (column + i) * LANES, sums[i]);
        }
}

static void depthwise(int32_t *sums, const pair_band *band, const int16_t *weights, const byte_map *map,
                      size_t columns, index_range rows) {
    conv_axis x = map->x, y = map->y;
    if (x.stride != band->spacing) {
        depthwise_rows(sums, *band, weights, x, y, columns, rows, x.stride / band->spacing);
    } else if (x.kernel == 3 && y.kernel == 3) {
        x.kernel = y.kernel = 3; /* as constants */
        depthwise_rows(sums, *band, weights, x, y, columns, rows, 1);
    } else {
        depthwise_rows(sums, *band, weights, x, y, columns, rows, 1);
    }
}

/* The unsigned maxima down `rows` of `bytes` each, of which there are at least a vector. */
MRT_INLINE void max_down_wide(uint8_t *line, const uint8_t *from, size_t bytes, size_t rows, vi flips) {
    for (size_t next = 0; next < bytes; next += VECTOR_BYTES) {
        size_t at = size_min(next, bytes - VECTOR_BYTES);
        vi best = vi_xor(vi_load(from + at), flips);
        for (size_t row = 1; row < rows; row++)
            best = vi_max_bytes(best, vi_xor(vi_load(from + row * bytes + at), flips));
        vi_store(line + at, best);
    }
}

MRT_INLINE void max_down_narrow(uint8_t *line, const uint8_t *from, size_t bytes, size_t rows, vi flips) {
    vi best = vi_set(0);
    for (size_t row = 0; row < rows; row++) {
        memcpy(line, from + row * bytes, bytes);
        best = vi_max_bytes(best, vi_xor(vi_load(line), flips));
    }
    vi_store(line, best);
}

/* The maxima of `count` neighbours, for the four cells from `from` on. */
MRT_INLINE vi max_along(const uint8_t *from, size_t count) {
    vi best = vi_load(from);
    for (size_t i = 1; i < count; i++)
        best = vi_max_bytes(best, vi_load(from + i * LANES));
    return best;
}

static void max_row(uint8_t *to, uint8_t *line, const byte_map *map, size_t plane, size_t row) {
    const conv_axis x = map->x;
    index_range rows = pooled_inputs(&map->y, row);
    size_t bytes = x.input * LANES;
    const uint8_t *from = map->data + plane * map->plane_step + rows.first * bytes;
    vi flips = vi_set_bytes(map->flip);
    if (bytes >= VECTOR_BYTES)
        max_down_wide(line, from, bytes, range_length(rows), flips);
    else
        max_down_narrow(line, from, bytes, range_length(rows), flips);
    for (size_t column = 0; column < x.output;) {
        index_range inputs = pooled_inputs(&x, column);
        vi best = vi_xor(max_along(line + inputs.first * LANES, range_length(inputs)), flips);
        /* A vector serves all the whole windows that start in it. */
        bool serves_more = range_length(inputs) == x.kernel && inputs.end + 4 - x.stride <= x.input;
        if (serves_more && x.stride == 1) {
            vi_store(to + column * LANES, best);
            column += 4;
        } else if (serves_more && x.stride == 2) {
            memcpy(to + column * LANES, &best, LANES);
            memcpy(to + (column + 1) * LANES, (const char *)&best + (size_t)2 * LANES, LANES);
            column += 2;
        } else {
            memcpy(to + column * LANES, &best, LANES);
            column++;
        }
    }
}

static void sum_window(int32_t *sums, const byte_map *map, size_t plane, index_range columns,
                       index_range rows) {
    vi sum = vi_set(-(int32_t)(range_length(columns) * range_length(rows) * map->padding)),
       flip = vi_set(map->flip);
    for (size_t row = rows.first; row < rows.end; row++) {
        const uint8_t *from = map->data + plane * map->plane_step + row * map->x.input * LANES;
        for (size_t column = columns.first; column < columns.end; column++)
            sum = vi_add(sum, vi_xor(vi_load_u8(from + column * LANES), flip));
    }
    vi_store(sums, sum);
}

MRT_DEFINE_KERNELS(byte_window_kernels) = {
    .make_pairs = make_pairs, .depthwise = depthwise, .max_row = max_row, .sum_window = sum_window};
