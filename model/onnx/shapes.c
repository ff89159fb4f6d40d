/* Constants, and the operators that only move elements. */
#include "model/graph/operators/joining.h"
#include "model/graph/operators/lookup.h"
#include "model/graph/operators/moving.h"
#include "model/graph/operators/padding.h"
#include "model/graph/operators/reshaping.h"
#include "model/onnx/builder.h"

/* ---- Constants ---- */

static value *read_tensor(builder *b) {
    wire message = mrt_wire_field(mrt_onnx_typed_attribute(b, "value", ATTRIBUTE_TENSOR), ATTRIBUTE_TENSOR);
    value *constant = NULL;
    if (b->status == MRT_OK)
        b->status = mrt_onnx_read_tensor(&b->scope->im->tensors, &constant, &b->output_types[0], message);
    return b->status == MRT_OK ? constant : NULL;
}

static value *build_constant(builder *b) {
    if (has_attribute(b, "value"))
        return read_tensor(b);
    if (has_attribute(b, "value_float"))
        return mrt_onnx_scalar(b, TYPE_F32, mrt_onnx_float(b, "value_float", 0));
    if (has_attribute(b, "value_floats"))
        return mrt_onnx_list(b, "value_floats", TYPE_F32);
    b->output_types[0] = ONNX_I64;
    if (has_attribute(b, "value_ints"))
        return mrt_onnx_list(b, "value_ints", TYPE_I64);
    wire number = mrt_onnx_typed_attribute(b, "value_int", ATTRIBUTE_INT);
    if (!number.start)
        return mrt_onnx_refuse_unsupported(b, "only a dense value of numbers is supported");
    value *vector = INTEGERS(b, mrt_wire_integer(number, ATTRIBUTE_INT, 0));
    return NODE(b, squeeze, NULL, vector);
}

static value *build_constant_of_shape(builder *b) {
    b->output_types[0] = ONNX_F32;
    value *fill = has_attribute(b, "value") ? read_tensor(b) : mrt_onnx_scalar(b, TYPE_F32, 0);
    if (fill && tensor_count(&fill->nominal) != 1)
        return mrt_onnx_refuse_invalid(b, "its value must have one element");
    value *scalar = NODE(b, squeeze, NULL, fill);
    return NODE(b, expand, NULL, scalar, b->inputs[0]);
}

static value *build_shape(builder *b) {
    b->output_types[0] = ONNX_I64;
    int start = mrt_onnx_int_in(b, "start", 0, INT_MIN, INT_MAX);
    int64_t end = mrt_wire_integer(mrt_onnx_typed_attribute(b, "end", ATTRIBUTE_INT), ATTRIBUTE_INT, 0);
    if (!has_attribute(b, "end") || end > MRT_MAX_RANK)
        end = MRT_MAX_RANK;
    return mrt_onnx_extents(b, b->inputs[0], start, end < -MRT_MAX_RANK ? 0 : (int)end);
}

static value *build_size(builder *b) {
    b->output_types[0] = ONNX_I64;
    return NODE(b, size, NULL, b->inputs[0]);
}

/* ---- The same elements ---- */

static value *build_identity(builder *b) { return b->inputs[0]; }

static value *build_dropout(builder *b) {
    double ratio = 1;
    double trains = 0;
    bool drops_nothing = mrt_constant_scalar(optional_input(b, 1), &ratio) && ratio == 0;
    bool infers = !optional_input(b, 2) || (mrt_constant_scalar(b->inputs[2], &trains) && trains == 0);
    if (!drops_nothing && !infers)
        return mrt_onnx_refuse_unsupported(b, "training is not supported");
    if (b->output_count > 1) {
        enum { FIRST_OPSET_WITH_A_MASK_OF_BOOLS = 10 };
        b->output_types[1] = b->opset < FIRST_OPSET_WITH_A_MASK_OF_BOOLS ? ONNX_F32 : ONNX_BOOL;
        value *kept = mrt_onnx_scalar(b, mrt_onnx_held_as(b->output_types[1]), 1);
        value *extents = mrt_onnx_extents(b, b->inputs[0], 0, MRT_MAX_RANK);
        b->outputs[1] = NODE(b, expand, NULL, kept, extents);
    }
    return b->inputs[0];
}

static value *build_reshape(builder *b) {
    reshape_attributes a = {mrt_onnx_flag(b, "allowzero", false)};
    return NODE(b, reshape, &a, b->inputs[0], b->inputs[1]);
}

static value *build_flatten(builder *b) {
    flatten_attributes a = {mrt_onnx_axis(b, 1)};
    return NODE(b, flatten, &a, b->inputs[0]);
}

static value *build_squeeze(builder *b) {
    value *axes = mrt_onnx_input_or_list(b, 1, "axes");
    return NODE(b, squeeze, NULL, b->inputs[0], axes);
}

static value *build_unsqueeze(builder *b) {
    value *axes = mrt_onnx_input_or_list(b, 1, "axes");
    return axes ? NODE(b, unsqueeze, NULL, b->inputs[0], axes) : mrt_onnx_refuse_invalid(b, "it has no axes");
}

/* ---- Other orders, parts and repeats ---- */

static value *build_transpose(builder *b) {
    transpose_attributes a = {0};
    a.rank = mrt_onnx_ints(b, "perm", a.order, MRT_MAX_RANK, 0, MRT_MAX_RANK - 1);
    unsigned seen = 0;
    for (int i = 0; i < a.rank; i++)
        seen |= 1U << a.order[i];
    unsigned every_axis = (1U << a.rank) - 1;
    if (seen != every_axis)
        return mrt_onnx_refuse_invalid(b, "perm must list each axis once");
    return NODE(b, transpose, &a, b->inputs[0]);
}

static value *build_slice(builder *b) {
    value *starts = mrt_onnx_input_or_list(b, SLICE_STARTS, "starts");
    value *ends = mrt_onnx_input_or_list(b, SLICE_ENDS, "ends");
    value *axes = mrt_onnx_input_or_list(b, SLICE_AXES, "axes");
    if (!starts || !ends)
        return mrt_onnx_refuse_invalid(b, "it needs starts and ends");
    return NODE(b, slice, NULL, b->inputs[0], starts, ends, axes, optional_input(b, SLICE_STEPS));
}

static value *build_concat(builder *b) {
    concat_attributes a = {{mrt_onnx_axis(b, 1)}};
    return mrt_onnx_add_node(b, &mrt_operator_concat, &a, b->inputs, b->input_count, NULL, 1);
}

static value *build_split(builder *b) {
    int count = int_max((int)size_min(mrt_wire_count(b->node, NODE_OUTPUT), INT_MAX), 1);
    if (count != b->output_count || mrt_onnx_int_in(b, "num_outputs", count, 1, INT_MAX) != count)
        return mrt_onnx_refuse_unsupported(b, "each of its parts must have a named output");
    split_attributes a = {{mrt_onnx_axis(b, 0)}, SPLIT_EVENLY};
    value *inputs[] = {b->inputs[0], mrt_onnx_input_or_list(b, 1, "split")};
    if (inputs[1] && inputs[1]->is_constant && tensor_count(&inputs[1]->nominal) == 0)
        inputs[1] = NULL;
    return mrt_onnx_add_node(b, &mrt_operator_split, &a, inputs, inputs[1] ? 2 : 1, b->outputs, count);
}

static value *build_expand(builder *b) { return NODE(b, expand, NULL, b->inputs[0], b->inputs[1]); }

static value *build_tile(builder *b) { return NODE(b, tile, NULL, b->inputs[0], b->inputs[1]); }

enum { SPACE_TO_DEPTH, DEPTH_TO_SPACE };

static value *build_blocks(builder *b) {
    enum { LARGEST_BLOCK = 1 << 15 };
    blocks_attributes a = {.has_batch = true, .block = mrt_onnx_int_in(b, "blocksize", 0, 1, LARGEST_BLOCK)};
    a.order = CHOICE(b, "mode", "DCR", "CRD") ? MRT_BLOCKS_CRD : MRT_BLOCKS_DCR;
    if (a.block == 0)
        return mrt_onnx_refuse_invalid(b, "it has no blocksize");
    if (b->variant == DEPTH_TO_SPACE)
        return NODE(b, depth_to_space, &a, b->inputs[0]);
    return NODE(b, space_to_depth, &a, b->inputs[0]);
}

static value *build_pad(builder *b) {
    padding_attributes a = {(padding_rule)CHOICE(b, "mode", "constant", "edge", "reflect", "wrap")};
    value *pads = mrt_onnx_input_or_list(b, PADDING_PADS, "pads");
    value *fill = optional_input(b, PADDING_FILL);
    value *axes = optional_input(b, PADDING_AXES);
    if (has_attribute(b, "value"))
        fill = mrt_onnx_scalar(b, TYPE_F32, mrt_onnx_float(b, "value", 0));
    if (!pads)
        return mrt_onnx_refuse_invalid(b, "it has no pads");
    pad_attributes plain = {0};
    if (a.rule == PAD_WITH_FILL && is_float(b->input_types[0]) && !axes &&
        mrt_find_plain_pads(&plain, pads, fill))
        return NODE(b, pad, &plain, b->inputs[0]);
    return NODE(b, padding, &a, b->inputs[0], pads, fill, axes);
}

const operator_row mrt_onnx_shapes[] = {
    {"Concat", build_concat, .inputs = {1, MAX_OPERANDS}},
    {"Constant", build_constant, .inputs = {0, 0}},
    {"ConstantOfShape", build_constant_of_shape, .inputs = {1, 1}},
    {"DepthToSpace", build_blocks, .inputs = {1, 1}, .variant = DEPTH_TO_SPACE},
    {"Dropout", build_dropout, .inputs = {1, 3}},
    {"Expand", build_expand, .inputs = {2, 2}},
    {"Flatten", build_flatten, .inputs = {1, 1}},
    {"Identity", build_identity, .inputs = {1, 1}},
    {"Pad", build_pad, .inputs = {1, 4}},
    {"Reshape", build_reshape, .inputs = {2, 2}},
    {"Shape", build_shape, .inputs = {1, 1}},
    {"Size", build_size, .inputs = {1, 1}},
    {"Slice", build_slice, .inputs = {1, SLICE_INPUT_COUNT}},
    {"SpaceToDepth", build_blocks, .inputs = {1, 1}, .variant = SPACE_TO_DEPTH},
    {"Split", build_split, .inputs = {1, 2}},
    {"Squeeze", build_squeeze, .inputs = {1, 2}},
    {"Tile", build_tile, .inputs = {2, 2}},
    {"Transpose", build_transpose, .inputs = {1, 1}},
    {"Unsqueeze", build_unsqueeze, .inputs = {1, 2}},
    {0}};
