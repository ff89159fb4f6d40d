/* The state of an import, and the names that a graph, a branch or a function's body can see. */
#ifndef MRT_MODEL_ONNX_SCOPE_H
#define MRT_MODEL_ONNX_SCOPE_H

#include "model/onnx/tensors.h"

enum {
    MAX_NESTING = 32,          /* of branches and calls of functions */
    MAX_NODES = 1 << 18,       /* with every call of a function written out */
    MAX_CALLED_BYTES = 1 << 30 /* of functions, each counted at every call */
};

typedef struct importer {
    graph *net;
    const mrt_model_options *options;
    store scratch;
    tensor_reader tensors;
    name_table functions;
    const unsigned char *damage; /* see wire */
    int imported_nodes;
    size_t called_bytes;
    int layer_capacity;
} importer;

/* What a name stands for. */
typedef struct binding {
    value *value; /* NULL for an input that a call leaves out, or if there is a problem */
    onnx_type type;
    const char *problem; /* why it is not supported, which refuses the nodes that read it */
} binding;

/* A function, and the node that calls it. */
typedef struct function_call {
    wire function, node;
    const struct function_call *outer; /* the call in whose body that node is */
    origin *origin;
} function_call;

/* Scopes lie in the scratch store and are imported by one loop, so that nesting takes no stack. */
typedef struct scope {
    importer *im;
    wire message; /* a graph, or a function */
    wire rest;    /* of that, after the nodes that are done */
    int node_field;
    /* The node that has opened it, unless it is the main graph, and what takes its results for that node. */
    struct builder *owner;
    mrt_status (*close)(struct builder *owner, const struct scope *s);

    const struct scope *outer; /* of a branch; a function sees nothing outside it */
    name_table names;
    int opset, depth;
    const function_call *call; /* NULL outside functions */
    value *condition;          /* for each of its nodes */
    bool runs_if;
} scope;

/* NULL if the name is not known. */
mrt_status mrt_onnx_look_up(const scope *s, const binding **found, wire name);

/* The same, but such a name is an error, and so is one with a problem. */
mrt_status mrt_onnx_find(const scope *s, binding *found, wire name);

mrt_status mrt_onnx_bind(scope *s, wire name, binding bound);

/* Binds the name to this thread's error, if `status` says that something is not supported. Any other failure
 * is passed on. `kind` is such as "input". */
mrt_status mrt_onnx_bind_problem(scope *s, wire name, const char *kind, mrt_status status);

/* The version of the standard operators in this field of a model or a function, or `fallback`. */
int mrt_onnx_opset(wire message, int field, int fallback);

static inline bool is_standard_domain(wire domain) {
    return domain.size == 0 || mrt_wire_equals(domain, "ai.onnx");
}

mrt_status mrt_onnx_import_initializers(scope *s, wire graph_message);

/* Imports the nodes of the main graph, and those of every scope that they open. */
mrt_status mrt_onnx_import_nodes(scope *s);

#endif
