/* Resampling and suppression as plain fp64 loops, written from their definitions. */
#ifndef MRT_TESTS_REFERENCE_VISION_H
#define MRT_TESTS_REFERENCE_VISION_H

#include "tests/reference/tensor.h"

#include <matrt/resize.h>
#include <matrt/vision.h>

/* ONNX's Resize. The options name their mapping, and give both sizes. */
tensor expected_mapped_resize(tensor input, mrt_resize_options options);

tensor expected_grid_sample(tensor input, tensor grid, mrt_grid_sample_options options);

/* Fills `kept`, which has room for every box, and returns their number. `classes` may be absent. */
int expected_suppression(int32_t *kept, tensor boxes, tensor scores, tensor classes,
                         mrt_suppression_options options);

#endif
