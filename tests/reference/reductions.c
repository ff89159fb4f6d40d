#include "tests/reference/reductions.h"

#include <math.h>
#include <stdlib.h>

static tensor with_extents_of_one(tensor input, unsigned axes) {
    for (int axis = 0; axis < input.dims; axis++)
        if (axes >> axis & 1)
            input.extent.at[axis] = 1;
    return tensor_zeros(input.dims, input.extent);
}

static tensor without_axes(tensor array, unsigned axes) {
    tensor_index extent = {{1}};
    int dims = 0;
    for (int axis = 0; axis < array.dims; axis++)
        if (!(axes >> axis & 1))
            extent.at[dims++] = array.extent.at[axis];
    return tensor_of(dims ? dims : 1, extent, array.values);
}

static double first_total(mrt_reduce_op op) {
    switch (op) {
    case MRT_REDUCE_MIN: return INFINITY;
    case MRT_REDUCE_MAX:
    case MRT_REDUCE_LOG_SUM_EXP: return -INFINITY;
    case MRT_REDUCE_PRODUCT: return 1;
    default: return 0;
    }
}

static double next_total(double total, double x, mrt_reduce_op op) {
    if (isnan(total) || isnan(x))
        return NAN;
    switch (op) {
    case MRT_REDUCE_MIN: return fmin(total, x);
    case MRT_REDUCE_MAX: return fmax(total, x);
    case MRT_REDUCE_PRODUCT: return total * x;
    case MRT_REDUCE_L1: return total + fabs(x);
    case MRT_REDUCE_L2:
    case MRT_REDUCE_SUM_OF_SQUARES: return total + x * x;
    case MRT_REDUCE_LOG_SUM_EXP: return fmax(total, x) + log1p(total == x ? 1 : exp(-fabs(total - x)));
    default: return total + x;
    }
}

tensor expected_reduction(tensor input, mrt_reduce_op op, unsigned axes, bool keep_dims) {
    tensor output = with_extents_of_one(input, axes);
    for (size_t i = 0; i < output.count; i++)
        output.values[i] = first_total(op);
    for (size_t i = 0; i < input.count; i++) {
        tensor_index index = tensor_position(input, i);
        for (int axis = 0; axis < input.dims; axis++)
            if (axes >> axis & 1)
                index.at[axis] = 0;
        double *total = tensor_at(output, index);
        *total = next_total(*total, input.values[i], op);
    }
    for (size_t i = 0; i < output.count; i++) {
        if (op == MRT_REDUCE_MEAN)
            output.values[i] *= (double)output.count / (double)input.count;
        if (op == MRT_REDUCE_L2)
            output.values[i] = sqrt(output.values[i]);
    }
    return keep_dims ? output : without_axes(output, axes);
}

static double *entry_along(tensor array, tensor_index index, int axis, int position) {
    index.at[axis] = position;
    return tensor_at(array, index);
}

tensor expected_argmax(tensor input, int axis, mrt_argmax_options options, bool smallest) {
    tensor output = with_extents_of_one(input, 1U << axis);
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        double best = *tensor_at(input, index);
        for (int position = 1; position < input.extent.at[axis]; position++) {
            double x = *entry_along(input, index, axis, position);
            bool ties = x == best || (isnan(x) && isnan(best));
            bool wins = !ties && (isnan(x) || (smallest ? x < best : x > best));
            if (wins || (ties && options.last_of_ties)) {
                best = x;
                output.values[i] = position;
            }
        }
    }
    return options.keep_dims ? output : without_axes(output, 1U << axis);
}

typedef struct ranked {
    double value;
    int index, direction; /* 1 for rising values, and -1 for falling */
} ranked;

static int compare_ranked(const void *first, const void *second) {
    const ranked *a = first, *b = second;
    int order = (a->value > b->value) - (a->value < b->value);
    if (isnan(a->value) || isnan(b->value))
        order = !!isnan(a->value) - !!isnan(b->value);
    return order ? order * a->direction : a->index - b->index;
}

tensor expected_top_k(tensor input, int k, int axis, mrt_top_k_order order, bool gives_indices) {
    int length = input.extent.at[axis];
    tensor_index extent = input.extent;
    extent.at[axis] = k;
    tensor output = tensor_zeros(input.dims, extent), starts = with_extents_of_one(input, 1U << axis);
    ranked *sorted = calloc((size_t)length, sizeof *sorted);
    for (size_t i = 0; i < starts.count; i++) {
        tensor_index index = tensor_position(starts, i);
        for (int position = 0; position < length; position++)
            sorted[position] = (ranked){*entry_along(input, index, axis, position), position,
                                        order == MRT_SMALLEST_FIRST ? 1 : -1};
        qsort(sorted, (size_t)length, sizeof *sorted, compare_ranked);
        for (int rank = 0; rank < k; rank++)
            *entry_along(output, index, axis, rank) = gives_indices ? sorted[rank].index : sorted[rank].value;
    }
    free(sorted);
    return output;
}

tensor expected_cumulative_sum(tensor input, int axis, mrt_cumulative_sum_options options) {
    tensor output = tensor_zeros(input.dims, input.extent), starts = with_extents_of_one(input, 1U << axis);
    int length = input.extent.at[axis];
    for (size_t i = 0; i < starts.count; i++) {
        tensor_index index = tensor_position(starts, i);
        double sum = 0;
        for (int step = 0; step < length; step++) {
            int position = options.reverse ? length - 1 - step : step;
            double before = sum;
            sum += *entry_along(input, index, axis, position);
            *entry_along(output, index, axis, position) = options.exclusive ? before : sum;
        }
    }
    return output;
}
