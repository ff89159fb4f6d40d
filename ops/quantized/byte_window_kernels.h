/* Windows over one packed plane of bytes: depthwise convolution and pooling. */
#ifndef MRT_OPS_QUANTIZED_BYTE_WINDOW_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_WINDOW_KERNELS_H

#include "ops/quantized/byte_map.h"

/* The outputs of a row that are summed at once. Those past its end are summed too, from whatever is there. */
enum { DEPTHWISE_UNROLL = 8 };

/* Depthwise convolution takes the taps of a kernel row two at a time. A pair is a vector whose lanes hold, as
 * 16-bit halves, one pixel and the pixel of the next tap. */
typedef struct pair_band {
    int32_t *pairs;
    size_t spacing; /* a pair starts at every so many pixels */
    size_t row_pairs;
} pair_band;

typedef struct byte_window_kernels {
    /* Makes the pairs of `rows` of the padded plane from `first_column` on, by way of a copy in `padded`. */
    void (*make_pairs)(const pair_band *band, uint8_t *padded, const byte_map *map, size_t plane,
                       size_t first_column, index_range rows);
    /* Sums `rows` of the band's outputs, each of `columns`. `weights` is [kernel rows][pairs][lanes][2]. */
    void (*depthwise)(int32_t *sums, const pair_band *band, const int16_t *weights, const byte_map *map,
                      size_t columns, index_range rows);
    /* One row of maxima, as stored bytes. `line` has room for a row of the input and a vector more. */
    void (*max_row)(uint8_t *to, uint8_t *line, const byte_map *map, size_t plane, size_t row);
    /* For each lane, the sum of the bytes in a window less their zero point. */
    void (*sum_window)(int32_t *sums, const byte_map *map, size_t plane, index_range columns,
                       index_range rows);
} byte_window_kernels;

MRT_DECLARE_KERNELS(byte_window_kernels);

/* The inputs in the window of one output, for an axis with no dilation on which no window is empty. */
static inline index_range pooled_inputs(const conv_axis *axis, size_t output) {
    size_t start = output * axis->stride;
    return (index_range){size_max(start, axis->pad) - axis->pad,
                         size_min(start + axis->kernel - axis->pad, axis->input)};
}

#endif
