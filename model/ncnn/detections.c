#include "model/ncnn/detections.h"

#include <math.h>
#include <matrt/vision.h>

enum { LABEL, SCORE, LEFT, TOP, RIGHT, BOTTOM, ROW_VALUES };

mrt_status mrt_candidates_create(candidates *found, size_t capacity, const mrt_context *context) {
    enum { SCORES_ROW = BOX_VALUES, LABELS_ROW, KEPT_ROW, ROWS }; /* the boxes fill the rows before these */
    int length = (int)size_min(size_max(capacity, 1), INT_MAX);
    MRT_TRY(mrt_mat_create_2d(&found->storage, length, ROWS, MRT_F32, context->workspace_allocator));
    found->boxes = found->storage.data;
    found->scores = mrt_mat_row_data(&found->storage, SCORES_ROW, 0, 0);
    found->labels = mrt_mat_row_data(&found->storage, LABELS_ROW, 0, 0);
    found->kept = mrt_mat_row_data(&found->storage, KEPT_ROW, 0, 0);
    return MRT_OK;
}

static mrt_status suppress(int *kept_count, const candidates *found, const suppression *how,
                           const mrt_context *context) {
    size_t count = (size_t)found->count;
    mrt_mat boxes = {0};
    mrt_mat scores = {0};
    mrt_mat labels = {0};
    MRT_TRY(mrt_mat_wrap_const(&boxes, found->boxes, SIZE_MAX, layout_2d(count, BOX_VALUES), MRT_F32, NULL));
    MRT_TRY(mrt_mat_wrap_const(&scores, found->scores, SIZE_MAX, layout_1d(count), MRT_F32, NULL));
    MRT_TRY(mrt_mat_wrap_const(&labels, found->labels, SIZE_MAX, layout_1d(count), MRT_I32, NULL));
    const mrt_suppression_options options = {
        .iou_threshold = how->iou_threshold, .score_threshold = -INFINITY, .format = MRT_BOX_CENTER};
    return mrt_non_max_suppression(found->kept, int_min(how->limit, found->count), kept_count, &boxes,
                                   &scores, how->by_label ? &labels : NULL, &options, context);
}

mrt_status mrt_output_detections(const step_call *call, const candidates *found, const suppression *how) {
    int count = 0;
    if (found->count > 0)
        MRT_TRY(suppress(&count, found, how, call->context));
    void *elements;
    MRT_TRY(mrt_call_make_output(call, 0, &(mrt_tensor_shape){2, {count, ROW_VALUES}}, &elements));
    float *row = elements;
    for (int i = 0; i < count; i++, row += ROW_VALUES) {
        int index = found->kept[i];
        centred_box box = found->boxes[index];
        row[LABEL] = (float)found->labels[index];
        row[SCORE] = found->scores[index];
        row[LEFT] = box.x - box.width / 2;
        row[TOP] = box.y - box.height / 2;
        row[RIGHT] = box.x + box.width / 2;
        row[BOTTOM] = box.y + box.height / 2;
    }
    return MRT_OK;
}

float mrt_read_iou_threshold(builder *b, param_id id, float fallback) {
    float threshold = mrt_param_float(b, id, fallback);
    if (threshold < 0)
        mrt_refuse_invalid(b, "%s (id %d) is %g, but must not be negative", id.name, id.number,
                           (double)threshold);
    return fminf(threshold, 1);
}

void mrt_read_variances(builder *b, float variances[BOX_VALUES], int first_id) {
    static const float usual[BOX_VALUES] = {0.1F, 0.1F, 0.2F, 0.2F};
    for (int i = 0; i < BOX_VALUES; i++)
        variances[i] = mrt_param_float(b, ID(first_id + i, "a variance"), usual[i]);
}
