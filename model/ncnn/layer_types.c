#include "model/ncnn/layer_types.h"

static const layer_type *const families[] = {
    mrt_conv_layers,       mrt_pooling_layers,   mrt_source_layers,    mrt_activation_layers,
    mrt_arithmetic_layers, mrt_pointwise_layers, mrt_norm_layers,      mrt_reduction_layers,
    mrt_reshape_layers,    mrt_shape_layers,     mrt_axis_layers,      mrt_region_layers,
    mrt_resize_layers,     mrt_matrix_layers,    mrt_attention_layers, mrt_recurrent_layers,
    mrt_lookup_layers,     mrt_spectrum_layers,  mrt_prior_box_layers, mrt_ssd_layers,
    mrt_yolo_layers,       mrt_int8_layers};

static const layer_type *find_type(const char *name, int number) {
    for (size_t i = 0; i < MRT_COUNT_OF(families); i++)
        for (const layer_type *type = families[i]; type->name; type++)
            if (name ? strcmp(type->name, name) == 0 : type->type_index == number)
                return type;
    return NULL;
}

const layer_type *mrt_layer_type_named(const char *name) { return find_type(name, 0); }
const layer_type *mrt_layer_type_numbered(int number) { return find_type(NULL, number); }
