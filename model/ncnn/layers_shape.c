/* The layers that keep the elements and change their order. */
#include "model/graph/operators/joining.h"
#include "model/graph/operators/moving.h"
#include "model/ncnn/layer_types.h"

/* ---- Permute ---- */

/* order_type is the permutation's place in lexicographic order, whose digits in the factorial base each pick
 * one of the axes still unused. */
static mrt_status infer_permute(const inference *plan) {
    static const int factorial[] = {1, 1, 2, 6, 24};
    MRT_TRY(mrt_require_rank(input_shape(plan, 0), 1, MRT_MAX_DIMS));
    int rank = input_shape(plan, 0)->rank;
    int place = rank == 1 ? 0 : *(const int *)plan->node->attributes;
    if (place >= factorial[rank])
        return MRT_FAIL(MRT_ERR_SHAPE, "order_type (id 0) is %d, but at rank %d must be from 0 to %d", place,
                        rank, factorial[rank] - 1);
    int order[MRT_MAX_DIMS] = {0, 1, 2, 3};
    for (int axis = 0; axis < rank; axis++) {
        int digit = place / factorial[rank - 1 - axis];
        int picked = order[axis + digit];
        memmove(&order[axis + 1], &order[axis], (size_t)digit * sizeof *order);
        order[axis] = picked;
        place %= factorial[rank - 1 - axis];
    }
    return mrt_infer_transpose(plan, order);
}

static const node_operator permute_operator = {.name = "permute",
                                               .infer = infer_permute,
                                               .attribute_bytes = sizeof(int),
                                               .traits = MOVES_ELEMENTS,
                                               .any_type = INPUT(0)};

value *mrt_add_permute(builder *b, value *x, int order_type) {
    return add_unary_node(b, &permute_operator, &order_type, x);
}

static value *permute(builder *b) {
    return mrt_add_permute(b, b->inputs[0], mrt_param_in(b, ID(0, "order_type"), 0, 0, INT_MAX));
}

/* ---- Shuffles ---- */

static value *shuffle_channel(builder *b) {
    shuffle_attributes a = {.groups = mrt_param_in(b, ID(0, "group"), 1, 1, MAX_ELEMENTS)};
    a.is_reversed = mrt_param_flag(b, ID(1, "reverse"), false);
    return a.groups == 1 ? b->inputs[0] : add_unary_node(b, &mrt_operator_shuffle, &a, b->inputs[0]);
}

static blocks_attributes read_blocks(builder *b, const char *block_name) {
    enum { LARGEST_BLOCK = 1 << 10 };
    static const mrt_block_order orders[] = {MRT_BLOCKS_CRD, MRT_BLOCKS_DCR};
    blocks_attributes a = {.block = mrt_param_in(b, ID(0, block_name), 1, 1, LARGEST_BLOCK)};
    a.order = PARAM_CHOICE(b, ID(1, "mode"), orders, 0, 0);
    return a;
}

static value *pixel_shuffle(builder *b) {
    blocks_attributes a = read_blocks(b, "upscale_factor");
    return add_unary_node(b, &mrt_operator_depth_to_space, &a, b->inputs[0]);
}

/* Drops the last rows and columns, where they do not fill a block. */
static mrt_status infer_whole_blocks(const inference *plan) {
    int block = *(const int *)plan->node->attributes;
    mrt_tensor_shape box = *input_shape(plan, 0);
    MRT_TRY(mrt_require_rank(&box, 3, 3));
    box.extents[1] -= box.extents[1] % block;
    box.extents[2] -= box.extents[2] % block;
    if (shape_count(&box) == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "the input, of shape %s, is smaller than a block of %dx%d",
                        SHAPE_TEXT(input_shape(plan, 0)), block, block);
    return mrt_infer_box(plan, (int[MRT_MAX_RANK]){0}, box.extents, NULL);
}

static const node_operator whole_blocks_operator = {
    .name = "crop", .infer = infer_whole_blocks, .attribute_bytes = sizeof(int), .traits = MOVER};

static value *reorg(builder *b) {
    blocks_attributes a = read_blocks(b, "stride");
    value *whole = add_unary_node(b, &whole_blocks_operator, &a.block, b->inputs[0]);
    return add_unary_node(b, &mrt_operator_space_to_depth, &a, whole);
}

const layer_type mrt_shape_layers[] = {
    {"Permute", permute, .type_index = 47, .inputs = {1, 1}},
    {"ShuffleChannel", shuffle_channel, .type_index = 52, .inputs = {1, 1}},
    {"PixelShuffle", pixel_shuffle, .type_index = 69, .inputs = {1, 1}},
    {"Reorg", reorg, .type_index = 55, .inputs = {1, 1}},
    {0}};
