/* Nodes that hold graphs: branches, and calls of the model's own functions. Both are written out in line. */
#include "model/graph/operators/branching.h"
#include "model/onnx/builder.h"

static scope inner_scope(const scope *outer) {
    scope inner = *outer;
    inner.outer = outer;
    inner.names = (name_table){.memory = &outer->im->scratch};
    inner.depth++;
    return inner;
}

/* ---- If ---- */

static mrt_status import_branch(builder *b, scope *s, wire branch, value **results) {
    if (mrt_wire_count(branch, GRAPH_OUTPUT) < (size_t)b->output_count)
        return MRT_FAIL(MRT_ERR_FORMAT, "a branch has fewer than its %d outputs", b->output_count);
    MRT_TRY(mrt_onnx_import_initializers(s, branch));
    MRT_TRY(mrt_onnx_import_nodes(s, branch, GRAPH_NODE));
    wire output;
    for (int i = 0; i < b->output_count && mrt_wire_next(&branch, GRAPH_OUTPUT, &output); i++) {
        binding bound;
        MRT_TRY(mrt_onnx_find(s, &bound, mrt_wire_field(output, PORT_NAME)));
        if (!bound.value)
            return MRT_FAIL(MRT_ERR_FORMAT, "output %d of a branch is an input that is left out", i);
        results[i] = bound.value;
        b->output_types[i] = bound.type;
    }
    return MRT_OK;
}

static mrt_status import_both_branches(builder *b, wire if_true, wire if_false) {
    /* On an outer branch that is not taken the condition is then absent, so neither inner one runs. */
    value *condition = b->scope->condition ? NODE(b, gate, NULL, b->inputs[0]) : b->inputs[0];
    MRT_TRY(b->status);
    value **otherwise;
    STORE_NEW(&b->scope->im->scratch, otherwise, b->output_count);
    for (int runs_if = 1; runs_if >= 0; runs_if--) {
        scope s = inner_scope(b->scope);
        s.condition = condition;
        s.runs_if = runs_if;
        MRT_TRY(import_branch(b, &s, runs_if ? if_true : if_false, runs_if ? b->outputs : otherwise));
    }
    for (int i = 0; i < b->output_count; i++)
        b->outputs[i] = NODE(b, merge, NULL, condition, b->outputs[i], otherwise[i]);
    return b->status;
}

static value *build_if(builder *b) {
    wire if_true = mrt_wire_field(mrt_onnx_attribute(b, "then_branch"), ATTRIBUTE_GRAPH);
    wire if_false = mrt_wire_field(mrt_onnx_attribute(b, "else_branch"), ATTRIBUTE_GRAPH);
    double condition;
    if (mrt_constant_scalar(b->inputs[0], &condition)) {
        scope s = inner_scope(b->scope);
        mrt_onnx_check(b, import_branch(b, &s, condition != 0 ? if_true : if_false, b->outputs));
    } else {
        mrt_onnx_check(b, import_both_branches(b, if_true, if_false));
    }
    return b->outputs[0];
}

const operator_row mrt_onnx_control[] = {{"If", build_if, 1, 1}, {0}};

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
        MRT_TRY(kept ? mrt_name_table_set(&im->functions, key, kept) : allocation_failure());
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

static mrt_status import_body(builder *b, scope *s, wire function) {
    if (mrt_wire_count(function, FUNCTION_INPUT) < (size_t)b->input_count)
        return MRT_FAIL(MRT_ERR_FORMAT, "its function does not take %d inputs", b->input_count);
    wire rest = function;
    wire name;
    for (int i = 0; mrt_wire_next(&rest, FUNCTION_INPUT, &name); i++) {
        binding given = i < b->input_count ? (binding){b->inputs[i], b->input_types[i]} : (binding){0};
        MRT_TRY(mrt_onnx_bind(s, name, given));
    }
    MRT_TRY(mrt_onnx_import_nodes(s, function, FUNCTION_NODE));
    rest = function;
    for (int i = 0; i < b->output_count && mrt_wire_next(&rest, FUNCTION_OUTPUT, &name); i++) {
        binding result;
        MRT_TRY(mrt_onnx_find(s, &result, name));
        b->outputs[i] = result.value;
        b->output_types[i] = result.type;
    }
    return MRT_OK;
}

value *mrt_onnx_call_function(builder *b, wire function) {
    const function_call call = {function, b->node, b->scope->call, b->origin};
    scope s = inner_scope(b->scope);
    s.outer = NULL;
    s.call = &call;
    s.opset = mrt_onnx_opset(function, FUNCTION_OPSET, b->opset);
    mrt_onnx_check(b, import_body(b, &s, function));
    return b->outputs[0];
}
