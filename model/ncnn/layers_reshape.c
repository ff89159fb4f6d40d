/* Reshape and Flatten. */
#include "model/graph/operators/moving.h"
#include "model/ncnn/batches.h"
#include "model/ncnn/layer_types.h"

enum { NO_BATCH_AXIS = 233 }; /* ncnn's default for both batch axes */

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

/* Where a batch axis is given, it copies the one at the same position instead. `input` has its batch in
 * place, unless that is 1. */
static int extent_by_position(const mrt_tensor_shape *input, int position, int batch_axis) {
    int axis = position;
    if (is_batch(input))
        axis += BATCH_AXIS;
    else if (position == batch_axis)
        return 1;
    else if (batch_axis >= 0 && position > batch_axis)
        axis--;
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

/* Drops a batch of 1. A larger one stays in place, for the next node to move. */
static mrt_status settle_batch(mrt_tensor_shape *target, int axis) {
    if (target->extents[axis] == 1) {
        memmove(&target->extents[axis], &target->extents[axis + 1],
                (size_t)(target->rank - 1 - axis) * sizeof(int));
        target->rank = int_max(target->rank - 1, 1);
        return MRT_OK;
    }
    if (target->rank == 1)
        return MRT_FAIL(MRT_ERR_SHAPE, "it makes a batch of %d with no other axis", target->extents[axis]);
    mrt_tensor_shape batch = {BATCH_AXIS + target->rank, {1, 1, 1}};
    memcpy(batch.extents + BATCH_AXIS, target->extents, (size_t)target->rank * sizeof(int));
    *target = batch;
    return MRT_OK;
}

static mrt_status infer_reshape(const inference *plan) {
    const reshape_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    if (is_batch(input) && a->input_batch_axis == NO_BATCH_AXIS)
        return MRT_FAIL(MRT_ERR_SHAPE, "its input is a batch of %d, but it has no input_batch_axis (id 12)",
                        batch_size(input));
    const mrt_tensor_shape sample = mrt_sample_shape(input);
    mrt_shape blob;
    MRT_TRY(mrt_blob_shape(&blob, &sample));
    expression_result terms = a->target;
    if (a->target_expression.text)
        MRT_TRY(mrt_evaluate_expression(plan, a->target_expression, &terms));
    int input_batch_axis;
    int batch_axis;
    MRT_TRY(find_batch_axis(&input_batch_axis, a->input_batch_axis, sample.rank + 1));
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
        MRT_TRY(settle_batch(&target, batch_axis));
    else if (target.rank > MRT_MAX_DIMS)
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

/* Whether the batch that it makes may be above 1. The layers after such a reshape cannot be fused, and pnnx
 * names the batch axes of most reshapes, so the usual ways to say 1 are known here. */
static bool may_make_batch(const reshape_attributes *a, bool may_take_batch) {
    if (a->output_batch_axis == NO_BATCH_AXIS)
        return false;
    const char *text = a->target_expression.text;
    if (text) {
        const char *outermost = strrchr(text, ','); /* the terms are listed from the innermost axis out */
        if (!outermost || a->output_batch_axis != 0)
            return true;
        bool copies_input_batch = strcmp(outermost, ",0n") == 0;
        return copies_input_batch ? may_take_batch : strcmp(outermost, ",1") != 0;
    }
    int count = a->target.count;
    if (a->output_batch_axis < 0 || a->output_batch_axis >= count)
        return true;
    int extent = a->target.values[count - 1 - a->output_batch_axis];
    bool copies_one = extent == 0 && a->input_batch_axis == a->output_batch_axis && !may_take_batch;
    return extent != 1 && !copies_one;
}

static value *move_batch(builder *b, value *x, int axis, bool brings_back) {
    return add_unary_node(b, &mrt_operator_move_batch, &(move_batch_attributes){axis, brings_back}, x);
}

/* With batch axes it sees the batch as one axis among the others, and not sample by sample. */
static value *reshape_with_batch(builder *b, reshape_attributes *a) {
    bool may_take_batch = b->may_have_batch;
    b->may_have_batch = false;
    a->target_expression = mrt_param_expression(b, ID(6, "shape_expr"));
    a->target_expression.first_input = 1;
    value *inputs[1 + MAX_EXPRESSION_INPUTS] = {b->inputs[0]};
    int count = a->target_expression.text ? b->layer->input_count : 0;
    for (int i = 0; i < count; i++)
        inputs[1 + i] = b->inputs[i];
    if (may_take_batch && a->input_batch_axis != NO_BATCH_AXIS)
        inputs[0] = move_batch(b, inputs[0], a->input_batch_axis, false);
    value *result = mrt_add_node(b, &reshape_operator, a, inputs, 1 + count);
    if (!may_make_batch(a, may_take_batch))
        return result;
    result = move_batch(b, result, a->output_batch_axis, true);
    b->may_have_batch = true;
    return result;
}

static value *reshape(builder *b) {
    reshape_attributes a = {.target = read_target(b)};
    a.input_batch_axis = mrt_param_int(b, ID(12, "input_batch_axis"), NO_BATCH_AXIS);
    a.output_batch_axis = mrt_param_int(b, ID(13, "output_batch_axis"), NO_BATCH_AXIS);
    if (a.input_batch_axis != NO_BATCH_AXIS || a.output_batch_axis != NO_BATCH_AXIS)
        return reshape_with_batch(b, &a);
    a.target_expression = mrt_param_expression(b, ID(6, "shape_expr"));
    return mrt_add_node(b, &reshape_operator, &a, b->inputs, b->layer->input_count);
}

static value *flatten(builder *b) {
    reshape_attributes a = {
        .target = {1, {-1}}, .input_batch_axis = NO_BATCH_AXIS, .output_batch_axis = NO_BATCH_AXIS};
    return add_unary_node(b, &reshape_operator, &a, b->inputs[0]);
}

const layer_type mrt_reshape_layers[] = {
    {"Reshape", reshape, .type_index = 27, .inputs = {1, MAX_EXPRESSION_INPUTS}},
    {"Flatten", flatten, .type_index = 14, .inputs = {1, 1}},
    {0}};
