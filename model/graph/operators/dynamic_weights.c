#include "model/graph/operators/dynamic_weights.h"

/* The node as it would be if its weights were constants of their present shape. */
typedef struct stand_in {
    node node;
    dynamic_weights_attributes attributes;
} stand_in;

static mrt_status make_stand_in(stand_in *made, const step *s) {
    dynamic_weights_attributes *a = &made->attributes;
    *a = *(const dynamic_weights_attributes *)s->node->attributes;
    made->node = *s->node;
    made->node.op = a->is_transposed ? &mrt_operator_deconv : &mrt_operator_conv;
    made->node.attributes = a->is_transposed ? (void *)&a->deconv : (void *)&a->conv;
    product_attributes *product = made->node.attributes;
    window *w = a->is_transposed ? &a->deconv.window : &a->conv.window;

    const mrt_tensor_shape *weights = &s->inputs[PRODUCT_WEIGHTS].tensor->shape;
    MRT_TRY(mrt_require_rank(weights, 2 + w->rank, 2 + w->rank));
    w->kernel = (mrt_pair){extent_from_end(weights, 0), w->rank == 2 ? extent_from_end(weights, 1) : 1};
    if (shape_count(weights) == 0 || weights->extents[0] % product->groups != 0 ||
        int_max(w->kernel.w, w->kernel.h) > MAX_WINDOW)
        return MRT_FAIL(MRT_ERR_SHAPE, "weights of shape %s are no kernel for %d groups", SHAPE_TEXT(weights),
                        product->groups);
    int outer = weights->extents[0];
    int inner = weights->extents[1] * product->groups;
    product->inputs = a->is_transposed ? outer : inner;
    product->outputs = a->is_transposed ? inner : outer;
    return MRT_OK;
}

static mrt_status infer(const inference *plan) {
    stand_in constant;
    MRT_TRY(make_stand_in(&constant, plan->step));
    int outputs = ((const product_attributes *)constant.node.attributes)->outputs;
    const tensor *bias = input_tensor(plan, PRODUCT_BIAS);
    if (bias && tensor_count(bias) != (size_t)outputs)
        return MRT_FAIL(MRT_ERR_SHAPE, "the bias has %zu values, but the weights have %d outputs",
                        tensor_count(bias), outputs);
    for (int i = PRODUCT_WEIGHTS; i <= PRODUCT_BIAS && input_tensor(plan, i); i++) {
        operand *input = &plan->step->inputs[i];
        input->view = layout_1d(tensor_count(input->tensor));
        input->dense = true;
        input->shared = true;
    }
    return constant.node.op->infer(&(inference){&constant.node, plan->step, plan->memory});
}

static mrt_status run(const step_call *call) {
    stand_in constant;
    MRT_TRY(make_stand_in(&constant, call->step));
    node *n = &constant.node;
    value values[PRODUCT_RESIDUAL] = {0};
    value *inputs[PRODUCT_RESIDUAL] = {NULL};
    for (int i = 0; i < PRODUCT_RESIDUAL && call_input(call, i); i++) {
        values[i] = (value){.nominal = *call->step->inputs[i].tensor, .has_nominal = true};
        values[i].nominal.data = call->inputs[i].data;
        inputs[i] = &values[i];
    }
    n->inputs = inputs;
    /* Transforming the weights would cost more than one use of them saves. */
    const mrt_model_options options = {.forbid_winograd = true};
    MRT_TRY(n->op->create(&(creation){n, &options, call->context->workspace_allocator}));
    step_call inner = *call;
    inner.node = n;
    mrt_status status = n->op->run(&inner);
    n->op->destroy(n->state);
    return status;
}

const node_operator mrt_operator_dynamic_weights = {.name = "dynamic-conv",
                                                    .infer = infer,
                                                    .run = run,
                                                    .attribute_bytes = sizeof(dynamic_weights_attributes),
                                                    .traits = TAKES_ACTIVATION | PREFERS_PACKED};
