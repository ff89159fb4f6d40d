/* Layers that the caller supplies. */
#include "model/graph/call.h"
#include "model/graph/operators/edges.h"

typedef struct custom_attributes {
    mrt_custom_layer callbacks;
    void *state;
} custom_attributes;

/* ---- The layer, as its `create` sees it ---- */

int mrt_layer_ints(const mrt_layer *layer, int *values, int capacity, const char *key) {
    return layer && key ? layer->ints(layer, values, values ? capacity : 0, key) : 0;
}

int mrt_layer_floats(const mrt_layer *layer, float *values, int capacity, const char *key) {
    return layer && key ? layer->floats(layer, values, values ? capacity : 0, key) : 0;
}

const char *mrt_layer_text(const mrt_layer *layer, const char *key) {
    return layer && key ? layer->text(layer, key) : NULL;
}

mrt_status mrt_layer_read_weights(mrt_layer *layer, mrt_mat *weights, int count, bool tagged) {
    if (!layer || !weights)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "read weights: %s is NULL", layer ? "weights" : "layer");
    if (count < 1 || count > MAX_ELEMENTS)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "read weights: count is %d, but must be from 1 to %d", count,
                        MAX_ELEMENTS);
    if (!layer->read_weights)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                        "read weights: in this format a layer's weights are among its inputs");
    return layer->read_weights(layer, weights, count, tagged);
}

/* ---- Its callbacks ---- */

/* So that an older failure is not taken for the callback's. */
static void forget_error(void) { mrt_set_error(MRT_OK, "%s", ""); }

static mrt_status check_callback(mrt_status status, const char *name) {
    if (status == MRT_OK)
        return MRT_OK;
    const char *cause = mrt_last_status() == status ? mrt_last_error() : mrt_status_name(status);
    return MRT_FAIL(status, "its %s callback failed: %s", name, cause);
}

const mrt_custom_layer *mrt_find_custom_layer(const mrt_model_options *options, const char *type) {
    for (int i = 0; i < options->custom_layer_count; i++)
        if (strcmp(options->custom_layers[i].type, type) == 0)
            return &options->custom_layers[i];
    return NULL;
}

mrt_status mrt_create_custom_layer(graph *net, node *n, const mrt_custom_layer *custom, mrt_layer *layer) {
    custom_attributes *a = n->attributes;
    a->callbacks = *custom;
    a->state = custom->user;
    if (!custom->create)
        return MRT_OK;
    forget_error();
    MRT_TRY(check_callback(custom->create(&a->state, layer), "create"));
    return custom->destroy ? mrt_graph_defer(net, custom->destroy, a->state) : MRT_OK;
}

static mrt_status check_shape(const mrt_tensor_shape *shape, int index) {
    bool is_valid = shape->rank >= 0 && shape->rank <= MRT_MAX_RANK;
    for (int axis = 0; is_valid && axis < shape->rank; axis++)
        is_valid = shape->extents[axis] >= 0;
    if (!is_valid)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "its shapes callback gave output %d a bad rank or a negative extent", index);
    return MRT_OK;
}

static mrt_status infer(const inference *plan) {
    const node *n = plan->node;
    const custom_attributes *a = n->attributes;
    mrt_tensor_shape *inputs;
    STORE_NEW(plan->memory, inputs, n->input_count + n->output_count);
    mrt_tensor_shape *outputs = inputs + n->input_count;
    for (int i = 0; i < n->input_count; i++) {
        if (!input_tensor(plan, i))
            continue;
        inputs[i] = *input_shape(plan, i);
        plan->step->inputs[i].view = mrt_natural_layout(&inputs[i]);
        plan->step->inputs[i].dense = true;
    }
    for (int i = 0; i < n->output_count && n->input_count > 0; i++)
        outputs[i] = inputs[0];
    if (a->callbacks.shapes) {
        forget_error();
        MRT_TRY(check_callback(
            a->callbacks.shapes(a->state, outputs, n->output_count, inputs, n->input_count), "shapes"));
    }
    for (int i = 0; i < n->output_count; i++) {
        MRT_TRY(check_shape(&outputs[i], i));
        output_tensor(plan, i)->shape = outputs[i];
        plan->step->outputs[i].dense = true;
    }
    return MRT_OK;
}

static mrt_status run(const step_call *call) {
    const node *n = call->node;
    const custom_attributes *a = n->attributes;
    /* The inputs may be the caller's own, or have other readers. */
    mrt_mat *inputs = (mrt_mat *)call->inputs;
    for (int i = 0; i < n->input_count; i++)
        if (inputs[i].data)
            MRT_TRY(mrt_mat_wrap_const(&inputs[i], inputs[i].data, SIZE_MAX, mrt_mat_shape(&inputs[i]),
                                       MRT_F32, NULL));
    forget_error();
    mrt_status status =
        a->callbacks.run(a->state, call->outputs, n->output_count, inputs, n->input_count, call->context);
    MRT_TRY(check_callback(status, "run"));
    for (int i = 0; i < n->output_count; i++) {
        const operand *planned = &call->step->outputs[i];
        const void *room = planned->tensor->data ? NULL : call->frame->mats[planned->slot].data;
        if (call->outputs[i].data != room)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "its run callback replaced output %d, but must write into it",
                            i);
    }
    return MRT_OK;
}

const node_operator mrt_operator_custom = {.name = "custom",
                                           .infer = infer,
                                           .run = run,
                                           .attribute_bytes = sizeof(custom_attributes),
                                           .traits = NEVER_FOLDS};
