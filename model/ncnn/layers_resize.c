/* Interp. */
#include "model/graph/operators/moving.h"
#include "model/ncnn/layer_types.h"

#include <math.h>

enum resize_type { NEAREST = 1, BILINEAR, BICUBIC };

/* The size comes from the first of these that is there: the expression, a second input, `size`, or the
 * scales. */
typedef struct interp_attributes {
    int type;
    bool aligns_corners;
    expression size_expression;
    bool copies_a_size;
    mrt_pair size;
    float scale_w, scale_h;
} interp_attributes;

static int scaled_extent(int extent, float scale) {
    return to_extent((int64_t)fmaxf(0, fminf((float)extent * scale, (float)INT_MAX)));
}

/* The size to reach from `from`, and the scales that ncnn steps by in place of in / out. */
static mrt_status find_target(const inference *plan, mrt_pair from, mrt_resize_options *options) {
    const interp_attributes *a = plan->node->attributes;
    expression_result terms;
    MRT_TRY(mrt_evaluate_expression(plan, a->size_expression, &terms));
    if (terms.count > 2)
        return MRT_FAIL(MRT_ERR_SHAPE, "size_expr has %d terms, but takes w, or w and h", terms.count);
    if (terms.count > 0) {
        options->size = (mrt_pair){terms.values[0], terms.count == 2 ? terms.values[1] : from.h};
    } else if (a->copies_a_size) {
        options->size =
            (mrt_pair){extent_from_end(input_shape(plan, 1), 0), extent_from_end(input_shape(plan, 1), 1)};
    } else if (a->size.w && a->size.h) {
        options->size = a->size;
    } else {
        options->size = (mrt_pair){scaled_extent(from.w, a->scale_w), scaled_extent(from.h, a->scale_h)};
        options->scale = (mrt_resize_scale){a->size.w ? 0 : a->scale_w, a->size.h ? 0 : a->scale_h};
    }
    options->size = (mrt_pair){int_max(options->size.w, 0), int_max(options->size.h, 0)};
    return MRT_OK;
}

static void choose_mode(const interp_attributes *a, mrt_resize_options *options) {
    if (a->type == NEAREST)
        return;
    options->mode = a->type == BILINEAR ? MRT_RESIZE_BILINEAR : MRT_RESIZE_BICUBIC;
    if (a->aligns_corners) {
        options->mapping = MRT_MAP_ALIGN_CORNERS;
        options->scale = (mrt_resize_scale){0};
    }
}

/* A vector is planes of one cell, and a matrix is planes of one row. */
static mrt_status infer_interp(const inference *plan) {
    const mrt_tensor_shape *input = input_shape(plan, 0);
    MRT_TRY(mrt_require_rank(input, 1, 3));
    mrt_pair from = {1, 1};
    if (input->rank > 1)
        from = (mrt_pair){extent_from_end(input, 0), extent_from_end(input, 1)};
    mrt_resize_options options = {0};
    MRT_TRY(find_target(plan, from, &options));
    if (input->rank > 1)
        choose_mode(plan->node->attributes, &options);

    int channels = input->extents[0];
    mrt_tensor_shape result = {3, {channels, options.size.h, options.size.w}};
    if (input->rank == 2) {
        result = (mrt_tensor_shape){2, {channels, options.size.w}};
        from.h = 1;
        options.size.h = 1;
        options.scale.h = 0;
    }
    if (shapes_equal(&result, input))
        return mrt_infer_alias(plan, 0, input);
    return mrt_infer_resize(plan, layout_3d((size_t)channels, (size_t)from.h, (size_t)from.w), 1, &options,
                            &result);
}

static const node_operator interp_operator = {.name = "resize",
                                              .infer = infer_interp,
                                              .attribute_bytes = sizeof(interp_attributes),
                                              .traits = KEEPS_PACKING,
                                              .shape_only = INPUTS_FROM(1)};

static value *interp(builder *b) {
    interp_attributes a = {.type = mrt_param_in(b, ID(0, "resize_type"), 0, NEAREST, BICUBIC)};
    a.scale_h = mrt_param_float(b, ID(1, "height_scale"), 1);
    a.scale_w = mrt_param_float(b, ID(2, "width_scale"), 1);
    a.size.h = mrt_param_int(b, ID(3, "output_height"), 0);
    a.size.w = mrt_param_int(b, ID(4, "output_width"), 0);
    a.copies_a_size = mrt_param_int(b, ID(5, "dynamic_target_size"), 0) == 1;
    a.aligns_corners = mrt_param_flag(b, ID(6, "align_corner"), false);
    a.size_expression = mrt_param_expression(b, ID(9, "size_expr"));
    if (a.copies_a_size && !a.size_expression.text)
        mrt_require_inputs(b, 2);
    if (a.scale_h < 0 || a.scale_w < 0)
        mrt_refuse_invalid(b, "height_scale (id 1) and width_scale (id 2) must not be negative");
    return mrt_add_node(b, &interp_operator, &a, b->inputs, b->layer->input_count);
}

const layer_type mrt_resize_layers[] = {
    {"Interp", interp, .type_index = 50, .inputs = {1, MAX_EXPRESSION_INPUTS}}, {0}};
