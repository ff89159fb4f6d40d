/* Both kernels work on columns: vectors that lie one below another, a step apart. A batch of neighbouring
 * columns goes through each of the three passes together. */
#include "ops/normalize/softmax_kernels.h"

#include "ops/elementary_math.h"
#include "ops/reduce/fold.h"

enum { SUM_BLOCK_ROWS = SUM_BLOCK_FLOATS / LANES };

typedef struct batch {
    float *to;
    const float *from;
    size_t columns, to_stride, from_stride; /* from one column to the next */
    size_t last_row_lanes;
    bool is_across; /* whether the lanes of a column are one sequence */
} batch;

/* Every row but the last has `lanes` lanes. The last is kept apart, with its spare lanes made harmless. */
typedef struct column {
    float *to;
    const float *from;
    size_t rows, to_step, from_step, lanes; /* `rows` leaves out the last */
} column;

MRT_INLINE column column_at(const op_lines *lines, const batch *work, size_t index, size_t lanes) {
    return (column){work->to + index * work->to_stride,
                    work->from + index * work->from_stride,
                    lines->length - 1,
                    lines->output.step,
                    lines->input.step,
                    lanes};
}

MRT_INLINE vf load_row(column at, size_t row) {
    return vf_load_up_to(at.from + row * at.from_step, at.lanes);
}
MRT_INLINE void store_row(column at, size_t row, vf x) {
    vf_store_up_to(at.to + row * at.to_step, x, at.lanes);
}

/* A plain maximum will do, since a NaN reaches every result through the sum. */
MRT_INLINE vf column_maximum(column at, vf last_row) {
    vf most = last_row, other = last_row;
    size_t row = 0;
    for (; row + 4 <= at.rows; row += 4) {
        most = vf_max(most, vf_max(load_row(at, row), load_row(at, row + 1)));
        other = vf_max(other, vf_max(load_row(at, row + 2), load_row(at, row + 3)));
    }
    for (; row < at.rows; row++)
        most = vf_max(most, load_row(at, row));
    return vf_max(most, other);
}

MRT_INLINE vf term_of(vf x, vf most, softmax_kind kind) {
    if (kind == L2_NORMALIZE)
        return vf_mul(x, x);
    exp_parts parts = vf_exp_parts(vf_max(vf_set(-88), vf_sub(x, most)), 1);
    return vf_mul(parts.scale, exp_mantissa(parts, 1));
}

/* Softmax also leaves each term in the output. */
MRT_INLINE vf take_term(column at, size_t row, vf most, softmax_kind kind) {
    vf term = term_of(load_row(at, row), most, kind);
    if (kind == SOFTMAX)
        store_row(at, row, term);
    return term;
}

MRT_INLINE vf column_sum(column at, vf total, vf most, softmax_kind kind) {
    for (size_t row = 0; row < at.rows;) {
        size_t end = size_min(row + SUM_BLOCK_ROWS, at.rows);
        vf sum = vf_zero();
        for (; row + 2 <= end; row += 2) {
            vf first = take_term(at, row, most, kind);
            sum = vf_add(sum, vf_add(first, take_term(at, row + 1, most, kind)));
        }
        for (; row < end; row++)
            sum = vf_add(sum, take_term(at, row, most, kind));
        total = vf_add(total, sum);
    }
    return total;
}

/* What a sequence is multiplied by, or for LOG_SOFTMAX what comes off it. */
MRT_INLINE vf correction_for(const softmax_job *job, vf total, softmax_kind kind) {
    if (kind == LOG_SOFTMAX)
        return vf_full_log(total);
    return vf_div(vf_set(1), kind == SOFTMAX ? total : vf_max(vf_set(job->epsilon), vf_sqrt(total)));
}

MRT_INLINE vf corrected(vf x, vf most, vf correction, softmax_kind kind) {
    return kind == LOG_SOFTMAX ? vf_sub(vf_sub(x, most), correction) : vf_mul(x, correction);
}

MRT_INLINE void run_batch(const softmax_job *job, const batch *work, size_t lanes, softmax_kind kind) {
    const op_lines *lines = &job->lines;
    size_t columns = work->columns, last_lanes = work->last_row_lanes, width = work->is_across ? 1 : LANES;
    vf last_rows[LANES], maxima[LANES], totals[LANES];
    for (size_t i = 0; i < columns; i++) {
        column at = column_at(lines, work, i, lanes);
        last_rows[i] =
            vf_select(vmask_first(last_lanes), vf_load_up_to(at.from + at.rows * at.from_step, last_lanes),
                      vf_set(kind == L2_NORMALIZE ? 0 : -INFINITY));
        maxima[i] = kind == L2_NORMALIZE ? vf_zero() : column_maximum(at, last_rows[i]);
    }
    if (kind != L2_NORMALIZE)
        fold_batch_lanes(maxima, columns, width, FOLD_MAXIMUM);
    for (size_t i = 0; i < columns; i++) {
        vf last_term = term_of(last_rows[i], maxima[i], kind);
        if (kind == SOFTMAX)
            last_rows[i] = last_term;
        totals[i] = column_sum(column_at(lines, work, i, lanes), last_term, maxima[i], kind);
    }
    fold_batch_lanes(totals, columns, width, FOLD_SUM);
    for (size_t i = 0; i < columns; i++) {
        column at = column_at(lines, work, i, lanes);
        if (kind == SOFTMAX) {
            at.from = at.to;
            at.from_step = at.to_step;
        }
        vf most = maxima[i], correction = correction_for(job, totals[i], kind);
        for (size_t row = 0; row < at.rows; row++)
            store_row(at, row, corrected(load_row(at, row), most, correction, kind));
        vf_store_up_to(at.to + at.rows * at.to_step, corrected(last_rows[i], most, correction, kind),
                       last_lanes);
    }
}

MRT_INLINE void run_by_kind(const softmax_job *job, const batch *work, size_t lanes) {
    switch (job->kind) {
    case SOFTMAX: run_batch(job, work, lanes, SOFTMAX); break;
    case LOG_SOFTMAX: run_batch(job, work, lanes, LOG_SOFTMAX); break;
    case L2_NORMALIZE: run_batch(job, work, lanes, L2_NORMALIZE); break;
    }
}

static MRT_NOINLINE void run_whole_vectors(const softmax_job *job, const batch *work) {
    run_by_kind(job, work, LANES);
}

static void across(const void *user, size_t first, size_t end) {
    const softmax_job *job = user;
    const op_lines *lines = &job->lines;
    size_t most_columns = batch_lines(lines->length * LANES);
    for (size_t line = first; line < end;) {
        line_place place = lines_find(lines, line);
        batch work = {place.to,
                      place.from,
                      size_min(most_columns, size_min(end - line, place.lines_left)),
                      lines->output.line_stride,
                      lines->input.line_stride,
                      job->last_row_lanes,
                      true};
        run_whole_vectors(job, &work);
        line += work.columns;
    }
}

static void side_by_side(const void *user, size_t first, size_t end) {
    const softmax_job *job = user;
    const op_lines *lines = &job->lines;
    size_t line_columns = size_ceil_div(lines->width, LANES),
           most_columns = batch_lines(lines->length * LANES);
    for (size_t item = first; item < end;) {
        line_place place = lines_find(lines, item / line_columns);
        size_t start = item % line_columns * LANES, lanes = size_min(LANES, lines->width - start);
        batch work = {place.to + start, place.from + start, 1, LANES, LANES, lanes, false};
        if (line_columns == 1) {
            work.columns = place.lines_left;
            work.to_stride = lines->output.line_stride;
            work.from_stride = lines->input.line_stride;
        } else if (lanes == LANES) {
            work.columns = (lines->width - start) / LANES;
        }
        work.columns = size_min(work.columns, size_min(most_columns, end - item));
        if (lanes == LANES)
            run_whole_vectors(job, &work);
        else
            run_by_kind(job, &work, lanes);
        item += work.columns;
    }
}

MRT_DEFINE_KERNELS(softmax_kernels) = {.across = across, .side_by_side = side_by_side};
