#include "ops/conv/depthwise_kernels.h"

#include "ops/conv/lines.h"
#include "ops/fused_store.h"

/* The operands of one plane. */
typedef struct plane_view {
    const float *input, *weights, *bias, *residual;
    float *output;
    const mrt_activation *activation;
} plane_view;

MRT_INLINE plane_view view_of(const conv_run *run, size_t plane) {
    const mrt_conv *conv = run->conv;
    return (plane_view){.input = run->input + plane * run->input_step,
                        .weights = conv->weights + plane * conv_depth(conv) * LANES,
                        .bias = conv->bias + plane * LANES,
                        .residual = run->residual ? run->residual + plane * run->residual_step : NULL,
                        .output = run->output + plane * run->output_step,
                        .activation = &conv->options.activation};
}

/* ---- slide ----
 *
 * A row of taps slides along a strip: each input vector is loaded once for all the outputs that use it. */

enum { MAX_SLIDING_KERNEL = 7, LINE_FLOATS = 16 };

/* Whether a column of a strip's input is padding. `missing` is the strip's, and the rest are constants. */
MRT_INLINE bool is_missing(size_t missing, size_t column, size_t columns, size_t kernel) {
    size_t from_right = columns - 1 - column;
    return (column < kernel / 2 && (missing >> column & 1)) ||
           (from_right < kernel / 2 && (missing >> (MISSING_RIGHT + from_right) & 1));
}

/* `step` is the floats from one column to the next. `kernel`, `stride` and `width` are constants. */
MRT_INLINE void slide_strip(const plane_view *view, const depthwise_row *row, const depthwise_strip *strip,
                            size_t row_step, size_t step, size_t kernel, size_t stride, size_t width) {
    size_t columns = (width - 1) * stride + kernel;
    size_t missing = strip->missing;
    size_t output_at = row->output_at + strip->output_at;
    const float *input = view->input + row->input_at + strip->input_at;
    vf sums[WIDE_STRIP];
    MRT_UNROLL
    for (size_t i = 0; i < width; i++)
        sums[i] = vf_load(view->bias);
    const float *weights = view->weights + row->first_weight;
    const float *end = view->weights + row->end_weight;
    for (; weights < end; weights += kernel * LANES, input += row_step) {
        vf taps[MAX_SLIDING_KERNEL];
        MRT_UNROLL
        for (size_t tap = 0; tap < kernel; tap++)
            taps[tap] = vf_load(weights + tap * LANES);
        MRT_UNROLL
        for (size_t column = 0; column < columns; column++) {
            if (is_missing(missing, column, columns, kernel))
                continue;
            vf value = vf_load(input + ((ptrdiff_t)column - (ptrdiff_t)(kernel / 2)) * (ptrdiff_t)step);
            MRT_UNROLL
            for (size_t tap = 0; tap < kernel; tap++) {
                size_t reader = (column - tap) / stride; /* the output that has this tap on this column */
                if (column >= tap && (column - tap) % stride == 0 && reader < width)
                    sums[reader] = vf_fma(value, taps[tap], sums[reader]);
            }
        }
    }

    /* The rows that the next row of outputs adds. They are too short for the hardware's prefetcher. */
    MRT_UNROLL
    for (size_t i = 0; i < stride; i++) {
        MRT_UNROLL
        for (size_t column = 0; column < width * stride; column += LINE_FLOATS / LANES)
            MRT_PREFETCH(input + i * row_step + column * step);
    }
    float *output = view->output + output_at;
    if (view->residual) {
        /* In place, an output that the strip before has made must not be added to again. Clamping it
         * twice changes nothing. */
        MRT_UNROLL
        for (size_t i = 0; i < width; i++)
            sums[i] = vf_add(sums[i], vf_load(view->residual + output_at + i * step));
        MRT_UNROLL
        for (size_t i = 0; i < size_min(width, NARROW_STRIP) - 1; i++)
            if (i < strip->repeated)
                sums[i] = vf_load(output + i * step);
    }
    activate_registers(sums, width, view->activation);
    MRT_UNROLL
    for (size_t i = 0; i < width; i++)
        vf_store(output + i * step, sums[i]);
}

MRT_INLINE void slide_block(const plane_view *shared, const depthwise_block *block, size_t step,
                            size_t kernel, size_t stride) {
    const plane_view view = *shared; /* a copy, which no store can change */
    const depthwise_strip *end = block->strips + block->strip_count;
    for (const depthwise_row *row = block->rows; row < block->rows + block->row_count; row++)
        for (const depthwise_strip *strip = block->strips; strip < end; strip++) {
            if (MRT_LIKELY(strip->width == WIDE_STRIP))
                slide_strip(&view, row, strip, block->row_step, step, kernel, stride, WIDE_STRIP);
            else if (strip->width == NARROW_STRIP)
                slide_strip(&view, row, strip, block->row_step, step, kernel, stride, NARROW_STRIP);
            else
                slide_strip(&view, row, strip, block->row_step, step, kernel, stride, 1);
        }
}

/* Each is a function of its own, so that it has the general registers to itself. */
#define DEFINE_SLIDE(name, step, kernel, stride)                                                             \
    static MRT_NOINLINE void name(const conv_run *run, size_t plane, const depthwise_block *block) {         \
        plane_view view = view_of(run, plane);                                                               \
        slide_block(&view, block, step, kernel, stride);                                                     \
    }
DEFINE_SLIDE(slide_5, LANES, 5, 1)
DEFINE_SLIDE(slide_7, LANES, 7, 1)
DEFINE_SLIDE(slide_5_strided, LANES, 5, 2)
DEFINE_SLIDE(slide_7_strided, LANES, 7, 2)
DEFINE_SLIDE(slide_3_dilated, (run->x.dilation * LANES), 3, 1)
DEFINE_SLIDE(slide_5_dilated, (run->x.dilation * LANES), 5, 1)
DEFINE_SLIDE(slide_7_dilated, (run->x.dilation * LANES), 7, 1)

static void slide(const conv_run *run, size_t plane, const depthwise_block *block) {
    bool is_5_wide = run->x.kernel == 5;
    if (run->x.kernel == 3) /* seldom undilated, since the 3x3 kernel takes most of those */
        slide_3_dilated(run, plane, block);
    else if (run->x.dilation > 1)
        (is_5_wide ? slide_5_dilated : slide_7_dilated)(run, plane, block);
    else if (run->x.stride == 2)
        (is_5_wide ? slide_5_strided : slide_7_strided)(run, plane, block);
    else
        (is_5_wide ? slide_5 : slide_7)(run, plane, block);
}

/* ---- slide_long ----
 *
 * Any other kernel at stride 1 slides too, a few of its taps at a time. Its edges can be as long as the rest
 * of a row, so they stay in whole strips, which skip the columns of padding. */

enum { TAPS_AT_ONCE = 4 };

/* Adds `count` taps to a strip, from columns that lie `dilation` apart in a row of `width`. A `first` column
 * in the left padding has wrapped around below zero, and so compares as outside the row. */
MRT_INLINE void add_taps(vf *sums, const float *row, size_t width, size_t first, size_t dilation,
                         const float *weights, size_t count, bool is_inside) {
    vf taps[TAPS_AT_ONCE];
    MRT_UNROLL
    for (size_t tap = 0; tap < count; tap++)
        taps[tap] = vf_load(weights + tap * LANES);
    MRT_UNROLL
    for (size_t column = 0; column < LONG_STRIP + count - 1; column++) {
        size_t at = first + column * dilation;
        if (!is_inside && at >= width)
            continue;
        vf value = vf_load(row + at * LANES);
        MRT_UNROLL
        for (size_t tap = 0; tap < count; tap++)
            if (column >= tap && column - tap < LONG_STRIP)
                sums[column - tap] = vf_accumulate(column - tap, sums[column - tap], value, taps[tap]);
    }
}

MRT_INLINE void add_taps_anywhere(vf *sums, const float *row, size_t width, size_t first, size_t dilation,
                                  const float *weights, size_t count) {
    if (MRT_LIKELY(first < width && first + (LONG_STRIP + count - 2) * dilation < width))
        add_taps(sums, row, width, first, dilation, weights, count, true);
    else
        add_taps(sums, row, width, first, dilation, weights, count, false);
}

MRT_INLINE void add_kernel_row(vf *sums, const float *row, size_t width, size_t first, size_t dilation,
                               const float *weights, size_t kernel) {
    for (; kernel >= TAPS_AT_ONCE; kernel -= TAPS_AT_ONCE) {
        add_taps_anywhere(sums, row, width, first, dilation, weights, TAPS_AT_ONCE);
        first += TAPS_AT_ONCE * dilation;
        weights += (size_t)TAPS_AT_ONCE * LANES;
    }
    switch (kernel) {
    case 1: add_taps_anywhere(sums, row, width, first, dilation, weights, 1); break;
    case 2: add_taps_anywhere(sums, row, width, first, dilation, weights, 2); break;
    case 3: add_taps_anywhere(sums, row, width, first, dilation, weights, 3); break;
    default: break;
    }
}

/* The outputs of `row` from `column` on, a dilation apart. */
MRT_INLINE void slide_long_strip(const conv_run *run, const plane_view *view, size_t row,
                                 index_range tap_rows, size_t column, size_t dilation) {
    const conv_axis *x = &run->x;
    vf sums[LONG_STRIP];
    MRT_UNROLL
    for (size_t i = 0; i < LONG_STRIP; i++)
        sums[i] = vf_load(view->bias);
    for (size_t ky = tap_rows.first; ky < tap_rows.end; ky++)
        add_kernel_row(sums, view->input + conv_input_at(&run->y, row, ky) * x->input * LANES, x->input,
                       column - x->pad, dilation, view->weights + ky * x->kernel * LANES, x->kernel);
    size_t at = (row * x->output + column) * LANES;
    size_t left = x->output - column;
    if (view->residual) {
        MRT_UNROLL
        for (size_t i = 0; i < LONG_STRIP; i++)
            if (i * dilation < left)
                sums[i] = vf_add(sums[i], vf_load(view->residual + at + i * dilation * LANES));
    }
    activate_registers(sums, LONG_STRIP, view->activation);
    MRT_UNROLL
    for (size_t i = 0; i < LONG_STRIP; i++)
        if (i * dilation < left)
            vf_store(view->output + at + i * dilation * LANES, sums[i]);
}

MRT_INLINE void slide_long_rows(const conv_run *run, const plane_view *view, index_range rows,
                                size_t dilation) {
    for (size_t row = rows.first; row < rows.end; row++) {
        index_range tap_rows = conv_taps_inside(&run->y, row);
        for (size_t start = 0; start < run->x.output; start += LONG_STRIP * dilation)
            for (size_t column = start; column < size_min(start + dilation, run->x.output); column++)
                slide_long_strip(run, view, row, tap_rows, column, dilation);
    }
}

static void slide_long(const conv_run *run, size_t plane, size_t first_row, size_t end_row) {
    const conv_run own = *run; /* a copy, which no store can change */
    plane_view view = view_of(run, plane);
    if (run->x.dilation == 1)
        slide_long_rows(&own, &view, (index_range){first_row, end_row}, 1);
    else
        slide_long_rows(&own, &view, (index_range){first_row, end_row}, run->x.dilation);
}

/* ---- gather ----
 *
 * The general kernel takes a line of pixels that have the same taps inside. In a group of n channels, each
 * lane needs the inputs of n lanes. Flip f pairs lane i with lane i ^ f. The weights are flipped beforehand,
 * so a pixel keeps one sum for each flip, and only those sums are shuffled, once, at the end. */

enum { ACCUMULATORS = TILE_ROWS * TILE_VECTORS, MAX_PIXELS = 6, FLIPS_AT_ONCE = 4 };

/* Flips [first_flip, first_flip + flips) of `pixels` pixels, added into `totals`. */
MRT_INLINE void gather_flips(vf *totals, const conv_run *run, const plane_view *view, const pixel_line *line,
                             const float *input, size_t group, size_t first_flip, size_t flips,
                             size_t pixels) {
    vf sums[MAX_PIXELS][FLIPS_AT_ONCE];
    MRT_UNROLL
    for (size_t i = 0; i < pixels * flips; i++)
        sums[i / flips][i % flips] = vf_zero();
    size_t input_step = line->input_step * LANES;
    size_t tap_step = run->x.dilation * LANES;
    for (size_t ky = line->y.first; ky < line->y.end; ky++, input += run->y.dilation * run->x.input * LANES) {
        const float *weights =
            view->weights + ((ky * run->x.kernel + line->x.first) * group + first_flip) * LANES;
        const float *from = input;
        for (size_t kx = line->x.first; kx < line->x.end; kx++, from += tap_step, weights += group * LANES) {
            vf values[MAX_PIXELS];
            MRT_UNROLL
            for (size_t p = 0; p < pixels; p++)
                values[p] = vf_load(from + p * input_step);
            MRT_UNROLL
            for (size_t f = 0; f < flips; f++) {
                vf tap = vf_load(weights + f * LANES);
                MRT_UNROLL
                for (size_t p = 0; p < pixels; p++)
                    sums[p][f] = vf_accumulate(p * flips + f, sums[p][f], values[p], tap);
            }
        }
    }
    MRT_UNROLL
    for (size_t p = 0; p < pixels; p++) {
        vf sum = sums[p][0];
        if (flips > 1)
            sum = vf_add(sum, vf_flip_lanes(sums[p][1], 1));
        if (flips > 2)
            sum = vf_add(sum, vf_flip_lanes(vf_add(sums[p][2], vf_flip_lanes(sums[p][3], 1)), 2));
        totals[p] = vf_add(totals[p], vf_flip_lanes(sum, (int)first_flip));
    }
}

/* Tiles of `pixels` while they fit, from pixel `next` of the line. Returns the first pixel left. */
MRT_INLINE size_t gather_tiles(const conv_run *run, const plane_view *view, const pixel_line *line,
                               size_t next, size_t group, size_t pixels) {
    for (; next + pixels <= line->count; next += pixels) {
        const float *input = view->input + (line->input_at + next * line->input_step) * LANES;
        size_t at = (line->output_at + next * line->output_step) * LANES;
        size_t step = line->output_step * LANES;
        vf totals[MAX_PIXELS];
        MRT_UNROLL
        for (size_t p = 0; p < pixels; p++)
            totals[p] = vf_load(view->bias);
        MRT_UNROLL
        for (size_t flip = 0; flip < group; flip += FLIPS_AT_ONCE)
            gather_flips(totals, run, view, line, input, group, flip, size_min(group, FLIPS_AT_ONCE), pixels);
        if (view->residual) {
            MRT_UNROLL
            for (size_t p = 0; p < pixels; p++)
                totals[p] = vf_add(totals[p], vf_load(view->residual + at + p * step));
        }
        activate_registers(totals, pixels, view->activation);
        MRT_UNROLL
        for (size_t p = 0; p < pixels; p++)
            vf_store(view->output + at + p * step, totals[p]);
    }
    return next;
}

MRT_INLINE void gather_group(const conv_run *run, const plane_view *view, const pixel_line *line,
                             size_t group) {
    if (group > LANES)
        return;
    size_t pixels = size_min(MAX_PIXELS, ACCUMULATORS / size_min(group, FLIPS_AT_ONCE));
    size_t next = gather_tiles(run, view, line, 0, group, pixels);
    if (pixels > 2)
        next = gather_tiles(run, view, line, next, group, 2);
    gather_tiles(run, view, line, next, group, 1);
}

static MRT_NOINLINE void gather_line(const conv_run *run, const void *view, const pixel_line *line) {
    switch (run->conv->group_inputs) {
    case 1: gather_group(run, view, line, 1); break;
    case 2: gather_group(run, view, line, 2); break;
    case 4: gather_group(run, view, line, 4); break;
    case 8: gather_group(run, view, line, 8); break;
    default: gather_group(run, view, line, 16); break;
    }
}

static void gather(const conv_run *run, size_t plane, size_t first_row, size_t end_row) {
    plane_view view = view_of(run, plane);
    for_lines(run, (index_range){0, run->x.output}, (index_range){first_row, end_row},
              (line_cut){MAX_PIXELS, SIZE_MAX}, gather_line, &view);
}

static void activate(const conv_run *run, size_t plane, size_t first_row, size_t end_row) {
    size_t row_floats = run->x.output * LANES;
    activate_stored(run->output + plane * run->output_step + first_row * row_floats,
                    (end_row - first_row) * row_floats, &run->conv->options.activation);
}

MRT_DEFINE_KERNELS(depthwise_kernels) = {
    .slide = slide, .slide_long = slide_long, .gather = gather, .activate = activate};
