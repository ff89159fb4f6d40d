/* The boxes of YOLOv2, and of YOLOv3 and v4. Each input is a map with a group of channels for each anchor. */
#include "model/ncnn/detections.h"
#include "model/ncnn/layer_types.h"

#include <math.h>

/* The channels of one anchor. */
enum { CENTRE_X, CENTRE_Y, LOG_WIDTH, LOG_HEIGHT, OBJECTNESS, FIRST_CLASS };

typedef struct yolo_attributes {
    int classes, anchors; /* of each map */
    float score_threshold;
    float_list sizes; /* a width and a height for each anchor */
    /* From v3 on, and otherwise NULL: which size each anchor of each map has, and each map's pixels per cell.
     * Before, the sizes are in cells, and the classes take a softmax. */
    const int *mask;
    const float *strides;
    suppression suppression;
} yolo_attributes;

static mrt_status infer_yolo(const inference *plan) {
    const yolo_attributes *a = plan->node->attributes;
    for (int i = 0; i < plan->node->input_count; i++) {
        const mrt_tensor_shape *shape = input_shape(plan, i);
        if (shape->rank != 3 || shape_count(shape) == 0 ||
            shape->extents[0] / a->anchors != FIRST_CLASS + a->classes)
            return MRT_FAIL(MRT_ERR_SHAPE,
                            "an input has the shape %s, but needs %d channels for each of %d anchors",
                            SHAPE_TEXT(shape), FIRST_CLASS + a->classes, a->anchors);
        plan->step->inputs[i].view = mrt_natural_layout(shape);
    }
    return MRT_OK;
}

/* The channels of one anchor, read where they lie. */
typedef struct anchor_planes {
    const float *data;
    mat_layout layout;
    size_t first_channel;
} anchor_planes;

static float value_at(const anchor_planes *planes, int channel, size_t cell) {
    return planes->data[layout_offset(planes->layout, planes->first_channel + (size_t)channel, cell)];
}

static float sigmoid(float x) { return 1 / (1 + expf(-x)); }

/* No score is above the sigmoid of its objectness, so below this logit a cell needs no more work. */
static float lowest_objectness(float threshold) {
    const float room_for_rounding = 0.999F;
    float lowest = fminf(threshold, 1) * room_for_rounding;
    return lowest > 0 ? logf(lowest / (1 - lowest)) : -INFINITY;
}

static float largest_logit(const anchor_planes *planes, int classes, size_t cell) {
    float largest = -INFINITY;
    for (int i = 0; i < classes; i++) {
        float logit = value_at(planes, FIRST_CLASS + i, cell);
        largest = logit > largest ? logit : largest;
    }
    return largest;
}

static int class_with_logit(const anchor_planes *planes, int classes, size_t cell, float logit) {
    for (int i = 0; i < classes; i++)
        if (value_at(planes, FIRST_CLASS + i, cell) == logit)
            return i;
    return 0;
}

static float score_of(const yolo_attributes *a, const anchor_planes *planes, size_t cell, float largest) {
    float objectness = value_at(planes, OBJECTNESS, cell);
    /* ncnn's formula, which gives a little more than Darknet's product of two sigmoids. */
    if (a->mask)
        return 1 / (1 + expf(-objectness) * (1 + expf(-largest)));
    float sum = 0;
    for (int i = 0; i < a->classes; i++)
        sum += expf(value_at(planes, FIRST_CLASS + i, cell) - largest);
    return sigmoid(objectness) / sum;
}

static void add_anchor(candidates *found, const step_call *call, int map, int anchor) {
    const yolo_attributes *a = call->node->attributes;
    const mrt_mat *input = &call->inputs[map];
    const anchor_planes planes = {input->data, mat_layout_of(input),
                                  (size_t)anchor * (size_t)(FIRST_CLASS + a->classes)};
    int size_index = a->mask ? a->mask[map * a->anchors + anchor] : anchor;
    const float *size = a->sizes.items + 2 * (size_t)size_index;
    float stride = a->strides ? a->strides[map] : 1;
    float width = size[0] / truncf(stride * (float)input->w);
    float height = size[1] / truncf(stride * (float)input->h);
    float lowest = lowest_objectness(a->score_threshold);
    size_t cell = 0;
    for (int row = 0; row < input->h; row++)
        for (int column = 0; column < input->w; column++, cell++) {
            if (value_at(&planes, OBJECTNESS, cell) < lowest)
                continue;
            float largest = largest_logit(&planes, a->classes, cell);
            float score = score_of(a, &planes, cell, largest);
            if (!(score >= a->score_threshold))
                continue;
            centred_box box = {
                .x = ((float)column + sigmoid(value_at(&planes, CENTRE_X, cell))) / (float)input->w,
                .y = ((float)row + sigmoid(value_at(&planes, CENTRE_Y, cell))) / (float)input->h,
                .width = expf(value_at(&planes, LOG_WIDTH, cell)) * width,
                .height = expf(value_at(&planes, LOG_HEIGHT, cell)) * height};
            add_candidate(found, box, score, 1 + class_with_logit(&planes, a->classes, cell, largest));
        }
}

static mrt_status run_yolo(const step_call *call) {
    const yolo_attributes *a = call->node->attributes;
    int maps = call->node->input_count;
    size_t capacity = 0;
    for (int map = 0; map < maps; map++)
        capacity = size_add(capacity, (size_t)a->anchors * mat_layout_of(&call->inputs[map]).inner);
    candidates found = {0};
    MRT_TRY(mrt_candidates_create(&found, capacity, call->context));
    for (int map = 0; map < maps; map++)
        for (int anchor = 0; anchor < a->anchors; anchor++)
            add_anchor(&found, call, map, anchor);
    mrt_status status = mrt_output_detections(call, &found, &a->suppression);
    mrt_mat_release(&found.storage);
    return status;
}

static const node_operator yolo_operator = {.name = "detect",
                                            .infer = infer_yolo,
                                            .run = run_yolo,
                                            .attribute_bytes = sizeof(yolo_attributes),
                                            .traits = SHAPED_BY_RUN};

static yolo_attributes read_yolo_params(builder *b) {
    yolo_attributes a = {.suppression.limit = INT_MAX};
    a.classes = mrt_param_in(b, ID(0, "num_class"), 20, 1, MAX_ELEMENTS);
    a.anchors = mrt_param_in(b, ID(1, "num_box"), 5, 1, MAX_ARRAY_ITEMS);
    a.score_threshold = mrt_param_float(b, ID(2, "confidence_threshold"), 0.01F);
    a.suppression.iou_threshold = mrt_read_iou_threshold(b, ID(3, "nms_threshold"), 0.45F);
    a.sizes = mrt_param_floats(b, ID(4, "biases"));
    return a;
}

static value *yolo_v2(builder *b) {
    yolo_attributes a = read_yolo_params(b);
    if (a.sizes.count < 2 * a.anchors)
        return mrt_refuse_invalid(b, "biases (id 4) has %d items, but needs two for each of %d anchors",
                                  a.sizes.count, a.anchors);
    return mrt_add_node(b, &yolo_operator, &a, b->inputs, b->layer->input_count);
}

/* The items are floats, but ncnn's own tools print their bits as integers: 1065353216 for 1. */
static int read_mask_item(builder *b, int index, int size_count) {
    const param_id mask = ID(5, "mask");
    float item = mrt_array_float(b, mask, index);
    if (item > MAX_ARRAY_ITEMS)
        memcpy(&item, &(int32_t){mrt_array_int(b, mask, index)}, sizeof item);
    if (item >= 0 && item < (float)size_count)
        return (int)item;
    mrt_refuse_invalid(b, "mask (id 5) holds %g, but biases (id 4) has only %d pairs", (double)item,
                       size_count);
    return 0;
}

static value *yolo_v3(builder *b) {
    yolo_attributes a = read_yolo_params(b);
    int maps = b->layer->input_count;
    float_list strides = mrt_param_floats(b, ID(6, "anchors_scale"));
    if (strides.count < maps || mrt_array_length(b, ID(5, "mask")) < maps * a.anchors)
        return mrt_refuse_invalid(
            b,
            "anchors_scale (id 6) needs an item for each input, and mask (id 5) one for each anchor of each");
    int *mask = mrt_builder_array(b, (size_t)maps * (size_t)a.anchors, sizeof *mask);
    for (int i = 0; mask && i < maps * a.anchors; i++)
        mask[i] = read_mask_item(b, i, a.sizes.count / 2);
    a.mask = mask;
    a.strides = strides.items;
    return mrt_add_node(b, &yolo_operator, &a, b->inputs, maps);
}

const layer_type mrt_yolo_layers[] = {
    {"YoloDetectionOutput", yolo_v2, .type_index = 56, .inputs = {1, MANY}},
    {"Yolov3DetectionOutput", yolo_v3, .type_index = 59, .inputs = {1, MANY}},
    {0}};
