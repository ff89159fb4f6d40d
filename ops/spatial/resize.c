/* Resizing the planes of a Mat. resize_taps.c finds what each output reads. The nearest mode then only
 * copies, and the other modes blend in resize_kernels.c. */
#include "ops/indexing/take_kernels.h"
#include "ops/rearrange/strided.h"
#include "ops/spatial/resize_kernels.h"

#include <math.h>
#include <string.h>

static mrt_status output_extent(const op_call *call, int *out, char axis, int in, int size, double scale) {
    double extent = size ? size : floor(in * scale);
    if (!(scale >= 0 && isfinite(scale) && extent >= 1 && extent <= MRT_MAX_EXTENT))
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "%s: size.%c is %d and scale.%c is %g, but they must be positive or absent, and take "
                        "the input's %d to an extent from 1 to %d",
                        call->name, axis, size, axis, scale, in, MRT_MAX_EXTENT);
    *out = (int)extent;
    return MRT_OK;
}

static mrt_status check_options(const char *op, const mrt_resize_options *options) {
    if (!options)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: options is NULL, but a size or a scale is required", op);
    MRT_TRY(mrt_op_check_range(op, "mode", (int)options->mode, 0, MRT_RESIZE_BICUBIC));
    MRT_TRY(mrt_op_check_range(op, "mapping", (int)options->mapping, 0, MRT_MAP_HALF_PIXEL_SYMMETRIC));
    MRT_TRY(mrt_op_check_range(op, "rounding", (int)options->rounding, 0, MRT_NEAREST_HALF_UP));
    if (options->mode == MRT_RESIZE_BILINEAR_ALIGN_CORNERS && options->mapping != MRT_MAP_BY_MODE &&
        options->mapping != MRT_MAP_ALIGN_CORNERS)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "%s: mode aligns the corners, but mapping does not; use MRT_RESIZE_BILINEAR", op);
    if (!isfinite(options->cubic_coefficient))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: cubic_coefficient is %g, but must be finite", op,
                        (double)options->cubic_coefficient);
    return MRT_OK;
}

/* The nearest mode is a take along both axes. An item is an output row of a plane. */
typedef struct nearest_job {
    const mrt_mat *output, *input;
    take_list columns;
    const int32_t *rows;
    const take_kernels *kernels;
} nearest_job;

static void take_nearest_rows(const void *user, size_t first, size_t end) {
    const nearest_job *job = user;
    const mrt_mat *output = job->output;
    const mrt_mat *input = job->input;
    size_t height = (size_t)output->h;
    size_t width = (size_t)output->w;
    size_t cell = output->elemsize;
    size_t plane = first / height;
    size_t y = first % height;
    for (size_t item = first; item < end; item++) {
        char *to = (char *)output->data + (plane * output->cstep + y * width) * cell;
        size_t source = plane * input->cstep + (size_t)job->rows[y] * (size_t)input->w;
        bool repeats_last_row = item > first && y > 0 && job->rows[y] == job->rows[y - 1];
        if (repeats_last_row)
            memcpy(to, to - width * cell, width * cell);
        else
            job->kernels->take(to, (const char *)input->data + source * cell, &job->columns,
                               &(copy_loop){.count = 1});
        y++;
        if (y == height) {
            y = 0;
            plane++;
        }
    }
}

/* Whether every cell of the input is taken equally often, in order. */
static bool only_repeats(const int32_t *cells, int in, int out) {
    if (out % in)
        return false;
    for (int i = 0; i < out; i++)
        if (cells[i] != i / (out / in))
            return false;
    return true;
}

/* An enlargement by whole factors is a strided copy, which interleaves each row with itself a vector at a
 * time. */
static void repeat_cells(const op_call *call, const mrt_mat *to, const mrt_mat *from) {
    strided_copy copy;
    mrt_strided_begin(&copy, to, from);
    strided_add(&copy, (size_t)from->c, axis_step(to, 0, 1), axis_step(from, 0, 1));
    for (int axis = 1; axis < 3; axis++) {
        int extent = mat_extent(from, axis);
        int repeats = mat_extent(to, axis) / extent;
        strided_add(&copy, (size_t)extent, axis_step(to, axis, repeats), axis_step(from, axis, 1));
        strided_add(&copy, (size_t)repeats, axis_step(to, axis, 1), (strided_step){0});
    }
    mrt_strided_run(call, &copy);
}

static void resize_nearest(const op_call *call, const mrt_mat *to, const mrt_mat *from,
                           const int32_t *columns, const int32_t *rows) {
    if (from->elemsize == sizeof(float) && only_repeats(columns, from->w, to->w) &&
        only_repeats(rows, from->h, to->h)) {
        repeat_cells(call, to, from);
        return;
    }
    take_list list = {.indices = columns,
                      .count = (size_t)to->w,
                      .entry_bytes = to->elemsize,
                      .entry_step = to->elemsize,
                      .target_step = to->elemsize};
    nearest_job job = {
        .output = to, .input = from, .columns = list, .rows = rows, .kernels = take_kernels_for(call->isa)};
    mrt_op_for_ranges(call, mat_layout_of(to).planes * (size_t)to->h, 2 * mat_vectors(call, to),
                      take_nearest_rows, &job);
}

/* Each unpacked row takes time to start. With fewer output cells in a row than these, it is quicker to pack
 * the channels and unpack them again. To tune them, time both ways on unpacked Mats of several widths. */
enum { SHORT_NEAREST_ROW = 32, SHORT_BLENDED_ROW = 96 };

/* The packing at which to resize. Where the two Mats differ, the smaller is the one to repack. */
static size_t working_pack(const op_call *call, const mrt_mat *output, const mrt_mat *input, size_t taps) {
    const mrt_mat *larger = mat_layout_of(output).inner > mat_layout_of(input).inner ? output : input;
    if (larger->elempack > 1)
        return taps == 1 ? (size_t)larger->elempack : call_lanes(call);
    bool fills_lanes = (size_t)input->c >= call_lanes(call) && input->elemsize >= sizeof(float);
    bool slow_unpacked =
        taps == 1 ? output->w < SHORT_NEAREST_ROW : output->w < int_max(SHORT_BLENDED_ROW, input->w);
    return fills_lanes && slow_unpacked ? call_lanes(call) : 1;
}

static mrt_status resize(op_call *call, mrt_mat *output, const mrt_mat *input,
                         const mrt_resize_options *options) {
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(mrt_op_check_channels(call->name, mrt_mat_shape(input), (size_t)input->c));
    MRT_TRY(check_options(call->name, options));
    size_t taps = taps_of_mode(options->mode);
    if (taps > 1)
        MRT_TRY(mrt_op_check_input(call->name, "input", input));
    mrt_shape shape = {.dims = 3, .c = input->c};
    MRT_TRY(output_extent(call, &shape.w, 'w', input->w, options->size.w, options->scale.w));
    MRT_TRY(output_extent(call, &shape.h, 'h', input->h, options->size.h, options->scale.h));
    MRT_TRY(mrt_op_prepare_moved(call, output, shape, input));
    size_t pack = working_pack(call, output, input, taps);
    mrt_mat to, from;
    MRT_TRY(mrt_op_stage_input(call, &from, input, pack));
    MRT_TRY(mrt_op_stage_output(call, &to, output, pack));
    resize_taps columns, rows;
    MRT_TRY(mrt_find_resize_taps(call, &columns, (resize_axis){input->w, shape.w, options->scale.w},
                                 pack == 1 ? call_lanes(call) : 1, options));
    MRT_TRY(
        mrt_find_resize_taps(call, &rows, (resize_axis){input->h, shape.h, options->scale.h}, 1, options));
    if (taps == 1) {
        resize_nearest(call, &to, &from, columns.cells, rows.cells);
    } else {
        const resize_kernels *kernels = resize_kernels_for(call->isa);
        resize_job job = {
            .output = mrt_op_grid(&to), .input = mrt_op_grid(&from), .columns = columns, .rows = rows};
        mrt_op_for_ranges(call, grid_rows(&job.output), mat_vectors(call, &to) * (2 * taps + 1),
                          taps == CUBIC_TAPS ? kernels->bicubic : kernels->bilinear, &job);
    }
    mrt_strided_repack(call, output, &to);
    return MRT_OK;
}

mrt_status mrt_resize(mrt_mat *output, const mrt_mat *input, const mrt_resize_options *options,
                      const mrt_context *context) {
    op_call call = mrt_op_begin("resize", context);
    return mrt_op_end(&call, resize(&call, output, input, options));
}
