/* One time step of a recurrent layer, in one or two stages. A stage multiplies a vector of each sample by a
 * matrix, and puts the sums through a formula.
 *
 * The matrix is in panels, one for each vector of units: [panel][1 + depth][gate][lane]. The first row of a
 * panel is its bias. A panel thus holds all that its units need, and threads can share a step by panels. */
#ifndef MRT_OPS_RECURRENT_STEP_KERNELS_H
#define MRT_OPS_RECURRENT_STEP_KERNELS_H

#include "base/dispatch.h"

/* The gates in PyTorch's order, which is the kernels' too. */
enum { LSTM_INPUT, LSTM_FORGET, LSTM_CANDIDATE, LSTM_OUTPUT, MAX_GATES };
enum { GRU_RESET, GRU_UPDATE, GRU_NEW };

typedef enum stage_formula {
    STAGE_LSTM,
    STAGE_GRU,
    /* MRT_CELL_GRU_RESET_FIRST takes two stages. */
    STAGE_GRU_GATES, /* gives reset * hidden, and leaves the update gate in `memory` */
    STAGE_GRU_NEW,   /* the rest of that step */
    STAGE_TANH,
    STAGE_RELU,
    STAGE_PROJECTION /* the bare sums, as the second stage of an LSTM */
} stage_formula;

typedef struct step_stage {
    stage_formula formula;
    size_t gates, units; /* the matrix has `units` outputs for each gate */
    size_t depth;        /* and this many inputs */
    float *panels;
    float *peepholes; /* NULL, or [panel][gate][lane] */
} step_stage;

/* A row for each sample of the batch, `step` floats apart. */
typedef struct sample_rows {
    float *data;
    size_t step;
} sample_rows;

typedef struct step_job {
    const step_stage *stage;
    size_t samples;
    sample_rows operand;       /* what the matrix multiplies */
    sample_rows input_sums;    /* the input's share of each gate */
    const size_t *gate_starts; /* where each gate is in a row of those */
    sample_rows hidden;        /* from the step before */
    sample_rows memory;        /* updated in place: an LSTM's cell, or see STAGE_GRU_GATES */
    sample_rows result;
    bool descending; /* the order in which to take the panels; the result is the same */
} step_job;

typedef struct step_kernels {
    void (*run_panels)(const step_job *job, size_t first, size_t end);
} step_kernels;

MRT_DECLARE_KERNELS(step_kernels);

#endif
