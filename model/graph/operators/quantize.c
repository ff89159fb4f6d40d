/* Between floats and integers. */
#include "model/graph/operators/integers.h"
#include "model/graph/operators/quantized.h"

/* The input as [outer, extent, inner]. */
typedef struct coding_parameters {
    size_t extent, inner;
} coding_parameters;

static bool is_quantizing(const node *n) { return n->op == &mrt_operator_quantize; }

static mrt_status convert_whole(const step_call *call, const mrt_quantization *q) {
    if (is_quantizing(call->node))
        return mrt_quantize(&call->outputs[0], &call->inputs[0], q, call->context);
    return mrt_dequantize(&call->outputs[0], &call->inputs[0], q, call->context);
}

static mrt_status run_fixed(const step_call *call) {
    return convert_whole(call, &((const coding_attributes *)call->node->attributes)->quantization);
}

/* Where element `index` of the input finds its number in a list of scales or zero points. */
static size_t place_in_list(const step_call *call, const mrt_mat *list, size_t index) {
    const coding_parameters *p = call->step->parameters;
    size_t block = (size_t)((const coding_attributes *)call->node->attributes)->block;
    if (list->w == 1)
        return 0;
    size_t entry = index / p->inner % p->extent;
    if (block == 0)
        return entry;
    size_t outer = index / p->inner / p->extent;
    return (outer * size_ceil_div(p->extent, block) + entry / block) * p->inner + index % p->inner;
}

static mrt_quantization quantization_at(const step_call *call, size_t index) {
    mrt_quantization q = ((const coding_attributes *)call->node->attributes)->quantization;
    const mrt_mat *scales = call_input(call, CODING_SCALE);
    const mrt_mat *zero_points = call_input(call, CODING_ZERO_POINT);
    if (scales)
        q.scale = ((const float *)scales->data)[place_in_list(call, scales, index)];
    if (zero_points)
        q.zero_point = (int)mrt_integer_at(zero_points->data, type_of_dtype(q.dtype),
                                           place_in_list(call, zero_points, index));
    return q;
}

static int64_t quantize_one(float x, const mrt_quantization *q, const coding_attributes *a) {
    double steps = rintf(x / q->scale);
    if (isnan(steps))
        return q->zero_point;
    double lowest = q->dtype == MRT_I32 ? a->lowest : lowest_byte(q);
    double highest = q->dtype == MRT_I32 ? a->highest : highest_byte(q);
    return (int64_t)fmin(fmax(steps + q->zero_point, lowest), highest);
}

static bool is_single(const mrt_mat *list) { return !list || list->w == 1; }

static mrt_status run_by_element(const step_call *call) {
    size_t count = tensor_count(call->step->inputs[0].tensor);
    if (count == 0)
        return MRT_OK;
    mrt_quantization q = quantization_at(call, 0);
    bool varies =
        !is_single(call_input(call, CODING_SCALE)) || !is_single(call_input(call, CODING_ZERO_POINT));
    if (!varies && q.dtype != MRT_I32 && is_plain_scale(q.scale))
        return convert_whole(call, &q);
    element_type type = type_of_dtype(q.dtype);
    const void *input = call->inputs[0].data;
    void *output = call->outputs[0].data;
    for (size_t i = 0; i < count; i++) {
        if (varies)
            q = quantization_at(call, i);
        if (is_quantizing(call->node))
            store_integer(output, type, i,
                          quantize_one(((const float *)input)[i], &q, call->node->attributes));
        else
            ((float *)output)[i] = (float)(mrt_integer_at(input, type, i) - q.zero_point) * q.scale;
    }
    return MRT_OK;
}

static mrt_status require_type(const inference *plan, int index, element_type type) {
    const tensor *x = input_tensor(plan, index);
    if (x && x->type != type)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "input %d holds %s, but should hold %s", index,
                        mrt_type_name(x->type), mrt_type_name(type));
    return MRT_OK;
}

static mrt_status line_up_list(const inference *plan, int index, coding_parameters *p) {
    const coding_attributes *a = plan->node->attributes;
    const tensor *list = input_tensor(plan, index);
    if (!list || tensor_count(list) == 1)
        return MRT_OK;
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    int axis;
    MRT_TRY(mrt_resolve_axis(&axis, a->axis, shape->rank));
    *p = (coding_parameters){(size_t)shape->extents[axis], mrt_shape_product(shape, axis + 1, shape->rank)};
    bool fits = tensor_count(list) == p->extent;
    if (a->block > 0) {
        mrt_tensor_shape blocks = *shape;
        blocks.extents[axis] = (int)size_ceil_div(p->extent, (size_t)a->block);
        fits = shapes_equal(&list->shape, &blocks);
    }
    if (!fits)
        return MRT_FAIL(MRT_ERR_SHAPE, "its %s, of shape %s, do not fit axis %d of an input of shape %s",
                        index == CODING_SCALE ? "scales" : "zero points", SHAPE_TEXT(&list->shape), axis,
                        SHAPE_TEXT(shape));
    return MRT_OK;
}

static mrt_status infer_coding(const inference *plan) {
    const node *n = plan->node;
    element_type type = type_of_dtype(((const coding_attributes *)n->attributes)->quantization.dtype);
    MRT_TRY(require_type(plan, CODING_INPUT, is_quantizing(n) ? TYPE_F32 : type));
    MRT_TRY(require_type(plan, CODING_ZERO_POINT, type));
    MRT_TRY(mrt_infer_same_shape(plan));
    output_tensor(plan, 0)->type = is_quantizing(n) ? type : TYPE_F32;
    if (fixed_quantization(n, n->op))
        return MRT_OK;
    coding_parameters *p;
    NEW_PARAMETERS(plan, p);
    MRT_TRY(line_up_list(plan, CODING_SCALE, p));
    MRT_TRY(line_up_list(plan, CODING_ZERO_POINT, p));
    plan->step->run = run_by_element;
    plan->step->outputs[0].view = layout_1d(tensor_count(input_tensor(plan, 0)));
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_quantize = {.name = "quantize",
                                             .infer = infer_coding,
                                             .run = run_fixed,
                                             .attribute_bytes = sizeof(coding_attributes),
                                             .traits = KEEPS_SHAPE | KEEPS_PACKING | PACKS_BYTES,
                                             .any_type = INPUT(CODING_ZERO_POINT)};

const node_operator mrt_operator_dequantize = {.name = "dequantize",
                                               .infer = infer_coding,
                                               .run = run_fixed,
                                               .attribute_bytes = sizeof(coding_attributes),
                                               .traits = KEEPS_SHAPE | KEEPS_PACKING | PACKS_BYTES,
                                               .any_type = INPUT(CODING_INPUT) | INPUT(CODING_ZERO_POINT)};

/* ---- With a quantization that just covers the input ---- */

static mrt_status infer_dynamic(const inference *plan) {
    MRT_TRY(mrt_infer_same_shape(plan));
    output_tensor(plan, CODING_INPUT)->type = TYPE_U8;
    output_tensor(plan, CODING_ZERO_POINT)->type = TYPE_U8;
    return MRT_OK;
}

static mrt_status run_dynamic(const step_call *call) {
    mrt_quantization q = {MRT_U8, 1};
    if (call->inputs[0].data) {
        MRT_TRY(mrt_find_quantization(&q, &call->inputs[0], MRT_U8, false, call->context));
        MRT_TRY(mrt_quantize(&call->outputs[CODING_INPUT], &call->inputs[0], &q, call->context));
    }
    *(float *)call->outputs[CODING_SCALE].data = q.scale;
    *(uint8_t *)call->outputs[CODING_ZERO_POINT].data = (uint8_t)q.zero_point;
    return MRT_OK;
}

const node_operator mrt_operator_dynamic_quantize = {
    .name = "dynamic-quantize", .infer = infer_dynamic, .run = run_dynamic};
