/* A model's lifetime, and the questions that it answers. */
#include "model/run/model.h"

mrt_model *mrt_model_new(mrt_allocator *allocator) {
    mrt_model *model = mrt_alloc(allocator, sizeof *model);
    if (model) {
        *model = (mrt_model){.net.memory.allocator = allocator};
        atomic_init(&model->references, 1);
    }
    return model;
}

void mrt_model_destroy(mrt_model *model) {
    if (!model || atomic_fetch_sub_explicit(&model->references, 1, memory_order_acq_rel) != 1)
        return;
    mrt_graph_release(&model->net);
    mrt_free(model->net.memory.allocator, model);
}

mrt_model_info mrt_model_get_info(const mrt_model *model) {
    if (!model)
        return (mrt_model_info){0};
    const graph *net = &model->net;
    return (mrt_model_info){.format = net->format,
                            .input_count = net->input_count,
                            .output_count = net->output_count,
                            .layer_count = net->layer_count,
                            .weight_count = model->weight_count,
                            .unread_weight_bytes = net->unread_weight_bytes,
                            .is_from_cache = model->is_from_cache,
                            .cache_failure = model->cache_failure};
}

static mrt_status check_question(const char *kind, const mrt_model *model, const void *answer) {
    if (!model || !answer)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "get %s: %s is NULL", kind, model ? "the destination" : "model");
    return MRT_OK;
}

static mrt_status check_index(const char *kind, int index, int count) {
    if (index < 0 || index >= count)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "get %s: index is %d, but the model has %d %ss", kind, index, count,
                        kind);
    return MRT_OK;
}

static mrt_port describe_port(const port *p) {
    return (mrt_port){.name = p->name,
                      .dtype = type_dtype(p->type),
                      .shape = p->shape,
                      .has_fixed_rank = p->has_fixed_rank,
                      .type = mrt_type_name(p->type)};
}

mrt_status mrt_model_get_input(const mrt_model *model, mrt_port *input, int index) {
    MRT_TRY(check_question("input", model, input));
    MRT_TRY(check_index("input", index, model->net.input_count));
    *input = describe_port(&model->net.inputs[index]);
    return MRT_OK;
}

mrt_status mrt_model_get_output(const mrt_model *model, mrt_port *output, int index) {
    MRT_TRY(check_question("output", model, output));
    MRT_TRY(check_index("output", index, model->net.output_count));
    *output = describe_port(&model->net.outputs[index]);
    return MRT_OK;
}

mrt_status mrt_model_get_layer(const mrt_model *model, mrt_layer_info *layer, int index) {
    MRT_TRY(check_question("layer", model, layer));
    MRT_TRY(check_index("layer", index, model->net.layer_count));
    const origin *found = &model->net.layers[index];
    *layer = (mrt_layer_info){
        .type = found->type, .name = found->name, .line = found->line, .refusal = found->refusal};
    return MRT_OK;
}
