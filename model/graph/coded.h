/* An f32 constant that is stored as integers with scales. It is decoded only if something reads it as floats,
 * so an 8-bit layer can still take the integers as they lie in the file. */
#ifndef MRT_MODEL_GRAPH_CODED_H
#define MRT_MODEL_GRAPH_CODED_H

#include "model/graph/graph.h"

/* Element i stands for (integer - zero_points[c]) * scales[c], with c = i / run_length % channels. */
typedef struct coded_source {
    constant_source integers; /* plain, or zeros */
    element_type type;
    size_t channels, run_length;
    const float *scales;
    const int32_t *zero_points;
    bool quantizes_input; /* the layer that it belongs to may find a quantization for each of its inputs */
} coded_source;

/* NULL for any other value. */
static inline const coded_source *coding_of(const value *v) {
    return v->is_constant && v->source.encoding == ENCODING_CODED ? v->source.bytes : NULL;
}

/* All three are constants. `scales` is f32, with one value or one for each run of `run_length` in turn.
 * `zero_points` has one value or as many. NULL stands for scales of 1, and for zero points of 0. */
mrt_status mrt_constant_coded(graph *net, value **result, const value *integers, const value *scales,
                              const value *zero_points, size_t run_length);

/* The integers of `coded` under other scales. */
mrt_status mrt_constant_recoded(graph *net, value **result, const mrt_tensor_shape *shape,
                                const coded_source *coded);

void mrt_coded_read(const coded_source *coded, float *target, size_t first, size_t count);

#endif
