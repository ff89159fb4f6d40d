/* Every size of transform comes from the same two loops: their coefficients fold to constants when unrolled.
 */
#include "ops/conv/winograd_kernels.h"

#include "ops/fused_store.h"

enum { MAX_SIDE = WINOGRAD_MAX_SIDE, MAX_PAIRS = MAX_SIDE / 2 - 1 };

/* The dot product of values[0], values[2], ... with the coefficients of the product of (z - p * p) over the
 * pairs of points, leaving out pair `skipped`. */
MRT_INLINE vf apply_roots(const vf *values, size_t side, size_t skipped) {
    float coefficients[MAX_PAIRS + 1] = {1}; /* highest power first */
    size_t degree = 0;
    MRT_UNROLL
    for (size_t pair = 0; pair < side / 2 - 1; pair++) {
        if (pair == skipped)
            continue;
        float root = winograd_point(side, pair) * winograd_point(side, pair);
        MRT_UNROLL
        for (size_t i = MAX_PAIRS; i > 0; i--)
            coefficients[i] -= root * coefficients[i - 1];
        degree++;
    }
    vf sum = values[2 * degree];
    MRT_UNROLL
    for (size_t i = 1; i <= MAX_PAIRS; i++)
        if (i <= degree)
            sum = vf_fma(values[2 * (degree - i)], vf_set(coefficients[i]), sum);
    return sum;
}

/* One line of the input transform. Point p's row is the polynomial whose roots are all the other points. */
MRT_INLINE void transform_input_line(float *to, size_t to_step, const float *from, size_t from_step,
                                     size_t side) {
    vf line[MAX_SIDE];
    MRT_UNROLL
    for (size_t i = 0; i < side; i++)
        line[i] = vf_load(from + i * from_step);
    vf_store(to, apply_roots(line, side, MAX_PAIRS));
    MRT_UNROLL
    for (size_t pair = 0; pair < side / 2 - 1; pair++) {
        vf odd = apply_roots(line + 1, side, pair), even = apply_roots(line + 2, side, pair);
        vf point = vf_set(winograd_point(side, pair));
        bool is_one = winograd_point(side, pair) == 1;
        vf_store(to + (2 * pair + 1) * to_step, is_one ? vf_add(even, odd) : vf_fma(odd, point, even));
        vf_store(to + (2 * pair + 2) * to_step, is_one ? vf_sub(even, odd) : vf_fnma(odd, point, even));
    }
    vf_store(to + (side - 1) * to_step, apply_roots(line + 1, side, MAX_PAIRS));
}

/* One line of the output transform. Output j is the sum of the products times their points to the power j. */
MRT_INLINE void transform_output_line(vf *outputs, const float *from, size_t from_step, size_t side,
                                      size_t size) {
    outputs[0] = vf_load(from);
    outputs[size - 1] = vf_load(from + (side - 1) * from_step);
    MRT_UNROLL
    for (size_t pair = 0; pair < side / 2 - 1; pair++) {
        vf plus = vf_load(from + (2 * pair + 1) * from_step),
           minus = vf_load(from + (2 * pair + 2) * from_step);
        vf by_parity[] = {vf_add(plus, minus), vf_sub(plus, minus)};
        float power = 1;
        MRT_UNROLL
        for (size_t j = 0; j < size; j++) {
            vf term = by_parity[j % 2];
            if (pair == 0 && j > 0 && j < size - 1)
                outputs[j] = power == 1 ? term : vf_mul(term, vf_set(power));
            else
                outputs[j] = power == 1 ? vf_add(outputs[j], term) : vf_fma(term, vf_set(power), outputs[j]);
            power *= winograd_point(side, pair);
        }
    }
}

/* Copies a tile that reaches into the padding. The coordinates wrap around below zero, and so compare as
 * outside. */
static void copy_with_padding(float *to, const conv_run *run, const float *input, size_t left, size_t top,
                              size_t side, size_t rows) {
    size_t w = run->x.input, h = run->y.input, x_step = run->x.dilation, y_step = run->y.dilation;
    for (size_t row = 0, y = top; row < rows; row++, y += y_step)
        for (size_t column = 0, x = left; column < side; column++, x += x_step, to += LANES)
            vf_store(to, y < h && x < w ? vf_load(input + (y * w + x) * LANES) : vf_zero());
}

MRT_INLINE void transform_input_tiles(const conv_run *run, const float *input, const winograd_block *block,
                                      size_t side) {
    /* A padded copy goes here too: each of its columns is loaded whole before it is overwritten. */
    _Alignas(64) float half[MAX_SIDE * MAX_SIDE * LANES];
    const conv_axis *x = &run->x, *y = &run->y;
    size_t position_step = block->position_step;
    for (size_t t = 0; t < block->count; t++) {
        size_t left = block->tiles[t].x - x->pad, top = block->tiles[t].y - y->pad;
        const float *from = half;
        size_t column_step = LANES, row_step = side * LANES;
        if (left < x->input && left + (side - 1) * x->dilation < x->input && top < y->input &&
            top + (side - 1) * y->dilation < y->input) {
            from = input + (top * x->input + left) * LANES;
            column_step = x->dilation * LANES;
            row_step = y->dilation * x->input * LANES;
        } else {
            copy_with_padding(half, run, input, left, top, side, side);
        }
        for (size_t column = 0; column < side; column++)
            transform_input_line(half + column * LANES, side * LANES, from + column * column_step, row_step,
                                 side);
        float *to = block->data + block->tile_at[t];
        for (size_t row = 0; row < side; row++)
            transform_input_line(to + row * side * position_step, position_step, half + row * side * LANES,
                                 LANES, side);
    }
}

MRT_INLINE void transform_input_rows(const conv_run *run, const float *input, const winograd_block *block,
                                     size_t side) {
    _Alignas(64) float padded[MAX_SIDE * LANES];
    const conv_axis x = run->x, y = run->y;
    const winograd_block own = *block; /* which no store can change */
    for (size_t t = 0; t < own.count; t++) {
        size_t left = own.tiles[t].x - x.pad, top = own.tiles[t].y - y.pad;
        const float *from = padded;
        size_t column_step = LANES;
        if (left < x.input && left + (side - 1) * x.dilation < x.input && top < y.input) {
            from = input + (top * x.input + left) * LANES;
            column_step = x.dilation * LANES;
        } else {
            copy_with_padding(padded, run, input, left, top, side, 1);
        }
        transform_input_line(own.data + own.tile_at[t], own.position_step, from, column_step, side);
    }
}

/* Where the results for one plane go. */
typedef struct output_plane {
    conv_axis x, y;
    const mrt_activation *activation;
    const float *bias, *residual;
    float *output;
} output_plane;

MRT_INLINE output_plane output_plane_of(const conv_run *run, size_t plane) {
    return (output_plane){.x = run->x,
                          .y = run->y,
                          .activation = &run->conv->options.activation,
                          .bias = run->conv->bias + plane * LANES,
                          .residual = run->residual ? run->residual + plane * run->residual_step : NULL,
                          .output = run->output + plane * run->output_step};
}

/* The outputs of a tile's row that lie in the map. */
MRT_INLINE size_t width_inside(const conv_axis *x, size_t first, size_t size) {
    return first + (size - 1) * x->dilation < x->output ? size
                                                        : size_ceil_div(x->output - first, x->dilation);
}

MRT_INLINE void store_line(const output_plane *to, vf *line, winograd_tile first, size_t width, size_t size) {
    size_t at = (first.y * to->x.output + first.x) * LANES, column_step = to->x.dilation * LANES;
    MRT_UNROLL
    for (size_t i = 0; i < size; i++)
        line[i] = vf_add(line[i], vf_load(to->bias));
    if (to->residual) {
        MRT_UNROLL
        for (size_t i = 0; i < size; i++)
            if (i < width)
                line[i] = vf_add(line[i], vf_load(to->residual + at + i * column_step));
    }
    activate_registers(line, size, to->activation);
    MRT_UNROLL
    for (size_t i = 0; i < size; i++)
        if (i < width)
            vf_store(to->output + at + i * column_step, line[i]);
    if (MRT_UNLIKELY(!activates_in_registers(to->activation)))
        for (size_t i = 0, joined = to->x.dilation == 1 ? width : 1; i < width; i += joined)
            activate_stored(to->output + at + i * column_step, joined * LANES, to->activation);
}

MRT_INLINE void transform_output_tiles(const output_plane *to, const winograd_block *block, size_t side,
                                       size_t size) {
    _Alignas(64) float half[MAX_SIDE * MAX_SIDE * LANES];
    size_t position_step = block->position_step;
    for (size_t t = 0; t < block->count; t++) {
        winograd_tile tile = block->tiles[t];
        vf line[MAX_SIDE];
        for (size_t column = 0; column < side; column++) {
            transform_output_line(line, block->data + block->tile_at[t] + column * position_step,
                                  side * position_step, side, size);
            MRT_UNROLL
            for (size_t row = 0; row < size; row++)
                vf_store(half + (row * side + column) * LANES, line[row]);
        }
        size_t width = width_inside(&to->x, tile.x, size);
        for (size_t row = 0; row < size && tile.y < to->y.output; row++, tile.y += to->y.dilation) {
            transform_output_line(line, half + row * side * LANES, LANES, side, size);
            store_line(to, line, tile, width, size);
        }
    }
}

MRT_INLINE void transform_output_rows(const output_plane *to, const winograd_block *block, size_t side,
                                      size_t size) {
    const winograd_block own = *block; /* which no store can change */
    for (size_t t = 0; t < own.count; t++) {
        vf line[MAX_SIDE];
        transform_output_line(line, own.data + own.tile_at[t], own.position_step, side, size);
        store_line(to, line, own.tiles[t], width_inside(&to->x, own.tiles[t].x, size), size);
    }
}

static void transform_input_of_rows(const conv_run *run, size_t plane, const winograd_block *block) {
    const float *input = run->input + plane * run->input_step;
    switch (block->side) {
    case 4: transform_input_rows(run, input, block, 4); break;
    case 6: transform_input_rows(run, input, block, 6); break;
    default: transform_input_rows(run, input, block, 8); break;
    }
}

static void transform_input_of_squares(const conv_run *run, size_t plane, const winograd_block *block) {
    const float *input = run->input + plane * run->input_step;
    switch (block->side) {
    case 4: transform_input_tiles(run, input, block, 4); break;
    case 6: transform_input_tiles(run, input, block, 6); break;
    default: transform_input_tiles(run, input, block, 8); break;
    }
}

/* A tile's side and its outputs along that side, as one label. */
#define FORM(side, size) ((side)*MAX_SIDE + (size))

static void transform_output_of_rows(const conv_run *run, size_t plane, const winograd_block *block) {
    const output_plane to = output_plane_of(run, plane);
    switch (FORM(block->side, run->conv->winograd_size)) {
    case FORM(4, 2): transform_output_rows(&to, block, 4, 2); break;
    case FORM(6, 2): transform_output_rows(&to, block, 6, 2); break;
    case FORM(6, 4): transform_output_rows(&to, block, 6, 4); break;
    case FORM(8, 2): transform_output_rows(&to, block, 8, 2); break;
    case FORM(8, 4): transform_output_rows(&to, block, 8, 4); break;
    default: transform_output_rows(&to, block, 8, 6); break;
    }
}

static void transform_output_of_squares(const conv_run *run, size_t plane, const winograd_block *block) {
    const output_plane to = output_plane_of(run, plane);
    switch (FORM(block->side, run->conv->winograd_size)) {
    case FORM(4, 2): transform_output_tiles(&to, block, 4, 2); break;
    case FORM(6, 2): transform_output_tiles(&to, block, 6, 2); break;
    case FORM(6, 4): transform_output_tiles(&to, block, 6, 4); break;
    case FORM(8, 4): transform_output_tiles(&to, block, 8, 4); break;
    default: transform_output_tiles(&to, block, 8, 6); break;
    }
}

MRT_DEFINE_KERNELS(winograd_kernels) = {.rows = {transform_input_of_rows, transform_output_of_rows},
                                        .squares = {transform_input_of_squares, transform_output_of_squares}};
