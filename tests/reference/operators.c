#include "tests/reference/operators.h"

#include <math.h>
#include <stdlib.h>

static double clip(double x, double lowest, double highest) {
    return x < lowest ? lowest : x > highest ? highest : x;
}

double expected_activation_of(double x, mrt_activation activation) {
    double alpha = activation.alpha, beta = activation.beta;
    double ramp = clip(alpha == 0 && beta == 0 ? x / 6 + 0.5 : alpha * x + beta, 0, 1);
    switch (activation.kind) {
    case MRT_IDENTITY: break;
    case MRT_RELU: return x < 0 ? 0 : x;
    case MRT_LEAKY_RELU: return x < 0 ? alpha * x : x;
    case MRT_CLIP: return clip(x, alpha, beta);
    case MRT_SIGMOID: return 1 / (1 + exp(-x));
    case MRT_TANH: return tanh(x);
    case MRT_SWISH: return x / (1 + exp(-x));
    case MRT_HARD_SIGMOID: return ramp;
    case MRT_HARD_SWISH: return x * ramp;
    case MRT_MISH: return x * tanh(log1p(exp(x)));
    case MRT_GELU: return x * erfc(-x / sqrt(2)) / 2;
    case MRT_GELU_TANH: return x * (1 + tanh(sqrt(2 / M_PI) * (x + 0.044715 * x * x * x))) / 2;
    case MRT_ELU: return x < 0 ? (alpha == 0 ? 1 : alpha) * expm1(x) : x;
    case MRT_SOFTPLUS: return fmax(x, 0) + log1p(exp(-fabs(x)));
    }
    return x;
}

tensor expected_activation(tensor input, mrt_activation activation) {
    tensor output = tensor_zeros(input.dims, input.extent);
    for (size_t i = 0; i < output.count; i++)
        output.values[i] = expected_activation_of(input.values[i], activation);
    return output;
}

static double arithmetic(double a, double b, mrt_binary_op op) {
    switch (op) {
    case MRT_ADD: return a + b;
    case MRT_SUBTRACT: return a - b;
    case MRT_MULTIPLY: return a * b;
    case MRT_DIVIDE: return a / b;
    case MRT_MINIMUM: return isnan(a) || a < b ? a : b;
    case MRT_MAXIMUM: return isnan(a) || a > b ? a : b;
    case MRT_REVERSE_SUBTRACT: return b - a;
    case MRT_REVERSE_DIVIDE: return b / a;
    case MRT_POWER: return pow(a, b);
    default: return pow(b, a);
    }
}

static double stretched(tensor array, int dims, tensor_index index) {
    tensor_index own = {{0}};
    for (int axis = 0; axis < array.dims; axis++)
        own.at[axis] = array.extent.at[axis] == 1 ? 0 : index.at[dims - array.dims + axis];
    return *tensor_at(array, own);
}

tensor expected_binary(tensor a, tensor b, mrt_binary_op op) {
    tensor higher = a.dims > b.dims ? a : b, lower = a.dims > b.dims ? b : a;
    for (int axis = 0; axis < lower.dims; axis++)
        if (lower.extent.at[axis] != 1)
            higher.extent.at[higher.dims - lower.dims + axis] = lower.extent.at[axis];
    tensor output = tensor_zeros(higher.dims, higher.extent);
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        output.values[i] = arithmetic(stretched(a, output.dims, index), stretched(b, output.dims, index), op);
    }
    return output;
}

tensor expected_per_channel(tensor input, tensor vector, mrt_binary_op op) {
    if (!vector.count)
        return input;
    tensor column = {input.dims, {{(int)vector.count, 1, 1, 1}}, vector.count, vector.values};
    return expected_binary(input, column, op);
}

tensor expected_standardized(tensor input, size_t runs, double epsilon) {
    tensor output = tensor_zeros(input.dims, input.extent);
    size_t length = input.count / runs;
    for (size_t first = 0; first < input.count; first += length) {
        double sum = 0, squares = 0;
        for (size_t i = first; i < first + length; i++)
            sum += input.values[i];
        double mean = sum / (double)length;
        for (size_t i = first; i < first + length; i++)
            squares += (input.values[i] - mean) * (input.values[i] - mean);
        for (size_t i = first; i < first + length; i++)
            output.values[i] = (input.values[i] - mean) / sqrt(squares / (double)length + epsilon);
    }
    return output;
}

tensor expected_softmax(tensor input, int axis) {
    tensor output = tensor_zeros(input.dims, input.extent);
    for (size_t i = 0; i < input.count; i++) {
        tensor_index index = tensor_position(input, i);
        if (index.at[axis] != 0)
            continue;
        double most = -INFINITY, sum = 0;
        int *at = &index.at[axis], length = input.extent.at[axis];
        for (*at = 0; *at < length; ++*at)
            most = fmax(most, *tensor_at(input, index));
        for (*at = 0; *at < length; ++*at)
            sum += exp(*tensor_at(input, index) - most);
        for (*at = 0; *at < length; ++*at)
            *tensor_at(output, index) = exp(*tensor_at(input, index) - most) / sum;
    }
    return output;
}

/* The element of a [c, h, w] tensor, or NULL outside it. */
static double *cell(tensor array, int c, int y, int x) {
    const int *extent = array.extent.at;
    bool inside = c >= 0 && c < extent[0] && y >= 0 && y < extent[1] && x >= 0 && x < extent[2];
    return inside ? tensor_at(array, (tensor_index){{c, y, x}}) : NULL;
}

tensor expected_lrn(tensor input, mrt_lrn_region region, int size, double alpha, double beta, double bias) {
    tensor output = tensor_zeros(3, input.extent);
    int taps = region == MRT_LRN_ACROSS_CHANNELS ? size : size * size;
    for (size_t i = 0; i < input.count; i++) {
        tensor_index index = tensor_position(input, i);
        int c = index.at[0], y = index.at[1], x = index.at[2];
        double squares = 0;
        for (int tap = 0; tap < taps; tap++) {
            const double *value = region == MRT_LRN_ACROSS_CHANNELS
                                      ? cell(input, c - size / 2 + tap, y, x)
                                      : cell(input, c, y - size / 2 + tap / size, x - size / 2 + tap % size);
            squares += value ? *value * *value : 0;
        }
        output.values[i] = input.values[i] * pow(bias + alpha * squares / taps, -beta);
    }
    return output;
}

/* Pools rows [top, bottom) and columns [left, right). An average divides by `divisor`, or by the real cells.
 */
static double pool_window(tensor input, mrt_pooling_kind kind, int c, mrt_pads window, int divisor) {
    double most = -INFINITY, sum = 0;
    int cells = 0;
    for (int y = window.top; y < window.bottom; y++)
        for (int x = window.left; x < window.right; x++) {
            const double *value = cell(input, c, y, x);
            if (value) {
                most = arithmetic(most, *value, MRT_MAXIMUM);
                sum += *value;
                cells++;
            }
        }
    return kind == MRT_POOLING_MAX ? most : sum / (divisor ? divisor : cells);
}

/* Counts the windows along an axis by walking them. */
static int count_windows(int in, int kernel, int stride, int *before, int *after,
                         mrt_pooling_options options) {
    int count = 0;
    if (options.padding != MRT_PAD_EXPLICIT) {
        count = (in + stride - 1) / stride;
        for (bool at_end = options.padding == MRT_PAD_SAME_UPPER;
             *before + in + *after < (count - 1) * stride + kernel; at_end = !at_end)
            ++*(at_end ? after : before);
        return count;
    }
    for (int start = -*before; start < in; start += stride, count++)
        if (start + kernel - (options.round_up ? stride - 1 : 0) > in + *after)
            break;
    return count;
}

tensor expected_pooling(tensor input, mrt_pooling_options options) {
    mrt_pair kernel = options.kernel, stride = options.stride.w ? options.stride : kernel;
    mrt_pads pads = options.pads;
    int in_h = input.extent.at[1], in_w = input.extent.at[2];
    int h = count_windows(in_h, kernel.h, stride.h, &pads.top, &pads.bottom, options);
    int w = count_windows(in_w, kernel.w, stride.w, &pads.left, &pads.right, options);
    tensor output = tensor_zeros(3, (tensor_index){{input.extent.at[0], h, w}});
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        int top = index.at[1] * stride.h - pads.top, left = index.at[2] * stride.w - pads.left;
        mrt_pads window = {left, (int)fmin(left + kernel.w, in_w + pads.right), top,
                           (int)fmin(top + kernel.h, in_h + pads.bottom)};
        int area = (window.right - left) * (window.bottom - top);
        output.values[i] =
            pool_window(input, options.kind, index.at[0], window, options.count_padding ? area : 0);
    }
    return output;
}

tensor expected_adaptive_pooling(tensor input, mrt_pooling_kind kind, mrt_pair size) {
    tensor output = tensor_zeros(3, (tensor_index){{input.extent.at[0], size.h, size.w}});
    double h = input.extent.at[1], w = input.extent.at[2];
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        int y = index.at[1], x = index.at[2];
        mrt_pads window = {(int)floor(x * w / size.w), (int)ceil((x + 1) * w / size.w),
                           (int)floor(y * h / size.h), (int)ceil((y + 1) * h / size.h)};
        output.values[i] = pool_window(input, kind, index.at[0], window, 0);
    }
    return output;
}

static double source_position(int i, int in, int out, double scale, mrt_resize_mode mode) {
    if (mode == MRT_RESIZE_NEAREST)
        return fmin(floorf((float)i * (scale > 0 ? (float)(1 / scale) : (float)in / (float)out)), in - 1);
    if (mode == MRT_RESIZE_BILINEAR_ALIGN_CORNERS)
        return out == 1 ? 0 : i * (in - 1.0) / (out - 1);
    return clip((i + 0.5) / (scale > 0 ? scale : (double)out / in) - 0.5, 0, in - 1);
}

tensor expected_resize(tensor input, mrt_resize_options options) {
    int in_h = input.extent.at[1], in_w = input.extent.at[2];
    int h = options.size.h ? options.size.h : (int)(in_h * options.scale.h);
    int w = options.size.w ? options.size.w : (int)(in_w * options.scale.w);
    tensor output = tensor_zeros(3, (tensor_index){{input.extent.at[0], h, w}});
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        double y = source_position(index.at[1], in_h, h, options.scale.h, options.mode);
        double x = source_position(index.at[2], in_w, w, options.scale.w, options.mode);
        for (int row = (int)y; row < y + 1 && row < in_h; row++)
            for (int column = (int)x; column < x + 1 && column < in_w; column++)
                output.values[i] +=
                    (1 - fabs(y - row)) * (1 - fabs(x - column)) * *cell(input, index.at[0], row, column);
    }
    return output;
}

tensor expected_deconv(tensor input, tensor weights, tensor bias, mrt_deconv_options options) {
    const int *in = input.extent.at, *kernel = weights.extent.at;
    mrt_pair stride = options.stride, dilation = options.dilation;
    mrt_pads pads = options.pads;
    int h = (in[1] - 1) * stride.h + dilation.h * (kernel[2] - 1) + 1 + options.output_padding.h - pads.top -
            pads.bottom;
    int w = (in[2] - 1) * stride.w + dilation.w * (kernel[3] - 1) + 1 + options.output_padding.w - pads.left -
            pads.right;
    if (h < 1 || w < 1)
        return (tensor){0};
    tensor output = tensor_zeros(3, (tensor_index){{kernel[1] * options.groups, h, w}});
    for (size_t i = 0; i < weights.count; i++) {
        tensor_index tap = tensor_position(weights, i);
        int from = tap.at[0], to = from / (in[0] / options.groups) * kernel[1] + tap.at[1];
        for (int y = 0; y < in[1]; y++)
            for (int x = 0; x < in[2]; x++) {
                double *sum = cell(output, to, y * stride.h + tap.at[2] * dilation.h - pads.top,
                                   x * stride.w + tap.at[3] * dilation.w - pads.left);
                if (sum)
                    *sum += weights.values[i] * *cell(input, from, y, x);
            }
    }
    return expected_activation(expected_per_channel(output, bias, MRT_ADD), options.activation);
}

tensor expected_box(tensor input, tensor_index origin, tensor_index extent, mrt_border border, double value) {
    tensor output = tensor_zeros(input.dims, extent);
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        bool inside = true;
        for (int axis = 0; axis < input.dims; axis++) {
            int at = index.at[axis] + origin.at[axis], last = input.extent.at[axis] - 1;
            inside &= at >= 0 && at <= last;
            index.at[axis] =
                border == MRT_BORDER_MIRROR ? last - abs(last - abs(at)) : (int)clip(at, 0, last);
        }
        output.values[i] = inside || border != MRT_BORDER_CONSTANT ? *tensor_at(input, index) : value;
    }
    return output;
}

tensor expected_concat(const tensor *inputs, int count, int axis) {
    tensor_index extent = inputs[0].extent;
    for (int i = 1; i < count; i++)
        extent.at[axis] += inputs[i].extent.at[axis];
    tensor output = tensor_zeros(inputs[0].dims, extent);
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        const tensor *input = inputs;
        for (; index.at[axis] >= input->extent.at[axis]; input++)
            index.at[axis] -= input->extent.at[axis];
        output.values[i] = *tensor_at(*input, index);
    }
    return output;
}

static tensor_index reordered(tensor_index index, int dims, const int *order) {
    tensor_index moved = {{0}};
    for (int axis = 0; axis < dims; axis++)
        moved.at[axis] = index.at[order[axis]];
    return moved;
}

tensor expected_permute(tensor input, const int *order) {
    tensor output = tensor_zeros(input.dims, reordered(input.extent, input.dims, order));
    for (size_t i = 0; i < input.count; i++)
        *tensor_at(output, reordered(tensor_position(input, i), input.dims, order)) = input.values[i];
    return output;
}

tensor expected_channels(tensor input, const int *channels, int count) {
    tensor_index extent = input.extent;
    extent.at[0] = count;
    tensor output = tensor_zeros(input.dims, extent);
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        index.at[0] = channels[index.at[0]];
        output.values[i] = *tensor_at(input, index);
    }
    return output;
}
