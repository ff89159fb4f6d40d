/* The operators at the edges of what the library does: a model's outputs, the caller's own layers, and layers
 * that cannot run. */
#ifndef MRT_MODEL_OPERATORS_EDGES_H
#define MRT_MODEL_OPERATORS_EDGES_H

#include "model/graph/operator.h"

/* Copies its input to the frame's `results`, as the caller will see it. It has no outputs. */
typedef struct output_attributes {
    int index;
} output_attributes;

extern const node_operator mrt_operator_output;

/* Stands for a layer that cannot run. It refuses the model only if the outputs need it. */
typedef struct refusal_attributes {
    mrt_status status;
    const char *reason;
} refusal_attributes;

extern const node_operator mrt_operator_refusal;

/* Turns `n` into a refusal with this status and this thread's error. Running out of memory is passed on
 * instead. */
mrt_status mrt_node_refuse(graph *net, node *n, mrt_status status);

/* What an importer shows to a custom layer. It starts the importer's own struct. */
struct mrt_layer {
    /* Both return the count of values, and copy those that fit. */
    int (*ints)(const mrt_layer *layer, int *values, int capacity, const char *key);
    int (*floats)(const mrt_layer *layer, float *values, int capacity, const char *key);
    const char *(*text)(const mrt_layer *layer, const char *key);
    mrt_status (*read_weights)(mrt_layer *layer, mrt_mat *weights, int count, bool tagged); /* or NULL */
};

extern const node_operator mrt_operator_custom;

/* NULL if the options have no layer of this type. */
const mrt_custom_layer *mrt_find_custom_layer(const mrt_model_options *options, const char *type);

/* Calls the `create` of `custom` for `n`, whose operator is mrt_operator_custom. */
mrt_status mrt_create_custom_layer(graph *net, node *n, const mrt_custom_layer *custom, mrt_layer *layer);

#endif
