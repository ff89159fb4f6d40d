/* A Mat as the lines along one of its axes, for the ops that reduce, search, scan or normalise along it.
 *
 * A line is `length` rows, `step` floats apart, and a row is `width` adjacent floats. So a line holds `width`
 * separate sequences side by side; along the innermost axis of an unpacked Mat it holds one, with no gaps. */
#ifndef MRT_OPS_LINES_H
#define MRT_OPS_LINES_H

#include "ops/operand.h"

/* Where the lines lie in the input or in the output. Strides are in floats. */
typedef struct line_side {
    float *data;
    size_t plane_stride, line_stride, step;
} line_side;

typedef struct op_lines {
    line_side output, input;
    size_t planes, plane_lines; /* the lines are evenly spaced within each plane, and it has this many */
    size_t length, width;
} op_lines;

/* The lines along `axis` of the input's grid. Along axis 0 there is one, whose rows are the planes. The
 * output is described as if it had the input's shape, with its planes `output_plane_stride` apart. */
static inline op_lines lines_along(const op_grid *input, int axis, float *output,
                                   size_t output_plane_stride) {
    op_lines lines = {.planes = 1, .plane_lines = 1, .length = input->extent[axis], .width = input->pack};
    for (int inner = axis + 1; inner < GRID_AXES; inner++)
        lines.width *= input->extent[inner];
    for (int outer = 1; outer < axis; outer++)
        lines.plane_lines *= input->extent[outer];
    if (axis > 0)
        lines.planes = input->extent[0];
    size_t line_floats = lines.length * lines.width;
    lines.input = (line_side){.data = input->data,
                              .plane_stride = input->stride[0],
                              .line_stride = line_floats,
                              .step = axis > 0 ? lines.width : input->stride[0]};
    lines.output = (line_side){.data = output,
                               .plane_stride = output_plane_stride,
                               .line_stride = line_floats,
                               .step = axis > 0 ? lines.width : output_plane_stride};
    return lines;
}

/* Makes one plane of them all if the lines are evenly spaced, so that a kernel can take many at a time. */
static inline void lines_join_planes(op_lines *lines) {
    if (lines->plane_lines == 1) {
        lines->input.line_stride = lines->input.plane_stride;
        lines->output.line_stride = lines->output.plane_stride;
    }
    if (lines->input.plane_stride == lines->plane_lines * lines->input.line_stride &&
        lines->output.plane_stride == lines->plane_lines * lines->output.line_stride) {
        lines->plane_lines *= lines->planes;
        lines->planes = 1;
    }
}

static inline size_t lines_count(const op_lines *lines) { return lines->planes * lines->plane_lines; }

/* Where a line starts on each side, and how many lines its plane holds from that one on. */
typedef struct line_place {
    float *to;
    const float *from;
    size_t lines_left;
} line_place;

static inline line_place lines_find(const op_lines *lines, size_t number) {
    size_t plane = 0;
    size_t line = number;
    if (lines->planes > 1) { /* spares most calls a division */
        plane = number / lines->plane_lines;
        line = number % lines->plane_lines;
    }
    return (line_place){
        .to = lines->output.data + plane * lines->output.plane_stride + line * lines->output.line_stride,
        .from = lines->input.data + plane * lines->input.plane_stride + line * lines->input.line_stride,
        .lines_left = lines->plane_lines - line};
}

enum { LINE_FLOATS = 16 }; /* in a cache line */

/* Where a line is wide, a kernel takes it in strips of this many floats, whose running results stay in the
 * first-level cache while the rows stream by. */
enum { STRIP_FLOATS = 512 };

static inline size_t lines_strips(const op_lines *lines) { return size_ceil_div(lines->width, STRIP_FLOATS); }

#endif
