/* Every side's transforms come from the same loops: their coefficients fold to constants when unrolled. */
#include "ops/conv/winograd_kernels.h"

#include "ops/conv/clamp.h"

enum {
    MAX_SIDE = WINOGRAD_MAX_SIDE,
    MAX_SIZE = 6, /* of a tile */
    MAX_PAIRS = (MAX_SIDE - 1) / 2,
    NO_PAIR = MAX_PAIRS,
    SQUARE_TILES = 6, /* at once: their sums fit in the registers beside a square of weights */
    STRIP_ROW = STRIP_COLUMNS * LANES
};

/* sum + value * factor, for a constant factor. Some cores have adders beside their multipliers. */
MRT_INLINE vf add_multiple(vf sum, vf value, float factor) {
    if (factor == 1)
        return vf_add(sum, value);
    if (factor == -1)
        return vf_sub(sum, value);
    return factor < 0 ? vf_fnma(value, vf_set(-factor), sum) : vf_fma(value, vf_set(factor), sum);
}

/* ---- The input ---- */

/* The dot product of values[0], values[2], ... with the coefficients of the product of (z - p * p) over the
 * pairs of points, leaving out pair `skipped`. */
MRT_INLINE vf apply_roots(const vf *values, size_t side, size_t skipped) {
    float coefficients[MAX_PAIRS + 1] = {1}; /* highest power first */
    size_t degree = 0;
    MRT_UNROLL
    for (size_t pair = 0; pair < winograd_pairs(side); pair++) {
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
            sum = add_multiple(sum, values[2 * (degree - i)], coefficients[i]);
    return sum;
}

/* Point p's row of the transform is the polynomial whose roots are all the other points. A root at 0 shifts
 * its coefficients by one. */
MRT_INLINE void transform_input_line(float *to, size_t to_step, const vf *line, size_t side) {
    const vf *shifted = line + winograd_first_pair_at(side);
    if (winograd_first_pair_at(side)) {
        vf_store(to, apply_roots(line, side, NO_PAIR));
        to += to_step;
    }
    MRT_UNROLL
    for (size_t pair = 0; pair < winograd_pairs(side); pair++, to += 2 * to_step) {
        vf odd = apply_roots(shifted, side, pair);
        vf even = apply_roots(shifted + 1, side, pair);
        vf_store(to, add_multiple(even, odd, winograd_point(side, pair)));
        vf_store(to + to_step, add_multiple(even, odd, -winograd_point(side, pair)));
    }
    vf_store(to, apply_roots(shifted, side, NO_PAIR));
}

MRT_INLINE void transform_columns(float *to, const strip_input *input, size_t side, bool is_padded) {
    const size_t row_step = input->row_step;
    const size_t column_step = input->column_step;
    const size_t ahead = input->ahead;
    const unsigned rows_inside = (1U << input->rows.end) - (1U << input->rows.first);
    const float *column = input->data;
    for (size_t left = range_length(input->columns); left; left--, column += column_step, to += LANES) {
        vf line[MAX_SIDE];
        size_t at = 0;
        MRT_UNROLL
        for (size_t row = 0; row < side; row++) {
            line[row] = vf_zero();
            if (is_padded && !(rows_inside >> row & 1))
                continue;
            line[row] = vf_load(column + at);
            MRT_PREFETCH_TO_L2((const void *)((uintptr_t)(column + at) + ahead * sizeof(float)));
            at += row_step;
        }
        transform_input_line(to, STRIP_ROW, line, side);
    }
}

static MRT_NOINLINE void clear_columns(float *strip, size_t first, size_t end, size_t side) {
    for (size_t column = first; column < end; column++)
        for (size_t row = 0; row < side; row++)
            vf_store(strip + row * STRIP_ROW + column * LANES, vf_zero());
}

MRT_INLINE void input_down(float *strip, const strip_input *input, size_t side) {
    float *inside = strip + input->columns.first * LANES;
    if (range_length(input->rows) == side)
        transform_columns(inside, input, side, false);
    else
        transform_columns(inside, input, side, true);
    if (input->columns.first > 0)
        clear_columns(strip, 0, input->columns.first, side);
    if (input->columns.end < input->width)
        clear_columns(strip, input->columns.end, input->width, side);
}

MRT_INLINE void input_across(const strip_positions *positions, const float *strip, size_t side) {
    const strip_positions to = *positions; /* which no store can change */
    for (size_t row = 0; row < to.rows; row++) {
        float *first_position = to.data + row * side * to.position_step;
        const float *from = strip + row * STRIP_ROW;
        for (size_t tile = 0; tile < to.tiles; tile++, from += to.size * LANES) {
            vf line[MAX_SIDE];
            MRT_UNROLL
            for (size_t i = 0; i < side; i++)
                line[i] = vf_load(from + i * LANES);
            transform_input_line(first_position + to.tile_at[tile], to.position_step, line, side);
        }
    }
}

/* ---- Products of one vector ---- */

MRT_INLINE void multiply_square(float *to, const float *from, const vf *weights, size_t tiles) {
    vf sums[SQUARE_TILES];
    MRT_UNROLL
    for (size_t t = 0; t < tiles; t++)
        sums[t] = vf_mul(weights[0], vf_set(from[t * LANES]));
    MRT_UNROLL
    for (size_t i = 1; i < LANES; i++) {
        MRT_UNROLL
        for (size_t t = 0; t < tiles; t++)
            sums[t] = vf_fma(weights[i], vf_set(from[t * LANES + i]), sums[t]);
    }
    MRT_UNROLL
    for (size_t t = 0; t < tiles; t++)
        vf_store(to + t * LANES, sums[t]);
}

static void multiply_squares(const square_products *shared) {
    const square_products job = *shared; /* which no store can change */
    for (size_t position = 0; position < job.positions; position++) {
        vf weights[LANES];
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++)
            weights[i] = vf_load(job.weights + position * job.weights_step + i * LANES);
        const float *from = job.input + position * job.input_step;
        float *to = job.products + position * job.product_step;
        size_t tile = 0;
        for (; tile + SQUARE_TILES <= job.tiles; tile += SQUARE_TILES)
            multiply_square(to + tile * LANES, from + tile * LANES, weights, SQUARE_TILES);
        for (; tile < job.tiles; tile++)
            multiply_square(to + tile * LANES, from + tile * LANES, weights, 1);
    }
}

/* ---- The output ---- */

/* Output j is the sum of the products times their points to the power j. So an even output takes the sum of
 * each pair, an odd one the difference, and only the last takes infinity. */
typedef struct folded_line {
    vf by_parity[2][MAX_PAIRS];
    const float *zero, *infinity;
} folded_line;

MRT_INLINE void fold_line(folded_line *line, const float *from, size_t step, size_t side) {
    line->zero = from;
    from += winograd_first_pair_at(side) * step;
    MRT_UNROLL
    for (size_t pair = 0; pair < winograd_pairs(side); pair++, from += 2 * step) {
        vf plus = vf_load(from);
        vf minus = vf_load(from + step);
        line->by_parity[0][pair] = vf_add(plus, minus);
        line->by_parity[1][pair] = vf_sub(plus, minus);
    }
    line->infinity = from;
}

MRT_INLINE float power_of_point(size_t side, size_t pair, size_t exponent) {
    float power = 1;
    MRT_UNROLL
    for (size_t i = 0; i < MAX_SIDE; i++)
        if (i < exponent)
            power *= winograd_point(side, pair);
    return power;
}

/* Output `index`, a constant, of `size`. */
MRT_INLINE vf output_of(const folded_line *line, size_t index, size_t size, size_t side) {
    if (side == 1)
        return vf_load(line->infinity);
    const vf *terms = line->by_parity[index % 2];
    float first_power = power_of_point(side, 0, index);
    vf sum = first_power == 1 ? terms[0] : vf_mul(terms[0], vf_set(first_power));
    MRT_UNROLL
    for (size_t pair = 1; pair < winograd_pairs(side); pair++)
        sum = add_multiple(sum, terms[pair], power_of_point(side, pair, index));
    if (index == 0 && winograd_first_pair_at(side))
        sum = vf_add(sum, vf_load(line->zero));
    if (index > 0 && index + 1 == size)
        sum = vf_add(sum, vf_load(line->infinity));
    return sum;
}

/* A kernel has at least two taps. */
MRT_INLINE size_t most_outputs(size_t side) { return side == 1 ? 1 : size_min(side - 1, MAX_SIZE); }

/* The tiles that the common kernels take have loops of their own, whose size is a constant: those of 3x3 and
 * 5x5 kernels, and of 7x7 at stride 2. The others spend a third of their instructions on testing it. */
enum { LEAST_COMMON_SIZE = 4 };

MRT_INLINE bool is_common(size_t side, size_t size) {
    return side >= LEAST_COMMON_SIZE + 2 && (size + 2 == side || side == MAX_SIDE);
}

MRT_INLINE void transform_rows(float *strip, const strip_positions *positions, size_t side, size_t size) {
    const strip_positions from = *positions; /* which no store can change */
    for (size_t row = 0; row < from.rows; row++) {
        const float *first_position = from.data + row * side * from.position_step;
        float *to = strip + row * STRIP_ROW;
        for (size_t tile = 0; tile < from.tiles; tile++, to += size * LANES) {
            folded_line line;
            fold_line(&line, first_position + from.tile_at[tile], from.position_step, side);
            MRT_UNROLL
            for (size_t i = 0; i < most_outputs(side); i++) {
                vf_store(to + i * LANES, output_of(&line, i, size, side));
                if (i > 0 && i + 1 == size)
                    break;
            }
        }
    }
}

MRT_INLINE void output_across(float *strip, const strip_positions *from, size_t side) {
    MRT_UNROLL
    for (size_t size = LEAST_COMMON_SIZE; size <= MAX_SIZE; size++)
        if (is_common(side, size) && from->size == size) {
            transform_rows(strip, from, side, size);
            return;
        }
    transform_rows(strip, from, side, from->size);
}

static MRT_NOINLINE void activate_strip(const strip_output *output) {
    size_t joined = output->column_step == LANES ? output->columns : 1;
    for (size_t row = 0; row < output->rows; row++)
        for (size_t column = 0; column < output->columns; column += joined)
            activate_stored(output->data + row * output->row_step + column * output->column_step,
                            joined * LANES, output->activation);
}

/* A strip with all the rows of a tile, whose `size` is a constant. */
MRT_INLINE void finish_whole_tiles(const strip_output *output, const float *strip, size_t side, size_t size) {
    const strip_output to = *output; /* which no store can change */
    const clamp_bounds bounds = bounds_of(to.activation);
    const vf bias = vf_load(to.bias);
    for (size_t at = 0; at < to.columns * to.column_step; at += to.column_step, strip += LANES) {
        folded_line line;
        fold_line(&line, strip, STRIP_ROW, side);
        vf values[MAX_SIZE];
        MRT_UNROLL
        for (size_t row = 0; row < size; row++)
            values[row] = vf_add(output_of(&line, row, size, side), bias);
        if (to.residual) {
            MRT_UNROLL
            for (size_t row = 0; row < size; row++)
                values[row] = vf_add(values[row], vf_load(to.residual + at + row * to.row_step));
        }
        MRT_UNROLL
        for (size_t row = 0; row < size; row++)
            vf_store(to.data + at + row * to.row_step, clamp_to(bounds, values[row]));
    }
}

MRT_INLINE void finish_any_tiles(const strip_output *output, const float *strip, size_t side) {
    const strip_output to = *output; /* which no store can change */
    const clamp_bounds bounds = bounds_of(to.activation);
    const vf bias = vf_load(to.bias);
    for (size_t column = 0; column < to.columns; column++, strip += LANES) {
        folded_line line;
        fold_line(&line, strip, STRIP_ROW, side);
        size_t at = column * to.column_step;
        MRT_UNROLL
        for (size_t row = 0; row < most_outputs(side); row++, at += to.row_step) {
            vf value = vf_add(output_of(&line, row, to.size, side), bias);
            if (to.residual)
                value = vf_add(value, vf_load(to.residual + at));
            vf_store(to.data + at, clamp_to(bounds, value));
            if (row + 1 == to.rows)
                break;
        }
    }
}

MRT_INLINE void output_down(const strip_output *output, const float *strip, size_t side) {
    bool is_done = false;
    MRT_UNROLL
    for (size_t size = LEAST_COMMON_SIZE; size <= MAX_SIZE; size++)
        if (is_common(side, size) && output->size == size && output->rows == size) {
            finish_whole_tiles(output, strip, side, size);
            is_done = true;
        }
    if (!is_done)
        finish_any_tiles(output, strip, side);
    if (!activates_in_registers(output->activation))
        activate_strip(output);
}

/* ---- One set of passes for each side ---- */

#define FOR_EACH_SIDE(X) X(1) X(3) X(4) X(5) X(6) X(7) X(8)
#define DEFINE_PASSES(side)                                                                                  \
    static void input_down_##side(float *strip, const strip_input *input) {                                  \
        input_down(strip, input, side);                                                                      \
    }                                                                                                        \
    static void input_across_##side(const strip_positions *to, const float *strip) {                         \
        input_across(to, strip, side);                                                                       \
    }                                                                                                        \
    static void output_across_##side(float *strip, const strip_positions *from) {                            \
        output_across(strip, from, side);                                                                    \
    }                                                                                                        \
    static void output_down_##side(const strip_output *output, const float *strip) {                         \
        output_down(output, strip, side);                                                                    \
    }
#define LIST_PASSES(side)                                                                                    \
    [side] = {input_down_##side, input_across_##side, output_across_##side, output_down_##side},

FOR_EACH_SIDE(DEFINE_PASSES)

MRT_DEFINE_KERNELS(winograd_kernels) = {.multiply_squares = multiply_squares,
                                        .of_side = {FOR_EACH_SIDE(LIST_PASSES)}};
