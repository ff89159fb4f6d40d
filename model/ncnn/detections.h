/* What the detection layers share. Each gives a row for each box, from the best down: its label, its score,
 * and its left, top, right and bottom in fractions of the image. Label 0 is the background. */
#ifndef MRT_MODEL_NCNN_DETECTIONS_H
#define MRT_MODEL_NCNN_DETECTIONS_H

#include "model/ncnn/builder.h"

enum { BOX_VALUES = 4 };

typedef struct centred_box {
    float x, y, width, height;
} centred_box;

/* The boxes that have passed the threshold on their scores. */
typedef struct candidates {
    mrt_mat storage; /* for the caller to release */
    int count;
    centred_box *boxes;
    float *scores;
    int32_t *labels, *kept;
} candidates;

mrt_status mrt_candidates_create(candidates *found, size_t capacity, const mrt_context *context);

static inline void add_candidate(candidates *found, centred_box box, float score, int label) {
    found->boxes[found->count] = box;
    found->scores[found->count] = score;
    found->labels[found->count++] = label;
}

typedef struct suppression {
    float iou_threshold;
    int limit;     /* on the rows */
    bool by_label; /* only boxes of one label suppress each other */
} suppression;

/* Thins the candidates out, and makes the rest the step's output. */
mrt_status mrt_output_detections(const step_call *call, const candidates *found, const suppression *how);

float mrt_read_iou_threshold(builder *b, param_id id, float fallback);

/* What an SSD's offsets of x, y, width and height are multiplied by. They have four ids in a row. */
void mrt_read_variances(builder *b, float variances[BOX_VALUES], int first_id);

#endif
