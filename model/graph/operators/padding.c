#include "model/graph/operators/padding.h"

#include "model/graph/constant.h"
#include "model/graph/operators/reshaping.h"

#include <inttypes.h>

typedef struct padded_axis {
    int first, length; /* of the input's entries that are not cut */
    int before, after;
} padded_axis;

typedef struct padding_parameters {
    padded_axis axes[MRT_MAX_RANK];
    int64_t fill; /* the bytes of one element */
} padding_parameters;

/* The input's entry for one of the output, or -1 for the fill. */
static int source_of(const padded_axis *axis, int position, padding_rule rule) {
    int offset = position - axis->before;
    int last = axis->length - 1;
    if (offset >= 0 && offset <= last)
        return axis->first + offset;
    if (rule == PAD_WITH_FILL)
        return -1;
    if (rule == PAD_WITH_EDGE || last == 0)
        return axis->first + (offset < 0 ? 0 : last);
    int period = rule == PAD_BY_WRAPPING ? axis->length : 2 * last;
    int phase = offset % period;
    if (phase < 0)
        phase += period;
    return axis->first + (phase <= last ? phase : period - phase);
}

static mrt_status run(const step_call *call) {
    padding_rule rule = ((const padding_attributes *)call->node->attributes)->rule;
    const padding_parameters *p = call->step->parameters;
    const mrt_tensor_shape *input = &call->step->inputs[0].tensor->shape;
    const tensor *output = call->step->outputs[0].tensor;
    size_t bytes = type_bytes(output->type);
    int last = input->rank - 1;
    int length = output->shape.extents[last];
    char *target = call->outputs[0].data;
    for (size_t row = 0; row < tensor_count(output) / (size_t)length; row++) {
        bool is_fill = false;
        size_t start = 0;
        size_t rest = row;
        for (int axis = last - 1; axis >= 0; axis--) {
            size_t extent = (size_t)output->shape.extents[axis];
            int entry = source_of(&p->axes[axis], (int)(rest % extent), rule);
            rest /= extent;
            is_fill |= entry < 0;
            start += (size_t)entry * mrt_shape_product(input, axis + 1, input->rank);
        }
        for (int i = 0; i < length; i++, target += bytes) {
            int entry = is_fill ? -1 : source_of(&p->axes[last], i, rule);
            const char *source = (const char *)&p->fill;
            if (entry >= 0)
                source = (const char *)call->inputs[0].data + (start + (size_t)entry) * bytes;
            memcpy(target, source, bytes);
        }
    }
    return MRT_OK;
}

static mrt_status read_pads(const inference *plan, padded_axis *axes) {
    const mrt_tensor_shape *input = input_shape(plan, 0);
    axis_list padded;
    int64_t pads[2 * MRT_MAX_RANK];
    int count;
    MRT_TRY(mrt_infer_axes(plan, &padded, PADDING_AXES, input->rank, input->rank));
    MRT_TRY(mrt_infer_integers(plan, PADDING_PADS, pads, 2 * MRT_MAX_RANK, &count));
    if (count != 2 * padded.count)
        return MRT_FAIL(MRT_ERR_SHAPE, "it has %d pads for %d axes", count, padded.count);
    for (int i = 0; i < count; i++)
        if (pads[i] < -MRT_MAX_EXTENT || pads[i] > MRT_MAX_EXTENT)
            return MRT_FAIL(MRT_ERR_SHAPE, "a pad of %" PRId64 " is too large", pads[i]);
    for (int axis = 0; axis < input->rank; axis++)
        axes[axis].length = input->extents[axis];
    for (int i = 0; i < padded.count; i++) {
        padded_axis *axis = &axes[padded.axes[i]];
        int before = (int)pads[i];
        int after = (int)pads[padded.count + i];
        int64_t length = (int64_t)axis->length + int_min(before, 0) + int_min(after, 0);
        int64_t total = (int64_t)axis->length + before + after;
        if (total < 0)
            return MRT_FAIL(MRT_ERR_SHAPE, "its pads cut more than all of axis %d of %s", padded.axes[i],
                            SHAPE_TEXT(input));
        *axis = (padded_axis){int_max(-before, 0), (int)length, int_max(before, 0), int_max(after, 0)};
        if (length < 0) /* the cut reaches into the padding on the other side */
            *axis = (padded_axis){.before = (int)total};
    }
    return MRT_OK;
}

bool mrt_find_plain_pads(pad_attributes *plain, const value *pads, const value *fill) {
    double number = 0;
    if (fill && !mrt_constant_scalar(fill, &number))
        return false;
    if (!pads->is_constant || !pads->nominal.data)
        return false;
    size_t rank = tensor_count(&pads->nominal) / 2;
    if (rank > MRT_MAX_DIMS || 2 * rank != tensor_count(&pads->nominal))
        return false;
    *plain = (pad_attributes){.value = (float)number};
    for (size_t axis = 0; axis < rank; axis++) {
        int64_t before = mrt_integer_at(pads->nominal.data, pads->nominal.type, axis);
        int64_t after = mrt_integer_at(pads->nominal.data, pads->nominal.type, rank + axis);
        if (before < 0 || before > MRT_MAX_EXTENT || after < 0 || after > MRT_MAX_EXTENT)
            return false;
        plain->before[rank - 1 - axis] = (int)before;
        plain->after[rank - 1 - axis] = (int)after;
    }
    return true;
}

/* Whether the library can do it. */
static bool is_plain(pad_attributes *plain, const tensor *x, const padding_parameters *p, padding_rule rule) {
    static const mrt_border borders[] = {MRT_BORDER_CONSTANT, MRT_BORDER_EDGE, MRT_BORDER_MIRROR};
    if (x->type != TYPE_F32 || x->shape.rank > MRT_MAX_DIMS || rule == PAD_BY_WRAPPING)
        return false;
    plain->border = borders[rule];
    memcpy(&plain->value, &p->fill, sizeof plain->value);
    for (int axis = 0; axis < x->shape.rank; axis++) {
        padded_axis a = p->axes[axis];
        if (a.length != x->shape.extents[axis] ||
            (rule == PAD_BY_MIRRORING && int_max(a.before, a.after) >= a.length))
            return false;
        plain->before[x->shape.rank - 1 - axis] = a.before;
        plain->after[x->shape.rank - 1 - axis] = a.after;
    }
    return true;
}

static mrt_status infer(const inference *plan) {
    padding_rule rule = ((const padding_attributes *)plan->node->attributes)->rule;
    const tensor *x = input_tensor(plan, 0);
    const tensor *fill = input_tensor(plan, PADDING_FILL);
    padding_parameters *p;
    NEW_PARAMETERS(plan, p);
    MRT_TRY(read_pads(plan, p->axes));
    if (fill && tensor_count(fill) > 0 && fill->type != x->type)
        return MRT_FAIL(MRT_ERR_SHAPE, "its fill is not of its input's type");
    if (fill && tensor_count(fill) > 0)
        memcpy(&p->fill, fill->data, type_bytes(x->type));
    for (int i = PADDING_PADS; i < plan->node->input_count; i++)
        plan->step->inputs[i].view.dims = 0;
    pad_attributes plain = {0};
    if (is_plain(&plain, x, p, rule))
        return mrt_infer_pad(plan, &plain);
    if (x->shape.rank == 0)
        return mrt_infer_alias(plan, 0, &x->shape);

    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    for (; result->rank < x->shape.rank; result->rank++) {
        padded_axis a = p->axes[result->rank];
        if (a.length == 0 && rule != PAD_WITH_FILL && (a.before || a.after))
            return MRT_FAIL(MRT_ERR_SHAPE, "axis %d has no entries to repeat", result->rank);
        result->extents[result->rank] = to_extent((int64_t)a.before + a.length + a.after);
    }
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_padding = {.name = "pad",
                                            .infer = infer,
                                            .run = run,
                                            .attribute_bytes = sizeof(padding_attributes),
                                            .traits = KEEPS_PACKING,
                                            .any_type = INPUT(PADDING_INPUT),
                                            .read_by_infer = INPUTS_FROM(PADDING_PADS)};
