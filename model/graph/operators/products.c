/* The weights of a conv, a deconv or a linear layer. */
#include "model/graph/operators/products.h"

#include "model/graph/stored_matrix.h"
#include "ops/packing.h"

#include <matrt/elementwise.h>

const node *mrt_first_product_reading(const graph *net, const value *input) {
    for (const node *n = net->first; n; n = n->next) {
        if (!is_product(n))
            continue;
        const value *source = n->inputs[PRODUCT_INPUT];
        while (source->producer && source->producer->op->traits & KEEPS_SHAPE)
            source = source->producer->inputs[0];
        if (source == input)
            return n;
    }
    return NULL;
}

/* The weights of one output channel, in an unpacked Mat of rank 2 or 4. */
static float *weights_of(const mrt_mat *weights, int output) {
    return weights->dims == 2 ? mrt_mat_row_data(weights, output, 0, 0)
                              : mrt_mat_channel_data(weights, output);
}

static void fold_before(const product_attributes *a, const mrt_mat *weights, float *bias) {
    int inputs = a->inputs / a->groups;
    int outputs = a->outputs / a->groups;
    size_t taps = mrt_mat_element_count(weights) / (size_t)a->outputs / (size_t)inputs;
    for (int o = 0; o < a->outputs; o++) {
        float *weight = weights_of(weights, o);
        double sum = bias[o];
        int first = o / outputs * inputs;
        for (int c = first; c < first + inputs; c++)
            for (size_t tap = 0; tap < taps; tap++, weight++) {
                sum += (double)*weight * a->before.shift[c];
                *weight *= a->before.scale[c];
            }
        bias[o] = (float)sum;
    }
}

static void fold_after_into_bias(const product_attributes *a, float *bias) {
    for (int o = 0; a->after.scale && o < a->outputs; o++)
        bias[o] = bias[o] * a->after.scale[o] + a->after.shift[o];
}

static mrt_status fold_after_into_weights(const product_attributes *a, mrt_mat *weights) {
    mrt_mat scale = {0};
    MRT_TRY(
        mrt_mat_wrap_const(&scale, a->after.scale, SIZE_MAX, layout_1d((size_t)a->outputs), MRT_F32, NULL));
    return mrt_scale_bias(weights, weights, &scale, NULL, NULL, NULL);
}

static mrt_status read_in_order(mrt_mat *weights, const value *constant, mrt_shape layout,
                                const strided_walk *order, mrt_allocator *allocator) {
    mrt_mat stored = {0};
    mrt_status status =
        mrt_constant_as_mat(constant, &stored, layout_1d(layout_count(layout)), false, allocator);
    if (status == MRT_OK)
        status = mrt_mat_create_like(weights, &stored, allocator);
    if (status == MRT_OK) {
        strided_walk walk = *order;
        mrt_walk_simplify(&walk);
        mrt_walk_copy(&walk, weights->data, stored.data, sizeof(float), &(mrt_context){0});
        status = mrt_mat_reshape(weights, weights, layout, allocator);
    }
    mrt_mat_release(&stored);
    return status;
}

static mrt_status read_bias(mrt_mat *made, const creation *load) {
    const product_attributes *a = load->node->attributes;
    const value *bias = node_input(load->node, PRODUCT_BIAS);
    bool changes = a->before.scale || a->after.scale;
    if (bias)
        return mrt_constant_as_mat(bias, made, layout_1d((size_t)a->outputs), changes, load->allocator);
    if (!changes)
        return MRT_OK;
    MRT_TRY(mrt_mat_create_1d(made, a->outputs, MRT_F32, load->allocator));
    return mrt_mat_fill(made, 0);
}

mrt_status mrt_product_bias(product_weights *made, const creation *load) {
    MRT_TRY(read_bias(&made->bias, load));
    fold_after_into_bias(load->node->attributes, made->bias.data);
    return MRT_OK;
}

mrt_status mrt_product_weights(product_weights *made, const creation *load, mrt_shape layout,
                               const strided_walk *order) {
    const product_attributes *a = load->node->attributes;
    const value *weights = load->node->inputs[PRODUCT_WEIGHTS];
    if (weights_are_cached() && !a->before.scale) {
        /* Nothing will read them, so their pages are never touched. */
        MRT_TRY(mrt_mat_create(&made->weights, layout, MRT_F32, 1, load->allocator));
        return mrt_product_bias(made, load);
    }
    bool changes = a->before.scale || a->after.scale;
    if (order)
        MRT_TRY(read_in_order(&made->weights, weights, layout, order, load->allocator));
    else
        MRT_TRY(mrt_constant_as_mat(weights, &made->weights, layout, changes, load->allocator));
    MRT_TRY(read_bias(&made->bias, load));
    if (a->before.scale)
        fold_before(a, &made->weights, made->bias.data);
    fold_after_into_bias(a, made->bias.data);
    return a->after.scale ? fold_after_into_weights(a, &made->weights) : MRT_OK;
}

bool mrt_find_stored_weights(product_weights *made, const node *product, mrt_shape layout,
                             bool takes_scales) {
    const product_attributes *a = product->attributes;
    if (a->before.scale || (a->after.scale && !takes_scales) ||
        !mrt_stored_mat(&made->weights, product->inputs[PRODUCT_WEIGHTS], layout))
        return false;
    made->scales = a->after.scale;
    return true;
}

void mrt_product_weights_release(product_weights *made) {
    mrt_mat_release(&made->weights);
    mrt_mat_release(&made->bias);
}
