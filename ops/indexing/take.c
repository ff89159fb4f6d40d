/* mrt_take. An entry is all that one index selects: a scalar, a cell, or some rows. There are four ways to
 * move them:
 *
 *     take_each_entry   copies one entry at a time. It serves any take, once the Mats are staged
 *     mrt_take_columns  shuffles vectors, where entries are four-byte scalars of many rows or packed channels
 *     take_planes       fills each lane of a packed output from a channel of the input
 *     take_lanes        reads a few channels of a packed table where they lie, so that it need not be
 * unpacked */
#include "ops/indexing/column_kernels.h"
#include "ops/indexing/take_kernels.h"
#include "ops/narrow_weights.h"
#include "ops/rearrange/strided.h"

#include <matrt/indexing.h>

/* Work is in the simple vector operations that mrt_op_threads_for counts. */
enum {
    WORK_PER_ENTRY = 1,
    WORK_PER_VECTOR = 2, /* a load and a store */
    WORK_PER_LOADED_CELL = 4,
    LANES_PER_REPACK = 4 /* a scalar that is copied alone costs about as much as repacking this many */
};

/* An item is one entry of the output. The planes of both Mats are rows of entries, one after the other. */
typedef struct take_job {
    char *to;
    const char *from;
    take_list list;
    copy_loop planes, rows;
    size_t indices_per_plane; /* along axis 0 each plane has indices of its own; otherwise this is 0 */
    const take_kernels *kernels;
} take_job;

static void take_entries(const void *user, size_t first, size_t end) {
    const take_job *job = user;
    size_t width = job->list.count;
    while (first < end) {
        size_t plane = first / width / job->rows.count;
        size_t row = first / width % job->rows.count;
        size_t column = first % width;
        take_list list = job->list;
        list.indices += plane * job->indices_per_plane + column;
        list.count = size_min(width - column, end - first);
        copy_loop rows = job->rows;
        bool is_part_of_row = list.count < width;
        rows.count = is_part_of_row ? 1 : size_min(rows.count - row, (end - first) / width);
        char *to = job->to + (ptrdiff_t)plane * job->planes.to_step + (ptrdiff_t)row * rows.to_step;
        const char *from =
            job->from + (ptrdiff_t)plane * job->planes.from_step + (ptrdiff_t)row * rows.from_step;
        job->kernels->take(to + column * list.target_step, from, &list, &rows);
        first += rows.count * list.count;
    }
}

static ptrdiff_t plane_bytes(const mrt_mat *mat) {
    return (ptrdiff_t)(mat_layout_of(mat).plane_stride * scalar_bytes(mat->dtype));
}

/* Both Mats are unpacked. With 1D indices each entry is a plane of the output. With more axes a plane holds
 * several, and unless the planes have no gaps, each is a row of entries with indices of its own. */
static void plan_along_channels(take_job *job, const mrt_mat *to, const mrt_mat *from) {
    job->list.entry_bytes = mat_layout_of(from).inner * from->elemsize;
    job->list.entry_step = (size_t)plane_bytes(from);
    mat_layout layout = mat_layout_of(to);
    bool entries_are_planes = layout.planes == job->list.count;
    job->list.target_step = entries_are_planes ? (size_t)plane_bytes(to) : job->list.entry_bytes;
    bool is_one_row = entries_are_planes || layout_is_gapless(layout);
    job->planes = (copy_loop){is_one_row ? 1 : layout.planes, plane_bytes(to), 0};
    job->rows = (copy_loop){.count = 1};
    job->list.count /= job->planes.count;
    job->indices_per_plane = job->list.count;
}

/* Makes one plane of them all if the rows are evenly spaced. */
static void join_planes(take_job *job) {
    ptrdiff_t rows = (ptrdiff_t)job->rows.count;
    if (job->planes.to_step == rows * job->rows.to_step &&
        job->planes.from_step == rows * job->rows.from_step) {
        job->rows.count *= job->planes.count;
        job->planes.count = 1;
    }
}

/* The Mats have one packing, and cells move whole. */
static void plan_within_planes(take_job *job, const mrt_mat *to, const mrt_mat *from, int axis) {
    size_t entry_bytes = (size_t)axis_step(from, axis, 1).cells * from->elemsize;
    job->list.entry_bytes = entry_bytes;
    job->list.entry_step = entry_bytes;
    job->list.target_step = entry_bytes;
    job->planes = (copy_loop){mat_layout_of(from).planes, plane_bytes(to), plane_bytes(from)};
    job->rows = (copy_loop){1, (ptrdiff_t)(job->list.count * entry_bytes),
                            (ptrdiff_t)((size_t)mat_extent(from, axis) * entry_bytes)};
    for (int outer = 1; outer < axis; outer++)
        job->rows.count *= (size_t)mat_extent(from, outer);
    if (job->rows.count == 1) {
        job->rows = job->planes;
        job->planes = (copy_loop){.count = 1};
    }
    join_planes(job);
}

/* The same job as a take of columns, for entries of four bytes along an axis of `extent`. */
static column_job columns_of(const op_call *call, const take_job *job, size_t extent) {
    const size_t word = sizeof(float);
    const size_t lanes = call_lanes(call);
    return (column_job){.to = {.data = (float *)job->to,
                               .columns = job->list.count,
                               .plane_step = (size_t)job->planes.to_step / word,
                               .row_step = (size_t)job->rows.to_step / word,
                               .vector_step = lanes},
                        .from = {.data = (float *)job->from,
                                 .columns = extent,
                                 .plane_step = (size_t)job->planes.from_step / word,
                                 .row_step = (size_t)job->rows.from_step / word,
                                 .vector_step = lanes},
                        .planes = job->planes.count,
                        .rows = job->rows.count,
                        .indices = job->list.indices};
}

static void take_each_entry(const op_call *call, const take_job *job) {
    size_t entries = job->planes.count * job->rows.count * job->list.count;
    size_t vectors = entries * job->list.entry_bytes / (call_lanes(call) * sizeof(float));
    mrt_op_for_ranges(call, entries, WORK_PER_ENTRY * entries + WORK_PER_VECTOR * vectors, take_entries, job);
}

/* Stages both Mats at one packing, at which entries are whole cells. */
static mrt_status take_cells(op_call *call, const mrt_mat *output, const mrt_mat *input, take_list list,
                             int axis) {
    size_t pack = axis == 0 ? 1 : (size_t)input->elempack;
    mrt_mat to, from;
    MRT_TRY(mrt_op_stage_input(call, &from, input, pack));
    MRT_TRY(mrt_op_stage_output(call, &to, output, pack));
    take_job job = {.to = to.data, .from = from.data, .list = list, .kernels = take_kernels_for(call->isa)};
    if (axis == 0)
        plan_along_channels(&job, &to, &from);
    else
        plan_within_planes(&job, &to, &from, axis);
    column_job columns = columns_of(call, &job, (size_t)mat_extent(input, axis));
    bool moves_words =
        axis > 0 && job.list.entry_bytes == sizeof(float) && scalar_bytes(input->dtype) == sizeof(float);
    if (moves_words && mrt_take_columns_pays(call, &columns))
        MRT_TRY(mrt_take_columns(call, &columns));
    else
        take_each_entry(call, &job);
    mrt_strided_repack(call, output, &to);
    return MRT_OK;
}

/* A few channels of a large packed table, each read from its lane where it lies. */
static void take_lanes(const op_call *call, const mrt_mat *output, const mrt_mat *input, take_list list) {
    mat_layout to = mat_layout_of(output);
    mat_layout from = mat_layout_of(input);
    size_t size = scalar_bytes(input->dtype);
    size_t per_channel = list.count / to.outer;
    const copy_loop loops[] = {{from.inner, (ptrdiff_t)output->elemsize, (ptrdiff_t)input->elemsize},
                               {.count = 1}};
    for (size_t i = 0; i < list.count; i++) {
        size_t target = layout_offset(to, i / per_channel, i % per_channel * from.inner);
        size_t source = layout_offset(from, (size_t)list.indices[i], 0);
        copy_kernels_for(call->isa)->items((char *)output->data + target * size,
                                           (const char *)input->data + source * size, size, loops);
    }
}

typedef struct plane_job {
    const mrt_mat *output, *input;
    const int32_t *indices;
    const copy_kernels *kernels;
} plane_job;

/* An item is a plane of an output at the machine's packing, each of whose lanes is a channel of the input. */
static void take_planes(const void *user, size_t first, size_t end) {
    const plane_job *job = user;
    mat_layout to = mat_layout_of(job->output);
    mat_layout from = mat_layout_of(job->input);
    const copy_loop cells = {to.inner, (ptrdiff_t)job->output->elemsize, (ptrdiff_t)job->input->elemsize};
    for (size_t plane = first; plane < end; plane++) {
        const int32_t *indices = job->indices + plane * to.pack;
        size_t used = size_min(to.pack, to.outer - plane * to.pack);
        const char *lanes[MAX_ELEMPACK];
        for (size_t lane = 0; lane < used; lane++)
            lanes[lane] = (const char *)job->input->data +
                          layout_offset(from, (size_t)indices[lane], 0) * sizeof(float);
        job->kernels->load_lanes((char *)job->output->data + plane * to.plane_stride * sizeof(float), lanes,
                                 used, &cells);
    }
}

/* The channels of each cell, as a row. The Mat has the machine's packing. */
static column_side channels_as_columns(const mrt_mat *mat) {
    mat_layout layout = mat_layout_of(mat);
    return (column_side){.data = mat->data,
                         .columns = layout.outer,
                         .row_step = layout.pack,
                         .vector_step = layout.plane_stride,
                         .is_packed = true};
}

/* Into whole vectors of four-byte channels. */
static mrt_status take_packed_channels(op_call *call, const mrt_mat *output, const mrt_mat *input,
                                       take_list list) {
    if (moved_pack(input) == call_lanes(call)) {
        column_job columns = {.to = channels_as_columns(output),
                              .from = channels_as_columns(input),
                              .planes = 1,
                              .rows = mat_layout_of(input).inner,
                              .indices = list.indices};
        if (mrt_take_columns_pays(call, &columns))
            return mrt_take_columns(call, &columns);
    }
    plane_job job = {
        .output = output, .input = input, .indices = list.indices, .kernels = copy_kernels_for(call->isa)};
    mrt_op_for_ranges(call, mat_layout_of(output).planes, WORK_PER_LOADED_CELL * mat_vectors(call, output),
                      take_planes, &job);
    return MRT_OK;
}

/* The input's shape, with the axes of the indices in the place of `axis`. */
static mrt_status taken_shape(const op_call *call, mrt_shape *shape, const mrt_mat *input,
                              const mrt_mat *indices, int axis) {
    *shape = (mrt_shape){.dims = input->dims - 1 + indices->dims};
    if (shape->dims > MRT_MAX_DIMS)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "%s: input is %dD and indices is %dD, which gives %d axes; the most is %d",
                        call->name, input->dims, indices->dims, shape->dims, MRT_MAX_DIMS);
    for (int each = 0; each < axis; each++)
        *shape_extent(shape, each) = mat_extent(input, each);
    for (int each = axis + 1; each < input->dims; each++)
        *shape_extent(shape, each + indices->dims - 1) = mat_extent(input, each);
    for (int each = 0; each < indices->dims; each++)
        *shape_extent(shape, axis + each) = mat_extent(indices, each);
    return MRT_OK;
}

/* Checks every index, and makes a plain array of them in which none is negative. */
static mrt_status resolve_indices(op_call *call, take_list *list, const mrt_mat *indices, int axis,
                                  int extent) {
    mrt_mat dense;
    MRT_TRY(mrt_op_stage_input(call, &dense, indices, PACK_DENSE));
    const int32_t *given = dense.data;
    *list = (take_list){.indices = given, .count = mrt_mat_element_count(indices)};
    index_bounds bounds = take_kernels_for(call->isa)->bounds(given, list->count);
    if (bounds.lowest >= 0 && bounds.highest < extent)
        return MRT_OK;
    for (size_t i = 0; i < list->count; i++)
        if (given[i] < -extent || given[i] >= extent)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: indices[%zu] is %d, but axis %d of input has %d entries",
                            call->name, i, (int)given[i], axis, extent);
    void *block = dense.data; /* a staged copy is ours to overwrite, but the caller's Mat is not */
    if (dense.data == indices->data)
        MRT_TRY(mrt_op_scratch(call, size_mul(list->count, sizeof(int32_t)), &block));
    int32_t *resolved = block;
    for (size_t i = 0; i < list->count; i++)
        resolved[i] = given[i] < 0 ? given[i] + extent : given[i];
    list->indices = resolved;
    return MRT_OK;
}

/* Chooses the way. The output has the type of the input. */
static mrt_status take_listed(op_call *call, const mrt_mat *output, const mrt_mat *input, take_list list,
                              int axis, int index_dims) {
    size_t extent = (size_t)mat_extent(input, axis);
    bool fills_vectors =
        scalar_bytes(input->dtype) == sizeof(float) && moved_pack(output) == call_lanes(call);
    if (axis == 0 && index_dims == 1 && fills_vectors)
        return take_packed_channels(call, output, input, list);
    if (axis == 0 && moved_pack(input) > 1 && list.count < extent / LANES_PER_REPACK) {
        take_lanes(call, output, input, list);
        return MRT_OK;
    }
    return take_cells(call, output, input, list, axis);
}

typedef struct widening_job {
    const mrt_mat *output, *taken; /* at one packing */
    size_t run, run_step; /* the scalars that follow one another in both, and their step in the output */
} widening_job;

/* An item is a scalar of what was taken, which has no gaps. */
static void widen_scalars(const void *user, size_t first, size_t end) {
    const widening_job *job = user;
    while (first < end) {
        size_t count = size_min(end - first, job->run - first % job->run);
        float *to = (float *)job->output->data + first / job->run * job->run_step + first % job->run;
        mrt_cast_array(to, MRT_F32, (const uint16_t *)job->taken->data + first, job->taken->dtype, count);
        first += count;
    }
}

/* Only the entries that are taken are widened. */
static mrt_status take_and_widen(op_call *call, const mrt_mat *output, const mrt_mat *input, take_list list,
                                 int axis, int index_dims) {
    mrt_mat taken;
    MRT_TRY(mrt_op_scratch_typed(call, &taken, mrt_mat_shape(output), input->dtype, moved_pack(output)));
    MRT_TRY(take_listed(call, &taken, input, list, axis, index_dims));
    mat_layout layout = mat_layout_of(&taken);
    size_t scalars = layout.planes * layout.inner * layout.pack;
    widening_job job = {.output = output,
                        .taken = &taken,
                        .run = scalars / (size_t)mrt_mat_plane_count(output),
                        .run_step = output->cstep * (size_t)output->elempack};
    mrt_op_for_ranges(call, scalars, WORK_PER_VECTOR * mat_vectors(call, output), widen_scalars, &job);
    return MRT_OK;
}

static mrt_status take(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *indices,
                       int axis) {
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(check_mat(call->name, "indices", indices));
    if (indices->dtype != MRT_I32)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: indices is %s, but must be i32; cast it first", call->name,
                        mrt_dtype_name(indices->dtype));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    mrt_shape shape;
    take_list list;
    MRT_TRY(taken_shape(call, &shape, input, indices, axis));
    MRT_TRY(resolve_indices(call, &list, indices, axis, mat_extent(input, axis)));
    bool widens = is_half_float(input->dtype) && mat_is_given(output) && output->dtype == MRT_F32;
    if (widens)
        MRT_TRY(mrt_op_prepare_apart(call, output, shape, input));
    else
        MRT_TRY(mrt_op_prepare_moved(call, output, shape, input));
    MRT_TRY(mrt_op_check_apart(call, output, "indices", indices));
    if (widens)
        return take_and_widen(call, output, input, list, axis, indices->dims);
    return take_listed(call, output, input, list, axis, indices->dims);
}

mrt_status mrt_take(mrt_mat *output, const mrt_mat *input, const mrt_mat *indices, int axis,
                    const mrt_context *context) {
    op_call call = mrt_op_begin("take", context);
    return mrt_op_end(&call, take(&call, output, input, indices, axis));
}
