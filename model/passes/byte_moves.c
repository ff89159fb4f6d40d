/* Elements are moved and joined as bytes. The conversions on either side then meet, and mostly cancel. */
#include "model/graph/operators/joining.h"
#include "model/passes/quantized.h"

/* Adds a copy of the conversion `like`, which reads `input`, before `place`. */
static node *copy_conversion(graph *net, node *place, const node *like, value *input) {
    node *copy = mrt_graph_insert_node(net, place, like->op, &input, 1, 1);
    if (copy) {
        copy->origin = like->origin;
        *(coding_attributes *)copy->attributes = *(const coding_attributes *)like->attributes;
    }
    return copy;
}

static void set_nominal_as_bytes(value *bytes, const value *floats, const mrt_quantization *q) {
    bytes->nominal = floats->nominal;
    bytes->nominal.type = type_of_dtype(q->dtype);
    bytes->nominal.data = NULL;
    bytes->has_nominal = floats->has_nominal;
}

/* move(dequantize(x)) is dequantize(move(x)). */
static mrt_status move_bytes(graph *net, node *n) {
    const mrt_quantization *q = n->input_count > 0 ? dequantized_from(n, 0) : NULL;
    bool moves = n->op->traits & MOVES_ELEMENTS && has_input(n->op->any_type, 0);
    if (!q || !moves)
        return MRT_OK;
    const node *dequantize = n->inputs[0]->producer;
    for (int i = 0; i < n->output_count; i++) {
        node *after = copy_conversion(net, n, dequantize, NULL);
        if (!after)
            return allocation_failure();
        value *floats = n->outputs[i];
        value *bytes = after->outputs[0];
        set_nominal_as_bytes(bytes, floats, q);
        n->outputs[i] = bytes;
        bytes->producer = n;
        after->outputs[0] = floats;
        floats->producer = after;
        mrt_node_set_input(after, 0, bytes);
        mrt_graph_move_after(net, after, n);
    }
    mrt_node_set_input(n, 0, dequantize->inputs[0]);
    return MRT_OK;
}

/* A product that is quantized only to be quantized again can skip the first rounding. It keeps that one's
 * saturation, which may stand for a ReLU or a clip that the file has left out. */
static void round_only_once(node *n) {
    const node *dequantize = mrt_open_producer_of(n, 0, NULL);
    const mrt_quantization *read_as = fixed_quantization(dequantize, &mrt_operator_dequantize);
    const node *first = read_as ? mrt_open_producer_of(dequantize, 0, NULL) : NULL;
    const mrt_quantization *q = fixed_quantization(first, &mrt_operator_quantize);
    node *product = q ? mrt_open_producer_of(first, 0, &mrt_operator_conv) : NULL;
    if (!product || q->dtype != read_as->dtype || q->scale != read_as->scale ||
        q->zero_point != read_as->zero_point)
        return;
    product->activation = (mrt_activation){MRT_CLIP, (float)(lowest_byte(q) - q->zero_point) * q->scale,
                                           (float)(highest_byte(q) - q->zero_point) * q->scale};
    mrt_node_set_input(n, 0, product->outputs[0]);
}

/* quantize(concat(a, b)) is concat(quantize(a), quantize(b)), whose branches can be written in place. */
static mrt_status join_bytes(graph *net, node *n) {
    const mrt_quantization *q = fixed_quantization(n, &mrt_operator_quantize);
    node *concat = q ? mrt_open_producer_of(n, 0, &mrt_operator_concat) : NULL;
    if (!concat)
        return MRT_OK;
    for (int i = 0; i < concat->input_count; i++) {
        node *branch = copy_conversion(net, n, n, concat->inputs[i]);
        if (!branch)
            return allocation_failure();
        value *bytes = branch->outputs[0];
        set_nominal_as_bytes(bytes, concat->inputs[i], q);
        mrt_node_set_input(concat, i, NULL);
        round_only_once(branch);
        MRT_TRY(mrt_tabulate_bytes(net, branch));
        mrt_node_set_input(concat, i, bytes->replacement ? bytes->replacement : bytes);
    }
    mrt_node_take_over(n, concat);
    return MRT_OK;
}

/* Has `n` skip the conversions that have cancelled, and those of which it needs only the shape. */
static void skip_conversions(node *n) {
    for (int i = 0; i < n->input_count; i++) {
        if (!n->inputs[i])
            continue;
        if (n->inputs[i]->replacement)
            mrt_node_set_input(n, i, n->inputs[i]->replacement);
        if (has_input(n->op->shape_only, i) && n->input_count == 1 && dequantized_from(n, i))
            mrt_node_set_input(n, i, n->inputs[i]->producer->inputs[0]);
    }
}

static bool is_quantized(const graph *net) {
    for (const node *n = net->first; n; n = n->next)
        if (n->op == &mrt_operator_dequantize)
            return true;
    return false;
}

mrt_status mrt_simplify_quantization(graph *net) {
    if (!is_quantized(net))
        return MRT_OK;
    for (node *n = net->first; n; n = n->next) {
        skip_conversions(n);
        MRT_TRY(mrt_undo_dynamic_quantization(net, n));
        MRT_TRY(move_bytes(net, n));
        MRT_TRY(join_bytes(net, n));
        MRT_TRY(mrt_tabulate_bytes(net, n));
    }
    mrt_graph_prune(net);
    return mrt_infer_and_fold(net);
}
