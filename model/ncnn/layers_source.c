/* The layers that bring blobs into the graph, or only pass them on. */
#include "model/ncnn/layer_types.h"

/* The rank is that of the outermost one that is not 0. */
static mrt_tensor_shape read_extents(builder *b, int lowest) {
    mrt_shape blob = {0};
    blob.w = mrt_param_in(b, ID(0, "w"), 0, lowest, MAX_ELEMENTS);
    blob.h = mrt_param_in(b, ID(1, "h"), 0, lowest, MAX_ELEMENTS);
    blob.d = mrt_param_in(b, ID(11, "d"), 0, lowest, MAX_ELEMENTS);
    blob.c = mrt_param_in(b, ID(2, "c"), 0, lowest, MAX_ELEMENTS);
    const int by_rank[] = {blob.w, blob.h, blob.c, blob.d};
    for (int rank = 1; rank <= MRT_MAX_DIMS; rank++)
        if (by_rank[rank - 1] != 0)
            blob.dims = rank;
    return mrt_shape_of_layout(blob);
}

static value *input(builder *b) {
    mrt_tensor_shape hint = read_extents(b, INT_MIN);
    for (int axis = 0; axis < hint.rank; axis++)
        if (hint.extents[axis] <= 0)
            hint.extents[axis] = MRT_UNKNOWN;
    if (hint.rank == 0)
        hint.rank = MRT_UNKNOWN;
    for (int i = 0; i < b->layer->output_count && b->status == MRT_OK; i++) {
        b->outputs[i] = mrt_graph_add_value(b->net);
        if (!b->outputs[i]) {
            b->status = allocation_failure();
            return NULL;
        }
        element_type type = b->holds_ids[b->layer->outputs[i]] ? TYPE_I32 : TYPE_F32;
        b->net->inputs[b->net->input_count++] = (port){.value = b->outputs[i], .type = type, .shape = hint};
    }
    return b->outputs[0];
}

/* The file has the bits of integers in the place of floats. Random ones are all 0, which every table has. */
static value *read_ids(builder *b, mrt_tensor_shape shape, bool tagged) {
    value *ids = mrt_read_weights(b, &(weight_block){shape, tagged});
    if (ids && ids->source.bytes && ids->source.encoding != ENCODING_PLAIN)
        return mrt_refuse_invalid(b, "it feeds a layer that takes integers, but holds floats");
    if (ids)
        ids->nominal.type = TYPE_I32;
    return ids;
}

static value *memory_data(builder *b) {
    mrt_tensor_shape shape = read_extents(b, 0);
    enum { TAGGED, PLAIN_F32 };
    bool tagged = mrt_param_in(b, ID(21, "load_type"), PLAIN_F32, TAGGED, PLAIN_F32) == TAGGED;
    if (shape.rank == 0 || shape_count(&shape) == 0)
        return mrt_refuse_invalid(b, "its result would be empty, of shape %s", SHAPE_TEXT(&shape));
    if (b->holds_ids[b->layer->outputs[0]])
        return read_ids(b, shape, tagged);
    /* A lone value is most often the 3 or the 6 of a hard swish. With a random one near 1 in its place, the
     * layer would square its input, and the values would soon overflow. */
    if (shape_count(&shape) == 1 && !b->weights->has_fixed_random_values)
        return mrt_read_weights(b, &(weight_block){shape, tagged, .lowest = 3, .highest = 6});
    return mrt_read_weights(b, &(weight_block){shape, tagged, .lowest = 0.5F, .highest = 1.5F});
}

static value *split(builder *b) {
    for (int i = 0; i < b->layer->output_count; i++)
        b->outputs[i] = b->inputs[0];
    return b->inputs[0];
}

/* Converters also use one with fewer outputs than inputs, so that the rest do not count as the model's. */
static value *noop(builder *b) {
    if (b->layer->output_count > b->layer->input_count)
        return mrt_refuse_invalid(b, "it has %d outputs, but only %d inputs to pass on",
                                  b->layer->output_count, b->layer->input_count);
    for (int i = 0; i < b->layer->output_count; i++)
        b->outputs[i] = b->inputs[i];
    return b->outputs[0];
}

static value *deep_copy(builder *b) { return b->inputs[0]; }

/* Packing changes how ncnn holds a blob, and not what it holds. */
static value *packing(builder *b) {
    mrt_refuse_option(b, ID(1, "use_padding"));
    mrt_refuse_option(b, ID(2, "cast_type_from"));
    mrt_refuse_option(b, ID(3, "cast_type_to"));
    return b->inputs[0];
}

const layer_type mrt_source_layers[] = {
    {"Input", input, .type_index = 16, .inputs = {0, 0}, .has_many_outputs = true},
    {"MemoryData", memory_data, .type_index = 19, .inputs = {0, 0}},
    {"Split", split, .type_index = 33, .inputs = {1, 1}, .has_many_outputs = true},
    {"Noop", noop, .type_index = 68, .inputs = {0, MANY}, .has_many_outputs = true},
    {"DeepCopy", deep_copy, .type_index = 70, .inputs = {1, 1}},
    {"Packing", packing, .type_index = 62, .inputs = {1, 1}},
    {0}};
