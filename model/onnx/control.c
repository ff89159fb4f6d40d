/* Nodes that hold graphs: branches, and calls of the model's own functions. Both are written out in line. */
#include "model/graph/operators/branching.h"
#include "model/onnx/builder.h"

/* Sets `b->opened`. */
static mrt_status open_scope(builder *b, wire message, int node_field,
                             mrt_status (*close)(builder *owner, const scope *s)) {
    store *scratch = &b->scope->im->scratch;
    if (b->scope->depth == MAX_NESTING)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "branches and functions are nested more than %d deep",
                        MAX_NESTING);
    STORE_NEW(scratch, b->opened, 1);
    scope *s = b->opened;
    *s = *b->scope;
    s->message = message;
    s->rest = message;
    s->node_field = node_field;
    s->owner = b;
    s->close = close;
    s->outer = b->scope;
    s->names = (name_table){.memory = scratch};
    s->depth++;
    return MRT_OK;
}

/* ---- If ---- */

static mrt_status open_branch(builder *b, bool runs_if, value *condition,
                              mrt_status (*close)(builder *owner, const scope *s)) {
    wire branch =
        mrt_wire_field(mrt_onnx_attribute(b, runs_if ? "then_branch" : "else_branch"), ATTRIBUTE_GRAPH);
    if (mrt_wire_count(branch, GRAPH_OUTPUT) < (size_t)b->output_count)
        return MRT_FAIL(MRT_ERR_FORMAT, "a branch has fewer than its %d outputs", b->output_count);
    MRT_TRY(open_scope(b, branch, GRAPH_NODE, close));
    if (condition) {
        b->opened->condition = condition;
        b->opened->runs_if = runs_if;
    }
    return mrt_onnx_import_initializers(b->opened, branch);
}

/* Where there are outputs already, they are the other branch's. */
static mrt_status take_results(builder *b, const scope *s) {
    wire rest = s->message;
    wire output;
    for (int i = 0; i < b->output_count && mrt_wire_next(&rest, GRAPH_OUTPUT, &output); i++) {
        binding result;
        MRT_TRY(mrt_onnx_find(s, &result, mrt_wire_field(output, PORT_NAME)));
        if (!result.value)
            return MRT_FAIL(MRT_ERR_FORMAT, "output %d of a branch is an input that is left out", i);
        value *if_true = b->outputs[i];
        b->outputs[i] = result.value;
        if (if_true)
            b->outputs[i] = NODE(b, merge, NULL, s->condition, if_true, result.value);
        b->output_types[i] = result.type;
    }
    return b->status;
}

static mrt_status go_on_to_else(builder *b, const scope *s) {
    MRT_TRY(take_results(b, s));
    return open_branch(b, false, s->condition, take_results);
}

static value *build_if(builder *b) {
    if (!has_attribute(b, "then_branch") || !has_attribute(b, "else_branch"))
        return mrt_onnx_refuse_invalid(b, "it needs two branches");
    double known;
    if (mrt_constant_scalar(b->inputs[0], &known)) {
        mrt_onnx_check(b, open_branch(b, known != 0, NULL, take_results));
        return NULL;
    }
    /* On an outer branch that is not taken the condition is then absent, so neither inner one runs. */
    value *condition = b->inputs[0];
    if (b->scope->condition)
        condition = NODE(b, barrier, NULL, condition);
    if (condition)
        mrt_onnx_check(b, open_branch(b, true, condition, go_on_to_else));
    return NULL;
}

const operator_row mrt_onnx_control[] = {{"If", build_if, .inputs = {1, 1}}, {0}};

/* ---- Functions ---- */

static mrt_status function_key(store *memory, const char **key, wire domain, wire name, wire overload) {
    const wire parts[] = {is_standard_domain(domain) ? (wire){0} : domain, name, overload};
    char *text;
    STORE_NEW(memory, text, domain.size + name.size + overload.size + MRT_COUNT_OF(parts) + 1);
    *key = text;
    for (size_t i = 0; i < MRT_COUNT_OF(parts); i++) {
        if (parts[i].size > 0)
            memcpy(text, parts[i].start, parts[i].size);
        text += parts[i].size;
        *text++ = '\n';
    }
    return MRT_OK;
}

mrt_status mrt_onnx_list_functions(importer *im, wire model) {
    if (mrt_wire_count(model, MODEL_FUNCTION) > MAX_NODES)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "it is past the limit of %d functions", MAX_NODES);
    for (wire function; mrt_wire_next(&model, MODEL_FUNCTION, &function);) {
        const char *key;
        MRT_TRY(function_key(&im->scratch, &key, mrt_wire_field(function, FUNCTION_DOMAIN),
                             mrt_wire_field(function, FUNCTION_NAME),
                             mrt_wire_field(function, FUNCTION_OVERLOAD)));
        wire *kept = mrt_store_copy(&im->scratch, &function, sizeof function);
        if (!kept)
            return allocation_failure();
        MRT_TRY(mrt_name_table_set(&im->functions, key, kept));
    }
    return MRT_OK;
}

wire mrt_onnx_find_function(builder *b) {
    importer *im = b->scope->im;
    const char *key;
    mrt_status status =
        function_key(&im->scratch, &key, mrt_wire_field(b->node, NODE_DOMAIN),
                     mrt_wire_field(b->node, NODE_OPERATOR), mrt_wire_field(b->node, NODE_OVERLOAD));
    mrt_onnx_check(b, status);
    const wire *function = status == MRT_OK ? mrt_name_table_find(&im->functions, key) : NULL;
    return function ? *function : (wire){0};
}

static mrt_status take_function_results(builder *b, const scope *s) {
    wire rest = s->message;
    wire name;
    for (int i = 0; i < b->output_count && mrt_wire_next(&rest, FUNCTION_OUTPUT, &name); i++) {
        binding result;
        MRT_TRY(mrt_onnx_find(s, &result, name));
        b->outputs[i] = result.value;
        b->output_types[i] = result.type;
    }
    return MRT_OK;
}

static mrt_status open_body(builder *b, wire function) {
    if (mrt_wire_count(function, FUNCTION_INPUT) < (size_t)b->input_count)
        return MRT_FAIL(MRT_ERR_FORMAT, "its function does not take %d inputs", b->input_count);
    b->scope->im->called_bytes = size_add(b->scope->im->called_bytes, function.size);
    function_call *call;
    STORE_NEW(&b->scope->im->scratch, call, 1);
    *call = (function_call){function, b->node, b->scope->call, b->origin};
    MRT_TRY(open_scope(b, function, FUNCTION_NODE, take_function_results));
    scope *s = b->opened;
    s->outer = NULL;
    s->call = call;
    s->opset = mrt_onnx_opset(function, FUNCTION_OPSET, b->opset);
    wire name;
    for (int i = 0; mrt_wire_next(&function, FUNCTION_INPUT, &name); i++) {
        binding given = i < b->input_count ? (binding){b->inputs[i], b->input_types[i]} : (binding){0};
        MRT_TRY(mrt_onnx_bind(s, name, given));
    }
    return MRT_OK;
}

value *mrt_onnx_call_function(builder *b, wire function) {
    mrt_onnx_check(b, open_body(b, function));
    return NULL;
}
