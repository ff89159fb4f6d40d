/* A concat, a shuffle and a split of channels are together one gather for each piece. */
#include "model/graph/operators/joining.h"
#include "model/passes/passes.h"

/* A gather looks each channel up among its inputs, so many of them would slow it. */
enum { MOST_GATHERED_INPUTS = 8 };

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
