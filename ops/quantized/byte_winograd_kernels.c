#include "ops/quantized/byte_winograd_kernels.h"

#include "ops/quantized/byte_cells.h"

enum {
    SHORT_TILE_ROWS = 4,
    PAIR_BYTES = 2 * sizeof(int16_t), /* two inputs, which one multiply-add takes together */
    PAIR_WEIGHT_BYTES = WINOGRAD_PLANES * VECTOR_BYTES, /* their weights in a panel */
    UNROLLED_PAIRS = 4,
    UNROLLED_BYTES = UNROLLED_PAIRS * PAIR_WEIGHT_BYTES,
    CACHE_LINE = 64
};

/* One line of B^T d, in place. */
MRT_INLINE void input_line(half_lanes d[WINOGRAD_MOST_SIDE], size_t size) {
    if (size == 2) {
        half_lanes first = d[0] - d[2];
        half_lanes sum = d[1] + d[2];
        half_lanes difference = d[2] - d[1];
        half_lanes last = d[1] - d[3];
        d[0] = first;
        d[1] = sum;
        d[2] = difference;
        d[3] = last;
        return;
    }
    half_lanes even = d[4] - d[2];
    half_lanes odd = d[3] - d[1];
    half_lanes wide_even = d[4] - (d[2] << 2);
    half_lanes wide_odd = d[3] - (d[1] << 2);
    d[0] = ((d[0] - d[2]) << 2) + even;
    d[5] = d[5] - d[3] - (odd << 2);
    d[1] = wide_even + wide_odd;
    d[2] = wide_even - wide_odd;
    d[3] = even + (odd + odd);
    d[4] = even - (odd + odd);
}

/* B^T d B, for two planes of one tile: along the rows, and then down the columns. */
MRT_INLINE void input_tile(char *to, size_t point_step, const uint8_t *from, size_t row_step,
                           size_t plane_step, size_t size) {
    size_t side = size + 2;
    half_lanes rows[WINOGRAD_MOST_SIDE][WINOGRAD_MOST_SIDE];
    for (size_t y = 0; y < side; y++, from += row_step) {
        half_lanes line[WINOGRAD_MOST_SIDE];
        MRT_UNROLL
        for (size_t x = 0; x < side; x++)
            line[x] = (half_lanes)vi_load_two_cells(from + x * LANES, from + plane_step + x * LANES);
        input_line(line, size);
        /* Takes 128 off every input. Of a constant line, B^T leaves only point 1: 2 or -6 times the
         * constant. */
        line[1] -= (uint16_t)(size == 2 ? 2 * 128 : -6 * 128);
        MRT_UNROLL
        for (size_t x = 0; x < side; x++)
            rows[y][x] = line[x];
    }
    for (size_t x = 0; x < side; x++, to += point_step) {
        half_lanes line[WINOGRAD_MOST_SIDE];
        MRT_UNROLL
        for (size_t y = 0; y < side; y++)
            line[y] = rows[y][x];
        input_line(line, size);
        MRT_UNROLL
        for (size_t y = 0; y < side; y++)
            vi_store(to + y * side * point_step, (vi)line[y]);
    }
}

static void transform_inputs(const point_block *block, const tile_strip *strip, const byte_map *map,
                             uint8_t *padded) {
    size_t size = block->size;
    size_t planes = size_ceil_div(map->channels, LANES);
    index_range columns = {strip->x, strip->x + strip->count * size + 2};
    index_range rows = {strip->y, strip->y + size + 2};
    size_t row_step = range_length(columns) * LANES;
    size_t plane_step = row_step * range_length(rows);
    for (size_t vector = 0; vector < block->input_vectors; vector++) {
        /* A last plane with no partner goes twice, and the second has no weights. */
        for (size_t i = 0; i < WINOGRAD_PLANES; i++)
            copy_padded(padded + i * plane_step, map, size_min(vector * WINOGRAD_PLANES + i, planes - 1),
                        columns, rows);
        char *to = block->inputs + (vector * block->tiles + strip->first) * VECTOR_BYTES;
        for (size_t tile = 0; tile < strip->count; tile++, to += VECTOR_BYTES)
            if (size == 2)
                input_tile(to, block->input_step, padded + tile * 2 * LANES, row_step, plane_step, 2);
            else
                input_tile(to, block->input_step, padded + tile * 4 * LANES, row_step, plane_step, 4);
    }
}

/* The product at one point. */
typedef struct point_product {
    char *sums;
    const char *inputs, *weights;
    size_t tiles, input_vectors;
    /* The next point's weights are fetched evenly under all the rows of this one. */
    uintptr_t ahead, ahead_step;
} point_product;

/* The microkernel: `rows` tiles, a constant, from tile `first` on, by the two planes of a panel. */
MRT_INLINE void multiply_rows(point_product *product, size_t first, size_t rows) {
    vi sums[WINOGRAD_TILE_ROWS][WINOGRAD_PLANES];
    MRT_UNROLL
    for (size_t row = 0; row < rows; row++)
        sums[row][0] = sums[row][1] = vi_set(0);
    const char *weights = product->weights;
    const char *inputs = product->inputs + first * VECTOR_BYTES;
    for (size_t vector = 0; vector < product->input_vectors;
         vector++, inputs += product->tiles * VECTOR_BYTES) {
        MRT_UNROLL_BY(2)
        for (const char *from = inputs; from < inputs + VECTOR_BYTES;
             from += (size_t)UNROLLED_PAIRS * PAIR_BYTES) {
            MRT_UNROLL
            for (size_t line = 0; line < UNROLLED_BYTES / 2; line += CACHE_LINE)
                MRT_PREFETCH_TO_L2((const void *)(product->ahead + line));
            product->ahead += product->ahead_step;
            MRT_UNROLL
            for (size_t pair = 0; pair < UNROLLED_PAIRS; pair++, weights += PAIR_WEIGHT_BYTES) {
                vi left = vi_load(weights);
                vi right = vi_load(weights + VECTOR_BYTES);
                MRT_UNROLL
                for (size_t row = 0; row < rows; row++) {
                    vi both = vi_broadcast(from + row * VECTOR_BYTES + pair * PAIR_BYTES);
                    sums[row][0] = vi_dot_pairs(sums[row][0], both, left);
                    sums[row][1] = vi_dot_pairs(sums[row][1], both, right);
                }
            }
        }
    }
    MRT_UNROLL
    for (size_t row = 0; row < rows; row++) {
        vi_store(product->sums + (first + row) * VECTOR_BYTES, sums[row][0]);
        vi_store(product->sums + (product->tiles + first + row) * VECTOR_BYTES, sums[row][1]);
    }
}

static void multiply(const point_block *block, const int16_t *weights) {
    size_t tiles = block->tiles;
    size_t side = block->size + 2;
    size_t point_bytes = block->input_vectors * LANES * PAIR_WEIGHT_BYTES;
    /* Each pass over a point's weights prefetches its share of the next point's, which is at most half. */
    size_t passes = size_max(2, tiles / WINOGRAD_TILE_ROWS + tiles % WINOGRAD_TILE_ROWS / SHORT_TILE_ROWS);
    point_product product = {.sums = block->sums,
                             .inputs = block->inputs,
                             .weights = (const char *)weights,
                             .tiles = tiles,
                             .input_vectors = block->input_vectors,
                             .ahead_step = UNROLLED_BYTES / passes};
    for (size_t point = 0; point < side * side; point++) {
        product.ahead = (uintptr_t)product.weights + point_bytes;
        size_t row = 0;
        for (; row + WINOGRAD_TILE_ROWS <= tiles; row += WINOGRAD_TILE_ROWS)
            multiply_rows(&product, row, WINOGRAD_TILE_ROWS);
        for (; row + SHORT_TILE_ROWS <= tiles; row += SHORT_TILE_ROWS)
            multiply_rows(&product, row, SHORT_TILE_ROWS);
        for (; row < tiles; row++)
            multiply_rows(&product, row, 1);
        product.sums += block->sum_step;
        product.inputs += block->input_step;
        product.weights += point_bytes;
    }
}

/* One line of A^T m, in place. F4's last point has a quarter of its scale, so that its weights fit in 16
 * bits. */
MRT_INLINE void output_line(unsigned_lanes m[WINOGRAD_MOST_SIDE], size_t size) {
    unsigned_lanes sum = m[1] + m[2];
    unsigned_lanes difference = m[1] - m[2];
    if (size == 2) {
        m[0] += sum;
        m[1] = difference - m[3];
        return;
    }
    unsigned_lanes outer_sum = m[3] + m[4];
    unsigned_lanes outer_twice = (m[3] - m[4]) << 1;
    m[0] += sum + outer_sum;
    m[1] = difference + outer_twice;
    m[2] = sum + (outer_sum << 2);
    m[3] = difference + ((outer_twice + m[5]) << 2);
}

/* Divides exactly: by 4, or by 576 = 9 * 64. */
MRT_INLINE vi unscale(unsigned_lanes scaled, size_t size) {
    const uint32_t inverse_of_nine = 0x38E38E39; /* modulo 2^32 */
    if (size == 2)
        return (vi)((signed_lanes)scaled >> 2);
    return (vi)((signed_lanes)(scaled * inverse_of_nine) >> 6);
}

/* A^T m A, for one plane of one tile: down the columns, and then along the rows. */
MRT_INLINE void output_tile(int32_t *to, size_t row_step, const char *from, size_t point_step, size_t size) {
    size_t side = size + 2;
    unsigned_lanes columns[WINOGRAD_MOST_SIDE][WINOGRAD_MOST_SIDE];
    for (size_t x = 0; x < side; x++, from += point_step) {
        unsigned_lanes line[WINOGRAD_MOST_SIDE];
        MRT_UNROLL
        for (size_t y = 0; y < side; y++)
            line[y] = (unsigned_lanes)vi_load(from + y * side * point_step);
        output_line(line, size);
        MRT_UNROLL
        for (size_t y = 0; y < size; y++)
            columns[y][x] = line[y];
    }
    for (size_t y = 0; y < size; y++, to += row_step) {
        unsigned_lanes line[WINOGRAD_MOST_SIDE];
        MRT_UNROLL
        for (size_t x = 0; x < side; x++)
            line[x] = columns[y][x];
        output_line(line, size);
        MRT_UNROLL
        for (size_t x = 0; x < size; x++)
            vi_store(to + x * LANES, unscale(line[x], size));
    }
}

static void transform_outputs(int32_t *to, const point_block *block, const tile_strip *strip, size_t plane) {
    size_t size = block->size;
    size_t count = strip->count;
    size_t point_step = block->sum_step;
    const char *from = block->sums + (plane * block->tiles + strip->first) * VECTOR_BYTES;
    for (size_t tile = 0; tile < count; tile++, from += VECTOR_BYTES, to += size * LANES)
        if (size == 2)
            output_tile(to, count * 2 * LANES, from, point_step, 2);
        else
            output_tile(to, count * 4 * LANES, from, point_step, 4);
}

MRT_DEFINE_KERNELS(byte_winograd_kernels) = {
    .transform_inputs = transform_inputs, .multiply = multiply, .transform_outputs = transform_outputs};
