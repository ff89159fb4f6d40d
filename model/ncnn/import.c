/* Builds a graph from a parsed file, layer by layer. */
#include "model/graph/operators/moving.h"
#include "model/graph/operators/products.h"
#include "model/ncnn/custom_layers.h"
#include "model/ncnn/layer_types.h"
#include "model/ncnn/ncnn.h"
#include "model/ncnn/signal_power.h"
#include "model/ncnn/token_ids.h"

/* What the layer that makes a blob leaves for the layers that read it. */
typedef struct blob_state {
    value *value;
    bool is_read;
    bool may_be_batch; /* see batches.h */
} blob_state;

typedef struct importer {
    graph *net;
    const mrt_model_options *options;
    store scratch; /* the parsed file, and these tables */
    param_file file;
    weight_reader weights;
    blob_state *blobs;
    bool *holds_ids;             /* for each blob; see token_ids.h */
    float *powers;               /* for each blob; see signal_power.h */
    bool *has_weights;           /* for each layer */
    const origin *first_refused; /* from here on, the position in the weight file is a guess */
} importer;

static mrt_status keep_text(graph *net, const char **kept, const char *text) {
    *kept = mrt_store_copy(&net->memory, text, strlen(text));
    return *kept ? MRT_OK : allocation_failure();
}

/* ---- One layer ---- */

static value *build_known_layer(builder *b) {
    const layer *l = b->layer;
    const layer_type *type = mrt_layer_type_named(l->type);
    if (!type)
        return mrt_refuse_unsupported(b, "this layer type is not supported");
    if (l->input_count < type->inputs.fewest || l->input_count > type->inputs.most)
        return mrt_refuse_invalid(b, "it cannot take %d inputs", l->input_count);
    if (l->output_count != 1 && !type->has_many_outputs)
        return mrt_refuse_invalid(b, "it cannot give %d outputs", l->output_count);
    return type->build(b);
}

/* Each blob is a value of its own, made by a node of its own layer, so that it can be named, replaced or
 * refused. */
static void separate_outputs(builder *b) {
    for (int i = 0; i < b->layer->output_count && b->status == MRT_OK; i++) {
        value *output = b->outputs[i];
        bool is_input = !output->producer && !output->is_constant && !output->name;
        bool is_own = output->producer && output->producer->origin == b->origin && !output->name;
        if (!is_input && !is_own)
            b->outputs[i] = add_unary_node(b, &mrt_operator_identity, NULL, output);
        if (b->outputs[i]) /* until it has its name, this marks it as taken */
            b->outputs[i]->name = "";
    }
}

static mrt_status refuse_layer(importer *im, builder *b) {
    mrt_status cause = b->status;
    MRT_TRY(im->weights.fatal);
    if (is_fatal_to_load(cause))
        return mrt_blame_layer(im->net, b->origin, cause);
    b->status = MRT_OK;
    mrt_add_layer_node(b, &mrt_operator_refusal, NULL, b->inputs, b->layer->input_count);
    MRT_TRY(b->status);
    if (!im->first_refused)
        im->first_refused = b->origin;
    return mrt_node_refuse(im->net, im->net->last, cause);
}

static void take_inputs(importer *im, builder *b) {
    const layer *l = b->layer;
    for (int i = 0; i < l->input_count; i++) {
        blob_state *input = &im->blobs[l->inputs[i]];
        input->is_read = true;
        b->inputs[i] = input->value;
        b->may_have_batch |= input->may_be_batch;
    }
    bool follows_power = l->input_count > 0 && !im->weights.has_fixed_random_values;
    b->input_power = follows_power ? im->powers[l->inputs[0]] : 1;
}

static mrt_status keep_outputs(importer *im, const builder *b) {
    const layer *l = b->layer;
    for (int i = 0; i < l->output_count; i++) {
        int blob = l->outputs[i];
        value *output = b->outputs[i];
        im->blobs[blob] = (blob_state){.value = output, .may_be_batch = b->may_have_batch};
        im->powers[blob] = mrt_estimate_power(l, b->outputs[0]->producer, im->powers, b->has_kernel);
        if (im->holds_ids[blob]) /* in case it is named as an input */
            output->nominal.type = TYPE_I32;
        MRT_TRY(keep_text(im->net, &output->name, im->file.blob_names[blob]));
    }
    return MRT_OK;
}

/* `operands` is room for the layer's inputs and outputs. */
static mrt_status import_layer(importer *im, int index, value **operands) {
    graph *net = im->net;
    const layer *l = &im->file.layers[index];
    origin *from = &net->layers[index];
    from->line = l->line;
    MRT_TRY(keep_text(net, &from->type, l->type));
    MRT_TRY(keep_text(net, &from->name, l->name));
    builder b = {.net = net,
                 .file = &im->file,
                 .weights = &im->weights,
                 .layer = l,
                 .origin = from,
                 .holds_ids = im->holds_ids,
                 .inputs = operands,
                 .outputs = operands + MAX_LAYER_BLOBS};
    take_inputs(im, &b);

    size_t blocks_before = im->weights.blocks;
    const mrt_custom_layer *custom = mrt_find_custom_layer(im->options, l->type);
    value *first = custom ? mrt_build_custom_layer(&b, custom) : build_known_layer(&b);
    b.outputs[0] = first;
    im->has_weights[index] = im->weights.blocks > blocks_before;
    separate_outputs(&b);
    if (b.status != MRT_OK)
        MRT_TRY(refuse_layer(im, &b));
    return keep_outputs(im, &b);
}

/* ---- The file as a whole ---- */

/* A refused layer may have had weights, which would put all later ones out of place. It had none if the file
 * ends exactly where the last layer does. */
static mrt_status refuse_misplaced_weights(const importer *im) {
    const origin *refused = im->first_refused;
    if (!refused || weights_unread_bytes(&im->weights) == 0)
        return MRT_OK;
    for (node *n = im->net->first; n; n = n->next) {
        bool has_later_weights = n->origin > refused && im->has_weights[n->origin - im->net->layers];
        if (!has_later_weights || n->op == &mrt_operator_refusal)
            continue;
        mrt_status cause =
            MRT_FAIL(MRT_ERR_FORMAT, "its weights lie after those of %s '%s', whose size is not known",
                     refused->type, refused->name);
        MRT_TRY(mrt_node_refuse(im->net, n, cause));
    }
    return MRT_OK;
}

/* Files from before 2018 give an input as c, h, w, where later ones give w, h, c. */
static void mend_old_input_order(const graph *net, port *input) {
    int *extents = input->shape.extents;
    const node *reader = input->shape.rank == 3 ? mrt_first_product_reading(net, input->value) : NULL;
    if (!reader || !window_of(reader))
        return;
    int channels = ((const product_attributes *)reader->attributes)->inputs;
    if (extents[0] != channels && extents[2] == channels) {
        extents[2] = extents[0];
        extents[0] = channels;
    }
}

/* The outputs are the blobs that no layer reads. */
static mrt_status list_outputs(const importer *im) {
    graph *net = im->net;
    size_t count = 0;
    for (int blob = 0; blob < im->file.blob_count; blob++)
        count += im->blobs[blob].value && !im->blobs[blob].is_read;
    STORE_NEW(&net->memory, net->outputs, count);
    for (const layer *l = im->file.layers; l < im->file.layers + im->file.layer_count; l++)
        for (int i = 0; i < l->output_count; i++) {
            blob_state blob = im->blobs[l->outputs[i]];
            if (!blob.is_read)
                net->outputs[net->output_count++] =
                    (port){.name = blob.value->name, .value = blob.value, .shape.rank = MRT_UNKNOWN};
        }
    return MRT_OK;
}

/* A refused Input layer has left ports whose values are no blobs. */
static void name_inputs(graph *net) {
    int kept = 0;
    for (int i = 0; i < net->input_count; i++) {
        port input = net->inputs[i];
        input.name = input.value->name;
        mend_old_input_order(net, &input);
        if (input.name && input.name[0])
            net->inputs[kept++] = input;
    }
    net->input_count = kept;
}

static mrt_status allocate_tables(importer *im) {
    graph *net = im->net;
    size_t inputs = 0;
    for (int i = 0; i < im->file.layer_count; i++)
        if (strcmp(im->file.layers[i].type, "Input") == 0)
            inputs += (size_t)im->file.layers[i].output_count;
    STORE_NEW(&net->memory, net->inputs, inputs);
    STORE_NEW(&net->memory, net->layers, im->file.layer_count);
    net->layer_count = im->file.layer_count;
    STORE_NEW(&im->scratch, im->blobs, im->file.blob_count);
    STORE_NEW(&im->scratch, im->holds_ids, im->file.blob_count);
    STORE_NEW(&im->scratch, im->powers, im->file.blob_count);
    STORE_NEW(&im->scratch, im->has_weights, im->file.layer_count);
    return MRT_OK;
}

static mrt_status import(importer *im, const model_file *source) {
    graph *net = im->net;
    if (source->size > MAX_GRAPH_FILE_BYTES)
        return MRT_FAIL(MRT_ERR_FORMAT, "%s is no ncnn graph, or is larger than their limit of %d MiB",
                        net->name, MAX_GRAPH_FILE_BYTES >> 20);
    if (param_file_is_binary(source->bytes, source->size))
        MRT_TRY(mrt_param_parse_binary(&im->file, source->bytes, source->size, &im->scratch));
    else
        MRT_TRY(mrt_param_parse_text(&im->file, source->bytes, source->size, &im->scratch));
    MRT_TRY(mrt_weights_open(&im->weights, net, source->path, im->options));
    im->weights.has_fixed_random_values = mrt_has_fixed_random_weights(&im->file);
    MRT_TRY(allocate_tables(im));
    mrt_find_token_ids(im->holds_ids, &im->file);
    value **operands;
    STORE_NEW(&im->scratch, operands, 2 * MAX_LAYER_BLOBS);
    for (int i = 0; i < im->file.layer_count; i++)
        MRT_TRY(import_layer(im, i, operands));
    MRT_TRY(refuse_misplaced_weights(im));
    net->unread_weight_bytes = im->first_refused ? 0 : weights_unread_bytes(&im->weights);
    name_inputs(net);
    return list_outputs(im);
}

mrt_status mrt_ncnn_import(graph *net, const model_file *file, const mrt_model_options *options) {
    net->format = "ncnn";
    net->line_word = "line";
    importer im = {
        .net = net, .options = options, .scratch.allocator = net->memory.allocator, .file.path = net->name};
    mrt_status status = import(&im, file);
    mrt_store_release(&im.scratch);
    return status;
}

bool mrt_ncnn_is_graph(const model_file *file) {
    static const char magic[] = "7\0007\0006\0007\0005\0001\0007"; /* 7767517, with a zero after each digit */
    enum { LONGEST_LEAD = 3 }; /* a byte-order mark, and the zero of a big-endian letter */
    for (size_t lead = 0; lead <= LONGEST_LEAD && lead + sizeof magic <= file->size; lead++)
        if (memcmp(file->bytes + lead, magic, sizeof magic) == 0)
            return true;
    return false;
}
