#include "model/passes/symbols.h"

#include "model/graph/operators/branching.h"

bool mrt_always_same_shape(const value *a, const value *b) {
    if (!has_symbols(a) || !has_symbols(b) || rank_of(a) != rank_of(b))
        return false;
    for (int axis = 0; axis < rank_of(a); axis++)
        if (!extents_equal(extent_of(a, axis), extent_of(b, axis)))
            return false;
    return true;
}

bool mrt_has_constant_parameters(const node *n) {
    for (int i = 0; i < n->input_count; i++)
        if (n->inputs[i] && has_input(n->op->read_by_infer, i) && !n->inputs[i]->is_constant)
            return false;
    return true;
}

static bool is_all_fixed(const value *v) {
    for (int axis = 0; axis < rank_of(v); axis++)
        if (!is_fixed(v, axis))
            return false;
    return true;
}

/* Whether the outputs have their nominal ranks at every size. */
static bool keeps_its_ranks(const node *n) {
    for (int i = 0; i < n->input_count; i++) {
        const value *x = n->inputs[i];
        if (x && (!has_symbols(x) || (has_input(n->op->read_by_infer, i) && !is_all_fixed(x))))
            return false;
    }
    bool drops_any_unit_axis =
        n->op == &mrt_operator_squeeze && (!node_input(n, 1) || tensor_count(&n->inputs[1]->nominal) == 0);
    bool is_opaque = n->op->traits & NEVER_FOLDS || n->op == &mrt_operator_merge;
    return !is_opaque && (!drops_any_unit_axis || is_all_fixed(n->inputs[0]));
}

static bool has_only_fixed_inputs(const node *n) {
    for (int i = 0; i < n->input_count; i++)
        if (n->inputs[i] && !is_all_fixed(n->inputs[i]))
            return false;
    return mrt_has_constant_parameters(n);
}

void mrt_infer_symbols(node *n, int *last_symbol) {
    bool has_fixed_ranks = keeps_its_ranks(n);
    bool has_fixed_extents = has_fixed_ranks && has_only_fixed_inputs(n);
    for (int i = 0; i < n->output_count; i++) {
        value *y = n->outputs[i];
        y->has_symbols = has_fixed_ranks && y->has_nominal;
        if (!y->has_symbols)
            continue;
        for (int axis = 0; axis < rank_of(y); axis++)
            y->symbols[axis] = has_fixed_extents ? FIXED : new_symbol(last_symbol);
        if (!has_fixed_extents && tensor_count(&y->nominal) > 0) /* no ratio follows from an extent of 0 */
            mrt_apply_symbol_rule(n, i);
    }
}
