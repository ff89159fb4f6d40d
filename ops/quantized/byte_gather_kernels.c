#include "ops/quantized/byte_gather_kernels.h"

#include "ops/quantized/byte_cells.h"

/* The outputs for which a tap falls inside the input. */
static index_range outputs_inside(const conv_axis *axis, size_t tap) {
    size_t offset = tap * axis->dilation;
    size_t limit = axis->pad + axis->input;
    return (index_range){offset < axis->pad ? size_ceil_div(axis->pad - offset, axis->stride) : 0,
                         offset < limit ? size_ceil_div(limit - offset, axis->stride) : 0};
}

/* The outputs of a block that lie in one row of the map. */
typedef struct segment {
    size_t y;         /* that row */
    size_t block_row; /* the row of the block that the first of them has */
    index_range columns;
} segment;

MRT_INLINE segment first_segment(const byte_block *block, const byte_map *map, size_t first) {
    size_t column = first % map->x.output;
    return (segment){.y = first / map->x.output,
                     .block_row = 0,
                     .columns = {column, size_min(map->x.output, column + block->rows)}};
}

MRT_INLINE segment next_segment(const byte_block *block, const byte_map *map, segment last) {
    size_t block_row = last.block_row + range_length(last.columns);
    return (segment){.y = last.y + 1,
                     .block_row = block_row,
                     .columns = {0, size_min(map->x.output, block->rows - block_row)}};
}

/* Writes the zero point where the block has no input, so that nothing there counts as an outlier: in the
 * vector after the block, and past the first `used_lanes` of its last `cells` of depth. A `used_lanes` of 0
 * means that those cells are full. */
static void clear_unused(const byte_block *block, size_t cells, size_t used_lanes) {
    uint8_t *end = block->bytes + block->cells * block->rows * LANES;
    vi zero_points = vi_set_bytes(block->zero_point);
    vi_store(end, zero_points);
    if (!used_lanes)
        return;
    uint8_t mask[VECTOR_BYTES];
    for (size_t i = 0; i < VECTOR_BYTES; i++)
        mask[i] = i % LANES < used_lanes ? UINT8_MAX : 0;
    for (uint8_t *at = end - cells * block->rows * LANES; at < end; at += VECTOR_BYTES)
        vi_store(at, vi_xor(zero_points, vi_and(vi_xor(vi_load(at), zero_points), vi_load(mask))));
}

/* One tap of one segment, in every plane. `inside` are the columns that read the input, and `source` is the
 * offset in a plane of what the first of those reads. */
MRT_INLINE void gather_tap(uint8_t *to, size_t to_step, byte_map map, size_t source, index_range columns,
                           index_range inside) {
    size_t before = inside.first - columns.first;
    size_t count = range_length(inside);
    size_t after = columns.end - inside.end;
    size_t planes = size_ceil_div(map.channels, LANES);
    for (size_t plane = 0; count && plane < planes; plane++)
        copy_cells(to + plane * to_step + before * LANES, map.data + plane * map.plane_step + source,
                   map.x.stride * LANES, count, map.flip);
    for (size_t plane = 0; (before || after) && plane < planes; plane++) {
        fill_cells(to + plane * to_step, before, map.padding);
        fill_cells(to + plane * to_step + (before + count) * LANES, after, map.padding);
    }
}

static void by_planes(const byte_block *block, const byte_map *map, size_t first) {
    const conv_axis *x = &map->x;
    const conv_axis *y = &map->y;
    size_t taps = x->kernel * y->kernel;
    size_t cell_step = block->rows * LANES;
    segment start = first_segment(block, map, first);
    for (size_t kx = 0; kx < x->kernel; kx++) {
        index_range readers = outputs_inside(x, kx);
        for (segment part = start; part.block_row < block->rows; part = next_segment(block, map, part))
            for (size_t ky = 0; ky < y->kernel; ky++) {
                size_t row = conv_input_at(y, part.y, ky); /* above the input, it wraps around */
                index_range inside =
                    range_within(row < y->input ? readers : (index_range){0, 0}, part.columns);
                size_t source = (row * x->input + conv_input_at(x, inside.first, kx)) * LANES;
                uint8_t *to = block->bytes + (ky * x->kernel + kx) * cell_step + part.block_row * LANES;
                gather_tap(to, taps * cell_step, *map, source, part.columns, inside);
            }
    }
    clear_unused(block, taps, map->channels % LANES);
}

/* For each of `columns`, the quad of inputs from tap `kx` on, byte by byte since some may be padding. `row`
 * is NULL if all of it is padding. `to` is the first column's place in the block. */
static void gather_edge_quads(uint8_t *to, const byte_map *map, const uint8_t *row, size_t kx,
                              index_range columns) {
    for (size_t column = columns.first; column < columns.end; column++, to += LANES)
        for (size_t k = 0; k < QUAD; k++) {
            size_t at = conv_input_at(&map->x, column, kx) + k;
            to[k] = row && at < map->x.input ? row[at] ^ map->flip : map->padding;
        }
}

/* The same, but the columns that are `inside` read no padding, and so copy whole quads. */
MRT_INLINE void gather_quads(uint8_t *to, const byte_map *map, const uint8_t *row, size_t kx,
                             index_range columns, index_range inside) {
    size_t stride = map->x.stride;
    size_t at = conv_input_at(&map->x, inside.first, kx);
    uint32_t flips = quad_of(map->flip);
    if (columns.first < inside.first)
        gather_edge_quads(to, map, row, kx, (index_range){columns.first, inside.first});
    to += (inside.first - columns.first) * LANES;
    MRT_UNROLL_BY(4)
    for (size_t column = inside.first; column < inside.end; column++, to += LANES, at += stride) {
        uint32_t quad;
        memcpy(&quad, row + at, QUAD);
        quad ^= flips;
        memcpy(to, &quad, QUAD);
    }
    if (inside.end < columns.end)
        gather_edge_quads(to, map, row, kx, (index_range){inside.end, columns.end});
}

static void by_taps(const byte_block *block, const byte_map *map, size_t first) {
    const conv_axis *x = &map->x;
    const conv_axis *y = &map->y;
    size_t row_quads = size_ceil_div(x->kernel, QUAD);
    size_t cell_step = block->rows * LANES;
    segment start = first_segment(block, map, first);
    for (size_t kx = 0; kx < x->kernel; kx += QUAD) {
        index_range readers = {outputs_inside(x, kx).first, outputs_inside(x, kx + QUAD - 1).end};
        for (segment part = start; part.block_row < block->rows; part = next_segment(block, map, part))
            for (size_t channel = 0; channel < map->channels; channel++)
                for (size_t ky = 0; ky < y->kernel; ky++) {
                    size_t depth = (channel * y->kernel + ky) * row_quads + kx / QUAD;
                    uint8_t *to = block->bytes + depth / CELL_QUADS * cell_step + depth % CELL_QUADS * QUAD +
                                  part.block_row * LANES;
                    size_t row = conv_input_at(y, part.y, ky);
                    if (row < y->input)
                        gather_quads(to, map, map->data + channel * map->plane_step + row * x->input, kx,
                                     part.columns, range_within(readers, part.columns));
                    else
                        gather_edge_quads(to, map, NULL, kx, part.columns);
                }
    }
    clear_unused(block, 1, map->channels * y->kernel * row_quads * QUAD % LANES);
}

static void by_rows(const byte_block *block, const byte_map *map, size_t first) {
    const uint8_t *from = map->data + first * map->plane_step;
    size_t whole = map->channels / LANES;
    size_t rest = map->channels % LANES;
    for (size_t cell = 0; cell < whole; cell++)
        copy_cells(block->bytes + cell * block->rows * LANES, from + cell * LANES, map->plane_step,
                   block->rows, map->flip);
    uint8_t *last = block->bytes + whole * block->rows * LANES;
    for (size_t row = 0; row < block->rows; row++)
        for (size_t lane = 0; lane < rest; lane++)
            last[row * LANES + lane] = from[row * map->plane_step + whole * LANES + lane] ^ map->flip;
    clear_unused(block, 1, rest);
}

MRT_DEFINE_KERNELS(byte_gather_kernels) = {
    .gather = {[BY_PLANES] = by_planes, [BY_TAPS] = by_taps, [BY_ROWS] = by_rows}};
