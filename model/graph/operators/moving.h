/* Operators that move the elements of one tensor. They take every type, unless they say otherwise.
 *
 * Each format has its own rules for saying which elements go where. An importer's operator works those out in
 * its `infer`, and hands the result to one of the functions here, which set up the whole step. */
#ifndef MRT_MODEL_OPERATORS_MOVING_H
#define MRT_MODEL_OPERATORS_MOVING_H

#include "model/graph/operator.h"

#include <matrt/indexing.h>
#include <matrt/resize.h>

/* The traits of such an operator. */
enum { MOVER = MOVES_ELEMENTS | KEEPS_PACKING };

/* Its output is its input. The passes remove it. */
extern const node_operator mrt_operator_identity;

/* Output axis i is input axis order[i]. */
mrt_status mrt_infer_transpose(const inference *plan, const int *order);

/* For each axis, `counts` entries from `starts` on. NULL `steps` are all 1. */
mrt_status mrt_infer_box(const inference *plan, const int *starts, const int *counts, const int *steps);

/* f32 only. The pads are not negative, and are listed from the innermost axis out; those past the rank are
 * ignored. */
typedef struct pad_attributes {
    int before[MRT_MAX_RANK], after[MRT_MAX_RANK];
    mrt_border border;
    float value;
} pad_attributes;

extern const node_operator mrt_operator_pad;
mrt_status mrt_infer_pad(const inference *plan, const pad_attributes *pads);

/* f32 only, on [c, h, w] or a batch of those. */
typedef struct blocks_attributes {
    bool has_batch;
    int block;
    mrt_block_order order;
} blocks_attributes;

extern const node_operator mrt_operator_depth_to_space, mrt_operator_space_to_depth;

/* f32 only. Resizes `samples` Mats of `planes`, which input 0 holds, to `options->size`. The result has
 * `shape`. */
mrt_status mrt_infer_resize(const inference *plan, mrt_shape planes, int samples,
                            const mrt_resize_options *options, const mrt_tensor_shape *shape);

#endif
