/* An LSTM, a GRU or a plain RNN, with the shapes of <matrt/recurrent.h>. */
#ifndef MRT_MODEL_OPERATORS_RECURRENT_H
#define MRT_MODEL_OPERATORS_RECURRENT_H

#include "model/graph/operator.h"

#include <matrt/recurrent.h>

/* All but the first three are optional. The weights are constants, and they and the states may have any shape
 * with the right count. */
enum {
    RECURRENT_INPUT,
    RECURRENT_INPUT_WEIGHTS,
    RECURRENT_HIDDEN_WEIGHTS,
    RECURRENT_INPUT_BIAS,
    RECURRENT_HIDDEN_BIAS,
    RECURRENT_PROJECTION,
    RECURRENT_PEEPHOLES,
    RECURRENT_HIDDEN_STATE,
    RECURRENT_CELL_STATE,
    RECURRENT_INPUT_COUNT
};

/* Its outputs are the sequence and then, if the node has them, the last hidden state and an LSTM's last cell
 * state. */
typedef struct recurrent_attributes {
    mrt_cell cell;
    mrt_direction direction;
    const char *gate_order; /* as in mrt_recurrent_options; a literal */
    int features, units, width;
} recurrent_attributes;

extern const node_operator mrt_operator_recurrent;

#endif
