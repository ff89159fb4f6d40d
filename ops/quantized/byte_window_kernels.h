/* Windows over one packed plane of bytes: depthwise convolution and pooling. */
#ifndef MRT_OPS_QUANTIZED_BYTE_WINDOW_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_WINDOW_KERNELS_H

#include "ops/quantized/byte_map.h"

/* The most outputs of a row that are summed at once. Those past its end are summed too, from whatever is
 * there. */
enum { DEPTHWISE_UNROLL = 8 };

/* Depthwise convolution takes the taps of a kernel row two at a time, as the 16-bit halves of each lane, and
 * those pairs in groups of two or three. */
static inline size_t depthwise_group_pairs(size_t kernel_w) { return size_ceil_div(kernel_w, 2) % 3 ? 2 : 3; }

/* Whether neighbouring outputs can share the loads of their inputs. */
static inline bool depthwise_slides(const conv_axis *x) { return x->stride <= 2 && x->dilation == 1; }

/* The pairs of a kernel row, with those that fill its last group. */
static inline size_t depthwise_row_pairs(size_t kernel_w) {
    return size_round_up(size_ceil_div(kernel_w, 2), depthwise_group_pairs(kernel_w));
}

/* A rectangle of one plane's outputs, and a copy of what they read. */
typedef struct depthwise_band {
    uint8_t *padded;
    size_t row_cells; /* of the copy */
    size_t columns;
    const int16_t *weights;     /* [kernel rows][pairs][lanes][2] */
    const int32_t *weight_sums; /* for each lane */
} depthwise_band;

typedef struct byte_window_kernels {
    /* Copies `rows` of the padded plane, from `first_column` on, into a band that has its padding already. */
    void (*fill_band)(const depthwise_band *band, const byte_map *map, size_t plane, size_t first_column,
                      index_range rows);
    /* The sums of `rows` of the band's outputs, with the inputs' zero point already taken off. */
    void (*depthwise)(int32_t *sums, const depthwise_band *band, const byte_map *map, index_range rows);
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
