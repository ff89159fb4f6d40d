/* Arithmetic on two Mats, with NumPy's broadcasting. */
#include "ops/elementwise/map.h"

#include <matrt/elementwise.h>

/* `mat`'s shape at rank `dims`, with extents of 1 put outside its own. */
static mrt_shape lifted_shape(const mrt_mat *mat, int dims) {
    mrt_shape shape = {dims, 1, 1, 1, 1};
    for (int axis = 0; axis < mat->dims; axis++)
        *shape_extent(&shape, dims - mat->dims + axis) = mat_extent(mat, axis);
    return shape;
}

static mrt_status broadcast_shape(const op_call *call, mrt_shape *shape, const mrt_mat *a, const mrt_mat *b) {
    int dims = int_max(a->dims, b->dims);
    mrt_shape other = lifted_shape(b, dims);
    *shape = lifted_shape(a, dims);
    for (int axis = 0; axis < dims; axis++) {
        int *of_a = shape_extent(shape, axis), of_b = *shape_extent(&other, axis);
        if (*of_a != of_b && *of_a != 1 && of_b != 1)
            return MRT_FAIL(MRT_ERR_SHAPE,
                            "%s: along %c, a has %d entries and b has %d; they must agree, or one be 1",
                            call->name, axis_letter(dims, axis), *of_a, of_b);
        *of_a = int_max(*of_a, of_b);
    }
    return MRT_OK;
}

/* Lays out an operand that is the same for all channels as one slab, with each value in every lane. */
static mrt_status spread_over_lanes(op_call *call, mrt_mat *slab, const mrt_mat *mat, const mrt_mat *output) {
    size_t pack = (size_t)output->elempack;
    MRT_TRY(mrt_op_scratch_mat(call, slab, lifted_shape(mat, output->dims), pack));
    mat_layout layout = mat_layout_of(mat);
    float *to = slab->data;
    for (size_t channel = 0; channel < layout.outer; channel++) {
        const float *from = mat_scalar(mat, layout, channel, 0);
        for (size_t i = 0; i < layout.inner; i++, from += layout.pack)
            for (size_t lane = 0; lane < pack; lane++)
                *to++ = *from;
    }
    return MRT_OK;
}

static mrt_status operand_term(op_call *call, map_term *term, const mrt_mat *output, const char *role,
                               const mrt_mat *mat) {
    MRT_TRY(mrt_op_check_apart_or_same(call, output, role, mat));
    mat_layout layout = mat_layout_of(mat);
    if (layout.outer == 1 && layout.inner == 1) {
        *term = map_scalar_term(mat->data);
        return MRT_OK;
    }
    size_t pack = mrt_op_grid(output).pack;
    mrt_mat staged;
    if (mat->dims == output->dims && (pack == 1 || mat_extent(mat, 0) == mat_extent(output, 0))) {
        MRT_TRY(mrt_op_stage_input(call, &staged, mat, pack));
    } else if (pack == 1) {
        MRT_TRY(mrt_op_stage_input(call, &staged, mat, PACK_DENSE));
        staged = mrt_op_borrowed_mat(staged.data, lifted_shape(mat, output->dims), 1);
    } else {
        MRT_TRY(spread_over_lanes(call, &staged, mat, output));
    }
    *term = mrt_map_mat_term(&staged);
    return MRT_OK;
}

static mrt_status binary(op_call *call, mrt_mat *output, const mrt_mat *a, const mrt_mat *b, mrt_binary_op op,
                         const mrt_activation *activation) {
    static const formula formulas[] = {[MRT_ADD] = FORMULA_ADD,
                                       [MRT_SUBTRACT] = FORMULA_SUBTRACT,
                                       [MRT_MULTIPLY] = FORMULA_MULTIPLY,
                                       [MRT_DIVIDE] = FORMULA_DIVIDE,
                                       [MRT_MINIMUM] = FORMULA_MINIMUM,
                                       [MRT_MAXIMUM] = FORMULA_MAXIMUM,
                                       [MRT_REVERSE_SUBTRACT] = FORMULA_SUBTRACT,
                                       [MRT_REVERSE_DIVIDE] = FORMULA_DIVIDE};
    MRT_TRY(mrt_op_check_input(call->name, "a", a));
    MRT_TRY(mrt_op_check_input(call->name, "b", b));
    MRT_TRY(mrt_op_check_range(call->name, "op", (int)op, MRT_ADD, MRT_REVERSE_DIVIDE));
    map_formula map = {.kind = formulas[op]};
    MRT_TRY(map_set_activation(call, &map, activation));
    mrt_shape shape;
    MRT_TRY(broadcast_shape(call, &shape, a, b));
    MRT_TRY(mrt_op_prepare_output(call, output, shape));
    bool reversed = op >= MRT_REVERSE_SUBTRACT;
    MRT_TRY(operand_term(call, &map.terms[reversed], output, "a", a));
    MRT_TRY(operand_term(call, &map.terms[!reversed], output, "b", b));
    mrt_map(call, output, &map);
    return MRT_OK;
}

mrt_status mrt_binary(mrt_mat *output, const mrt_mat *a, const mrt_mat *b, mrt_binary_op op,
                      const mrt_activation *activation, const mrt_context *context) {
    op_call call = mrt_op_begin("binary", context);
    return mrt_op_end(&call, binary(&call, output, a, b, op, activation));
}

mrt_status mrt_binary_scalar(mrt_mat *output, const mrt_mat *a, float b, mrt_binary_op op,
                             const mrt_activation *activation, const mrt_context *context) {
    mrt_mat scalar = mrt_op_borrowed_mat(&b, (mrt_shape){.dims = 1, .w = 1}, 1);
    return mrt_binary(output, a, &scalar, op, activation, context);
}
