#include "ops/rearrange/typed.h"

#include "ops/typed_output.h"

mrt_status mrt_op_prepare_moved(op_call *call, mrt_mat *output, mrt_shape shape, const mrt_mat *input) {
    MRT_TRY(op_prepare_typed(call, "output", output, shape, input->dtype));
    return mrt_op_check_apart(call, output, "input", input);
}

mrt_mat mrt_op_borrowed_typed(void *data, mrt_shape shape, mrt_dtype dtype, size_t pack) {
    mrt_mat mat = mrt_op_borrowed_mat(data, shape, (int)pack);
    mat.dtype = dtype;
    mat.elemsize = scalar_bytes(dtype) * pack;
    return mat;
}

size_t mrt_op_typed_bytes(mrt_shape shape, mrt_dtype dtype, size_t pack) {
    mrt_mat mat = mrt_op_borrowed_typed(NULL, shape, dtype, pack);
    mat_layout layout = mat_layout_of(&mat);
    return size_align(size_mul3(layout.inner, layout.slabs, mat.elemsize), MRT_ALIGNMENT);
}

mrt_status mrt_op_scratch_typed(op_call *call, mrt_mat *mat, mrt_shape shape, mrt_dtype dtype, size_t pack) {
    void *block;
    MRT_TRY(mrt_op_scratch(call, mrt_op_typed_bytes(shape, dtype, pack), &block));
    *mat = mrt_op_borrowed_typed(block, shape, dtype, pack);
    return MRT_OK;
}

mrt_status mrt_op_stage_typed_output(op_call *call, mrt_mat *staged, const mrt_mat *output, size_t pack) {
    *staged = *output;
    if (output->dims == 1 && pack <= 1)
        *staged = mrt_op_borrowed_typed(output->data, mrt_mat_shape(output), output->dtype, 1);
    size_t elempack = pack == PACK_DENSE ? 1 : pack;
    if ((size_t)staged->elempack == elempack &&
        (pack != PACK_DENSE || layout_is_gapless(mat_layout_of(staged))))
        return MRT_OK;
    return mrt_op_scratch_typed(call, staged, mrt_mat_shape(output), output->dtype, elempack);
}

mrt_status mrt_op_stage_typed_input(op_call *call, mrt_mat *staged, const mrt_mat *input, size_t pack) {
    MRT_TRY(mrt_op_stage_typed_output(call, staged, input, pack));
    return staged->data == input->data ? MRT_OK : mrt_mat_copy(staged, input);
}
