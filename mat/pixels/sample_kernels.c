#include "mat/pixels/sample_kernels.h"

#include "mat/pixels/neighbours.h"

enum { LOW_HALF = 0xFFFF, HIGH_HALF = -0x10000 };

/* A sum across loses DROPPED_BITS, so that it fits in 15 bits. A sum down then has SUM_BITS after the point.
 */
enum { DROPPED_BITS = 4, SUM_BITS = 2 * WEIGHT_BITS - DROPPED_BITS };

/* Calls `function` with the layout as a constant, which makes a copy of it for each. */
#define WITH_CONSTANT_LAYOUT(format, function, ...)                                                          \
    switch (layout_of_format(format)) {                                                                      \
    case LAYOUT_GRAY: function(__VA_ARGS__, LAYOUT_GRAY); break;                                             \
    case LAYOUT_COLOUR: function(__VA_ARGS__, LAYOUT_COLOUR); break;                                         \
    case LAYOUT_ALPHA: function(__VA_ARGS__, LAYOUT_ALPHA); break;                                           \
    case LAYOUT_YUYV: function(__VA_ARGS__, LAYOUT_YUYV); break;                                             \
    case LAYOUT_SEMI_PLANAR: function(__VA_ARGS__, LAYOUT_SEMI_PLANAR); break;                               \
    case LAYOUT_PLANAR: function(__VA_ARGS__, LAYOUT_PLANAR); break;                                         \
    }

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

MRT_INLINE blend_bias border_bias(vi x_weights, vi y_weights, uint8_t level) {
    vi both_halves = vi_set(0x00010001);
    vi covered = vi_dot_halves(vi_dot_halves(x_weights, both_halves), vi_dot_halves(y_weights, both_halves));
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

MRT_INLINE void along_row_as(uint32_t *restrict strip, const picture *source, const row_taps *columns,
                             tap row, pixel_layout layout) {
    bool two_rows = row.weights >> 16;
    source_row top = row_of(source, row.index, layout);
    if (!columns->blends && !two_rows) {
        for (size_t at = 0; at < columns->count; at += LANES) {
            neighbours pair = neighbours_in_row(source, &top, columns->offsets + at, false, layout);
            vi_store(strip + at, completed(pair.left, layout));
        }
        return;
    }
    source_row bottom = row_of(source, row.index + two_rows, layout);
    for (size_t at = 0; at < columns->count; at += LANES) {
        const uint32_t *offsets = columns->offsets + at;
        vi above[4], below[4], weights = vi_load(columns->weights + at);
        blend_across(above, neighbours_in_row(source, &top, offsets, columns->blends, layout), weights,
                     layout);
        blend_across(below, neighbours_in_row(source, &bottom, offsets, columns->blends, layout), weights,
                     layout);
        vi pixels = blend_down(above, below, vi_set((int32_t)row.weights), rounding_bias(), layout);
        vi_store(strip + at, completed(pixels, layout));
    }
}

static void along_row(uint32_t *strip, const picture *source, const row_taps *columns, tap row){
    WITH_CONSTANT_LAYOUT(source->format, along_row_as, strip, source, columns, row)}

MRT_INLINE void at_points_as(uint32_t *restrict strip, const picture *source, const point_taps *points,
                             pixel_layout layout) {
    if (!points->blends) {
        for (size_t at = 0; at < points->count; at += LANES) {
            vi x = vi_load(points->x.indices + at), y = vi_load(points->y.indices + at);
            vi_store(strip + at, completed(neighbours_at(source, x, y, false, layout).left, layout));
        }
        return;
    }
    for (size_t at = 0; at < points->count; at += LANES) {
        vi x = vi_load(points->x.indices + at), x_weights = vi_load(points->x.weights + at);
        vi y = vi_load(points->y.indices + at), y_weights = vi_load(points->y.weights + at);
        vi next_y = vi_min(vi_add(y, vi_set(1)), vi_set(source->size.h - 1));
        vi above[4], below[4];
        blend_across(above, neighbours_at(source, x, y, true, layout), x_weights, layout);
        blend_across(below, neighbours_at(source, x, next_y, true, layout), x_weights, layout);
        blend_bias bias =
            points->has_border ? border_bias(x_weights, y_weights, points->border_level) : rounding_bias();
        vi_store(strip + at, completed(blend_down(above, below, y_weights, bias, layout), layout));
    }
}

static void at_points(uint32_t *strip, const picture *source, const point_taps *points){
    WITH_CONSTANT_LAYOUT(source->format, at_points_as, strip, source, points)}

MRT_INLINE vi clamped(vi value, vi lowest, vi highest) {
    return vi_min(vi_max(value, lowest), highest);
}

/* There is no fused multiply-add here, since only some instruction sets have one. */
static void locate(axis_taps *restrict taps, size_t count, const warp_line *line) {
    const vi zero = vi_set(0), one = vi_set(WEIGHT_ONE), last = vi_set(line->extent - 1);
    const vf farthest = vf_set(MRT_MAX_EXTENT);
    for (size_t at = 0; at < count; at += LANES) {
        vf steps = vf_from_int(vi_add(vi_lane_numbers(), vi_set((int32_t)at)));
        vf position = vf_add(vf_set(line->start), vf_mul(steps, vf_set(line->step)));
        position = vf_min(vf_max(position, vf_sub(vf_zero(), farthest)), farthest);
        /* A whole position may get the pixel before it and a fraction of 1, which comes to the same. */
        vi whole = vi_round(vf_sub(position, vf_set(0.5F)));
        vi fraction = vi_round(vf_mul(vf_sub(position, vf_from_int(whole)), vf_set(WEIGHT_ONE)));
        vi pixel = clamped(vi_add(whole, vi_set(line->origin)), vi_set(-2), vi_set(line->extent));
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
