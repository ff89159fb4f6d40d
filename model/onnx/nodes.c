/* One node of the file at a time: finds its inputs and its builder, and names its outputs. */
#include "model/graph/operators/integers.h"
#include "model/graph/operators/moving.h"
#include "model/onnx/builder.h"

static const operator_row *find_row(const operator_row *table, const char *name) {
    for (const operator_row *row = table; row->name; row++)
        if (row->name[0] == name[0] && strcmp(row->name, name) == 0)
            return row;
    return NULL;
}

const operator_row *mrt_onnx_standard_row(const char *name) {
    static const operator_row *const tables[] = {mrt_onnx_pointwise, mrt_onnx_shapes,   mrt_onnx_windows,
                                                 mrt_onnx_norms,     mrt_onnx_products, mrt_onnx_control,
                                                 mrt_onnx_indexing,  mrt_onnx_sampling, mrt_onnx_recurrent,
                                                 mrt_onnx_attention, mrt_onnx_quantized};
    const operator_row *row = NULL;
    for (size_t i = 0; i < MRT_COUNT_OF(tables) && !row; i++)
        row = find_row(tables[i], name);
    return row;
}

/* An integer that is held in a wider type has to wrap as its own would. */
static value *wrap_narrow_integers(builder *b, value *x, onnx_type type) {
    static const cast_attributes casts[ONNX_TYPE_COUNT] = {[ONNX_I16] = {TYPE_I32, 16, true},
                                                           [ONNX_U16] = {TYPE_I32, 16, false},
                                                           [ONNX_U32] = {TYPE_I64, 32, false},
                                                           [ONNX_U64] = {TYPE_I64, 64, false}};
    return x && casts[type].bits ? NODE(b, cast, &casts[type], x) : x;
}

static value *build_standard(builder *b, const operator_row *row) {
    if (b->opset < 1)
        return mrt_onnx_refuse_invalid(b, "the model does not say which opset it uses");
    if (b->input_count < row->inputs.fewest || b->input_count > row->inputs.most)
        return mrt_onnx_refuse_invalid(b, "it cannot take %d inputs", b->input_count);
    int required = row->inputs.most == MAX_OPERANDS ? b->input_count : row->inputs.fewest;
    for (int i = 0; i < required; i++)
        if (!b->inputs[i])
            return mrt_onnx_refuse_invalid(b, "input %d is left out, but is required", i);
    b->variant = row->variant;
    value *first = row->build(b);
    mrt_onnx_check_attributes(b);
    return wrap_narrow_integers(b, first, b->output_types[0]);
}

static value *build_custom(builder *b, const mrt_custom_layer *custom) {
    for (int i = 0; i < b->output_count; i++)
        b->output_types[i] = ONNX_F32;
    value *first = mrt_onnx_add_node(b, &mrt_operator_custom, NULL, b->inputs, b->input_count, b->outputs,
                                     b->output_count);
    if (!first)
        return NULL;
    mrt_onnx_show_to_custom_layers(b);
    mrt_status status = mrt_create_custom_layer(b->net, first->producer, custom, &b->for_custom_layers);
    if (status == MRT_OK && b->status != MRT_OK)
        mrt_set_error(b->status, "its create callback read an attribute that is not as it expects");
    return mrt_onnx_check(b, status) ? first : NULL;
}

static value *build(builder *b) {
    if (mrt_wire_count(b->node, NODE_ATTRIBUTE) > MAX_ATTRIBUTES)
        return mrt_onnx_refuse_unsupported(b, "more than %d attributes are not supported", MAX_ATTRIBUTES);
    const mrt_custom_layer *custom = mrt_find_custom_layer(b->scope->im->options, b->type);
    if (custom)
        return build_custom(b, custom);
    wire domain = mrt_wire_field(b->node, NODE_DOMAIN);
    const operator_row *row = is_standard_domain(domain) ? mrt_onnx_standard_row(b->type) : NULL;
    if (mrt_wire_equals(domain, "com.microsoft"))
        row = find_row(mrt_onnx_microsoft, b->type);
    if (row)
        return build_standard(b, row);
    wire function = mrt_onnx_find_function(b);
    if (function.start)
        return mrt_onnx_call_function(b, function);
    if (is_standard_domain(domain))
        return mrt_onnx_refuse_unsupported(b, "this operator is not supported");
    return mrt_onnx_refuse_unsupported(b, "this operator of the domain %.*s is not supported",
                                       QUOTED(domain));
}

/* ---- Operands ---- */

/* Those that are left out at the end do not count. */
static size_t count_operands(wire message, int field) {
    size_t count = 0;
    size_t seen = 0;
    for (wire name; mrt_wire_next(&message, field, &name);) {
        seen++;
        if (name.size > 0)
            count = seen;
    }
    return count;
}

static mrt_status allocate_operands(builder *b) {
    store *scratch = &b->scope->im->scratch;
    size_t inputs = count_operands(b->node, NODE_INPUT);
    size_t outputs = size_max(count_operands(b->node, NODE_OUTPUT), 1);
    if (inputs > MAX_OPERANDS || outputs > MAX_OPERANDS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "it is past the limit of %d inputs or outputs", MAX_OPERANDS);
    b->input_count = (int)inputs;
    b->output_count = (int)outputs;
    STORE_NEW(scratch, b->inputs, inputs + outputs);
    STORE_NEW(scratch, b->input_types, inputs + outputs);
    b->outputs = b->inputs + inputs;
    b->output_types = b->input_types + inputs;
    return MRT_OK;
}

static void find_inputs(builder *b) {
    wire rest = b->node;
    wire name;
    for (int i = 0; i < b->input_count && mrt_wire_next(&rest, NODE_INPUT, &name); i++) {
        binding bound = {0};
        if (name.size > 0)
            mrt_onnx_check(b, mrt_onnx_find(b->scope, &bound, name));
        if (b->status != MRT_OK)
            return;
        b->inputs[i] = bound.value;
        b->input_types[i] = bound.type;
    }
    while (b->input_count > 0 && !b->inputs[b->input_count - 1])
        b->input_count--;
    for (int i = 0; i < b->output_count; i++)
        b->output_types[i] = b->input_count > 0 ? b->input_types[0] : ONNX_F32;
}

/* Adds a refusal, with the builder's failure as its reason, that makes `count` outputs. */
static mrt_status refuse(builder *b, value **outputs, int count) {
    mrt_status cause = b->status;
    if (is_fatal_to_load(cause))
        return cause;
    if (b->scope->call)
        mrt_set_error(cause, "%s, in the function's body: %s", b->type, mrt_last_error());
    b->status = MRT_OK;
    mrt_onnx_add_node(b, &mrt_operator_refusal, NULL, b->inputs, b->input_count, outputs, count);
    MRT_TRY(b->status);
    return mrt_node_refuse(b->net, b->net->last, cause);
}

static mrt_status bind_outputs(builder *b) {
    wire rest = b->node;
    wire name;
    for (int i = 0; i < b->output_count && mrt_wire_next(&rest, NODE_OUTPUT, &name); i++) {
        if (name.size == 0)
            continue;
        if (!b->outputs[i]) {
            mrt_onnx_refuse_unsupported(b, "its output %d is not supported", i);
            MRT_TRY(refuse(b, &b->outputs[i], 1));
        }
        /* Each name has a value of its own, so that the options can pick it. */
        value *output = b->outputs[i];
        if (output->name)
            output = NODE(b, identity, NULL, output);
        MRT_TRY(b->status);
        MRT_TRY(mrt_onnx_bind(b->scope, name, (binding){output, b->output_types[i]}));
    }
    return MRT_OK;
}

/* A node in a function's body answers to the call. */
static mrt_status find_origin(builder *b) {
    graph *net = b->net;
    if (b->scope->call) {
        b->origin = b->scope->call->origin;
        return MRT_OK;
    }
    if (net->layer_count == b->scope->im->layer_capacity)
        return MRT_FAIL(MRT_ERR_FORMAT, "it has more nodes than it had at first");
    origin *from = &net->layers[net->layer_count];
    *from = (origin){.type = b->type, .line = net->layer_count + 1};
    wire name = mrt_wire_field(b->node, NODE_NAME);
    wire rest = b->node;
    while (name.size == 0 && mrt_wire_next(&rest, NODE_OUTPUT, &name))
        continue;
    MRT_TRY(mrt_onnx_copy_text(&net->memory, &from->name, name));
    net->layer_count++;
    b->origin = from;
    return MRT_OK;
}

static mrt_status start_node(builder *b) {
    importer *im = b->scope->im;
    im->imported_nodes++;
    if (im->imported_nodes > MAX_NODES || im->called_bytes > MAX_CALLED_BYTES)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                        "with its functions written out it is past the limit of %d nodes or %d MiB",
                        MAX_NODES, MAX_CALLED_BYTES >> 20);
    MRT_TRY(mrt_onnx_copy_text(&b->net->memory, &b->type, mrt_wire_field(b->node, NODE_OPERATOR)));
    MRT_TRY(find_origin(b));
    MRT_TRY(allocate_operands(b));
    find_inputs(b);
    if (b->status == MRT_OK) {
        value *first = build(b);
        b->outputs[0] = first;
    }
    return MRT_OK;
}

/* Each round of the loop starts the scope's next node or, after its last, goes back to the node that opened
 * it. */
mrt_status mrt_onnx_import_nodes(scope *s) {
    importer *im = s->im;
    while (!im->damage) {
        builder *b = s->owner;
        wire message;
        if (mrt_wire_next(&s->rest, s->node_field, &message)) {
            STORE_NEW(&im->scratch, b, 1);
            *b = (builder){.scope = s, .net = im->net, .node = message, .opset = s->opset};
            MRT_TRY(start_node(b));
        } else if (b) {
            b->opened = NULL;
            mrt_onnx_check(b, s->close(b, s));
        } else {
            return MRT_OK;
        }
        if (b->opened && b->status == MRT_OK) {
            s = b->opened;
            continue;
        }
        if (b->status != MRT_OK)
            MRT_TRY(refuse(b, b->outputs, b->output_count));
        MRT_TRY(bind_outputs(b));
        s = b->scope;
    }
    return MRT_ERR_FORMAT;
}
