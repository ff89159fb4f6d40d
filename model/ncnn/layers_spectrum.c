/* The short-time Fourier transform, as a convolution with the windowed Fourier basis, and its inverse. */
#include "model/graph/operators/moving.h"
#include "model/graph/operators/products.h"
#include "model/graph/operators/reductions.h"
#include "model/ncnn/layer_types.h"

#include <math.h>

#define TWO_PI 6.283185307179586

enum { LONGEST_FRAME = 4096 }; /* the basis has about length * length values */
enum { REAL, IMAGINARY, PARTS };

typedef struct framing {
    int length, hop;
    bool is_centred;
    const float *window;
    const float *twiddles; /* the cosine and the sine of each multiple of 1 / length of a turn */
    float norm;            /* what a spectrum is divided by */
} framing;

static int count_lower_frequencies(const framing *f) { return f->length / 2 + 1; }

static const float *make_window(builder *b, int length) {
    /* A window is term[0] + term[1] * cos(angle). These are a flat one, Hann's and Hamming's. */
    static const double terms[][2] = {{1, 0}, {0.5, -0.5}, {0.54, -0.46}};
    int span = mrt_param_in(b, ID(3, "winlen"), length, 1, length);
    const double *term = PARAM_CHOICE(b, ID(4, "window_type"), terms, 0, 0);
    float *weights = mrt_builder_array(b, (size_t)length, sizeof *weights);
    for (int i = 0; weights && i < span; i++)
        weights[(length - span) / 2 + i] = (float)(term[0] + term[1] * cos(TWO_PI * i / span));
    return weights;
}

static framing read_framing(builder *b) {
    enum { NO_NORM, BY_LENGTH, BY_WINDOW };
    framing f = {.length = mrt_param_in(b, ID(0, "n_fft"), 0, 1, MAX_WINDOW), .norm = 1};
    if (f.length > LONGEST_FRAME)
        mrt_refuse_unsupported(b, "n_fft (id 0) is %d, which is past the limit of %d", f.length,
                               LONGEST_FRAME);
    f.hop = mrt_param_in(b, ID(2, "hoplen"), f.length / 4, 1, MAX_WINDOW);
    f.is_centred = mrt_param_in(b, ID(5, "center"), 1, 0, 1);
    f.window = make_window(b, f.length);
    int norm = mrt_param_in(b, ID(7, "normalized"), NO_NORM, NO_NORM, BY_WINDOW);
    float *twiddles = mrt_builder_array(b, (size_t)f.length, PARTS * sizeof *twiddles);
    double energy = 0;
    for (int i = 0; twiddles && i < f.length; i++) {
        twiddles[PARTS * i + REAL] = (float)cos(TWO_PI * i / f.length);
        twiddles[PARTS * i + IMAGINARY] = (float)sin(TWO_PI * i / f.length);
        energy += (double)f.window[i] * f.window[i];
    }
    f.twiddles = twiddles;
    if (norm != NO_NORM)
        f.norm = (float)sqrt(norm == BY_LENGTH ? f.length : energy);
    return f;
}

/* [frequencies, 2, length]: the parts of scale * window * e^(-i angle). */
static value *add_basis(builder *b, const framing *f, int frequencies, float scale) {
    float *element;
    value *basis = mrt_add_constant(b, (mrt_tensor_shape){3, {frequencies, PARTS, f->length}}, &element);
    if (!element)
        return basis;
    for (int frequency = 0; frequency < frequencies; frequency++)
        for (int part = REAL; part < PARTS; part++)
            for (int i = 0; i < f->length; i++) {
                float wave = f->twiddles[PARTS * (frequency * i % f->length) + part];
                *element++ = scale * f->window[i] * (part == REAL ? wave : -wave);
            }
    return basis;
}

static window sliding_window(const framing *f) {
    return (window){.rank = 1, .kernel = {f->length, 1}, .stride = {f->hop, 1}, .dilation = {1, 1}};
}

/* ---- Spectrogram ---- */

static mrt_status separate_parts(view_shapes *view) {
    mrt_tensor_shape *shape = &view->shape;
    *shape = (mrt_tensor_shape){3, {shape->extents[0] / PARTS, PARTS, shape->extents[1]}};
    return MRT_OK;
}

static value *spectrogram(builder *b) {
    enum { COMPLEX, MAGNITUDE, POWER };
    static const mrt_border borders[] = {MRT_BORDER_CONSTANT, MRT_BORDER_EDGE, MRT_BORDER_MIRROR};
    framing f = read_framing(b);
    int kind = mrt_param_in(b, ID(1, "power"), COMPLEX, COMPLEX, POWER);
    int frequencies = mrt_param_flag(b, ID(8, "onesided"), true) ? count_lower_frequencies(&f) : f.length;
    pad_attributes pads = {.before = {f.length / 2}, .after = {f.length / 2}};
    pads.border = PARAM_CHOICE(b, ID(6, "pad_type"), borders, 0, 2);

    value *signal = mrt_view_at_rank(b, b->inputs[0], 1);
    if (f.is_centred)
        signal = add_unary_node(b, &mrt_operator_pad, &pads, signal);
    const conv_attributes conv = {{.inputs = 1, .outputs = PARTS * frequencies, .groups = 1},
                                  sliding_window(&f)};
    value *inputs[] = {[PRODUCT_INPUT] = signal, [PRODUCT_BIAS] = NULL};
    inputs[PRODUCT_WEIGHTS] = add_basis(b, &f, frequencies, 1 / f.norm);
    value *rows = mrt_add_node(b, &mrt_operator_conv, &conv, inputs, MRT_COUNT_OF(inputs));
    value *parts = mrt_add_view(b, rows, separate_parts);
    if (kind == COMPLEX)
        return mrt_add_permute(b, parts, SWAP_INNER_AXES);
    const reduce_attributes size = {kind == MAGNITUDE ? MRT_REDUCE_L2 : MRT_REDUCE_SUM_OF_SQUARES, {1}, 1};
    return add_unary_node(b, &mrt_operator_reduce, &size, parts);
}

/* ---- InverseSpectrogram, of [frequencies, frames, 2] ---- */

enum inverse_result { BOTH_PARTS, REAL_PART, IMAGINARY_PART };

typedef struct inverse_attributes {
    framing framing;
    int result;
} inverse_attributes;

static mrt_status infer_inverse(const inference *plan) {
    const inverse_attributes *a = plan->node->attributes;
    const framing *f = &a->framing;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    MRT_TRY(mrt_require_rank(input, 3, 3));
    bool has_frequencies = input->extents[0] == f->length || input->extents[0] == count_lower_frequencies(f);
    if (!has_frequencies || input->extents[1] == 0 || input->extents[2] != PARTS)
        return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s is no complex spectrogram of frames of %d",
                        SHAPE_TEXT(input), f->length);
    int last_frame = f->is_centred ? f->length % 2 : f->length;
    int samples = to_extent((int64_t)(input->extents[1] - 1) * f->hop + last_frame);
    output_tensor(plan, 0)->shape = (mrt_tensor_shape){a->result == BOTH_PARTS ? 2 : 1, {samples, PARTS}};
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

/* Adds `weight` times entry `index` of the inverse transform of one frame. */
static void add_inverse(double sum[PARTS], const step_call *call, int frame, int index, float weight) {
    const framing *f = &((const inverse_attributes *)call->node->attributes)->framing;
    const mrt_tensor_shape *shape = &call->step->inputs[0].tensor->shape;
    const float *spectrum = call->inputs[0].data;
    for (int frequency = 0, phase = 0; frequency < f->length; frequency++) {
        bool is_mirrored = frequency >= shape->extents[0];
        int cell = (is_mirrored ? f->length - frequency : frequency) * shape->extents[1] + frame;
        double real = weight * spectrum[PARTS * cell + REAL];
        double imaginary = (is_mirrored ? -weight : weight) * spectrum[PARTS * cell + IMAGINARY];
        double cosine = f->twiddles[PARTS * phase + REAL];
        double sine = f->twiddles[PARTS * phase + IMAGINARY];
        sum[REAL] += real * cosine - imaginary * sine;
        sum[IMAGINARY] += real * sine + imaginary * cosine;
        phase += index; /* frequency * index, modulo the length, with no division */
        if (phase >= f->length)
            phase -= f->length;
    }
}

/* The frames that overlap a sample are weighted by their windows. */
static void restore_sample(void *user, size_t sample, int worker) {
    (void)worker;
    const step_call *call = user;
    const inverse_attributes *a = call->node->attributes;
    const framing *f = &a->framing;
    int time = (int)sample + (f->is_centred ? f->length / 2 : 0);
    int last_frame = int_min(time / f->hop, call->step->inputs[0].tensor->shape.extents[1] - 1);
    double sum[PARTS] = {0};
    double energy = 0;
    for (int frame = last_frame; frame >= 0 && time - frame * f->hop < f->length; frame--) {
        int index = time - frame * f->hop;
        add_inverse(sum, call, frame, index, f->window[index]);
        energy += (double)f->window[index] * f->window[index];
    }
    double scale = energy > 0 ? f->norm / (energy * f->length) : 0;
    float *output = call->outputs[0].data;
    if (a->result == BOTH_PARTS) {
        output[PARTS * sample + REAL] = (float)(sum[REAL] * scale);
        output[PARTS * sample + IMAGINARY] = (float)(sum[IMAGINARY] * scale);
    } else {
        output[sample] = (float)(sum[a->result == REAL_PART ? REAL : IMAGINARY] * scale);
    }
}

static mrt_status run_inverse(const step_call *call) {
    size_t samples = (size_t)call->step->outputs[0].tensor->shape.extents[0];
    mrt_parallel_for(call->context->thread_pool, samples, restore_sample, (void *)call);
    return MRT_OK;
}

static const node_operator inverse_operator = {.name = "inverse-stft",
                                               .infer = infer_inverse,
                                               .run = run_inverse,
                                               .attribute_bytes = sizeof(inverse_attributes)};

static value *inverse_spectrogram(builder *b) {
    inverse_attributes a = {read_framing(b)};
    a.result = mrt_param_in(b, ID(1, "returns"), BOTH_PARTS, BOTH_PARTS, IMAGINARY_PART);
    return add_unary_node(b, &inverse_operator, &a, b->inputs[0]);
}

const layer_type mrt_spectrum_layers[] = {
    {"Spectrogram", spectrogram, .type_index = 105, .inputs = {1, 1}},
    {"InverseSpectrogram", inverse_spectrogram, .type_index = 106, .inputs = {1, 1}},
    {0}};
