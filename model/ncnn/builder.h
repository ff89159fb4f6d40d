/* What turns one layer of the file into nodes: its parameters, its weights and the means to add a node.
 *
 * The first failure sticks. After it each call here returns a harmless value or NULL, and those that take a
 * value accept NULL, so that a layer need check only before it computes with what it has read. A layer that
 * fails becomes a refusal. No shape is known yet: a rule that depends on one goes into the `infer` of an
 * operator. */
#ifndef MRT_MODEL_NCNN_BUILDER_H
#define MRT_MODEL_NCNN_BUILDER_H

#include "model/graph/constant.h"
#include "model/graph/operators/edges.h"
#include "model/ncnn/expression.h"
#include "model/ncnn/param_file.h"
#include "model/ncnn/weights.h"

enum {
    ABSENT = -233,     /* ncnn's "not given", and "all that is left" */
    SAME_UPPER = -233, /* in a pad: the SAME padding of TensorFlow */
    SAME_LOWER = -234  /* likewise, with the odd cell before the data */
};

typedef struct builder {
    mrt_layer for_custom_layers; /* first, so that a pointer to it is one to the builder */
    graph *net;
    const param_file *file;
    weight_reader *weights;
    const layer *layer;
    origin *origin;
    const bool *holds_ids; /* for each blob of the file; see token_ids.h */
    value **inputs;
    value **outputs;     /* for a layer with several to fill */
    bool may_have_batch; /* in what the next node reads, and in the end in the outputs; see batches.h */
    float input_power;   /* see signal_power.h */
    bool has_kernel;     /* it has read the weights of a conv or a matrix product */
    mrt_status status;   /* the first failure */
} builder;

/* A parameter's id, and its name for messages. */
typedef struct param_id {
    int number;
    const char *name;
} param_id;

#define ID(number, name) ((param_id){number, name})

/* Each records why the layer cannot be built, and returns NULL. */
value *mrt_refuse_invalid(builder *b, const char *format, ...) MRT_PRINTF(2);
value *mrt_refuse_unsupported(builder *b, const char *format, ...) MRT_PRINTF(2);

/* Keeps a failure as the layer's. Returns whether all is still well. */
bool mrt_check(builder *b, mrt_status status);

bool mrt_require_inputs(builder *b, int count);
bool mrt_require_outputs(builder *b, int count);

/* Refuses the layer as unsupported unless the parameter is 0. */
void mrt_refuse_option(builder *b, param_id id);

/* ---- Parameters ---- */

/* `fallback` is ncnn's default. The first refuses a value outside [lowest, highest], even the default. */
int mrt_param_in(builder *b, param_id id, int fallback, int lowest, int highest);
int mrt_param_int(builder *b, param_id id, int fallback);
bool mrt_param_flag(builder *b, param_id id, bool fallback);

/* A parameter that picks an item of the array `table`, which starts at the value `first`. */
#define PARAM_CHOICE(b, id, table, first, fallback)                                                          \
    (table)[mrt_param_in(b, id, fallback, first, (first) + (int)MRT_COUNT_OF(table) - 1) - (first)]
axis_choice mrt_param_axis(builder *b, param_id id);

/* The first is finite. The second may be infinite, as a bound or a fill may. */
float mrt_param_float(builder *b, param_id id, float fallback);
float mrt_param_bound(builder *b, param_id id, float fallback);

/* Arrays; the length is 0 where the layer gives none. An item may be infinite. */
int mrt_array_length(const builder *b, param_id id);
int mrt_array_int(builder *b, param_id id, int index);
float mrt_array_float(builder *b, param_id id, int index);

/* An array with at most an item for each axis. */
typedef struct axis_list {
    int count;
    int items[MRT_MAX_DIMS];
} axis_list;

axis_list mrt_param_list(builder *b, param_id id);

/* A copy that lives as long as the graph. */
typedef struct float_list {
    int count;
    const float *items;
} float_list;

float_list mrt_param_floats(builder *b, param_id id);

/* A shape expression, which lives as long as the graph. Its text is NULL where the layer gives none. */
typedef struct expression {
    param_id id;
    const char *text;
    int first_input; /* of the node: the one that the text calls 0 */
} expression;

expression mrt_param_expression(builder *b, param_id id);

/* For `infer`: its terms, on the shapes of the node's inputs. There are none without a text. */
mrt_status mrt_evaluate_expression(const inference *plan, expression e, expression_result *terms);

/* The extents of a blob by their names, with 1 for those that it lacks. */
mrt_status mrt_blob_shape(mrt_shape *blob, const mrt_tensor_shape *shape);

/* ---- Weights ---- */

#define LARGEST_RANDOM_BIAS 0.1F

/* Random weights lie within plus and minus this, for `fan_in` terms in each sum. */
float mrt_random_kernel_bound(builder *b, int fan_in);

/* Each reads the next block of the weight file, or makes up random values that suit its role. */
value *mrt_read_weights(builder *b, const weight_block *block);
value *mrt_read_kernel_of_shape(builder *b, mrt_tensor_shape shape, int fan_in);
value *mrt_read_tagged_biases(builder *b, mrt_tensor_shape shape);

/* The same for a vector. */
value *mrt_read_kernel(builder *b, int count, int fan_in);
value *mrt_read_scales(builder *b, int count);
value *mrt_read_biases(builder *b, int count);

/* ---- Nodes ---- */

/* `count` zeroed items that live as long as the graph. */
void *mrt_builder_array(builder *b, size_t count, size_t item_size);

value *mrt_add_scalar(builder *b, float number);

/* A constant whose `*elements` the caller fills. They are NULL after a failure, and in a model that is only
 * described. */
value *mrt_add_constant(builder *b, mrt_tensor_shape shape, float **elements);

/* Adds a node with a copy of `attributes`, if the operator has any. */
node *mrt_add_node_with_outputs(builder *b, const node_operator *op, const void *attributes,
                                value *const *inputs, int input_count, int output_count);

/* The same with one output, which it returns. */
value *mrt_add_node(builder *b, const node_operator *op, const void *attributes, value *const *inputs,
                    int input_count);

static inline value *add_unary_node(builder *b, const node_operator *op, const void *attributes,
                                    value *input) {
    return mrt_add_node(b, op, attributes, &input, 1);
}

/* The same with an output for each of the layer's, which it fills in. Returns the first. */
value *mrt_add_layer_node(builder *b, const node_operator *op, const void *attributes, value *const *inputs,
                          int input_count);

/* Gives the node that makes `x` this activation, and returns `x`. */
value *mrt_with_activation(value *x, mrt_activation activation);

#endif
