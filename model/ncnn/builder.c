#include "model/ncnn/builder.h"

#include "model/graph/import.h"
#include "model/graph/operators/moving.h"
#include "model/graph/operators/pointwise.h"
#include "model/ncnn/batches.h"
#include "model/ncnn/signal_power.h"

#include <ctype.h>
#include <math.h>
#include <stdarg.h>

bool mrt_check(builder *b, mrt_status status) {
    if (b->status == MRT_OK)
        b->status = status;
    return b->status == MRT_OK;
}

value *mrt_refuse_invalid(builder *b, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    mrt_keep_first_failure(&b->status, MRT_ERR_FORMAT, format, arguments);
    va_end(arguments);
    return NULL;
}

value *mrt_refuse_unsupported(builder *b, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    mrt_keep_first_failure(&b->status, MRT_ERR_UNSUPPORTED, format, arguments);
    va_end(arguments);
    return NULL;
}

bool mrt_require_inputs(builder *b, int count) {
    if (b->layer->input_count != count)
        mrt_refuse_invalid(b, "it has %d inputs, but its parameters call for %d", b->layer->input_count,
                           count);
    return b->status == MRT_OK;
}

bool mrt_require_outputs(builder *b, int count) {
    if (b->layer->output_count != count)
        mrt_refuse_invalid(b, "it has %d outputs, but its parameters call for %d", b->layer->output_count,
                           count);
    return b->status == MRT_OK;
}

void mrt_refuse_option(builder *b, param_id id) {
    int given = mrt_param_int(b, id, 0);
    if (given != 0)
        mrt_refuse_unsupported(b, "%s (id %d) is %d, which is not supported", id.name, id.number, given);
}

/* ---- Weights ---- */

value *mrt_read_weights(builder *b, const weight_block *block) {
    value *constant = NULL;
    if (b->status == MRT_OK)
        b->status = mrt_weights_read(b->weights, &constant, block);
    return b->status == MRT_OK ? constant : NULL;
}

float mrt_random_kernel_bound(builder *b, int fan_in) {
    float variance = mrt_random_kernel_gain(b->input_power) / (float)int_max(fan_in, 1);
    b->has_kernel = true;
    return sqrtf(3 * variance); /* of a uniform distribution */
}

value *mrt_read_kernel_of_shape(builder *b, mrt_tensor_shape shape, int fan_in) {
    float bound = mrt_random_kernel_bound(b, fan_in);
    return mrt_read_weights(b, &(weight_block){shape, .tagged = true, .lowest = -bound, .highest = bound});
}

value *mrt_read_kernel(builder *b, int count, int fan_in) {
    return mrt_read_kernel_of_shape(b, (mrt_tensor_shape){1, {count}}, fan_in);
}

value *mrt_read_scales(builder *b, int count) {
    return mrt_read_weights(b, &(weight_block){.shape = {1, {count}}, .lowest = 0.75F, .highest = 1.25F});
}

value *mrt_read_biases(builder *b, int count) {
    return mrt_read_weights(b, &(weight_block){.shape = {1, {count}},
                                               .lowest = -LARGEST_RANDOM_BIAS,
                                               .highest = LARGEST_RANDOM_BIAS});
}

value *mrt_read_tagged_biases(builder *b, mrt_tensor_shape shape) {
    return mrt_read_weights(b, &(weight_block){shape, .tagged = true, .lowest = -LARGEST_RANDOM_BIAS,
                                               .highest = LARGEST_RANDOM_BIAS});
}

/* ---- Nodes ---- */

/* Returns `made`. If it is NULL, memory has run out, and that becomes the layer's failure. */
static void *checked(builder *b, void *made) {
    if (!made)
        mrt_check(b, allocation_failure());
    return made;
}

void *mrt_builder_array(builder *b, size_t count, size_t item_size) {
    if (b->status != MRT_OK)
        return NULL;
    return checked(b, mrt_store_array(&b->net->memory, count, item_size));
}

value *mrt_add_scalar(builder *b, float number) {
    if (b->status != MRT_OK)
        return NULL;
    return checked(b, mrt_constant_float(b->net, number));
}

value *mrt_add_constant(builder *b, mrt_tensor_shape shape, float **elements) {
    *elements = NULL;
    if (b->status != MRT_OK)
        return NULL;
    if (b->net->is_only_described) {
        const constant_source placeholder = {.encoding = ENCODING_ZEROS};
        return checked(b, mrt_constant_from_source(b->net, TYPE_F32, &shape, placeholder));
    }
    void *made = NULL;
    value *constant = mrt_constant_new(b->net, TYPE_F32, &shape, &made);
    *elements = made;
    return checked(b, constant);
}

/* These need no batched form, and so stay open to the passes. */
static bool takes_any_shape(const node_operator *op) {
    return op == &mrt_operator_identity || op == &mrt_operator_refusal || op == &mrt_operator_activation ||
           op == &mrt_operator_unary;
}

node *mrt_add_node_with_outputs(builder *b, const node_operator *op, const void *attributes,
                                value *const *inputs, int input_count, int output_count) {
    if (b->status == MRT_OK && b->may_have_batch && !takes_any_shape(op))
        op = checked(b, (void *)mrt_batched_operator(&b->net->memory, op));
    if (b->status != MRT_OK)
        return NULL;
    node *added = checked(b, mrt_graph_add_node(b->net, op, b->origin, inputs, input_count, output_count));
    if (added && attributes)
        memcpy(added->attributes, attributes, op->attribute_bytes);
    return added;
}

value *mrt_add_node(builder *b, const node_operator *op, const void *attributes, value *const *inputs,
                    int input_count) {
    const node *added = mrt_add_node_with_outputs(b, op, attributes, inputs, input_count, 1);
    return added ? added->outputs[0] : NULL;
}

value *mrt_add_layer_node(builder *b, const node_operator *op, const void *attributes, value *const *inputs,
                          int input_count) {
    const node *added =
        mrt_add_node_with_outputs(b, op, attributes, inputs, input_count, b->layer->output_count);
    if (!added)
        return NULL;
    for (int i = 0; i < added->output_count; i++)
        b->outputs[i] = added->outputs[i];
    return b->outputs[0];
}

value *mrt_with_activation(value *x, mrt_activation activation) {
    if (x)
        x->producer->activation = activation;
    return x;
}
