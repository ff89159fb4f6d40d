/* Padding along any axes. Rows are copied in bands, and their sides filled afterwards. Padding the channels
 * of a packed Mat moves them between lanes, and so goes through a gather. */
#include "ops/rearrange/copy_kernels.h"
#include "ops/rearrange/gather.h"
#include "ops/rearrange/offsets.h"
#include "ops/rearrange/typed.h"

#include <string.h>

enum {
    GRID_H = GRID_W - 1,
    BAND_BYTES = 32 << 10, /* of output rows, which are still in the cache when their sides are filled */
    NARROW_BORDER = 4      /* a side of fewer cells is filled a column at a time */
};

/* What lies around the input. */
typedef struct padding {
    size_t before[GRID_AXES]; /* before[0] counts channels */
    mrt_border border;
    float constant[MAX_ELEMPACK]; /* room for a cell of the Mats' own type */
} padding;

/* An item is a row of the output. The grids have one packing, and their strides count scalars of any type. */
typedef struct pad_job {
    char *to;
    const char *from;
    op_grid output, input;
    size_t scalar_bytes;
    padding around;
    const copy_kernels *kernels;
} pad_job;

/* The entry of the input that stands at `position` of the output; `extent` itself stands for the constant. */
static size_t border_index(size_t position, size_t before, size_t extent, mrt_border border) {
    bool early = position < before;
    if (!early && position - before < extent)
        return position - before;
    if (border == MRT_BORDER_EDGE)
        return early ? 0 : extent - 1;
    if (border == MRT_BORDER_MIRROR)
        return early ? before - position : 2 * (extent - 1) - (position - before);
    return extent;
}

/* A stretch of outputs along one axis, up to the end of the border or of the input, whichever it is in. */
typedef struct source_run {
    size_t first; /* as border_index gives it */
    size_t count;
    ptrdiff_t direction; /* of its source: 1 in the input, -1 in a mirrored border, and 0 in any other */
} source_run;

static inline source_run run_at(const pad_job *job, int axis, size_t position) {
    size_t before = job->around.before[axis];
    size_t extent = job->input.extent[axis];
    source_run run = {.first = border_index(position, before, extent, job->around.border)};
    if (position >= before && position - before < extent)
        return (source_run){.first = run.first, .count = extent - run.first, .direction = 1};
    run.count = (position < before ? before : job->output.extent[axis]) - position;
    run.direction = job->around.border == MRT_BORDER_MIRROR ? -1 : 0;
    return run;
}

/* Fills a rectangle of cells from `from`, or with the constant if that is NULL. */
static void fill_cells(const pad_job *job, char *to, const char *from, source_run columns, copy_loop rows) {
    ptrdiff_t cell = (ptrdiff_t)(job->output.pack * job->scalar_bytes);
    if (!from)
        rows.from_step = 0;
    copy_loop along = {columns.count, cell, columns.direction * cell};
    bool narrow = columns.count < NARROW_BORDER;
    const copy_loop loops[] = {narrow ? rows : along, narrow ? along : rows};
    job->kernels->items(to, from ? from : (const char *)job->around.constant, (size_t)cell, loops);
}

/* Fills the border that starts at column `x` of some rows. */
static void fill_side(const pad_job *job, char *to, const char *from, size_t x, copy_loop rows) {
    size_t cell = job->output.pack * job->scalar_bytes;
    source_run columns = run_at(job, GRID_W, x);
    bool constant = job->around.border == MRT_BORDER_CONSTANT;
    fill_cells(job, to + x * cell, constant ? NULL : from + columns.first * cell, columns, rows);
}

/* Copies some rows of the input, and fills their two sides. */
static void pad_band(const pad_job *job, char *to, const char *from, copy_loop rows) {
    size_t cell = job->output.pack * job->scalar_bytes;
    size_t before = job->around.before[GRID_W];
    size_t inside = job->input.extent[GRID_W];
    if (rows.to_step == rows.from_step) {
        memcpy(to, from, rows.count * inside * cell); /* the rows have no sides */
        return;
    }
    job->kernels->items(to + before * cell, from, inside * cell, (const copy_loop[]){rows, {.count = 1}});
    if (before > 0)
        fill_side(job, to, from, 0, rows);
    if (before + inside < job->output.extent[GRID_W])
        fill_side(job, to, from, before + inside, rows);
}

/* The input's rows for a place on the two outer axes, or NULL if that lies in a constant border. */
static const char *source_plane(const pad_job *job, const size_t *index) {
    size_t offset = 0;
    for (int axis = 0; axis < GRID_H; axis++) {
        size_t extent = job->input.extent[axis];
        size_t entry = border_index(index[axis], job->around.before[axis], extent, job->around.border);
        if (entry == extent)
            return NULL;
        offset += entry * job->input.stride[axis];
    }
    return job->from + offset * job->scalar_bytes;
}

static void pad_rows(const void *user, size_t first, size_t end) {
    const pad_job *job = user;
    size_t to_row = job->output.stride[GRID_H] * job->scalar_bytes;
    size_t from_row = job->input.stride[GRID_H] * job->scalar_bytes;
    size_t band_rows = size_max(1, BAND_BYTES / to_row);
    while (first < end) {
        size_t index[GRID_W];
        char *to = job->to + grid_row(&job->output, first, index) * job->scalar_bytes;
        const char *plane = source_plane(job, index);
        size_t y = index[GRID_H];
        size_t end_y = size_min(job->output.extent[GRID_H], y + (end - first));
        first += end_y - y;
        while (y < end_y) {
            source_run run = run_at(job, GRID_H, y);
            copy_loop rows = {.count = size_min(size_min(run.count, band_rows), end_y - y),
                              .to_step = (ptrdiff_t)to_row,
                              .from_step = run.direction * (ptrdiff_t)from_row};
            if (plane && run.first < job->input.extent[GRID_H])
                pad_band(job, to, plane + run.first * from_row, rows);
            else
                fill_cells(job, to, NULL, (source_run){.count = job->output.extent[GRID_W]}, rows);
            y += rows.count;
            to += rows.count * to_row;
        }
    }
}

/* For an output that is unpacked, or has no more channels than the input. */
static mrt_status pad_cells(op_call *call, const mrt_mat *output, const mrt_mat *input,
                            const padding *around) {
    mrt_mat from;
    MRT_TRY(mrt_op_stage_input(call, &from, input, moved_pack(output)));
    pad_job job = {.to = output->data,
                   .from = from.data,
                   .output = mrt_op_grid(output),
                   .input = mrt_op_grid(&from),
                   .scalar_bytes = scalar_bytes(input->dtype),
                   .around = *around,
                   .kernels = copy_kernels_for(call->isa)};
    mrt_op_for_ranges(call, grid_rows(&job.output), 2 * mat_vectors(call, output), pad_rows, &job);
    return MRT_OK;
}

typedef struct padded_channels {
    size_t before, extent;
    mrt_border border;
} padded_channels;

static size_t padded_channel(const void *user, size_t channel) {
    const padded_channels *channels = user;
    return border_index(channel, channels->before, channels->extent, channels->border);
}

/* For channels that change lanes: first the other axes, if they change, and then a gather. A constant border
 * is one more input, of one channel. */
static mrt_status pad_lanes(op_call *call, mrt_mat *output, const mrt_mat *input, padding around) {
    padded_channels channels = {around.before[0], (size_t)mat_extent(input, 0), around.border};
    size_t pack = (size_t)input->elempack;
    size_t plane_cells = mat_layout_of(output).inner;
    mrt_mat sources[2] = {*input};
    mrt_shape shape = mrt_mat_shape(output);
    if (mat_layout_of(input).inner != plane_cells) {
        *shape_extent(&shape, 0) = mat_extent(input, 0);
        around.before[0] = 0;
        MRT_TRY(mrt_op_scratch_typed(call, &sources[0], shape, input->dtype, pack));
        MRT_TRY(pad_cells(call, &sources[0], input, &around));
    }
    if (around.border != MRT_BORDER_CONSTANT)
        return mrt_op_gather(call, output, sources, 1, padded_channel, &channels);
    *shape_extent(&shape, 0) = 1;
    MRT_TRY(mrt_op_scratch_typed(call, &sources[1], shape, input->dtype, pack));
    const copy_loop fill[] = {{plane_cells, (ptrdiff_t)input->elemsize, 0}, {.count = 1}};
    copy_kernels_for(call->isa)->items(sources[1].data, (const char *)around.constant, input->elemsize, fill);
    return mrt_op_gather(call, output, sources, 2, padded_channel, &channels);
}

static mrt_status set_constant(padding *around, float value, mrt_dtype dtype) {
    float values[MAX_ELEMPACK];
    for (size_t lane = 0; lane < MAX_ELEMPACK; lane++)
        values[lane] = value;
    return mrt_cast_array(around->constant, dtype, values, MRT_F32, MAX_ELEMPACK);
}

static mrt_status pad(op_call *call, mrt_mat *output, const mrt_mat *input, mrt_pad_options options) {
    static const char *const before_names[] = {"before.w", "before.h", "before.d", "before.c"};
    static const char *const after_names[] = {"after.w", "after.h", "after.d", "after.c"};
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(mrt_op_check_range(call->name, "border", (int)options.border, 0, MRT_BORDER_MIRROR));
    mrt_shape shape = mrt_mat_shape(input);
    padding around = {.border = options.border};
    for (int field = 0; field < FIELDS; field++) {
        int axis = axis_of_field(input, field);
        int extent = axis < 0 ? 1 : mat_extent(input, axis);
        int before = field_of(options.before, field);
        int after = field_of(options.after, field);
        /* A mirror does not repeat the edge, and an axis that the Mat lacks takes no padding. */
        int most = axis < 0 || options.border == MRT_BORDER_MIRROR ? extent - 1 : MRT_MAX_EXTENT;
        int room = MRT_MAX_EXTENT - extent;
        MRT_TRY(mrt_op_check_range(call->name, before_names[field], before, 0, int_min(most, room)));
        MRT_TRY(mrt_op_check_range(call->name, after_names[field], after, 0, int_min(most, room - before)));
        if (axis >= 0) {
            *shape_extent(&shape, axis) += before + after;
            around.before[grid_axis(input->dims, axis)] = (size_t)before;
        }
    }
    MRT_TRY(set_constant(&around, options.value, input->dtype));
    MRT_TRY(mrt_op_prepare_moved(call, output, shape, input));
    if (moved_pack(output) > 1 && mat_extent(output, 0) > mat_extent(input, 0))
        return pad_lanes(call, output, input, around);
    return pad_cells(call, output, input, &around);
}

mrt_status mrt_pad(mrt_mat *output, const mrt_mat *input, const mrt_pad_options *options,
                   const mrt_context *context) {
    op_call call = mrt_op_begin("pad", context);
    return mrt_op_end(&call, pad(&call, output, input, options ? *options : (mrt_pad_options){0}));
}
