#include "ops/rearrange/copy_kernels.h"
#include "ops/rearrange/gather.h"
#include "ops/rearrange/offsets.h"
#include "ops/rearrange/strided.h"

#include <string.h>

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

/* Fills `count` cells of an output row from `x` on, which lie beyond one end of the input's `row`. With no
 * row, they are constant. */
static void fill_border(const pad_job *job, char *to, const char *row, size_t x, size_t count) {
    if (count == 0)
        return;
    size_t cell = job->output.pack * job->scalar_bytes;
    mrt_border border = row ? job->around.border : MRT_BORDER_CONSTANT;
    const char *from = (const char *)job->around.constant;
    if (border != MRT_BORDER_CONSTANT)
        from = row + border_index(x, job->around.before[GRID_W], job->input.extent[GRID_W], border) * cell;
    ptrdiff_t from_step = border == MRT_BORDER_MIRROR ? -(ptrdiff_t)cell : 0;
    const copy_loop loops[] = {{count, (ptrdiff_t)cell, from_step}, {.count = 1}};
    job->kernels->items(to + x * cell, from, cell, loops);
}

/* NULL for a row of the constant. */
static const char *source_row(const pad_job *job, const size_t *index) {
    size_t offset = 0;
    for (int axis = 0; axis < GRID_W; axis++) {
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
    size_t cell = job->output.pack * job->scalar_bytes, width = job->output.extent[GRID_W];
    size_t before = job->around.before[GRID_W], inside = job->input.extent[GRID_W];
    for (size_t item = first; item < end; item++) {
        size_t index[GRID_W];
        char *to = job->to + grid_row(&job->output, item, index) * job->scalar_bytes;
        const char *row = source_row(job, index);
        if (!row) {
            fill_border(job, to, NULL, 0, width);
            continue;
        }
        fill_border(job, to, row, 0, before);
        memcpy(to + before * cell, row, inside * cell);
        fill_border(job, to, row, before + inside, width - before - inside);
    }
}

/* Where only constant rows are added, makes one long row of a plane's. */
static void merge_rows(pad_job *job) {
    size_t width = job->input.extent[GRID_W];
    if (job->output.extent[GRID_W] != width || job->around.border != MRT_BORDER_CONSTANT)
        return;
    job->around.before[GRID_W] = job->around.before[2] * width;
    job->around.before[2] = 0;
    op_grid *sides[] = {&job->output, &job->input};
    for (size_t i = 0; i < MRT_COUNT_OF(sides); i++) {
        sides[i]->extent[GRID_W] *= sides[i]->extent[2];
        sides[i]->extent[2] = 1;
    }
}

/* For an output that is unpacked, or has no more channels than the input. */
static mrt_status pad_cells(op_call *call, const mrt_mat *output, const mrt_mat *input,
                            const padding *around) {
    mrt_mat from;
    MRT_TRY(mrt_op_stage_typed_input(call, &from, input, moved_pack(output)));
    pad_job job = {.to = output->data,
                   .from = from.data,
                   .output = mrt_op_grid(output),
                   .input = mrt_op_grid(&from),
                   .scalar_bytes = scalar_bytes(input->dtype),
                   .around = *around,
                   .kernels = copy_kernels_for(call->isa)};
    merge_rows(&job);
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
    size_t pack = (size_t)input->elempack, plane_cells = mat_layout_of(output).inner;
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
        int axis = axis_of_field(input, field), extent = axis < 0 ? 1 : mat_extent(input, axis);
        int before = field_of(options.before, field), after = field_of(options.after, field);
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
