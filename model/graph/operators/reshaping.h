/* NumPy's ways to give a tensor another shape or order, or to ask for its shape. They take every type. Lists
 * of extents and axes are inputs, which are often constants; a negative axis counts from the end. */
#ifndef MRT_MODEL_OPERATORS_RESHAPING_H
#define MRT_MODEL_OPERATORS_RESHAPING_H

#include "model/graph/operator.h"

/* Input 1 lists the extents. One may be -1, for what is left. */
typedef struct reshape_attributes {
    bool zero_is_empty; /* otherwise a 0 stands for the input's extent on that axis */
} reshape_attributes;

extern const node_operator mrt_operator_reshape;

/* To a matrix, whose rows hold `axis` and the axes inside it. `axis` may be the rank. */
typedef struct flatten_attributes {
    int axis;
} flatten_attributes;

extern const node_operator mrt_operator_flatten;

/* Input 1 lists the axes of 1 to drop, or without it all of them go; or the axes of the result to add. */
extern const node_operator mrt_operator_squeeze, mrt_operator_unsqueeze;

/* Output axis i is input axis order[i]. */
typedef struct transpose_attributes {
    int rank; /* of `order`, which is a permutation; 0 reverses the axes at any rank */
    int order[MRT_MAX_RANK];
} transpose_attributes;

extern const node_operator mrt_operator_transpose;

/* x[start:end:step] on each listed axis. The axes and the steps are optional. */
enum { SLICE_INPUT, SLICE_STARTS, SLICE_ENDS, SLICE_AXES, SLICE_STEPS, SLICE_INPUT_COUNT };
extern const node_operator mrt_operator_slice;

/* x.shape[start:end], as a vector of i64. */
typedef struct shape_attributes {
    int start, end;
} shape_attributes;

extern const node_operator mrt_operator_shape;

/* The count of elements, as a scalar of i64. */
extern const node_operator mrt_operator_size;

/* For `infer`: the different axes, out of `rank`, that a `read_by_infer` input lists. One that is left out
 * lists the first `fallback_count`. */
typedef struct axis_list {
    int count;
    int axes[MRT_MAX_RANK];
    bool has[MRT_MAX_RANK];
} axis_list;

mrt_status mrt_infer_axes(const inference *plan, axis_list *list, int index, int rank, int fallback_count);

#endif
