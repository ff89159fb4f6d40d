#include "model/graph/tensor.h"

#include <inttypes.h>

const char *mrt_type_name(element_type type) {
    static const char *const names[] = {[TYPE_F32] = "f32",   [TYPE_I32] = "i32", [TYPE_I64] = "i64",
                                        [TYPE_BOOL] = "bool", [TYPE_U8] = "u8",   [TYPE_I8] = "i8"};
    return names[type];
}

static int64_t truncated(float number) {
    if (number >= 0x1p63F)
        return INT64_MAX;
    return number > -0x1p63F ? (int64_t)number : INT64_MIN;
}

int64_t mrt_integer_at(const void *data, element_type type, size_t index) {
    switch (type) {
    case TYPE_F32: return truncated(((const float *)data)[index]);
    case TYPE_I32: return ((const int32_t *)data)[index];
    case TYPE_I64: return ((const int64_t *)data)[index];
    case TYPE_I8: return ((const int8_t *)data)[index];
    default: return ((const uint8_t *)data)[index];
    }
}

size_t mrt_shape_product(const mrt_tensor_shape *shape, int first, int end) {
    size_t product = 1;
    for (int axis = first; axis < end; axis++)
        product = size_mul(product, (size_t)shape->extents[axis]);
    return product;
}

bool mrt_shape_is_known(const mrt_tensor_shape *shape) {
    for (int axis = 0; axis < shape->rank; axis++)
        if (shape->extents[axis] == MRT_UNKNOWN)
            return false;
    return shape->rank != MRT_UNKNOWN;
}

mrt_status mrt_resolve_axis(int *resolved, int64_t axis, int rank) {
    if (axis < -rank || axis >= rank)
        return MRT_FAIL(MRT_ERR_SHAPE, "the axis is %" PRId64 ", but the rank is %d", axis, rank);
    *resolved = (int)(axis < 0 ? axis + rank : axis);
    return MRT_OK;
}

mrt_status mrt_require_rank(const mrt_tensor_shape *shape, int lowest, int highest) {
    if (shape->rank < lowest)
        return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s is not supported: its rank must be at least %d",
                        SHAPE_TEXT(shape), lowest);
    if (shape->rank > highest)
        return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s is not supported: its rank must be at most %d",
                        SHAPE_TEXT(shape), highest);
    return MRT_OK;
}

mrt_status mrt_broadcast_shapes(mrt_tensor_shape *result, const mrt_tensor_shape *a,
                                const mrt_tensor_shape *b) {
    mrt_tensor_shape both = {.rank = int_max(a->rank, b->rank)};
    for (int from_end = 0; from_end < both.rank; from_end++) {
        int left = extent_from_end(a, from_end);
        int right = extent_from_end(b, from_end);
        if (left != right && left != 1 && right != 1)
            return MRT_FAIL(MRT_ERR_SHAPE, "inputs of shapes %s and %s do not broadcast", SHAPE_TEXT(a),
                            SHAPE_TEXT(b));
        both.extents[both.rank - 1 - from_end] = left == 1 ? right : left;
    }
    *result = both;
    return MRT_OK;
}

shape_words mrt_describe_shape(const mrt_tensor_shape *shape) {
    shape_words words = {"()"};
    int length = 0;
    for (int axis = 0; axis < shape->rank; axis++) {
        const char *separator = axis ? "x" : "";
        if (shape->extents[axis] == MRT_UNKNOWN)
            length += sprintf(words.text + length, "%s?", separator);
        else
            length += sprintf(words.text + length, "%s%d", separator, shape->extents[axis]);
    }
    return words;
}
