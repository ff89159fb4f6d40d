/* For each operator, how the symbols of an output `y` follow from those of the inputs. Each axis starts with
 * a new symbol, which claims nothing, and keeps it unless a rule says more. */
#include "model/passes/cuts.h"

#include "model/graph/operators/fused.h"
#include "model/graph/operators/joining.h"
#include "model/graph/operators/logic.h"
#include "model/graph/operators/lookup.h"
#include "model/graph/operators/matmul.h"
#include "model/graph/operators/moving.h"
#include "model/graph/operators/padding.h"
#include "model/graph/operators/pooling.h"
#include "model/graph/operators/products.h"
#include "model/graph/operators/reductions.h"

enum { UNRELATED = -1 }; /* in place of a symbol: the extent follows from no other */

static int symbol_of(const value *v, int axis) { return extent_of(v, axis).symbol; }

/* A negative `axis` counts from the end. */
static void set_symbol(value *v, int axis, int symbol) {
    if (symbol != UNRELATED)
        v->symbols[axis_from_start(axis, v)] = symbol;
}

static void keep_axes(value *y, const value *x, int first, int end) {
    for (int axis = first; axis < end; axis++)
        set_symbol(y, axis, symbol_of(x, axis));
}

/* For an extent that follows from that of `x` alone. */
static void keep_if_fixed(value *y, const value *x, int axis) {
    if (is_fixed(x, axis))
        set_symbol(y, axis, FIXED);
}

/* ---- Broadcasting ---- */

static symbolic_extent broadcast(symbolic_extent a, symbolic_extent b) {
    if (is_always(a, 1) || (b.symbol == FIXED && b.nominal != 1))
        return b;
    if (is_always(b, 1) || a.symbol == FIXED || extents_equal(a, b))
        return a;
    return (symbolic_extent){int_max(a.nominal, b.nominal), UNRELATED};
}

/* All but the `skipped` innermost axes. */
static void broadcast_inputs(const node *n, value *y, int skipped) {
    for (int axis = -rank_of(y); axis < -skipped; axis++) {
        symbolic_extent all = {1, FIXED};
        for (int i = 0; i < n->input_count; i++)
            all = broadcast(all, extent_of(n->inputs[i], axis));
        set_symbol(y, axis, all.symbol);
    }
}

static void infer_binary(const node *n, value *y) {
    if (broadcast_rule_of(n) != BROADCAST_OUTER)
        broadcast_inputs(n, y, 0);
}

static void infer_broadcast(const node *n, value *y) { broadcast_inputs(n, y, 0); }

/* Entry `index` of a list of extents, whose `nominal` is -1 if nothing is known of it. */
static symbolic_extent listed_extent(const value *list, int index) {
    const symbolic_extent unknown = {-1, UNRELATED};
    const extent_formula *formula = !list->is_constant && list->formulas ? &list->formulas[index] : NULL;
    bool is_traced = list->is_constant || (formula && formula->is_known);
    if (!list->nominal.data || !is_traced)
        return unknown;
    int64_t number = mrt_integer_at(list->nominal.data, list->nominal.type, (size_t)index);
    if (number < 0)
        return unknown;
    int symbol = formula && formula->source ? symbol_of(formula->source, formula->axis) : FIXED;
    return (symbolic_extent){to_extent(number), symbol};
}

static void infer_expand(const node *n, value *y) {
    int count = (int)tensor_count(&n->inputs[1]->nominal);
    for (int axis = -rank_of(y); axis < 0; axis++) {
        symbolic_extent wanted = {1, FIXED};
        if (count + axis >= 0)
            wanted = listed_extent(n->inputs[1], count + axis);
        set_symbol(y, axis, broadcast(extent_of(n->inputs[0], axis), wanted).symbol);
    }
}

/* ---- Products and windows ---- */

static void infer_matmul(const node *n, value *y) {
    const matmul_attributes *a = n->attributes;
    if (rank_of(n->inputs[0]) < 2 || rank_of(n->inputs[1]) < 2)
        return;
    broadcast_inputs(n, y, 2);
    set_symbol(y, -2, symbol_of(n->inputs[0], a->transpose_a ? -1 : -2));
    set_symbol(y, -1, symbol_of(n->inputs[1], a->transpose_b ? -2 : -1));
}

static void infer_rows(const node *n, value *y) {
    if (!((const linear_attributes *)n->attributes)->flattens)
        keep_axes(y, n->inputs[0], 0, rank_of(y) - 1);
    set_symbol(y, -1, FIXED);
}

static void infer_attention(const node *n, value *y) {
    const mrt_attention_options *options = &((const attention_attributes *)n->attributes)->options;
    const mrt_heads heads[] = {options->query, options->key, options->value};
    symbolic_extent batch = {1, FIXED};
    bool has_fixed_heads = true;
    for (int i = 0; i < ATTENTION_MASK; i++) {
        const value *x = n->inputs[i];
        bool has_head_axis = heads[i].count == 0; /* or else the heads lie side by side in its rows */
        batch = broadcast(batch, extent_of(x, has_head_axis ? -4 : -3));
        has_fixed_heads &= is_fixed(x, -1) && (!has_head_axis || is_fixed(x, -3));
    }
    int token_axis = rank_of(y) - 2;
    for (int axis = 0; axis < rank_of(y) && has_fixed_heads; axis++)
        if (axis != token_axis && (axis > 0 || batch.symbol == FIXED))
            set_symbol(y, axis, FIXED);
    if (batch.symbol != FIXED)
        set_symbol(y, 0, batch.symbol);
    set_symbol(y, token_axis, symbol_of(n->inputs[ATTENTION_QUERY], -2));
}

static void infer_window(const node *n, value *y) {
    const value *x = n->inputs[0];
    const window *w = is_product(n) ? window_of(n) : &((const pooling_attributes *)n->attributes)->window;
    if (!w->has_batch || rank_of(x) != rank_of(y))
        return;
    keep_axes(y, x, 0, 2);
    if (is_product(n))
        set_symbol(y, 1, FIXED);
    /* At a stride of 1 the output and the input differ by a constant. */
    bool slides_by_one = w->stride.w == 1 && w->stride.h == 1 && n->op != &mrt_operator_deconv;
    for (int axis = 2; axis < rank_of(y); axis++) {
        keep_if_fixed(y, x, axis);
        if (slides_by_one && extent_of(x, axis).nominal == extent_of(y, axis).nominal)
            keep_axes(y, x, axis, axis + 1);
    }
}

/* A fused sum may broadcast the layer's own result, so `y` keeps only the symbols that both terms imply. */
static void infer_product(const node *n, value *y, void (*infer_result)(const node *n, value *y)) {
    const value *residual = node_input(n, PRODUCT_RESIDUAL);
    int new_symbols[MRT_MAX_RANK];
    memcpy(new_symbols, y->symbols, sizeof new_symbols);
    infer_result(n, y);
    for (int axis = 0; residual && axis < rank_of(y); axis++) {
        int symbol = broadcast(extent_of(y, axis), extent_of(residual, axis - rank_of(y))).symbol;
        y->symbols[axis] = symbol == UNRELATED ? new_symbols[axis] : symbol;
    }
}

static void infer_conv(const node *n, value *y) { infer_product(n, y, infer_window); }
static void infer_linear(const node *n, value *y) { infer_product(n, y, infer_rows); }

static void infer_adaptive_pooling(const node *n, value *y) {
    const adaptive_pooling_attributes *a = n->attributes;
    if (!a->window.has_batch)
        return;
    keep_axes(y, n->inputs[0], 0, 2);
    for (int axis = 2; axis < rank_of(y) && a->size.w > 0 && a->size.h > 0; axis++)
        set_symbol(y, axis, FIXED);
}

static void infer_reduce(const node *n, value *y) {
    bool is_reduced[MRT_MAX_RANK];
    if (!mrt_reduced_axes(n, is_reduced))
        return;
    bool keeps_dims = ((const reduce_attributes *)n->attributes)->keep_dims;
    int next = 0;
    for (int axis = 0; axis < rank_of(n->inputs[0]); axis++)
        if (keeps_dims || !is_reduced[axis])
            set_symbol(y, next++, is_reduced[axis] ? FIXED : symbol_of(n->inputs[0], axis));
}

/* ---- Reshapes ---- */

/* The symbol of the product of the axes [first, end) of `x`, over that of the `count` given symbols. */
static int symbol_of_quotient(const value *x, int first, int end, const int *divisors, int count) {
    int left[MRT_MAX_RANK] = {FIXED};
    for (int axis = first; axis < end; axis++)
        left[axis] = symbol_of(x, axis);
    for (int i = 0; i < count; i++) {
        if (divisors[i] == FIXED)
            continue;
        int axis = first;
        while (axis < end && left[axis] != divisors[i])
            axis++;
        if (axis == end)
            return UNRELATED;
        left[axis] = FIXED;
    }
    int symbol = FIXED;
    for (int axis = first; axis < end; axis++)
        if (left[axis] != FIXED)
            symbol = symbol == FIXED ? left[axis] : UNRELATED;
    return symbol;
}

static void infer_reshape(const node *n, value *y) {
    const value *x = n->inputs[0];
    bool zero_copies = !((const reshape_attributes *)n->attributes)->zero_is_empty;
    int known[MRT_MAX_RANK];
    int known_count = 0;
    int open_axis = 0;
    for (int axis = 0; axis < rank_of(y); axis++) {
        symbolic_extent wanted = listed_extent(n->inputs[1], axis);
        if (is_always(wanted, 0) && zero_copies)
            wanted = extent_of(x, axis);
        if (wanted.symbol == UNRELATED)
            open_axis = axis;
        else
            known[known_count++] = wanted.symbol;
        set_symbol(y, axis, wanted.symbol);
    }
    if (known_count == rank_of(y) - 1) /* the count of elements settles the last one */
        set_symbol(y, open_axis, symbol_of_quotient(x, 0, rank_of(x), known, known_count));
}

static void infer_flatten(const node *n, value *y) {
    const value *x = n->inputs[0];
    int axis = ((const flatten_attributes *)n->attributes)->axis;
    if (axis < 0)
        axis += rank_of(x);
    set_symbol(y, 0, symbol_of_quotient(x, 0, axis, NULL, 0));
    set_symbol(y, 1, symbol_of_quotient(x, axis, rank_of(x), NULL, 0));
}

/* A squeeze or an unsqueeze. */
static void infer_unit_axes(const node *n, value *y) {
    const value *x = n->inputs[0];
    bool adds = n->op == &mrt_operator_unsqueeze;
    int higher_rank = int_max(rank_of(x), rank_of(y));
    bool is_unit[MRT_MAX_RANK];
    if (!mrt_listed_axes(node_input(n, 1), higher_rank, is_unit))
        return;
    int kept = 0;
    for (int axis = 0; axis < higher_rank; axis++)
        kept += !is_unit[axis];
    if (kept != int_min(rank_of(x), rank_of(y)))
        return;
    int lower_axis = 0; /* the same axis in the value that lacks the 1s */
    for (int axis = 0; axis < higher_rank; axis++) {
        if (adds)
            set_symbol(y, axis, is_unit[axis] ? FIXED : symbol_of(x, lower_axis));
        else if (!is_unit[axis])
            set_symbol(y, lower_axis, symbol_of(x, axis));
        lower_axis += !is_unit[axis];
    }
}

static void infer_transpose(const node *n, value *y) {
    transpose_attributes a = mrt_order_of(n);
    for (int axis = 0; axis < a.rank; axis++)
        set_symbol(y, axis, symbol_of(n->inputs[0], a.order[axis]));
}

/* ---- Cutting and joining ---- */

/* For a slice, a split or a pad, which keep the rank. */
static void resize_axes(const node *n, value *y, const bool *is_changed) {
    for (int axis = 0; axis < rank_of(y); axis++) {
        if (!is_changed[axis])
            keep_axes(y, n->inputs[0], axis, axis + 1);
        else if (mrt_has_constant_parameters(n))
            keep_if_fixed(y, n->inputs[0], axis);
    }
}

static void infer_slice(const node *n, value *y) {
    bool is_sliced[MRT_MAX_RANK];
    if (mrt_find_sliced_axes(n, is_sliced))
        resize_axes(n, y, is_sliced);
}

static void infer_split(const node *n, value *y) {
    bool is_split[MRT_MAX_RANK] = {false};
    is_split[mrt_split_axis(n)] = true;
    resize_axes(n, y, is_split);
}

static void infer_pad(const node *n, value *y) {
    const pad_attributes *a = n->attributes;
    bool is_padded[MRT_MAX_RANK] = {false};
    for (int from_end = 0; from_end < rank_of(y); from_end++)
        is_padded[rank_of(y) - 1 - from_end] = a->before[from_end] || a->after[from_end];
    resize_axes(n, y, is_padded);
}

static void infer_padding(const node *n, value *y) {
    const value *pads = n->inputs[PADDING_PADS];
    if (!pads->is_constant || !pads->nominal.data || node_input(n, PADDING_AXES))
        return;
    bool is_padded[MRT_MAX_RANK] = {false};
    for (size_t i = 0; i < tensor_count(&pads->nominal); i++)
        is_padded[i % (size_t)rank_of(y)] |= mrt_integer_at(pads->nominal.data, pads->nominal.type, i) != 0;
    resize_axes(n, y, is_padded);
}

static void infer_take(const node *n, value *y) {
    const value *x = n->inputs[0];
    const value *indices = n->inputs[1];
    int taken = mrt_take_axis(n);
    keep_axes(y, x, 0, taken);
    for (int axis = 0; axis < rank_of(indices); axis++)
        set_symbol(y, taken + axis, symbol_of(indices, axis));
    keep_axes(y, x, taken + 1 - rank_of(x), 0);
}

static void infer_concat(const node *n, value *y) {
    int joined = chosen_axis(((const concat_attributes *)n->attributes)->axis, y);
    bool has_fixed_length = true;
    for (int i = 0; i < n->input_count; i++) {
        const value *part = n->inputs[i];
        if (rank_of(part) != rank_of(y) || tensor_count(&part->nominal) == 0)
            return;
        has_fixed_length &= is_fixed(part, joined);
    }
    /* The parts agree on the other axes, so any of them may speak: the oldest symbol says the most. */
    for (int axis = 0; axis < rank_of(y); axis++)
        for (int i = 0; i < n->input_count && axis != joined; i++)
            if (is_fixed(n->inputs[i], joined))
                set_symbol(y, axis, int_min(y->symbols[axis], symbol_of(n->inputs[i], axis)));
    if (has_fixed_length)
        set_symbol(y, joined, FIXED);
}

/* ---- Any node ---- */

static void infer_same_shape(const node *n, value *y) {
    if (rank_of(y) == rank_of(n->inputs[0]))
        keep_axes(y, n->inputs[0], 0, rank_of(y));
}

static void infer_list(const node *n, value *y) {
    (void)n;
    memset(y->symbols, FIXED, sizeof y->symbols);
}

static void infer_shuffle(const node *n, value *y) {
    if (n->input_count == 1 && n->output_count == 1)
        infer_same_shape(n, y);
}

static const struct {
    const node_operator *op;
    void (*infer)(const node *n, value *y);
} rules[] = {{&mrt_operator_binary, infer_binary},
             {&mrt_operator_compare, infer_broadcast},
             {&mrt_operator_where, infer_broadcast},
             {&mrt_operator_expand, infer_expand},
             {&mrt_operator_matmul, infer_matmul},
             {&mrt_operator_linear, infer_linear},
             {&mrt_operator_attention, infer_attention},
             {&mrt_operator_windowed_attention, infer_attention},
             {&mrt_operator_conv, infer_conv},
             {&mrt_operator_deconv, infer_window},
             {&mrt_operator_pooling, infer_window},
             {&mrt_operator_adaptive_pooling, infer_adaptive_pooling},
             {&mrt_operator_reduce, infer_reduce},
             {&mrt_operator_reshape, infer_reshape},
             {&mrt_operator_flatten, infer_flatten},
             {&mrt_operator_squeeze, infer_unit_axes},
             {&mrt_operator_unsqueeze, infer_unit_axes},
             {&mrt_operator_transpose, infer_transpose},
             {&mrt_operator_slice, infer_slice},
             {&mrt_operator_split, infer_split},
             {&mrt_operator_pad, infer_pad},
             {&mrt_operator_padding, infer_padding},
             {&mrt_operator_take, infer_take},
             {&mrt_operator_concat, infer_concat},
             {&mrt_operator_shuffle, infer_shuffle},
             {&mrt_operator_shape, infer_list},
             {&mrt_operator_extents, infer_list}};

void mrt_apply_symbol_rule(const node *n, int output) {
    value *y = n->outputs[output];
    if (output == 0 && n->op->traits & KEEPS_SHAPE)
        infer_same_shape(n, y);
    for (size_t i = 0; i < MRT_COUNT_OF(rules); i++)
        if (rules[i].op == n->op)
            rules[i].infer(n, y);
}
