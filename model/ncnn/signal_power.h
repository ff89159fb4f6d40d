/* A rough mean square of each blob under random weights, for inputs near 1. Residual sums would make it grow
 * without bound, so a random kernel is weakened where its input is too strong. */
#ifndef MRT_MODEL_NCNN_SIGNAL_POWER_H
#define MRT_MODEL_NCNN_SIGNAL_POWER_H

#include "model/graph/graph.h"
#include "model/ncnn/param_file.h"

/* Whether this is a graph that version 0.1 ran. Those keep the random weights that it gave them, with no
 * weakening, since users compare runs by their results. */
bool mrt_has_fixed_random_weights(const param_file *file);

/* What a random kernel multiplies the power of its input by. */
float mrt_random_kernel_gain(float input_power);

/* The power of the outputs of `l`, of which `last` makes the first. `powers` has that of each earlier blob.
 */
float mrt_estimate_power(const layer *l, const node *last, const float *powers, bool has_kernel);

#endif
