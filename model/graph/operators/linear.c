/* The graph's product with a constant matrix, on the library's mrt_linear. */
#include "model/graph/operators/products.h"

#include <matrt/gemm.h>

static mrt_status infer(const inference *plan) {
    const linear_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    mrt_tensor_shape *output = &output_tensor(plan, 0)->shape;
    size_t depth = (size_t)a->product.inputs;
    bool has_rows = input->rank > 0 && extent_from_end(input, 0) == a->product.inputs;
    if (a->flattens && !(has_rows && input->rank == 2)) {
        if (shape_count(input) != depth)
            return MRT_FAIL(MRT_ERR_SHAPE,
                            "the input, of shape %s, has %zu values, but the weights expect %zu",
                            SHAPE_TEXT(input), shape_count(input), depth);
        *output = (mrt_tensor_shape){1, {a->product.outputs}};
    } else {
        if (!has_rows)
            return MRT_FAIL(MRT_ERR_SHAPE, "the input has the shape %s, but the weights expect rows of %zu",
                            SHAPE_TEXT(input), depth);
        *output = *input;
        output->extents[output->rank - 1] = a->product.outputs;
    }
    size_t rows = shape_count(input) / depth;
    plan->step->inputs[0].view = layout_2d(rows, depth);
    plan->step->outputs[0].view = layout_2d(rows, (size_t)a->product.outputs);
    plan->step->flops = 2.0 * (double)rows * (double)depth * a->product.outputs;
    return mrt_infer_residual(plan);
}

static mrt_status find_weights(product_weights *made, const creation *load, mrt_shape layout,
                               const strided_walk *order) {
    if (mrt_find_stored_weights(made, load->node, layout, false))
        return mrt_product_bias(made, load);
    return mrt_product_weights(made, load, layout, order);
}

static mrt_status create(const creation *load) {
    node *n = load->node;
    const linear_attributes *a = n->attributes;
    size_t inputs = (size_t)a->product.inputs;
    size_t outputs = (size_t)a->product.outputs;
    /* The library takes either order, but an affine is worked in with the output channel outermost. */
    bool transposes = a->weights_are_k_by_n && (a->product.before.scale || a->product.after.scale);
    strided_walk transposed = walk_by_output(&a->product);
    mrt_linear_options options = {.weights_are_k_by_n = a->weights_are_k_by_n && !transposes,
                                  .activation = n->activation,
                                  .allocator = load->allocator,
                                  .weight_type = load->options->weight_type};
    mrt_shape layout = options.weights_are_k_by_n ? layout_2d(inputs, outputs) : layout_2d(outputs, inputs);
    product_weights made = {0};
    if (find_weights(&made, load, layout, transposes ? &transposed : NULL) == MRT_OK)
        n->state = mrt_linear_create(&options, &made.weights, &made.bias);
    mrt_product_weights_release(&made);
    return n->state ? MRT_OK : mrt_last_status();
}

static void destroy(void *state) { mrt_linear_destroy(state); }

static mrt_status run(const step_call *call) {
    const mrt_linear *linear = call->node->state;
    const mrt_mat *input = &call->inputs[PRODUCT_INPUT];
    mrt_gemm_plan plan;
    if (call->algorithm &&
        mrt_linear_query(linear, &plan, mrt_mat_shape(input), input->elempack, call->context) == MRT_OK)
        *call->algorithm = mrt_gemm_algorithm_name(plan.algorithm);
    const mrt_mat *residual;
    mrt_mat spread = {0};
    mrt_status status = mrt_call_residual(call, &residual, &spread);
    if (status == MRT_OK)
        status = mrt_linear_run_add(linear, &call->outputs[0], input, residual, call->context);
    mrt_mat_release(&spread);
    return status;
}

const node_operator mrt_operator_linear = {.name = "linear",
                                           .infer = infer,
                                           .run = run,
                                           .create = create,
                                           .destroy = destroy,
                                           .attribute_bytes = sizeof(linear_attributes),
                                           .traits = TAKES_ACTIVATION | PREFERS_UNPACKED,
                                           .weights = INPUT(PRODUCT_WEIGHTS) | INPUT(PRODUCT_BIAS),
                                           .in_place = INPUT(PRODUCT_RESIDUAL)};
