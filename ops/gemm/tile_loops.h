/* The loops that sum one tile along the inner dimension. They differ only in their bookkeeping and in what
 * they fetch, and give the same bits. Each goes on from start_sums, so HEAD steps of its first pass are done.
 * For tile_kernels.c.
 *
 * A core that is shared with another thread is short of slots for instructions, not of multipliers. So each
 * instruction beside a tile's multiply-adds and loads costs time. */
#ifndef MRT_OPS_GEMM_TILE_LOOPS_H
#define MRT_OPS_GEMM_TILE_LOOPS_H

#include "ops/gemm/tile_plan.h"

/* A tile in progress. All of it lives in registers. */
typedef struct tile_state {
    size_t rows, vectors; /* constants */
    vf *sums;
    const float **a; /* the start of each row */
    size_t k;        /* how far along them the next step is */
    const float *b;
    float *b_copy;
} tile_state;

MRT_INLINE void point_at_rows(tile_state *tile, const float *a, const size_t *a_rows) {
    MRT_UNROLL
    for (size_t r = 0; r < tile->rows; r++) {
        tile->a[r] = a + a_rows[r];
        MRT_OPAQUE(tile->a[r]);
    }
}

/* Vector `v` of the panel's next row. */
MRT_INLINE vf load_weights(const tile_state *tile, size_t v, bool copies_b) {
    vf weights = vf_load(tile->b + v * LANES);
    if (copies_b)
        vf_store(tile->b_copy + v * LANES, weights);
    return weights;
}

MRT_INLINE void leave_row_of_panel(tile_state *tile, size_t b_step, bool copies_b) {
    tile->b += b_step;
    if (!__builtin_constant_p(b_step))
        MRT_OPAQUE(tile->b);
    if (copies_b)
        tile->b_copy += tile->vectors * LANES;
}

/* `steps` steps of the inner dimension, a constant. */
MRT_INLINE void accumulate(tile_state *tile, size_t steps, size_t b_step, bool copies_b) {
    size_t rows = tile->rows;
    size_t vectors = tile->vectors;
    bool by_lane = SCALARS_IN_REGISTER && steps % LANES == 0;
    vf scalars[TILE_MAX_ROWS];

    MRT_UNROLL
    for (size_t step = 0; step < steps; step++) {
        if (by_lane && step % LANES == 0) {
            MRT_UNROLL
            for (size_t r = 0; r < rows; r++)
                scalars[r] = vf_load(tile->a[r] + tile->k + step);
        }
        vf weights[TILE_VECTORS];
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            if (!LOADS_LATE)
                weights[v] = load_weights(tile, v, copies_b);
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++) {
            vf scalar = by_lane ? scalars[r] : vf_set(tile->a[r][tile->k + step]);
            MRT_UNROLL
            for (size_t v = 0; v < vectors; v++) {
                if (LOADS_LATE && r == 0)
                    weights[v] = load_weights(tile, v, copies_b);
                size_t slot = v * rows + r;
                tile->sums[slot] =
                    by_lane ? vf_accumulate_lane(slot, tile->sums[slot], weights[v], scalar, step % LANES)
                            : vf_accumulate(slot, tile->sums[slot], weights[v], scalar);
            }
        }
        leave_row_of_panel(tile, b_step, copies_b);
    }
    tile->k += steps;
}

/* Starts each sum from `initial`, and takes the first HEAD steps.
 *
 * On Zen cores a store needs the bus of a multiply-add's third operand. The stores of the tile before starve
 * behind this tile's multiply-adds until the core stalls, which loses 25 to 30 cycles a tile. A first step
 * that multiplies and then adds lets them through, and loses 5 to 10. */
MRT_INLINE void start_sums(tile_state *tile, const float *initial, size_t b_step, bool copies_b) {
    vf weights[TILE_VECTORS];
    MRT_UNROLL
    for (size_t r = 0; r < tile->rows; r++) {
        if (HEAD)
            MRT_OPAQUE(initial); /* no register is free to keep its vectors in */
        MRT_UNROLL
        for (size_t v = 0; v < tile->vectors; v++) {
            if (HEAD && r == 0)
                weights[v] = load_weights(tile, v, copies_b);
            vf sum = vf_load(initial + v * LANES);
            if (HEAD)
                sum = vf_add(vf_mul(weights[v], vf_set(tile->a[r][tile->k])), sum);
            tile->sums[v * tile->rows + r] = sum;
        }
    }
    if (HEAD)
        leave_row_of_panel(tile, b_step, copies_b);
    tile->k += HEAD;
}

/* The same from nothing, for a packed panel and a HEAD of 1. Only the sign of a zero can differ. */
MRT_INLINE void start_bare_sums(tile_state *tile) {
    MRT_UNROLL
    for (size_t r = 0; r < tile->rows; r++) {
        MRT_UNROLL
        for (size_t v = 0; v < tile->vectors; v++)
            tile->sums[v * tile->rows + r] =
                vf_mul(load_weights(tile, v, false), vf_set(tile->a[r][tile->k]));
    }
    leave_row_of_panel(tile, tile->vectors * LANES, false);
    tile->k++;
}

/* For a panel whose rows follow one another. */
MRT_INLINE void accumulate_packed(tile_state *tile, size_t steps) {
    accumulate(tile, steps, tile->vectors * LANES, false);
}

/* Each plane of a Mat is a stream of its own, and there are more of them than the hardware follows. */
MRT_INLINE void fetch_next_rows(const float *last_row, size_t rows) {
    MRT_UNROLL
    for (size_t i = 0; i < rows * LANES; i += LINE_FLOATS)
        MRT_PREFETCH(last_row + LINE_FLOATS + i);
}

MRT_INLINE void fetch_lines(uintptr_t start, size_t first_byte, size_t end_byte) {
    MRT_UNROLL
    for (size_t at = first_byte; at < end_byte; at += LINE_BYTES)
        MRT_PREFETCH_TO_L2((const void *)(start + at));
}

MRT_INLINE void fetch_ahead(uintptr_t *ahead, size_t bytes) {
    MRT_PREFETCH_TO_L2((const void *)*ahead);
    for (size_t line = LINE_BYTES; MRT_UNLIKELY(line < bytes); line += LINE_BYTES)
        MRT_PREFETCH_TO_L2((const void *)(*ahead + line));
    *ahead += bytes;
}

/* `steps` more steps of any panel, one by one. */
MRT_INLINE void sum_singly(tile_state *tile, size_t steps, size_t b_step) {
    for (; steps; steps--) {
        MRT_OPAQUE(tile->k);
        accumulate(tile, 1, b_step, false);
    }
}

/* ---- A regular inner dimension ---- */

/* What the tiles of a job have in common, for a packed panel and a depth of at least one plane. */
typedef struct plane_walk {
    const float *end_b; /* after the last whole plane */
    size_t plane_step;
    size_t last_steps; /* in a plane that is not whole */
    uintptr_t ahead;
    size_t ahead_step;
} plane_walk;

MRT_INLINE plane_walk walk_of(const tile_job *job, const tile_plan *plan, const float *first_b,
                              size_t vectors) {
    const tile_runs *runs = &job->operands.runs;
    size_t last_steps = runs->regular_depth % LANES;
    return (plane_walk){.end_b = first_b + (runs->regular_depth - last_steps) * vectors * LANES,
                        .plane_step = runs->plane_step,
                        .last_steps = last_steps,
                        .ahead = plan->ahead,
                        .ahead_step = job->hints.ahead_step};
}

/* What a loop over the planes fetches: the next tile's rows of A, and one way of taking the next job's
 * weights.
 */
enum { NEXT_ROWS = 1, ONE_LINE = 2, USUALLY_ONE_LINE = 4, SEVERAL_LINES = 8 };

/* It fetches one line, two, or the most that tile_hints_ahead gives a pass: a loop would cost more than the
 * lines that are fetched twice. */
MRT_INLINE void fetch_weights(plane_walk *walk, unsigned fetch, size_t vectors) {
    enum { TWO_LINES = 2 * LINE_BYTES };
    if (fetch == NEXT_ROWS)
        return;
    fetch_lines(walk->ahead, 0, LINE_BYTES);
    if ((fetch & SEVERAL_LINES) ||
        ((fetch & USUALLY_ONE_LINE) && MRT_UNLIKELY(walk->ahead_step > LINE_BYTES))) {
        fetch_lines(walk->ahead, LINE_BYTES, TWO_LINES);
        if (MRT_UNLIKELY(walk->ahead_step > TWO_LINES))
            fetch_lines(walk->ahead, TWO_LINES, vectors * sizeof(vf) * UNROLL / 2);
    }
    walk->ahead += walk->ahead_step;
}

/* Sums the whole planes, and leaves the tile at the start of the next. */
MRT_INLINE void sum_planes(tile_state *tile, plane_walk *walk, unsigned fetch) {
    for (tile->k -= HEAD;;) {
        MRT_OPAQUE(tile->k);
        size_t plane = tile->k;
        if (fetch & NEXT_ROWS)
            fetch_next_rows(tile->a[tile->rows - 1] + plane, tile->rows);
        tile->k += HEAD;
        size_t passes = LANES / UNROLL;
        if (passes > 1)
            MRT_OPAQUE(passes);
        do {
            fetch_weights(walk, fetch, tile->vectors);
            accumulate_packed(tile, UNROLL - HEAD);
        } while (--passes);
        tile->k = plane + walk->plane_step;
        if (tile->b == walk->end_b)
            break;
        accumulate_packed(tile, HEAD);
        tile->k -= HEAD;
    }
}

MRT_INLINE void sum_last_steps(tile_state *tile, const plane_walk *walk) {
    if (MRT_UNLIKELY(walk->last_steps))
        sum_singly(tile, walk->last_steps, tile->vectors * LANES);
}

/* ---- The panel of a matrix ---- */

/* One row of a matrix's panel. Its first line is most often the last line of the panel before, so it is the
 * lines up to its end that are fetched. */
MRT_INLINE void fetch_row_of_panel(uintptr_t row, size_t vectors) {
    MRT_UNROLL
    for (size_t back = 0; back < vectors * sizeof(vf); back += LINE_BYTES)
        MRT_PREFETCH_TO_L2((const void *)(row + vectors * sizeof(vf) - 1 - back));
}

/* Reads a matrix's panel where it lies, and packs it on the way. Rows that are whole pages apart share one
 * set of the L1 cache, so that fetching them early would evict them. */
MRT_INLINE void sum_and_copy(tile_state *tile, size_t depth, size_t b_step) {
    enum { ROWS_AHEAD = 8, PAGE_FLOATS = 1024 };
    size_t lead = b_step % PAGE_FLOATS ? ROWS_AHEAD * b_step * sizeof(float) : 0;
    for (depth -= HEAD; depth; depth--) {
        MRT_OPAQUE(tile->k);
        fetch_row_of_panel((uintptr_t)tile->b + lead, tile->vectors);
        accumulate(tile, 1, b_step, true);
    }
}

/* Reads that copy, and in each pass fetches one row of the next panel. */
MRT_INLINE void sum_and_fetch_rows(tile_state *tile, size_t depth, uintptr_t *ahead, size_t row_bytes) {
    for (depth -= HEAD;; depth -= SHORT_UNROLL) {
        fetch_row_of_panel(*ahead, tile->vectors);
        if (depth < SHORT_UNROLL)
            break;
        *ahead += row_bytes;
        MRT_OPAQUE(tile->k);
        accumulate_packed(tile, SHORT_UNROLL);
    }
    *ahead += HEAD * row_bytes;
    sum_singly(tile, depth, tile->vectors * LANES);
}

/* ---- Any list of runs ---- */

MRT_INLINE void start_run(tile_state *tile, const float *b, size_t b_step, const tile_run *run) {
    tile->k = run->a;
    tile->b = b + run->b * b_step;
}

/* Runs [run, end) of a packed panel, at least one, whose lengths are multiples of UNROLL. */
MRT_INLINE void sum_unrolled_runs(tile_state *tile, const float *b, const tile_run *run, const tile_run *end,
                                  uintptr_t *ahead, size_t ahead_step) {
    const float *last_row = tile->a[tile->rows - 1];
    fetch_next_rows(last_row + run->a, tile->rows);
    for (size_t end_k = run->a + run->length;;) {
        MRT_OPAQUE(tile->k);
        fetch_ahead(ahead, ahead_step);
        accumulate_packed(tile, UNROLL - HEAD);
        if (tile->k == end_k) {
            if (++run == end)
                return;
            start_run(tile, b, tile->vectors * LANES, run);
            end_k = tile->k + run->length;
            fetch_next_rows(last_row + tile->k, tile->rows);
        }
        accumulate_packed(tile, HEAD);
    }
}

/* The same for runs of exactly `length`, a constant. */
MRT_INLINE void sum_runs_of_length(tile_state *tile, const float *b, const tile_run *run, const tile_run *end,
                                   size_t length) {
    for (tile->k -= HEAD;; tile->k -= HEAD) {
        MRT_OPAQUE(tile->k);
        tile->k += HEAD;
        accumulate_packed(tile, length - HEAD);
        if (++run == end)
            return;
        start_run(tile, b, tile->vectors * LANES, run);
        accumulate_packed(tile, HEAD);
    }
}

/* `steps` more steps of any panel. */
MRT_INLINE void sum_steps(tile_state *tile, size_t steps, size_t b_step, uintptr_t *ahead,
                          size_t ahead_step) {
    for (; steps >= SHORT_UNROLL; steps -= SHORT_UNROLL) {
        MRT_OPAQUE(tile->k);
        fetch_ahead(ahead, ahead_step / (UNROLL / SHORT_UNROLL));
        accumulate(tile, SHORT_UNROLL, b_step, false);
    }
    sum_singly(tile, steps, b_step);
}

#endif
