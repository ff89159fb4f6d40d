/* Creating a transposed convolution: checking its options, and making a convolution for each family. */
#include "ops/activation_kernels.h"
#include "ops/narrow_weights.h"
#include "ops/operand.h"
#include "ops/packing.h"
#include "ops/spatial/deconv_phases.h"

#include <string.h>

/* What messages call the options of one axis. */
typedef struct axis_names {
    const char *stride, *dilation, *cut_before, *cut_after, *output_padding;
} axis_names;

static int64_t greatest_common_divisor(int64_t a, int64_t b) {
    while (b) {
        int64_t rest = a % b;
        a = b;
        b = rest;
    }
    return a;
}

static mrt_status plan_axis(deconv_axis *axis, axis_names names) {
    if (axis->stride == 0)
        axis->stride = 1;
    if (axis->dilation == 0)
        axis->dilation = 1;
    MRT_TRY(mrt_op_check_range("deconv", names.stride, axis->stride, 1, MRT_MAX_EXTENT));
    MRT_TRY(mrt_op_check_range("deconv", names.dilation, axis->dilation, 1, MRT_MAX_EXTENT / axis->kernel));
    MRT_TRY(mrt_op_check_range("deconv", names.cut_before, axis->cut_before, 0, MRT_MAX_EXTENT));
    MRT_TRY(mrt_op_check_range("deconv", names.cut_after, axis->cut_after, 0, MRT_MAX_EXTENT));
    MRT_TRY(mrt_op_check_range("deconv", names.output_padding, axis->output_padding, 0, MRT_MAX_EXTENT));
    axis->tap_step = axis->stride / greatest_common_divisor(axis->stride, axis->dilation);
    axis->families = axis->phases = size_min((size_t)axis->tap_step, (size_t)axis->kernel);
    return MRT_OK;
}

/* At each end of an axis, a family makes some results that only one of its phases needs. This says whether
 * the hinted input is so short that those would waste more than about 5% of the work. */
static bool wastes_edges(const deconv_axis *axis, int hint) {
    enum { LEAST_INPUTS_FOR_EACH_SPARE = 20 };
    return hint > 0 && family_of(axis, 0).reach > (size_t)hint / LEAST_INPUTS_FOR_EACH_SPARE;
}

/* A family's phases are taken apart again by whole vectors if their channels fill those, and else one float
 * at a time, which only a few channels can afford. */
static bool suits_families(const mrt_deconv *plan, const mrt_deconv_options *options) {
    size_t lanes = (size_t)isa_lanes(plan->isa);
    if (options->groups > 1 || plan->x.dilation > 1 || plan->y.dilation > 1 ||
        size_mul3(plan->x.phases, plan->y.phases, plan->outputs) > MRT_MAX_EXTENT)
        return false;
    if (plan->outputs <= lanes)
        return true;
    return size_align(plan->outputs, lanes) == plan->outputs &&
           !wastes_edges(&plan->x, options->input_hint.w) && !wastes_edges(&plan->y, options->input_hint.h);
}

static void form_families(mrt_deconv *plan) {
    plan->x.families = longer_phases(&plan->x) < plan->x.phases ? 2 : 1;
    plan->y.families = longer_phases(&plan->y) < plan->y.phases ? 2 : 1;
}

/* Fills in all of `plan` but its memory. `weights` is 4D. */
static mrt_status plan_deconv(mrt_deconv *plan, mrt_deconv_options *options, const mrt_mat *weights,
                              const mrt_mat *bias) {
    if (options->groups == 0)
        options->groups = 1;
    int64_t outputs = (int64_t)weights->d * options->groups;
    MRT_TRY(mrt_op_check_groups("deconv", options->groups, weights->c));
    MRT_TRY(mrt_op_check_range("deconv", "the number of output channels", outputs, 1, MRT_MAX_EXTENT));
    MRT_TRY(mrt_op_check_optional_vector("deconv", "bias", bias, (int)outputs));
    MRT_TRY(mrt_op_resolve_activation("deconv", &options->activation));
    mrt_pads pads = options->pads;
    plan->allocator = options->allocator ? options->allocator : mrt_system_allocator();
    plan->isa = mrt_isa_current();
    plan->inputs = (size_t)weights->c;
    plan->outputs = (size_t)outputs;
    plan->x = (deconv_axis){.kernel = weights->w,
                            .stride = options->stride.w,
                            .dilation = options->dilation.w,
                            .cut_before = pads.left,
                            .cut_after = pads.right,
                            .output_padding = options->output_padding.w};
    plan->y = (deconv_axis){.kernel = weights->h,
                            .stride = options->stride.h,
                            .dilation = options->dilation.h,
                            .cut_before = pads.top,
                            .cut_after = pads.bottom,
                            .output_padding = options->output_padding.h};
    MRT_TRY(plan_axis(&plan->x,
                      (axis_names){"stride.w", "dilation.w", "pads.left", "pads.right", "output_padding.w"}));
    MRT_TRY(plan_axis(&plan->y,
                      (axis_names){"stride.h", "dilation.h", "pads.top", "pads.bottom", "output_padding.h"}));
    if (suits_families(plan, options))
        form_families(plan);
    return MRT_OK;
}

/* What the convolutions are made from. */
typedef struct deconv_source {
    const mrt_deconv_options *options;
    const mrt_mat *weights, *bias;
} deconv_source;

/* The weights of each input are far from the next one's, so only a few are read side by side. */
enum { INPUTS_AT_ONCE = 16 };

/* Writes one phase's weights as conv takes them, in their own type: outputs before inputs, and each kernel
 * backwards. `size` is the bytes of a weight, a constant. */
MRT_INLINE void reverse_taps(char *to, const mrt_deconv *deconv, const deconv_source *source, mrt_pair phase,
                             mrt_pair taps, size_t size) {
    const mrt_mat *weights = source->weights;
    mat_layout layout = mat_layout_of(weights);
    size_t inputs = deconv->inputs / (size_t)source->options->groups;
    size_t outputs = (size_t)weights->d;
    size_t w = (size_t)weights->w;
    size_t kernel_taps = w * (size_t)weights->h;
    size_t taps_w = (size_t)taps.w;
    size_t taps_h = (size_t)taps.h;
    size_t count = taps_w * taps_h;
    size_t corner = (size_t)phase.h * w + (size_t)phase.w;
    size_t x_step = (size_t)deconv->x.tap_step;
    size_t y_step = (size_t)deconv->y.tap_step * w;
    for (size_t first = 0, block; first < deconv->inputs; first += block) {
        size_t group = first / inputs;
        size_t in_group = first % inputs;
        block = size_min(INPUTS_AT_ONCE, inputs - in_group);
        const char *kernels[INPUTS_AT_ONCE];
        for (size_t i = 0; i < block; i++)
            kernels[i] = (const char *)weights->data + layout_offset(layout, first + i, corner) * size;
        for (size_t output = 0; output < outputs; output++) {
            /* It starts at the end of the first input's kernel. */
            char *reversed = to + ((group * outputs + output) * inputs + in_group + 1) * count * size;
            for (size_t row = 0; row < taps_h; row++)
                for (size_t column = 0; column < taps_w; column++) {
                    size_t at = (output * kernel_taps + row * y_step + column * x_step) * layout.pack;
                    reversed -= size;
                    for (size_t i = 0; i < block; i++)
                        memcpy(reversed + i * count * size, kernels[i] + at * size, size);
                }
        }
    }
}

static void gather_phase(char *to, const mrt_deconv *deconv, const deconv_source *source, mrt_pair phase,
                         mrt_pair taps) {
    if (source->weights->dtype == MRT_F32)
        reverse_taps(to, deconv, source, phase, taps, sizeof(float));
    else
        reverse_taps(to, deconv, source, phase, taps, sizeof(uint16_t));
}

/* Makes one family's convolution, from a temporary block with the biases and then the weights of all its
 * phases. Its padding only tells the cost model that there are about as many results as inputs; each run sets
 * its own. */
static mrt_conv *create_family(const mrt_deconv *deconv, const deconv_source *source, phase_family x,
                               phase_family y) {
    const mrt_deconv_options *options = source->options;
    size_t inputs = deconv->inputs / (size_t)options->groups;
    size_t channels = range_length(x.phases) * range_length(y.phases) * deconv->outputs;
    size_t size = scalar_bytes(source->weights->dtype);
    size_t channel_bytes = size_mul(size_mul3(inputs, x.taps, y.taps), size);
    float *biases = mrt_alloc(deconv->allocator, size_mul(channels, size_add(sizeof(float), channel_bytes)));
    if (!biases)
        return NULL;
    float *next_bias = biases;
    char *next_tap = (char *)(biases + channels);
    mrt_pair taps = {(int)x.taps, (int)y.taps};
    for (size_t row = y.phases.first; row < y.phases.end; row++)
        for (size_t column = x.phases.first; column < x.phases.end; column++, next_bias += deconv->outputs) {
            mrt_pair phase = {(int)column, (int)row};
            if (!weights_are_cached())
                gather_phase(next_tap, deconv, source, phase, taps);
            next_tap += deconv->outputs * channel_bytes;
            if (mat_is_given(source->bias))
                memcpy(next_bias, source->bias->data, deconv->outputs * sizeof(float));
        }
    mrt_shape shape = {.dims = 4, .w = taps.w, .h = taps.h, .d = (int)inputs, .c = (int)channels};
    mrt_mat weights = mrt_op_borrowed_typed(biases + channels, shape, source->weights->dtype, 1);
    mrt_mat bias = mrt_op_borrowed_mat(biases, (mrt_shape){.dims = 1, .w = (int)channels}, 1);
    mrt_conv *conv = mrt_conv_create(&(mrt_conv_options){.dilation = {(int)x.dilation, (int)y.dilation},
                                                         .groups = options->groups,
                                                         .padding = MRT_PAD_SAME_UPPER,
                                                         .activation = options->activation,
                                                         .input_hint = options->input_hint,
                                                         .forbid_winograd = options->forbid_winograd,
                                                         .allocator = deconv->allocator},
                                     &weights, mat_is_given(source->bias) ? &bias : NULL);
    mrt_free(deconv->allocator, biases);
    return conv;
}

/* Makes the op: one block with its struct, its list of convolutions and `untouched`; and then each
 * convolution. */
static mrt_deconv *build(const mrt_deconv *plan, const deconv_source *source) {
    size_t families = family_count(plan);
    size_t bytes = size_add(size_add(sizeof *plan, size_mul(families, sizeof(mrt_conv *))),
                            size_mul(size_align(plan->outputs, MAX_ELEMPACK), sizeof(float)));
    mrt_deconv *deconv = mrt_alloc(plan->allocator, bytes);
    if (!deconv)
        return NULL;
    memset(deconv, 0, bytes);
    *deconv = *plan;
    deconv->untouched = (float *)&deconv->convs[families];
    const float *biases = mat_is_given(source->bias) ? source->bias->data : deconv->untouched;
    activation_kernels_for(plan->isa)->run(deconv->untouched, biases, plan->outputs,
                                           &source->options->activation);
    for (size_t i = 0; i < families; i++) {
        deconv->convs[i] = create_family(deconv, source, family_of(&plan->x, i % plan->x.families),
                                         family_of(&plan->y, i / plan->x.families));
        if (!deconv->convs[i]) {
            mrt_deconv_destroy(deconv);
            return NULL;
        }
    }
    return deconv;
}

static mrt_deconv *create(mrt_deconv_options resolved, const mrt_mat *weights, const mrt_mat *bias) {
    mrt_deconv plan = {0};
    mrt_mat kernels;
    if (mrt_conv_view_weights("deconv", &kernels, weights, "inputs, outputs / groups") != MRT_OK)
        return NULL;
    if (plan_deconv(&plan, &resolved, &kernels, bias) != MRT_OK)
        return NULL;
    if (weights->dims == 3)
        resolved.input_hint.h = 1;
    mrt_deconv *deconv = build(&plan, &(deconv_source){&resolved, &kernels, bias});
    if (!deconv)
        mrt_prefix_error("deconv", mrt_last_status());
    return deconv;
}

mrt_deconv *mrt_deconv_create(const mrt_deconv_options *options, const mrt_mat *weights,
                              const mrt_mat *bias) {
    mrt_deconv_options given = options ? *options : (mrt_deconv_options){0};
    mrt_mat wide_bias = {0};
    if (op_widen_bias("deconv", &wide_bias, bias, given.allocator) != MRT_OK)
        return NULL;
    mrt_deconv *deconv = create(given, weights, &wide_bias);
    mrt_mat_release(&wide_bias);
    return deconv;
}

void mrt_deconv_destroy(mrt_deconv *deconv) {
    if (!deconv)
        return;
    for (size_t i = family_count(deconv); i > 0; i--)
        mrt_conv_destroy(deconv->convs[i - 1]);
    mrt_free(deconv->allocator, deconv);
}
