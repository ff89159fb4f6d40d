/* Argmax and argmin: choosing a kernel for the lines along an axis, and sharing them among the threads. */
#include "ops/reduce/reduced_shape.h"
#include "ops/reduce/search_kernels.h"
#include "ops/reduce/short_line_kernels.h"

#include <matrt/reduce.h>
#include <string.h>

enum {
    SEARCH_COST = 3, /* in simple vector operations, for each vector of the input */
    /* So few sequences cannot keep the threads busy, so each thread takes a section of all of them. */
    FEW_SEQUENCES = 32,
    MAX_SECTIONS = 16
};

/* Whether each line is one sequence of adjacent floats. */
static bool is_one_run(const op_lines *lines) {
    return lines->width == 1 && lines->input.step == 1 && lines->length > 1;
}

static op_range_task kernel_for(const op_call *call, const op_lines *lines) {
    const search_kernels *kernels = search_kernels_for(call->isa);
    return is_one_run(lines) ? kernels->narrow : kernels->wide;
}

/* A search whose lines are cut along their length, into one section for each thread. */
typedef struct sectioned_search {
    search_job whole;
    op_range_task kernel;
    size_t sections;
    _Alignas(64) int32_t positions[MAX_SECTIONS][FEW_SEQUENCES]; /* each within its section */
} sectioned_search;

static void search_section(void *user, size_t section, int worker) {
    (void)worker;
    sectioned_search *all = user;
    search_job job = all->whole;
    op_lines *lines = &job.lines;
    size_t first = size_split(lines->length, all->sections, section);
    lines->length = size_split(lines->length, all->sections, section + 1) - first;
    lines->input.data += first * lines->input.step;
    lines->output = (line_side){.data = (float *)all->positions[section],
                                .plane_stride = lines->plane_lines * lines->width,
                                .line_stride = lines->width};
    all->kernel(&job, 0, lines_count(lines));
}

/* The best of the sections' answers for one sequence. */
static int32_t merge_sections(const sectioned_search *all, const float *values, size_t sequence) {
    const op_lines *lines = &all->whole.lines;
    size_t best = (size_t)all->positions[0][sequence];
    for (size_t section = 1; section < all->sections; section++) {
        size_t found =
            size_split(lines->length, all->sections, section) + (size_t)all->positions[section][sequence];
        best = better_position(&all->whole, values, best, found);
    }
    return (int32_t)best;
}

static void search_by_sections(const op_call *call, const search_job *job, size_t sections) {
    const op_lines *lines = &job->lines;
    sectioned_search all;
    all.whole = *job;
    all.whole.strips = cut_into_strips(lines, 1, 1);
    all.kernel = kernel_for(call, lines);
    all.sections = sections;
    mrt_op_parallel(call, sections, sections, search_section, &all);
    for (size_t line = 0; line < lines_count(lines); line++) {
        line_place place = lines_find(lines, line);
        for (size_t column = 0; column < lines->width; column++) {
            int32_t best = merge_sections(&all, place.from + column, line * lines->width + column);
            memcpy(place.to + column, &best, sizeof best);
        }
    }
}

static void search_long_lines(const op_call *call, search_job *job) {
    const op_lines *lines = &job->lines;
    size_t count = lines_count(lines);
    size_t lanes = call_lanes(call);
    size_t vectors =
        is_one_run(lines) ? lines->length / lanes : lines->length * size_ceil_div(lines->width, lanes);
    size_t work = size_mul3(count, vectors, SEARCH_COST);
    size_t threads = mrt_op_threads_for(call, work);
    size_t sections = size_min(size_min(threads, MAX_SECTIONS), lines->length / SHORT_LINE_FLOATS);
    bool shares_badly = count % threads && count * lines->width <= FEW_SEQUENCES;
    if (sections > 1 && shares_badly && !job->packed_channels) {
        search_by_sections(call, job, sections);
        return;
    }
    job->strips = cut_into_strips(lines, count, threads);
    mrt_op_for_ranges(call, count * job->strips.count, work, kernel_for(call, lines), job);
}

static void search_short_lines(const op_call *call, const search_job *job, short_line_job lines) {
    lines.rule.kind = job->smallest ? FOLD_MINIMUM : FOLD_MAXIMUM;
    lines.is_search = true;
    lines.last_of_ties = job->last_of_ties;
    mrt_run_short_lines(call, &lines);
}

static void run_search(const op_call *call, search_job *job, const mrt_mat *to, const mrt_mat *from,
                       int axis) {
    op_grid grid = mrt_op_grid(from);
    size_t packed_channels = axis == 0 && grid.pack > 1 ? (size_t)mat_extent(from, 0) : 0;
    if (packed_channels && packed_channels <= SHORT_SEARCH_PLANES * grid.pack) {
        search_short_lines(call, job, short_lines_of_channels(&grid, packed_channels, to->data));
        return;
    }
    op_lines *lines = &job->lines;
    *lines = lines_along(&grid, grid_axis(from->dims, axis), to->data, mat_layout_of(to).plane_stride);
    lines->output.line_stride = lines->width;
    lines_join_planes(lines);
    job->packed_channels = packed_channels;
    if (packed_channels)
        lines->length = packed_channels / grid.pack;
    if (is_one_run(lines) && lines->length <= SHORT_SEARCH_FLOATS)
        search_short_lines(call, job, (short_line_job){.lines = *lines, .form = ADJACENT_FLOATS});
    else
        search_long_lines(call, job);
}

static mrt_status search(op_call *call, mrt_mat *indices, const mrt_mat *input, int axis,
                         const mrt_argmax_options *given, bool smallest) {
    mrt_argmax_options options = given ? *given : (mrt_argmax_options){0};
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
    mrt_shape shape = reduced_shape(input, 1U << axis, options.keep_dims);
    MRT_TRY(mrt_op_prepare_typed(call, "indices", indices, shape, MRT_I32));
    MRT_TRY(mrt_op_check_apart(call, indices, "input", input));
    mrt_mat to, from;
    MRT_TRY(stage_reduction(call, &to, &from, indices, input, axis == 0));
    search_job job = {.smallest = smallest, .last_of_ties = options.last_of_ties};
    run_search(call, &job, &to, &from, axis);
    return mrt_unstage_reduction(call, indices, &to, input);
}

mrt_status mrt_argmax(mrt_mat *indices, const mrt_mat *input, int axis, const mrt_argmax_options *options,
                      const mrt_context *context) {
    op_call call = mrt_op_begin("argmax", context);
    return mrt_op_end(&call, search(&call, indices, input, axis, options, false));
}

mrt_status mrt_argmin(mrt_mat *indices, const mrt_mat *input, int axis, const mrt_argmax_options *options,
                      const mrt_context *context) {
    op_call call = mrt_op_begin("argmin", context);
    return mrt_op_end(&call, search(&call, indices, input, axis, options, true));
}
