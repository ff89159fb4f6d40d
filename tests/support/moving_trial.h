/* The trial of an op that only moves elements, and so takes every type. */
#ifndef MRT_TESTS_MOVING_TRIAL_H
#define MRT_TESTS_MOVING_TRIAL_H

#include "tests/support/operator_trial.h"

/* Runs the op on Mats of another type than f32, at random packings and up against guard pages, and then does
 * run_trial. Each value of the tensors stands for a pattern of bits, NaNs and denormals among them, which
 * must arrive unchanged. A whole number, such as a pad's constant, stands for itself. */
void run_moving_trial(trial test);

/* Any packing of a tensor's values, as `dtype`. Release it. */
mrt_mat mat_of(tensor array, mrt_dtype dtype, int elempack);

#endif
