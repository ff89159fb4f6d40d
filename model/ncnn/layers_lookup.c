/* The layers that read or write at chosen places: Embed, GridSample, Diag and CopyTo. */
#include "model/graph/operators/lookup.h"
#include "model/ncnn/layer_types.h"

#include <stdlib.h>

static value *embed(builder *b) {
    mrt_refuse_option(b, ID(18, "int8_scale_term"));
    int width = mrt_param_in(b, ID(0, "num_output"), 0, 1, MAX_ELEMENTS);
    int rows = mrt_param_in(b, ID(1, "input_dim"), 0, 1, MAX_ELEMENTS);
    bool has_bias = mrt_param_flag(b, ID(2, "bias_term"), false);
    int count = mrt_param_int(b, ID(3, "weight_data_size"), 0);
    if (count != (int64_t)width * rows)
        return mrt_refuse_invalid(b, "weight_data_size, %d, is not num_output times input_dim", count);
    value *table = mrt_read_weights(
        b, &(weight_block){.shape = {2, {rows, width}}, .tagged = true, .lowest = -1, .highest = 1});
    value *bias = has_bias ? mrt_read_biases(b, width) : NULL;
    value *ids = mrt_view_at_rank(b, b->inputs[0], 1);
    const take_attributes a = {.refuses_negative = true};
    value *result = mrt_add_node(b, &mrt_operator_take, &a, (value *[]){table, ids}, 2);
    return has_bias ? mrt_add_binary(b, MRT_ADD, result, bias) : result;
}

static value *grid_sample(builder *b) {
    static const mrt_sample_mode modes[] = {MRT_SAMPLE_BILINEAR, MRT_SAMPLE_NEAREST, MRT_SAMPLE_BICUBIC};
    static const mrt_sample_padding paddings[] = {MRT_SAMPLE_ZEROS, MRT_SAMPLE_BORDER, MRT_SAMPLE_REFLECTION};
    /* Of two cells that are as near, ncnn takes the later and the library the even one. A few units in the
     * last place settle that. */
    const float past_a_tie = 0x1p-21F;
    grid_sample_attributes a = {0};
    a.options.mode = PARAM_CHOICE(b, ID(0, "sample_type"), modes, 1, 1);
    a.options.padding = PARAM_CHOICE(b, ID(1, "padding_mode"), paddings, 1, 1);
    a.options.align_corners = mrt_param_flag(b, ID(2, "align_corner"), false);
    value *grid = b->inputs[1];
    if (mrt_param_flag(b, ID(3, "permute_fusion"), false))
        grid = mrt_add_permute(b, grid, MOVE_OUTER_AXIS_LAST);
    if (a.options.mode == MRT_SAMPLE_NEAREST)
        grid = mrt_add_with_scalar(b, MRT_ADD, grid, past_a_tie);
    return mrt_add_node(b, &mrt_operator_grid_sample, &a, (value *[]){b->inputs[0], grid}, 2);
}

/* ---- Diag: makes a matrix of a vector, and takes a vector from a matrix ---- */

static mrt_status infer_diag(const inference *plan) {
    int diagonal = *(const int *)plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    mrt_tensor_shape *result = &output_tensor(plan, 0)->shape;
    MRT_TRY(mrt_require_rank(input, 1, 2));
    if (input->rank == 1) {
        int side = to_extent((int64_t)input->extents[0] + abs(diagonal));
        *result = (mrt_tensor_shape){2, {side, side}};
    } else {
        int length =
            int_min(input->extents[0] + int_min(diagonal, 0), input->extents[1] - int_max(diagonal, 0));
        *result = (mrt_tensor_shape){1, {int_max(length, 0)}};
    }
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

static mrt_status run_diag(const step_call *call) {
    int diagonal = *(const int *)call->node->attributes;
    const tensor *input = call->step->inputs[0].tensor;
    const tensor *output = call->step->outputs[0].tensor;
    bool makes_matrix = input->shape.rank == 1;
    const tensor *vector = makes_matrix ? input : output;
    const tensor *matrix = makes_matrix ? output : input;
    size_t length = tensor_count(vector);
    size_t width = (size_t)matrix->shape.extents[1];
    size_t first = diagonal < 0 ? (size_t)-diagonal * width : (size_t)diagonal;
    const float *source = call->inputs[0].data;
    float *target = call->outputs[0].data;
    if (makes_matrix)
        memset(target, 0, tensor_bytes(output));
    for (size_t i = 0; i < length; i++) {
        size_t cell = first + i * (width + 1);
        if (makes_matrix)
            target[cell] = source[i];
        else
            target[i] = source[cell];
    }
    return MRT_OK;
}

static const node_operator diag_operator = {
    .name = "diagonal", .infer = infer_diag, .run = run_diag, .attribute_bytes = sizeof(int)};

static value *diag(builder *b) {
    int diagonal = mrt_param_in(b, ID(0, "diagonal"), 0, -MAX_ELEMENTS, MAX_ELEMENTS);
    return add_unary_node(b, &diag_operator, &diagonal, b->inputs[0]);
}

/* ---- CopyTo: the first input, with the second written over a box of it ---- */

typedef struct paste_attributes {
    axis_list starts, axes;
    mrt_shape offsets; /* where there are no starts */
} paste_attributes;

typedef struct paste_parameters {
    mrt_shape whole, part, corner;
} paste_parameters;

static mrt_status find_corner(mrt_shape *corner, const paste_attributes *a, mrt_shape whole) {
    *corner = (mrt_shape){.dims = whole.dims};
    if (a->starts.count == 0) {
        mrt_shape offsets = a->offsets;
        offsets.dims = whole.dims;
        for (int axis = 0; axis < whole.dims; axis++)
            *shape_extent(corner, axis) = layout_extent(offsets, axis);
        return MRT_OK;
    }
    int count = a->axes.count ? a->axes.count : whole.dims;
    if (a->starts.count < count)
        return MRT_FAIL(MRT_ERR_SHAPE, "it has %d starts for %d axes", a->starts.count, count);
    for (int i = 0; i < count; i++) {
        int axis;
        MRT_TRY(mrt_resolve_axis(&axis, a->axes.count ? a->axes.items[i] : i, whole.dims));
        int start = a->starts.items[i] == ABSENT ? 0 : a->starts.items[i];
        *shape_extent(corner, axis) = start < 0 ? start + layout_extent(whole, axis) : start;
    }
    return MRT_OK;
}

static bool fits_within(int start, int count, int extent) { return start >= 0 && count <= extent - start; }

static mrt_status infer_paste(const inference *plan) {
    const mrt_tensor_shape *shape = input_shape(plan, 0);
    if (shapes_equal(shape, input_shape(plan, 1)))
        return mrt_infer_alias(plan, 1, shape);
    paste_parameters *p;
    NEW_PARAMETERS(plan, p);
    MRT_TRY(mrt_blob_shape(&p->whole, shape));
    MRT_TRY(mrt_blob_shape(&p->part, input_shape(plan, 1)));
    MRT_TRY(find_corner(&p->corner, plan->node->attributes, p->whole));
    if (!fits_within(p->corner.w, p->part.w, p->whole.w) ||
        !fits_within(p->corner.h, p->part.h, p->whole.h) ||
        !fits_within(p->corner.d, p->part.d, p->whole.d) || !fits_within(p->corner.c, p->part.c, p->whole.c))
        return MRT_FAIL(MRT_ERR_SHAPE, "from where it starts, an input of shape %s does not fit in one of %s",
                        SHAPE_TEXT(input_shape(plan, 1)), SHAPE_TEXT(shape));
    mrt_infer_plain_arrays(plan);
    return mrt_infer_same_shape(plan);
}

static mrt_status run_paste(const step_call *call) {
    const paste_parameters *p = call->step->parameters;
    float *target = call->outputs[0].data;
    const float *row = call->inputs[1].data;
    if (target != call->inputs[0].data)
        MRT_TRY(mrt_call_copy(&call->outputs[0], &call->inputs[0], call->context));
    for (int c = 0; row && c < p->part.c; c++)
        for (int z = 0; z < p->part.d; z++)
            for (int y = 0; y < p->part.h; y++, row += p->part.w) {
                int plane = (p->corner.c + c) * p->whole.d + p->corner.d + z;
                int first = (plane * p->whole.h + p->corner.h + y) * p->whole.w + p->corner.w;
                memcpy(target + first, row, (size_t)p->part.w * sizeof *row);
            }
    return MRT_OK;
}

static const node_operator paste_operator = {.name = "paste",
                                             .infer = infer_paste,
                                             .run = run_paste,
                                             .attribute_bytes = sizeof(paste_attributes),
                                             .in_place = INPUT(0)};

static value *copy_to(builder *b) {
    paste_attributes a = {0};
    a.offsets.w = mrt_param_int(b, ID(0, "woffset"), 0);
    a.offsets.h = mrt_param_int(b, ID(1, "hoffset"), 0);
    a.offsets.d = mrt_param_int(b, ID(13, "doffset"), 0);
    a.offsets.c = mrt_param_int(b, ID(2, "coffset"), 0);
    a.starts = mrt_param_list(b, ID(9, "starts"));
    a.axes = mrt_param_list(b, ID(11, "axes"));
    return mrt_add_node(b, &paste_operator, &a, b->inputs, 2);
}

const layer_type mrt_lookup_layers[] = {{"Embed", embed, .type_index = 12, .inputs = {1, 1}},
                                        {"GridSample", grid_sample, .type_index = 97, .inputs = {2, 2}},
                                        {"Diag", diag, .type_index = 101, .inputs = {1, 1}},
                                        {"CopyTo", copy_to, .type_index = 99, .inputs = {2, 2}},
                                        {0}};
