/* The layers that keep every element and change only the shape or the order. */
#include "model/graph/operators/joining.h"
#include "model/graph/operators/moving.h"
#include "model/ncnn/layer_types.h"

/* ---- Reshape ---- */

enum { NO_BATCH_AXIS = 233 };

typedef struct reshape_attributes {
    expression target_expression;
    expression_result target; /* without an expression; innermost first */
    int input_batch_axis, output_batch_axis;
} reshape_attributes;

/* A position in a list of `count` extents, or -1 where there is no batch axis. */
static mrt_status find_batch_axis(int *position, int given, int count) {
    *position = -1;
    return given == NO_BATCH_AXIS ? MRT_OK : mrt_resolve_axis(position, given, count);
}

/* A 0 in the target copies the input's extent of the same name. */
static int extent_by_name(mrt_shape input, int axis, int rank) {
    input.dims = rank;
    return rank > MRT_MAX_DIMS ? 0 : layout_extent(input, axis);
}

/* Where a batch axis is given, it copies the one at the same position instead. The batch is always 1 here. */
static int extent_by_position(const mrt_tensor_shape *input, int position, int batch_axis) {
    if (position == batch_axis)
        return 1;
    int axis = position - (batch_axis >= 0 && position > batch_axis);
    return axis < input->rank ? input->extents[axis] : 1;
}

static mrt_status infer_missing_extent(mrt_tensor_shape *target, size_t count) {
    int *missing = NULL;
    size_t known = 1;
    for (int axis = 0; axis < target->rank; axis++) {
        int *extent = &target->extents[axis];
        if (*extent == -1 && !missing)
            missing = extent;
        else if (*extent < 1)
            return MRT_FAIL(MRT_ERR_SHAPE, "an extent is %d, but each must be positive, 0 or the only -1",
                            *extent);
        else
            known = size_mul(known, (size_t)*extent);
    }
    if (missing)
        *missing = (int)(count / known);
    return MRT_OK;
}

static mrt_status drop_batch_axis(mrt_tensor_shape *target, int axis) {
    if (target->extents[axis] != 1)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "it makes a batch of %d, and only 1 is supported",
                        target->extents[axis]);
    if (target->rank == 1)
        return MRT_OK;
    target->rank--;
    memmove(&target->extents[axis], &target->extents[axis + 1], (size_t)(target->rank - axis) * sizeof(int));
    return MRT_OK;
}

static mrt_status infer_reshape(const inference *plan) {
    const reshape_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    mrt_shape blob;
    MRT_TRY(mrt_blob_shape(&blob, input));
    expression_result terms = a->target;
    if (a->target_expression.text)
        MRT_TRY(mrt_evaluate_expression(plan, a->target_expression, &terms));
    int input_batch_axis;
    int batch_axis;
    MRT_TRY(find_batch_axis(&input_batch_axis, a->input_batch_axis, input->rank + 1));
    MRT_TRY(find_batch_axis(&batch_axis, a->output_batch_axis, terms.count));

    mrt_tensor_shape target = {.rank = terms.count};
    for (int axis = 0; axis < target.rank; axis++) {
        int extent = terms.values[target.rank - 1 - axis];
        if (extent == 0 && (input_batch_axis >= 0 || batch_axis >= 0))
            extent = extent_by_position(input, axis, input_batch_axis);
        else if (extent == 0)
            extent = extent_by_name(blob, axis, target.rank);
        target.extents[axis] = extent;
    }
    MRT_TRY(infer_missing_extent(&target, shape_count(input)));
    if (batch_axis >= 0)
        MRT_TRY(drop_batch_axis(&target, batch_axis));
    if (target.rank > MRT_MAX_DIMS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a rank of %d is past the limit of %d", target.rank,
                        MRT_MAX_DIMS);
    return mrt_infer_alias(plan, 0, &target);
}

static const node_operator reshape_operator = {.name = "reshape",
                                               .infer = infer_reshape,
                                               .attribute_bytes = sizeof(reshape_attributes),
                                               .traits = MOVER,
                                               .any_type = INPUT(0),
                                               .shape_only = INPUTS_FROM(1)};

static expression_result read_target(builder *b) {
    int w = mrt_param_int(b, ID(0, "w"), ABSENT);
    int h = mrt_param_int(b, ID(1, "h"), ABSENT);
    int d = mrt_param_int(b, ID(11, "d"), ABSENT);
    int c = mrt_param_int(b, ID(2, "c"), ABSENT);
    if (h == ABSENT)
        return (expression_result){1, {w}};
    if (c == ABSENT)
        return (expression_result){2, {w, h}};
    return d == ABSENT ? (expression_result){3, {w, h, c}} : (expression_result){4, {w, h, d, c}};
}

static value *reshape(builder *b) {
    reshape_attributes a = {.target_expression = mrt_param_expression(b, ID(6, "shape_expr"))};
    a.target = read_target(b);
    a.input_batch_axis = mrt_param_int(b, ID(12, "input_batch_axis"), NO_BATCH_AXIS);
    a.output_batch_axis = mrt_param_int(b, ID(13, "output_batch_axis"), NO_BATCH_AXIS);
    return mrt_add_node(b, &reshape_operator, &a, b->inputs, b->layer->input_count);
}

static value *flatten(builder *b) {
    reshape_attributes a = {
        .target = {1, {-1}}, .input_batch_axis = NO_BATCH_AXIS, .output_batch_axis = NO_BATCH_AXIS};
    return add_unary_node(b, &reshape_operator, &a, b->inputs[0]);
}

/* ---- Permute ---- */

/* order_type is the permutation's place in lexicographic order, whose digits in the factorial base each pick
 * one of the axes still unused. */
static mrt_status infer_permute(const inference *plan) {
    static const int factorial[] = {1, 1, 2, 6, 24};
    MRT_TRY(mrt_require_rank(input_shape(plan, 0), 1, MRT_MAX_DIMS));
    int rank = input_shape(plan, 0)->rank;
    int place = rank == 1 ? 0 : *(const int *)plan->node->attributes;
    if (place >= factorial[rank])
        return MRT_FAIL(MRT_ERR_SHAPE, "order_type (id 0) is %d, but at rank %d must be from 0 to %d", place,
                        rank, factorial[rank] - 1);
    int order[MRT_MAX_DIMS] = {0, 1, 2, 3};
    for (int axis = 0; axis < rank; axis++) {
        int digit = place / factorial[rank - 1 - axis];
        int picked = order[axis + digit];
        memmove(&order[axis + 1], &order[axis], (size_t)digit * sizeof *order);
        order[axis] = picked;
        place %= factorial[rank - 1 - axis];
    }
    return mrt_infer_transpose(plan, order);
}

static const node_operator permute_operator = {.name = "permute",
                                               .infer = infer_permute,
                                               .attribute_bytes = sizeof(int),
                                               .traits = MOVES_ELEMENTS,
                                               .any_type = INPUT(0)};

value *mrt_add_permute(builder *b, value *x, int order_type) {
    return add_unary_node(b, &permute_operator, &order_type, x);
}

static value *permute(builder *b) {
    return mrt_add_permute(b, b->inputs[0], mrt_param_in(b, ID(0, "order_type"), 0, 0, INT_MAX));
}

/* ---- Shuffles ---- */

static value *shuffle_channel(builder *b) {
    shuffle_attributes a = {.groups = mrt_param_in(b, ID(0, "group"), 1, 1, MAX_ELEMENTS)};
    a.is_reversed = mrt_param_flag(b, ID(1, "reverse"), false);
    return a.groups == 1 ? b->inputs[0] : add_unary_node(b, &mrt_operator_shuffle, &a, b->inputs[0]);
}

static blocks_attributes read_blocks(builder *b, const char *block_name) {
    enum { LARGEST_BLOCK = 1 << 10 };
    blocks_attributes a = {.block = mrt_param_in(b, ID(0, block_name), 1, 1, LARGEST_BLOCK)};
    a.order = mrt_param_in(b, ID(1, "mode"), 0, 0, 1) ? MRT_BLOCKS_DCR : MRT_BLOCKS_CRD;
    return a;
}

static value *pixel_shuffle(builder *b) {
    blocks_attributes a = read_blocks(b, "upscale_factor");
    return add_unary_node(b, &mrt_operator_depth_to_space, &a, b->inputs[0]);
}

/* Drops the last rows and columns, where they do not fill a block. */
static mrt_status infer_whole_blocks(const inference *plan) {
    int block = *(const int *)plan->node->attributes;
    mrt_tensor_shape box = *input_shape(plan, 0);
    MRT_TRY(mrt_require_rank(&box, 3, 3));
    box.extents[1] -= box.extents[1] % block;
    box.extents[2] -= box.extents[2] % block;
    if (shape_count(&box) == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input, of shape %s, is smaller than a block of %dx%d",
                        SHAPE_TEXT(input_shape(plan, 0)), block, block);
    return mrt_infer_box(plan, (int[MRT_MAX_RANK]){0}, box.extents, NULL);
}

static const node_operator whole_blocks_operator = {
    .name = "crop", .infer = infer_whole_blocks, .attribute_bytes = sizeof(int), .traits = MOVER};

static value *reorg(builder *b) {
    blocks_attributes a = read_blocks(b, "stride");
    value *whole = add_unary_node(b, &whole_blocks_operator, &a.block, b->inputs[0]);
    return add_unary_node(b, &mrt_operator_space_to_depth, &a, whole);
}

const layer_type mrt_shape_layers[] = {{"Reshape", reshape, 27, 1, MAX_EXPRESSION_INPUTS},
                                       {"Flatten", flatten, 14, 1, 1},
                                       {"Permute", permute, 47, 1, 1},
                                       {"ShuffleChannel", shuffle_channel, 52, 1, 1},
                                       {"PixelShuffle", pixel_shuffle, 69, 1, 1},
                                       {"Reorg", reorg, 55, 1, 1},
                                       {0}};
