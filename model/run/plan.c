#include "model/run/plan.h"

#include "model/graph/infer.h"
#include "model/run/chains.h"

enum {
    /* What follows from the shapes alone is computed once, and kept in the plan. Shape arithmetic always is.
     * Larger results, such as anchors and masks, share a budget, since a runner keeps several plans. */
    ALWAYS_FOLDED_BYTES = 1 << 10,
    FOLDING_BUDGET_BYTES = 1 << 20
};

typedef struct planner {
    plan *plan;
    stage *stage;
    step_frame *frame;
    bool is_first_stage;
} planner;

static tensor *tensor_of(const planner *p, value *v) {
    return v->is_constant ? &v->nominal : &p->plan->tensors[v->index];
}

/* ---- Elements that the planner itself reads ---- */

static bool can_read(const planner *p, value *v) {
    const tensor *x = tensor_of(p, v);
    bool has_been_computed = !p->is_first_stage && p->plan->made_by[v->index] <= p->stage->first_step;
    return x->data || x->absent || has_been_computed;
}

static bool can_plan(const planner *p, const node *n) {
    for (int i = 0; i < n->input_count; i++)
        if (n->inputs[i] && has_input(n->op->read_by_infer, i) && !can_read(p, n->inputs[i]))
            return false;
    return true;
}

static mrt_status read_elements(const planner *p, value *v, const void **elements) {
    *elements = tensor_of(p, v)->data;
    if (*elements)
        return MRT_OK;
    mrt_mat *mat = &p->frame->mats[v->index];
    MRT_TRY(mrt_make_dense(mat, &p->frame->context));
    *elements = mat->data;
    return MRT_OK;
}

static mrt_status is_on_taken_branch(const planner *p, const node *n, bool *is_taken) {
    const tensor *condition = tensor_of(p, n->condition);
    *is_taken = false;
    if (condition->absent)
        return MRT_OK;
    if (tensor_count(condition) != 1)
        return MRT_FAIL(MRT_ERR_SHAPE, "its condition has the shape %s, but must be one value",
                        SHAPE_TEXT(&condition->shape));
    const void *element;
    MRT_TRY(read_elements(p, n->condition, &element));
    *is_taken = (mrt_integer_at(element, condition->type, 0) != 0) == n->runs_if;
    return MRT_OK;
}

/* Whether an input's `data` was lent from a Mat of this run. */
static bool is_lent(const step *s, int index, const step_frame *frame) {
    const operand *input = &s->inputs[index];
    return input->tensor && input->tensor->data && input->tensor->data == frame->mats[input->slot].data;
}

/* Lends `infer` the elements that earlier stages have computed. They are not the plan's to keep. */
static mrt_status infer_with_elements(const planner *p, step *s) {
    const node *n = s->node;
    mrt_status status = MRT_OK;
    for (int i = 0; i < n->input_count && status == MRT_OK; i++)
        if (n->inputs[i] && has_input(n->op->read_by_infer, i) && !s->inputs[i].tensor->data)
            status = read_elements(p, n->inputs[i], &s->inputs[i].tensor->data);
    if (status == MRT_OK)
        status = mrt_step_infer(s, &p->plan->memory);
    for (int i = 0; i < n->input_count && !p->is_first_stage; i++)
        if (is_lent(s, i, p->frame))
            s->inputs[i].tensor->data = NULL;
    return status;
}

/* ---- One node ---- */

static mrt_status fold(const planner *p, const step *s) {
    for (int i = 0; i < s->node->output_count; i++) {
        tensor *output = s->outputs[i].tensor;
        char *elements;
        STORE_NEW(&p->plan->memory, elements, tensor_bytes(output));
        output->data = elements;
        output->packed = false;
        output->layout = mrt_natural_layout(&output->shape);
    }
    return mrt_step_fold(s, p->frame->context.workspace_allocator);
}

static bool has_unknown_output(const step *s) {
    for (int i = 0; i < s->node->output_count; i++)
        if (!s->outputs[i].tensor->data)
            return true;
    return s->node->op->traits & ENDS_THE_GRAPH;
}

/* Adds the step to the stage, unless its outputs are known already or can be computed now. */
static mrt_status settle_step(const planner *p, step *s) {
    if (step_is_alias(s) && s->inputs[s->selects].tensor->data)
        s->outputs[0].tensor->data = s->inputs[s->selects].tensor->data;
    if (!has_unknown_output(s))
        return MRT_OK;
    size_t bytes = mrt_step_output_bytes(s);
    bool is_affordable =
        bytes <= ALWAYS_FOLDED_BYTES || size_add(p->stage->folded_bytes, bytes) <= FOLDING_BUDGET_BYTES;
    if (is_affordable && mrt_step_can_fold(s)) {
        p->stage->folded_bytes += bytes;
        return fold(p, s);
    }
    p->stage->end_step++;
    for (int i = 0; i < s->node->output_count; i++)
        p->plan->made_by[s->outputs[i].slot] = p->stage->end_step;
    return MRT_OK;
}

static mrt_status plan_node(const planner *p, const node *n) {
    step *s = &p->plan->steps[p->stage->end_step];
    MRT_TRY(mrt_step_begin(s, n, &p->plan->memory));
    for (int i = 0; i < n->input_count; i++)
        if (n->inputs[i])
            s->inputs[i] = (operand){.tensor = tensor_of(p, n->inputs[i]), .slot = n->inputs[i]->index};
    for (int i = 0; i < n->output_count; i++) {
        int slot = n->outputs[i]->index;
        s->outputs[i] = (operand){.tensor = &p->plan->tensors[slot], .slot = slot};
        p->plan->made_by[slot] = 0;
    }
    MRT_TRY(infer_with_elements(p, s));
    return settle_step(p, s);
}

/* ---- Concats without a copy ---- */

/* The output operand that makes `slot` in this stage, if it can be written anywhere. */
static operand *find_placeable_output(const planner *p, int slot) {
    int number = p->plan->made_by[slot] - 1;
    if (number < p->stage->first_step)
        return NULL;
    step *s = &p->plan->steps[number];
    if (s->selects >= 0 || s->samples > 1 || s->node->op->traits & (SHAPED_BY_RUN | PREFERS_UNPACKED))
        return NULL;
    for (int i = 0; i < s->node->output_count; i++)
        if (s->outputs[i].slot == slot && !s->outputs[i].dense && !s->outputs[i].home)
            return &s->outputs[i];
    return NULL;
}

static bool parts_start_on_planes(const step *concat, int elempack) {
    for (int i = 0; i + 1 < concat->node->input_count; i++)
        if (concat->inputs[i].view.c % elempack != 0)
            return false;
    return true;
}

/* Has the step that makes each input of a concat write straight into its part of the result, or of the concat
 * around that. */
static void place_concat_inputs(const planner *p, const step *concat) {
    const operand *result = &concat->outputs[0];
    if ((!result->tensor->packed && !result->home) || !parts_start_on_planes(concat, p->plan->elempack))
        return;
    int first_channel = result->first_channel;
    for (int i = 0; i < concat->node->input_count; i++) {
        const operand *input = &concat->inputs[i];
        operand *part = find_placeable_output(p, input->slot);
        if (part && layouts_equal(part->view, input->view)) {
            part->home = result->home ? result->home : result;
            part->first_channel = first_channel;
        }
        first_channel += input->view.c;
    }
}

/* ---- Stages ---- */

/* Sets `*ends_stage`, and leaves the node for the next one, if it has to wait for a run. */
static mrt_status try_node(const planner *p, const node *n, bool *ends_stage) {
    *ends_stage = n->condition && !can_read(p, n->condition);
    if (*ends_stage)
        return MRT_OK;
    bool is_taken = true;
    if (n->condition)
        MRT_TRY(is_on_taken_branch(p, n, &is_taken));
    *ends_stage = is_taken && !can_plan(p, n);
    if (*ends_stage)
        return MRT_OK;
    p->stage->next_node = n->next;
    for (int i = 0; i < n->output_count && !is_taken; i++)
        p->plan->tensors[n->outputs[i]->index] = (tensor){.absent = true};
    *ends_stage = is_taken && n->op->traits & SHAPED_BY_RUN;
    return is_taken ? plan_node(p, n) : MRT_OK;
}

static mrt_status plan_stage(const planner *p, const mrt_model *model) {
    stage *s = p->stage;
    s->first_step = s->end_step;
    for (bool ends_stage = false; s->next_node && !ends_stage;) {
        const node *n = s->next_node;
        mrt_status status = try_node(p, n, &ends_stage);
        if (status != MRT_OK)
            return mrt_blame_layer(&model->net, n->origin, status);
    }
    /* Backwards, so that a concat has its own place before it hands out parts of it. */
    for (int number = s->end_step - 1; number >= s->first_step; number--)
        if (p->plan->steps[number].joins_channels)
            place_concat_inputs(p, &p->plan->steps[number]);
    if (!model->joins_chains)
        return MRT_OK;
    return mrt_join_chains(&p->plan->steps[s->first_step], s->end_step - s->first_step, &p->plan->memory);
}

bool mrt_plan_fits(const plan *p, const mrt_model *model, const tensor *inputs, int elempack) {
    if (!p->is_valid || p->elempack != elempack)
        return false;
    for (int i = 0; i < model->net.input_count; i++) {
        const tensor *planned = &p->tensors[i];
        if (!shapes_equal(&planned->shape, &inputs[i].shape) || planned->packed != inputs[i].packed ||
            !layouts_equal(planned->layout, inputs[i].layout))
            return false;
    }
    return true;
}

mrt_status mrt_plan_make(plan *p, const mrt_model *model, const tensor *inputs, step_frame *frame) {
    *p = (plan){.memory = p->memory, .elempack = frame->elempack, .first_stage.next_node = model->net.first};
    store_rewind(&p->memory, (store_mark){0});
    STORE_NEW(&p->memory, p->tensors, model->value_count);
    STORE_NEW(&p->memory, p->made_by, model->value_count);
    STORE_NEW(&p->memory, p->steps, model->node_count);
    for (int i = 0; i < model->net.input_count; i++)
        p->tensors[i] = inputs[i];
    MRT_TRY(plan_stage(&(planner){p, &p->first_stage, frame, true}, model));
    p->after_first_stage = p->memory.top;
    p->is_valid = true;
    return MRT_OK;
}

mrt_status mrt_plan_next_stage(plan *p, const mrt_model *model, stage *s, step_frame *frame) {
    return plan_stage(&(planner){p, s, frame, false}, model);
}
