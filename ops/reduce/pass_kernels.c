/* One pass of a reduction, for narrow lines and for wide ones. Log-sum-exp reads each chunk twice: for its
 * maximum, and then for the sum of e^(x - maximum). */
#include "ops/reduce/pass_kernels.h"

#include "ops/reduce/fold_results.h"

/* ---- Narrow lines, which are read as runs of floats ---- */

/* Up to LANES chunks of as many floats each, from neighbouring lines. */
typedef struct batch {
    float *to;
    const float *from;
    size_t chunks, floats;
} batch;

MRT_INLINE void fold_batch(vf totals[LANES], batch work, size_t stride, fold_kind kind) {
    for (size_t i = 0; i < work.chunks; i++)
        totals[i] = fold_run(work.from + i * stride, work.floats, kind, vf_zero());
}

/* The second pass of log-sum-exp. */
static vf sum_weights_of_run(const float *from, size_t floats, vf maximum) {
    size_t vectors = floats / LANES;
    size_t rest = floats % LANES;
    vf total = sum_weights(from, vectors, LANES, maximum);
    if (rest) {
        vf weights = vf_weight(vf_sub(vf_load_first(from + vectors * LANES, rest), maximum));
        total = vf_add(total, vf_select(vmask_first(rest), weights, vf_zero()));
    }
    return total;
}

/* Stores a row for each chunk. */
static void finish_rows(const reduce_pass *pass, batch work, const vf totals[LANES]) {
    const op_lines *lines = &pass->lines;
    for (size_t i = 0; i < work.chunks; i++) {
        vf row = fold_lanes(totals[i], lines->width, pass->rule.kind);
        if (pass->rule.kind == FOLD_EXPONENTIALS) {
            vf weights = sum_weights_of_run(work.from + i * lines->input.line_stride, work.floats, row);
            row = log_sum_exp(fold_lanes(weights, lines->width, FOLD_SUM), row);
        }
        vf_store_up_to(work.to + i * lines->output.line_stride, fold_result(&pass->rule, row), lines->width);
    }
}

/* Stores the first `count` lanes, `stride` floats apart. */
static MRT_NOINLINE void store_lanes(float *to, size_t stride, vf values, size_t count) {
    if (stride == 1) {
        vf_store_up_to(to, values, count);
        return;
    }
    float lanes[LANES];
    vf_store(lanes, values);
    for (size_t i = 0; i < count; i++)
        to[i * stride] = lanes[i];
}

/* The same for rows of one float, all in one vector. */
MRT_INLINE void finish_floats(const reduce_pass *pass, batch work, vf totals[LANES]) {
    const op_lines *lines = &pass->lines;
    for (size_t i = work.chunks; i < LANES; i++)
        totals[i] = vf_zero();
    vf results = fold_each_by_kind(totals, pass->rule.kind);
    if (pass->rule.kind == FOLD_EXPONENTIALS) {
        for (size_t i = 0; i < work.chunks; i++)
            totals[i] =
                sum_weights_of_run(work.from + i * lines->input.line_stride, work.floats, vf_set(results[i]));
        results = log_sum_exp(fold_each_by_kind(totals, FOLD_SUM), results);
    }
    store_lanes(work.to, lines->output.line_stride, fold_result(&pass->rule, results), work.chunks);
}

/* The batch that starts at `item`. Where a line has several chunks, a batch is only one. */
MRT_INLINE batch batch_at(const reduce_pass *pass, size_t item, size_t end) {
    const op_lines *lines = &pass->lines;
    if (pass->chunks == 1) {
        line_place place = lines_find(lines, item);
        size_t chunks = size_min(LANES, size_min(end - item, place.lines_left));
        return (batch){
            .to = place.to, .from = place.from, .chunks = chunks, .floats = lines->length * lines->width};
    }
    line_place place = lines_find(lines, item / pass->chunks);
    size_t chunk = item % pass->chunks;
    size_t first_row = chunk * pass->chunk_rows;
    size_t rows = size_min(pass->chunk_rows, lines->length - first_row);
    return (batch){.to = place.to + chunk * lines->width,
                   .from = place.from + first_row * lines->width,
                   .chunks = 1,
                   .floats = rows * lines->width};
}

static void narrow(const void *user, size_t first, size_t end) {
    const reduce_pass *pass = user;
    size_t stride = pass->lines.input.line_stride;
    vf totals[LANES];
    for (size_t item = first; item < end;) {
        batch work = batch_at(pass, item, end);
        switch (pass->rule.kind) {
        case FOLD_MINIMUM: fold_batch(totals, work, stride, FOLD_MINIMUM); break;
        case FOLD_EXPONENTIALS:
        case FOLD_MAXIMUM: fold_batch(totals, work, stride, FOLD_MAXIMUM); break;
        case FOLD_PRODUCT: fold_batch(totals, work, stride, FOLD_PRODUCT); break;
        case FOLD_MAGNITUDES: fold_batch(totals, work, stride, FOLD_MAGNITUDES); break;
        case FOLD_SQUARES: fold_batch(totals, work, stride, FOLD_SQUARES); break;
        default: fold_batch(totals, work, stride, FOLD_SUM); break;
        }
        if (pass->lines.width == 1)
            finish_floats(pass, work, totals);
        else
            finish_rows(pass, work, totals);
        item += work.chunks;
    }
}

/* ---- Wide lines, which are read a column of vectors at a time ---- */

enum { ROWS_AT_ONCE = 4, STRIP_VECTORS = STRIP_FLOATS / LANES };

/* Rows of `count` floats each. With LANES as a constant, its loads are plain ones. */
typedef struct column {
    const float *from;
    size_t rows, step, count;
} column;

/* Four rows are joined in pairs first, so that only one step in four waits for the total. */
MRT_INLINE vf fold_column(vf total, column work, fold_kind kind) {
    size_t row = 0;
    for (; row + ROWS_AT_ONCE <= work.rows; row += ROWS_AT_ONCE) {
        const float *from = work.from + row * work.step;
        vf first = fold_term(vf_load_up_to(from, work.count), kind, vf_zero());
        vf second = fold_term(vf_load_up_to(from + 2 * work.step, work.count), kind, vf_zero());
        first = fold_in(first, vf_load_up_to(from + work.step, work.count), kind, vf_zero());
        second = fold_in(second, vf_load_up_to(from + 3 * work.step, work.count), kind, vf_zero());
        total = fold_join(total, fold_join(first, second, kind), kind);
    }
    for (; row < work.rows; row++)
        total = fold_in(total, vf_load_up_to(work.from + row * work.step, work.count), kind, vf_zero());
    return total;
}

/* Folds a band into the `totals` of a strip. The first band starts them, and the last stores the results. */
MRT_INLINE void fold_band(const reduce_pass *pass, vf *totals, strip band, bool is_first, bool is_last,
                          fold_kind kind) {
    size_t step = pass->lines.input.step;
    size_t at = 0;
    for (; at + LANES <= band.width; at += LANES, totals++) {
        vf total = is_first ? fold_identity(kind) : *totals;
        total = fold_column(total, (column){band.from + at, band.rows, step, LANES}, kind);
        if (is_last)
            vf_store(band.to + at, fold_result(&pass->rule, total));
        else
            *totals = total;
    }
    size_t rest = band.width % LANES;
    if (rest) {
        vf total = is_first ? fold_identity(kind) : *totals;
        *totals = fold_column(total, (column){band.from + at, band.rows, step, rest}, kind);
        if (is_last)
            vf_store_first(band.to + at, fold_result(&pass->rule, *totals), rest);
    }
}

/* `is_started` says that `totals` already hold a row. */
MRT_INLINE void fold_strip(const reduce_pass *pass, vf *totals, strip work, bool is_started, fold_kind kind) {
    const op_lines *lines = &pass->lines;
    for (size_t line = 0; line < work.lines; line++) {
        const float *from = work.from + line * lines->input.line_stride;
        size_t row = 0;
        do {
            strip band = {.to = work.to + line * lines->output.line_stride,
                          .from = from + row * lines->input.step,
                          .rows = size_min(pass->strips.band_rows, work.rows - row),
                          .width = work.width};
            fold_band(pass, totals, band, row == 0 && !is_started, row + band.rows == work.rows, kind);
            row += band.rows;
        } while (row < work.rows);
    }
}

/* Vector `index` of a row that is not all there, with `filler` in the lanes that must not count. */
static vf load_last_row(const reduce_pass *pass, const float *row, size_t index, vf filler) {
    size_t start = size_min(index * LANES, pass->last_row_floats);
    size_t count = size_min(pass->last_row_lanes, pass->last_row_floats - start);
    return vf_select(vmask_first(count), vf_load_first(row + start, count), filler);
}

/* `ends_short` says that the strip's last row is such a one. It then starts the totals. */
static MRT_NOINLINE void fold_strip_by_kind(const reduce_pass *pass, vf *totals, strip work,
                                            bool ends_short) {
    fold_kind kind = pass->rule.kind;
    if (ends_short) {
        work.rows--;
        const float *last_row = work.from + work.rows * pass->lines.input.step;
        for (size_t i = 0; i < work.width / LANES; i++)
            totals[i] = fold_term(load_last_row(pass, last_row, i, fold_identity(kind)), kind, vf_zero());
    }
    switch (kind) {
    case FOLD_MINIMUM: fold_strip(pass, totals, work, ends_short, FOLD_MINIMUM); break;
    case FOLD_EXPONENTIALS:
    case FOLD_MAXIMUM: fold_strip(pass, totals, work, ends_short, FOLD_MAXIMUM); break;
    case FOLD_PRODUCT: fold_strip(pass, totals, work, ends_short, FOLD_PRODUCT); break;
    case FOLD_MAGNITUDES: fold_strip(pass, totals, work, ends_short, FOLD_MAGNITUDES); break;
    case FOLD_SQUARES: fold_strip(pass, totals, work, ends_short, FOLD_SQUARES); break;
    default: fold_strip(pass, totals, work, ends_short, FOLD_SUM); break;
    }
}

/* The second pass of log-sum-exp over one line, whose results hold the maxima. A column that does not fill
 * its vectors is copied to `kept`. */
static void weigh_strip(const reduce_pass *pass, vf *kept, strip work, bool ends_short) {
    size_t rows = ends_short ? work.rows - 1 : work.rows;
    size_t step = pass->lines.input.step;
    for (size_t at = 0; at < work.width; at += LANES) {
        size_t count = work.width - at;
        vf maximum = vf_load_up_to(work.to + at, count);
        vf total;
        if (count < LANES) {
            for (size_t row = 0; row < rows; row++)
                kept[row] = vf_load_first(work.from + row * step + at, count);
            total = sum_weights((const float *)kept, rows, LANES, maximum);
        } else {
            total = sum_weights(work.from + at, rows, step, maximum);
        }
        if (ends_short) {
            vf last = load_last_row(pass, work.from + rows * step, at / LANES, vf_set(-INFINITY));
            total = vf_add(total, vf_weight(vf_sub(last, maximum)));
        }
        vf_store_up_to(work.to + at, log_sum_exp(total, maximum), count);
    }
}

static void reduce_strip(const reduce_pass *pass, strip work, bool ends_short) {
    /* The first pass keeps its totals here, and log-sum-exp's second a column. */
    vf room[(int)KEPT_ROWS > (int)STRIP_VECTORS ? KEPT_ROWS : STRIP_VECTORS];
    fold_strip_by_kind(pass, room, work, ends_short);
    if (pass->rule.kind != FOLD_EXPONENTIALS)
        return;
    for (size_t i = 0; i < work.lines; i++) {
        strip line = work;
        line.to += i * pass->lines.output.line_stride;
        line.from += i * pass->lines.input.line_stride;
        weigh_strip(pass, room, line, ends_short);
    }
}

static void wide(const void *user, size_t first, size_t end) {
    const reduce_pass *pass = user;
    const op_lines *lines = &pass->lines;
    size_t strips = pass->strips.count;
    bool items_are_lines = strips == 1 && pass->chunks == 1 && !pass->last_row_lanes;
    for (size_t item = first; item < end;) {
        size_t start = item % strips * pass->strips.floats;
        size_t chunk = item / strips % pass->chunks;
        size_t first_row = chunk * pass->chunk_rows;
        line_place place = lines_find(lines, item / strips / pass->chunks);
        strip work = {.to = place.to + chunk * lines->width + start,
                      .from = place.from + first_row * lines->input.step + start,
                      .lines = items_are_lines ? size_min(end - item, place.lines_left) : 1,
                      .rows = size_min(pass->chunk_rows, lines->length - first_row),
                      .width = size_min(pass->strips.floats, lines->width - start)};
        bool ends_short = pass->last_row_lanes && chunk == pass->chunks - 1;
        reduce_strip(pass, work, ends_short);
        item += work.lines;
    }
}

MRT_DEFINE_KERNELS(pass_kernels) = {.narrow = narrow, .wide = wide};
