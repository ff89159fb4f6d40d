/* Pooling, in one dimension and in two. */
#include "model/graph/operators/pooling.h"
#include "model/ncnn/layer_types.h"

enum pad_mode { PAD_AND_ROUND_UP, PAD_AND_ROUND_DOWN, PAD_SAME_UPPER, PAD_SAME_LOWER };

static window read_window(builder *b, int rank, int lowest_pad) {
    window w = {.rank = rank, .kernel.h = 1, .stride.h = 1, .dilation = {1, 1}};
    w.kernel.w = mrt_param_in(b, ID(1, "kernel_w"), 0, 1, MAX_WINDOW);
    w.stride.w = mrt_param_in(b, ID(2, "stride_w"), 1, 1, MAX_WINDOW);
    w.pads.left = mrt_param_in(b, ID(3, "pad_left"), 0, lowest_pad, MAX_WINDOW);
    w.pads.right = mrt_param_in(b, ID(14, "pad_right"), w.pads.left, lowest_pad, MAX_WINDOW);
    if (rank == 1)
        return w;
    w.kernel.h = mrt_param_in(b, ID(11, "kernel_h"), w.kernel.w, 1, MAX_WINDOW);
    w.stride.h = mrt_param_in(b, ID(12, "stride_h"), w.stride.w, 1, MAX_WINDOW);
    w.pads.top = mrt_param_in(b, ID(13, "pad_top"), w.pads.left, lowest_pad, MAX_WINDOW);
    w.pads.bottom = mrt_param_in(b, ID(15, "pad_bottom"), w.pads.top, lowest_pad, MAX_WINDOW);
    return w;
}

static value *windowed_pooling(builder *b, int rank, mrt_pooling_kind kind) {
    int mode = mrt_param_in(b, ID(5, "pad_mode"), PAD_AND_ROUND_UP, PAD_AND_ROUND_UP, PAD_SAME_LOWER);
    bool is_same = mode >= PAD_SAME_UPPER;
    pooling_attributes a = {.window = read_window(b, rank, is_same ? -MAX_WINDOW : 0),
                            .kind = kind,
                            .rounding = mode == PAD_AND_ROUND_UP ? ROUND_UP_AND_PAD : ROUND_DOWN};
    a.count_padding = mrt_param_flag(b, ID(6, "avgpool_count_include_pad"), false);
    if (is_same) {
        /* ncnn leaves out of an average only margins as wide as the given pads, and those are usually 0. */
        mrt_pads *given = &a.window.pads;
        a.window.padding = mode == PAD_SAME_UPPER ? MRT_PAD_SAME_UPPER : MRT_PAD_SAME_LOWER;
        a.count_padding |= given->left <= 0 && given->right <= 0 && given->top <= 0 && given->bottom <= 0;
        if (a.count_padding || kind == MRT_POOLING_MAX)
            *given = (mrt_pads){0};
    }
    return add_unary_node(b, &mrt_operator_pooling, &a, b->inputs[0]);
}

static int read_adaptive_extent(builder *b, param_id id, int fallback) {
    int extent = mrt_param_int(b, id, fallback);
    if (extent != ABSENT && extent < 1)
        mrt_refuse_invalid(b, "%s (id %d) is %d, so its result would be empty", id.name, id.number, extent);
    return extent;
}

static value *build_pooling(builder *b, int rank) {
    static const mrt_pooling_kind kinds[] = {MRT_POOLING_MAX, MRT_POOLING_AVERAGE};
    adaptive_pooling_attributes a = {.window.rank = rank};
    a.kind = PARAM_CHOICE(b, ID(0, "pooling_type"), kinds, 0, 0);
    if (mrt_param_flag(b, ID(4, "global_pooling"), false)) {
        a.size = (mrt_pair){1, 1};
        a.drops_planes = true;
    } else if (mrt_param_flag(b, ID(7, "adaptive_pooling"), false)) {
        int w = read_adaptive_extent(b, ID(8, "out_w"), 0);
        int h = rank == 2 ? read_adaptive_extent(b, ID(18, "out_h"), w) : 1;
        a.size = (mrt_pair){int_max(w, 0), int_max(h, 0)};
    } else {
        return windowed_pooling(b, rank, a.kind);
    }
    return add_unary_node(b, &mrt_operator_adaptive_pooling, &a, b->inputs[0]);
}

static value *pooling_2d(builder *b) { return build_pooling(b, 2); }
static value *pooling_1d(builder *b) { return build_pooling(b, 1); }

const layer_type mrt_pooling_layers[] = {{"Pooling", pooling_2d, .type_index = 21, .inputs = {1, 1}},
                                         {"Pooling1D", pooling_1d, .type_index = 82, .inputs = {1, 1}},
                                         {0}};
