/* Channel and pixel shuffles, which exporters write as a transpose between two reshapes. A concat, a shuffle
 * and a split of channels are then together one gather for each piece. */
#include "model/graph/operators/joining.h"
#include "model/graph/operators/moving.h"
#include "model/passes/symbols.h"

/* A gather looks each channel up among its inputs, so many of them would slow it. */
enum { MOST_GATHERED_INPUTS = 8 };

/* `x` is cut into the axes of `parts`, which are moved as `order` says and joined as `result`. */
typedef struct rearrangement {
    value *x;
    const value *parts, *result;
    transpose_attributes order;
} rearrangement;

static bool is_channel_shuffle(const rearrangement *r) {
    const transpose_attributes swap = {r->order.rank, {0, 2, 1, 3, 4, 5, 6, 7}};
    if (swap.rank < 3 || !has_order(&r->order, swap) || !mrt_always_same_shape(r->x, r->result))
        return false;
    return is_fixed(r->parts, 1) && is_fixed(r->parts, 2) &&
           is_always(extent_of(r->x, 1), extent_of(r->parts, 1).nominal * extent_of(r->parts, 2).nominal);
}

static bool is_pixel_shuffle(const rearrangement *r, mrt_block_order order) {
    enum { RANK = 6, BLOCK_AXIS = 2 }; /* in either order it is one of the block's two */
    static const int moves[][RANK] = {
        [MRT_BLOCKS_CRD] = {0, 1, 4, 2, 5, 3}, [MRT_BLOCKS_DCR] = {0, 3, 4, 1, 5, 2}};
    if (r->order.rank != RANK || rank_of(r->x) != 4 || rank_of(r->result) != 4 ||
        memcmp(r->order.order, moves[order], sizeof moves[order]) != 0)
        return false;
    int block = extent_of(r->parts, BLOCK_AXIS).nominal;
    for (int axis = -2; axis < 0; axis++) {
        symbolic_extent cells = extent_of(r->x, axis);
        if (!extents_equal(extent_of(r->parts, axis), cells) ||
            !extents_equal(extent_of(r->result, axis),
                           (symbolic_extent){cells.nominal * block, cells.symbol}))
            return false;
    }
    return is_always(extent_of(r->parts, moves[order][3]), block) &&
           is_always(extent_of(r->parts, moves[order][5]), block) &&
           extents_equal(extent_of(r->result, 0), extent_of(r->x, 0));
}

mrt_status mrt_find_shuffle(graph *net, node *n) {
    const node *transpose = mrt_is_reshape(n) ? mrt_open_producer_of(n, 0, &mrt_operator_transpose) : NULL;
    const node *cutting = transpose ? mrt_producer_of(transpose, 0, &mrt_operator_reshape) : NULL;
    if (!cutting || !has_symbols(n->outputs[0]))
        return MRT_OK;
    rearrangement r = {cutting->inputs[0], cutting->outputs[0], n->outputs[0], mrt_order_of(transpose)};
    element_type type = r.x->nominal.type;
    bool is_float = type == TYPE_F32;
    if ((!is_float && type != TYPE_U8 && type != TYPE_I8) || rank_of(r.x) < 3 ||
        tensor_count(&r.x->nominal) == 0 || !extents_equal(extent_of(r.x, 0), extent_of(r.parts, 0)))
        return MRT_OK;
    if (is_channel_shuffle(&r)) {
        shuffle_attributes a = {.channel_axis = 1, .groups = extent_of(r.parts, 1).nominal};
        return mrt_recast_with(net, n, &mrt_operator_shuffle, &a, &r.x, 1);
    }
    mrt_block_order order = is_pixel_shuffle(&r, MRT_BLOCKS_DCR) ? MRT_BLOCKS_DCR : MRT_BLOCKS_CRD;
    if (!is_float || !is_pixel_shuffle(&r, order))
        return MRT_OK;
    blocks_attributes a = {.has_batch = true, .block = extent_of(r.parts, 2).nominal, .order = order};
    return mrt_recast_with(net, n, &mrt_operator_depth_to_space, &a, &r.x, 1);
}

static mrt_status take_in_concat(graph *net, node *shuffle) {
    const shuffle_attributes *a = shuffle->attributes;
    node *concat = mrt_open_producer_of(shuffle, 0, &mrt_operator_concat);
    if (!concat || shuffle->input_count != 1 || concat->input_count > MOST_GATHERED_INPUTS ||
        ((const concat_attributes *)concat->attributes)->axis.number != a->channel_axis)
        return MRT_OK;
    shuffle->fused += concat->fused + 1;
    MRT_TRY(mrt_node_set_inputs(net, shuffle, concat->inputs, concat->input_count));
    return mrt_node_set_inputs(net, concat, NULL, 0);
}

static void take_in_split(node *split) {
    const split_attributes *pieces = split->attributes;
    node *shuffle = mrt_open_producer_of(split, 0, &mrt_operator_shuffle);
    if (!shuffle || node_input(split, 1))
        return;
    shuffle_attributes *a = shuffle->attributes;
    if (a->split || pieces->axis.number != a->channel_axis)
        return;
    a->split = pieces;
    mrt_node_take_over(split, shuffle);
}

mrt_status mrt_fuse_shuffle(graph *net, node *n) {
    if (n->op == &mrt_operator_shuffle)
        return take_in_concat(net, n);
    if (n->op == &mrt_operator_split)
        take_in_split(n);
    return MRT_OK;
}
