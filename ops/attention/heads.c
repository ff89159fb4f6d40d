/* Checking an mrt_heads against its Mat, and finding the heads in memory. */
#include "ops/attention/heads.h"

head_shape mrt_heads_first_shape(const mrt_mat *mat) {
    bool has_batch = mat->dims == 4;
    return (head_shape){.batch = (size_t)(has_batch ? mat->c : 1),
                        .heads = (size_t)(has_batch ? mat->d : mat->c),
                        .tokens = (size_t)mat->h,
                        .size = (size_t)mat->w,
                        .has_batch = has_batch};
}

mrt_status mrt_heads_describe(const op_call *call, head_shape *shape, const char *role, const mrt_mat *mat,
                              mrt_heads heads) {
    *shape = mrt_heads_first_shape(mat);
    if (heads.count == 0 && heads.size == 0 && heads.first_column == 0)
        return MRT_OK;

    if (heads.count < 1 || heads.size < 0 || heads.first_column < 0)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "%s: the heads of %s have count %d, size %d and first_column %d, but need a count "
                        "above 0 and nothing negative",
                        call->name, role, heads.count, heads.size, heads.first_column);
    if (mat->dims > 3)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: %s is 4D, so it is heads first and takes no count of heads",
                        call->name, role);
    int columns = int_max(mat->w - heads.first_column, 0);
    if (heads.size == 0 && (columns == 0 || columns % heads.count))
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "%s: %s has %d columns from column %d, which do not divide into %d heads", call->name,
                        role, columns, heads.first_column, heads.count);
    if (heads.size > columns / heads.count)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: %s has %d columns, too few for %d heads of %d from column %d",
                        call->name, role, mat->w, heads.count, heads.size, heads.first_column);

    *shape = (head_shape){.batch = (size_t)mat->c,
                          .heads = (size_t)heads.count,
                          .tokens = (size_t)mat->h,
                          .size = (size_t)(heads.size ? heads.size : columns / heads.count),
                          .first_column = (size_t)heads.first_column,
                          .tokens_first = true,
                          .has_batch = mat->dims == 3};
    return MRT_OK;
}

size_t mrt_heads_offset(const mrt_mat *mat, const head_shape *shape, head_index index) {
    if (shape->tokens_first)
        return element_offset(mat, shape->first_column + index.head * shape->size, index.token, 0,
                              index.batch);
    if (shape->has_batch)
        return element_offset(mat, 0, index.token, index.head, index.batch);
    return element_offset(mat, 0, index.token, 0, index.head);
}

head_array mrt_heads_array(const mrt_mat *unpacked, const head_shape *shape) {
    size_t row = (size_t)unpacked->w;
    size_t head_stride = unpacked->cstep;
    if (shape->tokens_first)
        head_stride = shape->size;
    else if (shape->has_batch)
        head_stride = row * shape->tokens;
    return (head_array){.data = (float *)unpacked->data + shape->first_column,
                        .batch_stride = shape->batch > 1 ? unpacked->cstep : 0,
                        .head_stride = shape->heads > 1 ? head_stride : 0,
                        .token_stride = shape->tokens > 1 ? row : 0};
}
