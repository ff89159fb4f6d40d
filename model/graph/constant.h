/* Values that are known at load. Weights stay in their file, in its encoding, until something needs them, so
 * that a model is never held twice. `nominal.data` is set once the elements can be read as a plain array. */
#ifndef MRT_MODEL_GRAPH_CONSTANT_H
#define MRT_MODEL_GRAPH_CONSTANT_H

#include "model/graph/graph.h"

/* A constant of up to this many elements always has `nominal.data`, unless its source is ENCODING_ZEROS. */
enum { SMALL_CONSTANT_ELEMENTS = 256 };

/* A few bytes of graph can claim gigabytes of constants, and a model that is only described needs only their
 * shapes. So its weights are placeholders, with the source ENCODING_ZEROS, and so is any result of more than
 * this many bytes that would be computed at load. Smaller ones are computed, since shapes may depend on them.
 */
enum { MOST_BYTES_COMPUTED_TO_DESCRIBE = 1 << 20 };

static inline bool is_placeholder(const value *v) {
    return v->source.encoding == ENCODING_ZEROS && !v->nominal.data;
}

/* Each gives NULL, with the error set, on failure. The first reads `source` until the load ends. The second
 * owns its elements, which the caller fills through `*elements`. */
value *mrt_constant_from_source(graph *net, element_type type, const mrt_tensor_shape *shape,
                                constant_source source);
value *mrt_constant_new(graph *net, element_type type, const mrt_tensor_shape *shape, void **elements);

/* Copies of a scalar and of lists. */
value *mrt_constant_float(graph *net, float number);
value *mrt_constant_floats(graph *net, const float *numbers, int count);
value *mrt_constant_integers(graph *net, const int64_t *numbers, int count);

/* Turns `v` into a constant of the type and shape of `described`, whose elements the caller fills. */
mrt_status mrt_constant_allocate(graph *net, value *v, const tensor *described, void **elements);

/* Writes elements [first, first + count) to `target`. It changes nothing, so threads may share a constant. */
void mrt_constant_read(const value *v, void *target, size_t first, size_t count);

/* Makes sure of `nominal.data`. */
mrt_status mrt_constant_decode(graph *net, value *v);

/* The same for a constant that outlives the load: it is copied, unless it is large and mapped. */
mrt_status mrt_constant_keep(graph *net, value *v);

/* Makes `mat` the elements of an f32 constant in `layout`, copying them only if they are encoded or
 * `writable`. */
mrt_status mrt_constant_as_mat(const value *v, mrt_mat *mat, mrt_shape layout, bool writable,
                               mrt_allocator *allocator);

/* Has its pages of a file stop counting as memory in use. They stay readable. */
void mrt_constant_drop_pages(const value *v);

/* Lets go of the elements, in the file's pages too. The type and the shape stay. */
void mrt_constant_release(value *v);

/* Whether `v` is a constant with one element, and if so that element. */
bool mrt_constant_scalar(const value *v, double *number);

#endif
