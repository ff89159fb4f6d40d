/* mrt_attention: checking the operands, and describing them as a problem. */
#include "ops/attention/problem.h"

#include <math.h>

enum { QUERY, KEY, VALUE, MASK, OPERANDS };
static const char *const roles[OPERANDS] = {"query", "key", "value", "mask"};

typedef struct operand {
    const mrt_mat *mat; /* NULL for no mask */
    head_shape shape;
} operand;

static mrt_status describe_operands(const op_call *call, operand *operands,
                                    const mrt_attention_options *options) {
    const mrt_heads heads[OPERANDS] = {options->query, options->key, options->value};
    for (int i = 0; i < OPERANDS; i++) {
        if (i == MASK && !operands[i].mat)
            continue;
        MRT_TRY(mrt_op_check_input(call->name, roles[i], operands[i].mat));
        MRT_TRY(mrt_heads_describe(call, &operands[i].shape, roles[i], operands[i].mat, heads[i]));
    }
    return MRT_OK;
}

static mrt_status check_options(const op_call *call, const mrt_attention_options *options,
                                size_t key_tokens) {
    MRT_TRY(mrt_op_check_range(call->name, "output_layout", options->output_layout, 0, MRT_TOKENS_FIRST));
    MRT_TRY(mrt_op_check_range(call->name, "key_count", options->key_count, 0, (int64_t)key_tokens));
    if (!isfinite(options->scale))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "attention: scale is %g, but must be finite",
                        (double)options->scale);
    if (options->causal_offset && !options->causal)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "attention: causal_offset is %d, but causal is not set",
                        options->causal_offset);
    return MRT_OK;
}

static mrt_status check_heads_agree(const head_shape *query, const head_shape *key, const head_shape *value) {
    if (key->size != query->size)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "attention: query has heads of size %zu, but key has heads of size %zu", query->size,
                        key->size);
    if (value->heads != key->heads || value->tokens != key->tokens)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "attention: key has %zu heads and %zu tokens, but value has %zu heads and %zu tokens",
                        key->heads, key->tokens, value->heads, value->tokens);
    if (query->heads % key->heads)
        return MRT_FAIL(MRT_ERR_SHAPE, "attention: key has %zu heads, which must divide the query's %zu",
                        key->heads, query->heads);
    return MRT_OK;
}

static bool broadcasts_to(size_t extent, size_t whole) { return extent == 1 || extent == whole; }

static mrt_status describe_output(head_shape *output, const operand *operands, mrt_head_layout layout) {
    const head_shape *query = &operands[QUERY].shape;
    bool tokens_first = layout == MRT_LAYOUT_OF_QUERY ? query->tokens_first : layout == MRT_TOKENS_FIRST;
    *output = (head_shape){.batch = 1,
                           .heads = query->heads,
                           .tokens = query->tokens,
                           .size = operands[VALUE].shape.size,
                           .tokens_first = tokens_first};
    for (int i = QUERY; i <= VALUE; i++) {
        const head_shape *shape = &operands[i].shape;
        if (output->batch > 1 && !broadcasts_to(shape->batch, output->batch))
            return MRT_FAIL(MRT_ERR_SHAPE, "attention: %s is a batch of %zu, but follows a batch of %zu",
                            roles[i], shape->batch, output->batch);
        output->batch = size_max(output->batch, shape->batch);
        output->has_batch |= shape->has_batch;
    }
    if (output->tokens_first && size_mul(output->heads, output->size) > MRT_MAX_EXTENT)
        return MRT_FAIL(MRT_ERR_SHAPE, "attention: %zu heads of %zu are too many for one row of the output",
                        output->heads, output->size);
    return MRT_OK;
}

static mrt_status check_mask(const head_shape *mask, const head_shape *output, size_t keys) {
    if (broadcasts_to(mask->batch, output->batch) && broadcasts_to(mask->heads, output->heads) &&
        broadcasts_to(mask->tokens, output->tokens) && broadcasts_to(mask->size, keys))
        return MRT_OK;
    return MRT_FAIL(MRT_ERR_SHAPE,
                    "attention: mask is [%zu, %zu, %zu, %zu], which does not broadcast to "
                    "[batch, heads, queries, keys] = [%zu, %zu, %zu, %zu]",
                    mask->batch, mask->heads, mask->tokens, mask->size, output->batch, output->heads,
                    output->tokens, keys);
}

/* In the query's layout, the output also lacks the axes that the query lacks. */
static mrt_shape output_mat_shape(const head_shape *output, const mrt_mat *query, mrt_head_layout layout) {
    int batch = (int)output->batch;
    int heads = (int)output->heads;
    int tokens = (int)output->tokens;
    int size = (int)output->size;
    mrt_shape shape;
    if (output->tokens_first)
        shape = (mrt_shape){.dims = output->has_batch ? 3 : 2, .w = heads * size, .h = tokens, .c = batch};
    else if (output->has_batch)
        shape = (mrt_shape){.dims = 4, .w = size, .h = tokens, .d = heads, .c = batch};
    else
        shape = (mrt_shape){.dims = 3, .w = size, .h = tokens, .c = heads};
    if (layout == MRT_LAYOUT_OF_QUERY && !output->has_batch)
        shape.dims = query->dims;
    return shape;
}

/* Unpacks what is packed. A fused projection is several operands, and is unpacked once. */
static mrt_status stage_operands(op_call *call, attention_problem *problem, const operand *operands) {
    head_array *arrays[OPERANDS] = {&problem->query, &problem->key, &problem->value, &problem->mask};
    mrt_mat staged[OPERANDS];
    for (int i = 0; i < OPERANDS && operands[i].mat; i++) {
        if (i > 0 && operands[i].mat == operands[i - 1].mat)
            staged[i] = staged[i - 1];
        else
            MRT_TRY(mrt_op_stage_input(call, &staged[i], operands[i].mat, 1));
        *arrays[i] = mrt_heads_array(&staged[i], &operands[i].shape);
    }
    return MRT_OK;
}

static attention_problem describe_problem(const operand *operands, const head_shape *output,
                                          const mrt_attention_options *options) {
    const head_shape *key = &operands[KEY].shape;
    size_t heads_in_group = output->heads / key->heads;
    return (attention_problem){.mask_has_keys = operands[MASK].shape.size > 1,
                               .groups = size_mul(output->batch, key->heads),
                               .key_heads = key->heads,
                               .heads_in_group = heads_in_group,
                               .rows = heads_in_group * output->tokens,
                               .keys = options->key_count ? (size_t)options->key_count : key->tokens,
                               .key_size = key->size,
                               .value_size = output->size,
                               .scale = options->scale != 0 ? options->scale : 1 / sqrtf((float)key->size),
                               .causal = options->causal,
                               .causal_offset = options->causal_offset};
}

static mrt_status attention(op_call *call, mrt_mat *output, operand *operands,
                            const mrt_attention_options *options) {
    head_shape shape;
    MRT_TRY(describe_operands(call, operands, options));
    MRT_TRY(check_options(call, options, operands[KEY].shape.tokens));
    MRT_TRY(check_heads_agree(&operands[QUERY].shape, &operands[KEY].shape, &operands[VALUE].shape));
    MRT_TRY(describe_output(&shape, operands, options->output_layout));
    attention_problem problem = describe_problem(operands, &shape, options);
    if (operands[MASK].mat)
        MRT_TRY(check_mask(&operands[MASK].shape, &shape, problem.keys));

    mrt_shape mat_shape = output_mat_shape(&shape, operands[QUERY].mat, options->output_layout);
    MRT_TRY(mrt_op_prepare_output(call, output, mat_shape));
    for (int i = 0; i < OPERANDS && operands[i].mat; i++)
        MRT_TRY(mrt_op_check_apart(call, output, roles[i], operands[i].mat));
    mrt_mat staged;
    MRT_TRY(stage_operands(call, &problem, operands));
    MRT_TRY(mrt_op_stage_output(call, &staged, output, 1));
    problem.output = mrt_heads_array(&staged, &shape);

    if (has_few_rows(call, &problem))
        MRT_TRY(mrt_attend_by_rows(call, &problem));
    else
        MRT_TRY(mrt_attend_by_panels(call, &problem));
    return mrt_op_unstage(output, &staged);
}

mrt_status mrt_attention(mrt_mat *output, const mrt_mat *query, const mrt_mat *key, const mrt_mat *value,
                         const mrt_attention_options *options, const mrt_context *context) {
    static const mrt_attention_options defaults;
    if (!options)
        options = &defaults;
    const mrt_mat *mask = mat_is_given(options->mask) ? options->mask : NULL;
    operand operands[OPERANDS] = {[QUERY] = {query}, [KEY] = {key}, [VALUE] = {value}, [MASK] = {mask}};
    op_call call = mrt_op_begin("attention", context);
    return mrt_op_end(&call, attention(&call, output, operands, options));
}
