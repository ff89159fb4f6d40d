/* A model as a whole: its functions, its inputs and outputs, and the limits on its size. */
#include "model/onnx/builder.h"
#include "model/onnx/onnx.h"

/* Counts the nodes of a graph and of those within it. */
static mrt_status count_nodes(size_t *count, wire graph_message, int depth) {
    if (depth > MAX_NESTING)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its graphs are nested more than %d deep", MAX_NESTING);
    for (wire message; mrt_wire_next(&graph_message, GRAPH_NODE, &message); (*count)++)
        for (wire attribute; mrt_wire_next(&message, NODE_ATTRIBUTE, &attribute);) {
            wire inner = mrt_wire_field(attribute, ATTRIBUTE_GRAPH);
            if (inner.start)
                MRT_TRY(count_nodes(count, inner, depth + 1));
        }
    return MRT_OK;
}

static mrt_status allocate_tables(importer *im, wire graph_message) {
    graph *net = im->net;
    size_t nodes = 0;
    MRT_TRY(count_nodes(&nodes, graph_message, 0));
    size_t inputs = mrt_wire_count(graph_message, GRAPH_INPUT);
    size_t outputs = mrt_wire_count(graph_message, GRAPH_OUTPUT);
    if (nodes + inputs + outputs + mrt_wire_count(graph_message, GRAPH_INITIALIZER) > MAX_NODES)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its graph is past the limit of %d nodes and tensors",
                        MAX_NODES);
    STORE_NEW(&net->memory, net->layers, nodes);
    STORE_NEW(&net->memory, net->inputs, inputs);
    STORE_NEW(&net->memory, net->outputs, outputs);
    im->layer_capacity = (int)nodes;
    return MRT_OK;
}

static mrt_status import_input(scope *s, wire message) {
    graph *net = s->im->net;
    wire name = mrt_wire_field(message, PORT_NAME);
    const binding *initializer;
    MRT_TRY(mrt_onnx_look_up(s, &initializer, name));
    if (initializer) /* older files list these as inputs too */
        return MRT_OK;
    port input = {0};
    onnx_type type;
    mrt_status status = mrt_onnx_read_port(&input, &type, message);
    if (status != MRT_OK)
        return mrt_onnx_bind_problem(s, name, "input", status);
    input.value = mrt_graph_add_value(net);
    if (!input.value)
        return allocation_failure();
    MRT_TRY(mrt_onnx_bind(s, name, (binding){input.value, type}));
    input.name = input.value->name;
    net->inputs[net->input_count++] = input;
    return MRT_OK;
}

static mrt_status import_output(const scope *s, wire message) {
    graph *net = s->im->net;
    binding bound;
    MRT_TRY(mrt_onnx_find(s, &bound, mrt_wire_field(message, PORT_NAME)));
    port output = {.name = bound.value->name, .value = bound.value};
    /* What an output declares is only a description, which may be missing. */
    onnx_type declared_type;
    (void)mrt_onnx_read_port(&output, &declared_type, message);
    output.type = mrt_onnx_held_as(bound.type);
    net->outputs[net->output_count++] = output;
    return MRT_OK;
}

static mrt_status import_model(importer *im, wire model) {
    wire graph_message = mrt_wire_field(model, MODEL_GRAPH);
    if (!graph_message.start)
        return MRT_FAIL(MRT_ERR_FORMAT, "it has no graph");
    MRT_TRY(allocate_tables(im, graph_message));
    MRT_TRY(mrt_onnx_list_functions(im, model));
    scope s = {.im = im, .names.memory = &im->scratch, .opset = mrt_onnx_opset(model, MODEL_OPSET, 0)};
    MRT_TRY(mrt_onnx_import_initializers(&s, graph_message));
    wire rest = graph_message;
    for (wire input; mrt_wire_next(&rest, GRAPH_INPUT, &input);)
        MRT_TRY(import_input(&s, input));
    s.rest = graph_message;
    s.node_field = GRAPH_NODE;
    MRT_TRY(mrt_onnx_import_nodes(&s));
    rest = graph_message;
    for (wire output; mrt_wire_next(&rest, GRAPH_OUTPUT, &output);)
        MRT_TRY(import_output(&s, output));
    return MRT_OK;
}

mrt_status mrt_onnx_import(graph *net, const model_file *file, const mrt_model_options *options) {
    net->format = "onnx";
    net->line_word = "node";
    if (options->weights_path || options->weights || options->weights_copy)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "%s is an ONNX model, which has its own weights and takes no others", net->name);
    importer im = {.net = net, .options = options, .scratch.allocator = net->memory.allocator};
    im.tensors = (tensor_reader){net, file, options->describe_only, {.memory = &im.scratch}};
    im.functions.memory = &im.scratch;
    mrt_status status = import_model(&im, (wire){file->bytes, file->size, &im.damage});
    mrt_store_release(&im.scratch);
    if (im.damage)
        return MRT_FAIL(MRT_ERR_FORMAT, "%s is cut short or damaged: the field at byte %td cannot be read",
                        net->name, im.damage - file->bytes);
    return status == MRT_OK ? MRT_OK : MRT_FAIL(status, "%s: %s", net->name, mrt_last_error());
}
