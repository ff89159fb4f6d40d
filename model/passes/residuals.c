/* The sum of a conv or a linear layer and another tensor happens as that layer stores its result. */
#include "model/graph/operators/products.h"
#include "model/passes/passes.h"

static bool takes_residual(const node *n) {
    return n && (n->op == &mrt_operator_conv || n->op == &mrt_operator_linear) &&
           !node_input(n, PRODUCT_RESIDUAL);
}

/* The fused layer can broadcast too, but more slowly than a sum of its own, so that is left for unusual
 * input sizes. */
static bool adds_equal_shapes(const node *sum) {
    const value *a = sum->inputs[0];
    const value *b = sum->inputs[1];
    if (broadcast_rule_of(sum) == BROADCAST_NONE)
        return true;
    return a->has_nominal && b->has_nominal && shapes_equal(&a->nominal.shape, &b->nominal.shape);
}

mrt_status mrt_fuse_residual(graph *net, node *n) {
    if (!is_binary(n, MRT_ADD) || !adds_equal_shapes(n))
        return MRT_OK;
    /* Of two such layers the later one does the adding, so that neither moves far. */
    int side = n->inputs[0]->producer == n->previous ? 0 : 1;
    if (!takes_residual(mrt_open_producer_of(n, side, NULL)))
        side = !side;
    node *product = mrt_open_producer_of(n, side, NULL);
    if (!takes_residual(product))
        return MRT_OK;
    value *inputs[] = {[PRODUCT_INPUT] = product->inputs[PRODUCT_INPUT],
                       [PRODUCT_WEIGHTS] = product->inputs[PRODUCT_WEIGHTS],
                       [PRODUCT_BIAS] = node_input(product, PRODUCT_BIAS),
                       [PRODUCT_RESIDUAL] = n->inputs[!side]};
    MRT_TRY(mrt_node_set_inputs(net, product, inputs, PRODUCT_INPUT_COUNT));
    ((product_attributes *)product->attributes)->residual_rule = broadcast_rule_of(n);
    product->activation = n->activation;
    mrt_node_take_over(n, product);
    return MRT_OK;
}
