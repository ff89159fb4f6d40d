/* NumPy's .npy files: versions 1 to 3, either byte order, C or Fortran order. Any thread may call these.
 *
 *     mrt_npy_load(&m, "input.npy", &(mrt_load_options){.convert = true, .dtype = MRT_F32}, NULL);
 *     mrt_npy_save("output.npy", &m);
 *
 * bfloat16 is read as ml_dtypes and JAX save it.
 * A file that is damaged, or claims more than it holds, is refused before anything large is allocated. */
#ifndef MATRT_NPY_H
#define MATRT_NPY_H

#include "load.h"

MRT_BEGIN_DECLS

/* Makes an unpacked Mat from a file, or from its `bytes` in memory. A file that needs converting or
 * reordering passes through this thread's workspace allocator. */
MRT_API mrt_status mrt_npy_load(mrt_mat *mat, const char *path, const mrt_load_options *options,
                                mrt_allocator *allocator);
MRT_API mrt_status mrt_npy_decode(mrt_mat *mat, const void *data, size_t bytes,
                                  const mrt_load_options *options, mrt_allocator *allocator);

/* Reads only the header. */
MRT_API mrt_status mrt_npy_describe(mrt_array_info *info, const char *path);

/* Saves a Mat of any packing; bf16, which NumPy lacks, is widened to f32. The new file takes the place of an
 * old one only once it is complete. */
MRT_API mrt_status mrt_npy_save(const char *path, const mrt_mat *mat);

MRT_END_DECLS

#endif
