/* What turns one node of the file into nodes of the graph: its attributes, and the means to add a node.
 *
 * The first failure sticks. After it each call here returns a harmless value or NULL, and those that take a
 * value accept NULL. A node that fails becomes a refusal. Types are known here, and so are constants, since a
 * node of constants is computed as it is added. Shapes are not: a rule that depends on one goes into the
 * `infer` of an operator. */
#ifndef MRT_MODEL_ONNX_BUILDER_H
#define MRT_MODEL_ONNX_BUILDER_H

#include "model/graph/constant.h"
#include "model/graph/operators/edges.h"
#include "model/onnx/scope.h"

#include <matrt/elementwise.h>

enum {
    MAX_OPERANDS = 1 << 12, /* inputs, or outputs, of one node */
    MAX_ATTRIBUTES = 64     /* the bits of `read_attributes` */
};

typedef struct builder {
    mrt_layer for_custom_layers; /* first, so that a pointer to it is one to the builder */
    scope *scope;
    graph *net;
    wire node;
    const char *type;
    origin *origin;
    int opset;
    int variant; /* of its operator_row */
    int input_count, output_count;
    value **inputs;  /* NULL for one that is left out */
    value **outputs; /* for a node with several to fill. Any that is left NULL is refused if it is needed */
    onnx_type *input_types;
    onnx_type *output_types;  /* each starts as the first input's */
    uint64_t read_attributes; /* a bit for each. A node with one that was never read is refused */
    scope *opened;            /* its nodes come next, and the outputs wait for its `close` */
    mrt_status status;
} builder;

/* One of ONNX's operators. */
typedef struct operator_row {
    const char *name;
    value *(*build)(builder *b); /* returns the first output */
    struct {
        int fewest, most;
    } inputs;
    int variant; /* tells a `build` that serves several rows which of them it is building */
} operator_row;

/* Each is in the file of its name, and ends with a row of zeros. */
extern const operator_row mrt_onnx_pointwise[], mrt_onnx_shapes[], mrt_onnx_windows[], mrt_onnx_norms[],
    mrt_onnx_products[], mrt_onnx_control[], mrt_onnx_indexing[], mrt_onnx_sampling[], mrt_onnx_recurrent[],
    mrt_onnx_attention[];

/* Both are in quantized.c. The second is of the domain com.microsoft. */
extern const operator_row mrt_onnx_quantized[], mrt_onnx_microsoft[];

/* NULL for an operator that is not supported. */
const operator_row *mrt_onnx_standard_row(const char *name);

/* Each records why the node cannot be built, and returns NULL. */
value *mrt_onnx_refuse_invalid(builder *b, const char *format, ...) MRT_PRINTF(2);
value *mrt_onnx_refuse_unsupported(builder *b, const char *format, ...) MRT_PRINTF(2);

/* Keeps a failure as the node's. Returns whether all is still well. */
bool mrt_onnx_check(builder *b, mrt_status status);

static inline value *optional_input(const builder *b, int index) {
    return index < b->input_count ? b->inputs[index] : NULL;
}

static inline bool is_float_constant(const value *v) {
    return v && v->is_constant && v->nominal.type == TYPE_F32;
}

/* ---- Attributes ---- */

/* The attribute's message, which is absent if the node lacks it. */
wire mrt_onnx_attribute(builder *b, const char *name);

/* The same, but one whose value is not in `field` refuses the node. */
wire mrt_onnx_typed_attribute(builder *b, const char *name, int field);

static inline bool has_attribute(builder *b, const char *name) { return mrt_onnx_attribute(b, name).start; }

/* `fallback` is for an attribute that is absent. One outside [lowest, highest] refuses the node. */
int mrt_onnx_int_in(builder *b, const char *name, int fallback, int lowest, int highest);
int mrt_onnx_axis(builder *b, int fallback);
bool mrt_onnx_flag(builder *b, const char *name, bool fallback);
float mrt_onnx_float(builder *b, const char *name, float fallback);

/* NULL if it is absent. It lives as long as the graph. */
const char *mrt_onnx_text(builder *b, const char *name);

/* The index of the attribute among `words`, which end with NULL. The first is the default. */
int mrt_onnx_choice(builder *b, const char *name, const char *const *words);
#define CHOICE(b, name, ...) mrt_onnx_choice(b, name, (const char *const[]){__VA_ARGS__, NULL})

/* Copies a list of up to `capacity` numbers within the range, and returns their count. */
int mrt_onnx_ints(builder *b, const char *name, int *numbers, int capacity, int lowest, int highest);

/* A list of integers or floats as a constant vector; NULL if it is absent. */
value *mrt_onnx_list(builder *b, const char *name, element_type type);

/* Input `index`, or else the list of integers that stood for it in older opsets. */
value *mrt_onnx_input_or_list(builder *b, int index, const char *name);

/* Refuses the node if it has an attribute that could change its result and was never read. */
void mrt_onnx_check_attributes(builder *b);

/* Lets a custom layer read the attributes. */
void mrt_onnx_show_to_custom_layers(builder *b);

/* ---- Nodes ---- */

/* Adds a node with a copy of `attributes`, unless that is NULL, and fills in its outputs. Returns the first.
 */
value *mrt_onnx_add_node(builder *b, const node_operator *op, const void *attributes, value *const *inputs,
                         int input_count, value **outputs, int output_count);

/* NODE(b, transpose, &attributes, x) is the one output of a new node of mrt_operator_transpose. */
#define VALUES(...) (value *[]){__VA_ARGS__}, (int)(sizeof((value *[]){__VA_ARGS__}) / sizeof(value *))
#define NODE(b, op, attributes, ...)                                                                         \
    mrt_onnx_add_node(b, &mrt_operator_##op, attributes, VALUES(__VA_ARGS__), NULL, 1)

value *mrt_onnx_scalar(builder *b, element_type type, double number);
value *mrt_onnx_integers(builder *b, const int64_t *numbers, int count);

/* INTEGERS(b, 0, -1) is a constant vector of i64. */
#define INTEGERS(b, ...)                                                                                     \
    mrt_onnx_integers(b, (int64_t[]){__VA_ARGS__}, (int)(sizeof((int64_t[]){__VA_ARGS__}) / sizeof(int64_t)))

value *mrt_onnx_binary(builder *b, mrt_binary_op op, value *x, value *y);
value *mrt_onnx_unary(builder *b, mrt_unary_op op, value *x);
value *mrt_onnx_activate(builder *b, value *x, mrt_activation activation);
value *mrt_onnx_compare(builder *b, mrt_comparison comparison, value *x, value *y);
value *mrt_onnx_cast(builder *b, value *x, element_type type);

/* x * factor, for f32. */
value *mrt_onnx_scale(builder *b, value *x, float factor);

/* The extents of axes [start, end), which count from the end if negative. */
value *mrt_onnx_extents(builder *b, value *x, int start, int end);

/* Computes a node whose inputs are all constants, where that is possible and makes them little larger. */
mrt_status mrt_onnx_fold(graph *net, node *n, store *scratch);

/* ---- Functions ---- */

mrt_status mrt_onnx_list_functions(importer *im, wire model);

/* The function of the model that the node names, or an absent one. */
wire mrt_onnx_find_function(builder *b);

value *mrt_onnx_call_function(builder *b, wire function);

#endif
