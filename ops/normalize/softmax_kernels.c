/* Each sequence takes three passes: for its maximum, for the total of its terms, and for the results. A term
 * is e^(x - maximum), or x^2 for L2 normalisation. Softmax leaves its terms in the output between the last
 * two passes. A plain maximum will do, since a NaN reaches every result through the total. */
#include "ops/normalize/softmax_kernels.h"

#include "ops/reduce/fold.h"

enum { SUM_BLOCK_ROWS = SUM_BLOCK_FLOATS / LANES };

/* In all of this file, a `kind` that is an argument is a constant. */
MRT_INLINE vf term_of(vf x, vf maximum, softmax_kind kind) {
    if (kind == L2_NORMALIZE)
        return vf_mul(x, x);
    const float lowest = -88; /* that vf_exp_parts takes. The difference is never above 0 */
    exp_parts parts = vf_exp_parts(vf_max(vf_set(lowest), vf_sub(x, maximum)), 1);
    return vf_mul(parts.scale, exp_mantissa(parts, 1));
}

/* The terms of `count` floats, 1 or more. Softmax also stores them. */
MRT_INLINE vf take_term(float *to, const float *from, size_t count, vf maximum, softmax_kind kind) {
    vf term = term_of(vf_load_up_to(from, count), maximum, kind);
    if (kind == SOFTMAX)
        vf_store_up_to(to, term, count);
    return term;
}

/* What a sequence is multiplied by, or for LOG_SOFTMAX what comes off it. */
MRT_INLINE vf correction_for(const softmax_job *job, vf total, softmax_kind kind) {
    if (kind == LOG_SOFTMAX)
        return vf_select(vf_equal(total, total), vf_log(total), total); /* it is 1 or more, or NaN */
    vf divisor = kind == SOFTMAX ? total : vf_max(vf_set(job->epsilon), vf_sqrt(total));
    return vf_div(vf_set(1), divisor);
}

/* `x` is softmax's term, or else the input. */
MRT_INLINE vf corrected(vf x, vf maximum, vf correction, softmax_kind kind) {
    return kind == LOG_SOFTMAX ? vf_sub(vf_sub(x, maximum), correction) : vf_mul(x, correction);
}

MRT_INLINE void store_result(float *to, const float *from, size_t count, vf maximum, vf correction,
                             softmax_kind kind) {
    vf x = vf_load_up_to(kind == SOFTMAX ? to : from, count);
    vf_store_up_to(to, corrected(x, maximum, correction, kind), count);
}

/* ---- Lines that are one vector wide ---- */

/* The passes over a short line each wait for the one before, so this many lines go through them together. */
enum { BATCH_LINES = 4 };

/* The last row of each line stays here, with its spare lanes made harmless. */
typedef struct batch {
    float *to;
    const float *from;
    size_t to_stride, from_stride, to_step, from_step, last_row;
    vf last_rows[BATCH_LINES], maxima[BATCH_LINES], totals[BATCH_LINES];
} batch;

MRT_INLINE float *target_row(const batch *work, size_t line, size_t row) {
    return work->to + line * work->to_stride + row * work->to_step;
}

MRT_INLINE const float *source_row(const batch *work, size_t line, size_t row) {
    return work->from + line * work->from_stride + row * work->from_step;
}

MRT_INLINE vf maximum_of_lanes(vf x) {
    MRT_UNROLL
    for (int halvings = 1; halvings <= __builtin_ctz(LANES); halvings++)
        x = vf_max(x, vf_flip_lanes(x, LANES >> halvings));
    return x;
}

/* In these three, `lines` is a constant. */
MRT_INLINE void find_maxima(const softmax_job *job, batch *work, size_t lines, softmax_kind kind) {
    size_t lanes = job->last_row_lanes;
    MRT_UNROLL
    for (size_t i = 0; i < lines; i++) {
        vf x = vf_load_up_to(source_row(work, i, work->last_row), lanes);
        work->last_rows[i] = kind == L2_NORMALIZE ? x : vf_select(vmask_first(lanes), x, vf_set(-INFINITY));
        work->maxima[i] = work->last_rows[i];
    }
    if (kind == L2_NORMALIZE)
        return;
    for (size_t row = 0; row < work->last_row; row++) {
        MRT_UNROLL
        for (size_t i = 0; i < lines; i++)
            work->maxima[i] = vf_max(work->maxima[i], vf_load(source_row(work, i, row)));
    }
    MRT_UNROLL
    for (size_t i = 0; i < lines; i++)
        if (job->is_across)
            work->maxima[i] = maximum_of_lanes(work->maxima[i]);
}

MRT_INLINE void find_totals(batch *work, size_t lines, softmax_kind kind) {
    MRT_UNROLL
    for (size_t i = 0; i < lines; i++) {
        work->totals[i] = term_of(work->last_rows[i], work->maxima[i], kind);
        if (kind == SOFTMAX)
            work->last_rows[i] = work->totals[i];
    }
    for (size_t row = 0; row < work->last_row;) {
        vf sums[BATCH_LINES] = {0};
        for (size_t end = size_min(row + SUM_BLOCK_ROWS, work->last_row); row < end; row++) {
            MRT_UNROLL
            for (size_t i = 0; i < lines; i++)
                sums[i] = vf_add(sums[i], take_term(target_row(work, i, row), source_row(work, i, row), LANES,
                                                    work->maxima[i], kind));
        }
        MRT_UNROLL
        for (size_t i = 0; i < lines; i++)
            work->totals[i] = vf_add(work->totals[i], sums[i]);
    }
}

MRT_INLINE void store_results(const softmax_job *job, const batch *work, size_t lines, softmax_kind kind) {
    vf corrections[BATCH_LINES];
    MRT_UNROLL
    for (size_t i = 0; i < lines; i++) {
        vf total = job->is_across ? fold_lanes(work->totals[i], 1, FOLD_SUM) : work->totals[i];
        corrections[i] = correction_for(job, total, kind);
    }
    for (size_t row = 0; row < work->last_row; row++) {
        MRT_UNROLL
        for (size_t i = 0; i < lines; i++)
            store_result(target_row(work, i, row), source_row(work, i, row), LANES, work->maxima[i],
                         corrections[i], kind);
    }
    MRT_UNROLL
    for (size_t i = 0; i < lines; i++)
        vf_store_up_to(target_row(work, i, work->last_row),
                       corrected(work->last_rows[i], work->maxima[i], corrections[i], kind),
                       job->last_row_lanes);
}

MRT_INLINE void run_batch(const softmax_job *job, line_place place, size_t lines, softmax_kind kind) {
    const line_side *output = &job->lines.output;
    const line_side *input = &job->lines.input;
    batch work = {.to = place.to,
                  .from = place.from,
                  .to_stride = output->line_stride,
                  .from_stride = input->line_stride,
                  .to_step = output->step,
                  .from_step = input->step,
                  .last_row = job->lines.length - 1};
    find_maxima(job, &work, lines, kind);
    find_totals(&work, lines, kind);
    store_results(job, &work, lines, kind);
}

MRT_INLINE void run_narrow(const softmax_job *job, size_t first, size_t end, softmax_kind kind) {
    bool lines_are_short = job->lines.length * LANES * BATCH_LINES <= BATCH_FLOATS;
    for (size_t line = first; line < end;) {
        line_place place = lines_find(&job->lines, line);
        if (lines_are_short && size_min(end - line, place.lines_left) >= BATCH_LINES) {
            run_batch(job, place, BATCH_LINES, kind);
            line += BATCH_LINES;
        } else {
            run_batch(job, place, 1, kind);
            line++;
        }
    }
}

static void narrow(const void *user, size_t first, size_t end) {
    const softmax_job job = *(const softmax_job *)user;
    switch (job.kind) {
    case SOFTMAX: run_narrow(&job, first, end, SOFTMAX); break;
    case LOG_SOFTMAX: run_narrow(&job, first, end, LOG_SOFTMAX); break;
    case L2_NORMALIZE: run_narrow(&job, first, end, L2_NORMALIZE); break;
    }
}

/* ---- Wider lines ---- */

/* A pass goes along a band of this many rows before it starts the next. The first-level cache has ways for
 * them all, even where they map to one set. */
enum { BAND_ROWS = 8, STRIP_VECTORS = SOFTMAX_STRIP_FLOATS / LANES };

typedef struct strip {
    float *to;
    const float *from;
    size_t rows, to_step, from_step, width;
} strip;

/* What is known of one vector's worth of sequences. */
typedef struct column {
    vf maximum;
    vf block_sum, total; /* of the terms in this block of rows, and in the blocks before it */
    vf correction;
} column;

typedef enum pass { FIND_MAXIMA, FIND_TOTALS, STORE_RESULTS } pass;

/* Takes `count` floats from each row of a band. `which` is a constant too. */
MRT_INLINE void pass_column(column *state, strip band, size_t start, size_t count, pass which,
                            softmax_kind kind) {
    float *to = band.to + start;
    const float *from = band.from + start;
    vf maximum = state->maximum;
    vf sum = state->block_sum;
    vf correction = state->correction;
    for (size_t row = 0; row < band.rows; row++) {
        float *target = to + row * band.to_step;
        const float *source = from + row * band.from_step;
        if (which == FIND_MAXIMA)
            maximum = vf_max(maximum, vf_load_up_to(source, count));
        else if (which == FIND_TOTALS)
            sum = vf_add(sum, take_term(target, source, count, maximum, kind));
        else
            store_result(target, source, count, maximum, correction, kind);
    }
    if (which == FIND_MAXIMA)
        state->maximum = maximum;
    if (which == FIND_TOTALS)
        state->block_sum = sum;
}

MRT_INLINE void pass_rows(column *states, strip work, size_t first, size_t end, pass which,
                          softmax_kind kind) {
    size_t whole = work.width / LANES;
    size_t rest = work.width % LANES;
    size_t band_rows = whole ? BAND_ROWS : SUM_BLOCK_ROWS; /* a lone column has no neighbours to wait for */
    for (size_t row = first; row < end; row += band_rows) {
        strip band = work;
        band.to += row * work.to_step;
        band.from += row * work.from_step;
        band.rows = size_min(band_rows, end - row);
        for (size_t i = 0; i < whole; i++)
            pass_column(&states[i], band, i * LANES, LANES, which, kind);
        if (rest)
            pass_column(&states[whole], band, whole * LANES, rest, which, kind);
    }
}

MRT_INLINE void run_strip(const softmax_job *job, strip work, softmax_kind kind) {
    column states[STRIP_VECTORS];
    size_t vectors = size_ceil_div(work.width, LANES);
    for (size_t i = 0; i < vectors; i++)
        states[i] = (column){.maximum = vf_set(-INFINITY)};
    if (kind != L2_NORMALIZE)
        pass_rows(states, work, 0, work.rows, FIND_MAXIMA, kind);
    for (size_t row = 0; row < work.rows; row += SUM_BLOCK_ROWS) {
        pass_rows(states, work, row, size_min(row + SUM_BLOCK_ROWS, work.rows), FIND_TOTALS, kind);
        for (size_t i = 0; i < vectors; i++) {
            states[i].total = vf_add(states[i].total, states[i].block_sum);
            states[i].block_sum = vf_zero();
        }
    }
    for (size_t i = 0; i < vectors; i++)
        states[i].correction = correction_for(job, states[i].total, kind);
    pass_rows(states, work, 0, work.rows, STORE_RESULTS, kind);
}

static void wide(const void *user, size_t first, size_t end) {
    const softmax_job *job = user;
    const op_lines *lines = &job->lines;
    size_t strips = size_ceil_div(lines->width, SOFTMAX_STRIP_FLOATS);
    for (size_t item = first; item < end; item++) {
        line_place place = lines_find(lines, item / strips);
        size_t start = item % strips * SOFTMAX_STRIP_FLOATS;
        strip work = {.to = place.to + start,
                      .from = place.from + start,
                      .rows = lines->length,
                      .to_step = lines->output.step,
                      .from_step = lines->input.step,
                      .width = size_min(SOFTMAX_STRIP_FLOATS, lines->width - start)};
        switch (job->kind) {
        case SOFTMAX: run_strip(job, work, SOFTMAX); break;
        case LOG_SOFTMAX: run_strip(job, work, LOG_SOFTMAX); break;
        case L2_NORMALIZE: run_strip(job, work, L2_NORMALIZE); break;
        }
    }
}

MRT_DEFINE_KERNELS(softmax_kernels) = {.narrow = narrow, .wide = wide};
