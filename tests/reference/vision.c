#include "tests/reference/vision.h"

#include <math.h>

static double clamp(double x, double lowest, double highest) { return fmin(fmax(x, lowest), highest); }

static double triangle(double distance) { return fmax(0, 1 - fabs(distance)); }

static double keys_cubic(double distance, double a) {
    double x = fabs(distance);
    if (x <= 1)
        return (a + 2) * x * x * x - (a + 3) * x * x + 1;
    return x < 2 ? a * x * x * x - 5 * a * x * x + 8 * a * x - 4 * a : 0;
}

/* Along one axis: four cells of the input, and how much of each. */
typedef struct footprint {
    int cells[4];
    double weights[4];
} footprint;

static double combine(tensor input, int channel, footprint rows, footprint columns) {
    double sum = 0;
    for (int y = 0; y < 4; y++)
        for (int x = 0; x < 4; x++)
            if (rows.weights[y] != 0 && columns.weights[x] != 0)
                sum += rows.weights[y] * columns.weights[x] *
                       *tensor_at(input, (tensor_index){{channel, rows.cells[y], columns.cells[x]}});
    return sum;
}

/* Written as one fraction, so that a position between two cells comes out exactly there. */
static double mapped_position(int i, int in, int out, double scale, mrt_resize_mapping mapping) {
    double over = scale > 0 ? 1 : in, under = scale > 0 ? scale : out;
    if (mapping == MRT_MAP_ASYMMETRIC)
        return i * over / under;
    if (out == 1 && (mapping == MRT_MAP_ALIGN_CORNERS || mapping == MRT_MAP_PYTORCH_HALF_PIXEL))
        return 0;
    if (mapping == MRT_MAP_ALIGN_CORNERS)
        return i * (in - 1.0) / (out - 1);
    double shift = mapping == MRT_MAP_HALF_PIXEL_SYMMETRIC ? in * under - out * over : 0;
    return ((2 * i + 1) * over - under + shift) / (2 * under);
}

static footprint resize_footprint(int i, int in, int out, double scale, mrt_resize_options options) {
    double x = mapped_position(i, in, out, scale, options.mapping);
    if (options.mode == MRT_RESIZE_NEAREST) {
        const double rounded[] = {floor(x), ceil(x), ceil(x - 0.5), floor(x + 0.5)};
        return (footprint){{(int)clamp(rounded[options.rounding], 0, in - 1)}, {1}};
    }
    footprint found;
    double a = options.cubic_coefficient != 0 ? options.cubic_coefficient : -0.75, sum = 0;
    for (int t = 0; t < 4; t++) {
        double cell = floor(x) - 1 + t;
        found.cells[t] = (int)clamp(cell, 0, in - 1);
        found.weights[t] = options.mode == MRT_RESIZE_BICUBIC ? keys_cubic(x - cell, a) : triangle(x - cell);
        if (options.exclude_outside && cell != found.cells[t])
            found.weights[t] = 0;
        sum += found.weights[t];
    }
    for (int t = 0; t < 4; t++)
        found.weights[t] /= sum;
    return found;
}

tensor expected_mapped_resize(tensor input, mrt_resize_options options) {
    const int *in = input.extent.at;
    tensor output = tensor_zeros(3, (tensor_index){{in[0], options.size.h, options.size.w}});
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        footprint rows = resize_footprint(index.at[1], in[1], options.size.h, options.scale.h, options);
        footprint columns = resize_footprint(index.at[2], in[2], options.size.w, options.scale.w, options);
        output.values[i] = combine(input, index.at[0], rows, columns);
    }
    return output;
}

static double padded(double x, int extent, mrt_grid_sample_options options) {
    double low = options.align_corners ? 0 : -0.5, high = extent - 1 - low;
    while (options.padding == MRT_SAMPLE_REFLECTION && low < high && (x < low || x > high))
        x = x < low ? 2 * low - x : 2 * high - x;
    return options.padding == MRT_SAMPLE_ZEROS ? x : clamp(x, 0, extent - 1);
}

static footprint sample_footprint(double normalized, int extent, mrt_grid_sample_options options) {
    bool cubic = options.mode == MRT_SAMPLE_BICUBIC;
    double x =
        options.align_corners ? (normalized + 1) / 2 * (extent - 1) : ((normalized + 1) * extent - 1) / 2;
    if (!cubic)
        x = padded(x, extent, options);
    if (options.mode == MRT_SAMPLE_NEAREST)
        x = nearbyint(x);
    footprint found;
    for (int t = 0; t < 4; t++) {
        double cell = floor(x) - 1 + t;
        found.weights[t] = cubic ? keys_cubic(x - cell, -0.75) : triangle(x - cell);
        found.cells[t] = (int)padded(cell, extent, options);
        if (found.cells[t] < 0 || found.cells[t] >= extent)
            found.weights[t] = 0;
    }
    return found;
}

tensor expected_grid_sample(tensor input, tensor grid, mrt_grid_sample_options options) {
    const int *in = input.extent.at;
    tensor output = tensor_zeros(3, (tensor_index){{in[0], grid.extent.at[0], grid.extent.at[1]}});
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        const double *position = tensor_at(grid, (tensor_index){{index.at[1], index.at[2], 0}});
        output.values[i] = combine(input, index.at[0], sample_footprint(position[1], in[1], options),
                                   sample_footprint(position[0], in[2], options));
    }
    return output;
}

static double intersection_over_union(const double *a, const double *b, mrt_box_format format) {
    const double *pair[] = {a, b};
    double common = 1, areas[] = {1, 1};
    for (int axis = 0; axis < 2; axis++) {
        double low = -INFINITY, high = INFINITY;
        for (int i = 0; i < 2; i++) {
            double first = pair[i][axis], second = pair[i][axis + 2];
            double centre = format == MRT_BOX_CENTER ? first : (first + second) / 2;
            double length = fabs(format == MRT_BOX_CENTER ? second : second - first);
            low = fmax(low, centre - length / 2);
            high = fmin(high, centre + length / 2);
            areas[i] *= length;
        }
        common *= fmax(0, high - low);
    }
    return common / (areas[0] + areas[1] - common);
}

int expected_suppression(int32_t *kept, tensor boxes, tensor scores, tensor classes,
                         mrt_suppression_options options) {
    tensor left = tensor_of(1, scores.extent, scores.values);
    for (int count = 0;; count++) {
        size_t best = 0;
        for (size_t i = 1; i < left.count; i++)
            if (left.values[i] > left.values[best])
                best = i;
        if (left.values[best] <= options.score_threshold)
            return count;
        kept[count] = (int32_t)best;
        for (size_t i = 0; i < left.count; i++) {
            bool rivals = !classes.count || classes.values[i] == classes.values[best];
            double iou =
                intersection_over_union(boxes.values + 4 * i, boxes.values + 4 * best, options.format);
            if (i == best || (rivals && iou > options.iou_threshold))
                left.values[i] = -INFINITY;
        }
    }
}
