/* Puts an op's operands and workspace in the most awkward memory that the API allows. All that is not an
 * element starts as NaN. */
#ifndef MRT_TESTS_PLACEMENT_H
#define MRT_TESTS_PLACEMENT_H

#include <matrt/mat.h>

typedef enum placement {
    OWNED,
    OUTER_VIEW,       /* a range of a larger Mat's outermost axis */
    INNER_VIEW,       /* a range of the next axis, so that neighbours lie between the planes */
    WRAP_AT_GUARD,    /* ends at a page that cannot be read */
    WRAP_AFTER_GUARD, /* starts just after one */
    WRAP_MISALIGNED,  /* never on a multiple of 8 bytes, with gaps, and at most a float from a guard page */
    PLACEMENTS
} placement;

/* Floats with a guard page at one end. */
typedef struct fenced_floats {
    float *data;
    size_t count;
    void *mapping;
    size_t mapped_bytes;
} fenced_floats;

fenced_floats fenced_create(size_t count, bool guard_in_front);
void fenced_destroy(fenced_floats *floats);

/* Whether `value` is the NaN that spare space starts with. */
bool is_untouched(const float *value);

typedef struct placed_mat {
    mrt_mat mat, parent;
    fenced_floats memory;
} placed_mat;

/* `values` is dense and channel-major; NULL leaves the elements NaN too. */
placed_mat place(const float *values, mrt_shape shape, int elempack, placement where);

/* Fails the test if anything around a view or a wrap has changed. */
void unplace(placed_mat *placed);

placement random_placement(void);
int random_elempack(void);
size_t shape_elements(mrt_shape shape);
int *outer_extent(mrt_shape *shape); /* that of the axis which is packed */

/* Each returns an array to free(). */
float *random_floats(size_t count, float lowest, float highest);
float *dense_copy(const mrt_mat *mat);

typedef struct test_workspace {
    mrt_allocator *allocator;
    fenced_floats memory;
} test_workspace;

/* An arena over exactly `bytes`, or the guard allocator. */
test_workspace workspace_create(size_t bytes);
test_workspace workspace_create_unlimited(void);

void workspace_destroy(test_workspace *workspace);

#endif
