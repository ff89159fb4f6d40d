/* Depth to space and back. The deep Mat is [c * block * block, h, w], and the wide one [c, h * block, w *
 * block]. */
#include "ops/rearrange/strided.h"

#include <matrt/indexing.h>

typedef struct block_job {
    const mrt_mat *deep, *wide;
    size_t block;
    mrt_block_order order;
    bool to_space;
} block_job;

static void add_loop(strided_copy *copy, const block_job *job, size_t count, strided_step deep,
                     strided_step wide) {
    strided_add(copy, count, job->to_space ? wide : deep, job->to_space ? deep : wide);
}

static void copy_blocks(const op_call *call, const block_job *job) {
    const mrt_mat *deep = job->deep, *wide = job->wide;
    ptrdiff_t block = (ptrdiff_t)job->block;
    ptrdiff_t channel_step = job->order == MRT_BLOCKS_CRD ? block * block : 1;
    ptrdiff_t column_step = job->order == MRT_BLOCKS_CRD ? 1 : wide->c;
    strided_copy copy;
    mrt_strided_begin(&copy, job->to_space ? wide : deep, job->to_space ? deep : wide);
    add_loop(&copy, job, (size_t)wide->c, axis_step(deep, 0, channel_step), axis_step(wide, 0, 1));
    add_loop(&copy, job, job->block, axis_step(deep, 0, column_step * block), axis_step(wide, 1, 1));
    add_loop(&copy, job, job->block, axis_step(deep, 0, column_step), axis_step(wide, 2, 1));
    add_loop(&copy, job, (size_t)deep->h, axis_step(deep, 1, 1), axis_step(wide, 1, block));
    add_loop(&copy, job, (size_t)deep->w, axis_step(deep, 2, 1), axis_step(wide, 2, block));
    mrt_strided_run(call, &copy);
}

/* Whether a strided copy can reach the deep Mat's lanes where they lie, and moves several at a time. */
static bool reaches_lanes(const block_job *job) {
    if (job->deep->elempack == 1)
        return true;
    if (job->order == MRT_BLOCKS_DCR)
        return job->wide->c % job->deep->elempack == 0;
    return size_is_power_of_two(job->block) && job->wide->elempack == 1;
}

static mrt_status move_blocks(op_call *call, const block_job *job) {
    if (reaches_lanes(job)) {
        copy_blocks(call, job);
        return MRT_OK;
    }
    mrt_mat unpacked;
    MRT_TRY(mrt_op_stage_typed_output(call, &unpacked, job->deep, 1));
    block_job staged = *job;
    staged.deep = &unpacked;
    if (job->to_space)
        mrt_strided_unstage(call, &unpacked, job->deep);
    copy_blocks(call, &staged);
    if (!job->to_space)
        mrt_strided_unstage(call, job->deep, &unpacked);
    return MRT_OK;
}

static mrt_status check_arguments(const op_call *call, const mrt_mat *input, int block,
                                  mrt_block_order order) {
    enum { LARGEST_BLOCK = 1 << 15 }; /* whose square is the largest extent */
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(mrt_op_check_channels(call->name, mrt_mat_shape(input), (size_t)input->c));
    MRT_TRY(mrt_op_check_range(call->name, "block", block, 1, LARGEST_BLOCK));
    return mrt_op_check_range(call->name, "order", (int)order, 0, MRT_BLOCKS_DCR);
}

static mrt_status depth_to_space(op_call *call, mrt_mat *output, const mrt_mat *input, int block,
                                 mrt_block_order order) {
    MRT_TRY(check_arguments(call, input, block, order));
    if (input->c % (block * block))
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: input has %d channels, but blocks of %d need a multiple of %d",
                        call->name, input->c, block, block * block);
    MRT_TRY(mrt_op_check_range(call->name, "block", block, 1, MRT_MAX_EXTENT / int_max(input->w, input->h)));
    mrt_shape shape = {
        .dims = 3, .w = input->w * block, .h = input->h * block, .c = input->c / (block * block)};
    MRT_TRY(mrt_op_prepare_moved(call, output, shape, input));
    return move_blocks(call, &(block_job){input, output, (size_t)block, order, .to_space = true});
}

mrt_status mrt_depth_to_space(mrt_mat *output, const mrt_mat *input, int block, mrt_block_order order,
                              const mrt_context *context) {
    op_call call = mrt_op_begin("depth_to_space", context);
    return mrt_op_end(&call, depth_to_space(&call, output, input, block, order));
}

static mrt_status space_to_depth(op_call *call, mrt_mat *output, const mrt_mat *input, int block,
                                 mrt_block_order order) {
    MRT_TRY(check_arguments(call, input, block, order));
    if (input->w % block || input->h % block)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: input is w=%d h=%d, but both must be multiples of the block, %d",
                        call->name, input->w, input->h, block);
    int64_t channels = (int64_t)input->c * block * block;
    MRT_TRY(mrt_op_check_range(call->name, "the number of output channels", channels, 1, MRT_MAX_EXTENT));
    mrt_shape shape = {.dims = 3, .w = input->w / block, .h = input->h / block, .c = (int)channels};
    MRT_TRY(mrt_op_prepare_moved(call, output, shape, input));
    return move_blocks(call, &(block_job){output, input, (size_t)block, order, .to_space = false});
}

mrt_status mrt_space_to_depth(mrt_mat *output, const mrt_mat *input, int block, mrt_block_order order,
                              const mrt_context *context) {
    op_call call = mrt_op_begin("space_to_depth", context);
    return mrt_op_end(&call, space_to_depth(&call, output, input, block, order));
}
