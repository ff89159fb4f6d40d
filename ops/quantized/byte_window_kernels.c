#include "ops/quantized/byte_window_kernels.h"

#include "ops/quantized/byte_cells.h"

static void fill_band(const depthwise_band *band, const byte_map *map, size_t plane, size_t first_column,
                      index_range rows) {
    index_range columns = {first_column, first_column + band->row_cells};
    copy_inside_padding(band->padded, map, plane, columns, rows);
}

/* ---- Depthwise convolution ---- */

/* The constants of a tile. */
typedef struct depthwise_tile {
    size_t outputs;     /* neighbours in one row */
    size_t group_pairs; /* the pairs of taps whose weights are in registers at once */
    size_t stride;      /* 1 or 2 for a tile that slides, or else ANY_STRIDE */
} depthwise_tile;

/* For the tile that reads the stride and the dilation from the map, and takes one pair of taps at a time. */
enum { ANY_STRIDE = 0, MOST_GROUP_PAIRS = 3 };

/* Each pair of neighbouring cells is loaded once, for all the outputs that it serves. */
MRT_INLINE void add_sliding_group(vi *sums, const uint8_t *from, const int16_t *taps, depthwise_tile tile) {
    vi weights[MOST_GROUP_PAIRS];
    MRT_UNROLL
    for (size_t pair = 0; pair < tile.group_pairs; pair++)
        weights[pair] = vi_opaque(vi_load(taps + pair * 2 * LANES));
    size_t pair_step = 2 / tile.stride; /* in outputs */
    MRT_UNROLL
    for (size_t start = 0; start < tile.outputs + (tile.group_pairs - 1) * pair_step; start++) {
        vi cells = vi_load_neighbour_pairs(from + start * tile.stride * LANES);
        MRT_UNROLL
        for (size_t pair = 0; pair < tile.group_pairs; pair++) {
            size_t output = start - pair * pair_step; /* before the first, it wraps around */
            if (output < tile.outputs)
                sums[output] = vi_dot_pairs(sums[output], weights[pair], cells);
        }
    }
}

MRT_INLINE void add_any_pair(vi *sums, const uint8_t *from, const int16_t *taps, const conv_axis *x) {
    vi weights = vi_load(taps);
    MRT_UNROLL
    for (size_t i = 0; i < DEPTHWISE_UNROLL; i++, from += x->stride * LANES)
        sums[i] = vi_dot_pairs(sums[i], weights, vi_load_cell_pairs(from, from + x->dilation * LANES));
}

/* Each tile takes one group of taps down all the rows of the kernel, and then the next group. Its sums start
 * at minus the zero point times the sum of the weights. */
MRT_INLINE void depthwise_rows(int32_t *to, const depthwise_band *band, const byte_map *map, index_range rows,
                               depthwise_tile tile) {
    const conv_axis x = map->x;
    const conv_axis y = map->y;
    bool slides = tile.stride != ANY_STRIDE;
    size_t columns = band->columns;
    size_t row_bytes = band->row_cells * LANES;
    size_t tap_row = depthwise_row_pairs(x.kernel) * 2 * LANES;
    size_t real_taps = size_align(x.kernel, 2) * LANES;
    size_t group_bytes = tile.group_pairs * 2 * (slides ? 1 : x.dilation) * LANES;
    const int16_t *weights = band->weights;
    const int16_t *weights_end = weights + y.kernel * tap_row;
    const uint8_t *line = band->padded + rows.first * y.stride * row_bytes;
    vi start = vi_mul(vi_load(band->weight_sums), vi_set(-map->padding));
    for (size_t row = rows.first; row < rows.end; row++, line += y.stride * row_bytes, to += columns * LANES)
        for (size_t column = 0; column < columns; column += tile.outputs) {
            vi sums[DEPTHWISE_UNROLL];
            MRT_UNROLL
            for (size_t i = 0; i < tile.outputs; i++)
                sums[i] = start;
            size_t group = 0;
            const uint8_t *top = line + column * (slides ? tile.stride : x.stride) * LANES;
            do {
                const uint8_t *from = top;
                const int16_t *taps = weights + group;
                do {
                    if (slides)
                        add_sliding_group(sums, from, taps, tile);
                    else
                        add_any_pair(sums, from, taps, &x);
                    from += y.dilation * row_bytes;
                    taps += tap_row;
                } while (taps < weights_end);
                top += group_bytes;
                group += tile.group_pairs * 2 * LANES;
            } while (group < real_taps);
            MRT_UNROLL
            for (size_t i = 0; i < tile.outputs; i++)
                vi_store(to + (column + i) * LANES, sums[i]);
        }
}

MRT_INLINE void slide(int32_t *sums, const depthwise_band *band, const byte_map *map, index_range rows,
                      size_t outputs) {
    bool by_threes = depthwise_group_pairs(map->x.kernel) == 3;
    if (map->x.stride == 1 && by_threes)
        depthwise_rows(sums, band, map, rows, (depthwise_tile){outputs, 3, 1});
    else if (map->x.stride == 1)
        depthwise_rows(sums, band, map, rows, (depthwise_tile){outputs, 2, 1});
    else if (by_threes)
        depthwise_rows(sums, band, map, rows, (depthwise_tile){outputs, 3, 2});
    else
        depthwise_rows(sums, band, map, rows, (depthwise_tile){outputs, 2, 2});
}

static void depthwise(int32_t *sums, const depthwise_band *band, const byte_map *map, index_range rows) {
    enum { SHORTER_UNROLL = DEPTHWISE_UNROLL - 1 }; /* 7 divides the usual widths of 7, 14 and 28 */
    bool shorter_wastes_less =
        size_round_up(band->columns, SHORTER_UNROLL) < size_round_up(band->columns, DEPTHWISE_UNROLL);
    if (!depthwise_slides(&map->x))
        depthwise_rows(sums, band, map, rows, (depthwise_tile){DEPTHWISE_UNROLL, 1, ANY_STRIDE});
    else if (shorter_wastes_less && LANES == 8) /* to save code, AVX2 alone has this tile */
        slide(sums, band, map, rows, SHORTER_UNROLL);
    else
        slide(sums, band, map, rows, DEPTHWISE_UNROLL);
}

/* ---- Max pooling: down the window's rows into a line, and then along that line ---- */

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

/* The same for rows shorter than a vector, which pass through `line` so that nothing is read beyond them. */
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
        /* The four cells of `best` are the maxima of windows that start at four neighbouring inputs. Those
         * that are whole windows of this row are all stored. */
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

/* ---- Average pooling ---- */

/* Adds up all the cells of `vectors`, which are few enough for sums of 16 bits. Each 16-bit half holds two
 * bytes, and the sum of the even ones is found from that of the whole halves, less that of the odd ones. */
MRT_INLINE vi sum_vectors(const uint8_t *from, size_t vectors, uint8_t flip) {
    half_lanes both = {0}, odd = {0};
    for (size_t i = 0; i < vectors; i++) {
        half_lanes bytes = (half_lanes)vi_xor(vi_load(from + i * VECTOR_BYTES), vi_set_bytes(flip));
        both += bytes;
        odd += bytes >> 8;
    }
    half_lanes even = both - (odd << 8);
    /* Each byte of those sums goes back to its own place in a cell. */
    uint8_t low[VECTOR_BYTES], high[VECTOR_BYTES];
    vi_store(low, (vi)((even & 0xFF) | odd << 8));
    vi_store(high, (vi)(even >> 8 | (odd & 0xFF00)));
    vi sum = vi_set(0);
    MRT_UNROLL
    for (size_t at = 0; at < VECTOR_BYTES; at += LANES)
        sum = vi_add(sum, vi_add(vi_load_u8(low + at), vi_shift_left(vi_load_u8(high + at), 8)));
    return sum;
}

MRT_INLINE vi sum_cells(const uint8_t *from, size_t count, uint8_t flip) {
    enum {
        LEAST_VECTORS = 6, /* fewer do not repay the last steps of sum_vectors */
        MOST_VECTORS = UINT16_MAX / UINT8_MAX
    };
    vi sum = vi_set(0);
    size_t cell = 0;
    while ((count - cell) / 4 >= LEAST_VECTORS) {
        size_t vectors = size_min((count - cell) / 4, MOST_VECTORS);
        sum = vi_add(sum, sum_vectors(from + cell * LANES, vectors, flip));
        cell += 4 * vectors;
    }
    for (; cell < count; cell++)
        sum = vi_add(sum, vi_xor(vi_load_u8(from + cell * LANES), vi_set(flip)));
    return sum;
}

static void sum_window(int32_t *sums, const byte_map *map, size_t plane, index_range columns,
                       index_range rows) {
    size_t count = range_length(columns) * range_length(rows);
    /* Rows of the full width follow one another, and are summed as one run. */
    size_t rows_in_a_run = range_length(columns) == map->x.input ? range_length(rows) : 1;
    const uint8_t *from = map->data + plane * map->plane_step + columns.first * LANES;
    vi sum = vi_set(-(int32_t)(count * map->padding));
    for (size_t row = rows.first; row < rows.end; row += rows_in_a_run)
        sum = vi_add(sum, sum_cells(from + row * map->x.input * LANES, rows_in_a_run * range_length(columns),
                                    map->flip));
    vi_store(sums, sum);
}

MRT_DEFINE_KERNELS(byte_window_kernels) = {
    .fill_band = fill_band, .depthwise = depthwise, .max_row = max_row, .sum_window = sum_window};
