/* Comparing one box with many. */
#ifndef MRT_OPS_VISION_SUPPRESSION_KERNELS_H
#define MRT_OPS_VISION_SUPPRESSION_KERNELS_H

#include "ops/operand.h"

typedef struct box {
    float left, top, right, bottom, area;
    int32_t class_id;
} box;

/* Boxes, field by field. A place that is all zeros has no area, and so overlaps nothing. */
enum { BLOCK_BOXES = MAX_ELEMPACK };
typedef struct box_block {
    float left[BLOCK_BOXES], top[BLOCK_BOXES], right[BLOCK_BOXES], bottom[BLOCK_BOXES], area[BLOCK_BOXES];
    int32_t class_id[BLOCK_BOXES];
} box_block;

typedef struct suppression_kernels {
    /* Whether the intersection over union with any box of its class, in `count` blocks, exceeds
     * `threshold`. */
    bool (*overlaps_any)(const box *candidate, const box_block *blocks, size_t count, float threshold);
} suppression_kernels;

MRT_DECLARE_KERNELS(suppression_kernels);

#endif
