/* Plain arrays of any rank, walked row by row. This serves whatever the library's rank-4 ops cannot. */
#ifndef MRT_MODEL_GRAPH_STRIDED_H
#define MRT_MODEL_GRAPH_STRIDED_H

#include "model/graph/operator.h"

enum { MAX_WALKED_SOURCES = 3 };

/* The target is dense. Each source has a start and a stride for each axis, in elements. */
typedef struct strided_walk {
    mrt_tensor_shape shape;
    int source_count;
    ptrdiff_t starts[MAX_WALKED_SOURCES];
    ptrdiff_t strides[MAX_WALKED_SOURCES][MRT_MAX_RANK];
} strided_walk;

/* The strides of a dense array. */
void mrt_dense_strides(ptrdiff_t *strides, const mrt_tensor_shape *shape);

/* Adds a dense source that broadcasts to the walk's shape. */
void mrt_walk_add_broadcast(strided_walk *walk, const mrt_tensor_shape *source);

/* Drops axes of 1 and merges those that every source steps through alike. The rank stays at least 1. */
void mrt_walk_simplify(strided_walk *walk);

/* One run along the innermost axis. */
typedef struct walk_row {
    size_t length, target; /* in elements */
    ptrdiff_t source[MAX_WALKED_SOURCES], stride[MAX_WALKED_SOURCES];
} walk_row;

/* Calls `visit` on each row of a simplified walk, on the context's threads if there is enough to do. */
void mrt_walk_rows(const strided_walk *walk, void (*visit)(const void *job, const walk_row *row),
                   const void *job, const mrt_context *context);

/* Copies source 0 to the target. */
void mrt_walk_copy(const strided_walk *walk, void *target, const void *source, size_t element_bytes,
                   const mrt_context *context);

/* Makes the step a copy of input 0, as `walk` reads it, to output 0, whose shape the caller has set. */
mrt_status mrt_infer_strided_copy(const inference *plan, const strided_walk *walk);

#endif
