/* How the sampling kernels fetch a pixel of the source and the one to its right, for each lane. The 8 bytes
 * at a pixel's item hold both, in every plane of every layout. */
#ifndef MRT_MAT_PIXELS_NEIGHBOURS_H
#define MRT_MAT_PIXELS_NEIGHBOURS_H

#include "base/sizes.h"
#include "mat/pixels/picture.h"
#include "mat/pixels/pixel_lanes.h"

enum { FETCH_BYTES = 8 };

typedef struct fetched {
    vi low, high;
} fetched;

/* Bytes past a pixel's channels are arbitrary, and so is the right neighbour of a row's last pixel. */
typedef struct neighbours {
    vi left, right;
} neighbours;

/* The bytes at `offset`, with zeros in place of those past the end of the row. */
static inline uint64_t bytes_within_row(const uint8_t *row, size_t row_bytes, size_t offset) {
    uint64_t bytes = 0;
    if (MRT_UNLIKELY(row_bytes < FETCH_BYTES)) {
        memcpy(&bytes, row + offset, row_bytes - offset);
        return bytes;
    }
    size_t start = size_min(offset, row_bytes - FETCH_BYTES);
    memcpy(&bytes, row + start, FETCH_BYTES);
    return bytes >> (8 * (offset - start));
}

/* Where a gather would leave its row, each lane's bytes are first staged in a buffer, at these offsets. */
static const uint32_t staged_offsets[16] = {0, 8, 16, 24, 32, 40, 48, 56, 64, 72, 80, 88, 96, 104, 112, 120};

static MRT_NOINLINE void stage_in_row(uint64_t staged[LANES], const uint8_t *row, size_t row_bytes,
                                      const uint32_t *offsets) {
    for (size_t i = 0; i < LANES; i++)
        staged[i] = bytes_within_row(row, row_bytes, offsets[i]);
}

static MRT_NOINLINE void stage_points(uint64_t staged[LANES], const pixel_plane *plane,
                                      const uint32_t *offsets, const uint32_t *rows) {
    for (size_t i = 0; i < LANES; i++)
        staged[i] = bytes_within_row(plane->data + rows[i] * plane->stride, plane->row_bytes, offsets[i]);
}

MRT_INLINE fetched gathered(const uint8_t *base, const uint32_t *offsets) {
    fetched bytes;
    vi_gather_pairs(&bytes.low, &bytes.high, base, offsets);
    return bytes;
}

/* The offsets only rise or only fall. */
MRT_INLINE fetched fetch_in_row(const uint8_t *row, size_t row_bytes, const uint32_t *offsets) {
    uint64_t staged[LANES];
    if (MRT_UNLIKELY(size_max(offsets[0], offsets[LANES - 1]) + FETCH_BYTES > row_bytes)) {
        stage_in_row(staged, row, row_bytes, offsets);
        row = (const uint8_t *)staged;
        offsets = staged_offsets;
    }
    return gathered(row, offsets);
}

/* Loading each offset from memory is quicker than taking it out of its register. */
MRT_INLINE const uint32_t *in_memory(uint32_t buffer[LANES], vi offsets) {
    vi_store(buffer, offsets);
    MRT_OPAQUE(buffer);
    return buffer;
}

/* What fetches at scattered points need to know of a plane. */
typedef struct scattered_plane {
    const pixel_plane *plane;
    const uint8_t *data;
    vi stride;
    vi last_offset; /* from which a gather stays within its row; -1 if 32 bits cannot address the plane */
} scattered_plane;

MRT_INLINE scattered_plane scattered_plane_of(const pixel_plane *plane) {
    if (plane->stride * plane->rows > INT32_MAX)
        return (scattered_plane){plane, plane->data, vi_set(0), vi_set(-1)};
    return (scattered_plane){plane, plane->data, vi_set((int32_t)plane->stride),
                             vi_set((int32_t)plane->row_bytes - FETCH_BYTES)};
}

/* Fetches from `count` rows, 1 or 2. In each lane the second row is the first, or the one below it. */
MRT_INLINE void fetch_points(fetched bytes[2], const scattered_plane *from, vi offsets, const vi rows[2],
                             int count) {
    uint32_t buffers[2][LANES];
    /* An offset of 2 GiB or more has its sign bit set. */
    vi spare = vi_or(difference(from->last_offset, offsets), offsets);
    if (MRT_LIKELY(!vmask_bits(vf_less(vf_from_int(spare), vf_zero())))) {
        vi places = vi_add(vi_mul(rows[0], from->stride), offsets);
        bytes[0] = gathered(from->data, in_memory(buffers[0], places));
        if (count == 2) {
            vi step_down = vi_and(difference(rows[0], rows[1]), from->stride);
            bytes[1] = gathered(from->data, in_memory(buffers[1], vi_add(places, step_down)));
        }
        return;
    }
    MRT_UNROLL
    for (int i = 0; i < count; i++) {
        uint64_t staged[LANES];
        stage_points(staged, from->plane, in_memory(buffers[0], offsets), in_memory(buffers[1], rows[i]));
        bytes[i] = gathered((const uint8_t *)staged, staged_offsets);
    }
}

/* BT.601 in units of 2^-20. The video range uses the customary three-digit coefficients. */
enum { YUV_BITS = 20 };
static const struct yuv_matrix {
    int32_t black, y, v_to_red, u_to_green, v_to_green, u_to_blue;
} video_range = {16, 1220542, 1673527, -409993, -852492, 2116026},
  full_range = {0, 1 << YUV_BITS, 1470104, -360853, -748826, 1858077};

MRT_INLINE const struct yuv_matrix *matrix_of(const picture *source) {
    return source->full_range ? &full_range : &video_range;
}

MRT_INLINE vi scaled_to_byte(vi luma, vi chroma) {
    vi sum = vi_max(vi_add(luma, chroma), vi_set(0));
    return vi_min(vi_shift_right(sum, YUV_BITS), vi_set(255));
}

/* From the first byte of each. */
MRT_INLINE vi rgb_from_yuv(vi y_byte, vi u_byte, vi v_byte, const struct yuv_matrix *matrix) {
    vi u = vi_add(byte_of(u_byte, 0), vi_set(-128));
    vi v = vi_add(byte_of(v_byte, 0), vi_set(-128));
    vi level = vi_max(vi_add(byte_of(y_byte, 0), vi_set(-matrix->black)), vi_set(0));
    vi luma = vi_add(vi_mul(level, vi_set(matrix->y)), vi_set(1 << (YUV_BITS - 1)));
    vi red = scaled_to_byte(luma, vi_mul(v, vi_set(matrix->v_to_red)));
    vi green = scaled_to_byte(vi_add(luma, vi_mul(u, vi_set(matrix->u_to_green))),
                              vi_mul(v, vi_set(matrix->v_to_green)));
    vi blue = scaled_to_byte(luma, vi_mul(u, vi_set(matrix->u_to_blue)));
    return vi_or(red, vi_or(vi_shift_left(green, 8), vi_shift_left(blue, 16)));
}

/* A pixel that is the second of its pair has a right neighbour in the next pair, with other chroma. */
MRT_INLINE neighbours neighbours_from_yuv(const picture *source, const fetched planes[MAX_PLANES], vi x,
                                          bool needs_right, pixel_layout layout) {
    vmask is_second = vf_less(vf_zero(), vf_from_int(masked(vi_add(x, vi_set(source->odd_x)), 1)));
    neighbours y = {planes[0].low, vi_shift_right(planes[0].low, 8)};
    neighbours u;
    neighbours v;
    if (layout == LAYOUT_YUYV) {
        vi pair = planes[0].low;
        vi second_y = vi_shift_right(pair, 16);
        vi right_pair = chosen(is_second, planes[0].high, pair);
        y = (neighbours){chosen(is_second, second_y, pair), chosen(is_second, right_pair, second_y)};
        u = (neighbours){vi_shift_right(pair, 8), vi_shift_right(right_pair, 8)};
        v = (neighbours){vi_shift_right(pair, 24), vi_shift_right(right_pair, 24)};
    } else if (layout == LAYOUT_SEMI_PLANAR) {
        neighbours first = {planes[1].low,
                            chosen(is_second, vi_shift_right(planes[1].low, 16), planes[1].low)};
        neighbours second = {vi_shift_right(first.left, 8), vi_shift_right(first.right, 8)};
        u = source->format == MRT_NV12 ? first : second;
        v = source->format == MRT_NV12 ? second : first;
    } else {
        u = (neighbours){planes[1].low, chosen(is_second, vi_shift_right(planes[1].low, 8), planes[1].low)};
        v = (neighbours){planes[2].low, chosen(is_second, vi_shift_right(planes[2].low, 8), planes[2].low)};
    }
    const struct yuv_matrix *matrix = matrix_of(source);
    vi left = rgb_from_yuv(y.left, u.left, v.left, matrix);
    return (neighbours){left, needs_right ? rgb_from_yuv(y.right, u.right, v.right, matrix) : left};
}

/* Only YUV needs `x`, the pixels' columns. */
MRT_INLINE neighbours neighbours_from(const picture *source, const fetched planes[MAX_PLANES], vi x,
                                      bool needs_right, pixel_layout layout) {
    vi low = planes[0].low, high = planes[0].high;
    switch (layout) {
    case LAYOUT_GRAY: return (neighbours){low, vi_shift_right(low, 8)};
    case LAYOUT_COLOUR: return (neighbours){low, vi_or(vi_shift_right(low, 24), vi_shift_left(high, 8))};
    case LAYOUT_ALPHA: return (neighbours){low, high};
    default: return neighbours_from_yuv(source, planes, x, needs_right, layout);
    }
}

/* The bytes from the start of a row of `plane` to the items of the pixels in columns `x`. */
MRT_INLINE vi item_offsets(const picture *source, int plane, vi x, pixel_layout layout) {
    if (plane_is_halved_across(layout, plane))
        x = vi_shift_right(vi_add(x, vi_set(source->odd_x)), 1);
    return vi_mul(x, vi_set(plane_item_bytes(layout, plane)));
}

typedef struct source_row {
    const uint8_t *planes[MAX_PLANES];
} source_row;

MRT_INLINE source_row row_of(const picture *source, size_t y, pixel_layout layout) {
    source_row row = {0};
    MRT_UNROLL
    for (int i = 0; i < plane_count(layout); i++) {
        size_t index = plane_is_halved_down(i) ? (y + source->odd_y) / 2 : y;
        row.planes[i] = source->planes[i].data + index * source->planes[i].stride;
    }
    return row;
}

/* For each of `count` rows, 1 or 2. `offsets` are those of a row_taps. */
MRT_INLINE void neighbours_in_rows(neighbours pairs[2], const picture *source, const source_row rows[2],
                                   int count, const uint32_t *offsets, bool needs_right,
                                   pixel_layout layout) {
    uint32_t buffer[LANES];
    vi x = vi_load(offsets);
    const uint32_t *halved_offsets = offsets;
    if (layout_is_yuv(layout))
        halved_offsets = in_memory(buffer, item_offsets(source, plane_count(layout) - 1, x, layout));
    MRT_UNROLL
    for (int row = 0; row < count; row++) {
        fetched planes[MAX_PLANES];
        MRT_UNROLL
        for (int i = 0; i < plane_count(layout); i++)
            planes[i] = fetch_in_row(rows[row].planes[i], source->planes[i].row_bytes,
                                     plane_is_halved_across(layout, i) ? halved_offsets : offsets);
        pairs[row] = neighbours_from(source, planes, x, needs_right, layout);
    }
}

/* In row `y`, and with a `count` of 2 also in the row below, or the same again at the bottom. */
MRT_INLINE void neighbours_at(neighbours pairs[2], const picture *source, const scattered_plane *planes,
                              int count, vi x, vi y, bool needs_right, pixel_layout layout) {
    vi rows[2] = {y, vi_min(vi_add(y, vi_set(1)), vi_set(source->size.h - 1))}, odd_y = vi_set(source->odd_y);
    vi halved_rows[2] = {vi_shift_right(vi_add(rows[0], odd_y), 1),
                         vi_shift_right(vi_add(rows[1], odd_y), 1)};
    fetched by_row[2][MAX_PLANES];
    MRT_UNROLL
    for (int i = 0; i < plane_count(layout); i++) {
        fetched bytes[2];
        fetch_points(bytes, &planes[i], item_offsets(source, i, x, layout),
                     plane_is_halved_down(i) ? halved_rows : rows, count);
        MRT_UNROLL
        for (int row = 0; row < count; row++)
            by_row[row][i] = bytes[row];
    }
    MRT_UNROLL
    for (int row = 0; row < count; row++)
        pairs[row] = neighbours_from(source, by_row[row], x, needs_right, layout);
}

/* Whether adjacent_pixels may start at column `x`: its loads then stay within the row. */
MRT_INLINE bool has_adjacent_pixels(const picture *source, size_t x) {
    return x + (size_t)2 * LANES <= (size_t)source->size.w;
}

/* The pixels of LANES columns from `x`, by plain loads where the layout allows. */
MRT_INLINE vi adjacent_pixels(const picture *source, const source_row *row, size_t x, pixel_layout layout) {
    static const uint32_t thirds[16] = {0, 3, 6, 9, 12, 15, 18, 21, 24, 27, 30, 33, 36, 39, 42, 45};
    if (layout == LAYOUT_GRAY)
        return vi_load_u8(row->planes[0] + x);
    if (layout == LAYOUT_COLOUR)
        return gathered(row->planes[0] + 3 * x, thirds).low;
    if (layout == LAYOUT_ALPHA)
        return vi_load(row->planes[0] + 4 * x);
    size_t column = x + source->odd_x;
    size_t pair = column / 2;
    vi pair_of_lane = vi_shift_right(vi_add(vi_lane_numbers(), vi_set((int32_t)(column % 2))), 1);
    vi y, u, v;
    if (layout == LAYOUT_YUYV) {
        vi pairs = permuted(vi_load(row->planes[0] + 4 * pair), pair_of_lane);
        y = vi_load_u16(row->planes[0] + 2 * column);
        u = vi_shift_right(pairs, 8);
        v = vi_shift_right(pairs, 24);
    } else if (layout == LAYOUT_SEMI_PLANAR) {
        vi first = permuted(vi_load_u16(row->planes[1] + 2 * pair), pair_of_lane);
        vi second = vi_shift_right(first, 8);
        y = vi_load_u8(row->planes[0] + x);
        u = source->format == MRT_NV12 ? first : second;
        v = source->format == MRT_NV12 ? second : first;
    } else {
        y = vi_load_u8(row->planes[0] + x);
        u = permuted(vi_load_u8(row->planes[1] + pair), pair_of_lane);
        v = permuted(vi_load_u8(row->planes[2] + pair), pair_of_lane);
    }
    return rgb_from_yuv(y, u, v, matrix_of(source));
}

#endif
