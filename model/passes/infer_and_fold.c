/* Shape inference and constant folding, in one walk because each feeds the other. It plans the graph for the
 * usual input size, which gives each value its nominal tensor, and folds each node that turns out not to
 * depend on the inputs. graph/fold.h says why the ONNX importer has folded some already. */
#include "model/graph/call.h"
#include "model/graph/fold.h"
#include "model/passes/passes.h"

/* A fold that makes the weights this much larger, such as a fill of zeros, is left to each run. */
enum { MOST_BYTES_ADDED_BY_A_FOLD = 1 << 20 };

static bool gives_fixed_shapes(const node *n) {
    for (int i = 0; i < n->input_count; i++) {
        const value *input = n->inputs[i];
        if (!input)
            continue;
        bool decides_a_shape = has_input(n->op->read_by_infer, i);
        if (!input->has_fixed_shape || (decides_a_shape && !input->is_constant))
            return false;
    }
    return !(n->op->traits & NEVER_FOLDS);
}

static bool is_worth_folding(const step *s) {
    const node *n = s->node;
    for (int i = 0; i < n->input_count; i++)
        if (s->inputs[i].view.dims > 0 && !n->inputs[i]->is_constant)
            return false;
    return gives_fixed_shapes(n) && !n->op->create && mrt_fold_growth(s) <= MOST_BYTES_ADDED_BY_A_FOLD;
}

/* Computes small results, such as lists of extents, at the usual size. They are no constants, but the shapes
 * of later nodes may follow from them. */
static mrt_status compute_nominal_elements(graph *net, step *s) {
    const node *n = s->node;
    if (step_is_alias(s)) {
        const value *input = n->inputs[s->selects];
        n->outputs[0]->nominal.data =
            tensor_count(&input->nominal) <= SMALL_CONSTANT_ELEMENTS ? input->nominal.data : NULL;
        return MRT_OK;
    }
    bool is_small = mrt_step_output_bytes(s) <= SMALL_CONSTANT_ELEMENTS * sizeof(int64_t);
    bool runs = s->run && is_small && mrt_step_output_bytes(s) > 0 && mrt_step_can_fold(s);
    for (int i = 0; i < n->output_count; i++) {
        tensor *nominal = &n->outputs[i]->nominal;
        const void *known = is_small ? nominal->data : NULL;
        nominal->data = NULL;
        if (!runs && !known)
            continue;
        char *elements;
        STORE_NEW(&net->memory, elements, tensor_bytes(nominal));
        if (known)
            memcpy(elements, known, tensor_bytes(nominal));
        nominal->data = elements;
    }
    return runs ? mrt_step_fold(s, net->memory.allocator) : MRT_OK;
}

/* At once, so that a chain of folds does not hold every stage of the weights. */
static void release_inputs(node *n) {
    for (int i = 0; i < n->input_count; i++) {
        value *input = n->inputs[i];
        mrt_node_set_input(n, i, NULL);
        if (input && input->is_constant && input->readers == 0)
            mrt_constant_release(input);
    }
}

static void mark_outputs(node *n, bool has_nominal) {
    for (int i = 0; i < n->output_count; i++) {
        value *output = n->outputs[i];
        output->has_nominal = has_nominal;
        output->has_fixed_shape = has_nominal && gives_fixed_shapes(n);
        if (has_nominal)
            continue;
        output->is_constant = false;
        output->producer = n;
        output->nominal.data = NULL;
    }
}

static mrt_status infer_or_fold_node(graph *net, node *n, store *scratch) {
    step s;
    bool is_inferred;
    MRT_TRY(mrt_infer_nominal_step(net, &s, &is_inferred, n, scratch));
    bool has_shapes = is_inferred && !(n->op->traits & SHAPED_BY_RUN);
    mark_outputs(n, has_shapes);
    if (!has_shapes)
        return MRT_OK;
    if (!is_worth_folding(&s))
        return compute_nominal_elements(net, &s);
    MRT_TRY(mrt_fold_into_constants(net, &s));
    release_inputs(n);
    return MRT_OK;
}

mrt_status mrt_infer_and_fold(graph *net) {
    store scratch = {.allocator = net->memory.allocator};
    mrt_status status = MRT_OK;
    for (node *n = net->first; n && status == MRT_OK; n = n->next) {
        store_rewind(&scratch, (store_mark){0});
        status = infer_or_fold_node(net, n, &scratch);
        /* What fails at the usual size may work at another. If not, the plan for that one says why. */
        if (status != MRT_OK && !is_fatal_to_load(status)) {
            mark_outputs(n, false);
            status = MRT_OK;
        }
    }
    mrt_store_release(&scratch);
    if (status == MRT_OK)
        mrt_graph_prune(net);
    return status;
}
