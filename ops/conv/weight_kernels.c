/* Weights are read once, in the type in which they are stored, and go through a buffer in the L1 cache. */
#include "ops/conv/weight_kernels.h"

#include "base/simd.h"
#include "ops/gemm/narrow_kernels.h"

enum {
    LINE_BYTES = 64,
    /* Each output channel is a stream, and a panel has more of them than the hardware follows. */
    BYTES_AHEAD = 512,
    /* Of each output at once. Eight 3x3 kernels are whole squares to transpose. */
    WEIGHTS_AT_ONCE = 8 * 9,
    /* Room for as many in a panel of 24 outputs, and for a vector of the largest kernels. With more, the load
       of a model would pass the limit on the stack. */
    USUAL_PANEL_FLOATS = WEIGHTS_AT_ONCE * 24,
    LARGEST_KERNEL_FLOATS = WINOGRAD_MAX_KERNEL_AREA * LANES,
    PANEL_BUFFER_FLOATS =
        USUAL_PANEL_FLOATS > LARGEST_KERNEL_FLOATS ? USUAL_PANEL_FLOATS : LARGEST_KERNEL_FLOATS
};

/* Writes a vector, `to_step` apart, for each of `weights` of the outputs from `output` on. */
static void read_vectors(float *to, size_t to_step, const weight_block *block, size_t output,
                         index_range weights) {
    size_t size = scalar_bytes(block->dtype);
    source_strip strip = {.data = (const char *)block->data +
                                  (output * block->output_step + weights.first) * size,
                          .dtype = block->dtype,
                          .step = block->output_step * size,
                          .is_transposed = true,
                          .rows = range_length(weights),
                          .columns = size_min(LANES, block->outputs - output)};
    for (size_t column = 0; column < strip.columns; column++) {
        uintptr_t ahead = (uintptr_t)strip.data + column * strip.step + BYTES_AHEAD;
        for (size_t at = 0; at < strip.rows * size; at += LINE_BYTES)
            MRT_PREFETCH_TO_L2((const void *)(ahead + at));
    }
    MRT_KERNELS_NAME(narrow_kernels, MRT_ISA_SUFFIX).read_strip(to, to_step, &strip);
    if (!block->scales)
        return;
    vf scales = vf_load_up_to(block->scales + output, strip.columns);
    for (size_t row = 0; row < strip.rows; row++)
        vf_store(to + row * to_step, vf_mul(vf_load(to + row * to_step), scales));
}

/* The outputs from `output` on, up to a vector of them. */
static void pack_column(float *to, size_t width, const weight_block *block, size_t output) {
    _Alignas(vf) float vectors[WEIGHTS_AT_ONCE * LANES];
    size_t taps = block->taps;
    size_t inputs = block->inputs;
    size_t outputs = size_min(LANES, block->outputs - output);
    size_t input = 0, tap = 0;
    for (size_t first = 0; first < inputs * taps; first += WEIGHTS_AT_ONCE) {
        index_range weights = {first, size_min(first + WEIGHTS_AT_ONCE, inputs * taps)};
        if (taps == 1 && outputs == LANES) {
            read_vectors(to + first * width, width, block, output, weights);
            continue;
        }
        read_vectors(vectors, LANES, block, output, weights);
        for (size_t i = 0; i < range_length(weights); i++) {
            vf_store_up_to(to + (tap * inputs + input) * width, vf_load(vectors + i * LANES), outputs);
            tap++;
            if (tap == taps) {
                tap = 0;
                input++;
            }
        }
    }
}

static void pack_by_tap(float *to, size_t width, const weight_block *from) {
    for (size_t output = 0; output < from->outputs; output += LANES)
        pack_column(to + output, width, from, output);
}

/* ---- Winograd ---- */

/* Kernels in the buffer, [input][tap][column], and where they go in a panel. */
typedef struct kernel_batch {
    const float *taps;
    size_t inputs, width, input_step;
    float *to; /* the first input's row at the first position */
    size_t panel_width, all_inputs;
} kernel_batch;

/* One phase of those kernels at one row of positions. */
typedef struct position_row {
    const float *taps;            /* the phase's first */
    size_t row_step, tap_step;    /* between its taps */
    const float *coefficients;    /* that take its rows of taps to this row */
    size_t columns;               /* the positions that it has a part in */
    size_t at[WINOGRAD_MAX_SIDE]; /* where it goes at each */
} position_row;

MRT_INLINE void transform_row(const kernel_batch *batch, const position_row *row,
                              const axis_transform *across, size_t taps_x, size_t taps_y) {
    for (size_t input = 0; input < batch->inputs; input++)
        for (size_t lane = 0; lane < batch->width; lane += LANES) {
            const float *taps = row->taps + input * batch->input_step + lane;
            vf line[WINOGRAD_MAX_TAPS] = {0};
            MRT_UNROLL_BY(3)
            for (size_t x = 0; x < taps_x; x++) {
                MRT_UNROLL_BY(3)
                for (size_t y = 0; y < taps_y; y++)
                    line[x] = vf_fma(vf_load(taps + y * row->row_step + x * row->tap_step),
                                     vf_set(row->coefficients[y]), line[x]);
            }
            float *to = batch->to + input * batch->panel_width + lane;
            for (size_t column = 0; column < row->columns; column++) {
                vf sum = vf_mul(line[0], vf_set(across->at[column][0]));
                MRT_UNROLL_BY(3)
                for (size_t x = 1; x < taps_x; x++)
                    sum = vf_fma(line[x], vf_set(across->at[column][x]), sum);
                vf_store(to + row->at[column], sum);
            }
        }
}

/* A row of positions at a time, so that the stores are a few streams and not one for every position. */
static void transform_phase(const kernel_batch *batch, const kernel_transform *transform, size_t phase_x,
                            size_t phase_y) {
    const winograd_axis *x = &transform->x.axis;
    const winograd_axis *y = &transform->y.axis;
    size_t is_short_x = phase_x >= x->long_phases;
    size_t is_short_y = phase_y >= y->long_phases;
    size_t taps_x = x->taps - is_short_x;
    size_t taps_y = y->taps - is_short_y;
    position_row row = {.taps = batch->taps + (phase_y * transform->kernel_w + phase_x) * batch->width,
                        .row_step = y->phases * transform->kernel_w * batch->width,
                        .tap_step = x->phases * batch->width,
                        .columns = x->side - is_short_x};
    for (size_t point = 0; point < y->side - is_short_y; point++) {
        row.coefficients = transform->y.at[point];
        for (size_t column = 0; column < row.columns; column++) {
            size_t phase = phase_y * phases_at_point(x, column) + phase_x;
            row.at[column] =
                (transform->first_rows[point][column] + phase * batch->all_inputs) * batch->panel_width;
        }
        if (taps_x == 3 && taps_y == 3) /* most of a network's weights */
            transform_row(batch, &row, &transform->x, 3, 3);
        else
            transform_row(batch, &row, &transform->x, taps_x, taps_y);
    }
}

static void pack_transformed(float *to, const weight_block *from, const kernel_transform *transform) {
    _Alignas(vf) float buffer[PANEL_BUFFER_FLOATS];
    size_t panel_width = size_align(from->outputs, LANES);
    size_t taps = from->taps;
    size_t width = taps * panel_width <= PANEL_BUFFER_FLOATS ? panel_width : LANES;
    size_t inputs_at_once = size_max(1, size_min(WEIGHTS_AT_ONCE, PANEL_BUFFER_FLOATS / width) / taps);
    for (size_t output = 0; output < panel_width; output += width)
        for (size_t first = 0; first < from->inputs; first += inputs_at_once) {
            size_t end = size_min(first + inputs_at_once, from->inputs);
            for (size_t lane = 0; lane < width; lane += LANES)
                read_vectors(buffer + lane, width, from, output + lane,
                             (index_range){first * taps, end * taps});
            kernel_batch batch = {.taps = buffer,
                                  .inputs = end - first,
                                  .width = width,
                                  .input_step = taps * width,
                                  .to = to + first * panel_width + output,
                                  .panel_width = panel_width,
                                  .all_inputs = from->inputs};
            for (size_t phase_y = 0; phase_y < transform->y.axis.phases; phase_y++)
                for (size_t phase_x = 0; phase_x < transform->x.axis.phases; phase_x++)
                    transform_phase(&batch, transform, phase_x, phase_y);
        }
}

MRT_DEFINE_KERNELS(weight_kernels) = {.pack_by_tap = pack_by_tap, .pack_transformed = pack_transformed};
