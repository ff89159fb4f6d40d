/* From a finished graph to one that can run. */
#include "model/graph/constant.h"
#include "model/graph/infer.h"
#include "model/run/chains.h"
#include "model/run/model.h"

static void find_last_readers(const graph *net) {
    for (const node *n = net->first; n; n = n->next) {
        for (int i = 0; i < n->input_count; i++)
            if (reads_elements(n, i))
                n->inputs[i]->last_reader = n;
        if (n->condition)
            n->condition->last_reader = n;
    }
}

/* A wish for packed Mats goes back through the operators that keep the packing that they are given. */
static void spread_wishes_for_packing(const graph *net) {
    for (const node *n = net->last; n; n = n->previous) {
        bool wants = n->op->traits & PREFERS_PACKED;
        for (int i = 0; i < n->output_count; i++)
            wants |= n->op->traits & KEEPS_PACKING && n->outputs[i]->wants_packing;
        for (int i = 0; wants && i < n->input_count; i++)
            if (reads_elements(n, i))
                n->inputs[i]->wants_packing = true;
    }
}

static mrt_status settle_constants(graph *net) {
    for (value *v = net->values; v; v = v->next) {
        if (v->is_constant && v->last_reader)
            MRT_TRY(mrt_constant_keep(net, v));
        else if (v->is_constant)
            mrt_constant_release(v);
    }
    return MRT_OK;
}

mrt_status mrt_model_prepare(mrt_model *model, const mrt_model_options *options) {
    graph *net = &model->net;
    model->joins_chains = !options->forbid_fusion;
    model->most_operands = MOST_CHAIN_OPERANDS;
    model->value_count = mrt_graph_number_values(net);
    for (const node *n = net->first; n; n = n->next) {
        model->node_count++;
        model->most_operands = int_max(model->most_operands, n->input_count + n->output_count);
    }
    find_last_readers(net);
    spread_wishes_for_packing(net);
    MRT_TRY(mrt_model_create_ops(model, options));
    MRT_TRY(settle_constants(net));
    model->can_run = true;
    return MRT_OK;
}
