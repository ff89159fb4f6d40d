/* Tiles for the commonest jobs of a convolution, with next to no bookkeeping. For tile_kernels.c.
 *
 * Their sums are often short. A general tile spends some 70 instructions on finding its rows and choosing its
 * epilogue, beside the 513 that sum a 3x3 stem. These take only a packed panel of whole
 * vectors and an alpha of 1. */
#ifndef MRT_OPS_GEMM_TILE_LEAN_H
#define MRT_OPS_GEMM_TILE_LEAN_H

#include "ops/gemm/tile_loops.h"
#include "ops/gemm/tile_store.h"

/* A bare product is one of Winograd's or Strassen's: it has no epilogue, and its A was packed to be read
 * front to back, which the hardware fetches by itself. */
MRT_INLINE void multiply_bare(const tile_job *job, tile_plan *plan, tile_range range) {
    const tile_operands *operands = &job->operands;
    const float *first_b = plan->b + operands->runs.list->b * range.vectors * LANES;
    plane_walk walk = walk_of(job, plan, first_b, range.vectors);
    const float *first_a = operands->a + operands->runs.list->a;
    for (size_t row = range.first; row < range.end; row += range.rows) {
        vf sums[ACCUMULATORS];
        const float *a[TILE_MAX_ROWS];
        tile_state tile = {.rows = range.rows, .vectors = range.vectors, .sums = sums, .a = a, .b = first_b};
        point_at_rows(&tile, first_a, operands->a_rows + row);
        start_bare_sums(&tile);
        sum_planes(&tile, &walk, SEVERAL_LINES);
        sum_last_steps(&tile, &walk);
        store_vectors(operands, sums, operands->c_rows + row, range.rows, range.vectors);
    }
    plan->ahead = walk.ahead;
}

/* ---- Rows that adjoin ---- */

MRT_INLINE void point_at_cells(tile_state *tile, const float *first) {
    MRT_UNROLL
    for (size_t r = 0; r < tile->rows; r++)
        tile->a[r] = first + r * LANES;
    tile->k = 0;
}

/* As sum_planes, with one pointer for all the rows: the tile's cells in the first plane start at `cells`. */
MRT_INLINE void sum_adjoining(tile_state *tile, const float *cells, plane_walk *walk, unsigned fetch) {
    for (;;) {
        MRT_OPAQUE(cells);
        point_at_cells(tile, cells);
        tile->k = HEAD;
        if (fetch & NEXT_ROWS)
            fetch_next_rows(tile->a[tile->rows - 1], tile->rows);
        fetch_weights(walk, fetch, tile->vectors);
        accumulate_packed(tile, LANES - HEAD);
        cells += walk->plane_step;
        if (tile->b == walk->end_b)
            break;
        point_at_cells(tile, cells);
        accumulate_packed(tile, HEAD);
    }
    for (size_t left = walk->last_steps; MRT_UNLIKELY(left); left--, cells++) {
        MRT_OPAQUE(cells);
        point_at_cells(tile, cells);
        accumulate_packed(tile, 1);
    }
}

/* The tile's rows are neighbouring cells of planes that lie `c_step` apart. */
MRT_INLINE void store_cells(float *c, size_t c_step, const tile_state *tile) {
    float *planes[TILE_VECTORS];
    MRT_UNROLL
    for (size_t v = 0; v < tile->vectors; v++) {
        planes[v] = c + v * c_step;
        MRT_OPAQUE(planes[v]);
    }
    MRT_UNROLL
    for (size_t r = 0; r < tile->rows; r++) {
        MRT_UNROLL
        for (size_t v = 0; v < tile->vectors; v++)
            vf_store(planes[v] + r * LANES, tile->sums[v * tile->rows + r]);
    }
}

MRT_INLINE void add_cells(tile_state *tile, const tile_epilogue *epilogue, size_t at) {
    vf beta = vf_set(epilogue->beta);
    const float *addend = epilogue->addend + at;
    MRT_UNROLL
    for (size_t v = 0; v < tile->vectors; v++, addend += epilogue->addend_step) {
        MRT_OPAQUE(addend);
        MRT_UNROLL
        for (size_t r = 0; r < tile->rows; r++) {
            size_t slot = v * tile->rows + r;
            tile->sums[slot] = vf_fma(vf_load(addend + r * LANES), beta, tile->sums[slot]);
        }
    }
}

/* A 1x1 convolution, all of whose rows adjoin. */
MRT_INLINE void multiply_pixels(const tile_job *job, tile_plan *plan, tile_range range) {
    const tile_operands *operands = &job->operands;
    size_t width = range.vectors * LANES;
    const float *first_b = plan->b + operands->runs.list->b * width;
    plane_walk walk = walk_of(job, plan, first_b, range.vectors);
    const float *cells = operands->a + operands->runs.list->a + operands->a_rows[range.first];
    const float *initial = plan->initial;
    size_t c_step = operands->c_step;
    float *c = operands->c + operands->c_rows[range.first];
    const float *end_c = c + (range.end - range.first) * LANES;
    bool does_more = job->epilogue.addend || job->epilogue.activation.kind != MRT_IDENTITY;
    do {
        vf sums[ACCUMULATORS];
        const float *a[TILE_MAX_ROWS];
        tile_state tile = {.rows = range.rows, .vectors = range.vectors, .sums = sums, .a = a, .b = first_b};
        MRT_OPAQUE(cells);
        point_at_cells(&tile, cells);
        start_sums(&tile, initial, width, false);
        if (walk.ahead_step)
            sum_adjoining(&tile, cells, &walk, NEXT_ROWS | USUALLY_ONE_LINE);
        else
            sum_adjoining(&tile, cells, &walk, NEXT_ROWS);
        MRT_OPAQUE(c);
        if (does_more) {
            if (job->epilogue.addend)
                add_cells(&tile, &job->epilogue, (size_t)(c - operands->c));
            activate_registers(sums, range.rows * range.vectors, &job->epilogue.activation);
        }
        store_cells(c, c_step, &tile);
        cells += range.rows * LANES;
        c += range.rows * LANES;
    } while (c < end_c);
    plan->ahead = walk.ahead;
}

/* A bare product, whose tiles each have rows that adjoin. */
MRT_INLINE void multiply_bare_cells(const tile_job *job, tile_plan *plan, tile_range range) {
    const tile_operands *operands = &job->operands;
    size_t width = range.vectors * LANES;
    const float *first_b = plan->b + operands->runs.list->b * width;
    plane_walk walk = walk_of(job, plan, first_b, range.vectors);
    const float *first_a = operands->a + operands->runs.list->a;
    const size_t *a_rows = operands->a_rows + range.first;
    size_t c_step = operands->c_step;
    float *c = operands->c + operands->c_rows[range.first];
    const float *end_c = c + (range.end - range.first) * LANES;
    do {
        vf sums[ACCUMULATORS];
        const float *a[TILE_MAX_ROWS];
        tile_state tile = {.rows = range.rows, .vectors = range.vectors, .sums = sums, .a = a, .b = first_b};
        const float *cells = first_a + *a_rows;
        MRT_OPAQUE(cells);
        point_at_cells(&tile, cells);
        start_bare_sums(&tile);
        sum_adjoining(&tile, cells, &walk, SEVERAL_LINES);
        MRT_OPAQUE(c);
        store_cells(c, c_step, &tile);
        a_rows += range.rows;
        c += range.rows * LANES;
    } while (c < end_c);
    plan->ahead = walk.ahead;
}

/* ---- Short runs ---- */

/* Runs come three at a time: the rows of a 3x3 kernel on a channel of an image, or the taps of a row on a
 * few packed channels. */
enum { RUNS_AT_ONCE = 3, STEM_PACKED_RUN = 4 /* the channels of RGBA */ };

/* Runs [run, end) of `length`, a constant, that follow one another in B. */
MRT_INLINE void sum_short_runs(tile_state *tile, const tile_run *run, const tile_run *end, size_t length) {
    for (;;) {
        tile->k -= HEAD;
        MRT_OPAQUE(tile->k);
        tile->k += HEAD;
        accumulate_packed(tile, length - HEAD);
        MRT_UNROLL
        for (size_t i = 1; i < RUNS_AT_ONCE; i++) {
            tile->k = run[i].a;
            MRT_OPAQUE(tile->k);
            accumulate_packed(tile, length);
        }
        run += RUNS_AT_ONCE;
        if (run == end)
            return;
        tile->k = run->a;
        accumulate_packed(tile, HEAD);
    }
}

/* The first layer of a network. It takes no addend. */
MRT_INLINE void multiply_stem(const tile_job *job, tile_plan *plan, tile_range range) {
    const tile_operands *operands = &job->operands;
    const tile_run *run = operands->runs.list;
    const tile_run *end_run = run + operands->runs.count;
    const size_t *a_rows = operands->a_rows + range.first;
    const size_t *c_rows = operands->c_rows + range.first;
    const size_t *end_rows = operands->c_rows + range.end;
    const float *first_b = plan->b + run->b * range.vectors * LANES;
    do {
        vf sums[ACCUMULATORS];
        const float *a[TILE_MAX_ROWS];
        tile_state tile = {
            .rows = range.rows, .vectors = range.vectors, .sums = sums, .a = a, .k = run->a, .b = first_b};
        point_at_rows(&tile, operands->a, a_rows);
        MRT_OPAQUE(tile.k);
        start_sums(&tile, plan->initial, range.vectors * LANES, false);
        if (run->length == TILE_SHORT_RUN)
            sum_short_runs(&tile, run, end_run, TILE_SHORT_RUN);
        else
            sum_short_runs(&tile, run, end_run, STEM_PACKED_RUN);
        activate_registers(sums, range.rows * range.vectors, &job->epilogue.activation);
        float *c = operands->c;
        size_t c_step = operands->c_step;
        MRT_UNROLL
        for (size_t r = 0; r < range.rows; r++) {
            float *row = c + c_rows[r];
            MRT_OPAQUE(row);
            MRT_UNROLL
            for (size_t v = 0; v < range.vectors; v++)
                vf_store(row + v * c_step, sums[v * range.rows + r]);
        }
        a_rows += range.rows;
        c_rows += range.rows;
    } while (c_rows < end_rows);
}

#endif
