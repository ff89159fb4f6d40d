/* Constant folding during the import; graph/fold.h says how it differs from the passes'. The importer has to
 * know weights and conditions when it meets their readers, and exporters leave them behind casts, transposes
 * and slices. */
#include "model/graph/fold.h"
#include "model/onnx/builder.h"

/* Enough for lists and small tables. A fold that adds more is left to the passes, which first drop the nodes
 * that no output needs. */
enum { MOST_BYTES_ADDED_BY_A_FOLD = 1 << 16 };

static bool is_foldable(const node *n) {
    bool must_run = n->op->create || n->op->traits & (NEVER_FOLDS | SHAPED_BY_RUN);
    return mrt_has_only_constant_inputs(n) && !must_run && n->op != &mrt_operator_refusal;
}

static mrt_status try_to_fold(graph *net, const node *n, store *scratch) {
    step s;
    bool is_inferred;
    MRT_TRY(mrt_infer_nominal_step(net, &s, &is_inferred, n, scratch));
    if (!is_inferred || mrt_fold_growth(&s) > MOST_BYTES_ADDED_BY_A_FOLD)
        return MRT_ERR_UNSUPPORTED;
    return mrt_fold_into_constants(net, &s);
}

mrt_status mrt_onnx_fold(graph *net, node *n, store *scratch) {
    if (!is_foldable(n))
        return MRT_OK;
    store_mark mark = scratch->top;
    mrt_status status = try_to_fold(net, n, scratch);
    store_rewind(scratch, mark);
    if (status == MRT_OK || is_fatal_to_load(status))
        return status;
    /* The node stays as it was. It may lie on a branch that is never taken. If not, the plan says what is
     * wrong with it. */
    for (int i = 0; i < n->output_count; i++) {
        value *output = n->outputs[i];
        mrt_mat_release(&output->owned);
        *output = (value){.next = output->next, .producer = n};
    }
    return MRT_OK;
}
