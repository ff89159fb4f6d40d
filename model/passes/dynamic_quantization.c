/* A file spells dynamic quantization out: it quantizes x, takes integer sums, casts them, and multiplies by
 * the two scales. That is one product of x, which may quantize its input as it runs. */
#include "model/graph/coded.h"
#include "model/graph/operators/integers.h"
#include "model/passes/quantized.h"

/* The dynamic quantization whose elements and zero point are the product's input; or NULL. */
static const node *quantizer_of(const node *product) {
    const node *dequantize = mrt_producer_of(product, PRODUCT_INPUT, &mrt_operator_dequantize);
    const node *quantizer =
        dequantize ? mrt_producer_of(dequantize, 0, &mrt_operator_dynamic_quantize) : NULL;
    if (!quantizer || dequantize->inputs[0] != quantizer->outputs[CODING_INPUT] ||
        node_input(dequantize, CODING_ZERO_POINT) != quantizer->outputs[CODING_ZERO_POINT])
        return NULL;
    return quantizer;
}

/* The constant that `scales` multiplies by the input's scale; or NULL. */
static const value *weight_scales_in(const node *scales, const node *quantizer) {
    if (!is_binary(scales, MRT_MULTIPLY) || has_activation(scales))
        return NULL;
    for (int side = 0; side < 2; side++) {
        const value *constant = scales->inputs[side];
        if (scales->inputs[!side] == quantizer->outputs[CODING_SCALE] && constant->is_constant &&
            constant->nominal.type == TYPE_F32 && constant->nominal.shape.rank <= 1)
            return constant;
    }
    return NULL;
}

static bool scales_fit(const node *product, const coded_source *coded, size_t count) {
    if (count == 1)
        return true;
    const linear_attributes *a = product->attributes;
    return product->op == &mrt_operator_linear && a->weights_are_k_by_n &&
           count == (size_t)a->product.outputs && coded->run_length == 1 &&
           (coded->channels == 1 || coded->channels == count);
}

static mrt_status scale_weights(graph *net, node *product, const value *given) {
    const value *weights = product->inputs[PRODUCT_WEIGHTS];
    coded_source coded = *coding_of(weights);
    size_t count = tensor_count(&given->nominal);
    size_t channels = size_max(count, coded.channels);
    float *scales;
    int32_t *zero_points;
    STORE_NEW(&net->memory, scales, channels);
    STORE_NEW(&net->memory, zero_points, channels);
    for (size_t c = 0; c < channels; c++) {
        mrt_constant_read(given, &scales[c], c % count, 1);
        zero_points[c] = coded.zero_points[c % coded.channels];
    }
    coded.channels = channels;
    coded.scales = scales;
    coded.zero_points = zero_points;
    coded.quantizes_input = true;
    value *scaled;
    MRT_TRY(mrt_constant_recoded(net, &scaled, &weights->nominal.shape, &coded));
    mrt_node_set_input(product, PRODUCT_WEIGHTS, scaled);
    return MRT_OK;
}

mrt_status mrt_undo_dynamic_quantization(graph *net, node *n) {
    if (!is_binary(n, MRT_MULTIPLY) || has_activation(n))
        return MRT_OK;
    for (int side = 0; side < 2; side++) {
        const node *cast = mrt_open_producer_of(n, side, &mrt_operator_cast);
        if (!cast || ((const cast_attributes *)cast->attributes)->type != TYPE_F32)
            continue;
        node *product = mrt_integer_product_of(mrt_open_producer_of(cast, 0, NULL));
        const node *quantizer = product ? quantizer_of(product) : NULL;
        const value *scales = quantizer ? weight_scales_in(mrt_producer_of(n, !side, NULL), quantizer) : NULL;
        if (!scales ||
            !scales_fit(product, coding_of(product->inputs[PRODUCT_WEIGHTS]), tensor_count(&scales->nominal)))
            continue;
        MRT_TRY(scale_weights(net, product, scales));
        mrt_node_set_input(product, PRODUCT_INPUT, quantizer->inputs[0]);
        mrt_node_take_over(n, product);
        break;
    }
    return MRT_OK;
}
