#include "mat/pixels/sample_kernels.h"

#include "mat/pixels/neighbours.h"

enum { LOW_HALF = 0xFFFF, HIGH_HALF = -0x10000 };

/* A sum across loses DROPPED_BITS, so that it fits in 15 bits. A sum down then has SUM_BITS after the point.
 */
enum { DROPPED_BITS = 4, SUM_BITS = 2 * WEIGHT_BITS - DROPPED_BITS };

/* Calls `function` with the layout as a constant, which makes a copy of it for each. */
#define WITH_CONSTANT_LAYOUT(format, function, ...)                                                          \
    do {                                                                                                     \
        switch (layout_of_format(format)) {                                                                  \
        case LAYOUT_GRAY: function(__VA_ARGS__, LAYOUT_GRAY); break;                                         \
        case LAYOUT_COLOUR: function(__VA_ARGS__, LAYOUT_COLOUR); break;                                     \
        case LAYOUT_ALPHA: function(__VA_ARGS__, LAYOUT_ALPHA); break;                                       \
        case LAYOUT_YUYV: function(__VA_ARGS__, LAYOUT_YUYV); break;                                         \
        case LAYOUT_SEMI_PLANAR: function(__VA_ARGS__, LAYOUT_SEMI_PLANAR); break;                           \
        case LAYOUT_PLANAR: function(__VA_ARGS__, LAYOUT_PLANAR); break;                                     \
        }                                                                                                    \
    } while (0)

/* Each channel, in units of 1 / WEIGHT_ONE. */
MRT_INLINE void blend_across(vi sums[4], neighbours pair, vi weights, pixel_layout layout) {
    vi front = vi_or(masked(pair.left, LOW_HALF), vi_shift_left(pair.right, 16));
    vi back = vi_or(vi_shift_right(pair.left, 16), masked(pair.right, HIGH_HALF));
    MRT_UNROLL
    for (int channel = 0; channel < layout_channels(layout); channel++) {
        vi halves = channel < 2 ? front : back;
        sums[channel] =
            vi_dot_halves(masked(channel % 2 ? vi_shift_right(halves, 8) : halves, EVEN_BYTES), weights);
    }
}

/* What the sums down start from. */
typedef struct blend_bias {
    vi colour, alpha;
} blend_bias;

MRT_INLINE blend_bias rounding_bias(void) {
    vi half = vi_set(1 << (SUM_BITS - 1));
    return (blend_bias){half, half};
}

MRT_INLINE blend_bias border_bias(vi covered, uint8_t level) {
    vi uncovered = vi_shift_right(difference(vi_set(WEIGHT_ONE * WEIGHT_ONE), covered), DROPPED_BITS);
    blend_bias bias = rounding_bias();
    return (blend_bias){vi_add(bias.colour, vi_mul(uncovered, vi_set(level))),
                        vi_add(bias.alpha, vi_mul(uncovered, vi_set(255)))};
}

MRT_INLINE vi blend_down(const vi above[4], const vi below[4], vi weights, blend_bias bias,
                         pixel_layout layout) {
    vi pixels = vi_set(0);
    MRT_UNROLL
    for (int channel = 0; channel < layout_channels(layout); channel++) {
        vi halves = vi_or(vi_shift_right(above[channel], DROPPED_BITS),
                          masked(vi_shift_left(below[channel], 16 - DROPPED_BITS), HIGH_HALF));
        vi sum = vi_add(vi_dot_halves(halves, weights), channel < 3 ? bias.colour : bias.alpha);
        vi value = vi_shift_right(sum, SUM_BITS);
        pixels = vi_or(pixels, channel ? vi_shift_left(value, 8 * channel) : value);
    }
    return pixels;
}

/* Repeats gray, and adds a missing alpha. */
MRT_INLINE vi completed(vi pixels, pixel_layout layout) {
    if (layout == LAYOUT_GRAY) {
        pixels = byte_of(pixels, 0);
        pixels = vi_or(pixels, vi_or(vi_shift_left(pixels, 8), vi_shift_left(pixels, 16)));
    }
    return layout == LAYOUT_ALPHA ? pixels : vi_or(pixels, vi_set(OPAQUE));
}

MRT_INLINE vi blended(const neighbours pairs[2], vi x_weights, vi y_weights, blend_bias bias,
                      pixel_layout layout) {
    vi above[4], below[4];
    blend_across(above, pairs[0], x_weights, layout);
    blend_across(below, pairs[1], x_weights, layout);
    return completed(blend_down(above, below, y_weights, bias, layout), layout);
}

/* For a strip whose every pixel is one of the source's. */
MRT_INLINE void pick_along_row(uint32_t *restrict strip, const picture *source, const row_taps *columns,
                               const source_row *row, pixel_layout layout) {
    size_t at = 0, count = columns->count;
    if (columns->adjacent)
        for (size_t first = columns->first; at < count && has_adjacent_pixels(source, first + at);
             at += LANES)
            vi_store(strip + at, completed(adjacent_pixels(source, row, first + at, layout), layout));
    for (; at < count; at += LANES) {
        neighbours pairs[2];
        neighbours_in_rows(pairs, source, row, 1, columns->offsets + at, false, layout);
        vi_store(strip + at, completed(pairs[0].left, layout));
    }
}

MRT_INLINE void along_row_as(uint32_t *restrict strip, const picture *source, const row_taps *columns,
                             tap row, pixel_layout layout) {
    bool two_rows = row.weights >> 16, blends = columns->blends;
    const source_row rows[2] = {row_of(source, row.index, layout),
                                row_of(source, row.index + two_rows, layout)};
    if (!blends && !two_rows) {
        pick_along_row(strip, source, columns, rows, layout);
        return;
    }
    for (size_t at = 0, count = columns->count; at < count; at += LANES) {
        neighbours pairs[2];
        neighbours_in_rows(pairs, source, rows, 2, columns->offsets + at, blends, layout);
        vi_store(strip + at, blended(pairs, vi_load(columns->weights + at), vi_set((int32_t)row.weights),
                                     rounding_bias(), layout));
    }
}

static void along_row(uint32_t *strip, const picture *source, const row_taps *columns, tap row) {
    WITH_CONSTANT_LAYOUT(source->format, along_row_as, strip, source, columns, row);
}

/* The share of each sample that lies inside the source, in units of 1 / WEIGHT_ONE squared. */
MRT_INLINE vi coverage(vi x_weights, vi y_weights) {
    vi both_halves = vi_set(0x00010001);
    return vi_dot_halves(vi_dot_halves(x_weights, both_halves), vi_dot_halves(y_weights, both_halves));
}

MRT_INLINE vi blend_at(const picture *source, const scattered_plane *planes, const point_taps *points,
                       size_t at, pixel_layout layout) {
    size_t x_at = points->in_one_column ? 0 : at;
    vi x_weights = vi_load(points->x.weights + x_at);
    vi y_weights = vi_load(points->y.weights + at);
    blend_bias bias = rounding_bias();
    if (points->has_border) {
        vi covered = coverage(x_weights, y_weights);
        if (!vmask_bits(vf_less(vf_zero(), vf_from_int(covered))))
            return completed(vi_set(OPAQUE | points->border_level * EACH_COLOUR), layout);
        bias = border_bias(covered, points->border_level);
    }
    neighbours pairs[2];
    neighbours_at(pairs, source, planes, 2, vi_load(points->x.indices + x_at),
                  vi_load(points->y.indices + at), points->blends_across, layout);
    return blended(pairs, x_weights, y_weights, bias, layout);
}

MRT_INLINE void at_points_as(uint32_t *restrict strip, const picture *source, const point_taps *points,
                             pixel_layout layout) {
    scattered_plane planes[MAX_PLANES];
    MRT_UNROLL
    for (int i = 0; i < plane_count(layout); i++)
        planes[i] = scattered_plane_of(&source->planes[i]);
    size_t count = points->count;
    if (points->blends_across || points->blends_down) {
        for (size_t at = 0; at < count; at += LANES)
            vi_store(strip + at, blend_at(source, planes, points, at, layout));
        return;
    }
    vi x = vi_load(points->x.indices);
    for (size_t at = 0; at < count; at += LANES) {
        neighbours pairs[2];
        neighbours_at(pairs, source, planes, 1, x, vi_load(points->y.indices + at), false, layout);
        vi_store(strip + at, completed(pairs[0].left, layout));
    }
}

static void at_points(uint32_t *strip, const picture *source, const point_taps *points) {
    WITH_CONSTANT_LAYOUT(source->format, at_points_as, strip, source, points);
}

MRT_INLINE vi clamped(vi value, vi lowest, vi highest) { return vi_min(vi_max(value, lowest), highest); }

/* Gives each pixel of a strip its tap along one axis of a warp.
 * There is no fused multiply-add here, since only some instruction sets have one. */
static void locate(axis_taps *restrict taps, size_t count, const warp_line *line) {
    enum { PAST_THE_FIRST_EDGE = -2 }; /* neither this pixel nor the next is in the source */
    const vi zero = vi_set(0);
    const vi one = vi_set(WEIGHT_ONE);
    const vi last = vi_set(line->extent - 1);
    const vf farthest = vf_set((float)MRT_MAX_EXTENT);
    for (size_t at = 0; at < count; at += LANES) {
        vf steps = vf_from_int(vi_add(vi_lane_numbers(), vi_set((int32_t)at)));
        vf position = vf_add(vf_set(line->start), vf_mul(steps, vf_set(line->step)));
        position = vf_min(vf_max(position, vf_sub(vf_zero(), farthest)), farthest);
        /* A whole position may get the pixel before it and a fraction of 1, which comes to the same. */
        vi whole = vi_round(vf_sub(position, vf_set(0.5F)));
        vi fraction = vi_round(vf_mul(vf_sub(position, vf_from_int(whole)), vf_set(WEIGHT_ONE)));
        vi pixel =
            clamped(vi_add(whole, vi_set(line->origin)), vi_set(PAST_THE_FIRST_EDGE), vi_set(line->extent));
        vi index = clamped(pixel, zero, last);
        /* From that pixel of the source to the sample. It is outside 0 to 1 only beyond an edge. */
        vi distance = vi_add(vi_shift_left(difference(pixel, index), WEIGHT_BITS), fraction);
        vi room = vi_shift_left(vi_min(difference(last, index), vi_set(1)), WEIGHT_BITS);
        vi second = clamped(distance, zero, room);
        vi first = line->repeats_edges
                       ? difference(one, second)
                       : vi_max(vi_min(difference(one, distance), vi_add(one, distance)), zero);
        vi_store(taps->indices + at, index);
        vi_store(taps->weights + at, vi_or(first, vi_shift_left(second, 16)));
    }
}

MRT_DEFINE_KERNELS(sample_kernels) = {.along_row = along_row, .at_points = at_points, .locate = locate};
