#ifndef MRT_MODEL_NCNN_CUSTOM_LAYERS_H
#define MRT_MODEL_NCNN_CUSTOM_LAYERS_H

#include "model/ncnn/builder.h"

/* Builds the layer as the caller's own, which is shown its parameters and its weights. */
value *mrt_build_custom_layer(builder *b, const mrt_custom_layer *custom);

#endif
