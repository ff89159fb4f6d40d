#include "tests/reference/attention.h"

#include <math.h>

enum { BATCH, HEAD, TOKEN, SIZE };

/* An axis of extent 1 stretches. */
static double broadcast_at(tensor array, tensor_index index) {
    for (int axis = 0; axis < array.dims; axis++)
        if (array.extent.at[axis] == 1)
            index.at[axis] = 0;
    return *tensor_at(array, index);
}

static const double *token_of(tensor array, int batch, int head, int token) {
    return tensor_at(array, (tensor_index){{array.extent.at[BATCH] == 1 ? 0 : batch, head, token}});
}

static double dot(const double *a, const double *b, int size) {
    double sum = 0;
    for (int i = 0; i < size; i++)
        sum += a[i] * b[i];
    return sum;
}

/* Scores that are all -infinity give zeros. */
static void softmax(double *scores, int count) {
    double maximum = -INFINITY, total = 0;
    for (int i = 0; i < count; i++)
        maximum = isnan(scores[i]) || scores[i] > maximum ? scores[i] : maximum;
    for (int i = 0; i < count; i++) {
        scores[i] = maximum == -INFINITY ? 0 : exp(scores[i] - maximum);
        total += scores[i];
    }
    for (int i = 0; i < count && total != 0; i++)
        scores[i] /= total;
}

tensor expected_attention(tensor query, tensor key, tensor value, tensor mask,
                          mrt_attention_options options) {
    tensor_index extent = query.extent;
    extent.at[BATCH] = (int)fmax(extent.at[BATCH], fmax(key.extent.at[BATCH], value.extent.at[BATCH]));
    extent.at[SIZE] = value.extent.at[SIZE];
    int keys = options.key_count ? options.key_count : key.extent.at[TOKEN];
    double scale = options.scale != 0 ? options.scale : 1 / sqrt(query.extent.at[SIZE]);
    tensor output = tensor_zeros(4, extent);
    double *weights = tensor_zeros(1, (tensor_index){{keys}}).values;

    for (size_t row = 0; row < output.count; row += (size_t)extent.at[SIZE]) {
        tensor_index at = tensor_position(output, row);
        int batch = at.at[BATCH], head = at.at[HEAD], token = at.at[TOKEN];
        int key_head = head / (extent.at[HEAD] / key.extent.at[HEAD]);
        for (int j = 0; j < keys; j++) {
            weights[j] = scale * dot(token_of(query, batch, head, token), token_of(key, batch, key_head, j),
                                     query.extent.at[SIZE]);
            if (mask.count)
                weights[j] += broadcast_at(mask, (tensor_index){{batch, head, token, j}});
            if (options.causal && j - token > options.causal_offset)
                weights[j] = -INFINITY;
        }
        softmax(weights, keys);
        for (int j = 0; j < keys; j++) {
            const double *values = token_of(value, batch, key_head, j);
            for (int i = 0; i < extent.at[SIZE]; i++)
                output.values[row + (size_t)i] += weights[j] * values[i];
        }
    }
    return output;
}

tensor expected_rotary_embed(tensor input, tensor cosines, tensor sines, tensor positions,
                             mrt_rotary_options options) {
    tensor output = tensor_of(4, input.extent, input.values);
    int size = options.rotary_size ? options.rotary_size : input.extent.at[SIZE], pairs = size / 2;
    for (size_t flat = 0; flat < input.count; flat++) {
        tensor_index at = tensor_position(input, flat);
        int batch = at.at[BATCH], token = at.at[TOKEN], i = at.at[SIZE];
        if (i >= size)
            continue;
        int pair = options.interleaved ? i / 2 : i % pairs;
        bool is_x = options.interleaved ? i % 2 == 0 : i < pairs;
        size_t distance = options.interleaved ? 1 : (size_t)pairs;
        double partner = is_x ? -input.values[flat + distance] : input.values[flat - distance];
        int position = positions.count ? (int)broadcast_at(positions, (tensor_index){{batch, token}}) : token;
        tensor_index angle = {
            {batch, options.first_position + position, cosines.extent.at[2] == size ? i : pair}};
        output.values[flat] =
            input.values[flat] * broadcast_at(cosines, angle) + partner * broadcast_at(sines, angle);
    }
    return output;
}

tensor with_rank(tensor array, int dims) {
    tensor_index extent = {{0}};
    for (int axis = 0; axis < dims; axis++)
        extent.at[axis] = array.extent.at[array.dims - dims + axis];
    return tensor_of(dims, extent, array.values);
}

tensor tokens_first(tensor heads) {
    const int *extent = heads.extent.at;
    tensor rows =
        tensor_zeros(3, (tensor_index){{extent[BATCH], extent[TOKEN], extent[HEAD] * extent[SIZE]}});
    put_heads(rows, heads, 0);
    return rows;
}

void put_heads(tensor rows, tensor heads, int first_column) {
    for (size_t flat = 0; flat < heads.count; flat++) {
        tensor_index at = tensor_position(heads, flat);
        int column = first_column + at.at[HEAD] * heads.extent.at[SIZE] + at.at[SIZE];
        *tensor_at(rows, (tensor_index){{at.at[BATCH], at.at[TOKEN], column}}) = heads.values[flat];
    }
}
