/* sum_planes as a software pipeline, for a set with LOADS_PLACED_BY_HAND. For tile_kernels.c.
 *
 * A core that runs in order stalls on a load that is used at once. So each vector of weights is loaded two
 * ahead of its use, and is then multiplied by one lane of every row's scalars. The next plane's scalars are
 * loaded as soon as this plane's have had their last use. Each sum gets its terms in the same order as in the
 * other loops, and so has the same bits. `.ci/long mca` estimates the speed. */
#ifndef MRT_OPS_GEMM_TILE_PIPELINE_H
#define MRT_OPS_GEMM_TILE_PIPELINE_H

#include "ops/gemm/tile_loops.h"

enum { WEIGHTS_AHEAD = 2 };

/* The operands that are in registers already. */
typedef struct tile_pipeline {
    vf weights[WEIGHTS_AHEAD]; /* the next ones, whose registers are used in turn */
    vf scalars[TILE_MAX_ROWS]; /* one plane of each row */
} tile_pipeline;

/* Takes the LANES steps of one plane. If it `refills`, a constant, it leaves the pipeline ready for the next
 * plane, which is `next_bytes` along the rows. */
MRT_INLINE void accumulate_plane(tile_state *tile, tile_pipeline *loaded, bool refills, size_t next_bytes) {
    size_t count = LANES * tile->vectors;
    /* Weights are addressed back from their end. In LLVM's model of the Neoverse N1, a load at a negative
     * offset is one micro-operation, and any other is two. */
    const float *end = tile->b + count * LANES;
    MRT_OPAQUE(end);
    MRT_UNROLL
    for (size_t i = 0; i < count; i++) {
        size_t step = i / tile->vectors;
        vf *weights = &loaded->weights[i % WEIGHTS_AHEAD];
        MRT_UNROLL
        for (size_t r = 0; r < tile->rows; r++) {
            size_t slot = i % tile->vectors * tile->rows + r;
            loaded->scalars[r] = vf_opaque(loaded->scalars[r]);
            tile->sums[slot] = vf_accumulate_lane(slot, tile->sums[slot], *weights, loaded->scalars[r], step);
            if (refills && i == count - 1)
                loaded->scalars[r] = vf_load((const float *)((const char *)tile->a[r] + next_bytes));
            keep_order();
        }
        if (refills || i + WEIGHTS_AHEAD < count)
            *weights = vf_load(end - count * LANES + (i + WEIGHTS_AHEAD) * LANES);
        keep_order();
    }
    tile->b = end;
}

MRT_INLINE void sum_planes_pipelined(tile_state *tile, const float *end_b, size_t plane_step,
                                     uintptr_t *ahead, size_t ahead_step) {
    tile_pipeline loaded = {.weights = {vf_load(tile->b), vf_load(tile->b + LANES)}};
    MRT_UNROLL
    for (size_t r = 0; r < tile->rows; r++)
        loaded.scalars[r] = vf_load(tile->a[r] + tile->k);
    const float *last_b = end_b - LANES * tile->vectors * LANES;
    size_t k_bytes = tile->k * sizeof(float); /* a vector's address cannot scale an index by four */
    for (;;) {
        const float *last_row = (const float *)((const char *)tile->a[tile->rows - 1] + k_bytes);
        MRT_OPAQUE(last_row);
        MRT_PREFETCH_TO_L2((const void *)*ahead);
        *ahead += ahead_step;
        k_bytes += plane_step * sizeof(float);
        MRT_OPAQUE(k_bytes);
        fetch_next_rows(last_row, tile->rows);
        if (tile->b == last_b)
            break;
        accumulate_plane(tile, &loaded, true, k_bytes);
    }
    accumulate_plane(tile, &loaded, false, 0); /* nothing may be read past the last plane */
    tile->k = k_bytes / sizeof(float);
}

#endif
