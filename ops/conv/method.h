/* What a convolution algorithm is given, and what it provides. */
#ifndef MRT_OPS_CONV_METHOD_H
#define MRT_OPS_CONV_METHOD_H

#include "ops/call.h"
#include "ops/gemm/tile_kernels.h"

#include <matrt/conv.h>

/* Taps, pixels or channels [first, end). */
typedef struct index_range {
    size_t first, end;
} index_range;

static inline size_t range_length(index_range range) { return range.end - range.first; }

/* Part `index` of [0, total), which is cut evenly into `parts`. */
static inline index_range range_part(size_t total, size_t parts, size_t index) {
    return (index_range){size_split(total, parts, index), size_split(total, parts, index + 1)};
}

/* One spatial axis of a run. Output `o` reads input `o * stride + tap * dilation - pad`. */
typedef struct conv_axis {
    size_t input, output, kernel, stride, dilation;
    size_t pad; /* before the input; the padding after it follows from the rest */
} conv_axis;

typedef struct conv_geometry {
    conv_axis x, y;
} conv_geometry;

/* The op, its bias and its packed weights are one block. */
struct mrt_conv {
    mrt_conv_options options; /* with the defaults filled in and the algorithm chosen */
    const struct conv_method *method;
    mrt_isa isa;
    const tile_kernels *tile;
    /* The outputs along an axis that are made together and share their rounding: the side of Winograd's tile,
     * or Strassen's pair. 0 where each output is a sum of its own. */
    size_t output_tile_size;
    size_t kernel_w, kernel_h;
    size_t groups, group_inputs, group_outputs, inputs, outputs; /* channels */
    size_t input_pack, output_pack;                              /* what the method reads and writes */
    float *bias;                                                 /* zeros if none, and up to a whole vector */
    float *weights;
};

/* Plane strides count floats. The residual is NULL, or packed like the output; it may be the output. */
typedef struct conv_run {
    const mrt_conv *conv;
    const op_call *call;
    conv_axis x, y;
    const float *input, *residual;
    float *output;
    size_t input_step, residual_step, output_step;
    size_t output_pack; /* the op's, unless its method writes any packing */
    void *scratch;
    const conv_geometry *planned; /* what the scratch was sized for; `x` and `y` may be shorter */
} conv_run;

/* Weights as the caller has them. weight_kernels.h reads them. */
typedef struct stored_weights {
    mrt_mat mat;         /* 4D and unpacked, of f32, f16 or bf16 at any alignment */
    const float *scales; /* NULL, or a factor for each output channel */
} stored_weights;

typedef struct conv_method {
    /* Why it cannot run this convolution, or NULL if it can. NULL: it runs any. */
    const char *(*obstacle)(const mrt_conv *conv);
    /* An estimate, in the time of one vector multiply-add at peak. NULL: only used when forced. */
    double (*cost)(const mrt_conv *conv, const conv_geometry *geometry);
    /* Sets the packings where they are not the machine's, and returns the floats of packed weights. */
    size_t (*lay_out)(mrt_conv *conv);
    /* `weights` is unpacked f32. It must write all that a run reads, with zeros for the spare lanes. It
     * writes nothing else, and no pointer: a model's cache keeps the packed floats, and then this is not
     * called. */
    void (*pack_weights)(mrt_conv *conv, const mrt_mat *weights);
    /* In its place, for a method that serves layers so large that an f32 copy would slow the start. */
    void (*pack_stored)(mrt_conv *conv, const stored_weights *weights);
    /* NULL: needs none. */
    size_t (*scratch_bytes)(const mrt_conv *conv, const op_call *call, const conv_geometry *geometry);
    void (*run)(const conv_run *run);
    bool writes_any_packing; /* so that its output is never staged */
} conv_method;

extern const conv_method mrt_conv_direct, mrt_conv_depthwise, mrt_conv_spread, mrt_conv_winograd,
    mrt_conv_im2col, mrt_conv_dot, mrt_conv_paired, mrt_conv_strassen;

/* Checks weights that are 3D or 4D, and makes `view` a borrowed 4D Mat of them. `channel_axes` describes
 * their first two axes in a message. */
mrt_status mrt_conv_view_weights(const char *op, mrt_mat *view, const mrt_mat *weights,
                                 const char *channel_axes);

/* An axis on which the kernel does not fit in the padded input has no outputs. */
conv_geometry mrt_conv_geometry(const mrt_conv *conv, int input_w, int input_h);

/* Refuses an axis that has no outputs, or too many. */
mrt_status mrt_conv_check_geometry(const char *op, const conv_geometry *geometry);

/* The cost of `rows` by `depth` by `vectors` on the tile kernel, `panel_vectors` of which share their rows.
 */
double mrt_conv_product_cost(const mrt_conv *conv, double rows, double depth, double vectors,
                             size_t panel_vectors);

/* Makes the packed outputs outside a rectangle, which must see only padding. */
void mrt_conv_fill_border(const conv_run *run, index_range columns, index_range rows);

static inline const char *needs_one_group(const mrt_conv *conv) {
    return conv->groups == 1 ? NULL : "needs one group";
}

static inline bool conv_stages_output(const mrt_conv *conv, int elempack) {
    return (size_t)elempack != conv->output_pack && !conv->method->writes_any_packing;
}

/* So few channels would be mostly spare lanes when packed, so the methods that can read them unpacked do. */
static inline bool conv_reads_image(const mrt_conv *conv) {
    enum { LEAST_PACKED_INPUTS = 4 };
    return conv->inputs < LEAST_PACKED_INPUTS;
}

static inline double conv_pixels(const conv_geometry *geometry) {
    return (double)geometry->x.output * (double)geometry->y.output;
}

/* The products summed for one output. */
static inline size_t conv_depth(const mrt_conv *conv) {
    return conv->group_inputs * conv->kernel_w * conv->kernel_h;
}

/* The taps of output channel `output` on its group's input channel `input`, row by row. */
static inline const float *conv_taps(const mrt_mat *weights, size_t output, size_t input) {
    return (const float *)weights->data + output * weights->cstep +
           input * (size_t)weights->w * (size_t)weights->h;
}

/* The taps of one output that fall inside the input. Both ends are 0 if none does. */
static inline index_range conv_taps_inside(const conv_axis *axis, size_t output) {
    size_t start = output * axis->stride;
    size_t limit = axis->pad + axis->input;
    index_range taps = {0, axis->kernel};
    if (start < axis->pad)
        taps.first = size_ceil_div(axis->pad - start, axis->dilation);
    if (start + (axis->kernel - 1) * axis->dilation >= limit)
        taps.end = start < limit ? size_ceil_div(limit - start, axis->dilation) : 0;
    return taps.first < taps.end ? taps : (index_range){0, 0};
}

/* The input that a tap inside the range reads. */
static inline size_t conv_input_at(const conv_axis *axis, size_t output, size_t tap) {
    return output * axis->stride + tap * axis->dilation - axis->pad;
}

/* The end of the stretch of outputs from `output`, at most to `end`, that have the same taps inside. */
static inline size_t conv_stretch_end(const conv_axis *axis, size_t output, size_t end) {
    index_range taps = conv_taps_inside(axis, output);
    if (taps.first == 0 && taps.end == axis->kernel) {
        size_t last_start = axis->pad + axis->input - 1 - (axis->kernel - 1) * axis->dilation;
        return size_min(end, last_start / axis->stride + 1);
    }
    while (++output < end) {
        index_range next = conv_taps_inside(axis, output);
        if (next.first != taps.first || next.end != taps.end)
            break;
    }
    return output;
}

/* The inputs, padding included, from the first that `outputs` neighbours read to the last. */
static inline size_t conv_span(const conv_axis *axis, size_t outputs) {
    return (outputs - 1) * axis->stride + (axis->kernel - 1) * axis->dilation + 1;
}

static inline bool conv_maps_one_to_one(const conv_axis *axis) {
    return axis->kernel == 1 && axis->stride == 1 && axis->pad == 0 && axis->input == axis->output;
}

/* Where each output reads just the input at its own place, makes the map one long row. */
static inline void conv_join_rows(conv_run *run) {
    if (conv_maps_one_to_one(&run->x) && conv_maps_one_to_one(&run->y)) {
        run->x.input = run->x.output = run->x.output * run->y.output;
        run->y.input = run->y.output = 1;
    }
}

/* Some outputs as a convolution of their own, and the `inputs` that it runs on, which may be none. */
static inline conv_axis conv_band(conv_axis axis, index_range outputs, index_range *inputs) {
    size_t start = outputs.first * axis.stride;
    size_t end = start + conv_span(&axis, range_length(outputs));
    inputs->first = size_min(size_max(start, axis.pad) - axis.pad, axis.input);
    inputs->end = size_min(size_max(end, axis.pad) - axis.pad, axis.input);
    axis.input = range_length(*inputs);
    axis.pad -= size_min(axis.pad, start);
    axis.output = range_length(outputs);
    return axis;
}

/* The vector multiply-adds of the plain algorithm. */
static inline size_t conv_work(const conv_run *run) {
    const mrt_conv *conv = run->conv;
    return size_mul3(run->x.output * run->y.output, tile_vectors_for(conv->tile, conv->outputs),
                     conv_depth(conv));
}

#endif
