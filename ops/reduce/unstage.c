/* Giving the staged results of a reduction or a search to its output. */
#include "ops/reduce/reduced_shape.h"

typedef struct unstaging {
    const mrt_mat *output, *staged;
} unstaging;

/* Channels [first, first + count) of a Mat of two or more axes. `first` starts a plane. */
static mrt_mat borrow_channels(const mrt_mat *mat, size_t first, size_t count) {
    mrt_shape shape = mrt_mat_shape(mat);
    *shape_extent(&shape, 0) = (int)count;
    float *data = mat_scalar(mat, mat_layout_of(mat), first, 0);
    mrt_mat part = mrt_op_borrowed_typed(data, shape, mat->dtype, (size_t)mat->elempack);
    if (mat->dims > 2)
        part.cstep = mat->cstep;
    return part;
}

/* An item is MAX_ELEMPACK channels, which start a plane at any packing. */
static void copy_channels(const void *user, size_t first, size_t end) {
    const unstaging *job = user;
    size_t start = first * MAX_ELEMPACK;
    size_t count = size_min(end * MAX_ELEMPACK, (size_t)mat_extent(job->output, 0)) - start;
    mrt_mat to = borrow_channels(job->output, start, count);
    mrt_mat from = borrow_channels(job->staged, start, count);
    mrt_mat_copy(&to, &from);
}

mrt_status mrt_unstage_reduction(const op_call *call, mrt_mat *output, const mrt_mat *staged,
                                 const mrt_mat *input) {
    if (staged->data == output->data || output->dims == 1)
        return mrt_op_unstage(output, staged);
    size_t items = size_ceil_div((size_t)mat_extent(output, 0), MAX_ELEMPACK);
    mrt_op_for_ranges(call, items, mat_vectors(call, input) * FOLD_COST, copy_channels,
                      &(unstaging){output, staged});
    return MRT_OK;
}
