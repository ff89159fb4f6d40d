/* The residual of a conv or a linear layer: the other term of a sum that was fused into it.
 *
 * The library adds only a residual of the result's own shape. That is what a sum has at the usual input size,
 * or it would not have been fused. At another size either term may have to be broadcast. */
#include "model/graph/operators/products.h"

#include "ops/packing.h"

/* ---- A residual that is smaller than the result is spread into a copy of that size ---- */

static mrt_status infer_spread_residual(const inference *plan, const mrt_tensor_shape *residual_shape) {
    step *s = plan->step;
    operand *residual = &s->inputs[PRODUCT_RESIDUAL];
    strided_walk *walk;
    NEW_PARAMETERS(plan, walk);
    walk->shape = output_tensor(plan, 0)->shape;
    mrt_walk_add_broadcast(walk, residual_shape);
    residual->dense = true;
    residual->shared = true;
    if (s->samples > 1) {
        residual->shared = residual_shape->rank < walk->shape.rank || residual_shape->extents[0] == 1;
        walk->shape.extents[0] = 1;
    }
    size_t parts = residual->shared ? 1 : (size_t)s->samples;
    residual->view = layout_1d(shape_count(residual_shape) / parts);
    s->overwrites = 0;
    mrt_walk_simplify(walk);
    return MRT_OK;
}

mrt_status mrt_call_residual(const step_call *call, const mrt_mat **residual, mrt_mat *spread) {
    const strided_walk *walk = call->step->parameters;
    *residual = call_input(call, PRODUCT_RESIDUAL);
    if (!walk)
        return MRT_OK;
    mrt_allocator *workspace = call->context->workspace_allocator;
    MRT_TRY(mrt_mat_create_1d(spread, (int)shape_count(&walk->shape), (*residual)->dtype, workspace));
    mrt_walk_copy(walk, spread->data, (*residual)->data, scalar_bytes(spread->dtype), call->context);
    *residual = spread;
    return mrt_mat_reshape(spread, spread, mrt_mat_shape(&call->outputs[0]), workspace);
}

/* ---- A result that is smaller than the sum ----
 *
 * The op applies its activation after the sum, so the result alone is not to be had. The sum is cut into
 * slices of the result's shape instead, and the op runs once for each. */

typedef struct sliced_sum {
    step one_slice; /* the step as it would be with a residual of the result's shape */
    mrt_shape input_view, result_view;
    strided_walk to_slices;   /* reads the residual as [slices..., result...] */
    strided_walk from_slices; /* reads such an array as the sum */
} sliced_sum;

/* Part `index` of a plain array whose parts all have the shape `view`. */
static mrt_status wrap_part(mrt_mat *part, const mrt_mat *array, mrt_shape view, size_t index) {
    char *start = (char *)array->data + index * layout_count(view) * scalar_bytes(array->dtype);
    return mrt_mat_wrap(part, start, SIZE_MAX, view, array->dtype, NULL);
}

static mrt_status sum_slices(const step_call *call, mrt_mat *residuals, mrt_mat *sums) {
    const sliced_sum *p = call->step->parameters;
    const mrt_mat *residual = &call->inputs[PRODUCT_RESIDUAL];
    mrt_mat *output = &call->outputs[0];
    size_t count = mrt_mat_element_count(output);
    MRT_TRY(mrt_mat_create_1d(residuals, (int)count, residual->dtype, call->context->workspace_allocator));
    MRT_TRY(mrt_mat_create_1d(sums, (int)count, output->dtype, call->context->workspace_allocator));
    mrt_walk_copy(&p->to_slices, residuals->data, residual->data, scalar_bytes(residual->dtype),
                  call->context);

    mrt_mat inputs[PRODUCT_INPUT_COUNT] = {{0}};
    mrt_mat result = {0};
    step_call inner = *call;
    inner.step = &p->one_slice;
    inner.inputs = inputs;
    inner.outputs = &result;
    for (size_t part = 0; part < count / layout_count(p->result_view); part++) {
        size_t sample = part % (size_t)p->one_slice.samples;
        MRT_TRY(wrap_part(&inputs[PRODUCT_INPUT], &call->inputs[PRODUCT_INPUT], p->input_view, sample));
        MRT_TRY(wrap_part(&inputs[PRODUCT_RESIDUAL], residuals, p->result_view, part));
        MRT_TRY(wrap_part(&result, sums, p->result_view, part));
        MRT_TRY(p->one_slice.run(&inner));
    }
    mrt_walk_copy(&p->from_slices, output->data, sums->data, scalar_bytes(output->dtype), call->context);
    return MRT_OK;
}

static mrt_status run_sliced_sum(const step_call *call) {
    mrt_mat residuals = {0};
    mrt_mat sums = {0};
    mrt_status status = sum_slices(call, &residuals, &sums);
    mrt_mat_release(&sums);
    mrt_mat_release(&residuals);
    return status;
}

/* The axes of `sum`: first those along which `result` is broadcast, and then its own. */
static void order_by_slices(int order[MRT_MAX_RANK], const mrt_tensor_shape *sum,
                            const mrt_tensor_shape *result) {
    int count = 0;
    for (int axis = 0; axis < sum->rank; axis++)
        if (extent_from_end(result, sum->rank - 1 - axis) == 1)
            order[count++] = axis;
    for (int axis = 0; axis < sum->rank; axis++)
        if (extent_from_end(result, sum->rank - 1 - axis) != 1)
            order[count++] = axis;
}

static mrt_status infer_sliced_sum(const inference *plan, const mrt_tensor_shape *result,
                                   const mrt_tensor_shape *residual, const mrt_tensor_shape *sum) {
    step *s = plan->step;
    const step one_slice = *s;
    sliced_sum *p;
    NEW_PARAMETERS(plan, p);
    *p = (sliced_sum){.one_slice = one_slice,
                      .input_view = s->inputs[PRODUCT_INPUT].view,
                      .result_view = s->outputs[0].view,
                      .to_slices = {.shape.rank = sum->rank, .source_count = 1},
                      .from_slices = {.shape = *sum, .source_count = 1}};
    output_tensor(plan, 0)->shape = *sum;
    if (shape_count(sum) == 0 || shape_count(sum) > MAX_ELEMENTS) /* it will not run */
        return MRT_OK;

    int order[MRT_MAX_RANK] = {0};
    order_by_slices(order, sum, result);
    strided_walk broadcast = {.shape = *sum};
    mrt_walk_add_broadcast(&broadcast, residual);
    for (int axis = 0; axis < sum->rank; axis++) {
        p->to_slices.shape.extents[axis] = sum->extents[order[axis]];
        p->to_slices.strides[0][axis] = broadcast.strides[0][order[axis]];
    }
    ptrdiff_t strides[MRT_MAX_RANK];
    mrt_dense_strides(strides, &p->to_slices.shape);
    for (int axis = 0; axis < sum->rank; axis++)
        p->from_slices.strides[0][order[axis]] = strides[axis];
    mrt_walk_simplify(&p->to_slices);
    mrt_walk_simplify(&p->from_slices);

    size_t slices = shape_count(sum) / shape_count(result);
    s->flops *= (double)slices;
    s->run = run_sliced_sum;
    s->samples = 1;
    s->overwrites = 0;
    s->outputs[0].view = layout_1d(shape_count(sum));
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

mrt_status mrt_infer_residual(const inference *plan) {
    if (!input_tensor(plan, PRODUCT_RESIDUAL))
        return MRT_OK;
    const mrt_tensor_shape *given_result = &output_tensor(plan, 0)->shape;
    mrt_tensor_shape result = *given_result;
    mrt_tensor_shape residual = *input_shape(plan, PRODUCT_RESIDUAL);
    if (shapes_equal(&residual, &result)) {
        plan->step->inputs[PRODUCT_RESIDUAL].view = plan->step->outputs[0].view;
        return MRT_OK;
    }
    const product_attributes *a = plan->node->attributes;
    mrt_tensor_shape sum;
    MRT_TRY(mrt_line_up_operands(a->residual_rule, &result, &residual, &sum));
    if (shapes_equal(&sum, given_result))
        return infer_spread_residual(plan, &residual);
    return infer_sliced_sum(plan, &result, &residual, &sum);
}
