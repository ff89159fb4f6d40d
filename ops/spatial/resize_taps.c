#include "ops/spatial/resize_taps.h"

#include <math.h>

static const double PYTORCH_CUBIC_COEFFICIENT = -0.75;

/* A length in the output, as one in the input. It rounds once, so that a tie between two cells is exact. */
static double to_input(double length, resize_axis axis) {
    return axis.scale > 0 ? length / axis.scale : length * axis.in / axis.out;
}

/* Where output `i` lies in the input, counted in cells from the centre of the first. */
static double position_of(int i, resize_axis axis, const mrt_resize_options *options) {
    mrt_resize_mapping mapping = options->mapping;
    if (options->mode == MRT_RESIZE_BILINEAR_ALIGN_CORNERS)
        mapping = MRT_MAP_ALIGN_CORNERS;
    if (mapping == MRT_MAP_BY_MODE && options->mode == MRT_RESIZE_NEAREST)
        return (float)i * (float)to_input(1, axis); /* in floats, as PyTorch computes it */
    switch (mapping) {
    case MRT_MAP_ASYMMETRIC: return to_input(i, axis);
    case MRT_MAP_ALIGN_CORNERS: return axis.out > 1 ? (double)i * (axis.in - 1) / (axis.out - 1) : 0;
    case MRT_MAP_PYTORCH_HALF_PIXEL: return axis.out > 1 ? to_input(i + 0.5, axis) - 0.5 : 0;
    case MRT_MAP_HALF_PIXEL_SYMMETRIC: return to_input(i - (axis.out - 1) / 2.0, axis) + (axis.in - 1) / 2.0;
    default: return to_input(i + 0.5, axis) - 0.5;
    }
}

/* A NaN, which an absurd scale can give, becomes `lowest`. */
static double clamp(double value, double lowest, double highest) {
    if (value > highest)
        return highest;
    return value > lowest ? value : lowest;
}

static int32_t nearest_cell(double position, int extent, mrt_resize_rounding rounding) {
    position = clamp(position, 0, extent - 1);
    int32_t below = (int32_t)position;
    double fraction = position - below;
    switch (rounding) {
    case MRT_NEAREST_CEIL: return below + (fraction > 0);
    case MRT_NEAREST_HALF_DOWN: return below + (fraction > 0.5);
    case MRT_NEAREST_HALF_UP: return below + (fraction >= 0.5);
    default: return below;
    }
}

/* A position right on a cell takes that cell twice, so that a NaN beside it stays out. */
static void set_linear_taps(const resize_taps *taps, size_t i, double position, int extent) {
    position = clamp(position, 0, extent - 1);
    int32_t below = (int32_t)position;
    taps->cells[i] = below;
    taps->cells[taps->stride + i] = below + (position > below);
    taps->weights[i] = (float)(below + 1 - position);
    taps->weights[taps->stride + i] = (float)(position - below);
}

/* Keys' cubic, at a distance of at most 2. */
static double cubic_weight(double distance, double a) {
    double x = fabs(distance);
    return x <= 1 ? ((a + 2) * x - (a + 3)) * x * x + 1 : a * (((x - 5) * x + 8) * x - 4);
}

static void set_cubic_taps(const resize_taps *taps, size_t i, double position, int extent,
                           const mrt_resize_options *options) {
    double a = options->cubic_coefficient != 0 ? options->cubic_coefficient : PYTORCH_CUBIC_COEFFICIENT;
    position = clamp(position, -1, extent); /* from there on, only the edge has any weight */
    int first = (int)floor(position) - 1;
    double all[CUBIC_TAPS];
    double inside[CUBIC_TAPS]; /* the same weights, but 0 for a tap outside the input */
    double inside_sum = 0;
    for (int t = 0; t < CUBIC_TAPS; t++) {
        int cell = int_min(int_max(first + t, 0), extent - 1);
        taps->cells[(size_t)t * taps->stride + i] = cell;
        all[t] = cubic_weight(position - (first + t), a);
        inside[t] = cell == first + t ? all[t] : 0;
        inside_sum += inside[t];
    }
    bool excludes = options->exclude_outside && inside_sum != 0;
    for (size_t t = 0; t < CUBIC_TAPS; t++)
        taps->weights[t * taps->stride + i] = (float)(excludes ? inside[t] / inside_sum : all[t]);
}

mrt_status mrt_find_resize_taps(op_call *call, resize_taps *taps, resize_axis axis, size_t lanes,
                                const mrt_resize_options *options) {
    size_t count = taps_of_mode(options->mode);
    size_t stride = size_align((size_t)axis.out, lanes);
    size_t tap_bytes = sizeof(int32_t) + (count > 1 ? sizeof(float) : 0);
    void *block;
    MRT_TRY(mrt_op_scratch(call, size_mul3(count, stride, tap_bytes), &block));
    *taps = (resize_taps){.cells = block, .stride = stride};
    if (count > 1)
        taps->weights = (float *)block + count * stride;
    for (size_t i = 0; i < stride; i++) {
        double position = position_of(int_min((int)i, axis.out - 1), axis, options);
        if (count == CUBIC_TAPS)
            set_cubic_taps(taps, i, position, axis.in, options);
        else if (count == LINEAR_TAPS)
            set_linear_taps(taps, i, position, axis.in);
        else
            taps->cells[i] = nearest_cell(position, axis.in, options->rounding);
    }
    return MRT_OK;
}
