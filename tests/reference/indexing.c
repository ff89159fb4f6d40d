#include "tests/reference/indexing.h"

tensor expected_take(tensor input, tensor indices, int axis) {
    tensor_index extent = {{0}};
    int dims = 0;
    size_t inner = 1, entries = (size_t)input.extent.at[axis];
    for (int each = 0; each < input.dims; each++) {
        for (int listed = 0; each == axis && listed < indices.dims; listed++)
            extent.at[dims++] = indices.extent.at[listed];
        if (each != axis)
            extent.at[dims++] = input.extent.at[each];
        if (each > axis)
            inner *= (size_t)input.extent.at[each];
    }
    tensor output = tensor_zeros(dims, extent);
    for (size_t i = 0; i < output.count; i++) {
        double index = indices.values[i / inner % indices.count];
        size_t entry = (size_t)(index < 0 ? index + (double)entries : index);
        output.values[i] = input.values[(i / inner / indices.count * entries + entry) * inner + i % inner];
    }
    return output;
}

tensor expected_steps(tensor input, tensor_index start, tensor_index step, tensor_index extent) {
    tensor output = tensor_zeros(input.dims, extent);
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        for (int axis = 0; axis < input.dims; axis++)
            index.at[axis] = (start.at[axis] + index.at[axis] * step.at[axis]) % input.extent.at[axis];
        output.values[i] = *tensor_at(input, index);
    }
    return output;
}

tensor expected_depth_to_space(tensor input, int block, mrt_block_order order) {
    const int *in = input.extent.at;
    int channels = in[0] / (block * block);
    tensor output = tensor_zeros(3, (tensor_index){{channels, in[1] * block, in[2] * block}});
    for (size_t i = 0; i < output.count; i++) {
        tensor_index index = tensor_position(output, i);
        int c = index.at[0], y = index.at[1], x = index.at[2], place = y % block * block + x % block;
        int channel = order == MRT_BLOCKS_CRD ? c * block * block + place : place * channels + c;
        output.values[i] = *tensor_at(input, (tensor_index){{channel, y / block, x / block}});
    }
    return output;
}
