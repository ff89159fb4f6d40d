/* softmax(scale * query key + mask) value is one call, which never holds all the scores. */
#include "model/graph/operators/arithmetic.h"
#include "model/graph/operators/fused.h"
#include "model/graph/operators/logic.h"
#include "model/graph/operators/matmul.h"
#include "model/passes/heads.h"

enum { MOST_MASKS = 3 };

/* A score that is replaced by less than this would vanish in a sum with it too. */
static const double HIDING_SCORE = -1e30;

/* A step between the product and the softmax. */
typedef struct mask_step {
    const node *node;
    int scores_input;
    bool is_by_window; /* it sees the scores as [images, windows, heads, queries, keys] */
} mask_step;

/* What lies before the softmax: the product of queries and keys, times `scale`, and then the masks. */
typedef struct scoring {
    const node *product;
    double scale;
    mask_step masks[MOST_MASKS];
    int mask_count;
} scoring;

static bool comes_from_scores(const value *v, const node *last) {
    const node *n = mrt_private_producer(v, last);
    return n && (n->op == &mrt_operator_matmul || n->op == &mrt_operator_binary ||
                 n->op == &mrt_operator_where || n->op == &mrt_operator_reshape);
}

/* Whether `mask` leaves the shape of `scores` as it is. Where both have a free extent of their own, the call
 * checks it. */
static bool fits_in(const value *mask, const value *scores) {
    if (!has_symbols(mask) || rank_of(mask) > rank_of(scores))
        return false;
    for (int axis = -rank_of(mask); axis < 0; axis++) {
        symbolic_extent own = extent_of(mask, axis);
        symbolic_extent whole = extent_of(scores, axis);
        bool may_stretch = is_always(whole, 1) || (own.symbol == FIXED && whole.symbol != FIXED);
        if (!is_always(own, 1) && (own.nominal != whole.nominal || may_stretch))
            return false;
    }
    return true;
}

/* The input of a sum or a choice that holds the scores; or -1. */
static int find_scores_input(const node *n) {
    if (is_binary(n, MRT_ADD) && broadcast_rule_of(n) == BROADCAST_INNER) {
        for (int side = 0; side < 2; side++)
            if (comes_from_scores(n->inputs[side], n) && fits_in(n->inputs[!side], n->inputs[side]))
                return side;
    }
    for (int side = WHERE_IF_TRUE; n->op == &mrt_operator_where && side <= WHERE_IF_FALSE; side++) {
        const value *fill = n->inputs[side == WHERE_IF_TRUE ? WHERE_IF_FALSE : WHERE_IF_TRUE];
        double number;
        if (mrt_constant_scalar(fill, &number) && number < HIDING_SCORE && fits_in(fill, n->inputs[side]) &&
            fits_in(n->inputs[WHERE_MASK], n->inputs[side]))
            return side;
    }
    return -1;
}

/* Swin's shifted windows: a reshape, a sum with a mask for each window, and a reshape back. */
static value *find_window_mask(mask_step *masking, const node *back) {
    const node *sum = mrt_open_producer_of(back, 0, &mrt_operator_binary);
    if (!sum || !has_symbols(sum->outputs[0]))
        return NULL;
    int side = find_scores_input(sum);
    if (side < 0)
        return NULL;
    const node *apart = mrt_open_producer_of(sum, side, &mrt_operator_reshape);
    if (!apart || !mrt_always_same_shape(apart->inputs[0], back->outputs[0]))
        return NULL;
    const value *scores = apart->inputs[0]; /* [images * windows, heads, queries, keys] */
    const value *mask = sum->inputs[!side]; /* [1, windows, heads or 1, queries, keys] */
    if (rank_of(scores) != 4 || rank_of(apart->outputs[0]) != 5 || rank_of(mask) != 5)
        return NULL;
    if (!mask->is_constant || !is_always(extent_of(mask, 0), 1) || extent_of(mask, 1).nominal < 2)
        return NULL;
    for (int axis = -3; axis < 0; axis++)
        if (!extents_equal(extent_of(scores, axis), extent_of(apart->outputs[0], axis)))
            return NULL;
    *masking = (mask_step){sum, side, true};
    return apart->inputs[0];
}

/* Walks backwards from the softmax's input. `last` is the node at which the whole pattern ends. */
static bool find_scoring(scoring *found, value *scores, const node *last) {
    for (;;) {
        scaled_value scaled = mrt_undo_scalar_steps(scores, last);
        const node *n = mrt_private_producer(scaled.x, last);
        if (!n || !has_symbols(scaled.x) || scaled.shift != 0)
            return false;
        if (n->op == &mrt_operator_matmul) {
            found->product = n;
            found->scale = scaled.scale;
            return true;
        }
        if (scaled.scale != 1 || found->mask_count == MOST_MASKS)
            return false;
        mask_step *masking = &found->masks[found->mask_count];
        found->mask_count++;
        *masking = (mask_step){n, find_scores_input(n)};
        if (n->op == &mrt_operator_reshape)
            scores = find_window_mask(masking, n);
        else
            scores = masking->scores_input >= 0 ? n->inputs[masking->scores_input] : NULL;
        if (!scores)
            return false;
    }
}

/* The term that `masking` adds to the scores. */
static mrt_status make_term(graph *net, value **term, node *place, mask_step masking) {
    const node *n = masking.node;
    if (n->op == &mrt_operator_where) {
        value *inputs[] = {n->inputs[WHERE_MASK], n->inputs[WHERE_IF_TRUE], n->inputs[WHERE_IF_FALSE]};
        inputs[masking.scores_input] = mrt_constant_float(net, 0);
        if (!inputs[masking.scores_input])
            return allocation_failure();
        return mrt_insert_with(net, term, place, &mrt_operator_where, NULL, inputs, MRT_COUNT_OF(inputs));
    }
    *term = n->inputs[!masking.scores_input];
    if (!masking.is_by_window)
        return MRT_OK;
    value *inputs[] = {*term, mrt_constant_integers(net, (int64_t[]){0}, 1)};
    if (!inputs[1])
        return allocation_failure();
    return mrt_insert_with(net, term, place, &mrt_operator_squeeze, NULL, inputs, MRT_COUNT_OF(inputs));
}

static mrt_status make_mask(graph *net, value **mask, node *place, const scoring *found) {
    for (int i = 0; i < found->mask_count; i++) {
        value *terms[2] = {*mask};
        MRT_TRY(make_term(net, &terms[1], place, found->masks[i]));
        *mask = terms[1];
        if (terms[0])
            MRT_TRY(mrt_insert_with(net, mask, place, &mrt_operator_binary, &(binary_attributes){MRT_ADD},
                                    terms, 2));
    }
    return MRT_OK;
}

static bool is_by_window(const scoring *found) {
    for (int i = 0; i < found->mask_count; i++)
        if (found->masks[i].is_by_window)
            return true;
    return false;
}

/* A mask that repeats along the batch can be summed only with those that are the same for all of it. */
static bool can_repeat(const scoring *found, const value *values) {
    int window_masks = 0;
    for (int i = 0; i < found->mask_count; i++) {
        mask_step masking = found->masks[i];
        int mask_input = masking.node->op == &mrt_operator_where ? WHERE_MASK : !masking.scores_input;
        window_masks += masking.is_by_window;
        if (!masking.is_by_window && !is_always(extent_of(masking.node->inputs[mask_input], -4), 1))
            return false;
    }
    symbolic_extent batch = extent_of(values, 0);
    return window_masks == 1 && extents_equal(extent_of(found->product->inputs[0], 0), batch) &&
           extents_equal(extent_of(found->product->inputs[1], 0), batch);
}

/* Attention stretches a batch as a product does, but heads only from one set of keys and values. */
static bool have_matching_heads(const value *query, const value *key, const value *values) {
    int rank = rank_of(query);
    if (!has_symbols(values) || rank < 2 || rank > 4 || rank_of(key) != rank || rank_of(values) != rank)
        return false;
    symbolic_extent heads = extent_of(key, -3);
    return extents_equal(heads, extent_of(values, -3)) &&
           (extents_equal(heads, extent_of(query, -3)) || is_always(heads, 1));
}

static bool is_softmax_of_rows(const node *n) {
    const softmax_attributes *a = n->attributes;
    return !a->is_log && has_symbols(n->outputs[0]) &&
           (a->axis.number == -1 || a->axis.number == rank_of(n->outputs[0]) - 1);
}

/* `last` is the product of the weights and the values. */
static bool can_attend(const scoring *found, const node *last) {
    const matmul_attributes *first = found->product->attributes;
    const matmul_attributes *second = last->attributes;
    if (first->transpose_a || second->transpose_a || second->transpose_b || has_activation(last) ||
        !has_symbols(last->outputs[0]))
        return false;
    const value *query = found->product->inputs[0];
    const value *values = last->inputs[1];
    if (tensor_count(&query->nominal) == 0 || tensor_count(&values->nominal) == 0)
        return false;
    return have_matching_heads(query, found->product->inputs[1], values) &&
           (!is_by_window(found) || can_repeat(found, values));
}

mrt_status mrt_fuse_attention(graph *net, node *n) {
    const node *softmax =
        n->op == &mrt_operator_matmul ? mrt_open_producer_of(n, 0, &mrt_operator_softmax) : NULL;
    scoring found = {0};
    if (!softmax || !is_softmax_of_rows(softmax))
        return MRT_OK;
    if (!find_scoring(&found, softmax->inputs[0], n) || !can_attend(&found, n))
        return MRT_OK;

    const matmul_attributes *first = found.product->attributes;
    value *query = found.product->inputs[0];
    value *key = found.product->inputs[1];
    head_source sources[] = {
        mrt_find_heads(query, n, (head_search){.takes_scale = true}),
        mrt_find_heads(key, n, (head_search){.takes_scale = true, .is_transposed = !first->transpose_b}),
        mrt_find_heads(n->inputs[1], n, (head_search){0})};
    float scale = (float)(found.scale * sources[0].scale * sources[1].scale);
    if (!isnormal(scale) || scale < 0)
        return MRT_OK;
    value *inputs[ATTENTION_INPUT_COUNT] = {sources[0].source, sources[1].source, sources[2].source};
    if (!inputs[ATTENTION_KEY]) {
        transpose_attributes swap = {rank_of(key), {0, 1, 2, 3}};
        swap.order[swap.rank - 2] = swap.rank - 1;
        swap.order[swap.rank - 1] = swap.rank - 2;
        MRT_TRY(mrt_insert_with(net, &inputs[ATTENTION_KEY], n, &mrt_operator_transpose, &swap, &key, 1));
    }
    MRT_TRY(make_mask(net, &inputs[ATTENTION_MASK], n, &found));
    attention_attributes a = {.options = {.query = sources[0].heads,
                                          .key = sources[1].heads,
                                          .value = sources[2].heads,
                                          .output_layout = MRT_HEADS_FIRST,
                                          .scale = scale}};
    const node_operator *op =
        is_by_window(&found) ? &mrt_operator_windowed_attention : &mrt_operator_attention;
    return mrt_recast_with(net, n, op, &a, inputs, ATTENTION_INPUT_COUNT);
}

/* Attention can write its heads side by side, as the next projection reads them. */
mrt_status mrt_fuse_head_merging(graph *net, node *n) {
    (void)net;
    const node *transpose = mrt_is_reshape(n) ? mrt_open_producer_of(n, 0, &mrt_operator_transpose) : NULL;
    node *attention = transpose ? mrt_open_producer_of(transpose, 0, NULL) : NULL;
    if (!attention ||
        (attention->op != &mrt_operator_attention && attention->op != &mrt_operator_windowed_attention))
        return MRT_OK;
    const value *heads = attention->outputs[0];
    const value *merged = n->outputs[0];
    transpose_attributes moved = mrt_order_of(transpose);
    if (!has_symbols(merged) || rank_of(merged) != 3 ||
        !has_order(&moved, (transpose_attributes){4, {0, 2, 1, 3}}))
        return MRT_OK;
    bool keeps_batch = extents_equal(extent_of(merged, 0), extent_of(heads, 0));
    bool keeps_tokens = extents_equal(extent_of(merged, 1), extent_of(heads, 2));
    if (!keeps_batch || !keeps_tokens)
        return MRT_OK;
    ((attention_attributes *)attention->attributes)->options.output_layout = MRT_TOKENS_FIRST;
    mrt_node_take_over(n, attention);
    return MRT_OK;
}
