/* A model as values and the nodes that compute them. Nothing here depends on a file format or an input size.
 * Importers build it, the passes rewrite it, and from then on it is only read. */
#ifndef MRT_MODEL_GRAPH_GRAPH_H
#define MRT_MODEL_GRAPH_GRAPH_H

#include "model/graph/store.h"
#include "model/graph/tensor.h"

typedef struct node node;
typedef struct node_operator node_operator;

/* The layer of the file that a node came from. */
typedef struct origin {
    const char *type, *name;
    int line;
    const char *refusal; /* set once the outputs are known to need it */
} origin;

/* How the elements of a constant lie in its source. */
typedef enum constant_encoding {
    ENCODING_PLAIN, /* in the value's own type */
    ENCODING_F16,
    ENCODING_BF16,
    ENCODING_TABLE, /* 256 floats, and then a byte for each element that picks one of them */
    ENCODING_CODED, /* a coded_source, which points at the integers */
    ENCODING_ZEROS  /* there is no source */
} constant_encoding;

typedef struct constant_source {
    const void *bytes; /* at any alignment */
    constant_encoding encoding;
    bool is_mapped; /* in a file that the graph keeps, and not in the caller's memory */
} constant_source;

typedef struct value {
    struct value *next;        /* among all values of the graph */
    const char *name;          /* NULL unless the file names it */
    node *producer;            /* NULL for an input or a constant */
    struct value *replacement; /* see mrt_graph_apply_replacements */
    int readers;               /* the inputs of nodes that are this value */

    bool is_constant; /* see constant.h */
    constant_source source;
    mrt_mat owned;

    /* The value's "nominal" tensor: what it is at the usual input size. For a constant it is exact. Otherwise
     * the type holds at every size, and so does the rank, except in an ncnn graph. The extents may guide a
     * choice, but no result may rest on them unless `has_fixed_shape` is set. */
    tensor nominal;
    bool has_nominal;
    bool has_fixed_shape;

    /* How the extents change with the input size; see model/passes/symbols.h. */
    bool has_symbols;
    int symbols[MRT_MAX_RANK];
    const struct extent_formula *formulas; /* one for each element, if it is a list of extents */

    /* Set once the passes are over. */
    const node *last_reader; /* of its elements; NULL if only its shape is read */
    int index;               /* of its tensor in a plan and its Mat in a run */
    bool wants_packing;      /* a reader is faster on a packed Mat */
} value;

struct node {
    node *previous, *next;
    const node_operator *op;
    origin *origin;
    int input_count, output_count;
    value **inputs; /* NULL for an optional one that is left out */
    value **outputs;
    void *attributes;          /* the operator's own struct */
    mrt_activation activation; /* applied to the result, if the operator TAKES_ACTIVATION */
    int fused;                 /* other nodes whose work it has taken over */

    /* On a branch: the node runs only if this bool is present and equals `runs_if`. It counts as a reader. */
    value *condition;
    bool runs_if;

    void *state; /* made by the operator's `create` */
};

typedef struct port {
    const char *name;
    value *value;
    element_type type;
    mrt_tensor_shape shape; /* as in mrt_port */
    bool has_fixed_rank;
} port;

typedef struct graph_cleanup graph_cleanup;

typedef struct graph {
    store memory;          /* its allocator serves the weights too */
    const char *name;      /* of the file, for messages */
    const char *format;    /* "ncnn" */
    const char *line_word; /* what an origin's number counts: "line" */
    node *first, *last;    /* in an order in which they can run */
    value *values;
    port *inputs, *outputs;
    int input_count, output_count;
    origin *layers;
    int layer_count;
    size_t unread_weight_bytes;
    bool is_only_described;      /* it will never run; see constant.h */
    struct source_file *sources; /* see import.h */
    graph_cleanup *cleanups;
} graph;

void mrt_graph_release(graph *net);

/* Has the release of the graph call `cleanup(object)`, after the nodes have gone. A failure calls it at once.
 */
mrt_status mrt_graph_defer(graph *net, void (*cleanup)(void *object), void *object);

/* Puts "FILE, line N: TYPE 'NAME': " before this thread's error, and returns `status`. */
mrt_status mrt_blame_layer(const graph *net, const origin *layer, mrt_status status);

/* ---- Building. What returns a pointer gives NULL, with the error set, when memory runs out. ---- */

/* With no producer yet. */
value *mrt_graph_add_value(graph *net);

/* Appends a node with new outputs and zeroed attributes. */
node *mrt_graph_add_node(graph *net, const node_operator *op, origin *layer, value *const *inputs,
                         int input_count, int output_count);

/* The same just before `place`, with its origin and on its branch. */
node *mrt_graph_insert_node(graph *net, node *place, const node_operator *op, value *const *inputs,
                            int input_count, int output_count);

/* ---- Rewriting. These keep the counts of readers. ---- */

/* Moves `n` to just after `place`, or to the front for NULL. */
void mrt_graph_move_after(graph *net, node *n, node *place);

void mrt_node_set_input(node *n, int index, value *input);

/* `inputs` may point into the node's own. */
mrt_status mrt_node_set_inputs(graph *net, node *n, value *const *inputs, int count);

/* Gives `n` another operator and other inputs, with zeroed attributes and no activation. It keeps its
 * outputs. */
mrt_status mrt_node_recast(graph *net, node *n, const node_operator *op, value *const *inputs, int count);

void mrt_node_set_condition(node *n, value *condition, bool runs_if);

/* `n` becomes `producer`, whose one output only `n` reads, and keeps its own place and outputs. A rewrite
 * that moves work later like this leaves every node after its inputs. */
void mrt_node_take_over(node *n, node *producer);

/* `n` reads the first input of `skipped` in place of its result, having been given its work. */
void mrt_node_bypass(node *n, node *skipped);

/* Has every reader of a value with a `replacement` read that instead. */
void mrt_graph_apply_replacements(graph *net);

/* Removes every node on which no output depends. */
void mrt_graph_prune(graph *net);

/* Gives an `index` to each input and to each value that a node names, and returns their count. */
int mrt_graph_number_values(graph *net);

/* ---- Matching patterns ---- */

static inline value *node_input(const node *n, int index) {
    return index < n->input_count ? n->inputs[index] : NULL;
}

static inline bool has_activation(const node *n) { return n->activation.kind != MRT_IDENTITY; }

static inline bool on_same_branch(const node *a, const node *b) {
    return a->condition == b->condition && a->runs_if == b->runs_if;
}

/* The node that makes input `index` of `n`, if it is on the same branch and has the operator `op` (or any,
 * for NULL). */
node *mrt_producer_of(const node *n, int index, const node_operator *op);

/* The same, if it is also "open" to fusion: nothing else reads its result, and it applies no activation. */
node *mrt_open_producer_of(const node *n, int index, const node_operator *op);

#endif
