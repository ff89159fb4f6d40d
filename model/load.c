/* From a file to a model: the importer for its format, then the passes, then the packing of its weights. */
#include "base/file_kind.h"
#include "base/os_file.h"
#include "model/graph/operators/edges.h"
#include "model/graph/ports.h"
#include "model/ncnn/ncnn.h"
#include "model/ncnn/param_file.h"
#include "model/onnx/onnx.h"
#include "model/passes/quantized.h"
#include "model/run/model.h"

static mrt_status check_list(const char *name, const void *items, int count) {
    if (count < 0 || (count > 0 && !items) || (count == 0 && items))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "load: %s is %s, but its count is %d", name, items ? "set" : "NULL",
                        count);
    return MRT_OK;
}

static mrt_status check_names(const char *name, const char *const *names, int count) {
    MRT_TRY(check_list(name, names, count));
    for (int i = 0; i < count; i++)
        if (!names[i])
            return MRT_FAIL(MRT_ERR_ARGUMENT, "load: %s[%d] is NULL", name, i);
    return MRT_OK;
}

static mrt_status check_options(const mrt_model_options *options) {
    MRT_TRY(check_names("inputs", options->inputs, options->input_count));
    MRT_TRY(check_names("outputs", options->outputs, options->output_count));
    MRT_TRY(check_list("input_hints", options->input_hints, options->input_hint_count));
    MRT_TRY(check_list("custom_layers", options->custom_layers, options->custom_layer_count));
    for (int i = 0; i < options->custom_layer_count; i++)
        if (!options->custom_layers[i].type || !options->custom_layers[i].run)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "load: custom_layers[%d] needs a type and a run callback", i);
    if (!mrt_weight_type_name(options->weight_type))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "load: there is no weight_type %d", (int)options->weight_type);
    if (options->cache_path && !options->cache_path[0])
        return MRT_FAIL(MRT_ERR_ARGUMENT, "load: cache_path is empty; leave it NULL for no cache");
    if (!!options->weights_path + !!options->weights + options->random_weights > 1)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "load: give only one of weights_path, weights and random_weights");
    return MRT_OK;
}

/* Not inlined, since packing needs most of the stack that a call may use. */
static MRT_NOINLINE mrt_status import(graph *net, const model_file *file, const mrt_model_options *options) {
    file_kind kind = file_kind_identify(file->bytes, file->size);
    if (kind == FILE_PNNX_GRAPH)
        return MRT_FAIL(MRT_ERR_FORMAT,
                        "%s is a pnnx graph, which only pnnx reads; give NAME.ncnn.param with NAME.ncnn.bin",
                        net->name);
    if (kind == FILE_ONNX)
        return mrt_onnx_import(net, file, options);
    /* What is not recognised goes to the text parser, which can say on which line it is wrong. */
    if (kind == FILE_NCNN_GRAPH || kind == FILE_NCNN_BINARY_GRAPH || kind == FILE_UNKNOWN ||
        mrt_ncnn_is_graph(file))
        return mrt_ncnn_import(net, file, options);
    return MRT_FAIL(MRT_ERR_FORMAT, "%s is %s", net->name,
                    file_kind_mismatch(file->bytes, file->size, "a model").text);
}

/* The outputs' types hold at any size, but shapes that follow from a guess would mislead. */
static void describe_outputs(const graph *net, bool inputs_are_guessed) {
    for (const node *n = net->first; n; n = n->next) {
        if (n->op != &mrt_operator_output || !n->inputs[0]->has_nominal)
            continue;
        port *output = &net->outputs[((const output_attributes *)n->attributes)->index];
        output->type = n->inputs[0]->nominal.type;
        if (!inputs_are_guessed)
            output->shape = n->inputs[0]->nominal.shape;
    }
}

static size_t count_weights(const graph *net) {
    size_t count = 0;
    for (const value *v = net->values; v; v = v->next)
        if (v->is_constant && v->readers > 0)
            count = size_add(count, tensor_count(&v->nominal));
    return count;
}

static mrt_status optimize(graph *net) {
    MRT_TRY(mrt_simplify_quantization(net));
    MRT_TRY(mrt_optimize_graph(net));
    return mrt_choose_byte_calls(net);
}

static mrt_status build(mrt_model *model, const model_file *file, const mrt_model_options *options) {
    graph *net = &model->net;
    net->is_only_described = options->describe_only;
    MRT_TRY(import(net, file, options));
    MRT_TRY(mrt_graph_choose_ports(net, options));
    bool inputs_are_guessed;
    MRT_TRY(mrt_set_nominal_inputs(net, options, &inputs_are_guessed));
    MRT_TRY(mrt_lower_graph(net));
    describe_outputs(net, inputs_are_guessed);
    model->weight_count = count_weights(net);
    mrt_status refusal = mrt_graph_check_refusals(net);
    if (options->describe_only)
        return MRT_OK;
    MRT_TRY(refusal);
    MRT_TRY(options->forbid_fusion ? mrt_keep_sums_exact(net) : optimize(net));
    mrt_graph_drop_source_pages(net);
    return mrt_model_prepare(model, options);
}

/* A file that is too large to map may be past every format's limit, which is then the cause to name. */
static mrt_status map_model(graph *net, model_file *file) {
    const char *path = file->path;
    mrt_status status = mrt_graph_map_file(net, file, path);
    file_facts facts;
    if (status != MRT_OK && mrt_file_describe(path, &facts) && facts.bytes > INT32_MAX)
        return MRT_FAIL(MRT_ERR_FORMAT,
                        "%s is larger than the limit of %d MiB for an ncnn graph, and of 2 GiB for ONNX",
                        path, MAX_GRAPH_FILE_BYTES >> 20);
    return status;
}

static mrt_status open_and_build(mrt_model *model, model_file file, const mrt_model_options *options) {
    graph *net = &model->net;
    const char *name = options->name ? options->name : file.path;
    if (!name)
        name = "model";
    net->name = mrt_store_copy(&net->memory, name, strlen(name));
    if (!net->name)
        return allocation_failure();
    MRT_TRY(file.path ? map_model(net, &file) : mrt_graph_add_memory(net, &file));
    MRT_TRY(build(model, &file, options));
    mrt_graph_drop_source_pages(net);
    return MRT_OK;
}

static mrt_model *load(model_file file, const mrt_model_options *given) {
    const mrt_model_options options = given ? *given : (mrt_model_options){0};
    if (check_options(&options) != MRT_OK)
        return NULL;
    mrt_model *model = mrt_model_new(options.allocator ? options.allocator : mrt_system_allocator());
    if (!model || open_and_build(model, file, &options) == MRT_OK)
        return model;
    mrt_model_destroy(model);
    return NULL;
}

mrt_model *mrt_model_load(const char *path, const mrt_model_options *options) {
    if (path)
        return load((model_file){.path = path}, options);
    mrt_set_error(MRT_ERR_ARGUMENT, "load: path is NULL");
    return NULL;
}

mrt_model *mrt_model_load_memory(const void *data, size_t bytes, const mrt_model_options *options) {
    if (data)
        return load((model_file){.bytes = data, .size = bytes}, options);
    mrt_set_error(MRT_ERR_ARGUMENT, "load: data is NULL");
    return NULL;
}
