/* The kernel walks along a row of outputs, one column of the input at a time, and adds that column to every
 * output whose window covers it. So beside its nine multiply-adds an output has next to no bookkeeping. The
 * weights, the bias, the two bounds, three sums and one input are exactly 16 registers. */
#include "ops/conv/depthwise_3x3_kernels.h"

#include "ops/conv/clamp.h"

enum { SIDE = 3, ROW_WEIGHTS = SIDE * LANES, LINE_FLOATS = 16 };
enum { LEFT, MIDDLE, RIGHT }; /* the columns of taps */

/* Constants, for which a walk is compiled. */
typedef struct walk_form {
    size_t stride;
    size_t tap_rows; /* those inside the input */
} walk_form;

/* A walk along one row of outputs. All of it lives in registers. */
typedef struct row_walk {
    vf taps[SIDE][SIDE];
    vf bias;
    clamp_bounds bounds;
    const float *input; /* the next column, in the first row of taps */
    size_t row_step;
    float *output;
    /* The sums of the next two outputs. At stride 1 the first lacks only its right column, and the second has
     * only its left. At stride 2 the first has only its left, and the second is not used. */
    vf next, after_next;
} row_walk;

/* What all the rows of a run have in common. */
typedef struct row_shape {
    size_t whole_outputs; /* those whose right column is inside the input */
    bool pads_left, pads_right;
    bool clamps; /* the activation is a ReLU or a clip */
} row_shape;

/* Adds the next column to each of these sums that is not NULL, as its left, middle or right column. */
MRT_INLINE void take_column(row_walk *walk, walk_form form, vf *as_left, vf *as_middle, vf *as_right) {
    MRT_UNROLL
    for (size_t row = 0; row < form.tap_rows; row++) {
        vf value = vf_load(walk->input + row * walk->row_step);
        if (as_right)
            *as_right = vf_fma(value, walk->taps[row][RIGHT], *as_right);
        if (as_middle)
            *as_middle = vf_fma(value, walk->taps[row][MIDDLE], *as_middle);
        if (as_left)
            *as_left = vf_fma(value, walk->taps[row][LEFT], *as_left);
    }
    if (form.tap_rows > 0)
        walk->input += LANES;
}

/* It is always right to clamp, since the bounds of any other activation change nothing. */
MRT_INLINE void store_next(row_walk *walk, bool clamps) {
    vf_store(walk->output, clamps ? clamp_to(walk->bounds, walk->next) : walk->next);
    walk->output += LANES;
}

/* For an output whose right column is inside the input. */
MRT_INLINE void make_output(row_walk *walk, walk_form form, bool clamps) {
    vf begun = walk->bias;
    if (form.stride == 1) {
        take_column(walk, form, &begun, &walk->after_next, &walk->next);
        store_next(walk, clamps);
        walk->next = walk->after_next;
        walk->after_next = begun;
    } else {
        take_column(walk, form, NULL, &walk->next, NULL);
        take_column(walk, form, &begun, NULL, &walk->next);
        store_next(walk, clamps);
        walk->next = begun;
    }
}

/* The rows of the input that the next row of outputs adds. They are too short for the hardware's prefetcher.
 */
MRT_INLINE void fetch_next_rows(const row_walk *walk, size_t stride, size_t outputs) {
    MRT_UNROLL
    for (size_t row = SIDE; row < SIDE + stride; row++) {
        uintptr_t start = (uintptr_t)walk->input + row * walk->row_step * sizeof(float);
        MRT_UNROLL
        for (size_t i = 0; i < outputs * stride * LANES; i += LINE_FLOATS)
            MRT_PREFETCH((const void *)(start + i * sizeof(float)));
    }
}

/* A store must first read its line. On a map that is not in cache, the lead covers the latency of memory. */
MRT_INLINE void fetch_later_outputs(const row_walk *walk, size_t outputs) {
    enum { LEAD_BYTES = 2048 };
    MRT_UNROLL
    for (size_t i = 0; i < outputs * LANES; i += LINE_FLOATS)
        MRT_PREFETCH((const void *)((uintptr_t)walk->output + LEAD_BYTES + i * sizeof(float)));
}

/* At stride 1, three outputs at a time bring each sum back to its own register, so that none has to be moved.
 * Returns how many of `count` are left. */
MRT_INLINE size_t make_triples(row_walk *walk, walk_form form, size_t count, bool clamps) {
    for (; count >= SIDE; count -= SIDE) {
        fetch_next_rows(walk, form.stride, SIDE);
        fetch_later_outputs(walk, SIDE);
        MRT_UNROLL
        for (size_t i = 0; i < SIDE; i++)
            make_output(walk, form, clamps);
    }
    return count;
}

MRT_INLINE void make_row(row_walk *walk, const float *weights, row_shape shape, walk_form form) {
    MRT_UNROLL
    for (size_t i = 0; i < form.tap_rows * SIDE; i++)
        walk->taps[i / SIDE][i % SIDE] = vf_load(weights + i * LANES);
    walk->next = walk->bias;
    walk->after_next = walk->bias;
    if (!shape.pads_left)
        take_column(walk, form, &walk->next, NULL, NULL);
    if (form.stride == 1)
        take_column(walk, form, &walk->after_next, &walk->next, NULL);

    /* The top and bottom rows do not repay the code of a faster loop, and stride 2 is bound by its loads. */
    bool is_whole = form.tap_rows == SIDE;
    size_t left = shape.whole_outputs;
    if (is_whole && form.stride == 1)
        left = shape.clamps ? make_triples(walk, form, left, true) : make_triples(walk, form, left, false);
    for (; left > 0; left--) {
        if (is_whole && form.stride == 2)
            fetch_next_rows(walk, form.stride, 1);
        make_output(walk, form, true);
    }

    if (shape.pads_right) {
        if (form.stride == 2)
            take_column(walk, form, NULL, &walk->next, NULL);
        store_next(walk, true);
    }
}

MRT_INLINE void make_planes(const conv_run *run, index_range planes, const depthwise_block *block,
                            size_t stride) {
    const mrt_conv *conv = run->conv;
    const mrt_activation *activation = &conv->options.activation;
    const conv_axis *x = &run->x;
    bool pads_right = conv_span(x, x->output) > x->pad + x->input;
    const row_shape shape = {.whole_outputs = pads_right ? x->output - 1 : x->output,
                             .pads_left = x->pad > 0,
                             .pads_right = pads_right,
                             .clamps = activation->kind == MRT_RELU || activation->kind == MRT_CLIP};
    const depthwise_row *end = block->rows + block->row_count;
    row_walk walk;
    walk.bounds = bounds_of(activation);
    walk.row_step = block->row_step;
    for (size_t plane = planes.first; plane < planes.end; plane++) {
        const float *input = run->input + plane * run->input_step;
        const float *weights = conv->weights + plane * run->y.kernel * ROW_WEIGHTS;
        float *output = run->output + plane * run->output_step;
        walk.bias = vf_load(conv->bias + plane * LANES);
        for (const depthwise_row *row = block->rows; row < end; row++) {
            walk.input = input + row->input_at;
            walk.output = output + row->output_at;
            size_t tap_rows = (row->end_weight - row->first_weight) / ROW_WEIGHTS;
            if (MRT_LIKELY(tap_rows == SIDE))
                make_row(&walk, weights, shape, (walk_form){stride, SIDE});
            else if (tap_rows == 2)
                make_row(&walk, weights + row->first_weight, shape, (walk_form){stride, 2});
            else if (tap_rows == 1)
                make_row(&walk, weights + row->first_weight, shape, (walk_form){stride, 1});
            else
                make_row(&walk, weights, shape, (walk_form){stride, 0});
        }
        activate_stored(output + block->rows[0].output_at, block->row_count * x->output * LANES, activation);
    }
}

/* Each is a function of its own, so that it has the general registers to itself. */
static MRT_NOINLINE void run_at_stride_1(const conv_run *run, index_range planes,
                                         const depthwise_block *block) {
    make_planes(run, planes, block, 1);
}

static MRT_NOINLINE void run_at_stride_2(const conv_run *run, index_range planes,
                                         const depthwise_block *block) {
    make_planes(run, planes, block, 2);
}

static void run_3x3(const conv_run *run, index_range planes, const depthwise_block *block) {
    if (run->x.stride == 1)
        run_at_stride_1(run, planes, block);
    else
        run_at_stride_2(run, planes, block);
}

MRT_DEFINE_KERNELS(depthwise_3x3_kernels) = {.run = run_3x3};
