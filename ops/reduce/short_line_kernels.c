#include "ops/reduce/short_line_kernels.h"

#include "base/simd/blocks.h"
#include "ops/reduce/fold_results.h"
#include "ops/reduce/leaders.h"

_Static_assert((int)BLOCK_LANES == (int)LEAST_READ_FLOATS, "a line is read a block at a time");

/* A batch is up to LANES neighbouring lines. Each run of it is asked for this many floats early. */
enum { LEAD_FLOATS = 512 };

typedef enum goal { TOTAL, FIRST_LARGEST, FIRST_SMALLEST, LAST_OF_EITHER } goal;

/* What a copy of the loop computes. All are constants. */
typedef struct variant {
    goal goal;
    fold_kind kind;    /* a search takes the sum, to see a NaN */
    bool is_one_block; /* a whole line is, so the loops would cost more than the arithmetic */
} variant;

typedef struct batch_state {
    vf totals[2]; /* of alternate columns, so that neither waits for itself */
    leaders best;
    vi position, signs;
    float *kept; /* where log-sum-exp puts the next column, for its second pass */
} batch_state;

MRT_INLINE void take_column(batch_state *state, const vf *columns, size_t index, variant how) {
    vf x = columns[index];
    leaders later = {x, state->position};
    if (how.goal == FIRST_LARGEST)
        state->best = challenge(state->best, later, false);
    if (how.goal == FIRST_SMALLEST)
        state->best = challenge_from_below(state->best, later);
    if (how.goal == LAST_OF_EITHER)
        state->best = challenge(state->best, (leaders){vf_flip_sign(x, state->signs), later.positions}, true);
    state->position = vi_add(state->position, vi_set(1));
    if (how.kind == FOLD_EXPONENTIALS) {
        vf_store(state->kept, x);
        state->kept += LANES;
    }
    state->totals[index % 2] = fold_in(state->totals[index % 2], x, how.kind, vf_zero());
}

MRT_INLINE void take_block(batch_state *state, const float *from, const size_t offsets[LANES], size_t count,
                           variant how) {
    vf columns[BLOCK_LANES];
    vf_load_columns(columns, from, offsets);
    MRT_UNROLL
    for (size_t i = 0; i < BLOCK_LANES; i++)
        if (i == 0 || i < count)
            take_column(state, columns, i, how);
}

/* The odd columns of a run go first, so that no block ends past it. */
MRT_INLINE void take_run(batch_state *state, const float *from, const size_t offsets[LANES], size_t floats,
                         variant how) {
    size_t count = (floats - 1) % BLOCK_LANES + 1;
    uintptr_t later = (uintptr_t)from + LEAD_FLOATS * sizeof(float);
    do {
        MRT_UNROLL
        for (size_t i = 0; i < (size_t)BLOCK_LANES * LANES; i += LINE_FLOATS)
            MRT_PREFETCH((const void *)(later + i * sizeof(float)));
        take_block(state, from, offsets, count, how);
        from += count;
        later += count * sizeof(vf);
        floats -= count;
        count = BLOCK_LANES;
    } while (floats);
}

/* Gives each line that holds a NaN the position of that instead. */
static MRT_NOINLINE vi prefer_nans(const short_line_job *job, vi positions, const float *from,
                                   const size_t offsets[LANES]) {
    int32_t found[LANES];
    vi_store(found, positions);
    size_t length = job->lines.length;
    size_t runs = size_ceil_div(length, job->run);
    for (size_t lane = 0; lane < LANES; lane++)
        for (size_t i = 0; i < runs; i++) {
            size_t run = job->last_of_ties ? i : runs - 1 - i;
            size_t first = run * job->run;
            const float *values = from + offsets[lane] + run * job->lines.input.step;
            int32_t at = find_nan(values, size_min(job->run, length - first), 1, job->last_of_ties, -1);
            if (at >= 0)
                found[lane] = (int32_t)first + at;
        }
    return vi_load(found);
}

/* The lines of a piece. Where they are fewer than LANES, the spare lanes repeat the last. */
typedef struct piece {
    float *to;
    const float *from;
    size_t lines;
    size_t offsets[LANES];
    float *kept;
} piece;

MRT_INLINE vf run_batch(const short_line_job *job, const piece *work, const float *from,
                        const size_t offsets[LANES], variant how) {
    batch_state state = {.totals = {fold_identity(how.kind), fold_identity(how.kind)},
                         .best = {vf_set(how.goal == FIRST_SMALLEST ? INFINITY : -INFINITY), vi_set(0)},
                         .position = vi_set(0),
                         .signs = search_signs(job->rule.kind == FOLD_MINIMUM),
                         .kept = work->kept};
    size_t left = job->lines.length;
    if (how.is_one_block)
        take_block(&state, from, offsets, left, how);
    for (const float *run = from; !how.is_one_block; run += job->lines.input.step) {
        size_t floats = size_min(job->run, left);
        take_run(&state, run, offsets, floats, how);
        left -= floats;
        if (!left)
            break;
    }
    vf total = fold_join(state.totals[0], state.totals[1], how.kind);
    if (how.kind == FOLD_EXPONENTIALS)
        return log_sum_exp(sum_weights(work->kept, job->lines.length, LANES, total), total);
    if (how.goal == TOTAL)
        return fold_result(&job->rule, total);
    if (MRT_UNLIKELY(vf_any_nan(total, total)))
        return vf_from_bits(prefer_nans(job, state.best.positions, from, work->offsets));
    return vf_from_bits(state.best.positions);
}

/* The last batch overlaps the one before it, rather than be short. */
MRT_INLINE void run_batches(const short_line_job *job, const piece *work, variant how) {
    size_t offsets[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        offsets[i] = i ? work->offsets[i] : 0;
    size_t to_stride = job->lines.output.line_stride;
    size_t from_stride = job->lines.input.line_stride;
    size_t lines = size_min(LANES, work->lines);
    size_t left = work->lines - lines;
    bool stores_vectors = to_stride == 1 && lines == LANES;
    float *to = work->to;
    const float *from = work->from;
    for (;;) {
        vf results = run_batch(job, work, from, offsets, how);
        if (MRT_LIKELY(stores_vectors))
            vf_store(to, results);
        else
            store_lanes(to, to_stride, results, lines);
        if (!left)
            return;
        size_t advance = size_min(LANES, left);
        to += advance * to_stride;
        from += advance * from_stride;
        left -= advance;
    }
}

/* `wanted` and `kind` are constants. */
MRT_INLINE void run_piece(const short_line_job *job, const piece *work, goal wanted, fold_kind kind) {
    /* The others are too rare to repay a second copy of the code, and narrow vectors gain little from it. */
    bool is_common = LANES > BLOCK_LANES && wanted != LAST_OF_EITHER &&
                     (kind == FOLD_SUM || kind == FOLD_MAXIMUM || kind == FOLD_SQUARES);
    if (is_common && job->lines.length <= BLOCK_LANES)
        run_batches(job, work, (variant){wanted, kind, .is_one_block = true});
    else
        run_batches(job, work, (variant){wanted, kind});
}

MRT_INLINE void run_piece_by_kind(const short_line_job *job, const piece *work) {
    if (job->gives_position) {
        if (job->last_of_ties)
            run_piece(job, work, LAST_OF_EITHER, FOLD_SUM);
        else if (job->rule.kind == FOLD_MINIMUM)
            run_piece(job, work, FIRST_SMALLEST, FOLD_SUM);
        else
            run_piece(job, work, FIRST_LARGEST, FOLD_SUM);
        return;
    }
    switch (job->rule.kind) {
    case FOLD_MINIMUM: run_piece(job, work, TOTAL, FOLD_MINIMUM); break;
    case FOLD_MAXIMUM: run_piece(job, work, TOTAL, FOLD_MAXIMUM); break;
    case FOLD_PRODUCT: run_piece(job, work, TOTAL, FOLD_PRODUCT); break;
    case FOLD_SIZES: run_piece(job, work, TOTAL, FOLD_SIZES); break;
    case FOLD_SQUARES: run_piece(job, work, TOTAL, FOLD_SQUARES); break;
    case FOLD_EXPONENTIALS: run_piece(job, work, TOTAL, FOLD_EXPONENTIALS); break;
    default: run_piece(job, work, TOTAL, FOLD_SUM); break;
    }
}

static void run(const void *user, size_t first, size_t end) {
    const short_line_job job = *(const short_line_job *)user;
    const op_lines *lines = &job.lines;
    vf kept[SHORT_LINE_FLOATS];
    piece work = {.kept = (float *)kept};
    for (size_t i = 0; i < LANES; i++)
        work.offsets[i] = size_min(i, lines->plane_lines - 1) * lines->input.line_stride;
    size_t plane = first / job.pieces;
    size_t number = first % job.pieces;
    for (size_t item = first; item < end; item++) {
        size_t line = number * job.piece_lines;
        bool ends_plane = number + 1 == job.pieces;
        work.to = lines->output.data + plane * lines->output.plane_stride + line * lines->output.line_stride;
        work.from = lines->input.data + plane * lines->input.plane_stride + line * lines->input.line_stride;
        work.lines = ends_plane ? lines->plane_lines - line : job.piece_lines;
        run_piece_by_kind(&job, &work);
        plane += ends_plane;
        number = ends_plane ? 0 : number + 1;
    }
}

MRT_DEFINE_KERNELS(short_line_kernels) = {.run = run};
