/* The usual size of each input. It guides the fusions and the choice of algorithms, and nothing else. */
#include "model/graph/operators/products.h"
#include "model/graph/ports.h"
#include "model/passes/passes.h"

enum {
    LIKELY_EXTENT = 256, /* near what most networks see, and a multiple of any stride that they have */
    LIKELY_CHANNELS = 3
};

static mrt_tensor_shape guess_from_readers(const graph *net, const value *input) {
    const node *product = mrt_first_product_reading(net, input);
    if (!product)
        return (mrt_tensor_shape){3, {LIKELY_CHANNELS, LIKELY_EXTENT, LIKELY_EXTENT}};
    int channels = ((const product_attributes *)product->attributes)->inputs;
    const window *w = window_of(product);
    if (!w)
        return (mrt_tensor_shape){2, {LIKELY_EXTENT, channels}};
    mrt_tensor_shape shape = {0};
    if (w->has_batch)
        shape.extents[shape.rank++] = 1;
    shape.extents[shape.rank++] = channels;
    for (int axis = 0; axis < w->rank; axis++)
        shape.extents[shape.rank++] = LIKELY_EXTENT;
    return shape;
}

static mrt_tensor_shape guess_shape(const graph *net, const port *input) {
    mrt_tensor_shape guess = guess_from_readers(net, input->value);
    mrt_tensor_shape shape = input->shape;
    if (shape.rank == MRT_UNKNOWN)
        return guess;
    for (int axis = 0; axis < shape.rank; axis++) {
        bool is_batch = axis == 0 && input->has_fixed_rank && shape.rank > 1;
        if (shape.extents[axis] != MRT_UNKNOWN)
            continue;
        if (is_batch)
            shape.extents[axis] = 1;
        else if (guess.rank == shape.rank && !input->has_fixed_rank)
            shape.extents[axis] = guess.extents[axis];
        else
            shape.extents[axis] = LIKELY_EXTENT;
    }
    return shape;
}

static mrt_status shape_from_hint(mrt_tensor_shape *shape, const port *input, mrt_shape hint) {
    bool is_valid = hint.dims >= 1 && hint.dims <= MRT_MAX_DIMS;
    for (int axis = 0; is_valid && axis < hint.dims; axis++)
        is_valid = layout_extent(hint, axis) >= 1;
    if (!is_valid)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "the hint for the input '%s' is no shape of a Mat", input->name);
    return mrt_shape_as_input(shape, input, hint);
}

mrt_status mrt_set_nominal_inputs(graph *net, const mrt_model_options *options, bool *is_guess) {
    if (options->input_hint_count > net->input_count)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s has %d inputs, but there are hints for %d", net->name,
                        net->input_count, options->input_hint_count);
    *is_guess = false;
    for (int i = 0; i < net->input_count; i++) {
        const port *input = &net->inputs[i];
        mrt_tensor_shape shape = input->shape;
        if (i < options->input_hint_count && options->input_hints[i].dims != 0) {
            MRT_TRY(shape_from_hint(&shape, input, options->input_hints[i]));
        } else if (!mrt_shape_is_known(&shape)) {
            shape = guess_shape(net, input);
            *is_guess = true;
        }
        value *v = input->value;
        v->nominal = (tensor){.type = input->type, .shape = shape, .layout = mrt_natural_layout(&shape)};
        v->has_nominal = shape_count(&shape) <= MAX_ELEMENTS;
        v->has_fixed_shape = input->has_fixed_rank && mrt_shape_is_known(&input->shape);
    }
    return MRT_OK;
}
