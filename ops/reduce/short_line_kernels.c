/* A batch of short lines is read in one of two ways.
 *
 * By vectors: each line is folded into one vector, and only those are transposed. It is the cheaper way, and
 * serves every plain reduction.
 *
 * By blocks: four columns of all the lines are transposed at a time, so that each line has a lane to itself.
 * It serves searches and log-sum-exp, which would otherwise cross the lanes twice, and lines of a single
 * block. */
#include "ops/reduce/short_line_kernels.h"

#include "base/simd/blocks.h"
#include "ops/reduce/fold_results.h"
#include "ops/reduce/leaders.h"

_Static_assert((int)BLOCK_LANES == (int)BLOCK_FLOATS, "a line is read a block at a time");

/* AS_TRIPLES is AS_ONE_BLOCK for lines of three floats with no gaps, such as points and colours. With every
 * offset a constant it takes half the instructions. */
typedef enum method { BY_VECTORS, BY_BLOCKS, AS_ONE_BLOCK, AS_TRIPLES } method;
enum { TRIPLE_FLOATS = 3 };
enum { HAS_TRIPLES = LANES == 8 }; /* the copies for wider vectors would take too much code */
typedef enum goal { TOTAL, FIRST_LARGEST, FIRST_SMALLEST, LAST_OF_EITHER } goal;

/* What a copy of the loop computes. All are constants. */
typedef struct variant {
    method method;
    goal goal;
    fold_kind kind; /* a search takes the sum, to see a NaN */
} variant;

/* ---- By vectors ---- */

/* The first `lanes` floats, and the fold's identity in the other lanes. Only wider sets have masked loads. */
MRT_INLINE vf load_partial_vector(const float *from, size_t lanes, fold_kind kind) {
    if (LANES == BLOCK_LANES)
        return vf_select(vmask_first(lanes), vf_load(from), fold_identity(kind));
    bool identity_is_zero = kind != FOLD_MINIMUM && kind != FOLD_MAXIMUM && kind != FOLD_PRODUCT;
    vf x = vf_load_first(from, lanes);
    return identity_is_zero ? x : vf_or(x, vf_select(vmask_first(lanes), vf_zero(), fold_identity(kind)));
}

MRT_INLINE void fold_vectors(vf totals[LANES], const vector_loads *loads, const float *from,
                             const size_t offsets[LANES], fold_kind kind) {
    const float *at = from + loads->partial;
    MRT_OPAQUE(at);
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        totals[i] =
            fold_term(load_partial_vector(at + offsets[i], loads->partial_lanes, kind), kind, vf_zero());
    for (size_t vector = 0; vector < loads->count; vector++) {
        at = from + loads->first + vector * loads->step;
        MRT_OPAQUE(at);
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++)
            totals[i] = fold_in(totals[i], vf_load(at + offsets[i]), kind, vf_zero());
    }
}

static MRT_NOINLINE void store_rows(const short_line_job *job, float *to, const vf totals[LANES],
                                    size_t count) {
    const fold_rule rule = job->rule;
    size_t stride = job->lines.output.line_stride;
    size_t width = job->lines.width;
    for (size_t i = 0; i < count; i++)
        vf_store_up_to(to + i * stride, fold_result(&rule, totals[i]), width);
}

/* ---- By blocks ---- */

typedef struct batch_state {
    vf total;
    leaders best;
    vi signs;
    vf *columns; /* where log-sum-exp keeps them for its second pass */
} batch_state;

/* Takes in the first `count` columns of a block. */
MRT_INLINE void take_block(batch_state *state, const float *from, const size_t offsets[LANES],
                           line_block where, size_t count, variant how) {
    bool is_whole_line = how.method != BY_BLOCKS;
    vf columns[BLOCK_LANES];
    from += where.offset;
    MRT_OPAQUE(from);
    vf_load_columns(columns, from, offsets);
    vi first_position = vi_set(where.position);
    vf total = fold_term(columns[0], how.kind, vf_zero());
    MRT_UNROLL
    for (size_t i = 0; i < BLOCK_LANES; i++) {
        if (i > 0 && i >= count)
            break;
        leaders later = {columns[i], vi_add(first_position, vi_set((int32_t)i))};
        bool starts_line = is_whole_line && i == 0;
        if (starts_line)
            state->best = later;
        else if (how.goal == FIRST_LARGEST)
            state->best = keep_larger(state->best, later, false);
        else if (how.goal == FIRST_SMALLEST)
            state->best = keep_smaller(state->best, later);
        else if (how.goal == LAST_OF_EITHER)
            state->best = keep_larger(
                state->best, (leaders){vf_flip_sign(later.values, state->signs), later.positions}, true);
        if (how.kind == FOLD_EXPONENTIALS)
            state->columns[(size_t)where.position + i] = columns[i];
        if (i > 0)
            total = fold_in(total, columns[i], how.kind, vf_zero());
    }
    state->total = is_whole_line ? total : fold_join(state->total, total, how.kind);
}

/* Gives each line that holds a NaN the position of that instead. */
static MRT_NOINLINE MRT_COLD vi prefer_nans(const short_line_plan *plan, vi positions, const float *from) {
    const short_line_job *job = &plan->job;
    int32_t found[LANES];
    vi_store(found, positions);
    size_t length = job->lines.length;
    for (size_t lane = 0; lane < LANES; lane++)
        for (size_t i = 0; i < length; i++) {
            size_t position = job->last_of_ties ? i : length - 1 - i; /* the one that should win comes last */
            size_t offset = position / LANES * plan->vectors.step + position % LANES;
            if (isnan(from[plan->offsets[lane] + offset]))
                found[lane] = (int32_t)position;
        }
    return vi_load(found);
}

/* The result of each line of a batch, in a lane each. */
MRT_INLINE vf run_blocks(const short_line_plan *plan, const float *from, const size_t offsets[LANES],
                         variant how) {
    const short_line_job *job = &plan->job;
    vf columns[SHORT_LINE_FLOATS];
    batch_state state = {.total = fold_identity(how.kind),
                         .best = {vf_set(how.goal == FIRST_SMALLEST ? INFINITY : -INFINITY), vi_set(0)},
                         .signs = search_signs(job->rule.kind == FOLD_MINIMUM),
                         .columns = columns};
    if (HAS_TRIPLES && how.method == AS_TRIPLES) {
        take_block(&state, from, offsets, (line_block){0}, TRIPLE_FLOATS, how);
    } else if (how.method == AS_ONE_BLOCK) {
        take_block(&state, from, offsets, (line_block){0}, job->lines.length, how);
    } else {
        const line_block *partial = plan->blocks + plan->whole_blocks;
        for (const line_block *next = plan->blocks; next < partial; next++)
            take_block(&state, from, offsets, *next, BLOCK_LANES, how);
        if (plan->partial_columns)
            take_block(&state, from, offsets, *partial, plan->partial_columns % BLOCK_LANES, how);
    }
    if (how.kind == FOLD_EXPONENTIALS) {
        vf weights = sum_weights((const float *)columns, job->lines.length, LANES, state.total);
        return log_sum_exp(weights, state.total);
    }
    if (how.goal == TOTAL)
        return fold_result(&job->rule, state.total);
    if (MRT_UNLIKELY(vf_any_nan(state.total, state.total)))
        return vf_from_bits(prefer_nans(plan, state.best.positions, from));
    return vf_from_bits(state.best.positions);
}

/* ---- The loop over batches ---- */

/* Stores a whole vector of results, or a row for each of `count` lines. `line` is the first of the batch. */
MRT_INLINE void run_batch(const short_line_plan *plan, float *to, const float *from, size_t line,
                          const size_t offsets[LANES], size_t count, variant how) {
    const short_line_job *job = &plan->job;
    from += line * (how.method == AS_TRIPLES ? TRIPLE_FLOATS : job->lines.input.line_stride);
    if (how.method != BY_VECTORS) {
        vf_store(to + line, run_blocks(plan, from, offsets, how));
        return;
    }
    vf totals[LANES];
    fold_vectors(totals, &plan->vectors, from, offsets, how.kind);
    if (job->form != NARROW_ROWS) {
        vf_store(to + line, fold_result(&job->rule, fold_zipped(totals, LANES, 1, how.kind)));
        return;
    }
    vf rows[LANES]; /* a copy, so that the totals can stay in registers */
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        rows[i] = totals[i];
    store_rows(job, to + line * job->lines.output.line_stride, rows, count);
}

/* The last batch of a plane overlaps the one before it, rather than be short. */
MRT_INLINE void run_batches(const short_line_plan *plan, const line_range *range, variant how) {
    /* No store can change a copy, so it can stay in the general registers, if there are enough. */
    enum { MOST_HELD_OFFSETS = 8 };
    size_t held[LANES] = {0};
    MRT_UNROLL
    for (size_t i = 1; i < LANES; i++)
        held[i] = how.method == AS_TRIPLES ? i * TRIPLE_FLOATS : plan->offsets[i];
    const size_t *offsets = LANES <= MOST_HELD_OFFSETS ? held : plan->offsets;
    size_t count = size_min(LANES, range->lines);
    size_t last_batch = range->lines - count;
    for (size_t plane = 0; plane < range->planes; plane++) {
        float *to = range->to + plane * range->to_plane_stride;
        const float *from = range->from + plane * plan->job.lines.input.plane_stride;
        for (size_t line = 0;; line = size_min(line + LANES, last_batch)) {
            run_batch(plan, to, from, line, offsets, count, how);
            if (line == last_batch)
                break;
        }
    }
}

/* Each copy of the loop is a function of its own, since the offsets stay in registers only if little else
 * wants them. */
#define DEFINE_LOOP(name, method, goal, kind)                                                                \
    static MRT_NOINLINE void name(const short_line_plan *plan, const line_range *range) {                    \
        run_batches(plan, range, (variant){method, goal, kind});                                             \
    }

DEFINE_LOOP(minima, BY_VECTORS, TOTAL, FOLD_MINIMUM)
DEFINE_LOOP(maxima, BY_VECTORS, TOTAL, FOLD_MAXIMUM)
DEFINE_LOOP(products, BY_VECTORS, TOTAL, FOLD_PRODUCT)
DEFINE_LOOP(sums, BY_VECTORS, TOTAL, FOLD_SUM)
DEFINE_LOOP(sums_of_magnitudes, BY_VECTORS, TOTAL, FOLD_MAGNITUDES)
DEFINE_LOOP(sums_of_squares, BY_VECTORS, TOTAL, FOLD_SQUARES)
DEFINE_LOOP(log_sum_exps, BY_BLOCKS, TOTAL, FOLD_EXPONENTIALS)
DEFINE_LOOP(first_largest, BY_BLOCKS, FIRST_LARGEST, FOLD_SUM)
DEFINE_LOOP(first_smallest, BY_BLOCKS, FIRST_SMALLEST, FOLD_SUM)
DEFINE_LOOP(last_of_either, BY_BLOCKS, LAST_OF_EITHER, FOLD_SUM)
DEFINE_LOOP(block_maxima, AS_ONE_BLOCK, TOTAL, FOLD_MAXIMUM)
DEFINE_LOOP(block_sums, AS_ONE_BLOCK, TOTAL, FOLD_SUM)
DEFINE_LOOP(block_sums_of_squares, AS_ONE_BLOCK, TOTAL, FOLD_SQUARES)
DEFINE_LOOP(block_first_largest, AS_ONE_BLOCK, FIRST_LARGEST, FOLD_SUM)
DEFINE_LOOP(block_first_smallest, AS_ONE_BLOCK, FIRST_SMALLEST, FOLD_SUM)
DEFINE_LOOP(triple_maxima, AS_TRIPLES, TOTAL, FOLD_MAXIMUM)
DEFINE_LOOP(triple_sums, AS_TRIPLES, TOTAL, FOLD_SUM)
DEFINE_LOOP(triple_sums_of_squares, AS_TRIPLES, TOTAL, FOLD_SQUARES)
DEFINE_LOOP(triple_first_largest, AS_TRIPLES, FIRST_LARGEST, FOLD_SUM)
DEFINE_LOOP(triple_first_smallest, AS_TRIPLES, FIRST_SMALLEST, FOLD_SUM)

/* Only the common kinds repay copies for lines of one block. These two give NULL for the rest. */
static short_line_loop loop_for_triples(const short_line_job *job) {
    if (job->is_search)
        return job->rule.kind == FOLD_MINIMUM ? triple_first_smallest : triple_first_largest;
    switch (job->rule.kind) {
    case FOLD_MAXIMUM: return triple_maxima;
    case FOLD_SQUARES: return triple_sums_of_squares;
    case FOLD_SUM: return triple_sums;
    default: return NULL;
    }
}

static short_line_loop loop_for_one_block(const short_line_job *job) {
    if (job->is_search)
        return job->rule.kind == FOLD_MINIMUM ? block_first_smallest : block_first_largest;
    switch (job->rule.kind) {
    case FOLD_MAXIMUM: return block_maxima;
    case FOLD_SQUARES: return block_sums_of_squares;
    case FOLD_SUM: return block_sums;
    default: return NULL;
    }
}

static short_line_loop choose_loop(const short_line_job *job) {
    const op_lines *lines = &job->lines;
    if (job->is_search && job->last_of_ties)
        return last_of_either;
    if (LANES > BLOCK_LANES && lines->length <= BLOCK_LANES && job->form != NARROW_ROWS) {
        bool is_triples = HAS_TRIPLES && lines->length == TRIPLE_FLOATS &&
                          lines->input.line_stride == TRIPLE_FLOATS && lines->plane_lines >= LANES;
        short_line_loop loop = is_triples ? loop_for_triples(job) : loop_for_one_block(job);
        if (loop)
            return loop;
    }
    if (job->is_search)
        return job->rule.kind == FOLD_MINIMUM ? first_smallest : first_largest;
    switch (job->rule.kind) {
    case FOLD_MINIMUM: return minima;
    case FOLD_MAXIMUM: return maxima;
    case FOLD_PRODUCT: return products;
    case FOLD_MAGNITUDES: return sums_of_magnitudes;
    case FOLD_SQUARES: return sums_of_squares;
    case FOLD_EXPONENTIALS: return log_sum_exps;
    default: return sums;
    }
}

MRT_DEFINE_KERNELS(short_line_kernels) = {.choose_loop = choose_loop};
