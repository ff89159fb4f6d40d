/* Cutting short lines into pieces for the threads, and keeping their kernel within the input. */
#include "ops/reduce/short_line_kernels.h"

#include <string.h>

enum {
    PIECE_FLOATS = 4096, /* enough to repay starting a piece */
    TRANSPOSING_COST = 3 /* in simple vector operations, for each vector that is read */
};

static void run_pieces(const op_call *call, short_line_job *job) {
    const op_lines *lines = &job->lines;
    if (lines_count(lines) == 0)
        return;
    size_t lanes = call_lanes(call);
    size_t floats = size_align(lines->length, LEAST_READ_FLOATS);
    job->piece_lines = size_align(size_ceil_div(PIECE_FLOATS, floats), lanes);
    job->pieces = size_max(1, lines->plane_lines / job->piece_lines);
    size_t cost = job->rule.kind == FOLD_EXPONENTIALS ? EXPONENTIAL_COST : TRANSPOSING_COST;
    mrt_op_for_ranges(call, lines->planes * job->pieces, size_mul(lines_count(lines) * floats / lanes, cost),
                      short_line_kernels_for(call->isa)->run, job);
}

void mrt_run_short_lines(const op_call *call, short_line_job *job) {
    if (job->run >= LEAST_READ_FLOATS) {
        run_pieces(call, job);
        return;
    }
    /* The very last line would be read past the end of the input, so it is read from a copy. */
    op_lines *lines = &job->lines;
    lines->planes--;
    run_pieces(call, job);

    lines->input.data += lines->planes * lines->input.plane_stride;
    lines->output.data += lines->planes * lines->output.plane_stride;
    lines->planes = 1;
    lines->plane_lines--;
    run_pieces(call, job);

    float last_line[LEAST_READ_FLOATS] = {0};
    memcpy(last_line, lines->input.data + lines->plane_lines * lines->input.line_stride,
           lines->length * sizeof(float));
    short_line_job last = *job;
    last.lines.input.data = last_line;
    last.lines.output.data += lines->plane_lines * lines->output.line_stride;
    last.lines.plane_lines = 1;
    run_pieces(call, &last);
}
