/* MultiHeadAttention, SDPA and RotaryEmbed. A cache is [heads, tokens, size], or has no elements. */
#include "model/graph/operators/attention.h"
#include "model/graph/operators/moving.h"
#include "model/ncnn/layer_types.h"

#include <math.h>

enum { TOKEN_AXIS = 1 };                 /* of a cache */
enum { OPERAND_COUNT = ATTENTION_MASK }; /* queries, keys and values */
enum { RESULT, CACHED_KEYS, CACHED_VALUES, OUTPUTS_WITH_CACHE };

/* The operands, then the mask, then the caches of keys and of values. */
typedef struct attention_inputs {
    int operand_count;
    value *mask;
    value *const *caches; /* or NULL */
} attention_inputs;

static attention_inputs find_inputs(builder *b, int fewest_operands) {
    mrt_refuse_option(b, ID(18, "int8_scale_term"));
    bool has_mask = mrt_param_flag(b, ID(5, "attn_mask"), false);
    bool has_cache = mrt_param_flag(b, ID(7, "kv_cache"), false);
    int others = (has_mask ? 1 : 0) + (has_cache ? 2 : 0);
    int count = int_max(int_min(b->layer->input_count - others, OPERAND_COUNT), fewest_operands);
    mrt_require_inputs(b, count + others);
    if (!mrt_require_outputs(b, has_cache ? OUTPUTS_WITH_CACHE : 1))
        return (attention_inputs){0};
    attention_inputs found = {.operand_count = count};
    if (has_mask)
        found.mask = b->inputs[count];
    if (has_cache)
        found.caches = &b->inputs[has_mask ? count + 1 : count];
    return found;
}

/* Gives keys or values, by `role`, that follow those of their cache, and makes that an output too. */
static value *add_to_cache(builder *b, const attention_inputs *given, int role, value *heads) {
    int which = role - ATTENTION_KEY;
    b->outputs[CACHED_KEYS + which] = mrt_add_concat(b, given->caches[which], heads, TOKEN_AXIS);
    return b->outputs[CACHED_KEYS + which];
}

static value *sdpa(builder *b) {
    attention_inputs given = find_inputs(b, OPERAND_COUNT);
    const attention_attributes a = {.options.scale = mrt_param_float(b, ID(6, "scale"), 0)};
    value *inputs[ATTENTION_INPUT_COUNT] = {[ATTENTION_MASK] = given.mask};
    for (int i = 0; i < given.operand_count; i++) {
        inputs[i] = mrt_view_at_rank(b, b->inputs[i], 3);
        if (given.caches && i != ATTENTION_QUERY)
            inputs[i] = add_to_cache(b, &given, i, inputs[i]);
    }
    return mrt_add_node(b, &mrt_operator_attention, &a, inputs, ATTENTION_INPUT_COUNT);
}

/* ---- MultiHeadAttention ---- */

static linear_weights read_projection(builder *b, int inputs, int outputs) {
    linear_weights projection = {.inputs = inputs, .outputs = outputs};
    projection.weights = mrt_read_kernel_of_shape(b, (mrt_tensor_shape){2, {outputs, inputs}}, inputs);
    projection.bias = mrt_read_biases(b, outputs);
    return projection;
}

/* Attention to another sequence fills its cache once. After that no token is left to project. */
static mrt_status infer_uncached_tokens(const inference *plan) {
    if (tensor_count(input_tensor(plan, 1)) == 0)
        return mrt_infer_alias(plan, 0, input_shape(plan, 0));
    const mrt_tensor_shape no_tokens = {2, {0, *(const int *)plan->node->attributes}};
    void *elements;
    return mrt_infer_known_output(plan, TYPE_F32, &no_tokens, &elements);
}

static const node_operator uncached_tokens_operator = {.name = "reshape",
                                                       .infer = infer_uncached_tokens,
                                                       .attribute_bytes = sizeof(int),
                                                       .shape_only = INPUT(1)};

static mrt_status split_rows(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    const axis_list *heads = &view->numbers;
    *shape = (mrt_tensor_shape){3, {shape->extents[0], heads->items[0], shape->extents[1] / heads->items[0]}};
    return MRT_OK;
}

static value *add_cached_projection(builder *b, const attention_inputs *given, int role,
                                    linear_weights projection, int heads) {
    value *tokens = b->inputs[int_min(role, given->operand_count - 1)];
    if (given->operand_count > 1) {
        value *inputs[] = {tokens, given->caches[role - ATTENTION_KEY]};
        tokens = mrt_add_node(b, &uncached_tokens_operator, &projection.inputs, inputs, 2);
    }
    value *rows = mrt_add_linear(b, mrt_view_at_rank(b, tokens, 2), projection);
    value *by_token = mrt_add_view_with(b, rows, split_rows, (axis_list){1, {heads}}, NULL);
    return add_to_cache(b, given, role, mrt_add_permute(b, by_token, SWAP_OUTER_AXES));
}

/* The last operand that is given serves for the rest too. */
static value *multi_head_attention(builder *b) {
    attention_inputs given = find_inputs(b, 1);
    int width = mrt_param_in(b, ID(0, "embed_dim"), 0, 1, MAX_ELEMENTS);
    int heads = mrt_param_in(b, ID(1, "num_heads"), 1, 1, MAX_ELEMENTS);
    int weight_count = mrt_param_in(b, ID(2, "weight_data_size"), 0, 1, MAX_ELEMENTS);
    if (width % heads != 0 || weight_count % width != 0)
        return mrt_refuse_invalid(
            b, "embed_dim, %d, must be a multiple of num_heads, and divide weight_data_size", width);
    int features[OPERAND_COUNT] = {weight_count / width};
    features[ATTENTION_KEY] = mrt_param_in(b, ID(3, "kdim"), width, 1, MAX_ELEMENTS);
    features[ATTENTION_VALUE] = mrt_param_in(b, ID(4, "vdim"), width, 1, MAX_ELEMENTS);
    int head_size = width / heads;
    attention_attributes a = {.options.query.count = heads};
    a.options.scale = mrt_param_float(b, ID(6, "scale"), 1 / sqrtf((float)head_size));
    if (a.options.scale == 0)
        mrt_refuse_unsupported(b, "scale (id 6) is 0, which is not supported");
    if (b->status != MRT_OK)
        return NULL;
    if (!given.caches) {
        a.options.key.count = heads;
        a.options.value.count = heads;
    }

    value *inputs[ATTENTION_INPUT_COUNT] = {[ATTENTION_MASK] = given.mask};
    for (int i = 0; i < OPERAND_COUNT; i++) {
        linear_weights projection = read_projection(b, features[i], width);
        value *tokens = b->inputs[int_min(i, given.operand_count - 1)];
        if (given.caches && i != ATTENTION_QUERY)
            inputs[i] = add_cached_projection(b, &given, i, projection, heads);
        else
            inputs[i] = mrt_add_linear(b, mrt_view_at_rank(b, tokens, 2), projection);
    }
    value *mixed = mrt_add_node(b, &mrt_operator_attention, &a, inputs, ATTENTION_INPUT_COUNT);
    return mrt_add_linear(b, mixed, read_projection(b, width, features[ATTENTION_QUERY]));
}

/* ---- RotaryEmbed ---- */

/* A row is read in full only if it has a value for each of the input's and the pairs are not neighbours.
 * Otherwise it starts with a value for each pair. */
static mrt_status infer_rotary_table(const inference *plan) {
    bool is_interleaved = *(const bool *)plan->node->attributes;
    int size = extent_from_end(input_shape(plan, 1), 0);
    mrt_tensor_shape box = *input_shape(plan, 0);
    if (is_interleaved || box.extents[1] != size)
        box.extents[1] = size / 2;
    return mrt_infer_box(plan, (int[MRT_MAX_RANK]){0}, box.extents, NULL);
}

static const node_operator rotary_table_operator = {
    .name = "crop", .infer = infer_rotary_table, .attribute_bytes = sizeof(bool), .shape_only = INPUT(1)};

static value *rotary_embed(builder *b) {
    const rotary_attributes a = {.options.interleaved = mrt_param_flag(b, ID(0, "interleaved"), false)};
    value *inputs[] = {[ROTARY_INPUT] = b->inputs[0], [ROTARY_SINES] = NULL};
    for (int i = ROTARY_COSINES; i <= ROTARY_SINES; i++) {
        value *operands[] = {mrt_view_at_rank(b, b->inputs[i], 2), b->inputs[0]};
        inputs[i] = mrt_add_node(b, &rotary_table_operator, &a.options.interleaved, operands, 2);
    }
    return mrt_add_node(b, &mrt_operator_rotary, &a, inputs, MRT_COUNT_OF(inputs));
}

const layer_type mrt_attention_layers[] = {
    {"MultiHeadAttention", multi_head_attention, .type_index = 79, .inputs = {1, 6},
     .has_many_outputs = true},
    {"SDPA", sdpa, .type_index = 108, .inputs = {3, 6}, .has_many_outputs = true},
    {"RotaryEmbed", rotary_embed, .type_index = 109, .inputs = {3, 3}},
    {0}};
