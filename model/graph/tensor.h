/* What is known of a value at one input size: its type, its shape, and how its Mat holds it. */
#ifndef MRT_MODEL_GRAPH_TENSOR_H
#define MRT_MODEL_GRAPH_TENSOR_H

#include "base/error.h"
#include "base/sizes.h"

#include <limits.h>
#include <matrt/model.h>
#include <string.h>

enum { MAX_ELEMENTS = MRT_MAX_EXTENT }; /* of one value */

typedef enum element_type { TYPE_F32, TYPE_I32, TYPE_I64, TYPE_BOOL, TYPE_U8, TYPE_I8 } element_type;

typedef struct tensor {
    element_type type;
    mrt_tensor_shape shape;
    /* The shape of its Mat, which holds the same elements in the same order. A reshape keeps the layout, and
     * so costs nothing until a reader needs another. */
    mrt_shape layout;
    bool packed; /* as planned; only f32, u8 and i8 are ever packed */
    bool absent; /* it lies on a branch that is not taken */
    /* The elements as a plain array, where they are known before the run. */
    const void *data;
} tensor;

const char *mrt_type_name(element_type type);

/* Any other failure belongs to one layer, or to one input size, and need not end the load. */
static inline bool is_fatal_to_load(mrt_status status) {
    return status == MRT_ERR_NO_MEMORY || status == MRT_ERR_THREAD;
}

static inline size_t type_bytes(element_type type) {
    if (type == TYPE_I64)
        return 8;
    return type == TYPE_F32 || type == TYPE_I32 ? 4 : 1;
}

/* No Mat has 64-bit elements. Inside a model each takes two i32 along w; at the edge it is narrowed to one.
 */
static inline mrt_dtype type_dtype(element_type type) {
    switch (type) {
    case TYPE_F32: return MRT_F32;
    case TYPE_I32:
    case TYPE_I64: return MRT_I32;
    case TYPE_I8: return MRT_I8;
    default: return MRT_U8;
    }
}

/* Element `index` of an array of any type, as an integer. A float is truncated, and saturates. */
int64_t mrt_integer_at(const void *data, element_type type, size_t index);

/* ---- Logical shapes ---- */

/* The product of the extents of axes [first, end). It saturates. */
size_t mrt_shape_product(const mrt_tensor_shape *shape, int first, int end);

static inline size_t shape_count(const mrt_tensor_shape *shape) {
    return mrt_shape_product(shape, 0, shape->rank);
}

static inline size_t tensor_count(const tensor *x) { return shape_count(&x->shape); }
static inline size_t tensor_bytes(const tensor *x) { return size_mul(tensor_count(x), type_bytes(x->type)); }

static inline bool shapes_equal(const mrt_tensor_shape *a, const mrt_tensor_shape *b) {
    return a->rank == b->rank && memcmp(a->extents, b->extents, (size_t)a->rank * sizeof(int)) == 0;
}

/* Whether the rank and every extent are known. */
bool mrt_shape_is_known(const mrt_tensor_shape *shape);

/* The extent `from_end` axes out from the innermost, or 1 past the rank. */
static inline int extent_from_end(const mrt_tensor_shape *shape, int from_end) {
    return from_end < shape->rank ? shape->extents[shape->rank - 1 - from_end] : 1;
}

/* Narrows a computed extent. One that is too large is refused when the shape is checked. */
static inline int to_extent(int64_t extent) {
    if (extent < 0)
        return 0;
    return extent > INT_MAX ? INT_MAX : (int)extent;
}

/* Makes a negative `axis` count from the outermost, and checks it against `rank`. */
mrt_status mrt_resolve_axis(int *resolved, int64_t axis, int rank);

/* An axis as a file gives it. */
typedef struct axis_choice {
    int number;
    bool any_for_a_vector; /* at rank 1, whatever the number, it is the one axis that there is */
} axis_choice;

static inline mrt_status resolve_axis_choice(int *resolved, axis_choice axis, int rank) {
    return mrt_resolve_axis(resolved, rank == 1 && axis.any_for_a_vector ? 0 : axis.number, rank);
}

/* Refuses a shape whose rank is outside the range. */
mrt_status mrt_require_rank(const mrt_tensor_shape *shape, int lowest, int highest);

/* NumPy's rule. */
mrt_status mrt_broadcast_shapes(mrt_tensor_shape *result, const mrt_tensor_shape *a,
                                const mrt_tensor_shape *b);

/* Such as "3x224x224", or "()" for a scalar. Use it within one expression. */
typedef struct shape_words {
    char text[MRT_MAX_RANK * 12];
} shape_words;

shape_words mrt_describe_shape(const mrt_tensor_shape *shape);

#define SHAPE_TEXT(shape) (mrt_describe_shape(shape).text)

#endif
