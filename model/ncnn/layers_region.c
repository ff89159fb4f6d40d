/* The layers that join, cut and surround blobs. */
#include "model/graph/operators/joining.h"
#include "model/graph/operators/moving.h"
#include "model/ncnn/layer_types.h"

static value *concat(builder *b) {
    return mrt_add_node(b, &mrt_operator_concat, &(concat_attributes){mrt_param_axis(b, ID(0, "axis"))},
                        b->inputs, b->layer->input_count);
}

static value *slice(builder *b) {
    const param_id lengths = ID(0, "slices");
    const param_id cuts = ID(2, "indices");
    bool has_cuts = mrt_array_length(b, cuts) > 0;
    int count = has_cuts ? b->layer->output_count - 1 : b->layer->output_count;
    int64_t *numbers = mrt_builder_array(b, (size_t)b->layer->output_count, sizeof *numbers);
    for (int i = 0; numbers && i < count; i++) {
        numbers[i] = mrt_array_int(b, has_cuts ? cuts : lengths, i);
        if (!has_cuts && numbers[i] < 1 && numbers[i] != ABSENT)
            return mrt_refuse_invalid(b, "slices (id 0) holds %d, so a piece would be empty",
                                      (int)numbers[i]);
        if (!has_cuts && numbers[i] == ABSENT)
            numbers[i] = SHARE_OF_THE_REST;
    }
    split_attributes a = {mrt_param_axis(b, ID(1, "axis")), has_cuts ? SPLIT_AT_CUTS : SPLIT_BY_LENGTHS,
                          numbers};
    return mrt_add_layer_node(b, &mrt_operator_split, &a, b->inputs, 1);
}

/* ---- Crop ---- */

enum { STARTS, ENDS, AXES, CROP_LISTS };

typedef struct crop_attributes {
    /* By ranges, if there are starts and ends of one kind or the other. */
    expression expressions[CROP_LISTS];
    expression_result lists[CROP_LISTS];
    /* Otherwise by these, whose `dims` is not used. With neither sizes nor margins, a second input gives the
     * size. */
    mrt_shape offsets, sizes, margins;
} crop_attributes;

static mrt_status box_by_ranges(const expression_result lists[CROP_LISTS], const mrt_tensor_shape *input,
                                int *starts, int *counts) {
    int count = lists[AXES].count ? lists[AXES].count : input->rank;
    if (count > input->rank || lists[STARTS].count < count || lists[ENDS].count < count)
        return MRT_FAIL(MRT_ERR_SHAPE, "%d starts and %d ends do not suit %d axes of an input of rank %d",
                        lists[STARTS].count, lists[ENDS].count, count, input->rank);
    for (int i = 0; i < count; i++) {
        int axis;
        MRT_TRY(mrt_resolve_axis(&axis, lists[AXES].count ? lists[AXES].values[i] : i, input->rank));
        int extent = input->extents[axis];
        int start = lists[STARTS].values[i];
        int end = lists[ENDS].values[i];
        if (start < 0)
            start = start == ABSENT ? 0 : start + extent;
        if (end == ABSENT || end > extent)
            end = extent;
        else if (end <= 0)
            end += extent;
        starts[axis] = start;
        counts[axis] = to_extent((int64_t)end - start);
    }
    return MRT_OK;
}

static bool is_zero(mrt_shape fields) { return !fields.w && !fields.h && !fields.d && !fields.c; }

static int field_of_axis(mrt_shape fields, int rank, int axis) {
    fields.dims = rank;
    return layout_extent(fields, axis);
}

static mrt_status box_by_offsets(const inference *plan, int *starts, int *counts) {
    const crop_attributes *a = plan->node->attributes;
    int rank = input_shape(plan, 0)->rank;
    bool copies_a_size = is_zero(a->sizes) && is_zero(a->margins);
    mrt_shape reference = {0};
    if (copies_a_size)
        MRT_TRY(mrt_blob_shape(&reference, input_shape(plan, 1)));
    for (int axis = 0; axis < rank; axis++) {
        starts[axis] = field_of_axis(a->offsets, rank, axis);
        if (copies_a_size) {
            bool keeps_channels = axis == 0 && rank >= 3 && reference.dims != rank;
            counts[axis] = keeps_channels ? counts[axis] : field_of_axis(reference, rank, axis);
            continue;
        }
        int size = field_of_axis(a->sizes, rank, axis);
        counts[axis] =
            to_extent((int64_t)counts[axis] - starts[axis] - field_of_axis(a->margins, rank, axis));
        if (size != ABSENT)
            counts[axis] = int_min(counts[axis], int_max(size, 0));
    }
    return MRT_OK;
}

static bool has_expressions(const crop_attributes *a) {
    return a->expressions[STARTS].text && a->expressions[ENDS].text;
}
static bool has_ranges(const crop_attributes *a) {
    return has_expressions(a) || (a->lists[STARTS].count && a->lists[ENDS].count);
}

static mrt_status infer_crop(const inference *plan) {
    const crop_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    MRT_TRY(mrt_require_rank(input, 1, MRT_MAX_DIMS));
    expression_result lists[CROP_LISTS];
    memcpy(lists, a->lists, sizeof lists);
    for (int i = 0; i < CROP_LISTS && has_expressions(a); i++)
        MRT_TRY(mrt_evaluate_expression(plan, a->expressions[i], &lists[i]));
    int starts[MRT_MAX_RANK] = {0};
    mrt_tensor_shape box = *input;
    MRT_TRY(has_ranges(a) ? box_by_ranges(lists, input, starts, box.extents)
                          : box_by_offsets(plan, starts, box.extents));
    if (shape_count(&box) == 0)
        return MRT_FAIL(MRT_ERR_SHAPE, "its result would be empty, of shape %s", SHAPE_TEXT(&box));
    return mrt_infer_box(plan, starts, box.extents, NULL);
}

static const node_operator crop_operator = {.name = "crop",
                                            .infer = infer_crop,
                                            .attribute_bytes = sizeof(crop_attributes),
                                            .traits = MOVER,
                                            .any_type = INPUT(0),
                                            .shape_only = INPUTS_FROM(1)};

/* `ids` are those of w, h, d and c. */
static mrt_shape read_fields(builder *b, const param_id ids[MRT_MAX_DIMS], int lowest) {
    int fields[MRT_MAX_DIMS];
    for (int i = 0; i < MRT_MAX_DIMS; i++)
        fields[i] = mrt_param_in(b, ids[i], 0, lowest, INT_MAX);
    return (mrt_shape){.w = fields[0], .h = fields[1], .d = fields[2], .c = fields[3]};
}

static void read_offsets_and_sizes(builder *b, crop_attributes *a) {
    static const param_id offsets[] = {{0, "woffset"}, {1, "hoffset"}, {13, "doffset"}, {2, "coffset"}};
    static const param_id sizes[] = {{3, "outw"}, {4, "outh"}, {14, "outd"}, {5, "outc"}};
    static const param_id margins[] = {{6, "woffset2"}, {7, "hoffset2"}, {15, "doffset2"}, {8, "coffset2"}};
    if (mrt_param_int(b, offsets[0], 0) == ABSENT)
        mrt_refuse_unsupported(
            b, "woffset (id 0) is -233, which takes the region from a blob's values, and is not supported");
    a->offsets = read_fields(b, offsets, 0);
    a->sizes = read_fields(b, sizes, ABSENT);
    a->margins = read_fields(b, margins, 0);
    if (is_zero(a->sizes) && is_zero(a->margins))
        mrt_require_inputs(b, 2);
}

static value *crop(builder *b) {
    enum { FIRST_LIST_ID = 9, FIRST_EXPRESSION_ID = 19 };
    static const char *const names[CROP_LISTS] = {"starts", "ends", "axes"};
    crop_attributes a = {0};
    for (int i = 0; i < CROP_LISTS; i++) {
        const param_id id = ID(FIRST_LIST_ID + i, names[i]);
        a.expressions[i] = mrt_param_expression(b, ID(FIRST_EXPRESSION_ID + i, names[i]));
        a.lists[i].count = int_min(mrt_array_length(b, id), MAX_EXPRESSION_TERMS);
        for (int item = 0; item < a.lists[i].count; item++)
            a.lists[i].values[item] = mrt_array_int(b, id, item);
    }
    if (!has_ranges(&a))
        read_offsets_and_sizes(b, &a);
    return mrt_add_node(b, &crop_operator, &a, b->inputs, b->layer->input_count);
}

/* ---- Padding ---- */

/* Each channel of the result starts as its value, and then gets its part of the input. */
static mrt_status run_pad_by_channel(const step_call *call) {
    const pad_attributes *a = call->node->attributes;
    const mrt_mat *input = &call->inputs[0];
    const float *values = call->inputs[1].data;
    mrt_mat *output = &call->outputs[0];
    int first_channel = input->dims == 3 ? a->before[2] : 0;
    int first_depth = input->dims == 4 ? a->before[2] : 0;
    size_t channel_length = mrt_mat_element_count(output) / (size_t)output->c;
    for (int c = 0; c < output->c; c++) {
        float *channel = mrt_mat_channel_data(output, c);
        for (size_t i = 0; i < channel_length; i++)
            channel[i] = values[c];
    }
    for (int c = 0; c < input->c; c++)
        for (int z = 0; z < input->d; z++)
            for (int y = 0; y < input->h; y++) {
                float *row = mrt_mat_row_data(output, y + a->before[1], z + first_depth, c + first_channel);
                memcpy(row + a->before[0], mrt_mat_row_data(input, y, z, c), (size_t)input->w * sizeof *row);
            }
    return MRT_OK;
}

static mrt_status infer_pad_by_channel(const inference *plan) {
    step *s = plan->step;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    const mrt_tensor_shape *output = &output_tensor(plan, 0)->shape;
    MRT_TRY(mrt_infer_pad(plan, plan->node->attributes));
    if (input->rank < 3 || shapes_equal(input, output))
        return MRT_OK;
    size_t values = tensor_count(input_tensor(plan, 1));
    if (values < (size_t)output->extents[0])
        return MRT_FAIL(MRT_ERR_SHAPE, "the result has %d channels, but per_channel_pad_data_size is %zu",
                        output->extents[0], values);
    mrt_infer_plain_arrays(plan);
    s->samples = 1;
    s->run = run_pad_by_channel;
    MRT_TRY(mrt_blob_shape(&s->inputs[0].view, input));
    return mrt_blob_shape(&s->outputs[0].view, output);
}

static const node_operator pad_by_channel_operator = {
    .name = "pad", .infer = infer_pad_by_channel, .attribute_bytes = sizeof(pad_attributes)};

/* `front` and `behind` pad the third axis from the innermost: c at rank 3, and d at rank 4. */
static value *padding(builder *b) {
    static const mrt_border borders[] = {MRT_BORDER_CONSTANT, MRT_BORDER_EDGE, MRT_BORDER_MIRROR};
    pad_attributes a = {.border = PARAM_CHOICE(b, ID(4, "type"), borders, 0, 0)};
    a.value = mrt_param_bound(b, ID(5, "value"), 0);
    a.before[0] = mrt_param_in(b, ID(2, "left"), 0, 0, INT_MAX);
    a.after[0] = mrt_param_in(b, ID(3, "right"), 0, 0, INT_MAX);
    a.before[1] = mrt_param_in(b, ID(0, "top"), 0, 0, INT_MAX);
    a.after[1] = mrt_param_in(b, ID(1, "bottom"), 0, 0, INT_MAX);
    a.before[2] = mrt_param_in(b, ID(7, "front"), 0, 0, INT_MAX);
    a.after[2] = mrt_param_in(b, ID(8, "behind"), 0, 0, INT_MAX);
    int value_count = mrt_param_in(b, ID(6, "per_channel_pad_data_size"), 0, 0, MAX_ELEMENTS);
    value *values = value_count ? mrt_read_biases(b, value_count) : NULL;
    if (values && a.border == MRT_BORDER_CONSTANT)
        return mrt_add_node(b, &pad_by_channel_operator, &a, (value *[]){b->inputs[0], values}, 2);
    return add_unary_node(b, &mrt_operator_pad, &a, b->inputs[0]);
}

const layer_type mrt_region_layers[] = {
    {"Concat", concat, .type_index = 5, .inputs = {1, MANY}},
    {"Slice", slice, .type_index = 31, .inputs = {1, 1}, .has_many_outputs = true},
    {"Crop", crop, .type_index = 7, .inputs = {1, MAX_EXPRESSION_INPUTS}},
    {"Padding", padding, .type_index = 43, .inputs = {1, 1}},
    {0}};
