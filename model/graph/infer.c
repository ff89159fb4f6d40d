#include "model/graph/infer.h"

#include "model/graph/constant.h"

#include <matrt/cpu.h>

/* Fewer channels than this would leave most of a packed Mat spare. */
enum { FEWEST_PACKED_CHANNELS = 4 };

mrt_status mrt_step_begin(step *s, const node *n, store *memory) {
    *s = (step){.node = n,
                .reader = n,
                .run = n->op->run,
                .name = n->op->name,
                .samples = 1,
                .overwrites = n->op->in_place,
                .selects = -1};
    STORE_NEW(memory, s->inputs, n->input_count + n->output_count);
    s->outputs = s->inputs + n->input_count;
    return MRT_OK;
}

static mrt_status set_up_inputs(step *s) {
    const node *n = s->node;
    for (int i = 0; i < n->input_count; i++) {
        operand *input = &s->inputs[i];
        if (!reads_elements(n, i))
            continue;
        const tensor *x = input->tensor;
        if (x->type != TYPE_F32 && !has_input(n->op->any_type | n->op->read_by_infer, i))
            return MRT_FAIL(MRT_ERR_UNSUPPORTED, "input %d holds %s, and only f32 is supported", i,
                            mrt_type_name(x->type));
        input->view = x->layout;
    }
    return MRT_OK;
}

static bool has_packed_input(const step *s) {
    for (int i = 0; i < s->node->input_count; i++)
        if (s->inputs[i].view.dims > 0 && s->inputs[i].tensor->packed)
            return true;
    return false;
}

static bool is_worth_packing(const step *s, int index) {
    const operand *output = &s->outputs[index];
    unsigned traits = s->node->op->traits;
    if (output->dense || output->view.dims < 3 || traits & PREFERS_UNPACKED)
        return false;
    /* Each sample must start on a whole plane. */
    if (s->samples > 1 && output->view.c % mrt_native_elempack() != 0)
        return false;
    bool is_wanted = s->node->outputs[index]->wants_packing;
    bool computes_whole_vectors = traits & PREFERS_PACKED && s->flops > 0; /* as a conv does */
    if (output->view.c < FEWEST_PACKED_CHANNELS)
        return is_wanted && computes_whole_vectors;
    return is_wanted || traits & PREFERS_PACKED || (traits & KEEPS_PACKING && has_packed_input(s));
}

static bool may_be_packed(const step *s, const tensor *x) {
    bool is_byte = x->type == TYPE_U8 || x->type == TYPE_I8;
    return x->type == TYPE_F32 || (is_byte && s->node->op->traits & PACKS_BYTES);
}

static mrt_status settle_output(step *s, int index) {
    operand *output = &s->outputs[index];
    tensor *result = output->tensor;
    size_t count = tensor_count(result);
    size_t most = result->type == TYPE_I64 ? MAX_ELEMENTS / 2 : MAX_ELEMENTS;
    if (count > most)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its result, of shape %s, is past the limit of %zu elements",
                        SHAPE_TEXT(&result->shape), most);
    if (output->view.dims == 0 || count == 0)
        output->view = mrt_natural_layout(&result->shape);
    output->dense |= !may_be_packed(s, result);
    int samples = count > 0 ? s->samples : 1;
    result->layout = layout_with_extent(output->view, 0, layout_extent(output->view, 0) * samples);
    if (step_is_alias(s))
        result->packed = s->inputs[s->selects].tensor->packed;
    else
        result->packed = count > 0 && is_worth_packing(s, index);
    if (count == 0)
        result->data = ""; /* so that it counts as known, and no step runs to make it */
    return MRT_OK;
}

mrt_status mrt_step_infer(step *s, store *memory) {
    const node *n = s->node;
    MRT_TRY(set_up_inputs(s));
    element_type type = n->input_count > 0 && s->inputs[0].tensor ? s->inputs[0].tensor->type : TYPE_F32;
    for (int i = 0; i < n->output_count; i++)
        *s->outputs[i].tensor = (tensor){.type = type};
    MRT_TRY(n->op->infer(&(inference){n, s, memory}));
    for (int i = 0; i < n->input_count; i++)
        if (s->inputs[i].tensor && !may_be_packed(s, s->inputs[i].tensor))
            s->inputs[i].dense = true;
    if (n->op->traits & SHAPED_BY_RUN)
        return MRT_OK;
    for (int i = 0; i < n->output_count; i++)
        MRT_TRY(settle_output(s, i));
    return MRT_OK;
}

bool mrt_step_can_fold(const step *s) {
    const node_operator *op = s->node->op;
    if (op->traits & (NEVER_FOLDS | SHAPED_BY_RUN) || (op->create && !s->node->state))
        return false;
    for (int i = 0; i < s->node->input_count; i++)
        if (s->inputs[i].view.dims > 0 && !s->inputs[i].tensor->data)
            return false;
    return true;
}

size_t mrt_step_output_bytes(const step *s) {
    size_t bytes = 0;
    for (int i = 0; i < s->node->output_count; i++)
        bytes = size_add(bytes, tensor_bytes(s->outputs[i].tensor));
    return bytes;
}

/* ---- What operators call ---- */

mrt_status mrt_infer_same_shape(const inference *plan) {
    output_tensor(plan, 0)->shape = *input_shape(plan, 0);
    plan->step->outputs[0].view = plan->step->inputs[0].view;
    return MRT_OK;
}

mrt_status mrt_infer_alias(const inference *plan, int index, const mrt_tensor_shape *shape) {
    step *s = plan->step;
    const tensor *x = input_tensor(plan, index);
    if (shape_count(shape) != tensor_count(x))
        return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s cannot take the shape %s", SHAPE_TEXT(&x->shape),
                        SHAPE_TEXT(shape));
    for (int i = 0; i < plan->node->input_count; i++)
        s->inputs[i].view.dims = 0;
    s->inputs[index].view = x->layout;
    s->selects = index;
    s->run = NULL;
    s->samples = 1;
    output_tensor(plan, 0)->type = x->type;
    output_tensor(plan, 0)->shape = *shape;
    /* An unpacked Mat is a plain array, which takes any layout for nothing. */
    s->outputs[0].view = x->packed ? x->layout : mrt_natural_layout(shape);
    return MRT_OK;
}

void mrt_infer_through_view(const inference *plan, axis_view view) {
    output_tensor(plan, 0)->shape = *input_shape(plan, 0);
    plan->step->inputs[0].view = view.layout;
    plan->step->outputs[0].view = view.layout;
    plan->step->samples = view.samples;
}

mrt_status mrt_infer_keep_axis(const inference *plan, int axis) {
    int *kept;
    NEW_PARAMETERS(plan, kept);
    *kept = axis;
    return MRT_OK;
}

mrt_status mrt_infer_along_axes(const inference *plan, int first, int end) {
    axis_view view = mrt_view_of_axes(input_tensor(plan, 0), first, end);
    mrt_infer_through_view(plan, view);
    return mrt_infer_keep_axis(plan, view.axis);
}

void mrt_infer_plain_arrays(const inference *plan) {
    const node *n = plan->node;
    for (int i = 0; i < n->input_count; i++) {
        operand *input = &plan->step->inputs[i];
        input->dense = true;
        if (input->view.dims > 0)
            input->view = layout_1d(tensor_count(input->tensor));
    }
    for (int i = 0; i < n->output_count; i++)
        plan->step->outputs[i].dense = true;
}

mrt_status mrt_infer_known_output(const inference *plan, element_type type, const mrt_tensor_shape *shape,
                                  void **elements) {
    if (shape_count(shape) > MAX_ELEMENTS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its result, of shape %s, is past the limit of %d elements",
                        SHAPE_TEXT(shape), MAX_ELEMENTS);
    size_t bytes = size_mul(shape_count(shape), type_bytes(type));
    *elements = NULL;
    if (!plan->step->is_only_described || bytes <= MOST_BYTES_COMPUTED_TO_DESCRIBE) {
        *elements = mrt_store_array(plan->memory, bytes, 1);
        if (!*elements)
            return allocation_failure();
    }
    *output_tensor(plan, 0) = (tensor){.type = type, .shape = *shape, .data = *elements};
    plan->step->outputs[0].dense = true;
    plan->step->run = NULL;
    return MRT_OK;
}

mrt_status mrt_infer_integers(const inference *plan, int index, int64_t *numbers, int capacity, int *count) {
    const tensor *x = input_tensor(plan, index);
    *count = 0;
    if (!x)
        return MRT_OK;
    if (tensor_count(x) > (size_t)capacity)
        return MRT_FAIL(MRT_ERR_SHAPE, "input %d has %zu values, but may have only %d", index,
                        tensor_count(x), capacity);
    *count = (int)tensor_count(x);
    for (int i = 0; i < *count; i++)
        numbers[i] = mrt_integer_at(x->data, x->type, (size_t)i);
    return MRT_OK;
}
