/* Batches. A Reshape may turn an axis into ncnn's batch, as attention within windows does, and each later
 * layer then runs once for each sample.
 *
 * A blob has rank 4 at most, so the rank tells a batch of n above 1: it is held as [1, 1, 1, n, sample...].
 */
#ifndef MRT_MODEL_NCNN_BATCHES_H
#define MRT_MODEL_NCNN_BATCHES_H

#include "model/graph/operator.h"

enum { BATCH_AXIS = MRT_MAX_DIMS - 1 };

static inline bool is_batch(const mrt_tensor_shape *shape) { return shape->rank > MRT_MAX_DIMS; }
static inline int batch_size(const mrt_tensor_shape *shape) {
    return is_batch(shape) ? shape->extents[BATCH_AXIS] : 1;
}

/* The shape of one sample. */
mrt_tensor_shape mrt_sample_shape(const mrt_tensor_shape *shape);

/* A form of `op` that takes batches too, and lives in `memory`; or NULL if that runs out. No pass knows it,
 * so it is only for nodes that may meet a batch. */
const node_operator *mrt_batched_operator(store *memory, const node_operator *op);

/* Moves the batch of its input to `axis` of the axes from BATCH_AXIS on, or brings it back from there. It
 * does nothing to what is no batch. */
typedef struct move_batch_attributes {
    int axis;
    bool brings_back;
} move_batch_attributes;

extern const node_operator mrt_operator_move_batch;

#endif
