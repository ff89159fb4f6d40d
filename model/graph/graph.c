#include "model/graph/constant.h"
#include "model/graph/operator.h"

struct graph_cleanup {
    graph_cleanup *next;
    void (*call)(void *object);
    void *object;
};

void mrt_graph_release(graph *net) {
    for (node *n = net->first; n; n = n->next)
        if (n->state)
            n->op->destroy(n->state);
    for (value *v = net->values; v; v = v->next)
        mrt_mat_release(&v->owned);
    for (const graph_cleanup *cleanup = net->cleanups; cleanup; cleanup = cleanup->next)
        cleanup->call(cleanup->object);
    mrt_store_release(&net->memory);
}

mrt_status mrt_graph_defer(graph *net, void (*cleanup)(void *object), void *object) {
    graph_cleanup *added = mrt_store_array(&net->memory, 1, sizeof *added);
    if (!added) {
        cleanup(object);
        return MRT_ERR_NO_MEMORY;
    }
    *added = (graph_cleanup){net->cleanups, cleanup, object};
    net->cleanups = added;
    return MRT_OK;
}

mrt_status mrt_blame_layer(const graph *net, const origin *layer, mrt_status status) {
    return MRT_FAIL(status, "%s, %s %d: %s '%s': %s", net->name, net->line_word, layer->line, layer->type,
                    layer->name, mrt_last_error());
}

/* ---- The list of nodes ---- */

static void link_after(graph *net, node *n, node *place) {
    node **forward = place ? &place->next : &net->first;
    n->previous = place;
    n->next = *forward;
    node **backward = n->next ? &n->next->previous : &net->last;
    *forward = n;
    *backward = n;
}

static void unlink_node(graph *net, const node *n) {
    node **forward = n->previous ? &n->previous->next : &net->first;
    node **backward = n->next ? &n->next->previous : &net->last;
    *forward = n->next;
    *backward = n->previous;
}

void mrt_graph_move_after(graph *net, node *n, node *place) {
    if (place == n)
        return;
    unlink_node(net, n);
    link_after(net, n, place);
}

/* ---- Building ---- */

value *mrt_graph_add_value(graph *net) {
    value *added = mrt_store_array(&net->memory, 1, sizeof *added);
    if (added) {
        added->next = net->values;
        net->values = added;
    }
    return added;
}

node *mrt_graph_add_node(graph *net, const node_operator *op, origin *layer, value *const *inputs,
                         int input_count, int output_count) {
    node *added = mrt_store_array(&net->memory, 1, sizeof *added + (size_t)output_count * sizeof(value *));
    if (!added)
        return NULL;
    added->origin = layer;
    added->output_count = output_count;
    added->outputs = (value **)(added + 1);
    for (int i = 0; i < output_count; i++) {
        added->outputs[i] = mrt_graph_add_value(net);
        if (!added->outputs[i])
            return NULL;
        added->outputs[i]->producer = added;
    }
    if (mrt_node_recast(net, added, op, inputs, input_count) != MRT_OK)
        return NULL;
    link_after(net, added, net->last);
    return added;
}

node *mrt_graph_insert_node(graph *net, node *place, const node_operator *op, value *const *inputs,
                            int input_count, int output_count) {
    node *added = mrt_graph_add_node(net, op, place->origin, inputs, input_count, output_count);
    if (added) {
        mrt_node_set_condition(added, place->condition, place->runs_if);
        mrt_graph_move_after(net, added, place->previous);
    }
    return added;
}

/* ---- Rewriting ---- */

static void set_reference(value **reference, value *target) {
    if (target)
        target->readers++;
    if (*reference)
        (*reference)->readers--;
    *reference = target;
}

static void drop_inputs(node *n) {
    for (int i = 0; i < n->input_count; i++)
        set_reference(&n->inputs[i], NULL);
    n->input_count = 0;
}

void mrt_node_set_input(node *n, int index, value *input) { set_reference(&n->inputs[index], input); }

void mrt_node_set_condition(node *n, value *condition, bool runs_if) {
    set_reference(&n->condition, condition);
    n->runs_if = runs_if;
}

mrt_status mrt_node_set_inputs(graph *net, node *n, value *const *inputs, int count) {
    value **list;
    STORE_NEW(&net->memory, list, count);
    for (int i = 0; i < count; i++)
        set_reference(&list[i], inputs[i]);
    drop_inputs(n);
    n->inputs = list;
    n->input_count = count;
    return MRT_OK;
}

mrt_status mrt_node_recast(graph *net, node *n, const node_operator *op, value *const *inputs, int count) {
    char *attributes;
    STORE_NEW(&net->memory, attributes, op->attribute_bytes);
    MRT_TRY(mrt_node_set_inputs(net, n, inputs, count));
    n->op = op;
    n->attributes = attributes;
    n->activation = (mrt_activation){MRT_IDENTITY};
    return MRT_OK;
}

void mrt_node_take_over(node *n, node *producer) {
    drop_inputs(n);
    n->op = producer->op;
    n->origin = producer->origin;
    n->inputs = producer->inputs;
    n->input_count = producer->input_count;
    n->attributes = producer->attributes;
    n->activation = producer->activation;
    n->fused += producer->fused + 1;
    producer->input_count = 0;
}

void mrt_node_bypass(node *n, node *skipped) {
    mrt_node_set_input(n, 0, skipped->inputs[0]);
    n->fused += skipped->fused + 1;
    if (skipped->outputs[0]->readers == 0)
        drop_inputs(skipped);
}

static void follow_replacements(value **reference) {
    while (*reference && (*reference)->replacement)
        set_reference(reference, (*reference)->replacement);
}

void mrt_graph_apply_replacements(graph *net) {
    for (node *n = net->first; n; n = n->next) {
        for (int i = 0; i < n->input_count; i++)
            follow_replacements(&n->inputs[i]);
        follow_replacements(&n->condition);
    }
}

static bool is_needed(const node *n) {
    for (int i = 0; i < n->output_count; i++)
        if (n->outputs[i]->producer == n && n->outputs[i]->readers > 0)
            return true;
    return n->op->traits & ENDS_THE_GRAPH;
}

void mrt_graph_prune(graph *net) {
    for (node *n = net->last; n; n = n->previous) {
        if (is_needed(n))
            continue;
        drop_inputs(n);
        mrt_node_set_condition(n, NULL, false);
        unlink_node(net, n);
    }
    for (value *v = net->values; v; v = v->next)
        if (v->is_constant && v->readers == 0)
            mrt_constant_release(v);
}

int mrt_graph_number_values(graph *net) {
    int count = 0;
    for (int i = 0; i < net->input_count; i++)
        net->inputs[i].value->index = count++;
    for (value *v = net->values; v; v = v->next)
        if (v->is_constant && v->readers > 0)
            v->index = count++;
    for (const node *n = net->first; n; n = n->next)
        for (int i = 0; i < n->output_count; i++)
            n->outputs[i]->index = count++;
    return count;
}

/* ---- Matching patterns ---- */

node *mrt_producer_of(const node *n, int index, const node_operator *op) {
    const value *input = node_input(n, index);
    node *producer = input ? input->producer : NULL;
    if (!producer || (op && producer->op != op))
        return NULL;
    return on_same_branch(producer, n) ? producer : NULL;
}

node *mrt_open_producer_of(const node *n, int index, const node_operator *op) {
    node *producer = mrt_producer_of(n, index, op);
    if (!producer || producer->output_count != 1 || has_activation(producer))
        return NULL;
    return n->inputs[index]->readers == 1 ? producer : NULL;
}
