/* What an operator is, and what it sees when it is planned and when it runs.
 *
 * A plan turns each node into a step, for one set of input shapes. `infer` gives the shapes of the outputs,
 * and says in which Mat shape the step wants each operand. The runner then allocates the outputs, makes those
 * views, and calls `run`. By default an input is seen as it lies, and an output is made in its natural
 * layout. */
#ifndef MRT_MODEL_GRAPH_OPERATOR_H
#define MRT_MODEL_GRAPH_OPERATOR_H

#include "model/graph/graph.h"
#include "model/graph/layout.h"

#include <matrt/chain.h>

typedef struct step step;
typedef struct step_call step_call;
typedef mrt_status (*step_function)(const step_call *call);

/* An input or an output of a step. */
typedef struct operand {
    tensor *tensor; /* NULL for an input that is left out */
    mrt_shape view; /* of one sample; dims 0 if the step does not read the input */
    bool dense;     /* it must be a plain C array; always so for any type but f32, except with PACKS_BYTES */
    bool shared;    /* the same elements serve every sample */

    /* For an output of a step that `selects`: where its elements start among those of the input. */
    size_t first_element;

    /* For an output that is made inside the result of a later concat. Set by the planner. */
    const struct operand *home;
    int first_channel;

    int slot; /* the index of its value */
} operand;

struct step {
    const node *node;
    step_function run; /* the operator's, unless `infer` picks another; NULL if nothing is left to do */
    const char *name;  /* in a profile; likewise */
    operand *inputs, *outputs;
    void *parameters; /* whatever `infer` has worked out for `run` */
    /* `run` is called once for each sample, on consecutive parts of the operands that are not `shared`. */
    int samples;
    unsigned overwrites; /* a bit for each input that may be the very Mat of output 0 */
    /* -1, or the index of an input of which each output is a run of consecutive elements. The runner then
     * makes views where packing allows, and calls `run` only where it does not. */
    int selects;
    bool joins_channels;    /* the inputs lie one after another along the output's channels */
    bool is_only_described; /* as its graph is, so only the shapes of large results are wanted */
    double flops;

    /* See model/run/chains.h. The first step of a chain has `chain`, which does the work of them all. */
    const step *chain;
    bool is_chained;
    const node *reader; /* what a value's `last_reader` calls it: its node, or a chain's last */
};

/* A step as an mrt_chain_link, with its operands in place of Mats. What it does not have is zero. */
typedef struct step_link {
    const operand *input, *residual, *slopes, *scale, *bias;
    const mrt_conv *conv;
    const mrt_pooling_options *pooling;
    mrt_activation activation;
} step_link;

/* What `infer` works with. When it is called, each output has the type of input 0. */
typedef struct inference {
    const node *node;
    step *step;
    store *memory; /* lives as long as the step */
} inference;

struct step_call {
    const step *step;
    const node *node;
    /* Borrowed views, which `run` must neither release nor keep. One with no elements is empty. */
    const mrt_mat *inputs;
    mrt_mat *outputs;
    const mrt_context *context; /* its allocators are never NULL */
    const char **algorithm;     /* NULL, or where a profile wants the name of the way taken */
    struct step_frame *frame;
};

/* What `create` works with. Several nodes are created at once, on different threads. */
typedef struct creation {
    node *node;
    const mrt_model_options *options;
    mrt_allocator *allocator;
} creation;

enum operator_traits {
    TAKES_ACTIVATION = 1 << 0, /* it applies the node's activation */
    PREFERS_PACKED = 1 << 1,   /* it is fastest on packed Mats, in and out */
    KEEPS_PACKING = 1 << 2,    /* it is fastest when its output is packed as its inputs are */
    PREFERS_UNPACKED = 1 << 3, /* its output is never packed */
    KEEPS_SHAPE = 1 << 4,      /* output 0 has the shape of input 0 */
    MOVES_ELEMENTS = 1 << 5,   /* each element of an output is one of input 0 */
    SHAPED_BY_RUN = 1 << 6,    /* `infer` gives only types; `run` calls mrt_call_make_output */
    NEVER_FOLDS = 1 << 7,      /* it runs each time, even on constants */
    ENDS_THE_GRAPH = 1 << 8,   /* it is needed though nothing reads it */
    PACKS_BYTES = 1 << 9       /* its operands of u8 and i8 may be packed, as f32 may */
};

/* A set of inputs, in which the last bit stands for all the later ones too. */
#define INPUT(index) (1U << (index))
#define INPUTS_FROM(index) (~0U << (index))

static inline bool has_input(unsigned set, int index) {
    enum { LAST_BIT = 31 };
    return (set & INPUT(int_min(index, LAST_BIT))) != 0;
}

struct node_operator {
    const char *name;
    mrt_status (*infer)(const inference *plan);
    step_function run;
    /* Optional. Sets the node's `state`, once the passes are over. */
    mrt_status (*create)(const creation *load);
    void (*destroy)(void *state);
    /* Optional. Returns false if this step cannot be a link of a chain. */
    bool (*describe_link)(const step *s, step_link *link);
    size_t attribute_bytes;
    unsigned traits;

    /* How it uses its inputs. One that is in none of these sets is f32, and `run` reads it. */
    unsigned any_type;      /* `run` reads it, and `infer` checks its type */
    unsigned shape_only;    /* only its shape matters, so it may never be computed */
    unsigned read_by_infer; /* `infer` reads its `data`, of any type; if a run computes it, the plan waits */
    unsigned weights;       /* a constant that `create` packs. After that only its shape is left */
    unsigned in_place;      /* output 0 may be written over it, unless `infer` changes `overwrites` */
};

/* ---- For `infer` ---- */

/* NULL for an input that is left out. */
static inline const tensor *input_tensor(const inference *plan, int index) {
    return index < plan->node->input_count ? plan->step->inputs[index].tensor : NULL;
}

static inline const mrt_tensor_shape *input_shape(const inference *plan, int index) {
    return &plan->step->inputs[index].tensor->shape;
}

static inline tensor *output_tensor(const inference *plan, int index) {
    return plan->step->outputs[index].tensor;
}

/* Points `pointer`, and the step's `parameters`, at a zeroed struct; or returns the failure. */
#define NEW_PARAMETERS(plan, pointer)                                                                        \
    do {                                                                                                     \
        STORE_NEW((plan)->memory, pointer, 1);                                                               \
        (plan)->step->parameters = (pointer);                                                                \
    } while (0)

/* Gives output 0 the shape and the layout of input 0. It is the whole `infer` of a pointwise operator. */
mrt_status mrt_infer_same_shape(const inference *plan);

/* Makes output 0 the elements of input `index` under `shape`, at no cost. */
mrt_status mrt_infer_alias(const inference *plan, int index, const mrt_tensor_shape *shape);

/* Has input 0 and output 0, which has its shape, seen as `view`. */
void mrt_infer_through_view(const inference *plan, axis_view view);

/* Keeps an axis of a Mat as the step's parameters, for call_axis. */
mrt_status mrt_infer_keep_axis(const inference *plan, int axis);

/* Both of those, for an operator that keeps the shape and works along logical axes [first, end). */
mrt_status mrt_infer_along_axes(const inference *plan, int first, int end);

/* Has every operand seen as a flat C array, for an operator that does its own indexing. Call it last. */
void mrt_infer_plain_arrays(const inference *plan);

/* For an output that follows from shapes alone: the caller fills `*elements`, and nothing runs. That is NULL
 * for an output past MOST_BYTES_COMPUTED_TO_DESCRIBE in a model that is only described. */
mrt_status mrt_infer_known_output(const inference *plan, element_type type, const mrt_tensor_shape *shape,
                                  void **elements);

/* Copies the elements of a `read_by_infer` input, of which there may be `capacity`. One that is left out has
 * none. */
mrt_status mrt_infer_integers(const inference *plan, int index, int64_t *numbers, int capacity, int *count);

/* ---- For `describe_link` ---- */

/* NULL for an input that is left out. */
static inline const operand *step_input(const step *s, int index) {
    return index < s->node->input_count && s->inputs[index].tensor ? &s->inputs[index] : NULL;
}

/* ---- For `run` ---- */

/* NULL for an input that is left out. */
static inline const mrt_mat *call_input(const step_call *call, int index) {
    return step_input(call->step, index) ? &call->inputs[index] : NULL;
}

static inline int call_axis(const step_call *call) { return *(const int *)call->step->parameters; }

/* For an operator that is SHAPED_BY_RUN: gives output `index` its shape, and a plain array to fill. */
mrt_status mrt_call_make_output(const step_call *call, int index, const mrt_tensor_shape *shape,
                                void **elements);

/* Copies between Mats of one shape, on the call's threads. */
mrt_status mrt_call_copy(mrt_mat *target, const mrt_mat *source, const mrt_context *context);

#endif
