/* The tiles that take any epilogue: the kinds LISTED, REGULAR and MATRIX. For tile_kernels.c. */
#ifndef MRT_OPS_GEMM_TILE_GENERAL_H
#define MRT_OPS_GEMM_TILE_GENERAL_H

#include "ops/gemm/tile_loops.h"
#include "ops/gemm/tile_store.h"
#ifdef LOADS_PLACED_BY_HAND
#include "ops/gemm/tile_pipeline.h"
#endif

/* The tile is at the start of the first run, of which there is at least one. */
MRT_INLINE void sum_listed(tile_state *tile, const tile_job *job, const tile_plan *plan, uintptr_t *ahead) {
    const tile_runs *runs = &job->operands.runs;
    const tile_run *run = runs->list;
    const tile_run *end = run + runs->count;
    const tile_run *end_even = run + runs->even;
    size_t rows = tile->rows;
    size_t vectors = tile->vectors;
    size_t done = HEAD;
    start_sums(tile, plan->initial, plan->b_step, false);
    /* Shorter tiles are too rare to repay the code of these loops. */
    bool is_full = rows == ROWS_FOR(vectors);
    bool is_nearly_full = rows + 2 > ROWS_FOR(vectors);
    if (is_nearly_full && runs->even && plan->b_step == vectors * LANES &&
        (is_full || run->length % UNROLL == 0)) {
        if (is_full && run->length == TILE_SHORT_RUN)
            sum_runs_of_length(tile, plan->b, run, end_even, TILE_SHORT_RUN);
        else if (is_full && run->length == TILE_LONG_RUN)
            sum_runs_of_length(tile, plan->b, run, end_even, TILE_LONG_RUN);
        else
            sum_unrolled_runs(tile, plan->b, run, end_even, ahead, job->hints.ahead_step);
        if (end_even == end)
            return;
        run = end_even;
        done = 0;
        start_run(tile, plan->b, plan->b_step, run);
    }
    for (;; done = 0) {
        sum_steps(tile, run->length - done, plan->b_step, ahead, job->hints.ahead_step);
        if (++run == end)
            return;
        start_run(tile, plan->b, plan->b_step, run);
    }
}

MRT_INLINE void multiply_tiles(const tile_job *job, tile_plan *plan, tile_range range, tile_kind kind) {
    size_t rows = range.rows;
    size_t vectors = range.vectors;
    const tile_operands *operands = &job->operands;
    const size_t *a_rows = operands->a_rows + range.first;
    const size_t *end_rows = operands->a_rows + range.end;
    const size_t *c_rows = operands->c_rows + range.first;

    size_t depth = operands->runs.regular_depth;
    size_t width = vectors * LANES;
    size_t first_k = operands->runs.list->a;
    const float *first_b = plan->b + operands->runs.list->b * plan->b_step;
    plane_walk walk = walk_of(job, plan, first_b, vectors);
    do {
        if (rows == ROWS_FOR(vectors) && MRT_UNLIKELY(job->hints.fetches_c))
            fetch_tile_of_c(operands->c, c_rows, rows, vectors);
        vf sums[ACCUMULATORS];
        const float *a[TILE_MAX_ROWS];
        tile_state tile = {
            .rows = rows, .vectors = vectors, .sums = sums, .a = a, .k = first_k, .b = first_b};
        point_at_rows(&tile, operands->a, a_rows);
        if (kind == LISTED) {
            sum_listed(&tile, job, plan, &walk.ahead);
        } else if (kind == REGULAR) {
            start_sums(&tile, plan->initial, width, false);
#ifdef LOADS_PLACED_BY_HAND
            sum_planes_pipelined(&tile, walk.end_b, walk.plane_step, &walk.ahead, walk.ahead_step);
#else
            sum_planes(&tile, &walk, NEXT_ROWS | (HAS_LEAN_TILES ? USUALLY_ONE_LINE : ONE_LINE));
#endif
            sum_last_steps(&tile, &walk);
        } else if (plan->copies_b) {
            tile.b_copy = operands->b_copy;
            start_sums(&tile, plan->initial, plan->b_step, true);
            sum_and_copy(&tile, depth, plan->b_step);
        } else {
            start_sums(&tile, plan->initial, width, false);
            sum_and_fetch_rows(&tile, depth, &walk.ahead, operands->b_step * sizeof(float));
        }

        MRT_OPAQUE(c_rows);
        finish_sums(job, plan, sums, c_rows, rows, vectors);
        a_rows += rows;
        c_rows += rows;
    } while (a_rows < end_rows);
    plan->ahead = walk.ahead;
}

#endif
