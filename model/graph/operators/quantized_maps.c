/* What keeps a network in 8 bits between its products: tables, sums, gates and pooling. */
#include "model/graph/operators/quantized.h"

/* ---- Tables ---- */

static mrt_status infer_table(const inference *plan) {
    output_tensor(plan, 0)->type = ((const byte_table_attributes *)plan->node->attributes)->type;
    return mrt_infer_same_shape(plan);
}

static mrt_status run_table(const step_call *call) {
    const byte_table_attributes *a = call->node->attributes;
    mrt_mat table = {0};
    MRT_TRY(mrt_mat_wrap_const(&table, a->results, BYTE_VALUES, layout_1d(BYTE_VALUES), type_dtype(a->type),
                               NULL));
    return mrt_qlookup(&call->outputs[0], &call->inputs[0], &table, call->context);
}

const node_operator mrt_operator_byte_table = {.name = "byte-table",
                                               .infer = infer_table,
                                               .run = run_table,
                                               .attribute_bytes = sizeof(byte_table_attributes),
                                               .traits = KEEPS_SHAPE | KEEPS_PACKING | PACKS_BYTES,
                                               .any_type = INPUT(0),
                                               .in_place = INPUT(0)};

/* ---- Sums and products of two tensors ---- */

static mrt_status combine(const step_call *call, const mrt_mat *first, const mrt_mat *second) {
    const node *n = call->node;
    if (n->op == &mrt_operator_qadd)
        return mrt_qadd(&call->outputs[0], first, second, &n->activation, quantizations_of(n), call->context);
    return mrt_qmultiply(&call->outputs[0], first, second, quantizations_of(n), call->context);
}

static mrt_status run_in_order(const step_call *call) {
    return combine(call, &call->inputs[0], &call->inputs[1]);
}

static mrt_status run_gate_first(const step_call *call) {
    const mrt_quantizations *given = quantizations_of(call->node);
    mrt_quantizations swapped = {.input = given->second, .second = given->input, .output = given->output};
    return mrt_qmultiply(&call->outputs[0], &call->inputs[1], &call->inputs[0], &swapped, call->context);
}

/* Any other broadcast: both operands are first spread to the result's shape. */
static mrt_status run_spread(const step_call *call) {
    const strided_walk *walks = call->step->parameters;
    mrt_mat spread[2] = {{0}};
    mrt_status status = MRT_OK;
    for (int i = 0; i < 2 && status == MRT_OK; i++) {
        status = mrt_mat_create_1d(&spread[i], call->outputs[0].w, call->inputs[i].dtype,
                                   call->context->workspace_allocator);
        if (status == MRT_OK)
            mrt_walk_copy(&walks[i], spread[i].data, call->inputs[i].data, 1, call->context);
    }
    if (status == MRT_OK)
        status = combine(call, &spread[0], &spread[1]);
    mrt_mat_release(&spread[0]);
    mrt_mat_release(&spread[1]);
    return status;
}

static mrt_status infer_spread(const inference *plan, const mrt_tensor_shape shapes[2]) {
    const mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    strided_walk *walks;
    STORE_NEW(plan->memory, walks, 2);
    for (int i = 0; i < 2; i++) {
        walks[i].shape = *result;
        mrt_walk_add_broadcast(&walks[i], &shapes[i]);
        mrt_walk_simplify(&walks[i]);
    }
    plan->step->parameters = walks;
    plan->step->run = run_spread;
    plan->step->overwrites = 0;
    plan->step->outputs[0].view = layout_1d(shape_count(result));
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

/* Sees operand `gate` as one value for each channel of the other, if that is what it has. */
static bool try_as_gate(const inference *plan, const mrt_tensor_shape *shape, int gate) {
    const tensor *x = input_tensor(plan, !gate);
    const mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    size_t channels = (size_t)layout_extent(x->layout, 0);
    mrt_shape view;
    if (tensor_count(x) != shape_count(result) || shape_count(shape) != channels ||
        !mrt_broadcast_layout(&view, shape, result, x->layout) || (size_t)layout_extent(view, 0) != channels)
        return false;
    plan->step->inputs[gate].view = layout_1d(channels);
    plan->step->outputs[0].view = x->layout;
    plan->step->run = gate == 0 ? run_gate_first : run_in_order;
    return true;
}

static mrt_status infer_binary(const inference *plan) {
    const binary_attributes *a = plan->node->attributes;
    step *s = plan->step;
    mrt_tensor_shape shapes[2] = {*input_shape(plan, 0), *input_shape(plan, 1)};
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    infer_quantized_type(plan);
    MRT_TRY(mrt_line_up_operands(a->rule, &shapes[0], &shapes[1], result));
    size_t count = shape_count(result);
    if (count == 0 || count > MAX_ELEMENTS)
        return MRT_OK;
    if (shape_count(&shapes[0]) == count && shape_count(&shapes[1]) == count) {
        mrt_shape layout = input_tensor(plan, input_tensor(plan, 0)->packed ? 0 : 1)->layout;
        s->inputs[0].view = layout;
        s->inputs[1].view = layout;
        s->outputs[0].view = layout;
        return MRT_OK;
    }
    if (a->op == MRT_MULTIPLY && (try_as_gate(plan, &shapes[1], 1) || try_as_gate(plan, &shapes[0], 0)))
        return MRT_OK;
    return infer_spread(plan, shapes);
}

#define BYTE_BINARY(profile_name)                                                                            \
    {                                                                                                        \
        .name = (profile_name), .infer = infer_binary, .run = run_in_order,                                  \
        .attribute_bytes = sizeof(quantized_attributes), .traits = KEEPS_PACKING | PACKS_BYTES,              \
        .any_type = INPUT(0) | INPUT(1), .in_place = INPUT(0) | INPUT(1)                                     \
    }

const node_operator mrt_operator_qadd = BYTE_BINARY("qadd");
const node_operator mrt_operator_qmultiply = BYTE_BINARY("qmultiply");

/* ---- Pooling ---- */

enum { MOST_AVERAGED_BYTES = 1 << 23 }; /* the library's limit */

static mrt_status pool_as_floats(const step_call *call, mrt_mat *vector, mrt_pooling_kind kind) {
    const mrt_quantizations *q = quantizations_of(call->node);
    bool gives_floats = q->output.dtype == MRT_F32;
    mrt_mat floats = {0};
    mrt_mat pooled = {0};
    mrt_status status = mrt_dequantize(&floats, &call->inputs[0], &q->input, call->context);
    if (status == MRT_OK)
        status = mrt_global_pooling(gives_floats ? vector : &pooled, &floats, kind, call->context);
    if (status == MRT_OK && !gives_floats)
        status = mrt_quantize(vector, &pooled, &q->output, call->context);
    mrt_mat_release(&floats);
    mrt_mat_release(&pooled);
    return status;
}

static mrt_status run_global(const step_call *call) {
    const quantized_attributes *a = call->node->attributes;
    mrt_pooling_kind kind =
        call->node->op == &mrt_operator_qpooling ? a->pooling.kind : a->adaptive_pooling.kind;
    const mrt_mat *input = &call->inputs[0];
    const mrt_mat *planes = &call->outputs[0];
    mrt_mat vector = {0};
    MRT_TRY(mrt_mat_wrap(&vector, planes->data, SIZE_MAX, layout_1d((size_t)planes->c), planes->dtype, NULL));
    if ((size_t)input->w * (size_t)input->h > MOST_AVERAGED_BYTES)
        return pool_as_floats(call, &vector, kind);
    return mrt_qglobal_pooling(&vector, input, kind, &a->quantizations, call->context);
}

static mrt_status run_windows(const step_call *call) {
    const pooling_parameters *p = call->step->parameters;
    const mrt_quantizations *q = quantizations_of(call->node);
    if (!has_pads(p->border))
        return mrt_qpooling(&call->outputs[0], &call->inputs[0], &p->options, q, call->context);
    int fill = p->options.kind == MRT_POOLING_MAX ? lowest_byte(&q->input) : q->input.zero_point;
    mrt_mat padded = {0};
    MRT_TRY(mrt_pad_planes(&padded, &call->inputs[0], p->border, (float)fill, call->context));
    mrt_status status = mrt_qpooling(&call->outputs[0], &padded, &p->options, q, call->context);
    mrt_mat_release(&padded);
    return status;
}

static mrt_status infer_pooling(const inference *plan) {
    step *s = plan->step;
    bool has_window = plan->node->op == &mrt_operator_qpooling;
    infer_quantized_type(plan);
    MRT_TRY(has_window ? mrt_operator_pooling.infer(plan) : mrt_operator_adaptive_pooling.infer(plan));
    if (s->parameters)
        return MRT_OK;
    s->run = run_global;
    s->name = mrt_operator_qglobal_pooling.name;
    s->outputs[0].dense = true;
    return MRT_OK;
}

const node_operator mrt_operator_qpooling = {.name = "qpooling",
                                             .infer = infer_pooling,
                                             .run = run_windows,
                                             .attribute_bytes = sizeof(quantized_attributes),
                                             .traits = PREFERS_PACKED | PACKS_BYTES,
                                             .any_type = INPUT(0)};

const node_operator mrt_operator_qglobal_pooling = {.name = "qglobal-pooling",
                                                    .infer = infer_pooling,
                                                    .run = run_global,
                                                    .attribute_bytes = sizeof(quantized_attributes),
                                                    .traits = KEEPS_PACKING | PACKS_BYTES,
                                                    .any_type = INPUT(0)};
