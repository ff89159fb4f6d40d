/* Recurrent layers, one number at a time, in fp64. */
#ifndef MRT_TESTS_REFERENCE_RECURRENT_H
#define MRT_TESTS_REFERENCE_RECURRENT_H

#include "tests/reference/tensor.h"

#include <matrt/recurrent.h>

/* The tensors have the shapes of matrt/recurrent.h. Those that are optional there may be absent. */
typedef struct recurrent_problem {
    mrt_recurrent_options options;
    tensor input_weights, hidden_weights, input_bias, hidden_bias, projection, peepholes;
    tensor input, hidden, cell;
} recurrent_problem;

typedef struct recurrent_result {
    tensor output, hidden, cell;
} recurrent_result;

recurrent_result expected_recurrent(const recurrent_problem *problem);

/* PyTorch's order, a letter for each gate. */
const char *default_gate_order(mrt_cell cell);

#endif
