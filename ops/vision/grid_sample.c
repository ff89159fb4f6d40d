/* Grid sample: reading the input at a given position for each output cell. */
#include "ops/rearrange/strided.h"
#include "ops/vision/grid_sample_kernels.h"

/* In simple vector operations, for the choice of threads. */
enum {
    WORK_PER_TAP = 3,      /* one tap of one vector of output */
    WORK_PER_POSITION = 60 /* finding the taps of a vector of cells */
};

static mrt_status check_arguments(const char *op, const mrt_mat *input, const mrt_mat *grid,
                                  const mrt_grid_sample_options *options) {
    MRT_TRY(mrt_op_check_planes(op, input));
    MRT_TRY(mrt_op_check_input(op, "grid", grid));
    if (grid->dims != 3 || grid->w != 2)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: grid is %s, but must be 3D with w=2: [rows, columns, 2]", op,
                        mrt_shape_text(mrt_mat_shape(grid)).text);
    if ((int64_t)input->w * input->h > INT32_MAX)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "%s: input is w=%d h=%d, but a plane must have under 2^31 cells",
                        op, input->w, input->h);
    MRT_TRY(mrt_op_check_range(op, "mode", (int)options->mode, 0, MRT_SAMPLE_BICUBIC));
    return mrt_op_check_range(op, "padding", (int)options->padding, 0, MRT_SAMPLE_REFLECTION);
}

static mrt_status grid_sample(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *grid,
                              mrt_grid_sample_options options) {
    MRT_TRY(check_arguments(call->name, input, grid, &options));
    mrt_shape shape = {.dims = 3, .w = grid->h, .h = grid->c, .c = input->c};
    MRT_TRY(mrt_op_prepare_apart(call, output, shape, input));
    MRT_TRY(mrt_op_check_apart(call, output, "grid", grid));

    /* A packed tap is one load for a vector of channels. That repays repacking if there are enough of
     * both. */
    size_t lanes = call_lanes(call);
    size_t cells = mat_layout_of(output).inner;
    size_t taps = sample_taps(options.mode) * sample_taps(options.mode);
    bool repays_packing = (size_t)input->c >= lanes && cells * taps > mat_layout_of(input).inner;
    size_t pack = repays_packing ? lanes : unpacked_or_native(call, input);
    mrt_mat to, from, positions;
    MRT_TRY(mrt_op_stage_input(call, &from, input, pack));
    MRT_TRY(mrt_op_stage_input(call, &positions, grid, PACK_DENSE));
    MRT_TRY(mrt_op_stage_output(call, &to, output, pack));
    sample_job job = {.output = mrt_op_grid(&to),
                      .input = mrt_op_grid(&from),
                      .positions = positions.data,
                      .options = options};
    size_t items = size_ceil_div(cells, lanes);
    mrt_op_for_ranges(call, items, WORK_PER_POSITION * items + WORK_PER_TAP * taps * mat_vectors(call, &to),
                      grid_sample_kernels_for(call->isa)->sample, &job);
    mrt_strided_repack(call, output, &to);
    return MRT_OK;
}

mrt_status mrt_grid_sample(mrt_mat *output, const mrt_mat *input, const mrt_mat *grid,
                           const mrt_grid_sample_options *options, const mrt_context *context) {
    op_call call = mrt_op_begin("grid_sample", context);
    return mrt_op_end(
        &call, grid_sample(&call, output, input, grid, options ? *options : (mrt_grid_sample_options){0}));
}
