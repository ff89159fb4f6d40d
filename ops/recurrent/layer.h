/* A recurrent layer, as create leaves it for run. */
#ifndef MRT_OPS_RECURRENT_LAYER_H
#define MRT_OPS_RECURRENT_LAYER_H

#include "ops/recurrent/step_kernels.h"

#include <matrt/gemm.h>
#include <matrt/recurrent.h>

enum { MAX_DIRECTIONS = 2, MAX_STAGES = 2 };

typedef struct recurrent_direction {
    bool is_reverse;
    mrt_linear *input_product; /* the input's share of every gate, with its bias */
    step_stage stages[MAX_STAGES];
} recurrent_direction;

/* The op and the matrices of its stages are one block. */
struct mrt_recurrent {
    mrt_allocator *allocator;
    mrt_isa isa;
    mrt_cell cell;
    size_t features; /* of the input at one step */
    size_t units;    /* of each gate */
    size_t width;    /* of the hidden state: the units, or the size of an LSTM's projection */
    size_t gates;
    size_t gate_starts[MAX_GATES]; /* each gate's first row in the caller's weights */
    size_t direction_count, stage_count;
    recurrent_direction directions[MAX_DIRECTIONS];
};

#endif
