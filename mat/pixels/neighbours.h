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

/* The offsets only rise or only fall. */
MRT_INLINE fetched fetch_in_row(const uint8_t *row, size_t row_bytes, const uint32_t *offsets) {
    uint64_t staged[LANES];
    if (MRT_UNLIKELY(size_max(offsets[0], offsets[LANES - 1]) + FETCH_BYTES > row_bytes)) {
        stage_in_row(staged, row, row_bytes, offsets);
        row = (const uint8_t *)staged;
        offsets = staged_offsets;
    }
    fetched bytes;
    vi_gather_pairs(&bytes.low, &bytes.high, row, offsets);
    return bytes;
}

/* Loading each offset from memory is quicker than taking it out of its register. */
MRT_INLINE const uint32_t *in_memory(uint32_t buffer[LANES], vi offsets) {
    vi_store(buffer, offsets);
    MRT_OPAQUE(buffer);
    return buffer;
}

/* Whether the lanes' 32 bits can address the plane, and no lane's fetch passes the end of its row. */
MRT_INLINE bool can_gather(const pixel_plane *plane, vi offsets) {
    if (plane->stride * plane->rows > INT32_MAX)
        return false;
    vi spare = difference(vi_set((int32_t)plane->row_bytes - FETCH_BYTES), offsets);
    return !vmask_bits(vf_less(vf_from_int(spare), vf_zero()));
}

MRT_INLINE fetched fetch_points(const pixel_plane *plane, vi offsets, vi rows) {
    uint64_t staged[LANES];
    uint32_t offset_buffer[LANES], row_buffer[LANES];
    const uint8_t *base = (const uint8_t *)staged;
    const uint32_t *places = staged_offsets;
    if (MRT_LIKELY(can_gather(plane, offsets))) {
        base = plane->data;
        places = in_memory(offset_buffer, vi_add(vi_mul(rows, vi_set((int32_t)plane->stride)), offsets));
    } else {
        stage_points(staged, plane, in_memory(offset_buffer, offsets), in_memory(row_buffer, rows));
    }
    fetched bytes;
    vi_gather_pairs(&bytes.low, &bytes.high, base, places);
    return bytes;
}

/* BT.601 in units of 2^-20. The video range uses the customary three-digit coefficients. */
enum { YUV_BITS = 20 };
static const struct yuv_matrix {
    int32_t black, y, v_to_red, u_to_green, v_to_green, u_to_blue;
} video_range = {16, 1220542, 1673527, -409993, -852492, 2116026},
  full_range = {0, 1 << YUV_BITS, 1470104, -360853, -748826, 1858077};

MRT_INLINE vi scaled_to_byte(vi luma, vi chroma) {
    vi sum = vi_max(vi_add(luma, chroma), vi_set(0));
    return vi_min(vi_shift_right(sum, YUV_BITS), vi_set(255));
}

/* From the first byte of each. */
static vi rgb_from_yuv(vi y_byte, vi u_byte, vi v_byte, const struct yuv_matrix *matrix) {
    vi u = vi_add(byte_of(u_byte, 0), vi_set(-128)), v = vi_add(byte_of(v_byte, 0), vi_set(-128));
    vi level = vi_max(vi_add(byte_of(y_byte, 0), vi_set(-matrix->black)), vi_set(0));
    vi luma = vi_add(vi_mul(level, vi_set(matrix->y)), vi_set(1 << (YUV_BITS - 1)));
    vi red = scaled_to_byte(luma, vi_mul(v, vi_set(matrix->v_to_red)));
    vi green = scaled_to_byte(vi_add(luma, vi_mul(u, vi_set(matrix->u_to_green))),
                              vi_mul(v, vi_set(matrix->v_to_green)));
    vi blue = scaled_to_byte(luma, vi_mul(u, vi_set(matrix->u_to_blue)));
    return vi_or(red, vi_or(vi_shift_left(green, 8), vi_shift_left(blue, 16)));
}

MRT_INLINE vi chosen(vmask mask, vi yes, vi no) {
    return vi_bits(vf_select(mask, vf_from_bits(yes), vf_from_bits(no)));
}

/* A pixel that is the second of its pair has a right neighbour in the next pair, with other chroma. */
MRT_INLINE neighbours neighbours_from_yuv(const picture *source, const fetched planes[MAX_PLANES], vi x,
                                          bool needs_right, pixel_layout layout) {
    vmask is_second = vf_less(vf_zero(), vf_from_int(masked(vi_add(x, vi_set(source->odd_x)), 1)));
    neighbours y = {planes[0].low, vi_shift_right(planes[0].low, 8)}, u, v;
    if (layout == LAYOUT_YUYV) {
        vi pair = planes[0].low, second_y = vi_shift_right(pair, 16);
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
    const struct yuv_matrix *matrix = source->full_range ? &full_range : &video_range;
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

/* `offsets` are those of a row_taps. */
MRT_INLINE neighbours neighbours_in_row(const picture *source, const source_row *row, const uint32_t *offsets,
                                        bool needs_right, pixel_layout layout) {
    fetched planes[MAX_PLANES];
    vi x = vi_load(offsets);
    MRT_UNROLL
    for (int i = 0; i < plane_count(layout); i++) {
        uint32_t buffer[LANES];
        const uint32_t *items = offsets;
        if (plane_is_halved_across(layout, i))
            items = in_memory(buffer, item_offsets(source, i, x, layout));
        planes[i] = fetch_in_row(row->planes[i], source->planes[i].row_bytes, items);
    }
    return neighbours_from(source, planes, x, needs_right, layout);
}

MRT_INLINE neighbours neighbours_at(const picture *source, vi x, vi y, bool needs_right,
                                    pixel_layout layout) {
    fetched planes[MAX_PLANES];
    MRT_UNROLL
    for (int i = 0; i < plane_count(layout); i++) {
        vi rows = plane_is_halved_down(i) ? vi_shift_right(vi_add(y, vi_set(source->odd_y)), 1) : y;
        planes[i] = fetch_points(&source->planes[i], item_offsets(source, i, x, layout), rows);
    }
    return neighbours_from(source, planes, x, needs_right, layout);
}

#endif
