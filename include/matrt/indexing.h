/* Picking, reversing and repeating elements, as NumPy's indexing does.
 *
 *     mrt_take(&embedded, &table, &token_ids, 0, NULL);    // [words, size] and [tokens] give [tokens, size]
 *
 * These ops take every element type, and the output has the input's. None works in place. */
#ifndef MATRT_INDEXING_H
#define MATRT_INDEXING_H

#include "context.h"

MRT_BEGIN_DECLS

/* Copies the entries of `axis` that an i32 Mat lists, as numpy.take does. In the output the axes of `indices`
 * stand in place of `axis`, and there may be at most four in all. A negative index counts from the end. One
 * that is out of range is an error which gives it.
 *
 * An f16 or bf16 input may also be taken into an f32 output that you supply, which widens the entries. */
MRT_API mrt_status mrt_take(mrt_mat *output, const mrt_mat *input, const mrt_mat *indices, int axis,
                            const mrt_context *context);

/* The entries start, start + step, start + 2 * step and so on of one axis. All zero is the whole axis. */
typedef struct mrt_axis_range {
    int start; /* a negative one counts from the end */
    int count; /* 0: as many as there are */
    int step;  /* 0: 1. A negative one goes backwards */
} mrt_axis_range;

/* `ranges` has an entry for each axis, outermost first. A range that leaves its axis is an error. NumPy's
 * x[:, 1::2, ::-1] is (mrt_axis_range[]){{0}, {.start = 1, .step = 2}, {.start = -1, .step = -1}}. */
MRT_API mrt_status mrt_strided_slice(mrt_mat *output, const mrt_mat *input, const mrt_axis_range *ranges,
                                     const mrt_context *context);

/* Reverses each of `axis_count` different axes; a count of 0 means all of them. */
MRT_API mrt_status mrt_flip(mrt_mat *output, const mrt_mat *input, const int *axes, int axis_count,
                            const mrt_context *context);

/* Lays repeats[i] copies of the input end to end along axis i. `repeats` has an entry for each axis. */
MRT_API mrt_status mrt_tile(mrt_mat *output, const mrt_mat *input, const int *repeats,
                            const mrt_context *context);

/* Which channel of the deep Mat holds row y and column x of the blocks of channel i, out of c. */
typedef enum mrt_block_order {
    MRT_BLOCKS_CRD = 0, /* (i * block + y) * block + x: PyTorch's pixel shuffle */
    MRT_BLOCKS_DCR      /* (y * block + x) * c + i: TensorFlow's, and ONNX's default */
} mrt_block_order;

/* From [c * block * block, h, w] to [c, h * block, w * block], and back. */
MRT_API mrt_status mrt_depth_to_space(mrt_mat *output, const mrt_mat *input, int block, mrt_block_order order,
                                      const mrt_context *context);
MRT_API mrt_status mrt_space_to_depth(mrt_mat *output, const mrt_mat *input, int block, mrt_block_order order,
                                      const mrt_context *context);

MRT_END_DECLS

#endif
