#include "model/graph/operators/arithmetic.h"

#include "model/graph/operators/integers.h"

static void lift_to_outer_axes(mrt_tensor_shape *low, const mrt_tensor_shape *high) {
    bool is_a_row = low->rank == 1 && low->extents[0] != high->extents[0];
    while (!is_a_row && low->rank < high->rank)
        low->extents[low->rank++] = 1;
}

mrt_status mrt_line_up_operands(broadcast_rule rule, mrt_tensor_shape *a, mrt_tensor_shape *b,
                                mrt_tensor_shape *result) {
    if (rule == BROADCAST_NONE && !shapes_equal(a, b))
        return MRT_FAIL(MRT_ERR_SHAPE, "its inputs have the shapes %s and %s, which must be the same",
                        SHAPE_TEXT(a), SHAPE_TEXT(b));
    if (rule == BROADCAST_OUTER && a->rank < b->rank)
        lift_to_outer_axes(a, b);
    if (rule == BROADCAST_OUTER && b->rank < a->rank)
        lift_to_outer_axes(b, a);
    return mrt_broadcast_shapes(result, a, b);
}

/* ---- Through the library ---- */

static mrt_status run_binary(const step_call *call) {
    const binary_attributes *a = call->node->attributes;
    return mrt_binary(&call->outputs[0], &call->inputs[0], &call->inputs[1], a->op, &call->node->activation,
                      call->context);
}

static mrt_status run_scalar_on_the_right(const step_call *call) {
    const binary_attributes *a = call->node->attributes;
    return mrt_binary_scalar(&call->outputs[0], &call->inputs[0], *(const float *)call->inputs[1].data, a->op,
                             &call->node->activation, call->context);
}

static mrt_binary_op reversed(mrt_binary_op op) {
    switch (op) {
    case MRT_SUBTRACT: return MRT_REVERSE_SUBTRACT;
    case MRT_DIVIDE: return MRT_REVERSE_DIVIDE;
    case MRT_POWER: return MRT_REVERSE_POWER;
    default: return op;
    }
}

static mrt_status run_scalar_on_the_left(const step_call *call) {
    const binary_attributes *a = call->node->attributes;
    return mrt_binary_scalar(&call->outputs[0], &call->inputs[1], *(const float *)call->inputs[0].data,
                             reversed(a->op), &call->node->activation, call->context);
}

static mrt_status run_by_channel(const step_call *call) {
    const binary_attributes *a = call->node->attributes;
    int vector = call->inputs[1].dims == 1 ? 1 : 0;
    const mrt_mat *scale = a->op == MRT_MULTIPLY ? &call->inputs[vector] : NULL;
    const mrt_mat *bias = a->op == MRT_ADD ? &call->inputs[vector] : NULL;
    return mrt_scale_bias(&call->outputs[0], &call->inputs[!vector], scale, bias, &call->node->activation,
                          call->context);
}

/* Once the views are set: picks a call that is quicker than the general one, if there is one. */
static void choose_call(const inference *plan) {
    const binary_attributes *a = plan->node->attributes;
    step *s = plan->step;
    mrt_shape whole = s->outputs[0].view;
    size_t channels = (size_t)layout_extent(whole, 0);
    for (int small = 1; small >= 0; small--) {
        mrt_shape *view = &s->inputs[small].view;
        if (!layouts_equal(s->inputs[!small].view, whole))
            continue;
        if (layout_count(*view) == 1) {
            s->run = small ? run_scalar_on_the_right : run_scalar_on_the_left;
            s->name = "binary-scalar";
            return;
        }
        bool is_by_channel = (size_t)layout_extent(*view, 0) == channels && layout_count(*view) == channels &&
                             layout_count(whole) > channels;
        if (is_by_channel && (a->op == MRT_ADD || a->op == MRT_MULTIPLY)) {
            *view = layout_1d(channels);
            s->run = run_by_channel;
            s->name = a->op == MRT_ADD ? "channel-bias" : "channel-scale";
            return;
        }
    }
}

/* Sees the operands, and each of `samples` parts of the result, in `layout`. */
static bool try_layout(const inference *plan, const mrt_tensor_shape shapes[2], mrt_shape layout,
                       int samples) {
    step *s = plan->step;
    mrt_tensor_shape whole = output_tensor(plan, 0)->shape;
    mrt_shape views[2];
    bool shared[2] = {false, false};
    if (samples > 1)
        whole.extents[0] = 1;
    for (int i = 0; i < 2; i++) {
        mrt_tensor_shape part = shapes[i];
        if (samples > 1) {
            shared[i] = part.rank < whole.rank || part.extents[0] == 1;
            if (!shared[i])
                part.extents[0] = 1;
        }
        if (!mrt_broadcast_layout(&views[i], &part, &whole, layout))
            return false;
    }
    for (int i = 0; i < 2; i++) {
        s->inputs[i].view = views[i];
        s->inputs[i].shared = shared[i];
    }
    s->outputs[0].view = layout;
    s->samples = samples;
    return true;
}

/* Keeps the layout of a packed operand that is as large as the result, so that it is read where it lies. */
static bool try_packed_layouts(const inference *plan, const mrt_tensor_shape shapes[2]) {
    const mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    for (int i = 0; i < 2; i++) {
        const tensor *x = input_tensor(plan, i);
        if (!x->packed || tensor_count(x) != shape_count(result))
            continue;
        if (try_layout(plan, shapes, x->layout, 1))
            return true;
        int samples = result->rank > 0 ? result->extents[0] : 1;
        int channels = layout_extent(x->layout, 0);
        if (channels % samples == 0 &&
            try_layout(plan, shapes, layout_with_extent(x->layout, 0, channels / samples), samples))
            return true;
    }
    return false;
}

static strided_walk walk_of(const mrt_tensor_shape *result, const mrt_tensor_shape shapes[2]) {
    strided_walk walk = {.shape = *result};
    mrt_walk_add_broadcast(&walk, &shapes[0]);
    mrt_walk_add_broadcast(&walk, &shapes[1]);
    mrt_walk_simplify(&walk);
    return walk;
}

/* ---- As a plain loop ---- */

typedef struct loop_job {
    float (*function)(float, float);
    mrt_binary_op op;
    float *output;
    const float *a, *b;
} loop_job;

static void apply_function(const void *user, const walk_row *row) {
    const loop_job *job = user;
    const float *a = job->a + row->source[0];
    const float *b = job->b + row->source[1];
    for (size_t i = 0; i < row->length; i++, a += row->stride[0], b += row->stride[1])
        job->output[row->target + i] = job->function(*a, *b);
}

static mrt_mat wrap_row(const float *data, size_t length) {
    mrt_mat row = {0};
    (void)mrt_mat_wrap(&row, (void *)data, SIZE_MAX, layout_1d(length), MRT_F32, NULL);
    return row;
}

/* Rows of one operand, or of both, take no scratch, and so cannot fail. */
static void apply_op(const void *user, const walk_row *row) {
    const loop_job *job = user;
    mrt_mat output = wrap_row(job->output + row->target, row->length);
    mrt_mat a = wrap_row(job->a + row->source[0], row->stride[0] ? row->length : 1);
    mrt_mat b = wrap_row(job->b + row->source[1], row->stride[1] ? row->length : 1);
    (void)mrt_binary(&output, &a, &b, job->op, NULL, NULL);
}

static mrt_status run_loop(const step_call *call) {
    const binary_attributes *a = call->node->attributes;
    mrt_mat *output = &call->outputs[0];
    loop_job job = {a->function, a->op, output->data, call->inputs[0].data, call->inputs[1].data};
    mrt_walk_rows(call->step->parameters, a->function ? apply_function : apply_op, &job, call->context);
    return has_activation(call->node) ? mrt_activate(output, output, &call->node->activation, call->context)
                                      : MRT_OK;
}

static mrt_status infer(const inference *plan) {
    const binary_attributes *a = plan->node->attributes;
    if (input_tensor(plan, 0)->type != TYPE_F32)
        return mrt_infer_integer_binary(plan);
    MRT_TRY(mrt_require_same_type(plan, 0, 1));
    mrt_tensor_shape shapes[2] = {*input_shape(plan, 0), *input_shape(plan, 1)};
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    MRT_TRY(mrt_line_up_operands(a->rule, &shapes[0], &shapes[1], result));
    if (shape_count(result) == 0 || shape_count(result) > MAX_ELEMENTS)
        return MRT_OK;

    strided_walk walk = walk_of(result, shapes);
    if (!a->function) {
        bool fits = try_packed_layouts(plan, shapes);
        if (!fits)
            fits = try_layout(plan, shapes, mrt_natural_layout(result), 1);
        if (!fits && walk.shape.rank <= MRT_MAX_DIMS)
            fits = try_layout(plan, shapes, mrt_layout_from_extents(walk.shape.extents, walk.shape.rank), 1);
        if (fits) {
            choose_call(plan);
            return MRT_OK;
        }
    }
    strided_walk *kept;
    NEW_PARAMETERS(plan, kept);
    *kept = walk;
    plan->step->run = run_loop;
    plan->step->name = "scalar-math";
    plan->step->overwrites = 0;
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

static bool describe_link(const step *s, step_link *link) {
    const binary_attributes *a = s->node->attributes;
    if (s->run != run_by_channel)
        return false;
    int vector = s->inputs[1].view.dims == 1 ? 1 : 0;
    *link = (step_link){.input = &s->inputs[!vector],
                        .scale = a->op == MRT_MULTIPLY ? &s->inputs[vector] : NULL,
                        .bias = a->op == MRT_ADD ? &s->inputs[vector] : NULL,
                        .activation = s->node->activation};
    return true;
}

const node_operator mrt_operator_binary = {.name = "binary",
                                           .infer = infer,
                                           .run = run_binary,
                                           .describe_link = describe_link,
                                           .attribute_bytes = sizeof(binary_attributes),
                                           .traits = TAKES_ACTIVATION | KEEPS_PACKING,
                                           .any_type = INPUT(0) | INPUT(1),
                                           .in_place = INPUT(0) | INPUT(1)};
