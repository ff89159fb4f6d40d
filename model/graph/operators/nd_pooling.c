/* The poolings that the library lacks, as plain loops. */
#include "model/graph/operators/integers.h"
#include "model/graph/operators/pooling.h"

#include <math.h>

/* One axis of the windows. Those that the input lacks have a single entry. */
typedef struct pooled_axis {
    int input, output; /* extents */
    int kernel, stride, dilation, before, after;
} pooled_axis;

/* The taps of one window that fall on the input: the first's entry, and their count. */
typedef struct tap_run {
    int first, count;
    int padded_count; /* with those that fall on padding */
} tap_run;

static int count_taps_before(const pooled_axis *axis, int64_t start, int64_t end) {
    return end <= start ? 0 : int_min(axis->kernel, to_extent((end - start - 1) / axis->dilation + 1));
}

static tap_run taps_of(const pooled_axis *axis, int position) {
    int64_t start = (int64_t)position * axis->stride - axis->before;
    int skipped = count_taps_before(axis, start, 0);
    return (tap_run){to_extent(start + (int64_t)skipped * axis->dilation),
                     count_taps_before(axis, start, axis->input) - skipped,
                     count_taps_before(axis, start, (int64_t)axis->input + axis->after)};
}

static void pool_window(const step_call *call, size_t plane, const tap_run *taps, size_t target) {
    const nd_pooling_attributes *a = call->node->attributes;
    const pooled_axis *axes = call->step->parameters;
    element_type type = call->step->inputs[0].tensor->type;
    const void *input = call->inputs[0].data;
    size_t depth = (size_t)axes[0].input;
    size_t height = (size_t)axes[1].input;
    size_t width = (size_t)axes[2].input;
    size_t plane_start = plane * depth * height * width;
    double sum = 0;
    double best = -INFINITY;
    int64_t best_index = -1;
    int count = taps[0].count * taps[1].count * taps[2].count;
    for (int tap = 0; tap < count; tap++) {
        size_t z =
            (size_t)taps[0].first + (size_t)(tap / taps[2].count / taps[1].count) * (size_t)axes[0].dilation;
        size_t y =
            (size_t)taps[1].first + (size_t)(tap / taps[2].count % taps[1].count) * (size_t)axes[1].dilation;
        size_t x = (size_t)taps[2].first + (size_t)(tap % taps[2].count) * (size_t)axes[2].dilation;
        size_t index = plane_start + (z * height + y) * width + x;
        double number =
            type == TYPE_F32 ? ((const float *)input)[index] : (double)mrt_integer_at(input, type, index);
        sum += number;
        if (tap > 0 && (isnan(best) || number <= best))
            continue;
        best = number;
        best_index = (int64_t)(a->indices_by_column ? plane_start + (x * height + y) * depth + z : index);
    }
    double padded_count = (double)taps[0].padded_count * taps[1].padded_count * taps[2].padded_count;
    double divisor = a->count_padding ? padded_count : int_max(count, 1);
    double result = a->kind == MRT_POOLING_MAX ? best : sum / divisor;
    if (type == TYPE_F32)
        ((float *)call->outputs[0].data)[target] = (float)result;
    else
        store_integer(call->outputs[0].data, type, target, count > 0 ? (int64_t)result : 0);
    if (call->node->output_count > 1)
        ((int64_t *)call->outputs[1].data)[target] = best_index;
}

static mrt_status run(const step_call *call) {
    const pooled_axis *axes = call->step->parameters;
    for (size_t i = 0, count = tensor_count(call->step->outputs[0].tensor); i < count; i++) {
        tap_run taps[MAX_POOLED_AXES];
        size_t rest = i;
        for (int axis = MAX_POOLED_AXES - 1; axis >= 0; axis--) {
            taps[axis] = taps_of(&axes[axis], (int)(rest % (size_t)axes[axis].output));
            rest /= (size_t)axes[axis].output;
        }
        pool_window(call, rest, taps, i);
    }
    return MRT_OK;
}

static pooled_axis measure_axis(const nd_pooling_attributes *a, int index, int extent) {
    const nd_window *w = &a->window;
    pooled_axis axis = {
        extent, 0, w->kernel[index], w->stride[index], w->dilation[index], w->before[index], w->after[index]};
    int64_t span = window_span(axis.kernel, axis.dilation);
    if (w->padding != MRT_PAD_EXPLICIT)
        mrt_same_pads(&axis.before, &axis.after, extent, span, axis.stride, w->padding);
    int64_t spare = (int64_t)extent + axis.before + axis.after - span + (a->rounds_up ? axis.stride - 1 : 0);
    int64_t last = spare < 0 ? -1 : spare / axis.stride;
    if (a->rounds_up && last * axis.stride >= (int64_t)extent + axis.before)
        last--;
    axis.output = extent > 0 ? to_extent(last + 1) : 0;
    return axis;
}

static mrt_status infer(const inference *plan) {
    const nd_pooling_attributes *a = plan->node->attributes;
    const tensor *x = input_tensor(plan, 0);
    int rank = a->window.rank;
    MRT_TRY(mrt_require_rank(&x->shape, rank + 2, rank + 2));
    if (x->type == TYPE_I64)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "pooling i64 is not supported");
    pooled_axis *axes;
    STORE_NEW(plan->memory, axes, MAX_POOLED_AXES);
    plan->step->parameters = axes;
    mrt_tensor_shape result = x->shape;
    int missing_axes = MAX_POOLED_AXES - rank;
    for (int i = 0; i < missing_axes; i++)
        axes[i] = (pooled_axis){.input = 1, .output = 1, .kernel = 1, .stride = 1, .dilation = 1};
    axes += missing_axes;
    for (int i = 0; i < rank; i++) {
        axes[i] = measure_axis(a, i, x->shape.extents[i + 2]);
        if (axes[i].output == 0)
            return MRT_FAIL(MRT_ERR_SHAPE, "the input, of shape %s, is too small for its kernel",
                            SHAPE_TEXT(&x->shape));
        result.extents[i + 2] = axes[i].output;
    }
    output_tensor(plan, 0)->shape = result;
    if (plan->node->output_count > 1)
        *output_tensor(plan, 1) = (tensor){.type = TYPE_I64, .shape = result};
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_nd_pooling = {.name = "scalar-pooling",
                                               .infer = infer,
                                               .run = run,
                                               .attribute_bytes = sizeof(nd_pooling_attributes),
                                               .any_type = INPUT(0)};
