#include "model/graph/operators/resampling.h"

#include "model/graph/operators/moving.h"
#include "model/graph/operators/reshaping.h"

#include <math.h>

typedef struct resampled_axis {
    int input, output; /* extents */
    double scale;      /* 0: their ratio */
    double start, end; /* of the region */
} resampled_axis;

static double scale_of(const resampled_axis *axis) {
    return axis->scale > 0 ? axis->scale : (double)axis->output / axis->input;
}

static bool changes(const resampled_axis *axis) {
    return axis->output != axis->input || (axis->scale > 0 && axis->scale != 1) || axis->start != 0 ||
           axis->end != 1;
}

/* ---- One axis at a time, as plain loops ---- */

static double unscaled(const resampled_axis *axis, double position, bool in_f32) {
    if (in_f32)
        return (float)position / (float)scale_of(axis);
    return axis->scale > 0 ? position / axis->scale : position * axis->input / axis->output;
}

/* Rounding decides which cell is the nearest at a tie, and models are checked against runtimes that work in
 * f32. */
static double position_in_input(const resample_attributes *a, const resampled_axis *axis, int index,
                                bool in_f32) {
    double scale = scale_of(axis);
    double centred = unscaled(axis, index + 0.5, in_f32) - 0.5;
    switch (a->options.mapping) {
    case MRT_MAP_ASYMMETRIC: return unscaled(axis, index + (a->reads_centres ? 0.5 : 0), in_f32);
    case MRT_MAP_PYTORCH_HALF_PIXEL: return axis->output > 1 ? centred : 0;
    case MRT_MAP_HALF_PIXEL_SYMMETRIC: return centred + (axis->input - axis->output / scale) / 2;
    case MRT_MAP_ALIGN_CORNERS: break;
    default: return centred;
    }
    double length = (axis->end - axis->start) * (axis->input - 1);
    double start = axis->start * (axis->input - 1);
    if (axis->output > 1)
        return start + index * length / (axis->output - 1);
    return a->crops ? start + length / 2 : start;
}

static size_t clamped_entry(double position, int extent) {
    return position > 0 ? (size_t)fmin(position, extent - 1) : 0;
}

static double nearest_cell(double position, mrt_resize_rounding rounding) {
    switch (rounding) {
    case MRT_NEAREST_FLOOR: return floor(position);
    case MRT_NEAREST_CEIL: return ceil(position);
    case MRT_NEAREST_HALF_DOWN: return ceil(position - 0.5);
    default: return floor(position + 0.5);
    }
}

static double filter(const mrt_resize_options *options, double distance) {
    double x = fabs(distance);
    double a = options->cubic_coefficient;
    if (options->mode != MRT_RESIZE_BICUBIC)
        return fmax(1 - x, 0);
    if (x <= 1)
        return ((a + 2) * x - (a + 3)) * x * x + 1;
    return x < 2 ? a * (((x - 5) * x + 8) * x - 4) : 0;
}

/* From [outer, axis->input, inner] to [outer, axis->output, inner]. */
typedef struct axis_pass {
    const resample_attributes *a;
    const resampled_axis *axis;
    size_t outer, inner, element_bytes;
    const void *source;
    void *target;
} axis_pass;

static void copy_entry(const axis_pass *p, size_t to, size_t from) {
    size_t bytes = p->inner * p->element_bytes;
    for (size_t i = 0; i < p->outer; i++)
        memcpy((char *)p->target + (i * (size_t)p->axis->output + to) * bytes,
               (const char *)p->source + (i * (size_t)p->axis->input + from) * bytes, bytes);
}

static void fill_entry(const axis_pass *p, size_t to, float number) {
    for (size_t i = 0; i < p->outer; i++)
        for (size_t j = 0; j < p->inner; j++)
            ((float *)p->target)[(i * (size_t)p->axis->output + to) * p->inner + j] = number;
}

static void add_entry(const axis_pass *p, size_t to, size_t from, float weight) {
    for (size_t i = 0; i < p->outer; i++) {
        float *target = (float *)p->target + (i * (size_t)p->axis->output + to) * p->inner;
        const float *source = (const float *)p->source + (i * (size_t)p->axis->input + from) * p->inner;
        for (size_t j = 0; j < p->inner; j++)
            target[j] += weight * source[j];
    }
}

static double weight_of(const axis_pass *p, int64_t cell, double position, double squeeze) {
    bool is_left_out = p->a->options.exclude_outside && (cell < 0 || cell >= p->axis->input);
    return is_left_out ? 0 : filter(&p->a->options, ((double)cell - position) * squeeze);
}

static void interpolate_entry(const axis_pass *p, size_t to, double position) {
    double squeeze = p->a->antialiases ? fmin(scale_of(p->axis), 1) : 1;
    double radius = (p->a->options.mode == MRT_RESIZE_BICUBIC ? 2 : 1) / squeeze;
    int64_t first = (int64_t)ceil(position - radius);
    int64_t last = (int64_t)floor(position + radius);
    double total = 0;
    for (int64_t cell = first; cell <= last; cell++)
        total += weight_of(p, cell, position, squeeze);
    fill_entry(p, to, 0);
    for (int64_t cell = first; cell <= last; cell++) {
        double weight = weight_of(p, cell, position, squeeze);
        if (weight != 0)
            add_entry(p, to, clamped_entry((double)cell, p->axis->input), (float)(weight / total));
    }
}

static void resample_axis(const axis_pass *p) {
    const mrt_resize_options *options = &p->a->options;
    for (int i = 0; i < p->axis->output; i++) {
        double position = position_in_input(p->a, p->axis, i, options->mode == MRT_RESIZE_NEAREST);
        if (p->a->crops && !(position >= 0 && position <= p->axis->input - 1))
            fill_entry(p, (size_t)i, p->a->outside);
        else if (options->mode == MRT_RESIZE_NEAREST)
            copy_entry(p, (size_t)i,
                       clamped_entry(nearest_cell(position, options->rounding), p->axis->input));
        else
            interpolate_entry(p, (size_t)i, position);
    }
}

static mrt_status run(const step_call *call) {
    const resampled_axis *axes = call->step->parameters;
    const tensor *x = call->step->inputs[0].tensor;
    mrt_tensor_shape shape = x->shape;
    axis_pass pass = {call->node->attributes, .element_bytes = type_bytes(x->type),
                      .source = call->inputs[0].data};
    mrt_allocator *workspace = call->context->workspace_allocator;
    void *previous = NULL;
    for (int axis = 0; axis < shape.rank && pass.source; axis++) {
        if (!changes(&axes[axis]))
            continue;
        shape.extents[axis] = axes[axis].output;
        pass.axis = &axes[axis];
        pass.outer = mrt_shape_product(&shape, 0, axis);
        pass.inner = mrt_shape_product(&shape, axis + 1, shape.rank);
        pass.target = mrt_alloc(workspace, size_mul(shape_count(&shape), pass.element_bytes));
        if (pass.target)
            resample_axis(&pass);
        mrt_free(workspace, previous);
        previous = pass.target;
        pass.source = pass.target;
    }
    if (!pass.source)
        return allocation_failure();
    memcpy(call->outputs[0].data, pass.source, shape_count(&shape) * pass.element_bytes);
    mrt_free(workspace, previous);
    return MRT_OK;
}

/* ---- Planning ---- */

static mrt_status find_floats(const inference *plan, const float **numbers, int index, int count) {
    const tensor *list = input_tensor(plan, index);
    if (!list || list->type != TYPE_F32 || tensor_count(list) != (size_t)count)
        return MRT_FAIL(MRT_ERR_SHAPE, "input %d must hold %d floats", index, count);
    *numbers = list->data;
    return MRT_OK;
}

static mrt_status apply_scales(const inference *plan, resampled_axis *axes, const axis_list *listed) {
    const float *scales;
    MRT_TRY(find_floats(plan, &scales, RESAMPLE_SCALES, listed->count));
    for (int i = 0; i < listed->count; i++) {
        resampled_axis *axis = &axes[listed->axes[i]];
        if (!(scales[i] > 0) || isinf(scales[i]))
            return MRT_FAIL(MRT_ERR_SHAPE, "a scale is %g, but must be above zero", (double)scales[i]);
        axis->scale = scales[i];
        axis->output = (int)fmin(scales[i] * (float)axis->input, INT_MAX); /* in f32, as exporters expect */
    }
    return MRT_OK;
}

static mrt_status apply_sizes(const inference *plan, resampled_axis *axes, const axis_list *listed) {
    aspect_rule aspect = ((const resample_attributes *)plan->node->attributes)->aspect;
    int64_t sizes[MRT_MAX_RANK];
    int count;
    MRT_TRY(mrt_infer_integers(plan, RESAMPLE_SIZES, sizes, MRT_MAX_RANK, &count));
    if (count != listed->count)
        return MRT_FAIL(MRT_ERR_SHAPE, "it has %d sizes for %d axes", count, listed->count);
    double common = aspect == ASPECT_COVERS ? 0 : INT_MAX;
    for (int i = 0; i < count; i++) {
        resampled_axis *axis = &axes[listed->axes[i]];
        axis->output = to_extent(sizes[i]);
        double ratio = (double)axis->output / int_max(axis->input, 1);
        common = aspect == ASPECT_COVERS ? fmax(common, ratio) : fmin(common, ratio);
    }
    for (int i = 0; i < count && aspect != ASPECT_STRETCHES; i++) {
        resampled_axis *axis = &axes[listed->axes[i]];
        axis->scale = common;
        axis->output = (int)fmin(common * axis->input + 0.5, INT_MAX);
    }
    return MRT_OK;
}

static mrt_status measure_axes(const inference *plan, resampled_axis *axes) {
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    for (int axis = 0; axis < shape->rank; axis++)
        axes[axis] = (resampled_axis){shape->extents[axis], shape->extents[axis], .end = 1};
    axis_list listed;
    MRT_TRY(mrt_infer_axes(plan, &listed, RESAMPLE_AXES, shape->rank, shape->rank));
    const tensor *sizes = input_tensor(plan, RESAMPLE_SIZES);
    if (sizes && tensor_count(sizes) > 0)
        MRT_TRY(apply_sizes(plan, axes, &listed));
    else
        MRT_TRY(apply_scales(plan, axes, &listed));
    if (!((const resample_attributes *)plan->node->attributes)->crops)
        return MRT_OK;
    const float *region;
    MRT_TRY(find_floats(plan, &region, RESAMPLE_REGION, 2 * listed.count));
    for (int i = 0; i < listed.count; i++) {
        axes[listed.axes[i]].start = region[i];
        axes[listed.axes[i]].end = region[listed.count + i];
    }
    return MRT_OK;
}

/* Whether f32 picks another nearest cell than the library does, whose positions are exact. */
static bool rounding_matters(const resample_attributes *a, const resampled_axis *axis) {
    for (int i = 0; i < axis->output && a->options.mode == MRT_RESIZE_NEAREST; i++)
        if (nearest_cell(position_in_input(a, axis, i, true), a->options.rounding) !=
            nearest_cell(position_in_input(a, axis, i, false), a->options.rounding))
            return true;
    return false;
}

/* Only the `spatial` innermost axes change. The one outside them holds the channels. */
static mrt_status infer_planes(const inference *plan, const resampled_axis *axes, int spatial) {
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    resampled_axis across = axes[shape->rank - 1];
    resampled_axis down = spatial == 2 ? axes[shape->rank - 2] : (resampled_axis){1, 1};
    mrt_resize_options options = ((const resample_attributes *)plan->node->attributes)->options;
    options.size = (mrt_pair){across.output, down.output};
    options.scale = (mrt_resize_scale){across.scale, down.scale};
    mrt_shape planes =
        layout_3d((size_t)extent_from_end(shape, spatial), (size_t)down.input, (size_t)across.input);
    int samples = (int)mrt_shape_product(shape, 0, shape->rank - spatial - 1);
    return mrt_infer_resize(plan, planes, samples, &options, &output_tensor(plan, 0)->shape);
}

static mrt_status infer(const inference *plan) {
    const resample_attributes *a = plan->node->attributes;
    const tensor *x = input_tensor(plan, 0);
    int rank = x->shape.rank;
    resampled_axis *axes;
    STORE_NEW(plan->memory, axes, rank);
    MRT_TRY(measure_axes(plan, axes));
    for (int i = RESAMPLE_REGION; i < plan->node->input_count; i++)
        plan->step->inputs[i].view.dims = 0;
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    int spatial = 0;
    for (; result->rank < rank; result->rank++) {
        result->extents[result->rank] = axes[result->rank].output;
        if (changes(&axes[result->rank]))
            spatial = int_max(spatial, rank - result->rank);
    }
    if (spatial == 0)
        return mrt_infer_alias(plan, 0, &x->shape);
    if (shape_count(result) == 0 || shape_count(result) > MAX_ELEMENTS)
        return MRT_OK;
    if (tensor_count(x) == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input, of shape %s, has no elements", SHAPE_TEXT(&x->shape));
    if (x->type != TYPE_F32 && (a->options.mode != MRT_RESIZE_NEAREST || a->crops))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "interpolating %s is not supported", mrt_type_name(x->type));
    bool is_plain = !a->reads_centres && !a->crops && !a->antialiases && a->options.cubic_coefficient != 0;
    for (int axis = rank - spatial; axis < rank; axis++)
        is_plain = is_plain && !rounding_matters(a, &axes[axis]);
    if (x->type == TYPE_F32 && is_plain && spatial <= 2)
        return infer_planes(plan, axes, rank == 3 ? spatial : int_min(rank, 2));
    plan->step->parameters = axes;
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_resample = {.name = "scalar-resize",
                                             .infer = infer,
                                             .run = run,
                                             .attribute_bytes = sizeof(resample_attributes),
                                             .traits = KEEPS_PACKING,
                                             .any_type = INPUT(RESAMPLE_INPUT),
                                             .read_by_infer = INPUTS_FROM(RESAMPLE_REGION)};
