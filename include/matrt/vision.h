/* Sampling an image at given positions, and thinning out a detector's boxes.
 *
 *     int32_t kept[100];
 *     int count;
 *     mrt_suppression_options options = {.iou_threshold = 0.45F, .score_threshold = 0.25F};
 *     mrt_non_max_suppression(kept, 100, &count, &boxes, &scores, NULL, &options, NULL);
 */
#ifndef MATRT_VISION_H
#define MATRT_VISION_H

#include "context.h"

MRT_BEGIN_DECLS

typedef enum mrt_sample_mode {
    MRT_SAMPLE_BILINEAR = 0,
    MRT_SAMPLE_NEAREST, /* a tie goes to the even cell */
    MRT_SAMPLE_BICUBIC
} mrt_sample_mode;

/* What lies outside the input. */
typedef enum mrt_sample_padding {
    MRT_SAMPLE_ZEROS = 0,
    MRT_SAMPLE_BORDER,    /* the nearest cell of the edge */
    MRT_SAMPLE_REFLECTION /* the input, mirrored about -1 and 1 as often as it takes */
} mrt_sample_padding;

typedef struct mrt_grid_sample_options {
    mrt_sample_mode mode;
    mrt_sample_padding padding;
    bool align_corners; /* -1 and 1 are the centres of the corner cells, rather than their outer edges */
    size_t reserved[4];
} mrt_grid_sample_options;

/* PyTorch's grid_sample. `input` is [c, h, w], and `grid` is [rows, columns, 2]: an x and then a y, from -1
 * to 1 across the input, for each cell of the output, [c, rows, columns]. A NaN counts as far outside. */
MRT_API mrt_status mrt_grid_sample(mrt_mat *output, const mrt_mat *input, const mrt_mat *grid,
                                   const mrt_grid_sample_options *options, const mrt_context *context);

typedef enum mrt_box_format {
    MRT_BOX_CORNERS = 0, /* x1, y1, x2, y2: any two opposite corners */
    MRT_BOX_CENTER       /* the centre's x and y, the width and the height */
} mrt_box_format;

typedef struct mrt_suppression_options {
    float iou_threshold;   /* a box is dropped if its intersection over union with a kept one exceeds this */
    float score_threshold; /* only a score above this counts, so give -INFINITY for logits */
    mrt_box_format format;
    size_t reserved[4];
} mrt_suppression_options;

/* Goes through `boxes`, [n, 4], from the highest of `scores`, [n], down, and keeps each that does not overlap
 * one already kept. Of equal scores the earlier comes first. With `classes`, an i32 [n] that may be NULL,
 * only boxes of one class suppress each other.
 *
 * It stops when `kept`, which has room for `limit` indices, is full. `*count` is how many it kept; that is 0,
 * with MRT_OK, if no score passes the threshold. */
MRT_API mrt_status mrt_non_max_suppression(int32_t *kept, int limit, int *count, const mrt_mat *boxes,
                                           const mrt_mat *scores, const mrt_mat *classes,
                                           const mrt_suppression_options *options,
                                           const mrt_context *context);

MRT_END_DECLS

#endif
