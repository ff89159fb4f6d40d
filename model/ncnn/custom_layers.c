#include "model/ncnn/custom_layers.h"

#include <stdlib.h>

/* A parameter that is no number of the kind asked for refuses the layer, as it would a built-in one. */
static builder *builder_of(const mrt_layer *shown) { return (builder *)shown; }

static const param *find_by_key(const builder *b, const char *key) {
    char *end;
    long id = strtol(key, &end, 10);
    bool is_an_id = end != key && *end == '\0' && id >= 0 && id < PARAM_ID_COUNT;
    return is_an_id ? mrt_param_find(b->layer, (int)id) : NULL;
}

static int copy_ints(const mrt_layer *shown, int *values, int capacity, const char *key) {
    builder *b = builder_of(shown);
    const param *found = find_by_key(b, key);
    for (int i = 0; found && i < found->count && i < capacity; i++) {
        param_id id = ID(found->id, "a parameter");
        values[i] = found->kind == PARAM_ARRAY ? mrt_array_int(b, id, i) : mrt_param_int(b, id, 0);
    }
    return found ? found->count : 0;
}

static int copy_floats(const mrt_layer *shown, float *values, int capacity, const char *key) {
    builder *b = builder_of(shown);
    const param *found = find_by_key(b, key);
    for (int i = 0; found && i < found->count && i < capacity; i++) {
        param_id id = ID(found->id, "a parameter");
        values[i] = found->kind == PARAM_ARRAY ? mrt_array_float(b, id, i) : mrt_param_bound(b, id, 0);
    }
    return found ? found->count : 0;
}

static const char *find_text(const mrt_layer *shown, const char *key) {
    const param *found = find_by_key(builder_of(shown), key);
    return found ? found->text : NULL;
}

static mrt_status read_weights(mrt_layer *shown, mrt_mat *weights, int count, bool tagged) {
    builder *b = builder_of(shown);
    value *block = mrt_read_weights(
        b, &(weight_block){.shape = {1, {count}}, .tagged = tagged, .lowest = -1, .highest = 1});
    if (!block)
        return b->status;
    mrt_status status =
        mrt_constant_as_mat(block, weights, layout_1d((size_t)count), true, b->net->memory.allocator);
    mrt_constant_release(block);
    return status;
}

value *mrt_build_custom_layer(builder *b, const mrt_custom_layer *custom) {
    b->for_custom_layers = (mrt_layer){copy_ints, copy_floats, find_text, read_weights};
    value *first = mrt_add_layer_node(b, &mrt_operator_custom, NULL, b->inputs, b->layer->input_count);
    if (b->status != MRT_OK)
        return NULL;
    mrt_status status = mrt_create_custom_layer(b->net, b->net->last, custom, &b->for_custom_layers);
    if (status == MRT_OK && b->status != MRT_OK)
        mrt_set_error(b->status,
                      "its create callback read a parameter or weights that are not as it expects");
    return mrt_check(b, status) ? first : NULL;
}
