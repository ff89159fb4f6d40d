/* One layer of an LSTM, a GRU or a plain RNN, with PyTorch's weights and formulas.
 *
 *     mrt_recurrent *lstm = mrt_recurrent_create(
 *         NULL, &(mrt_recurrent_weights){.input = &weight_ih, .hidden = &weight_hh, .input_bias = &bias_ih});
 *     mrt_recurrent_state state = {0};
 *     mrt_recurrent_run(lstm, &output, &state, &chunk, &state, NULL); // for each chunk of a stream
 *
 * In the shapes below, `units` is the hidden size, `directions` is 1 or 2, and `width` is the rows of an
 * LSTM's projection, or else `units`. */
#ifndef MATRT_RECURRENT_H
#define MATRT_RECURRENT_H

#include "context.h"

MRT_BEGIN_DECLS

typedef enum mrt_cell {
    MRT_CELL_LSTM = 0,        /* gates "ifgo": input, forget, candidate, output */
    MRT_CELL_GRU,             /* gates "rzn": reset, update, new. n = tanh(Wx + b + r * (Uh + b')) */
    MRT_CELL_GRU_RESET_FIRST, /* n = tanh(Wx + b + U(r * h) + b'), which is ONNX's default */
    MRT_CELL_RNN_TANH,        /* one gate */
    MRT_CELL_RNN_RELU
} mrt_cell;

typedef enum mrt_direction { MRT_FORWARD = 0, MRT_REVERSE, MRT_BIDIRECTIONAL } mrt_direction;

typedef struct mrt_recurrent_options {
    mrt_cell cell;
    mrt_direction direction;
    /* The order of the gates in the weights and biases, if it is not the cell's own. ONNX has "iofg" and
     * "zrn", and ncnn has "ifog" and "rzn". */
    const char *gate_order;
    mrt_allocator *allocator; /* for the op and its packed weights; default the system allocator */
    size_t reserved[8];
} mrt_recurrent_options;

/* The forward direction comes first. With one direction, that axis may be left out. All but the first two
 * may be NULL or empty. */
typedef struct mrt_recurrent_weights {
    const mrt_mat *input;                    /* [directions, gates * units, features] */
    const mrt_mat *hidden;                   /* [directions, gates * units, width] */
    const mrt_mat *input_bias, *hidden_bias; /* [directions, gates * units] */
    const mrt_mat *projection;               /* of an LSTM: [directions, width, units] */
    const mrt_mat *peepholes; /* of an LSTM: [directions, 3 * units], in the gates' order without "g" */
    size_t reserved[4];
} mrt_recurrent_weights;

/* Owned by its creator. Running does not change it, so any number of threads may run it at once. */
typedef struct mrt_recurrent mrt_recurrent;

/* The op copies the weights. */
MRT_API mrt_recurrent *mrt_recurrent_create(const mrt_recurrent_options *options,
                                            const mrt_recurrent_weights *weights);
MRT_API void mrt_recurrent_destroy(mrt_recurrent *recurrent);

/* Two Mats of the caller's, to release like any other. */
typedef struct mrt_recurrent_state {
    mrt_mat hidden; /* [directions, width], or [directions, batch, width] */
    mrt_mat cell;   /* likewise with `units`; only an LSTM looks at it */
} mrt_recurrent_state;

/* `input` is [steps, features] or [steps, batch, features], and `output` is the same with directions * width
 * in place of the features. Unpacked Mats are the fastest.
 *
 * `initial_state` is the state to start from; NULL or an empty Mat stands for zeros. `final_state` is NULL,
 * or takes the state after each direction's last step. Its empty Mats are allocated, unpacked. It may be
 * `initial_state`. */
MRT_API mrt_status mrt_recurrent_run(const mrt_recurrent *recurrent, mrt_mat *output,
                                     mrt_recurrent_state *final_state, const mrt_mat *input,
                                     const mrt_recurrent_state *initial_state, const mrt_context *context);

typedef struct mrt_recurrent_plan {
    mrt_shape output_shape;
    size_t workspace_bytes; /* an arena over a buffer of this size is enough, at any alignment */
    size_t reserved[4];
} mrt_recurrent_plan;

/* Says what a run on an input of this shape and packing would need, without doing it. The output is taken
 * to be packed as the context says. */
MRT_API mrt_status mrt_recurrent_query(const mrt_recurrent *recurrent, mrt_recurrent_plan *plan,
                                       mrt_shape input_shape, int input_elempack, const mrt_context *context);

MRT_END_DECLS

#endif
