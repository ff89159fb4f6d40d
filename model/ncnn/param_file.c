#include "model/ncnn/param_file.h"

mrt_status mrt_param_allocate_layers(param_file *file, store *memory) {
    STORE_NEW(memory, file->layers, file->layer_count);
    STORE_NEW(memory, file->blob_names, file->blob_count);
    return MRT_OK;
}

mrt_status mrt_param_allocate_blobs(layer *target, store *memory) {
    STORE_NEW(memory, target->inputs, target->input_count + target->output_count);
    target->outputs = target->inputs + target->input_count;
    return MRT_OK;
}

param *mrt_param_add(layer *target, int id, param_kind kind, int count, store *memory) {
    param *added = mrt_store_array(memory, 1, sizeof *added + (size_t)count * sizeof added->items[0]);
    if (added) {
        *added = (param){.next = target->params, .id = id, .kind = kind, .count = count};
        target->params = added;
    }
    return added;
}

const param *mrt_param_find(const layer *source, int id) {
    const param *found = source->params;
    while (found && found->id != id)
        found = found->next;
    return found;
}
