/* An array as another library lays it out, and how it becomes a Mat. */
#ifndef MRT_MAT_EXCHANGE_FOREIGN_H
#define MRT_MAT_EXCHANGE_FOREIGN_H

#include "base/compiler.h"
#include "base/sizes.h"

#include <matrt/load.h>

/* The values are DLPack's type codes. */
typedef enum number_kind {
    NUMBER_SIGNED,
    NUMBER_UNSIGNED,
    NUMBER_FLOAT,
    NUMBER_BFLOAT = 4,
    NUMBER_BOOL = 6,
    NUMBER_E4M3 = 10,
    NUMBER_E4M3_FNUZ,
    NUMBER_E5M2,
    NUMBER_E5M2_FNUZ,
    NUMBER_E8M0
} number_kind;

typedef struct number_type {
    const char *name, *safetensors_name;
    char npy_letter;
    number_kind kind;
    size_t bytes; /* 0 for a type that cannot be read */
    bool fits_a_mat;
    mrt_dtype dtype; /* if it fits */
} number_type;

/* Every type that can be read, and then one with no name. An mrt_dtype is the index of its own row. */
MRT_PRIVATE_API const number_type *mrt_number_types(void);

typedef struct foreign_array {
    const char *data; /* the first element, at any alignment */
    number_type type;
    bool big_endian, writable;
    int dims;
    int64_t shape[MRT_MAX_ARRAY_DIMS];   /* outermost first */
    int64_t strides[MRT_MAX_ARRAY_DIMS]; /* in elements */
    void (*release)(void *user);         /* without it, no Mat may go on referring to `data` */
    void *user;
} foreign_array;

static inline size_t extent_as_size(int64_t extent) {
    return (uint64_t)extent < SIZE_MAX ? (size_t)extent : SIZE_MAX;
}

/* These two give the bytes of the elements, or SIZE_MAX if that overflows. */
static inline size_t array_bytes(size_t element_bytes, const int64_t *shape, size_t dims) {
    size_t bytes = element_bytes;
    for (size_t axis = 0; axis < dims; axis++)
        bytes = size_mul(bytes, extent_as_size(shape[axis]));
    return bytes;
}
MRT_PRIVATE_API size_t mrt_foreign_bytes(const foreign_array *array);

/* Sets the strides for elements with no gaps, in C or Fortran order. */
MRT_PRIVATE_API void mrt_foreign_set_order(foreign_array *array, bool fortran);

MRT_PRIVATE_API void mrt_foreign_describe(mrt_array_info *info, const foreign_array *array);

/* The Mat that an array will become. */
typedef struct import_plan {
    mrt_shape shape;
    mrt_dtype dtype;
    size_t cstep; /* if the array's own bytes can serve as that Mat, given alignment; otherwise 0 */
} import_plan;

mrt_status mrt_foreign_plan(import_plan *plan, const foreign_array *array, const mrt_load_options *given);

/* Makes that Mat, with no copy where that can be. On success the array is released: with the Mat, or at once.
 */
MRT_PRIVATE_API mrt_status mrt_foreign_import(mrt_mat *mat, const foreign_array *array,
                                              const mrt_load_options *options, mrt_allocator *allocator);

#endif
