#include "model/graph/fold.h"

#include "model/graph/call.h"
#include "model/graph/constant.h"

static bool reads_input(const step *s, int index) { return s->inputs[index].view.dims > 0; }

static bool is_large_placeholder(const value *v) {
    return is_placeholder(v) && tensor_count(&v->nominal) > SMALL_CONSTANT_ELEMENTS;
}

mrt_status mrt_step_fold(const step *s, mrt_allocator *allocator) {
    enum { USUAL_OPERANDS = 8 };
    mrt_mat usual_scratch[2 * USUAL_OPERANDS];
    size_t count = frame_scratch_count((size_t)s->node->input_count + (size_t)s->node->output_count);
    bool is_usual = count <= MRT_COUNT_OF(usual_scratch);
    mrt_mat *scratch = is_usual ? usual_scratch : mrt_alloc(allocator, count * sizeof *scratch);
    if (!scratch)
        return allocation_failure();
    memset(scratch, 0, count * sizeof *scratch);
    step_frame frame = {
        .scratch = scratch,
        .context = {.blob_allocator = allocator, .workspace_allocator = allocator, .forbid_openblas = true}};
    mrt_status status = mrt_step_call(s, &frame);
    if (!is_usual)
        mrt_free(allocator, scratch);
    return status;
}

mrt_status mrt_infer_nominal_step(graph *net, step *s, bool *is_inferred, const node *n, store *scratch) {
    *is_inferred = false;
    MRT_TRY(mrt_step_begin(s, n, scratch));
    s->is_only_described = net->is_only_described;
    for (int i = 0; i < n->input_count; i++) {
        value *input = n->inputs[i];
        if (!input)
            continue;
        bool needs_elements = has_input(n->op->read_by_infer, i);
        if (needs_elements && input->is_constant && !is_large_placeholder(input))
            MRT_TRY(mrt_constant_decode(net, input));
        if (!input->has_nominal || (needs_elements && !input->nominal.data))
            return MRT_OK;
        s->inputs[i].tensor = &input->nominal;
    }
    for (int i = 0; i < n->output_count; i++)
        s->outputs[i].tensor = &n->outputs[i]->nominal;
    MRT_TRY(mrt_step_infer(s, scratch));
    *is_inferred = true;
    return MRT_OK;
}

size_t mrt_fold_growth(const step *s) {
    size_t input_bytes = 0;
    for (int i = 0; i < s->node->input_count; i++)
        if (reads_input(s, i))
            input_bytes = size_add(input_bytes, tensor_bytes(s->inputs[i].tensor));
    size_t output_bytes = mrt_step_output_bytes(s);
    return output_bytes > input_bytes ? output_bytes - input_bytes : 0;
}

bool mrt_has_only_constant_inputs(const node *n) {
    for (int i = 0; i < n->input_count; i++)
        if (n->inputs[i] && !n->inputs[i]->is_constant)
            return false;
    return true;
}

/* `v` keeps its nominal type and shape. */
static void make_constant(value *v, constant_source source, const void *elements) {
    v->producer = NULL;
    v->is_constant = true;
    v->has_nominal = true;
    v->has_fixed_shape = true;
    v->source = source;
    v->nominal.data = elements;
}

static bool gives_placeholders(const step *s) {
    if (s->is_only_described && mrt_step_output_bytes(s) > MOST_BYTES_COMPUTED_TO_DESCRIBE)
        return true;
    for (int i = 0; i < s->node->input_count; i++)
        if (reads_input(s, i) && is_large_placeholder(s->node->inputs[i]))
            return true;
    return false;
}

static mrt_status compute_constants(graph *net, const step *s) {
    const node *n = s->node;
    for (int i = 0; i < n->input_count; i++)
        if (reads_input(s, i))
            MRT_TRY(mrt_constant_decode(net, n->inputs[i]));
    for (int i = 0; i < n->output_count; i++) {
        value *output = n->outputs[i];
        const void *inferred = output->nominal.data;
        void *elements;
        MRT_TRY(mrt_constant_allocate(net, output, &output->nominal, &elements));
        if (inferred)
            memcpy(elements, inferred, tensor_bytes(&output->nominal));
    }
    bool has_work = s->run && mrt_step_output_bytes(s) > 0;
    return has_work ? mrt_step_fold(s, net->memory.allocator) : MRT_OK;
}

mrt_status mrt_fold_into_constants(graph *net, const step *s) {
    const node *n = s->node;
    if (step_is_alias(s)) {
        /* The same source under another shape, so that reshaping a layer's weights does not read them. */
        const value *original = n->inputs[s->selects];
        make_constant(n->outputs[0], original->source, original->nominal.data);
        mrt_mat_share(&n->outputs[0]->owned, &original->owned);
        return MRT_OK;
    }
    if (!gives_placeholders(s))
        return compute_constants(net, s);
    for (int i = 0; i < n->output_count; i++)
        make_constant(n->outputs[i], (constant_source){.encoding = ENCODING_ZEROS}, NULL);
    return MRT_OK;
}
