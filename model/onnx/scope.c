#include "model/onnx/scope.h"

#include "model/graph/operators/branching.h"

mrt_status mrt_onnx_look_up(const scope *s, const binding **found, wire name) {
    store *scratch = &s->im->scratch;
    store_mark mark = scratch->top;
    const char *text;
    MRT_TRY(mrt_onnx_copy_text(scratch, &text, name));
    for (*found = NULL; s && !*found; s = s->outer)
        *found = mrt_name_table_find(&s->names, text);
    store_rewind(scratch, mark);
    return MRT_OK;
}

mrt_status mrt_onnx_find(const scope *s, binding *found, wire name) {
    const binding *bound;
    MRT_TRY(mrt_onnx_look_up(s, &bound, name));
    if (!bound)
        return MRT_FAIL(MRT_ERR_FORMAT, "'%.*s' is no input, initializer or result of an earlier node",
                        QUOTED(name));
    if (bound->problem)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "%s", bound->problem);
    *found = *bound;
    return MRT_OK;
}

static bool is_chosen_as_input(const mrt_model_options *options, const char *name) {
    for (int i = 0; i < options->input_count; i++)
        if (strcmp(options->inputs[i], name) == 0)
            return true;
    return false;
}

/* Lets the load's options find the value by its name, and put an input in its place. */
static mrt_status name_value(importer *im, binding *bound, const char *name) {
    if (bound->value->is_constant && is_chosen_as_input(im->options, name)) {
        origin *from;
        STORE_NEW(&im->net->memory, from, 1);
        *from = (origin){.type = "constant", .name = name};
        node *n = mrt_graph_add_node(im->net, &mrt_operator_barrier, from, &bound->value, 1, 1);
        if (!n)
            return allocation_failure();
        bound->value = n->outputs[0];
    }
    bound->value->name = name;
    if (!bound->value->is_constant)
        bound->value->nominal.type = mrt_onnx_held_as(bound->type);
    return MRT_OK;
}

mrt_status mrt_onnx_bind(scope *s, wire name, binding bound) {
    importer *im = s->im;
    bool is_public = !s->call && bound.value;
    const char *text;
    MRT_TRY(mrt_onnx_copy_text(is_public ? &im->net->memory : &im->scratch, &text, name));
    if (mrt_name_table_find(&s->names, text))
        return MRT_FAIL(MRT_ERR_FORMAT, "the name '%s' is given to two values", text);
    if (is_public)
        MRT_TRY(name_value(im, &bound, text));
    binding *kept = mrt_store_copy(&im->scratch, &bound, sizeof bound);
    return kept ? mrt_name_table_set(&s->names, text, kept) : allocation_failure();
}

mrt_status mrt_onnx_bind_problem(scope *s, wire name, const char *kind, mrt_status status) {
    mrt_set_error(status, "the %s '%.*s': %s", kind, QUOTED(name), mrt_last_error());
    if (status != MRT_ERR_UNSUPPORTED)
        return status;
    const char *problem = mrt_store_copy(&s->im->scratch, mrt_last_error(), strlen(mrt_last_error()));
    return problem ? mrt_onnx_bind(s, name, (binding){.problem = problem}) : allocation_failure();
}

int mrt_onnx_opset(wire message, int field, int fallback) {
    for (wire opset; mrt_wire_next(&message, field, &opset);)
        if (is_standard_domain(mrt_wire_field(opset, OPSET_DOMAIN)))
            return to_extent(mrt_wire_integer(opset, OPSET_VERSION, 0));
    return fallback;
}

mrt_status mrt_onnx_import_initializers(scope *s, wire graph_message) {
    if (mrt_wire_count(graph_message, GRAPH_SPARSE) > 0)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "sparse initializers are not supported");
    for (wire message; mrt_wire_next(&graph_message, GRAPH_INITIALIZER, &message);) {
        wire name = mrt_wire_field(message, TENSOR_NAME);
        binding bound = {0};
        mrt_status status = mrt_onnx_read_tensor(&s->im->tensors, &bound.value, &bound.type, message);
        if (status == MRT_OK)
            MRT_TRY(mrt_onnx_bind(s, name, bound));
        else
            MRT_TRY(mrt_onnx_bind_problem(s, name, "initializer", status));
    }
    return MRT_OK;
}
