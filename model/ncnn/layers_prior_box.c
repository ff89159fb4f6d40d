/* PriorBox: the anchors of an SSD, as corners in fractions of the image. They follow from shapes alone. */
#include "model/ncnn/detections.h"
#include "model/ncnn/layer_types.h"

#include <math.h>

enum { FEATURE_MAP, IMAGE };

typedef struct prior_attributes {
    float_list min_sizes, max_sizes, aspect_ratios;
    float variances[BOX_VALUES];
    bool flips, clips;
    mrt_pair image_size;  /* each ABSENT to take that of the second input */
    float step_w, step_h; /* each ABSENT to spread the cells over the image */
    float offset;
    bool rounds_steps_up, centres_on_pixels; /* as mmdetection does */
    bool is_mxnet; /* sizes and steps are fractions of the image, and there is no row of variances */
} prior_attributes;

/* Where the next box goes, and what all boxes of its cell share. */
typedef struct box_writer {
    float *next;
    float x, y;
    float image_w, image_h;
} box_writer;

static void write_box(box_writer *writer, float width, float height) {
    *writer->next++ = (writer->x - width / 2) / writer->image_w;
    *writer->next++ = (writer->y - height / 2) / writer->image_h;
    *writer->next++ = (writer->x + width / 2) / writer->image_w;
    *writer->next++ = (writer->y + height / 2) / writer->image_h;
}

static void write_caffe_cell(box_writer *writer, const prior_attributes *a) {
    for (int i = 0; i < a->min_sizes.count; i++) {
        float size = a->min_sizes.items[i];
        write_box(writer, size, size);
        if (a->max_sizes.count > 0) {
            float between = sqrtf(size * a->max_sizes.items[i]);
            write_box(writer, between, between);
        }
        for (int ratio = 0; ratio < a->aspect_ratios.count; ratio++) {
            float stretch = sqrtf(a->aspect_ratios.items[ratio]);
            write_box(writer, size * stretch, size / stretch);
            if (a->flips)
                write_box(writer, size / stretch, size * stretch);
        }
    }
}

/* Each size as a square, and then the first size at each ratio after the first. */
static void write_mxnet_cell(box_writer *writer, const prior_attributes *a, mrt_pair cells) {
    float squareness = (float)cells.h / (float)cells.w;
    for (int i = 0; i < a->min_sizes.count; i++)
        write_box(writer, a->min_sizes.items[i] * squareness, a->min_sizes.items[i]);
    for (int ratio = 1; ratio < a->aspect_ratios.count; ratio++) {
        float stretch = sqrtf(a->aspect_ratios.items[ratio]);
        write_box(writer, a->min_sizes.items[0] * squareness * stretch, a->min_sizes.items[0] / stretch);
    }
}

static int boxes_per_cell(const prior_attributes *a) {
    if (a->is_mxnet)
        return a->min_sizes.count + a->aspect_ratios.count - 1;
    int boxes_per_ratio = a->flips ? 2 : 1;
    return a->min_sizes.count * (1 + boxes_per_ratio * a->aspect_ratios.count) + a->max_sizes.count;
}

static float centre_of_cell(const prior_attributes *a, int cell, float given_step, float image_extent,
                            int cells) {
    float spacing = given_step;
    if (given_step == ABSENT)
        spacing = a->rounds_steps_up ? ceilf(image_extent / (float)cells) : image_extent / (float)cells;
    return a->offset * (a->centres_on_pixels ? spacing - 1 : spacing) + (float)cell * spacing;
}

static float image_extent(const inference *plan, int given, int from_end) {
    return (float)(given == ABSENT ? extent_from_end(input_shape(plan, IMAGE), from_end) : given);
}

static mrt_status infer_priors(const inference *plan) {
    const prior_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *map = input_shape(plan, FEATURE_MAP);
    mrt_pair cells = {extent_from_end(map, 0), extent_from_end(map, 1)};
    size_t boxes = size_mul3((size_t)cells.w, (size_t)cells.h, (size_t)boxes_per_cell(a));
    int length = (int)size_min(size_mul(boxes, BOX_VALUES), INT_MAX);
    const mrt_tensor_shape shape =
        a->is_mxnet ? (mrt_tensor_shape){1, {length}} : (mrt_tensor_shape){2, {2, length}};
    void *elements;
    MRT_TRY(mrt_infer_known_output(plan, TYPE_F32, &shape, &elements));
    if (!elements)
        return MRT_OK;

    box_writer writer = {.next = elements};
    writer.image_w = image_extent(plan, a->image_size.w, 0);
    writer.image_h = image_extent(plan, a->image_size.h, 1);
    for (int row = 0; row < cells.h; row++)
        for (int column = 0; column < cells.w; column++) {
            writer.x = centre_of_cell(a, column, a->step_w, writer.image_w, cells.w);
            writer.y = centre_of_cell(a, row, a->step_h, writer.image_h, cells.h);
            if (a->is_mxnet)
                write_mxnet_cell(&writer, a, cells);
            else
                write_caffe_cell(&writer, a);
        }
    float *values = elements;
    for (int i = 0; a->clips && i < length; i++)
        values[i] = fminf(fmaxf(values[i], 0), 1);
    for (int i = 0; !a->is_mxnet && i < length; i++)
        values[length + i] = a->variances[i % BOX_VALUES];
    return MRT_OK;
}

static const node_operator prior_operator = {.name = "priors",
                                             .infer = infer_priors,
                                             .attribute_bytes = sizeof(prior_attributes),
                                             .shape_only = INPUTS_FROM(0)};

static int read_image_extent(builder *b, param_id id) {
    int extent = mrt_param_int(b, id, 0);
    if (extent < 1 && extent != ABSENT)
        mrt_refuse_invalid(b, "%s (id %d) is %d, but must be positive or -233", id.name, id.number, extent);
    return extent;
}

static value *prior_box(builder *b) {
    prior_attributes a = {.min_sizes = mrt_param_floats(b, ID(0, "min_sizes"))};
    a.max_sizes = mrt_param_floats(b, ID(1, "max_sizes"));
    a.aspect_ratios = mrt_param_floats(b, ID(2, "aspect_ratios"));
    enum { FIRST_VARIANCE_ID = 3 };
    mrt_read_variances(b, a.variances, FIRST_VARIANCE_ID);
    a.flips = mrt_param_flag(b, ID(7, "flip"), true);
    a.clips = mrt_param_flag(b, ID(8, "clip"), false);
    a.image_size.w = read_image_extent(b, ID(9, "image_width"));
    a.image_size.h = read_image_extent(b, ID(10, "image_height"));
    a.step_w = mrt_param_float(b, ID(11, "step_width"), ABSENT);
    a.step_h = mrt_param_float(b, ID(12, "step_height"), ABSENT);
    a.offset = mrt_param_float(b, ID(13, "offset"), 0);
    a.is_mxnet = b->layer->input_count == 1 && a.image_size.w == ABSENT && a.image_size.h == ABSENT &&
                 a.max_sizes.count == 0;
    if (a.is_mxnet) {
        a.image_size = (mrt_pair){1, 1};
    } else {
        a.rounds_steps_up = mrt_param_flag(b, ID(14, "step_mmdetection"), false);
        a.centres_on_pixels = mrt_param_flag(b, ID(15, "center_mmdetection"), false);
    }
    if (a.image_size.w == ABSENT || a.image_size.h == ABSENT)
        mrt_require_inputs(b, 2);
    bool has_sizes =
        a.min_sizes.count > 0 && (a.max_sizes.count == 0 || a.max_sizes.count == a.min_sizes.count);
    if (!has_sizes || (a.is_mxnet && a.aspect_ratios.count == 0))
        mrt_refuse_invalid(b, "%d min_sizes, %d max_sizes and %d aspect_ratios do not describe boxes",
                           a.min_sizes.count, a.max_sizes.count, a.aspect_ratios.count);
    return mrt_add_node(b, &prior_operator, &a, b->inputs, b->layer->input_count);
}

const layer_type mrt_prior_box_layers[] = {{"PriorBox", prior_box, .type_index = 48, .inputs = {1, 2}}, {0}};
