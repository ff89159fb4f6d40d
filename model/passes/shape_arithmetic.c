/* An exporter that leaves the batch free asks for shapes all through the graph, and computes with them. Most
 * of what it asks for is fixed, and becomes a constant. The rest is asked of a value as far upstream as there
 * is one, so that it does not stand in the way of a fusion. */
#include "model/graph/fold.h"
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/fused.h"
#include "model/graph/operators/integers.h"
#include "model/graph/operators/joining.h"
#include "model/passes/cuts.h"

/* The axis of `v` whose extent always divides `wanted`, or -1. */
static int find_axis(const value *v, symbolic_extent wanted) {
    for (int axis = 0; v && has_symbols(v) && axis < rank_of(v); axis++) {
        symbolic_extent here = extent_of(v, axis);
        if (here.symbol == wanted.symbol && here.nominal > 0 && wanted.nominal % here.nominal == 0)
            return axis;
    }
    return -1;
}

static value *upstream_of(const value *v) {
    const node *n = v->producer;
    bool is_bypassed = n && (n->op->traits & MOVES_ELEMENTS || n->op == &mrt_operator_attention);
    return is_bypassed && !n->condition ? n->inputs[0] : NULL;
}

static extent_formula formula_of_extent(const graph *net, value *v, int axis) {
    symbolic_extent wanted = extent_of(v, axis);
    if (wanted.symbol == FIXED)
        return (extent_formula){.is_known = true, .factor = wanted.nominal};
    if (wanted.nominal == 0)
        return (extent_formula){0};
    while (find_axis(upstream_of(v), wanted) >= 0)
        v = upstream_of(v);
    for (int i = 0; i < net->input_count; i++)
        if (find_axis(net->inputs[i].value, wanted) >= 0)
            v = net->inputs[i].value;
    axis = find_axis(v, wanted);
    return (extent_formula){true, axis, v, wanted.nominal / extent_of(v, axis).nominal};
}

static extent_formula formula_of_element(const value *list, int index) {
    if (list->is_constant && list->nominal.data && list->nominal.type == TYPE_I64)
        return (extent_formula){.is_known = true, .factor = ((const int64_t *)list->nominal.data)[index]};
    return list->formulas && !list->is_constant ? list->formulas[index] : (extent_formula){0};
}

static extent_formula multiply(extent_formula a, extent_formula b) {
    bool is_small = a.factor > 0 && b.factor > 0 && a.factor <= INT_MAX / b.factor;
    if (!a.is_known || !b.is_known || (a.source && b.source) || !is_small)
        return (extent_formula){0};
    extent_formula product = a.source ? a : b;
    product.factor = a.factor * b.factor;
    return product;
}

static int count_of(const value *v) { return (int)tensor_count(&v->nominal); }

/* The formula of element `index` of `list`, which `n` makes. */
static extent_formula trace_element(const graph *net, const node *n, const value *list, int index) {
    value *x = node_input(n, 0);
    cut piece;
    if (n->op == &mrt_operator_shape) {
        int start = ((const shape_attributes *)n->attributes)->start;
        return formula_of_extent(net, x, int_max(axis_from_start(start, x), 0) + index);
    }
    if (n->op == &mrt_operator_extents) {
        const extents_attributes *a = n->attributes;
        extent_formula factor = {.is_known = true, .factor = a->elements[index].factor};
        if (a->elements[index].input == NO_INPUT)
            return factor;
        return multiply(factor,
                        formula_of_extent(net, n->inputs[a->elements[index].input], a->elements[index].axis));
    }
    if (mrt_is_reshape(n) ||
        (n->op == &mrt_operator_cast && ((const cast_attributes *)n->attributes)->bits == 0))
        return formula_of_element(x, index);
    if (mrt_find_cut(&piece, list) && rank_of(x) == 1)
        return formula_of_element(x, piece.start + index);
    if (is_binary(n, MRT_MULTIPLY) && count_of(list) == 1)
        return multiply(formula_of_element(x, 0), formula_of_element(n->inputs[1], 0));
    for (int i = 0; n->op == &mrt_operator_concat && i < n->input_count; i++) {
        if (index < count_of(n->inputs[i]))
            return formula_of_element(n->inputs[i], index);
        index -= count_of(n->inputs[i]);
    }
    return (extent_formula){0};
}

static void freeze_nominal(value *v) {
    v->is_constant = true;
    v->has_fixed_shape = true;
    v->producer = NULL;
}

static mrt_status recast_as_extents(graph *net, node *n) {
    const value *list = n->outputs[0];
    extents_attributes a = {.shape = list->nominal.shape};
    value *sources[MRT_MAX_RANK];
    int source_count = 0;
    for (int i = 0; i < count_of(list); i++) {
        extent_formula formula = list->formulas[i];
        a.elements[i].input = formula.source ? source_count : NO_INPUT;
        a.elements[i].axis = formula.axis;
        a.elements[i].factor = formula.factor;
        if (formula.source)
            sources[source_count++] = formula.source;
    }
    return mrt_recast_with(net, n, &mrt_operator_extents, &a, sources, source_count);
}

static mrt_status trace_list(graph *net, node *n, value *list) {
    extent_formula *formulas;
    STORE_NEW(&net->memory, formulas, count_of(list));
    bool is_known = true;
    bool varies = false;
    for (int i = 0; i < count_of(list); i++) {
        formulas[i] = trace_element(net, n, list, i);
        is_known &= formulas[i].is_known;
        varies |= formulas[i].source != NULL;
    }
    list->formulas = formulas;
    if (!is_known || n->output_count > 1)
        return MRT_OK;
    if (varies)
        return recast_as_extents(net, n);
    freeze_nominal(list);
    return MRT_OK;
}

static mrt_status fold_output(graph *net, node *n, value *y) {
    y->formulas = NULL;
    if (!y->has_symbols || !y->nominal.data || count_of(y) > SMALL_CONSTANT_ELEMENTS)
        return MRT_OK;
    /* At once, since the symbols of later nodes may depend on it. */
    if (mrt_has_only_constant_inputs(n) && n->output_count == 1) {
        freeze_nominal(y);
        return MRT_OK;
    }
    bool is_list =
        y->nominal.type == TYPE_I64 && rank_of(y) <= 1 && is_fixed(y, -1) && count_of(y) <= MRT_MAX_RANK;
    return is_list ? trace_list(net, n, y) : MRT_OK;
}

mrt_status mrt_fold_shape_arithmetic(graph *net) {
    int last_symbol = FIXED;
    for (int i = 0; i < net->input_count; i++) {
        const port *input = &net->inputs[i];
        value *v = input->value;
        v->has_symbols = v->has_nominal && input->has_fixed_rank && input->shape.rank == rank_of(v);
        for (int axis = 0; v->has_symbols && axis < rank_of(v); axis++)
            v->symbols[axis] = input->shape.extents[axis] == MRT_UNKNOWN ? new_symbol(&last_symbol) : FIXED;
    }
    for (node *n = net->first; n; n = n->next) {
        mrt_infer_symbols(n, &last_symbol);
        for (int i = 0; i < n->output_count; i++)
            MRT_TRY(fold_output(net, n, n->outputs[i]));
    }
    mrt_graph_prune(net);
    return MRT_OK;
}
