#include "model/graph/operators/attention.h"

#include "model/graph/operators/lookup.h"

/* The Mat with the very axes of a shape, since a leading 1 may be a batch or a head. */
static mrt_status view_as_it_is(const inference *plan, int index) {
    const mrt_tensor_shape *shape = input_shape(plan, index);
    MRT_TRY(mrt_require_rank(shape, 0, MRT_MAX_DIMS));
    plan->step->inputs[index].view =
        shape->rank ? mrt_layout_from_extents(shape->extents, shape->rank) : layout_1d(1);
    plan->step->inputs[index].dense = true;
    return MRT_OK;
}

typedef struct head_sizes {
    bool has_batch;
    int batch, heads, tokens, size;
} head_sizes;

static mrt_status measure_heads(head_sizes *sizes, const mrt_tensor_shape *shape, mrt_heads heads) {
    int full_rank = heads.count ? 3 : 4;
    MRT_TRY(mrt_require_rank(shape, 2, full_rank));
    *sizes = (head_sizes){shape->rank == full_rank, extent_from_end(shape, full_rank - 1),
                          extent_from_end(shape, 2), extent_from_end(shape, 1), extent_from_end(shape, 0)};
    if (heads.count) {
        sizes->heads = heads.count;
        sizes->size = heads.size ? heads.size : int_max(sizes->size - heads.first_column, 0) / heads.count;
    }
    if (shape_count(shape) == 0 || sizes->size == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s leaves its heads empty", SHAPE_TEXT(shape));
    return MRT_OK;
}

static mrt_status infer_attention(const inference *plan) {
    const attention_attributes *a = plan->node->attributes;
    mrt_attention_options *options;
    NEW_PARAMETERS(plan, options);
    *options = a->options;
    const mrt_heads layouts[] = {options->query, options->key, options->value};
    head_sizes sizes[ATTENTION_MASK]; /* of the inputs before the mask */
    bool has_batch = false;
    bool has_heads = false;
    int batch = 1;
    for (int i = 0; i < ATTENTION_MASK; i++) {
        MRT_TRY(measure_heads(&sizes[i], input_shape(plan, i), layouts[i]));
        MRT_TRY(view_as_it_is(plan, i));
        has_batch |= sizes[i].has_batch;
        has_heads |= layouts[i].count || input_shape(plan, i)->rank > 2;
        batch = int_max(batch, sizes[i].batch);
    }
    if (input_tensor(plan, ATTENTION_MASK))
        MRT_TRY(view_as_it_is(plan, ATTENTION_MASK));
    head_sizes query = sizes[ATTENTION_QUERY];
    int keys = sizes[ATTENTION_KEY].tokens;
    int value_size = sizes[ATTENTION_VALUE].size;
    if (options->output_layout == MRT_LAYOUT_OF_QUERY)
        options->output_layout = options->query.count ? MRT_TOKENS_FIRST : MRT_HEADS_FIRST;
    if (!has_heads)
        options->output_layout = MRT_TOKENS_FIRST;

    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    bool heads_first = options->output_layout == MRT_HEADS_FIRST;
    if (has_batch)
        result->extents[result->rank++] = batch;
    if (heads_first)
        result->extents[result->rank++] = query.heads;
    result->extents[result->rank++] = query.tokens;
    result->extents[result->rank++] = heads_first ? value_size : to_extent((int64_t)query.heads * value_size);
    plan->step->outputs[0].view = mrt_layout_from_extents(result->extents, result->rank);
    plan->step->flops = 2.0 * batch * query.heads * query.tokens * keys * ((double)query.size + value_size);
    return MRT_OK;
}

static mrt_status run_attention(const step_call *call) {
    mrt_attention_options options = *(const mrt_attention_options *)call->step->parameters;
    options.mask = call_input(call, ATTENTION_MASK);
    return mrt_attention(&call->outputs[0], &call->inputs[ATTENTION_QUERY], &call->inputs[ATTENTION_KEY],
                         &call->inputs[ATTENTION_VALUE], &options, call->context);
}

const node_operator mrt_operator_attention = {.name = "attention",
                                              .infer = infer_attention,
                                              .run = run_attention,
                                              .attribute_bytes = sizeof(attention_attributes),
                                              .traits = PREFERS_UNPACKED};

static mrt_status infer_rotary(const inference *plan) {
    for (int i = 0; i < plan->node->input_count; i++)
        if (input_tensor(plan, i))
            MRT_TRY(view_as_it_is(plan, i));
    const tensor *positions = input_tensor(plan, ROTARY_POSITIONS);
    if (positions && positions->type != TYPE_I32 && positions->type != TYPE_I64)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its positions are %s, but must be integers",
                        mrt_type_name(positions->type));
    return mrt_infer_same_shape(plan);
}

static mrt_status run_rotary(const step_call *call) {
    mrt_rotary_options options = ((const rotary_attributes *)call->node->attributes)->options;
    const mrt_mat *cosines = &call->inputs[ROTARY_COSINES];
    mrt_mat positions = {0};
    mrt_status status = MRT_OK;
    if (call_input(call, ROTARY_POSITIONS)) {
        options.positions = &positions;
        status = mrt_call_indices(call, ROTARY_POSITIONS, &positions, 0, cosines->h);
    }
    if (options.positions && status == MRT_OK)
        status = mrt_mat_reshape(&positions, &positions, call->step->inputs[ROTARY_POSITIONS].view,
                                 call->context->workspace_allocator);
    if (status == MRT_OK)
        status = mrt_rotary_embed(&call->outputs[0], &call->inputs[ROTARY_INPUT], cosines,
                                  &call->inputs[ROTARY_SINES], &options, call->context);
    mrt_mat_release(&positions);
    return status;
}

const node_operator mrt_operator_rotary = {.name = "rotary",
                                           .infer = infer_rotary,
                                           .run = run_rotary,
                                           .attribute_bytes = sizeof(rotary_attributes),
                                           .traits = KEEPS_SHAPE | PREFERS_UNPACKED,
                                           .any_type = INPUT(ROTARY_POSITIONS),
                                           .in_place = INPUT(ROTARY_INPUT)};
