/* Puts one call of an operator through everything that context.h promises. */
#ifndef MRT_TESTS_OPERATOR_TRIAL_H
#define MRT_TESTS_OPERATOR_TRIAL_H

#include "tests/reference/operators.h"
#include "tests/support/testing.h"

enum { TRIAL_INPUTS = 5 };

typedef struct trial {
    mrt_status (*run)(mrt_mat *output, const mrt_mat *inputs, const void *options,
                      const mrt_context *context);
    const void *options;
    tensor inputs[TRIAL_INPUTS]; /* an absent one becomes an empty Mat */
    tensor expected;
    double tolerance;    /* times max(1, |expected|) */
    int in_place_inputs; /* the output may be any of this many first inputs that has its shape */
} trial;

/* Runs the trial on each instruction set: unpacked, at the machine's packing, and at a random mix. The Mats
 * end at a guard page, and have NaN in their gaps and spare lanes. It checks the values, the gaps, the bits
 * on three threads and in place, that overlap and a wrong output are refused, each allocation's failure, and
 * the depth of the stack. Then it frees all tensors.
 */
void run_trial(trial test);

/* A small shape, whose channels seldom fill a plane. One in LARGE_ROUND is large enough to be threaded. */
enum { LARGE_ROUND = 20 };
tensor_index random_extent(int dims, int round);

/* Any activation, with parameters that suit it. */
mrt_activation random_activation(void);

/* A wrap of zeros, outermost extent first. It needs no release, and lasts as long as a tensor. */
mrt_mat zeros_mat(int dims, tensor_index extent);

#endif
