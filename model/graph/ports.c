#include "model/graph/ports.h"

#include "model/graph/operators/edges.h"

enum { LIST_BYTES = 480 }; /* what a message has room for, beside a path */

/* Items with separators between, of which the last ones are only counted once there is no room. */
typedef struct word_list {
    char text[LIST_BYTES + sizeof ", and 2147483647 more"];
    size_t length;
    int left_out;
} word_list;

static void list_add(word_list *list, const char *separator, const char *item) {
    if (list->left_out || list->length + strlen(separator) + strlen(item) >= LIST_BYTES) {
        list->left_out++;
        snprintf(list->text + list->length, sizeof list->text - list->length, ", and %d more",
                 list->left_out);
        return;
    }
    list->length += (size_t)sprintf(list->text + list->length, "%s%s", list->length ? separator : "", item);
}

mrt_status mrt_find_port(int *index, const port *ports, int count, const char *name, const char *kind) {
    for (*index = 0; *index < count; (*index)++)
        if (!name || strcmp(ports[*index].name, name) == 0)
            return MRT_OK;
    if (count == 0)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "the model has no %ss", kind);
    word_list names = {0};
    for (int i = 0; i < count; i++)
        list_add(&names, ", ", ports[i].name);
    return MRT_FAIL(MRT_ERR_ARGUMENT,
                    "the model has no %s '%s'; it has %s. The load's options can name any blob as one", kind,
                    name, names.text);
}

/* ---- Choosing ---- */

static mrt_status find_blob(const graph *net, value **blob, const char *const *names, int index) {
    for (int earlier = 0; earlier < index; earlier++)
        if (strcmp(names[earlier], names[index]) == 0)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: the blob '%s' is named twice", net->name, names[index]);
    /* The newest value comes first, and a name means the oldest that bears it. */
    *blob = NULL;
    for (value *v = net->values; v; v = v->next)
        if (v->name && strcmp(v->name, names[index]) == 0)
            *blob = v;
    return *blob ? MRT_OK : MRT_FAIL(MRT_ERR_ARGUMENT, "%s has no blob named '%s'", net->name, names[index]);
}

static port *port_of(port *ports, int count, const value *v) {
    for (int i = 0; i < count; i++)
        if (ports[i].value == v)
            return &ports[i];
    return NULL;
}

/* A new value takes the place of `blob` for all of its readers. */
static mrt_status cut_at(graph *net, port *input, value *blob) {
    value *fresh = mrt_graph_add_value(net);
    if (!fresh)
        return allocation_failure();
    blob->replacement = fresh;
    *input =
        (port){.name = blob->name, .value = fresh, .type = blob->nominal.type, .shape.rank = MRT_UNKNOWN};
    return MRT_OK;
}

static mrt_status choose_inputs(graph *net, const char *const *names, int count) {
    port *inputs;
    STORE_NEW(&net->memory, inputs, (size_t)count + (size_t)net->input_count);
    for (int i = 0; i < count; i++) {
        value *blob;
        MRT_TRY(find_blob(net, &blob, names, i));
        const port *declared = port_of(net->inputs, net->input_count, blob);
        if (declared)
            inputs[i] = *declared;
        else
            MRT_TRY(cut_at(net, &inputs[i], blob));
    }
    int total = count;
    for (int i = 0; i < net->input_count; i++)
        if (!port_of(inputs, count, net->inputs[i].value))
            inputs[total++] = net->inputs[i];
    net->inputs = inputs;
    net->input_count = total;
    return MRT_OK;
}

static mrt_status choose_outputs(graph *net, const char *const *names, int count) {
    port *outputs;
    STORE_NEW(&net->memory, outputs, count);
    for (int i = 0; i < count; i++) {
        value *blob;
        MRT_TRY(find_blob(net, &blob, names, i));
        const port *declared = port_of(net->outputs, net->output_count, blob);
        outputs[i] =
            declared ? *declared : (port){.name = blob->name, .value = blob, .shape.rank = MRT_UNKNOWN};
    }
    net->outputs = outputs;
    net->output_count = count;
    return MRT_OK;
}

static mrt_status add_output_node(graph *net, int index) {
    port *output = &net->outputs[index];
    node *producer = output->value->producer;
    origin *layer;
    if (producer) {
        layer = producer->origin;
    } else {
        STORE_NEW(&net->memory, layer, 1);
        *layer = (origin){.type = "output", .name = output->name};
    }
    if (producer && producer->condition)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: '%s' lies on a branch, and cannot be an output", net->name,
                        output->name);
    node *n = mrt_graph_add_node(net, &mrt_operator_output, layer, &output->value, 1, 0);
    if (!n)
        return allocation_failure();
    ((output_attributes *)n->attributes)->index = index;
    /* At once, while the result is in the cache, and so that its memory is free for the rest. */
    mrt_graph_move_after(net, n, producer);
    output->value = NULL; /* the passes may replace it; the node knows */
    return MRT_OK;
}

static void drop_unread_inputs(graph *net, int named) {
    int kept = named;
    for (int i = named; i < net->input_count; i++)
        if (net->inputs[i].value->readers > 0)
            net->inputs[kept++] = net->inputs[i];
    net->input_count = kept;
}

mrt_status mrt_graph_choose_ports(graph *net, const mrt_model_options *options) {
    if (options->output_count > 0)
        MRT_TRY(choose_outputs(net, options->outputs, options->output_count));
    if (net->output_count == 0)
        return MRT_FAIL(MRT_ERR_FORMAT, "%s has no outputs; the load's options can name some", net->name);
    for (int i = 0; i < net->output_count; i++)
        MRT_TRY(add_output_node(net, i));
    if (options->input_count > 0)
        MRT_TRY(choose_inputs(net, options->inputs, options->input_count));
    mrt_graph_apply_replacements(net);
    mrt_graph_prune(net);
    if (options->input_count > 0 || options->output_count > 0)
        drop_unread_inputs(net, options->input_count);
    return MRT_OK;
}

/* ---- Refusals ---- */

static bool is_same_refusal(const origin *a, const origin *b) {
    return a->refusal && b->refusal && strcmp(a->type, b->type) == 0 && strcmp(a->refusal, b->refusal) == 0;
}

/* One item for all the layers of one type that are refused for one reason. */
static void list_refusal(word_list *list, const graph *net, int index) {
    const origin *layer = &net->layers[index];
    for (int i = index - 1; i >= 0; i--)
        if (is_same_refusal(&net->layers[i], layer))
            return;
    int others = 0;
    for (int i = index + 1; i < net->layer_count; i++)
        others += is_same_refusal(&net->layers[i], layer);
    char more[sizeof " and 2147483647 more like it"] = "";
    if (others)
        snprintf(more, sizeof more, " and %d more like it", others);
    char item[LIST_BYTES];
    snprintf(item, sizeof item, "%s %d: %.64s '%.64s'%s: %.240s", net->line_word, layer->line, layer->type,
             layer->name, more, layer->refusal);
    list_add(list, "; ", item);
}

mrt_status mrt_graph_check_refusals(graph *net) {
    enum { MOST_LISTED = 64 }; /* more than any message has room for; it keeps the grouping quick */
    const node *first = NULL;
    bool lacks_support = false;
    for (const node *n = net->first; n; n = n->next) {
        if (n->op != &mrt_operator_refusal)
            continue;
        const refusal_attributes *a = n->attributes;
        if (!first)
            first = n;
        /* One layer's damage, such as weights that are cut short, shows in all the later ones too. */
        if (a->status == MRT_ERR_UNSUPPORTED || n == first)
            n->origin->refusal = a->reason;
        lacks_support |= a->status == MRT_ERR_UNSUPPORTED;
    }
    if (!first)
        return MRT_OK;
    word_list list = {0};
    for (int i = 0; i < net->layer_count && list.left_out < MOST_LISTED; i++)
        if (net->layers[i].refusal)
            list_refusal(&list, net, i);
    mrt_status status =
        lacks_support ? MRT_ERR_UNSUPPORTED : ((const refusal_attributes *)first->attributes)->status;
    return MRT_FAIL(status, "%s, %s", net->name, list.text);
}

/* ---- The shapes of inputs ---- */

mrt_status mrt_check_input_shape(const port *input, const mrt_tensor_shape *shape) {
    if (!input->has_fixed_rank)
        return MRT_OK;
    bool fits = shape->rank == input->shape.rank;
    for (int axis = 0; fits && axis < shape->rank; axis++)
        fits =
            input->shape.extents[axis] == MRT_UNKNOWN || input->shape.extents[axis] == shape->extents[axis];
    if (!fits)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input '%s' has the shape %s, but the model takes %s", input->name,
                        SHAPE_TEXT(shape), SHAPE_TEXT(&input->shape));
    return MRT_OK;
}

mrt_status mrt_shape_as_input(mrt_tensor_shape *shape, const port *input, mrt_shape mat) {
    mrt_tensor_shape given = mat.dims ? mrt_shape_of_layout(mat) : (mrt_tensor_shape){.rank = 1};
    *shape = given;
    if (!input->has_fixed_rank)
        return MRT_OK;
    /* Leading 1s come and go, so that a Mat of one element is a scalar too. */
    int rank = input->shape.rank;
    if (rank >= given.rank || mrt_shape_product(&given, 0, given.rank - rank) == 1) {
        shape->rank = rank;
        for (int from_end = 0; from_end < rank; from_end++)
            shape->extents[rank - 1 - from_end] = extent_from_end(&given, from_end);
    }
    return mrt_check_input_shape(input, shape);
}
