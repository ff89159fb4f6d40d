/* What direct convolution does on a map of so few pixels that its tiles would be mostly empty. */
#ifndef MRT_OPS_CONV_TINY_MAP_H
#define MRT_OPS_CONV_TINY_MAP_H

#include "ops/conv/method.h"

bool mrt_conv_is_tiny_map(const mrt_conv *conv, const conv_geometry *geometry);

/* The scratch for the copy, or 0 if the map takes none. */
size_t mrt_conv_tiny_map_bytes(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry);

/* Makes `run` read a copy of its input that has the padding in it, and no gap between planes. */
void mrt_conv_copy_tiny_map(conv_run *run);

/* One pixel through a 1x1 kernel, as in squeeze-and-excite, is a tiny map too. Once copied, it runs as a
 * vector times the panels of the weights, since a tile of one row would wait on its own sums. */
bool mrt_conv_is_vector_product(const mrt_conv *conv, const conv_geometry *geometry);
void mrt_conv_run_as_vector(const conv_run *run, const panel_cut *panels, size_t threads);

#endif
