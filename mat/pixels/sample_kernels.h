/* Bilinear sampling of an image into a strip (see strip_kernels.h). Blending is all in integers, so every
 * instruction set gives the same bytes.
 *
 * Along one axis, a sample lies between a pixel and the next. Their weights are two 16-bit halves, the first
 * pixel's in the low one, that add up to WEIGHT_ONE. Tables are filled to a multiple of STRIP_SLACK. */
#ifndef MRT_MAT_PIXELS_SAMPLE_KERNELS_H
#define MRT_MAT_PIXELS_SAMPLE_KERNELS_H

#include "mat/pixels/picture.h"
#include "mat/pixels/strip_kernels.h"

enum { WEIGHT_BITS = 11, WEIGHT_ONE = 1 << WEIGHT_BITS };

/* A sample along one axis: the first of its two pixels, and their weights. */
typedef struct tap {
    uint32_t index, weights;
} tap;

/* For a strip that runs along a row of the source. Its columns serve for every row. */
typedef struct row_taps {
    uint32_t offsets[STRIP_PIXELS]; /* in bytes, but for YUV in pixels; they only rise or only fall */
    uint32_t weights[STRIP_PIXELS];
    size_t count;
    bool blends;   /* some column has a second weight */
    bool adjacent; /* the columns are the source's own, in order from `first` */
    size_t first;
} row_taps;

/* Its tables take as much stack as a row's. Shorter strips spare the source's cache lines, but lose more in
 * writing the target (benchmarks/compare_pixels.py). */
enum { POINT_STRIP_PIXELS = 384 };

typedef struct axis_taps {
    uint32_t indices[POINT_STRIP_PIXELS], weights[POINT_STRIP_PIXELS];
} axis_taps;

/* For a strip in any direction. Where weights add up to less than WEIGHT_ONE, the border has the rest. */
typedef struct point_taps {
    axis_taps x, y;
    size_t count;
    bool in_one_column; /* so `x` has just its first STRIP_SLACK entries */
    /* Some weights of that axis are other than WEIGHT_ONE and 0. Only a strip in one column may have neither.
     */
    bool blends_across, blends_down;
    bool has_border;
    uint8_t border_level; /* of an opaque gray */
} point_taps;

/* Positions along an axis of `extent` pixels: origin + start + i * step for pixel i of a strip. The origin is
 * a pixel near the strip, which leaves the floats all their precision for what remains. */
typedef struct warp_line {
    int origin, extent;
    float start, step;
    bool repeats_edges; /* otherwise what lies outside is left to the border */
} warp_line;

typedef struct sample_kernels {
    void (*along_row)(uint32_t *strip, const picture *source, const row_taps *columns, tap row);
    void (*at_points)(uint32_t *strip, const picture *source, const point_taps *points);
    void (*locate)(axis_taps *taps, size_t count, const warp_line *line);
} sample_kernels;
MRT_DECLARE_KERNELS(sample_kernels);

#endif
