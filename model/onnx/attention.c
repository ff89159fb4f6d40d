/* Attention and RotaryEmbedding. Their operands are [batch, heads, tokens, size] or [batch, tokens, columns],
 * and which of the two shows only in a plan. */
#include "model/graph/operators/attention.h"

#include "model/graph/operators/integers.h"
#include "model/graph/operators/joining.h"
#include "model/graph/operators/logic.h"
#include "model/graph/operators/matmul.h"
#include "model/graph/operators/norms.h"
#include "model/graph/operators/reductions.h"
#include "model/graph/operators/reshaping.h"
#include "model/onnx/builder.h"

#include <math.h>

enum { IN_QUERY, IN_KEY, IN_VALUE, IN_MASK, IN_PAST_KEY, IN_PAST_VALUE, IN_KEY_COUNTS };
enum { OUT_RESULT, OUT_KEY, OUT_VALUE, OUT_SCORES };
enum { AXIS_BATCH, AXIS_HEADS, AXIS_TOKENS, AXIS_SIZE, FULL_RANK };

/* ---- Putting the heads first, and back ---- */

/* Copies [batch, a, b, size] as [batch, b, a, size]. */
static mrt_status infer_swap(const inference *plan, mrt_tensor_shape from, mrt_tensor_shape result) {
    ptrdiff_t strides[FULL_RANK];
    mrt_dense_strides(strides, &from);
    output_tensor(plan, 0)->shape = result;
    const strided_walk walk = {
        {FULL_RANK, {from.extents[0], from.extents[2], from.extents[1], from.extents[3]}},
        .strides = {{strides[0], strides[2], strides[1], strides[3]}}};
    return shape_count(&from) > 0 ? mrt_infer_strided_copy(plan, &walk) : MRT_OK;
}

static mrt_status infer_split_heads(const inference *plan) {
    int heads = *(const int *)plan->node->attributes;
    const mrt_tensor_shape *x = input_shape(plan, 0);
    MRT_TRY(mrt_require_rank(x, FULL_RANK - 1, FULL_RANK));
    if (x->rank == FULL_RANK)
        return mrt_infer_alias(plan, 0, x);
    if (heads == 0 || x->extents[2] % heads != 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s does not divide into %d heads", SHAPE_TEXT(x),
                        heads);
    int size = x->extents[2] / heads;
    return infer_swap(plan, (mrt_tensor_shape){FULL_RANK, {x->extents[0], x->extents[1], heads, size}},
                      (mrt_tensor_shape){FULL_RANK, {x->extents[0], heads, x->extents[1], size}});
}

static const node_operator mrt_operator_split_heads = {
    .name = "permute", .infer = infer_split_heads, .attribute_bytes = sizeof(int)};

/* To the layout of input 1. */
static mrt_status infer_join_heads(const inference *plan) {
    const mrt_tensor_shape *x = input_shape(plan, 0);
    MRT_TRY(mrt_require_rank(x, FULL_RANK, FULL_RANK));
    if (input_shape(plan, 1)->rank == FULL_RANK)
        return mrt_infer_alias(plan, 0, x);
    int columns = to_extent((int64_t)x->extents[AXIS_HEADS] * x->extents[AXIS_SIZE]);
    return infer_swap(plan, *x,
                      (mrt_tensor_shape){3, {x->extents[AXIS_BATCH], x->extents[AXIS_TOKENS], columns}});
}

static const node_operator mrt_operator_join_heads = {
    .name = "permute", .infer = infer_join_heads, .shape_only = INPUT(1)};

static value *split_heads(builder *b, value *x, const char *attribute) {
    int heads = mrt_onnx_int_in(b, attribute, 0, 0, MRT_MAX_EXTENT);
    return NODE(b, split_heads, &heads, x);
}

/* ---- All the rules that hide keys, as one mask to add ---- */

enum { BIAS_QUERY, BIAS_KEY, BIAS_PAST_KEY, BIAS_MASK, BIAS_KEY_COUNTS };

enum { NO_LIMIT = -1 };

/* How far back and ahead a query sees. */
typedef struct bias_attributes {
    int back, ahead;
} bias_attributes;

static mrt_status infer_bias(const inference *plan) {
    const tensor *mask = input_tensor(plan, BIAS_MASK);
    const tensor *counts = input_tensor(plan, BIAS_KEY_COUNTS);
    const int *query = input_shape(plan, BIAS_QUERY)->extents;
    int keys = input_shape(plan, BIAS_KEY)->extents[AXIS_TOKENS];
    if (counts && tensor_count(counts) != (size_t)query[AXIS_BATCH])
        return MRT_FAIL(MRT_ERR_SHAPE, "it needs a count of keys for each of %d samples", query[AXIS_BATCH]);
    /* A mask may be shorter than the keys, and then hides the rest. */
    mrt_tensor_shape rows = {FULL_RANK, {counts ? query[AXIS_BATCH] : 1, 1, query[AXIS_TOKENS], 1}};
    if (mask) {
        MRT_TRY(mrt_require_rank(&mask->shape, 1, FULL_RANK));
        mrt_tensor_shape mask_rows = mask->shape;
        mask_rows.extents[mask_rows.rank - 1] = 1;
        MRT_TRY(mrt_broadcast_shapes(&rows, &rows, &mask_rows));
        if (extent_from_end(&mask->shape, 0) > keys ||
            (counts && rows.extents[AXIS_BATCH] != query[AXIS_BATCH]))
            return MRT_FAIL(MRT_ERR_SHAPE, "a mask of shape %s does not suit its other inputs",
                            SHAPE_TEXT(&mask->shape));
    }
    rows.extents[AXIS_SIZE] = keys;
    *output_tensor(plan, 0) = (tensor){.type = TYPE_F32, .shape = rows};
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

/* Writes the first `length` entries of the mask for row `row` of the result. */
static void copy_mask_row(const step_call *call, float *bias, size_t row, int length) {
    const tensor *mask = call->step->inputs[BIAS_MASK].tensor;
    const mrt_tensor_shape *shape = &call->step->outputs[0].tensor->shape;
    size_t start = 0;
    size_t stride = (size_t)length;
    for (int from_end = 1; from_end < FULL_RANK; from_end++) {
        size_t extent = (size_t)extent_from_end(&mask->shape, from_end);
        start += row % extent * stride;
        stride *= extent;
        row /= (size_t)extent_from_end(shape, from_end);
    }
    const void *entries = call->inputs[BIAS_MASK].data;
    for (int key = 0; key < length; key++) {
        if (mask->type == TYPE_F32)
            bias[key] = ((const float *)entries)[start + (size_t)key];
        else if (mask->type == TYPE_BOOL)
            bias[key] = ((const uint8_t *)entries)[start + (size_t)key] ? 0 : -INFINITY;
        else
            bias[key] = (float)mrt_integer_at(entries, mask->type, start + (size_t)key);
    }
}

static mrt_status run_bias(const step_call *call) {
    const bias_attributes *a = call->node->attributes;
    const operand *inputs = call->step->inputs;
    const mrt_tensor_shape *shape = &call->step->outputs[0].tensor->shape;
    const tensor *counts = inputs[BIAS_KEY_COUNTS].tensor;
    int queries = shape->extents[AXIS_TOKENS];
    int keys = shape->extents[AXIS_SIZE];
    float *bias = call->outputs[0].data;
    for (size_t row = 0; row < mrt_shape_product(shape, 0, AXIS_SIZE); row++, bias += keys) {
        int end = inputs[BIAS_MASK].tensor ? extent_from_end(&inputs[BIAS_MASK].tensor->shape, 0) : keys;
        memset(bias, 0, (size_t)keys * sizeof *bias);
        if (inputs[BIAS_MASK].tensor)
            copy_mask_row(call, bias, row, end);
        int64_t position = (int64_t)(row % (size_t)queries); /* of the query, among the keys */
        if (inputs[BIAS_PAST_KEY].tensor)
            position += extent_from_end(&inputs[BIAS_PAST_KEY].tensor->shape, 1);
        if (counts) {
            size_t sample = row / mrt_shape_product(shape, AXIS_HEADS, AXIS_SIZE);
            int count = to_extent(mrt_integer_at(call->inputs[BIAS_KEY_COUNTS].data, counts->type, sample));
            position += count - queries;
            end = int_min(end, count);
        }
        for (int key = 0; key < keys; key++) {
            bool is_too_early = a->back != NO_LIMIT && key < position - a->back;
            bool is_too_late = a->ahead != NO_LIMIT && key > position + a->ahead;
            if (key >= end || is_too_early || is_too_late)
                bias[key] = -INFINITY;
        }
    }
    return MRT_OK;
}

static const node_operator mrt_operator_attention_bias = {.name = "attention-mask",
                                                          .infer = infer_bias,
                                                          .run = run_bias,
                                                          .attribute_bytes = sizeof(bias_attributes),
                                                          .any_type = INPUTS_FROM(BIAS_MASK),
                                                          .shape_only = ~INPUTS_FROM(BIAS_MASK)};

/* ---- Attention ---- */

/* `x` under the outer extents of `like` up to `end`, then what is left, and then its own innermost extent. */
static value *regroup(builder *b, value *x, value *like, int end) {
    value *outer = mrt_onnx_extents(b, like, 0, end);
    value *inner = mrt_onnx_extents(b, x, -1, FULL_RANK);
    return NODE(b, reshape, NULL, x, NODE(b, concat, NULL, outer, INTEGERS(b, -1), inner));
}

/* The heads of `left` that share one of `right` are just more rows. */
static value *multiply_by_heads(builder *b, value *left, value *right, bool transposes) {
    value *rows = regroup(b, left, right, AXIS_TOKENS);
    value *product = NODE(b, matmul, &(matmul_attributes){.transpose_b = transposes}, rows, right);
    return regroup(b, product, left, AXIS_TOKENS);
}

/* The values of qk_matmul_output_mode: which form of the scores is an output. */
enum { PRODUCTS, CAPPED, MASKED, WEIGHTS, STAGE_COUNT };

/* For a node that caps its scores or gives them out. */
static value *attend_step_by_step(builder *b, value *const *inputs, float scale, float cap, int shown) {
    value *stages[STAGE_COUNT];
    value *size = mrt_onnx_cast(b, mrt_onnx_extents(b, inputs[ATTENTION_QUERY], -1, FULL_RANK), TYPE_F32);
    value *factor = scale != 0 ? mrt_onnx_scalar(b, TYPE_F32, scale) : mrt_onnx_unary(b, MRT_RSQRT, size);
    value *products = multiply_by_heads(b, inputs[ATTENTION_QUERY], inputs[ATTENTION_KEY], true);
    stages[PRODUCTS] = mrt_onnx_binary(b, MRT_MULTIPLY, products, factor);
    stages[CAPPED] = stages[PRODUCTS];
    if (cap > 0) {
        value *shrunk = mrt_onnx_scale(b, stages[PRODUCTS], 1 / cap);
        stages[CAPPED] = mrt_onnx_scale(b, mrt_onnx_activate(b, shrunk, (mrt_activation){MRT_TANH}), cap);
    }
    stages[MASKED] = mrt_onnx_binary(b, MRT_ADD, stages[CAPPED], inputs[ATTENTION_MASK]);

    /* A query that sees no key gives zeros. */
    const reduce_attributes along_keys = {MRT_REDUCE_MAX, {-1}, 1, .keep_dims = true};
    value *highest = NODE(b, reduce, &along_keys, inputs[ATTENTION_MASK]);
    value *sees_nothing = mrt_onnx_compare(b, MRT_EQUAL, highest, mrt_onnx_scalar(b, TYPE_F32, -INFINITY));
    value *weights = NODE(b, softmax, &(softmax_attributes){{-1}}, stages[MASKED]);
    stages[WEIGHTS] = NODE(b, where, NULL, sees_nothing, mrt_onnx_scalar(b, TYPE_F32, 0), weights);
    if (b->output_count > OUT_SCORES)
        b->outputs[OUT_SCORES] = stages[shown];
    return multiply_by_heads(b, stages[WEIGHTS], inputs[ATTENTION_VALUE], false);
}

static value *append_to_cache(builder *b, int input, int past, int output) {
    value *present = split_heads(b, b->inputs[input], "kv_num_heads");
    if (optional_input(b, past))
        present = NODE(b, concat, &(concat_attributes){{AXIS_TOKENS}}, b->inputs[past], present);
    if (b->output_count > output)
        b->outputs[output] = present;
    return present;
}

static value *build_attention(builder *b) {
    value *inputs[ATTENTION_INPUT_COUNT] = {split_heads(b, b->inputs[IN_QUERY], "q_num_heads")};
    inputs[ATTENTION_KEY] = append_to_cache(b, IN_KEY, IN_PAST_KEY, OUT_KEY);
    inputs[ATTENTION_VALUE] = append_to_cache(b, IN_VALUE, IN_PAST_VALUE, OUT_VALUE);
    bias_attributes reach;
    reach.back = mrt_onnx_int_in(b, "left_window_size", NO_LIMIT, NO_LIMIT, INT_MAX);
    reach.ahead = mrt_onnx_int_in(b, "right_window_size", NO_LIMIT, NO_LIMIT, INT_MAX);
    if (mrt_onnx_flag(b, "is_causal", false))
        reach.ahead = 0;
    attention_attributes a = {.options.scale = mrt_onnx_float(b, "scale", 0)};
    float cap = mrt_onnx_float(b, "softcap", 0);
    int shown = mrt_onnx_int_in(b, "qk_matmul_output_mode", PRODUCTS, PRODUCTS, WEIGHTS);
    bool is_one_call = !(cap > 0) && b->output_count <= OUT_SCORES;

    value *mask = optional_input(b, IN_MASK);
    value *past = optional_input(b, IN_PAST_KEY);
    value *counts = optional_input(b, IN_KEY_COUNTS);
    bool is_plainly_causal = reach.ahead == 0 && !past;
    bool has_plain_reach = reach.back == NO_LIMIT && (reach.ahead == NO_LIMIT || is_plainly_causal);
    if (is_one_call && !mask && !counts && has_plain_reach)
        a.options.causal = reach.ahead == 0;
    else
        inputs[ATTENTION_MASK] = NODE(b, attention_bias, &reach, inputs[ATTENTION_QUERY],
                                      inputs[ATTENTION_KEY], past, mask, counts);
    value *heads;
    if (is_one_call)
        heads = mrt_onnx_add_node(b, &mrt_operator_attention, &a, inputs, ATTENTION_INPUT_COUNT, NULL, 1);
    else
        heads = attend_step_by_step(b, inputs, a.options.scale, cap, shown);
    return NODE(b, join_heads, NULL, heads, b->inputs[IN_QUERY]);
}

static value *build_rotary(builder *b) {
    rotary_attributes a = {.options.interleaved = mrt_onnx_flag(b, "interleaved", false)};
    a.options.rotary_size = mrt_onnx_int_in(b, "rotary_embedding_dim", 0, 0, MRT_MAX_EXTENT);
    value *heads = split_heads(b, b->inputs[ROTARY_INPUT], "num_heads");
    value *rotated = NODE(b, rotary, &a, heads, b->inputs[ROTARY_COSINES], b->inputs[ROTARY_SINES],
                          optional_input(b, ROTARY_POSITIONS));
    return NODE(b, join_heads, NULL, rotated, b->inputs[ROTARY_INPUT]);
}

const operator_row mrt_onnx_attention[] = {
    {"Attention", build_attention, .inputs = {3, IN_KEY_COUNTS + 1}},
    {"RotaryEmbedding", build_rotary, .inputs = {3, ROTARY_INPUT_COUNT}},
    {0}};
