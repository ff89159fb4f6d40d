/* Depth to space and back, between two Mats:
 *
 *     the deep one   [c * block * block, h, w]
 *     the wide one   [c, h * block, w * block]
 *
 * A pixel's place is its number within its block of the wide Mat, row by row. In the order CRD, deep channel
 * c * block * block + place holds that place of wide channel c. In DCR it is deep channel place * channels +
 * c. */
#include "ops/rearrange/strided.h"
#include "ops/rearrange/transpose_kernels.h"

#include <matrt/indexing.h>

enum {
    BAND_BYTES = 64 << 10, /* of unpacked rows, which stay in L2 between their two copies */
    WORK_PER_VECTOR = 4    /* in simple vector operations */
};

typedef struct block_job {
    const op_call *call;
    const mrt_mat *deep, *wide;
    size_t block;
    mrt_block_order order;
    bool to_space;
    size_t band_rows;
    char *bands; /* room for one for each thread */
} block_job;

/* Adds a loop to the copy, with its step in each Mat. */
static void add_loop(strided_copy *copy, const block_job *job, size_t count, strided_step deep,
                     strided_step wide) {
    strided_add(copy, count, job->to_space ? wide : deep, job->to_space ? deep : wide);
}

/* The whole move as one strided copy, over the wide channels, the places and the deep pixels. */
static void copy_blocks(const block_job *job) {
    const mrt_mat *deep = job->deep;
    const mrt_mat *wide = job->wide;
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
    mrt_strided_run(job->call, &copy);
}

/* Whether a strided copy can reach the deep Mat's lanes where they lie, and moves several at a time. */
static bool reaches_lanes(const block_job *job) {
    if (job->deep->elempack == 1)
        return true;
    if (job->order == MRT_BLOCKS_DCR)
        return job->wide->c % job->deep->elempack == 0;
    return size_is_power_of_two(job->block) && job->wide->elempack == 1;
}

/* Of a Mat of four-byte scalars. */
static char *scalar_at(const mrt_mat *mat, size_t channel, size_t y, size_t x) {
    size_t offset = layout_offset(mat_layout_of(mat), channel, y * (size_t)mat->w + x);
    return (char *)mat->data + offset * sizeof(float);
}

/* An item is a row of a plane of the packed output, whose lanes are loaded one by one. */
static void load_wide_rows(const void *user, size_t first, size_t end) {
    const block_job *job = user;
    const mrt_mat *deep = job->deep;
    const mrt_mat *wide = job->wide;
    size_t block = job->block;
    size_t pack = (size_t)wide->elempack;
    size_t channels = (size_t)wide->c;
    size_t channel_step = job->order == MRT_BLOCKS_CRD ? block * block : 1;
    size_t place_step = job->order == MRT_BLOCKS_CRD ? 1 : channels;
    const copy_loop cells = {(size_t)deep->w, (ptrdiff_t)(block * wide->elemsize), (ptrdiff_t)deep->elemsize};
    for (size_t item = first; item < end; item++) {
        size_t channel = item / (size_t)wide->h * pack;
        size_t y = item % (size_t)wide->h;
        size_t used = size_min(pack, channels - channel);
        for (size_t x = 0; x < block; x++) {
            size_t source = channel * channel_step + (y % block * block + x) * place_step;
            const char *from[MAX_ELEMPACK];
            for (size_t lane = 0; lane < used; lane++)
                from[lane] = scalar_at(deep, source + lane * channel_step, y / block, 0);
            copy_kernels_for(job->call->isa)->load_lanes(scalar_at(wide, channel, y, x), from, used, &cells);
        }
    }
}

/* The same for the way back. Its items are in the order of their rows, which several planes draw on. */
static void load_deep_rows(const void *user, size_t first, size_t end) {
    const block_job *job = user;
    const mrt_mat *deep = job->deep;
    const mrt_mat *wide = job->wide;
    size_t block = job->block;
    size_t pack = (size_t)deep->elempack;
    size_t planes = mat_layout_of(deep).planes;
    bool crd = job->order == MRT_BLOCKS_CRD;
    const copy_loop cells = {(size_t)deep->w, (ptrdiff_t)deep->elemsize, (ptrdiff_t)(block * wide->elemsize)};
    size_t divisor = crd ? block * block : (size_t)wide->c;
    for (size_t item = first; item < end; item++) {
        size_t channel = item % planes * pack;
        size_t y = item / planes;
        size_t used = size_min(pack, (size_t)deep->c - channel);
        const char *from[MAX_ELEMPACK];
        for (size_t lane = 0; lane < used; lane++) {
            size_t major = (channel + lane) / divisor;
            size_t minor = (channel + lane) % divisor;
            size_t place = crd ? minor : major;
            size_t wide_channel = crd ? major : minor;
            from[lane] = scalar_at(wide, wide_channel, y * block + place / block, place % block);
        }
        copy_kernels_for(job->call->isa)->load_lanes(scalar_at(deep, channel, y, 0), from, used, &cells);
    }
}

/* For blocks of 2 in the order CRD. An item is a row of the four deep planes that make one wide plane. */
static void shuffle_quad_rows(const void *user, size_t first, size_t end) {
    const block_job *job = user;
    size_t pack = (size_t)job->wide->elempack;
    size_t height = (size_t)job->deep->h;
    for (size_t item = first; item < end; item++) {
        size_t channel = item / height * pack;
        size_t y = item % height;
        quad_rows rows = {
            .wide = {scalar_at(job->wide, channel, 2 * y, 0), scalar_at(job->wide, channel, 2 * y + 1, 0)},
            .count = (size_t)job->deep->w};
        for (size_t i = 0; i < QUAD; i++) {
            size_t source = QUAD * channel + i * pack;
            rows.deep[i] = source < (size_t)job->deep->c ? scalar_at(job->deep, source, y, 0) : rows.deep[0];
        }
        transpose_kernels_for(job->call->isa)->shuffle_quads(&rows, job->to_space);
    }
}

static mrt_mat rows_of(const mrt_mat *mat, size_t first, size_t count) {
    mrt_mat rows = *mat;
    rows.data = (char *)mat->data + first * (size_t)mat->w * mat->elemsize;
    rows.h = (int)count;
    return rows;
}

static size_t band_bytes(const block_job *job) {
    mrt_shape shape = mrt_mat_shape(job->deep);
    shape.h = (int)job->band_rows;
    return mrt_op_typed_bytes(shape, job->deep->dtype, 1);
}

/* Moves some rows of the deep Mat by way of an unpacked copy. */
static void move_band(void *user, size_t index, int worker) {
    block_job band = *(const block_job *)user;
    op_call one_thread = *band.call;
    one_thread.threads = 1;
    size_t first = index * band.band_rows;
    size_t count = size_min(band.band_rows, (size_t)band.deep->h - first);
    mrt_mat deep = rows_of(band.deep, first, count);
    mrt_mat wide = rows_of(band.wide, first * band.block, count * band.block);
    mrt_mat unpacked = mrt_op_borrowed_typed(band.bands + (size_t)worker * band_bytes(&band),
                                             mrt_mat_shape(&deep), deep.dtype, 1);
    band.call = &one_thread;
    band.deep = &unpacked;
    band.wide = &wide;
    if (band.to_space)
        mrt_strided_repack(&one_thread, &unpacked, &deep);
    copy_blocks(&band);
    if (!band.to_space)
        mrt_strided_repack(&one_thread, &deep, &unpacked);
}

/* Takes the first way that applies. The last serves any packings. */
static mrt_status move_blocks(op_call *call, block_job job) {
    const mrt_mat *output = job.to_space ? job.wide : job.deep;
    size_t work = WORK_PER_VECTOR * mat_vectors(call, output);
    if (reaches_lanes(&job)) {
        copy_blocks(&job);
        return MRT_OK;
    }
    bool fills_vectors =
        scalar_bytes(output->dtype) == sizeof(float) && (size_t)output->elempack == call_lanes(call);
    bool is_quad_shuffle =
        job.block == 2 && job.order == MRT_BLOCKS_CRD && job.deep->elempack == job.wide->elempack;
    if (fills_vectors && is_quad_shuffle) {
        mrt_op_for_ranges(call, mat_layout_of(job.wide).planes * (size_t)job.deep->h, work, shuffle_quad_rows,
                          &job);
        return MRT_OK;
    }
    /* A transpose would spend most of its work on the spare lanes of an image. */
    if (fills_vectors && job.wide->c < output->elempack) {
        mrt_op_for_ranges(call, mat_layout_of(output).planes * (size_t)output->h, work,
                          job.to_space ? load_wide_rows : load_deep_rows, &job);
        return MRT_OK;
    }
    size_t height = (size_t)job.deep->h;
    size_t threads = mrt_op_threads_for(call, work);
    size_t row_bytes = (size_t)job.deep->w * (size_t)job.deep->c * scalar_bytes(output->dtype);
    job.band_rows = size_min(size_ceil_div(BAND_BYTES, row_bytes), height);
    void *bands;
    MRT_TRY(mrt_op_scratch(call, size_mul(threads > 1 ? call->threads : 1, band_bytes(&job)), &bands));
    job.bands = bands;
    mrt_op_parallel(call, threads, size_ceil_div(height, job.band_rows), move_band, &job);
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
    block_job job = {.call = call,
                     .deep = input,
                     .wide = output,
                     .block = (size_t)block,
                     .order = order,
                     .to_space = true};
    return move_blocks(call, job);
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
    block_job job = {.call = call,
                     .deep = output,
                     .wide = input,
                     .block = (size_t)block,
                     .order = order,
                     .to_space = false};
    return move_blocks(call, job);
}

mrt_status mrt_space_to_depth(mrt_mat *output, const mrt_mat *input, int block, mrt_block_order order,
                              const mrt_context *context) {
    op_call call = mrt_op_begin("space_to_depth", context);
    return mrt_op_end(&call, space_to_depth(&call, output, input, block, order));
}
