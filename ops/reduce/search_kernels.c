/* Argmax and argmin of long lines, narrow and wide. leaders.h explains the signs and the sums. */
#include "ops/reduce/search_kernels.h"

#include "base/simd/blocks.h"
#include "ops/reduce/fold.h"
#include "ops/reduce/leaders.h"

/* The position of the first or the last NaN among `count` floats, `step` apart; or else `otherwise`. */
static MRT_NOINLINE int32_t find_nan(const float *from, size_t count, size_t step, bool last,
                                     int32_t otherwise) {
    for (size_t i = 0; i < count; i++) {
        size_t position = last ? count - 1 - i : i;
        if (isnan(from[position * step]))
            return (int32_t)position;
    }
    return otherwise;
}

/* ---- One sequence with no gaps ---- */

/* Each lane keeps only the group that its best value came from. The winning group is then read again. */
enum { GROUP_VECTORS = 4, GROUP_FLOATS = GROUP_VECTORS * LANES };

/* The last group overlaps the one before it, rather than be short. */
MRT_INLINE size_t group_start(size_t group, size_t length) {
    return size_min(group * GROUP_FLOATS, length - GROUP_FLOATS);
}

/* The positions are numbers of groups. `sum` takes the sum of the values. */
MRT_INLINE leaders search_groups(vf *sum, const float *from, size_t length, vi signs, bool last_of_ties) {
    leaders best = no_leaders();
    leaders later = no_leaders();
    vf total = vf_zero();
    for (size_t group = 0; group * GROUP_FLOATS < length; group++) {
        const float *values = from + group_start(group, length);
        vf x[GROUP_VECTORS];
        MRT_UNROLL
        for (size_t i = 0; i < GROUP_VECTORS; i++)
            x[i] = vf_flip_sign(vf_load(values + i * LANES), signs);
        later.values = vf_max(vf_max(x[0], x[1]), vf_max(x[2], x[3]));
        best = keep_larger(best, later, last_of_ties);
        later.positions = vi_add(later.positions, vi_set(1));
        total = vf_add(total, vf_add(vf_add(x[0], x[1]), vf_add(x[2], x[3])));
    }
    *sum = total;
    return best;
}

/* A bit for each float of a group that equals `wanted`. */
MRT_INLINE uint64_t find_in_group(const float *from, vf wanted) {
    uint64_t hits = 0;
    MRT_UNROLL
    for (size_t i = 0; i < GROUP_VECTORS; i++)
        hits |= (uint64_t)vmask_bits(vf_equal(vf_load(from + i * LANES), wanted)) << (i * LANES);
    return hits;
}

MRT_INLINE int highest_bit(uint64_t bits) { return 63 - __builtin_clzll(bits); }

/* A group's rank is a float that is larger for the group that should win a tie. It is the bits of 1.0 plus
 * the group's number, or plus its complement if the first should win. */
enum { RANK_BASE = 0x3F800000 };

static MRT_NOINLINE vf maximum_of_each(const vf vectors[LANES]) { return fold_each(vectors, FOLD_MAXIMUM); }

/* Finds each line's best value, then the first or last group that has it, and then its place in that group.
 * Up to LANES lines go through each step together, so that none waits for its own latency. */
MRT_INLINE void search_lines(const search_job *job, line_place place, size_t count) {
    bool last_of_ties = job->last_of_ties;
    size_t length = job->lines.length;
    size_t stride = job->lines.input.line_stride;
    vi signs = search_signs(job->smallest);
    vi complement = vi_set(last_of_ties ? 0 : -1);
    vf values[LANES], ranks[LANES], sums[LANES];
    for (size_t i = 0; i < count; i++) {
        leaders best = search_groups(&sums[i], place.from + i * stride, length, signs, last_of_ties);
        values[i] = best.values;
        ranks[i] = vf_from_bits(vi_add(best.positions ^ complement, vi_set(RANK_BASE)));
    }
    for (size_t i = count; i < LANES; i++)
        values[i] = ranks[i] = vf_zero();

    float maxima[LANES];
    vf_store(maxima, maximum_of_each(values));
    for (size_t i = 0; i < count; i++)
        ranks[i] = vf_select(vf_equal(values[i], vf_set(maxima[i])), ranks[i], vf_zero());
    uint32_t groups[LANES];
    vi_store(groups, vi_add(vi_bits(maximum_of_each(ranks)), vi_set(-RANK_BASE)) ^ complement);

    for (size_t i = 0; i < count; i++) {
        const float *from = place.from + i * stride;
        int32_t position = -1;
        if (MRT_UNLIKELY(vf_any_nan(sums[i], sums[i])))
            position = find_nan(from, length, 1, last_of_ties, -1);
        if (position < 0) {
            size_t start = group_start(groups[i], length);
            uint64_t hits = find_in_group(from + start, vf_flip_sign(vf_set(maxima[i]), signs));
            position = (int32_t)start + (last_of_ties ? highest_bit(hits) : __builtin_ctzll(hits));
        }
        memcpy(place.to + i * job->lines.output.line_stride, &position, sizeof position);
    }
}

static void narrow(const void *user, size_t first, size_t end) {
    const search_job *job = user;
    for (size_t line = first; line < end;) {
        line_place place = lines_find(&job->lines, line);
        size_t count = size_min(LANES, size_min(end - line, place.lines_left));
        search_lines(job, place, count);
        line += count;
    }
}

/* ---- Sequences side by side ---- */

enum { STRIP_VECTORS = STRIP_FLOATS / LANES };

/* Rows [first_row, end_row) of some columns. They are an even number: two rows are compared with each other
 * first, so that only one comparison in two waits for the leaders. */
typedef struct band {
    size_t first_row, end_row, step;
    vi signs;
    vf sum; /* of all that the search of a line has read */
} band;

/* `from` is in row 0, and gives `count` floats. The first band takes row 0 as its leaders. Where the rows are
 * an odd number it then starts at row 1, and otherwise it meets row 0 again, which does no harm. */
MRT_INLINE leaders search_column(leaders best, band *rows, const float *from, size_t count,
                                 bool last_of_ties) {
    if (rows->first_row < 2)
        best = (leaders){vf_flip_sign(vf_load_up_to(from, count), rows->signs), vi_set(0)};
    vi position = vi_set((int32_t)rows->first_row);
    vf sum = vf_zero();
    if (rows->first_row == 1)
        sum = best.values;
    for (size_t row = rows->first_row; row < rows->end_row; row += 2) {
        const float *at = from + row * rows->step;
        leaders upper = {vf_flip_sign(vf_load_up_to(at, count), rows->signs), position};
        leaders lower = {vf_flip_sign(vf_load_up_to(at + rows->step, count), rows->signs),
                         vi_add(position, vi_set(1))};
        best = keep_larger(best, keep_larger(upper, lower, last_of_ties), last_of_ties);
        sum = vf_add(sum, vf_add(upper.values, lower.values));
        position = vi_add(position, vi_set(2));
    }
    rows->sum = vf_add(rows->sum, sum);
    return best;
}

/* Gives each column that holds a NaN the position of that instead. */
static MRT_NOINLINE void prefer_nans(const search_job *job, float *to, const float *from, size_t width) {
    for (size_t i = 0; i < width; i++) {
        int32_t position =
            find_nan(from + i, job->lines.length, job->lines.input.step, job->last_of_ties, -1);
        if (position >= 0)
            memcpy(to + i, &position, sizeof position);
    }
}

/* Takes in a last plane whose spare lanes must not win, and returns the sum of what it read. A spare lane can
 * still tie, where every value is the worst there is. */
static vf search_last_plane(const search_job *job, leaders *held, strip work) {
    const float *from = work.from + work.rows * job->lines.input.step;
    vmask is_real = vmask_first(job->packed_channels % LANES);
    vi signs = search_signs(job->smallest);
    vf sum = vf_zero();
    for (size_t i = 0; i < work.width / LANES; i++) {
        vf x = vf_flip_sign(vf_load(from + i * LANES), signs);
        leaders later = {vf_select(is_real, x, vf_set(-INFINITY)), vi_set((int32_t)work.rows)};
        held[i] = keep_larger(held[i], later, job->last_of_ties);
        sum = vf_add(sum, vf_select(is_real, x, vf_zero()));
    }
    return sum;
}

/* The leading channel of each of up to LANES cells, which are transposed to have a lane each. */
MRT_INLINE vi best_channels(const search_job *job, const leaders *held, const size_t offsets[LANES]) {
    vf values[LANES];
    vf best = vf_set(-INFINITY);
    for (size_t i = 0; i < LANES; i += BLOCK_LANES)
        vf_load_columns(values + i, (const float *)&held->values + i, offsets);
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        best = vf_max(best, values[i]);
    /* With all their bits flipped, the first of some channels is the largest. */
    vi flip = vi_set(job->last_of_ties ? 0 : -1);
    vi chosen = vi_set(INT32_MIN);
    for (size_t i = 0; i < LANES; i += BLOCK_LANES) {
        vf planes[BLOCK_LANES];
        vf_load_columns(planes, (const float *)&held->positions + i, offsets);
        MRT_UNROLL
        for (size_t j = 0; j < BLOCK_LANES; j++) {
            vi channel =
                vi_or(vi_shift_left(vi_bits(planes[j]), __builtin_ctz(LANES)), vi_set((int32_t)(i + j)));
            chosen =
                vi_max(chosen, vi_select(vf_equal(values[i + j], best), channel ^ flip, vi_set(INT32_MIN)));
        }
    }
    return vi_min(chosen ^ flip, vi_set((int32_t)job->packed_channels - 1));
}

/* prefer_nans for packed channels. Of several in a cell, the one that should win is written last. */
static void prefer_nan_channels(const search_job *job, strip work) {
    size_t channels = job->packed_channels;
    for (size_t cell = 0; cell < work.width / LANES; cell++)
        for (size_t i = 0; i < channels; i++) {
            size_t channel = job->last_of_ties ? i : channels - 1 - i;
            if (isnan(work.from[channel / LANES * job->lines.input.step + cell * LANES + channel % LANES]))
                memcpy(work.to + cell, &(int32_t){(int32_t)channel}, sizeof(int32_t));
        }
}

/* Each lane has its leader among the full planes. This takes in the last plane, and picks one lane of each
 * cell. */
static MRT_NOINLINE void finish_channels(const search_job *job, leaders *held, strip work, vf sum) {
    size_t cells = work.width / LANES;
    size_t offsets[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        offsets[i] = i * sizeof(leaders) / sizeof(float);
    if (job->packed_channels % LANES)
        sum = vf_add(sum, search_last_plane(job, held, work));
    for (size_t cell = 0; cell < cells; cell += LANES)
        vf_store_up_to(work.to + cell, vf_from_bits(best_channels(job, held + cell, offsets)), cells - cell);
    if (MRT_UNLIKELY(vf_any_nan(sum, sum)))
        prefer_nan_channels(job, work);
}

MRT_INLINE void search_strip(const search_job *job, leaders *held, strip work, bool last_of_ties) {
    band rows = {
        .end_row = work.rows % 2, .step = job->lines.input.step, .signs = search_signs(job->smallest)};
    size_t whole = work.width / LANES;
    size_t rest = work.width % LANES;
    do {
        rows.first_row = rows.end_row;
        rows.end_row = size_min(rows.first_row + job->strips.band_rows, work.rows);
        bool is_last = rows.end_row == work.rows && !job->packed_channels;
        for (size_t i = 0; i < whole; i++) {
            leaders best = search_column(held[i], &rows, work.from + i * LANES, LANES, last_of_ties);
            if (is_last)
                vi_store(work.to + i * LANES, best.positions);
            else
                held[i] = best;
        }
        if (rest)
            held[whole] = search_column(held[whole], &rows, work.from + whole * LANES, rest, last_of_ties);
    } while (rows.end_row < work.rows);
    if (job->packed_channels) {
        finish_channels(job, held, work, rows.sum);
        return;
    }
    if (rest)
        vf_store_first(work.to + whole * LANES, vf_from_bits(held[whole].positions), rest);
    if (MRT_UNLIKELY(vf_any_nan(rows.sum, rows.sum)))
        prefer_nans(job, work.to, work.from, work.width);
}

enum { LINES_PER_NAN_CHECK = 64 }; /* so one NaN has no more than these read again */

/* Whole lines that are at most one vector wide, for the first of ties. They need no bands, and on a small
 * plane setting those up takes as long as the search. Only a set with masked loads repays the code. */
static MRT_NOINLINE void search_single_columns(const search_job *job, strip work) {
    size_t to_stride = job->lines.output.line_stride;
    size_t from_stride = job->lines.input.line_stride;
    band rows = {.first_row = work.rows % 2,
                 .end_row = work.rows,
                 .step = job->lines.input.step,
                 .signs = search_signs(job->smallest)};
    for (size_t line = 0; line < work.lines; line++) {
        leaders best = search_column(no_leaders(), &rows, work.from + line * from_stride, work.width, false);
        vf_store_up_to(work.to + line * to_stride, vf_from_bits(best.positions), work.width);
    }
    if (MRT_UNLIKELY(vf_any_nan(rows.sum, rows.sum)))
        for (size_t line = 0; line < work.lines; line++)
            prefer_nans(job, work.to + line * to_stride, work.from + line * from_stride, work.width);
}

/* `work.lines` whole lines, or a strip of one. */
static MRT_NOINLINE void search_strips(const search_job *given, leaders *held, strip work) {
    const search_job copy = *given; /* no store can change a copy, so its fields stay in registers */
    const search_job *job = &copy;
    for (size_t line = 0; line < work.lines; line++) {
        strip one = work;
        one.to += line * job->lines.output.line_stride;
        one.from += line * job->lines.input.line_stride;
        if (job->last_of_ties)
            search_strip(job, held, one, true);
        else
            search_strip(job, held, one, false);
    }
}

/* Rows that would waste much of a vector are searched LANES at a time, as one row of whole vectors. That
 * leaves LANES candidates in each sequence, and the last few rows, so it takes a long line to repay. */
static bool joins_rows(const op_lines *lines) {
    enum { LEAST_JOINED_ROWS = 32 };
    return lines->width < LANES && lines->input.step == lines->width &&
           lines->length / LANES >= LEAST_JOINED_ROWS;
}

static void search_joined_rows(const search_job *job, leaders *held, line_place place) {
    size_t width = job->lines.width;
    size_t length = job->lines.length;
    search_job joined = *job;
    joined.lines.length = length / LANES;
    joined.lines.input.step = width * LANES;
    joined.strips.band_rows = band_rows_for(width * LANES);
    int32_t found[LANES * LANES];
    strip work = {
        .to = (float *)found, .from = place.from, .lines = 1, .rows = length / LANES, .width = width * LANES};
    search_strips(&joined, held, work);
    for (size_t column = 0; column < width; column++) {
        const float *values = place.from + column;
        size_t best = (size_t)found[column] * LANES;
        for (size_t i = 1; i < LANES; i++)
            best = better_position(job, values, best, (size_t)found[i * width + column] * LANES + i);
        for (size_t row = length / LANES * LANES; row < length; row++)
            best = better_position(job, values, best, row);
        memcpy(place.to + column, &(int32_t){(int32_t)best}, sizeof(int32_t));
    }
}

static void wide(const void *user, size_t first, size_t end) {
    const search_job *job = user;
    const op_lines *lines = &job->lines;
    strip_cut strips = job->strips;
    leaders held[STRIP_VECTORS];
    /* Packed cells are finished LANES at a time, and the spare ones must hold something. */
    for (size_t i = 0; i < size_align(size_ceil_div(strips.floats, LANES), LANES); i++)
        held[i] = no_leaders();
    for (size_t item = first; item < end;) {
        line_place place = lines_find(lines, item / strips.count);
        if (joins_rows(lines)) {
            search_joined_rows(job, held, place);
            item++;
            continue;
        }
        size_t start = item % strips.count * strips.floats;
        strip work = {.to = place.to + (job->packed_channels ? start / LANES : start),
                      .from = place.from + start,
                      .lines = strips.count == 1 ? size_min(end - item, place.lines_left) : 1,
                      .rows = lines->length,
                      .width = size_min(strips.floats, lines->width - start)};
        bool is_single_column = LANES > BLOCK_LANES && work.width <= LANES;
        if (is_single_column && !job->packed_channels && !job->last_of_ties) {
            work.lines = size_min(work.lines, LINES_PER_NAN_CHECK);
            search_single_columns(job, work);
        } else {
            search_strips(job, held, work);
        }
        item += work.lines;
    }
}

MRT_DEFINE_KERNELS(search_kernels) = {.narrow = narrow, .wide = wide};
