#include "model/graph/operators/scattering.h"

#include "model/graph/operators/integers.h"

#include <inttypes.h>
#include <math.h>

typedef struct scatter_parameters {
    int axis;            /* the first that the indices pick along */
    size_t items, slice; /* the places, and the elements of each */
    ptrdiff_t strides[MRT_MAX_RANK];
} scatter_parameters;

static mrt_status add_index(const step_call *call, size_t *offset, size_t position, int axis) {
    const scatter_parameters *p = call->step->parameters;
    int extent = call->step->inputs[SCATTER_DATA].tensor->shape.extents[axis];
    int64_t index = mrt_integer_at(call->inputs[SCATTER_INDICES].data,
                                   call->step->inputs[SCATTER_INDICES].tensor->type, position);
    if (index < -extent || index >= extent)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "the index %" PRId64 " is out of range: there are %d entries",
                        index, extent);
    *offset += (size_t)(index < 0 ? index + extent : index) * (size_t)p->strides[axis];
    return MRT_OK;
}

/* Where a place starts in the data. */
static mrt_status locate(const step_call *call, size_t *offset, size_t item) {
    const scatter_parameters *p = call->step->parameters;
    const mrt_tensor_shape *indices = &call->step->inputs[SCATTER_INDICES].tensor->shape;
    *offset = 0;
    if (((const scatter_attributes *)call->node->attributes)->by_rows) {
        int length = extent_from_end(indices, 0);
        if (p->axis > 0)
            *offset = item / mrt_shape_product(indices, p->axis, indices->rank - 1) *
                      (size_t)p->strides[p->axis - 1];
        for (int i = 0; i < length; i++)
            MRT_TRY(add_index(call, offset, item * (size_t)length + (size_t)i, p->axis + i));
        return MRT_OK;
    }
    size_t rest = item;
    for (int axis = indices->rank - 1; axis >= 0; axis--) {
        if (axis != p->axis)
            *offset += rest % (size_t)indices->extents[axis] * (size_t)p->strides[axis];
        rest /= (size_t)indices->extents[axis];
    }
    return add_index(call, offset, item, p->axis);
}

static bool measure_rows(scatter_parameters *p, mrt_tensor_shape *picked, const mrt_tensor_shape *data) {
    if (picked->rank <= p->axis)
        return false;
    picked->rank--;
    int length = picked->extents[picked->rank];
    if (length > data->rank - p->axis || picked->rank + data->rank - p->axis - length > MRT_MAX_RANK ||
        memcmp(picked->extents, data->extents, (size_t)p->axis * sizeof(int)) != 0)
        return false;
    p->items = shape_count(picked);
    p->slice = mrt_shape_product(data, p->axis + length, data->rank);
    for (int axis = p->axis + length; axis < data->rank; axis++)
        picked->extents[picked->rank++] = data->extents[axis];
    return true;
}

static bool measure_elements(scatter_parameters *p, const mrt_tensor_shape *picked,
                             const mrt_tensor_shape *data) {
    p->items = shape_count(picked);
    p->slice = 1;
    for (int axis = 0; axis < data->rank; axis++)
        if (axis != p->axis && picked->extents[axis] > data->extents[axis])
            return false;
    return picked->rank == data->rank;
}

/* Gives output 0 the shape of what the indices pick. */
static mrt_status infer_gather(const inference *plan) {
    const scatter_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *data = input_shape(plan, SCATTER_DATA);
    const tensor *indices = input_tensor(plan, SCATTER_INDICES);
    if (indices->type == TYPE_F32)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its indices are f32, but must be integers");
    scatter_parameters *p;
    NEW_PARAMETERS(plan, p);
    MRT_TRY(mrt_resolve_axis(&p->axis, a->by_rows ? a->batch_axes : a->axis, data->rank));
    mrt_dense_strides(p->strides, data);
    mrt_tensor_shape *picked = &output_tensor(plan, 0)->shape;
    *picked = indices->shape;
    bool fits = a->by_rows ? measure_rows(p, picked, data) : measure_elements(p, picked, data);
    if (!fits)
        return MRT_FAIL(MRT_ERR_SHAPE, "indices of shape %s do not suit an input of shape %s",
                        SHAPE_TEXT(&indices->shape), SHAPE_TEXT(data));
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

static mrt_status run_gather(const step_call *call) {
    const scatter_parameters *p = call->step->parameters;
    size_t bytes = type_bytes(call->step->outputs[0].tensor->type);
    for (size_t item = 0; item < p->items; item++) {
        size_t offset;
        MRT_TRY(locate(call, &offset, item));
        memcpy((char *)call->outputs[0].data + item * p->slice * bytes,
               (const char *)call->inputs[SCATTER_DATA].data + offset * bytes, p->slice * bytes);
    }
    return MRT_OK;
}

const node_operator mrt_operator_gather = {.name = "take",
                                           .infer = infer_gather,
                                           .run = run_gather,
                                           .attribute_bytes = sizeof(scatter_attributes),
                                           .traits = MOVES_ELEMENTS,
                                           .any_type = INPUTS_FROM(0)};

static mrt_status infer_scatter(const inference *plan) {
    MRT_TRY(mrt_require_same_type(plan, SCATTER_DATA, SCATTER_UPDATES));
    MRT_TRY(infer_gather(plan));
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    if (!shapes_equal(result, input_shape(plan, SCATTER_UPDATES)))
        return MRT_FAIL(MRT_ERR_SHAPE, "its updates have the shape %s, but should have %s",
                        SHAPE_TEXT(input_shape(plan, SCATTER_UPDATES)), SHAPE_TEXT(result));
    *result = *input_shape(plan, SCATTER_DATA);
    return MRT_OK;
}

static float combine_floats(mrt_binary_op op, float a, float b) {
    switch (op) {
    case MRT_MULTIPLY: return a * b;
    case MRT_MINIMUM: return isnan(a) || a < b ? a : b;
    case MRT_MAXIMUM: return isnan(a) || a > b ? a : b;
    default: return a + b;
    }
}

static mrt_status run_scatter(const step_call *call) {
    const scatter_attributes *a = call->node->attributes;
    const scatter_parameters *p = call->step->parameters;
    const tensor *result = call->step->outputs[0].tensor;
    element_type type = result->type;
    size_t bytes = type_bytes(type);
    void *output = call->outputs[0].data;
    const void *updates = call->inputs[SCATTER_UPDATES].data;
    memcpy(output, call->inputs[SCATTER_DATA].data, tensor_bytes(result));
    for (size_t item = 0; item < p->items; item++) {
        size_t to;
        MRT_TRY(locate(call, &to, item));
        size_t from = item * p->slice;
        if (!a->combines)
            memcpy((char *)output + to * bytes, (const char *)updates + from * bytes, p->slice * bytes);
        for (size_t i = 0; a->combines && i < p->slice; i++, to++, from++) {
            if (type == TYPE_F32)
                ((float *)output)[to] =
                    combine_floats(a->op, ((float *)output)[to], ((const float *)updates)[from]);
            else
                store_integer(output, type, to,
                              mrt_integer_arithmetic(a->op, mrt_integer_at(output, type, to),
                                                     mrt_integer_at(updates, type, from)));
        }
    }
    return MRT_OK;
}

const node_operator mrt_operator_scatter = {.name = "scatter",
                                            .infer = infer_scatter,
                                            .run = run_scatter,
                                            .attribute_bytes = sizeof(scatter_attributes),
                                            .any_type = INPUTS_FROM(0)};
