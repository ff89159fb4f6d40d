#include "model/graph/operators/pointwise.h"

#include "model/graph/constant.h"
#include "model/graph/operators/integers.h"

#include <math.h>

enum { POINTWISE = KEEPS_SHAPE | KEEPS_PACKING };

static mrt_status run_activation(const step_call *call) {
    return mrt_activate(&call->outputs[0], &call->inputs[0], &call->node->activation, call->context);
}

static bool describe_activation(const step *s, step_link *link) {
    *link = (step_link){.input = &s->inputs[0], .activation = s->node->activation};
    return has_activation(s->node);
}

const node_operator mrt_operator_activation = {.name = "activation",
                                               .infer = mrt_infer_same_shape,
                                               .run = run_activation,
                                               .describe_link = describe_activation,
                                               .traits = POINTWISE,
                                               .in_place = INPUT(0)};

/* ---- Unary functions ---- */

static mrt_status run_unary(const step_call *call) {
    const unary_attributes *a = call->node->attributes;
    return mrt_unary(&call->outputs[0], &call->inputs[0], a->op, call->context);
}

static mrt_status run_function(const step_call *call) {
    const unary_attributes *a = call->node->attributes;
    const float *input = call->inputs[0].data;
    float *output = call->outputs[0].data;
    for (int i = 0; i < call->inputs[0].w; i++)
        output[i] = a->function(input[i]);
    return MRT_OK;
}

static mrt_status infer_unary(const inference *plan) {
    const unary_attributes *a = plan->node->attributes;
    if (input_tensor(plan, 0)->type != TYPE_F32)
        return mrt_infer_integer_unary(plan);
    MRT_TRY(mrt_infer_same_shape(plan));
    if (a->function) {
        plan->step->run = run_function;
        plan->step->name = "scalar-math";
        mrt_infer_plain_arrays(plan);
    }
    return MRT_OK;
}

const node_operator mrt_operator_unary = {.name = "unary",
                                          .infer = infer_unary,
                                          .run = run_unary,
                                          .attribute_bytes = sizeof(unary_attributes),
                                          .any_type = INPUT(0),
                                          .traits = POINTWISE,
                                          .in_place = INPUT(0)};

/* ---- A value for each channel ---- */

static mrt_status infer_by_channel(const inference *plan) {
    const channel_attributes *a = plan->node->attributes;
    const tensor *x = input_tensor(plan, 0);
    MRT_TRY(mrt_require_rank(&x->shape, a->channel_axis + 1, MRT_MAX_RANK));
    int axis;
    MRT_TRY(mrt_resolve_axis(&axis, a->channel_axis, x->shape.rank));
    int channels = x->shape.extents[axis];
    for (int i = 1; i < plan->node->input_count; i++) {
        const tensor *vector = input_tensor(plan, i);
        if (vector && tensor_count(vector) != (size_t)channels)
            return MRT_FAIL(MRT_ERR_SHAPE, "the input has %d channels, but there are values for %zu",
                            channels, tensor_count(vector));
        if (vector) {
            plan->step->inputs[i].view = layout_1d((size_t)channels);
            plan->step->inputs[i].shared = true;
        }
    }
    mrt_infer_through_view(plan, mrt_view_of_channels(x, axis));
    return MRT_OK;
}

static mrt_status run_affine(const step_call *call) {
    return mrt_scale_bias(&call->outputs[0], &call->inputs[AFFINE_INPUT], call_input(call, AFFINE_SCALE),
                          call_input(call, AFFINE_SHIFT), &call->node->activation, call->context);
}

/* A scalar affine: the scale and the shift, repeated for each entry of the outermost axis. */
typedef struct repeated_scalars {
    mrt_mat scale, shift;
} repeated_scalars;

static mrt_status run_scalar_affine(const step_call *call) {
    const repeated_scalars *p = call->step->parameters;
    return mrt_scale_bias(&call->outputs[0], &call->inputs[AFFINE_INPUT], &p->scale, &p->shift,
                          &call->node->activation, call->context);
}

static mrt_status repeat_scalar(const inference *plan, mrt_mat *vector, int index, int count) {
    const tensor *scalar = input_tensor(plan, index);
    if (!scalar)
        return MRT_OK;
    float *values;
    STORE_NEW(plan->memory, values, count);
    for (int i = 0; i < count; i++)
        values[i] = *(const float *)scalar->data;
    plan->step->inputs[index].view.dims = 0;
    return mrt_mat_wrap_const(vector, values, SIZE_MAX, layout_1d((size_t)count), MRT_F32, NULL);
}

static mrt_status infer_affine(const inference *plan) {
    const channel_attributes *a = plan->node->attributes;
    if (!a->is_scalar)
        return infer_by_channel(plan);
    const tensor *x = input_tensor(plan, 0);
    mrt_shape layout = x->layout.dims >= 3 ? x->layout : layout_2d(1, tensor_count(x));
    mrt_infer_through_view(plan, (axis_view){layout, 0, 1});
    int count = int_max(layout_extent(layout, 0), 1);
    repeated_scalars *p;
    NEW_PARAMETERS(plan, p);
    plan->step->run = run_scalar_affine;
    MRT_TRY(repeat_scalar(plan, &p->scale, AFFINE_SCALE, count));
    return repeat_scalar(plan, &p->shift, AFFINE_SHIFT, count);
}

static bool describe_affine(const step *s, step_link *link) {
    *link = (step_link){.input = &s->inputs[AFFINE_INPUT],
                        .scale = step_input(s, AFFINE_SCALE),
                        .bias = step_input(s, AFFINE_SHIFT),
                        .activation = s->node->activation};
    return s->run == run_affine && (link->scale || link->bias);
}

const node_operator mrt_operator_affine = {.name = "scale-bias",
                                           .infer = infer_affine,
                                           .run = run_affine,
                                           .describe_link = describe_affine,
                                           .attribute_bytes = sizeof(channel_attributes),
                                           .traits = POINTWISE | TAKES_ACTIVATION,
                                           .in_place = INPUT(0)};

static mrt_status run_prelu(const step_call *call) {
    return mrt_prelu(&call->outputs[0], &call->inputs[0], &call->inputs[1], call->context);
}

static bool describe_prelu(const step *s, step_link *link) {
    *link = (step_link){.input = &s->inputs[0], .slopes = &s->inputs[1]};
    return true;
}

const node_operator mrt_operator_prelu = {.name = "prelu",
                                          .infer = infer_by_channel,
                                          .run = run_prelu,
                                          .describe_link = describe_prelu,
                                          .attribute_bytes = sizeof(channel_attributes),
                                          .traits = POINTWISE,
                                          .in_place = INPUT(0)};

static float element_of(const value *constant, size_t index) {
    float element;
    mrt_constant_read(constant, &element, index, 1);
    return element;
}

mrt_status mrt_batch_norm_as_affine(graph *net, value **scale, value **shift,
                                    const batch_norm_constants *norm, float epsilon,
                                    float deviation_if_zero) {
    size_t channels = tensor_count(&norm->gamma->nominal);
    const value *all[] = {norm->gamma, norm->beta, norm->mean, norm->variance};
    for (size_t i = 0; i < MRT_COUNT_OF(all); i++)
        if (!all[i]->is_constant || all[i]->nominal.type != TYPE_F32 ||
            tensor_count(&all[i]->nominal) != channels)
            return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its statistics must be f32 constants of one length");
    const mrt_tensor_shape shape = {1, {(int)channels}};
    if (is_placeholder(norm->gamma)) {
        *scale = mrt_constant_from_source(net, TYPE_F32, &shape, norm->gamma->source);
        *shift = mrt_constant_from_source(net, TYPE_F32, &shape, norm->gamma->source);
        return *scale && *shift ? MRT_OK : allocation_failure();
    }
    void *scales;
    void *shifts;
    *scale = mrt_constant_new(net, TYPE_F32, &shape, &scales);
    if (!*scale)
        return allocation_failure();
    *shift = mrt_constant_new(net, TYPE_F32, &shape, &shifts);
    if (!*shift)
        return allocation_failure();
    for (size_t c = 0; c < channels; c++) {
        float deviation = sqrtf(element_of(norm->variance, c) + epsilon);
        float factor = element_of(norm->gamma, c) / (deviation == 0 ? deviation_if_zero : deviation);
        ((float *)scales)[c] = factor;
        ((float *)shifts)[c] = element_of(norm->beta, c) - factor * element_of(norm->mean, c);
    }
    return MRT_OK;
}
