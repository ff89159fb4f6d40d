/* The sum of a conv or a linear layer and another tensor happens as that layer stores its result. */
#include "model/graph/operators/products.h"
#include "model/passes/passes.h"

static bool takes_residual(const node *n) {
    return n && (n->op == &mrt_operator_conv || n->op == &mrt_operator_linear) &&
           !node_input(n, PRODUCT_RESIDUAL);
}

/* The fused layer can spread a smaller residual, but cannot stretch its own result. */
static bool adds_equal_shapes(const node *sum) {
    const value *a = sum->inputs[0];
    const value *b = sum->inputs[1];
    if (((const binary_attributes *)sum->attributes)->rule == BROADCAST_NONE)
        return true;
    return a->has_sample && b->has_sample && shapes_equal(&a->sample.shape, &b->sample.shape);
}

mrt_status mrt_fuse_residual(graph *net, node *n) {
    if (!is_binary(n, MRT_ADD) || !adds_equal_shapes(n))
        return MRT_OK;
    /* Of two such layers the later one does the adding, so that neither moves far. */
    int first_side = n->inputs[0]->producer == n->previous ? 0 : 1;
    for (int i = 0; i < 2; i++) {
        int side = first_side ^ i;
        node *product = mrt_open_producer_of(n, side, NULL);
        if (!takes_residual(product))
            continue;
        value *inputs[PRODUCT_INPUT_COUNT] = {product->inputs[PRODUCT_INPUT],
                                              product->inputs[PRODUCT_WEIGHTS],
                                              node_input(product, PRODUCT_BIAS), n->inputs[!side]};
        MRT_TRY(mrt_node_set_inputs(net, product, inputs, PRODUCT_INPUT_COUNT));
        ((product_attributes *)product->attributes)->residual_rule =
            ((const binary_attributes *)n->attributes)->rule;
        product->activation = n->activation;
        mrt_node_take_over(n, product);
        break;
    }
    return MRT_OK;
}
