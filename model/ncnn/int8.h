/* The int8 form of a convolution or an InnerProduct: the f32 layer, with coded weights, on a quantized input.
 */
#ifndef MRT_MODEL_NCNN_INT8_H
#define MRT_MODEL_NCNN_INT8_H

#include "model/graph/operators/products.h"
#include "model/ncnn/builder.h"

typedef struct int8_layer {
    int weight_count, scale_count;
    bool has_bias, has_output_scale;
    mrt_activation activation;
} int8_layer;

/* Reads the layer's weights and scales. `attributes` start with `product`. */
value *mrt_add_int8_product(builder *b, const node_operator *op, const product_attributes *product,
                            const int8_layer *int8);

#endif
