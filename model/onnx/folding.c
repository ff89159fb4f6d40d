/* The passes fold constants too, but only after the import, which has to know weights and conditions when it
 * meets their readers: exporters leave them behind casts, transposes and slices. */
#include "model/graph/call.h"
#include "model/graph/infer.h"
#include "model/onnx/builder.h"

enum { MOST_ADDED_BYTES = 1 << 16 };

static bool is_foldable(const node *n) {
    for (int i = 0; i < n->input_count; i++)
        if (n->inputs[i] && !n->inputs[i]->is_constant)
            return false;
    return !n->op->create && !(n->op->traits & (NEVER_FOLDS | SHAPED_BY_RUN)) &&
           n->op != &mrt_operator_refusal;
}

static mrt_status compute(graph *net, const step *s) {
    const node *n = s->node;
    size_t most_bytes = MOST_ADDED_BYTES;
    for (int i = 0; i < n->input_count; i++)
        if (s->inputs[i].view.dims > 0)
            most_bytes = size_add(most_bytes, tensor_bytes(s->inputs[i].tensor));
    if (mrt_step_output_bytes(s) > most_bytes)
        return MRT_ERR_UNSUPPORTED;
    for (int i = 0; i < n->input_count; i++)
        if (s->inputs[i].view.dims > 0)
            MRT_TRY(mrt_constant_decode(net, n->inputs[i]));
    for (int i = 0; i < n->output_count; i++) {
        tensor result = n->outputs[i]->sample;
        void *elements;
        MRT_TRY(mrt_constant_allocate(net, n->outputs[i], &result, &elements));
        if (result.data)
            memcpy(elements, result.data, tensor_bytes(&result));
    }
    return s->run && mrt_step_output_bytes(s) > 0 ? mrt_step_fold(s, net->memory.allocator) : MRT_OK;
}

static mrt_status try_to_fold(graph *net, node *n, store *scratch) {
    step s;
    MRT_TRY(mrt_step_begin(&s, n, scratch));
    for (int i = 0; i < n->input_count; i++) {
        if (n->inputs[i] && has_input(n->op->read_by_infer, i))
            MRT_TRY(mrt_constant_decode(net, n->inputs[i]));
        s.inputs[i].tensor = n->inputs[i] ? &n->inputs[i]->sample : NULL;
    }
    for (int i = 0; i < n->output_count; i++)
        s.outputs[i].tensor = &n->outputs[i]->sample;
    MRT_TRY(mrt_step_infer(&s, scratch));
    if (!step_is_alias(&s))
        return compute(net, &s);
    /* The same source under another shape, so that the weights stay in their file. */
    const value *original = n->inputs[s.selects];
    value *alias = n->outputs[0];
    *alias = (value){.next = alias->next,
                     .is_constant = true,
                     .source = original->source,
                     .sample = alias->sample,
                     .has_sample = true,
                     .has_fixed_shape = true};
    alias->sample.data = original->sample.data;
    mrt_mat_share(&alias->owned, &original->owned);
    return MRT_OK;
}

mrt_status mrt_onnx_fold(graph *net, node *n, store *scratch) {
    if (!is_foldable(n))
        return MRT_OK;
    store_mark mark = scratch->top;
    mrt_status status = try_to_fold(net, n, scratch);
    store_rewind(scratch, mark);
    if (status == MRT_OK || status == MRT_ERR_NO_MEMORY || status == MRT_ERR_THREAD)
        return status;
    /* It may lie on a branch that is never taken. If not, the plan says what is wrong. */
    for (int i = 0; i < n->output_count; i++) {
        value *output = n->outputs[i];
        mrt_mat_release(&output->owned);
        *output = (value){.next = output->next, .producer = n};
    }
    return MRT_OK;
}
