/* What the Mat tests share. Addresses here come from the documented layout, not from the library. */
#ifndef MRT_TESTS_MAT_FIXTURES_H
#define MRT_TESTS_MAT_FIXTURES_H

#include "tests/support/testing.h"

#include <matrt/core.h>

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

static const int PACKINGS[] = {1, 4, 8, 16};

static inline mrt_shape shape_1d(int w) { return (mrt_shape){1, w, 1, 1, 1}; }
static inline mrt_shape shape_2d(int w, int h) { return (mrt_shape){2, w, h, 1, 1}; }
static inline mrt_shape shape_3d(int w, int h, int c) { return (mrt_shape){3, w, h, 1, c}; }
static inline mrt_shape shape_4d(int w, int h, int d, int c) { return (mrt_shape){4, w, h, d, c}; }

void assert_shape(const mrt_mat *mat, mrt_shape shape);

/* The element that is `index` in logical order. */
void *element(const mrt_mat *mat, size_t index);

/* An f32 Mat that holds 0, 1, 2 and so on, with NaN in all its spare space. */
mrt_mat counting_mat(mrt_shape shape, int elempack);
void assert_counts_from(const mrt_mat *mat, int first);

/* A wrap with no gap that ends at a guard page, and holds random bytes. Releasing it frees the memory. */
mrt_mat guarded_mat(mrt_shape shape, mrt_dtype dtype, int elempack);

/* A path in a folder of this test's own, valid until the next call but one. The folder goes at exit. */
const char *scratch_path(const char *name);
const char *write_scratch_file(const char *name, const void *data, size_t bytes);
int scratch_file_count(void);

/* Runs `call` with its first request to the heap failing, then its second, and so on until it succeeds. Each
 * failure must give MRT_ERR_NO_MEMORY, leave the destination as it was and leak nothing. */
void fail_each_allocation(mrt_status (*call)(mrt_mat *destination, const void *user), const void *user);

/* For another heap to take part in that: counts a request, and says whether it is the one to fail. */
bool heap_request_fails(void);

#endif
