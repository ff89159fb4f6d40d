/* Planning the loads of short lines, sharing the lines among the threads, and keeping their kernel within the
 * input and the output. */
#include "ops/reduce/short_line_kernels.h"

#include <string.h>

enum {
    PIECE_FLOATS = 4096,  /* threads share a plane in pieces of about this size */
    TRANSPOSING_COST = 3, /* in simple vector operations, for each vector that is read */
    BUFFER_FLOATS = 256   /* of results that cannot be stored where they belong */
};

/* No load may end past a line of adjacent floats, so its partial vector comes first. */
static vector_loads plan_vectors(const op_lines *lines, bool is_adjacent, size_t lanes) {
    size_t length = lines->length;
    vector_loads loads = {.count = (length - 1) / lanes, .partial_lanes = (length - 1) % lanes + 1};
    if (lines->width > 1)
        loads = (vector_loads){.count = length - 1, .partial_lanes = lines->width};
    if (is_adjacent) {
        loads.first = loads.partial_lanes;
        loads.step = lanes;
    } else {
        loads.step = lines->input.step;
        loads.partial = loads.count * loads.step;
    }
    return loads;
}

/* For the same reason, the last block of such a line overlaps the one before it. Neither a search nor a
 * maximum minds seeing a value twice. */
static void plan_blocks(short_line_plan *plan, bool is_adjacent, size_t lanes) {
    size_t length = plan->job.lines.length;
    size_t blocks = size_ceil_div(length, BLOCK_FLOATS);
    bool overlaps = is_adjacent && length > BLOCK_FLOATS;
    plan->whole_blocks = overlaps ? blocks : length / BLOCK_FLOATS;
    plan->partial_columns = overlaps ? 0 : length % BLOCK_FLOATS;
    for (size_t i = 0; i < blocks; i++) {
        size_t position = overlaps ? size_min(i * BLOCK_FLOATS, length - BLOCK_FLOATS) : i * BLOCK_FLOATS;
        size_t offset = is_adjacent ? position : position / lanes * plan->vectors.step + position % lanes;
        plan->blocks[i] = (line_block){.offset = offset, .position = (int32_t)position};
    }
}

/* A job as the threads take it. An item is a piece of a plane; the last also has the lines that are left
 * over. */
typedef struct short_line_schedule {
    short_line_plan plan;
    short_line_loop loop;
    size_t lanes;
    size_t pieces, piece_lines;
} short_line_schedule;

/* Copies results from a buffer, where they have no gaps, to the output. They may be floats or integers. */
static void copy_results(const line_range *range, size_t line_stride, const float *results) {
    if (line_stride == 1 && range->to_plane_stride == range->lines) {
        memcpy(range->to, results, range->planes * range->lines * sizeof(float));
        return;
    }
    for (size_t plane = 0; plane < range->planes; plane++) {
        float *to = range->to + plane * range->to_plane_stride;
        for (size_t line = 0; line < range->lines; line++, results++)
            memcpy(to + line * line_stride, results, sizeof(float));
    }
}

/* For results that cannot be stored as whole vectors: they lie apart, or a plane has too few. In the buffer,
 * each plane overwrites the spare lanes of the one before. A plane's last part overlaps the one before it. */
static void run_through_buffer(const short_line_schedule *schedule, const line_range *all) {
    float buffer[BUFFER_FLOATS + MAX_ELEMPACK];
    const op_lines *lines = &schedule->plan.job.lines;
    line_range part = *all;
    part.lines = size_min(BUFFER_FLOATS, all->lines);
    size_t planes_at_once = BUFFER_FLOATS / size_max(part.lines, 1);
    for (size_t plane = 0; plane < all->planes; plane += planes_at_once) {
        part.planes = size_min(planes_at_once, all->planes - plane);
        for (size_t next = 0; next < all->lines; next += BUFFER_FLOATS) {
            size_t line = size_min(next, all->lines - part.lines);
            part.to = all->to + plane * all->to_plane_stride + line * lines->output.line_stride;
            part.from = all->from + plane * lines->input.plane_stride + line * lines->input.line_stride;
            line_range buffered = part;
            buffered.to = buffer;
            buffered.to_plane_stride = part.lines;
            schedule->loop(&schedule->plan, &buffered);
            copy_results(&part, lines->output.line_stride, buffer);
        }
    }
}

/* Neighbouring items run as one range: the pieces of a plane, or the planes that are one piece each. */
static void run_pieces(const void *user, size_t first, size_t end) {
    const short_line_schedule *schedule = user;
    const op_lines *lines = &schedule->plan.job.lines;
    for (size_t item = first; item < end;) {
        size_t plane = item / schedule->pieces;
        size_t first_piece = item % schedule->pieces;
        size_t end_piece = size_min(schedule->pieces, first_piece + end - item);
        size_t line = first_piece * schedule->piece_lines;
        size_t end_line =
            end_piece == schedule->pieces ? lines->plane_lines : end_piece * schedule->piece_lines;
        line_place place = lines_find(lines, plane * lines->plane_lines + line);
        line_range range = {.to = place.to,
                            .from = place.from,
                            .planes = schedule->pieces == 1 ? end - item : 1,
                            .lines = end_line - line,
                            .to_plane_stride = lines->output.plane_stride};
        bool fills_vectors = lines->output.line_stride == 1 && range.lines >= schedule->lanes;
        if (fills_vectors || lines->width > 1)
            schedule->loop(&schedule->plan, &range);
        else
            run_through_buffer(schedule, &range);
        item += range.planes * (end_piece - first_piece);
    }
}

/* Runs the plan on `lines`, which are all those of its job or a part of them. */
static void run_lines(const op_call *call, short_line_schedule *schedule, const op_lines *lines) {
    if (lines_count(lines) == 0)
        return;
    short_line_plan *plan = &schedule->plan;
    plan->job.lines = *lines;
    schedule->loop = short_line_kernels_for(call->isa)->choose_loop(&plan->job);
    for (size_t i = 0; i < MAX_ELEMPACK; i++)
        plan->offsets[i] = size_min(i, lines->plane_lines - 1) * lines->input.line_stride;
    size_t floats = size_align(lines->length * lines->width, BLOCK_FLOATS);
    schedule->piece_lines = size_align(size_ceil_div(PIECE_FLOATS, floats), schedule->lanes);
    schedule->pieces = size_max(1, lines->plane_lines / schedule->piece_lines);
    size_t cost = plan->job.rule.kind == FOLD_EXPONENTIALS ? EXPONENTIAL_COST : TRANSPOSING_COST;
    size_t work = size_mul(lines_count(lines) * floats / schedule->lanes, cost);
    mrt_op_for_ranges(call, lines->planes * schedule->pieces, work, run_pieces, schedule);
}

/* A line of less than a block is read past its end. So the input's very last one is read from a copy. */
static void run_tiny_lines(const op_call *call, short_line_schedule *schedule, op_lines lines) {
    lines.planes--;
    run_lines(call, schedule, &lines);

    lines.input.data += lines.planes * lines.input.plane_stride;
    lines.output.data += lines.planes * lines.output.plane_stride;
    lines.planes = 1;
    lines.plane_lines--;
    run_lines(call, schedule, &lines);

    float last_line[BLOCK_FLOATS] = {0};
    memcpy(last_line, lines.input.data + lines.plane_lines * lines.input.line_stride,
           lines.length * sizeof(float));
    lines.input.data = last_line;
    lines.output.data += lines.plane_lines * lines.output.line_stride;
    lines.plane_lines = 1;
    run_lines(call, schedule, &lines);
}

void mrt_run_short_lines(const op_call *call, const short_line_job *job) {
    const op_lines *lines = &job->lines;
    bool is_adjacent = job->form == ADJACENT_FLOATS;
    short_line_schedule schedule; /* most of it is a list of blocks, which need not be cleared */
    schedule.lanes = call_lanes(call);
    schedule.plan.job = *job;
    schedule.plan.vectors = plan_vectors(lines, is_adjacent, schedule.lanes);
    plan_blocks(&schedule.plan, is_adjacent, schedule.lanes);
    if (is_adjacent && lines->length < BLOCK_FLOATS)
        run_tiny_lines(call, &schedule, *lines);
    else
        run_lines(call, &schedule, lines);
}
