#include "ops/operand.h"

op_grid mrt_op_grid(const mrt_mat *mat) {
    size_t w = (size_t)mat->w;
    if (mat->dims == 1)
        return (op_grid){.data = mat->data, .pack = 1, .extent = {1, 1, 1, w}, .stride = {w, w, w, 1}};
    mat_layout layout = mat_layout_of(mat);
    size_t h = mat->dims == 2 ? 1 : (size_t)mat->h;
    size_t row = w * layout.pack;
    return (op_grid){.data = mat->data,
                     .pack = layout.pack,
                     .extent = {layout.planes, (size_t)mat->d, h, w},
                     .stride = {layout.plane_stride, h * row, row, layout.pack}};
}

mrt_status mrt_op_resolve_axis(const op_call *call, int *axis, const mrt_mat *input) {
    MRT_TRY(mrt_op_check_range(call->name, "axis", *axis, -input->dims, input->dims - 1));
    if (*axis < 0)
        *axis += input->dims;
    return MRT_OK;
}

mrt_status mrt_op_check_planes(const char *op, const mrt_mat *input) {
    MRT_TRY(mrt_op_check_input(op, "input", input));
    return mrt_op_check_channels(op, mrt_mat_shape(input), (size_t)input->c);
}

mrt_status mrt_op_check_groups(const char *op, int groups, int channels) {
    if (groups < 1 || channels % groups)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: groups is %d, but must divide the %d channels", op, groups,
                        channels);
    return MRT_OK;
}

mrt_status mrt_op_prepare_like(op_call *call, mrt_mat *output, const mrt_mat *input) {
    MRT_TRY(mrt_op_prepare_output(call, output, mrt_mat_shape(input)));
    return mrt_op_check_apart_or_same(call, output, "input", input);
}

mrt_status mrt_op_scratch_typed(op_call *call, mrt_mat *mat, mrt_shape shape, mrt_dtype dtype, size_t pack) {
    void *block;
    MRT_TRY(mrt_op_scratch(call, mrt_op_typed_bytes(shape, dtype, pack), &block));
    *mat = mrt_op_borrowed_typed(block, shape, dtype, pack);
    return MRT_OK;
}

/* Whether `mat` can serve as it lies in memory; if so, `staged` describes it. */
static bool borrow(mrt_mat *staged, const mrt_mat *mat, size_t pack) {
    *staged = *mat;
    if (mat->dims == 1 && pack <= 1)
        *staged = mrt_op_borrowed_typed(mat->data, mrt_mat_shape(mat), mat->dtype, 1);
    if (pack == PACK_DENSE)
        return staged->elempack == 1 && layout_is_gapless(mat_layout_of(staged));
    return (size_t)staged->elempack == pack;
}

mrt_status mrt_op_stage_output(op_call *call, mrt_mat *staged, const mrt_mat *output, size_t pack) {
    if (borrow(staged, output, pack))
        return MRT_OK;
    return mrt_op_scratch_typed(call, staged, mrt_mat_shape(output), output->dtype,
                                pack == PACK_DENSE ? 1 : pack);
}

mrt_status mrt_op_stage_input(op_call *call, mrt_mat *staged, const mrt_mat *input, size_t pack) {
    MRT_TRY(mrt_op_stage_output(call, staged, input, pack));
    return staged->data == input->data ? MRT_OK : mrt_mat_copy(staged, input);
}

mrt_status mrt_op_unstage(mrt_mat *output, const mrt_mat *staged) {
    return staged->data == output->data ? MRT_OK : mrt_mat_copy(output, staged);
}

mrt_status mrt_op_stage_in_place(op_call *call, mrt_mat *to, mrt_mat *from, const mrt_mat *output,
                                 const mrt_mat *input, size_t pack) {
    MRT_TRY(mrt_op_stage_output(call, to, output, pack));
    if (borrow(from, input, pack))
        return MRT_OK;
    *from = *to;
    return mrt_mat_copy(to, input);
}

typedef struct ranges {
    op_range_task task;
    const void *job;
    size_t count, parts;
} ranges;

static void run_range(void *user, size_t part, int worker) {
    (void)worker;
    const ranges *all = user;
    all->task(all->job, size_split(all->count, all->parts, part),
              size_split(all->count, all->parts, part + 1));
}

void mrt_op_for_ranges(const op_call *call, size_t count, size_t work, op_range_task task, const void *job) {
    size_t parts = size_min(mrt_op_threads_for(call, work), count);
    if (parts == 1)
        task(job, 0, count);
    else
        mrt_op_parallel(call, parts, parts, run_range,
                        &(ranges){.task = task, .job = job, .count = count, .parts = parts});
}
