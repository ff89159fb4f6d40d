/* The ncnn layer types that the importer knows. Each layers_*.c holds one family. */
#ifndef MRT_MODEL_NCNN_LAYER_TYPES_H
#define MRT_MODEL_NCNN_LAYER_TYPES_H

#include "model/ncnn/nodes.h"

enum { MANY = MAX_LAYER_BLOBS }; /* as the most inputs: any number */

typedef struct layer_type {
    const char *name;
    /* Returns output 0, and sets any others in `b->outputs`. An output may be an input or a constant. */
    value *(*build)(builder *b);
    int type_index; /* what a binary graph has in place of the name */
    struct {
        int fewest, most;
    } inputs;
    bool has_many_outputs; /* any number, none included; otherwise exactly one */
} layer_type;

/* Each ends with {0}. */
extern const layer_type mrt_conv_layers[], mrt_pooling_layers[], mrt_source_layers[], mrt_activation_layers[],
    mrt_arithmetic_layers[], mrt_pointwise_layers[], mrt_norm_layers[], mrt_reduction_layers[],
    mrt_reshape_layers[], mrt_shape_layers[], mrt_axis_layers[], mrt_region_layers[], mrt_resize_layers[],
    mrt_matrix_layers[], mrt_attention_layers[], mrt_recurrent_layers[], mrt_lookup_layers[],
    mrt_spectrum_layers[], mrt_prior_box_layers[], mrt_ssd_layers[], mrt_yolo_layers[], mrt_int8_layers[];

/* NULL for a type that is not supported. */
const layer_type *mrt_layer_type_named(const char *name);
const layer_type *mrt_layer_type_numbered(int number);

/* The activation that a conv or an InnerProduct applies to its result. */
mrt_activation mrt_read_fused_activation(builder *b);

/* The same for a layer whose activation_type has another id. Its activation_params have the next. */
mrt_activation mrt_read_activation_at(builder *b, int type_id);

#endif
