#include "ops/vision/suppression_kernels.h"

#include "base/simd.h"

/* The length that the span from `low` to `high` has in common with each of a vector of spans. */
MRT_INLINE vf common_length(float low, float high, const float *lows, const float *highs) {
    vf length = vf_sub(vf_min(vf_set(high), vf_load(highs)), vf_max(vf_set(low), vf_load(lows)));
    return vf_max(vf_zero(), length);
}

static bool overlaps_any(const box *candidate, const box_block *blocks, size_t count, float threshold) {
    /* The vocabulary compares only floats, so two classes are compared by their difference. */
    vi minus_class = vi_mul(vi_set(candidate->class_id), vi_set(-1));
    for (const box_block *block = blocks; block < blocks + count; block++) {
        unsigned found = 0;
        MRT_UNROLL
        for (size_t i = 0; i < BLOCK_BOXES; i += LANES) {
            vf width = common_length(candidate->left, candidate->right, block->left + i, block->right + i);
            vf height = common_length(candidate->top, candidate->bottom, block->top + i, block->bottom + i);
            vf common = vf_mul(width, height);
            vf either = vf_sub(vf_add(vf_set(candidate->area), vf_load(block->area + i)), common);
            vf class_gap = vf_from_int(vi_add(vi_load(block->class_id + i), minus_class));
            vf iou = vf_select(vf_equal(class_gap, vf_zero()), vf_div(common, either), vf_zero());
            found |= vmask_bits(vf_less(vf_set(threshold), iou));
        }
        if (found)
            return true;
    }
    return false;
}

MRT_DEFINE_KERNELS(suppression_kernels) = {.overlaps_any = overlaps_any};
