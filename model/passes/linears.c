/* A product with a constant matrix is a linear layer, whose weights are packed once. */
#include "model/graph/operators/matmul.h"
#include "model/graph/operators/products.h"
#include "model/passes/symbols.h"

mrt_status mrt_turn_matmul_into_linear(graph *net, node *n) {
    if (n->op != &mrt_operator_matmul)
        return MRT_OK;
    const matmul_attributes *a = n->attributes;
    const value *weights = n->inputs[1];
    bool is_constant_matrix = weights->is_constant && weights->nominal.type == TYPE_F32 &&
                              rank_of(weights) == 2 && tensor_count(&weights->nominal) > 0;
    if (!is_constant_matrix || n->inputs[0]->is_constant || a->transpose_a)
        return MRT_OK;
    const int *extents = weights->nominal.shape.extents;
    int inputs = a->transpose_b ? extents[1] : extents[0];
    int outputs = a->transpose_b ? extents[0] : extents[1];
    linear_attributes linear = {.product = {inputs, outputs, .groups = 1},
                                .weights_are_k_by_n = !a->transpose_b};
    mrt_activation activation = n->activation;
    MRT_TRY(mrt_recast_with(net, n, &mrt_operator_linear, &linear, n->inputs, 2));
    n->activation = activation;
    return MRT_OK;
}

/* As an affine the bias would fold too, but only by way of a scaled copy of the weights. */
mrt_status mrt_fuse_bias(graph *net, node *n) {
    if (!is_binary(n, MRT_ADD) || broadcast_rule_of(n) != BROADCAST_INNER)
        return MRT_OK;
    for (int side = 0; side < 2; side++) {
        node *linear = mrt_open_producer_of(n, side, &mrt_operator_linear);
        value *bias = n->inputs[!side];
        if (!linear || linear->input_count > PRODUCT_BIAS || !has_symbols(n->inputs[side]) ||
            !bias->is_constant)
            continue;
        const product_attributes *product = linear->attributes;
        bool is_one_row = rank_of(bias) <= rank_of(n->inputs[side]) &&
                          extent_of(bias, -1).nominal == product->outputs &&
                          tensor_count(&bias->nominal) == (size_t)product->outputs;
        if (!is_one_row || bias->nominal.type != TYPE_F32 || product->after.scale)
            continue;
        value *inputs[] = {linear->inputs[PRODUCT_INPUT], linear->inputs[PRODUCT_WEIGHTS], bias};
        MRT_TRY(mrt_node_set_inputs(net, linear, inputs, MRT_COUNT_OF(inputs)));
        linear->activation = n->activation;
        mrt_node_take_over(n, linear);
        break;
    }
    return MRT_OK;
}
