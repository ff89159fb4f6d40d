/* Operators that read their input at places of their own choosing. */
#ifndef MRT_MODEL_OPERATORS_LOOKUP_H
#define MRT_MODEL_OPERATORS_LOOKUP_H

#include "model/graph/operator.h"

#include <matrt/vision.h>

/* NumPy's take, of any type. The second input holds the indices, as i32 or i64. */
typedef struct take_attributes {
    int axis;
    bool refuses_negative; /* as a table of tokens does; otherwise such an index counts from the end */
} take_attributes;

extern const node_operator mrt_operator_take;

/* NumPy's tile, of any type: the repeats line up at the innermost axis, and may add axes. An optional second
 * input gives them in place of the attributes. */
typedef struct tile_attributes {
    int64_t repeats[MRT_MAX_RANK];
    int count;
} tile_attributes;

extern const node_operator mrt_operator_tile;

/* The same for an operator that works the repeats out itself. */
mrt_status mrt_infer_tile(const inference *plan, const tile_attributes *tile);

/* Broadcasts its first input, of any type, against the shape that its second holds. */
extern const node_operator mrt_operator_expand;

/* Of [c, h, w] by a grid of [rows, columns, 2], or of a batch of each. */
typedef struct grid_sample_attributes {
    bool has_batch;
    mrt_grid_sample_options options;
} grid_sample_attributes;

extern const node_operator mrt_operator_grid_sample;

/* Makes `narrow` an i32 vector of the indices that input `index` of a call holds, as a plain array of i32 or
 * i64. Each must lie in [lowest, end). */
mrt_status mrt_call_indices(const step_call *call, int index, mrt_mat *narrow, int lowest, int end);

#endif
