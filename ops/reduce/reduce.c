/* A reduction over any axes, as a list of passes that each take one run of neighbouring axes.
 *
 * A pass folds no more than a chunk of values into one, and a longer axis takes further passes. That bounds
 * the error of a sum, and it gives threads work to share that does not depend on their number. */
#include "ops/reduce/pass_kernels.h"
#include "ops/reduce/reduced_shape.h"
#include "ops/reduce/short_line_kernels.h"

#include <matrt/reduce.h>

enum {
    /* The rows or vectors of a chunk. The kernels take them four at a time, so a total has 64 roundings. */
    CHUNK_STEPS = 256,
    /* A reduction has at most four stages: two runs of axes within the planes, then the planes, then the
     * lanes. Each takes a pass, and perhaps another for joined rows. The rest are for long axes: each pass
     * divides the floats by KEPT_ROWS or more, and a Mat has at most 2^44. */
    MAX_PASSES = 16
};

typedef struct reduce_plan {
    op_grid left; /* the shape of what the passes so far leave */
    /* Whether the input's rank allows gaps between its planes. The plan does not ask whether it really has
     * them, so that a view gives the same bits as a copy. */
    bool may_have_gaps;
    bool is_log_sum_exp;
    size_t lanes;
    reduce_pass passes[MAX_PASSES];
    size_t pass_count;
} reduce_plan;

static size_t plane_floats(const op_grid *grid) {
    return grid->extent[1] * grid->extent[2] * grid->extent[GRID_W] * grid->pack;
}

/* Narrow rows that do not divide a vector would waste much of each. So as many as there are lanes are joined
 * into one row, which is a whole number of vectors. A later pass folds the parts of that row together. */
static bool joins_rows(const reduce_plan *plan, const op_lines *lines) {
    bool wastes_lanes = lines->width < plan->lanes && plan->lanes % size_max(lines->width, 1) != 0;
    return wastes_lanes && lines->length > CHUNK_STEPS;
}

static void join_rows(reduce_pass *pass, size_t count) {
    op_lines *lines = &pass->lines;
    size_t last_rows = lines->length % count;
    pass->last_row_lanes = last_rows ? count : 0;
    pass->last_row_floats = last_rows * lines->width;
    lines->length = size_ceil_div(lines->length, count);
    lines->width *= count;
    lines->input.step = lines->width;
}

static void choose_method(const reduce_plan *plan, reduce_pass *pass, bool rows_are_adjacent) {
    const op_lines *lines = &pass->lines;
    /* A run is a line with no gaps whose rows divide a vector, so that each lane always meets the same
     * column. */
    bool is_run = rows_are_adjacent && plan->lanes % lines->width == 0 && !pass->last_row_lanes;
    bool is_short = lines->length * lines->width <= SHORT_LINE_FLOATS;
    bool is_short_rows =
        is_short_line_of_rows(lines, plan->lanes) && !pass->last_row_lanes && !plan->is_log_sum_exp;
    if (is_run && is_short && lines->width == 1 && lines->length > 1) {
        pass->method = PASS_SHORT;
        pass->form = ADJACENT_FLOATS;
        pass->chunk_rows = lines->length;
    } else if (is_short_rows) {
        pass->method = PASS_SHORT;
        pass->form = NARROW_ROWS;
        pass->chunk_rows = lines->length;
    } else if (is_run && !is_short) {
        pass->method = PASS_NARROW;
        pass->chunk_rows = CHUNK_STEPS * plan->lanes / lines->width;
    } else {
        pass->method = PASS_WIDE;
        pass->chunk_rows = plan->is_log_sum_exp ? KEPT_ROWS : CHUNK_STEPS;
    }
}

/* Adds the passes that bring an axis of the grid down to an extent of 1. `last_row_lanes` is 0, or the lanes
 * in use in the last plane of packed channels. */
static void plan_axis(reduce_plan *plan, int axis, size_t last_row_lanes) {
    op_grid *left = &plan->left;
    do {
        reduce_pass *pass = &plan->passes[plan->pass_count];
        plan->pass_count++;
        *pass = (reduce_pass){.lines = lines_along(left, axis, NULL, 0),
                              .last_row_lanes = last_row_lanes,
                              .last_row_floats = STRIP_FLOATS};
        op_lines *lines = &pass->lines;
        bool rows_are_adjacent = axis > 0 || !plan->may_have_gaps;
        size_t joined = rows_are_adjacent && joins_rows(plan, lines) ? plan->lanes : 1;
        if (joined > 1)
            join_rows(pass, joined);
        pass->is_one_strip = joined > 1;
        choose_method(plan, pass, rows_are_adjacent);
        pass->chunks = size_ceil_div(lines->length, pass->chunk_rows);
        left->extent[axis] = pass->chunks * joined;
        left->stride[0] = plane_floats(left);
        lines->output.line_stride = pass->chunks * lines->width;
        lines->output.plane_stride = left->stride[0];
        last_row_lanes = 0;
        plan->may_have_gaps = false;
    } while (left->extent[axis] > 1);
}

/* Moves each reduced extent into the next reduced axis inside it, where nothing lies between the two. */
static void merge_reduced_axes(reduce_plan *plan, const bool is_reduced[GRID_AXES]) {
    op_grid *grid = &plan->left;
    bool planes_run_on = grid->pack == 1 && !plan->may_have_gaps;
    for (int axis = planes_run_on ? 0 : 1; axis < GRID_W; axis++) {
        int next = axis + 1;
        while (next < GRID_W && grid->extent[next] == 1)
            next++;
        if (is_reduced[axis] && is_reduced[next]) {
            grid->extent[next] *= grid->extent[axis];
            grid->extent[axis] = 1;
        }
    }
}

/* The channels go last, since until then their spare lanes are harmless: first the planes, then the lanes. */
static void plan_channels(reduce_plan *plan, size_t channels) {
    op_grid *left = &plan->left;
    size_t pack = left->pack;
    size_t last_row_lanes = channels % pack;
    if (pack > 1 && channels <= SHORT_LINE_FLOATS) {
        short_line_job job = short_lines_of_channels(left, channels, NULL);
        plan->passes[plan->pass_count] =
            (reduce_pass){.lines = job.lines, .method = PASS_SHORT, .form = job.form};
        plan->pass_count++;
        return;
    }
    if (left->extent[0] > 1 || last_row_lanes)
        plan_axis(plan, 0, last_row_lanes);
    if (pack > 1) {
        /* One plane is left. Its lanes become the innermost axis of an unpacked grid. */
        size_t floats = plane_floats(left);
        *left = (op_grid){
            .data = left->data, .pack = 1, .extent = {1, 1, floats / pack, pack}, .stride = {floats}};
        plan_axis(plan, GRID_W, 0);
    }
}

/* `axes` has a bit for each axis of the input that is reduced. */
static void plan_passes(reduce_plan *plan, const mrt_mat *input, unsigned axes) {
    bool is_reduced[GRID_AXES] = {false};
    for (int axis = 0; axis < input->dims; axis++)
        is_reduced[grid_axis(input->dims, axis)] = axes >> axis & 1;
    op_grid *left = &plan->left;
    *left = mrt_op_grid(input);
    plan->may_have_gaps = input->dims > 2;
    merge_reduced_axes(plan, is_reduced);
    for (int axis = 1; axis < GRID_AXES; axis++)
        if (is_reduced[axis] && left->extent[axis] > 1)
            plan_axis(plan, axis, 0);
    if (is_reduced[0])
        plan_channels(plan, (size_t)mat_extent(input, 0));
    if (plan->pass_count == 0) {
        /* Each value stands alone, but may still need its magnitude or its square taken. */
        left->extent[GRID_W] *= left->extent[1] * left->extent[2];
        left->extent[1] = left->extent[2] = 1;
        plan_axis(plan, 1, 0);
    }
}

/* Only the first pass makes terms of the values, and only the last makes results of the totals. */
static void choose_arithmetic(reduce_plan *plan, mrt_reduce_op op, size_t values_in_each) {
    static const struct {
        fold_kind first, later;
    } kinds[] = {[MRT_REDUCE_SUM] = {FOLD_SUM, FOLD_SUM},
                 [MRT_REDUCE_MEAN] = {FOLD_SUM, FOLD_SUM},
                 [MRT_REDUCE_MIN] = {FOLD_MINIMUM, FOLD_MINIMUM},
                 [MRT_REDUCE_MAX] = {FOLD_MAXIMUM, FOLD_MAXIMUM},
                 [MRT_REDUCE_PRODUCT] = {FOLD_PRODUCT, FOLD_PRODUCT},
                 [MRT_REDUCE_L1] = {FOLD_MAGNITUDES, FOLD_SUM},
                 [MRT_REDUCE_L2] = {FOLD_SQUARES, FOLD_SUM},
                 [MRT_REDUCE_SUM_OF_SQUARES] = {FOLD_SQUARES, FOLD_SUM},
                 [MRT_REDUCE_LOG_SUM_EXP] = {FOLD_EXPONENTIALS, FOLD_EXPONENTIALS}};
    for (size_t i = 0; i < plan->pass_count; i++)
        plan->passes[i].rule.kind = i == 0 ? kinds[op].first : kinds[op].later;
    fold_rule *last = &plan->passes[plan->pass_count - 1].rule;
    last->is_mean = op == MRT_REDUCE_MEAN;
    last->takes_root = op == MRT_REDUCE_L2;
    last->divisor = (float)values_in_each;
}

/* The floats that pass number `index` leaves for the next. */
static size_t partial_floats(const reduce_plan *plan, size_t index) {
    if (index + 1 >= plan->pass_count)
        return 0;
    const op_lines *lines = &plan->passes[index].lines;
    return size_align(lines_count(lines) * lines->output.line_stride, MRT_ALIGNMENT / sizeof(float));
}

/* Each pass leaves less than the one before, so two buffers serve them in turn. */
static mrt_status connect_passes(op_call *call, reduce_plan *plan, const mrt_mat *output) {
    size_t first_floats = partial_floats(plan, 0);
    void *block;
    MRT_TRY(mrt_op_scratch(call, size_mul(size_add(first_floats, partial_floats(plan, 1)), sizeof(float)),
                           &block));
    for (size_t i = 0; i + 1 < plan->pass_count; i++) {
        float *partial = (float *)block + i % 2 * first_floats;
        plan->passes[i].lines.output.data = partial;
        plan->passes[i + 1].lines.input.data = partial;
    }
    line_side *result = &plan->passes[plan->pass_count - 1].lines.output;
    result->data = output->data;
    result->plane_stride = mat_layout_of(output).plane_stride;
    return MRT_OK;
}

static void run_pass(const op_call *call, reduce_pass *pass) {
    const pass_kernels *kernels = pass_kernels_for(call->isa);
    op_lines *lines = &pass->lines;
    lines_join_planes(lines);
    if (pass->method == PASS_SHORT) {
        mrt_run_short_lines(call, &(short_line_job){.lines = *lines, .form = pass->form, .rule = pass->rule});
        return;
    }
    size_t lanes = call_lanes(call);
    size_t chunks = lines_count(lines) * pass->chunks;
    size_t cost = pass->rule.kind == FOLD_EXPONENTIALS ? EXPONENTIAL_COST : FOLD_COST;
    if (pass->method == PASS_NARROW) {
        size_t vectors = lines_count(lines) * size_ceil_div(lines->length * lines->width, lanes);
        mrt_op_for_ranges(call, chunks, size_mul(vectors, cost), kernels->narrow, pass);
        return;
    }
    size_t work = size_mul3(lines_count(lines) * lines->length, size_ceil_div(lines->width, lanes), cost);
    size_t threads = pass->is_one_strip ? 1 : mrt_op_threads_for(call, work);
    pass->strips = cut_into_strips(lines, chunks, threads);
    mrt_op_for_ranges(call, chunks * pass->strips.count, work, kernels->wide, pass);
}

/* Gives `set` a bit for each of the axes. */
static mrt_status resolve_axes(const op_call *call, unsigned *set, const mrt_mat *input, const int *axes,
                               int axis_count) {
    MRT_TRY(mrt_op_check_range(call->name, "axis_count", axis_count, 0, input->dims));
    *set = axis_count == 0 ? (1U << input->dims) - 1 : 0;
    if (axis_count > 0)
        MRT_TRY(check_pointer(call->name, "axes", axes));
    for (int i = 0; i < axis_count; i++) {
        int axis = axes[i];
        MRT_TRY(mrt_op_resolve_axis(call, &axis, input));
        if (*set >> axis & 1)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: axis %d is listed twice", call->name, axis);
        *set |= 1U << axis;
    }
    return MRT_OK;
}

static mrt_status reduce(op_call *call, mrt_mat *output, const mrt_mat *input, mrt_reduce_op op,
                         const int *axes, int axis_count, bool keep_dims) {
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_op_check_range(call->name, "op", (int)op, MRT_REDUCE_SUM, MRT_REDUCE_LOG_SUM_EXP));
    unsigned axis_set;
    MRT_TRY(resolve_axes(call, &axis_set, input, axes, axis_count));
    MRT_TRY(mrt_op_prepare_apart(call, output, reduced_shape(input, axis_set, keep_dims), input));
    mrt_mat to, from;
    bool reduces_channels = axis_set & 1;
    MRT_TRY(stage_reduction(call, &to, &from, output, input, reduces_channels));
    reduce_plan plan; /* clearing its passes would take longer than a small reduction does */
    plan.lanes = call_lanes(call);
    plan.is_log_sum_exp = op == MRT_REDUCE_LOG_SUM_EXP;
    plan.pass_count = 0;
    plan_passes(&plan, &from, axis_set);
    choose_arithmetic(&plan, op, mrt_mat_element_count(input) / mrt_mat_element_count(output));
    MRT_TRY(connect_passes(call, &plan, &to));
    for (size_t i = 0; i < plan.pass_count; i++)
        run_pass(call, &plan.passes[i]);
    return mrt_unstage_reduction(call, output, &to, input);
}

mrt_status mrt_reduce(mrt_mat *output, const mrt_mat *input, mrt_reduce_op op, const int *axes,
                      int axis_count, bool keep_dims, const mrt_context *context) {
    op_call call = mrt_op_begin("reduce", context);
    return mrt_op_end(&call, reduce(&call, output, input, op, axes, axis_count, keep_dims));
}
