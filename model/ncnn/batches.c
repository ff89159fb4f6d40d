#include "model/ncnn/batches.h"

#include "model/graph/infer.h"
#include "model/graph/operators/moving.h"

mrt_tensor_shape mrt_sample_shape(const mrt_tensor_shape *shape) {
    if (!is_batch(shape))
        return *shape;
    mrt_tensor_shape sample = {.rank = shape->rank - MRT_MAX_DIMS};
    memcpy(sample.extents, shape->extents + MRT_MAX_DIMS, (size_t)sample.rank * sizeof(int));
    return sample;
}

/* A batch of scalars is held as one of vectors, so that its rank still marks it as a batch. */
static mrt_status shape_of_batch(mrt_tensor_shape *shape, int samples, const mrt_tensor_shape *sample) {
    *shape = *sample;
    if (samples == 1)
        return MRT_OK;
    MRT_TRY(mrt_require_rank(sample, 0, MRT_MAX_DIMS));
    *shape = (mrt_tensor_shape){MRT_MAX_DIMS + int_max(sample->rank, 1), {1, 1, 1, samples, 1}};
    memcpy(shape->extents + MRT_MAX_DIMS, sample->extents, (size_t)sample->rank * sizeof(int));
    return MRT_OK;
}

/* ---- An operator on each sample ---- */

typedef struct batched_operator {
    node_operator op;
    const node_operator *for_one_sample;
} batched_operator;

static const node_operator *inner_operator(const node *n) {
    return ((const batched_operator *)n->op)->for_one_sample;
}

/* The step that one sample would have. */
typedef struct sample_step {
    node node;
    step step;
} sample_step;

static mrt_status plan_one_sample(const inference *plan, sample_step *one) {
    const node *n = plan->node;
    one->node = *n;
    one->node.op = inner_operator(n);
    MRT_TRY(mrt_step_begin(&one->step, &one->node, plan->memory));
    one->step.is_only_described = plan->step->is_only_described;
    tensor *tensors;
    STORE_NEW(plan->memory, tensors, n->input_count + n->output_count);
    for (int i = 0; i < n->input_count; i++) {
        tensor *given = plan->step->inputs[i].tensor;
        one->step.inputs[i].tensor = given;
        if (!given || !is_batch(&given->shape))
            continue;
        tensors[i] = (tensor){.type = given->type, .shape = mrt_sample_shape(&given->shape)};
        tensors[i].layout = mrt_natural_layout(&tensors[i].shape);
        one->step.inputs[i].tensor = &tensors[i];
    }
    for (int i = 0; i < n->output_count; i++)
        one->step.outputs[i].tensor = &tensors[n->input_count + i];
    return mrt_step_infer(&one->step, plan->memory);
}

static bool reads_a_batch(const inference *plan, const step *one, int index) {
    return one->inputs[index].view.dims > 0 && is_batch(input_shape(plan, index));
}

static mrt_status count_samples(const inference *plan, const step *one, int *samples) {
    *samples = 1;
    for (int i = 0; i < plan->node->input_count; i++) {
        if (!reads_a_batch(plan, one, i))
            continue;
        int size = batch_size(input_shape(plan, i));
        if (*samples > 1 && size != *samples)
            return MRT_FAIL(MRT_ERR_SHAPE, "its inputs are batches of %d and of %d", *samples, size);
        *samples = size;
    }
    if (one->samples > 1)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a batch of %d is not supported here", *samples);
    return MRT_OK;
}

static mrt_status run_sample(const step_call *call) {
    step_call inner = *call;
    inner.step = &((const sample_step *)call->step->parameters)->step;
    return inner.step->run(&inner);
}

static bool has_batch_input(const inference *plan) {
    for (int i = 0; i < plan->node->input_count; i++)
        if (input_tensor(plan, i) && is_batch(input_shape(plan, i)))
            return true;
    return false;
}

static mrt_status infer_batch(const inference *plan) {
    if (!has_batch_input(plan))
        return inner_operator(plan->node)->infer(plan);
    if (plan->node->op->traits & SHAPED_BY_RUN)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a batch above 1 is not supported here");
    sample_step *made;
    NEW_PARAMETERS(plan, made);
    MRT_TRY(plan_one_sample(plan, made));
    const step *one = &made->step;
    step *s = plan->step;
    if (one->run || step_is_alias(one)) /* otherwise it follows from shapes, and so serves every sample */
        MRT_TRY(count_samples(plan, one, &s->samples));
    for (int i = 0; i < plan->node->output_count; i++) {
        const tensor *sample = one->outputs[i].tensor;
        tensor *result = output_tensor(plan, i);
        result->type = sample->type;
        result->data = sample->data;
        MRT_TRY(shape_of_batch(&result->shape, s->samples, &sample->shape));
        s->outputs[i].view = one->outputs[i].view;
        s->outputs[i].dense = one->outputs[i].dense;
    }
    if (step_is_alias(one)) {
        mrt_tensor_shape shape = output_tensor(plan, 0)->shape;
        return mrt_infer_alias(plan, one->selects, &shape);
    }
    for (int i = 0; i < plan->node->input_count; i++) {
        s->inputs[i].view = one->inputs[i].view;
        s->inputs[i].dense = one->inputs[i].dense;
        s->inputs[i].shared = !reads_a_batch(plan, one, i);
    }
    s->run = one->run ? run_sample : NULL;
    s->name = one->name;
    s->overwrites = one->overwrites;
    s->flops = one->flops * s->samples;
    return MRT_OK;
}

const node_operator *mrt_batched_operator(store *memory, const node_operator *op) {
    batched_operator *batched = mrt_store_array(memory, 1, sizeof *batched);
    if (!batched)
        return NULL;
    *batched = (batched_operator){*op, op};
    batched->op.infer = infer_batch;
    return &batched->op;
}

/* ---- Moving the batch among the other axes ---- */

static mrt_status infer_move(const inference *plan) {
    const move_batch_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    if (!is_batch(shape))
        return mrt_infer_alias(plan, 0, shape);
    int place;
    MRT_TRY(mrt_resolve_axis(&place, a->axis, shape->rank - BATCH_AXIS));
    place += BATCH_AXIS;
    int order[MRT_MAX_RANK];
    for (int axis = 0; axis < MRT_MAX_RANK; axis++)
        order[axis] = axis;
    for (int axis = BATCH_AXIS; axis <= place; axis++) {
        if (a->brings_back)
            order[axis] = axis == BATCH_AXIS ? place : axis - 1;
        else
            order[axis] = axis == place ? BATCH_AXIS : axis + 1;
    }
    return mrt_infer_transpose(plan, order);
}

const node_operator mrt_operator_move_batch = {.name = "permute",
                                               .infer = infer_move,
                                               .attribute_bytes = sizeof(move_batch_attributes),
                                               .traits = MOVES_ELEMENTS,
                                               .any_type = INPUT(0)};
