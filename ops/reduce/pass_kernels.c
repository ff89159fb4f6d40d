#include "ops/reduce/pass_kernels.h"

#include "ops/elementary_math.h"
#include "ops/reduce/fold.h"

/* Log-sum-exp is taken about the maximum. An infinite one would make NaN of its own term. */
MRT_INLINE vf centre_for(vf maximum) { return vf_clamp(maximum, -FLT_MAX, FLT_MAX); }

static MRT_NOINLINE vf finish_log_sum_exp(vf total, vf centre) { return vf_add(vf_full_log(total), centre); }

MRT_INLINE vf finish(const reduce_pass *pass, vf total, fold_kind kind, vf centre) {
    if (kind == FOLD_EXPONENTIALS)
        return finish_log_sum_exp(total, centre);
    if (pass->divisor != 0)
        total = vf_div(total, vf_set(pass->divisor));
    return pass->takes_root ? vf_sqrt(total) : total;
}

MRT_INLINE vf centre_at(const vf *centres, size_t i, fold_kind kind) {
    return kind == FOLD_EXPONENTIALS ? centres[i] : vf_zero();
}

/* ---- Narrow lines, which are read as runs of floats ---- */

/* Up to LANES chunks of as many floats each, from neighbouring lines. */
typedef struct batch {
    float *to;
    const float *from;
    size_t chunks, floats;
} batch;

MRT_INLINE vf centre_of_run(const float *from, size_t floats, size_t width, fold_kind kind) {
    if (kind != FOLD_EXPONENTIALS)
        return vf_zero();
    return centre_for(fold_lanes(fold_run(from, floats, FOLD_MAXIMUM, vf_zero()), width, FOLD_MAXIMUM));
}

MRT_INLINE void fold_batch(const reduce_pass *pass, batch work, vf *totals, vf *centres, fold_kind kind) {
    size_t stride = pass->lines.input.line_stride;
    if (kind != FOLD_EXPONENTIALS && work.chunks == LANES && work.floats <= SHORT_RUN_FLOATS) {
        fold_short_runs(totals, work.from, stride, work.floats, kind, NULL);
        return;
    }
    for (size_t i = 0; i < work.chunks; i++) {
        const float *from = work.from + i * stride;
        vf centre = centre_of_run(from, work.floats, pass->lines.width, kind);
        totals[i] = fold_run(from, work.floats, kind, centre);
        if (kind == FOLD_EXPONENTIALS)
            centres[i] = centre;
    }
}

/* Stores a row for each chunk. */
static void finish_rows(const reduce_pass *pass, batch work, const vf *totals, const vf *centres) {
    size_t width = pass->lines.width, stride = pass->lines.output.line_stride;
    fold_kind kind = pass->kind;
    for (size_t i = 0; i < work.chunks; i++) {
        vf row = finish(pass, fold_lanes(totals[i], width, kind), kind, centre_at(centres, i, kind));
        vf_store_up_to(work.to + i * stride, row, width);
    }
}

/* The same for rows of one float, all in one vector. */
MRT_INLINE void finish_floats(const reduce_pass *pass, batch work, vf *totals, const vf *centres) {
    size_t stride = pass->lines.output.line_stride;
    fold_kind kind = pass->kind;
    vf centre = vf_zero();
    for (size_t i = 0; kind == FOLD_EXPONENTIALS && i < work.chunks; i++)
        centre[i] = centres[i][0];
    for (size_t i = work.chunks; i < LANES; i++)
        totals[i] = vf_zero();
    vf results = finish(pass, fold_each_by_kind(totals, kind), kind, centre);
    if (stride == 1)
        vf_store_up_to(work.to, results, work.chunks);
    else
        for (size_t i = 0; i < work.chunks; i++)
            work.to[i * stride] = results[i];
}

MRT_INLINE batch batch_at(const reduce_pass *pass, size_t item, size_t end) {
    const op_lines *lines = &pass->lines;
    if (pass->chunks == 1) {
        line_place place = lines_find(lines, item);
        size_t chunks = size_min(LANES, size_min(end - item, place.lines_left));
        return (batch){place.to, place.from, chunks, lines->length * lines->width};
    }
    line_place place = lines_find(lines, item / pass->chunks);
    size_t chunk = item % pass->chunks, first_row = chunk * pass->chunk_rows;
    size_t rows = size_min(pass->chunk_rows, lines->length - first_row);
    return (batch){place.to + chunk * lines->width, place.from + first_row * lines->width, 1,
                   rows * lines->width};
}

static void narrow(const void *user, size_t first, size_t end) {
    const reduce_pass *pass = user;
    vf totals[LANES], centres[LANES] = {0};
    for (size_t item = first; item < end;) {
        batch work = batch_at(pass, item, end);
        switch (pass->kind) {
        case FOLD_MINIMUM: fold_batch(pass, work, totals, centres, FOLD_MINIMUM); break;
        case FOLD_MAXIMUM: fold_batch(pass, work, totals, centres, FOLD_MAXIMUM); break;
        case FOLD_PRODUCT: fold_batch(pass, work, totals, centres, FOLD_PRODUCT); break;
        case FOLD_SIZES: fold_batch(pass, work, totals, centres, FOLD_SIZES); break;
        case FOLD_SQUARES: fold_batch(pass, work, totals, centres, FOLD_SQUARES); break;
        case FOLD_EXPONENTIALS: fold_batch(pass, work, totals, centres, FOLD_EXPONENTIALS); break;
        default: fold_batch(pass, work, totals, centres, FOLD_SUM); break;
        }
        if (pass->lines.width == 1)
            finish_floats(pass, work, totals, centres);
        else
            finish_rows(pass, work, totals, centres);
        item += work.chunks;
    }
}

/* ---- Wide lines, which are read a few rows at a time ---- */

/* The first-level cache has ways for this many rows and the totals, even where all map to one set. */
enum { ROWS_AT_ONCE = 4, STRIP_VECTORS = STRIP_FLOATS / LANES };

typedef struct strip {
    const float *from;
    size_t rows, step, width;
    size_t last_row_lanes; /* LANES if none is spare */
} strip;

MRT_INLINE vf fold_four_rows(const float *from, size_t step, size_t count, fold_kind kind, vf centre) {
    vf first = fold_term(vf_load_up_to(from, count), kind, centre);
    vf second = fold_term(vf_load_up_to(from + 2 * step, count), kind, centre);
    first = fold_in(first, vf_load_up_to(from + step, count), kind, centre);
    second = fold_in(second, vf_load_up_to(from + 3 * step, count), kind, centre);
    return fold_join(first, second, kind);
}

MRT_INLINE void fold_strip(vf *totals, const strip *work, fold_kind kind, const vf *centres) {
    size_t whole = work->width / LANES, rest = work->width % LANES, vectors = whole + (rest > 0);
    size_t step = work->step, full_rows = work->rows - (work->last_row_lanes < LANES), row = 0;
    for (size_t i = 0; i < vectors; i++)
        totals[i] = fold_identity(kind);
    for (; row + ROWS_AT_ONCE <= full_rows; row += ROWS_AT_ONCE) {
        const float *from = work->from + row * step;
        for (size_t i = 0; i < whole; i++, from += LANES)
            totals[i] = fold_join(totals[i],
                                  fold_four_rows(from, step, LANES, kind, centre_at(centres, i, kind)), kind);
        if (rest)
            totals[whole] = fold_join(
                totals[whole], fold_four_rows(from, step, rest, kind, centre_at(centres, whole, kind)), kind);
    }
    for (; row < work->rows; row++) {
        const float *from = work->from + row * step;
        vmask is_real = vmask_first(row < full_rows ? LANES : work->last_row_lanes);
        for (size_t i = 0; i < vectors; i++) {
            vf x = vf_load_up_to(from + i * LANES, work->width - i * LANES);
            totals[i] =
                vf_select(is_real, fold_in(totals[i], x, kind, centre_at(centres, i, kind)), totals[i]);
        }
    }
}

static MRT_NOINLINE void fold_strip_by_kind(vf *totals, const strip *work, fold_kind kind,
                                            const vf *centres) {
    switch (kind) {
    case FOLD_MINIMUM: fold_strip(totals, work, FOLD_MINIMUM, NULL); break;
    case FOLD_MAXIMUM: fold_strip(totals, work, FOLD_MAXIMUM, NULL); break;
    case FOLD_PRODUCT: fold_strip(totals, work, FOLD_PRODUCT, NULL); break;
    case FOLD_SIZES: fold_strip(totals, work, FOLD_SIZES, NULL); break;
    case FOLD_SQUARES: fold_strip(totals, work, FOLD_SQUARES, NULL); break;
    case FOLD_EXPONENTIALS: fold_strip(totals, work, FOLD_EXPONENTIALS, centres); break;
    default: fold_strip(totals, work, FOLD_SUM, NULL); break;
    }
}

static void reduce_strip(const reduce_pass *pass, float *to, const strip *work) {
    vf totals[STRIP_VECTORS], centres[STRIP_VECTORS];
    size_t width = work->width, vectors = size_ceil_div(width, LANES);
    fold_kind kind = pass->kind;
    if (kind == FOLD_EXPONENTIALS) {
        fold_strip_by_kind(centres, work, FOLD_MAXIMUM, NULL);
        for (size_t i = 0; i < vectors; i++)
            centres[i] = centre_for(centres[i]);
    }
    fold_strip_by_kind(totals, work, kind, kind == FOLD_EXPONENTIALS ? centres : NULL);
    for (size_t i = 0; i < vectors; i++)
        vf_store_up_to(to + i * LANES, finish(pass, totals[i], kind, centre_at(centres, i, kind)),
                       width - i * LANES);
}

static void wide(const void *user, size_t first, size_t end) {
    const reduce_pass *pass = user;
    const op_lines *lines = &pass->lines;
    size_t strips = lines_strips(lines);
    for (size_t item = first; item < end; item++) {
        size_t column = item % strips * STRIP_FLOATS, chunk = item / strips % pass->chunks;
        size_t first_row = chunk * pass->chunk_rows;
        line_place place = lines_find(lines, item / strips / pass->chunks);
        bool has_spare_lanes = pass->last_row_lanes && chunk == pass->chunks - 1;
        strip work = {.from = place.from + first_row * lines->input.step + column,
                      .rows = size_min(pass->chunk_rows, lines->length - first_row),
                      .step = lines->input.step,
                      .width = size_min(STRIP_FLOATS, lines->width - column),
                      .last_row_lanes = has_spare_lanes ? pass->last_row_lanes : LANES};
        reduce_strip(pass, place.to + chunk * lines->width + column, &work);
    }
}

MRT_DEFINE_KERNELS(pass_kernels) = {.narrow = narrow, .wide = wide};
