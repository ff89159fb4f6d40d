/* A value takes the lead only if it beats the leader, so the first of equals wins. For the last of them, a
 * search runs backwards. */
#include "ops/reduce/search_kernels.h"

#include "ops/reduce/fold.h"

/* Where `x` is no better than `bar`. `kind` is a constant, FOLD_MINIMUM or FOLD_MAXIMUM. */
MRT_INLINE vmask falls_short(vf x, vf bar, fold_kind kind) {
    return kind == FOLD_MINIMUM ? vf_less_equal(bar, x) : vf_less_equal(x, bar);
}

/* NaN beats any number, and nothing beats NaN. */
MRT_INLINE vmask beats(vf x, vf leader, fold_kind kind) {
    return vmask_and_not(vf_equal(leader, leader), falls_short(x, leader, kind));
}

/* Among values whose extreme is `best`, those that are neither it nor NaN. */
MRT_INLINE vmask misses(vf x, vf best) { return vmask_and_not(vf_equal(x, x), vf_equal(x, best)); }

MRT_INLINE unsigned lane_bits(size_t count) { return (1U << size_min(count, LANES)) - 1; }

MRT_INLINE size_t in_search_order(size_t index, size_t count, bool backwards) {
    return backwards ? count - 1 - index : index;
}

/* The best value so far in each lane, and the bits of its position. */
typedef struct leaders {
    vf values, positions;
} leaders;

MRT_INLINE vf position_bits(size_t position) { return vf_from_bits(vi_set((int32_t)position)); }

MRT_INLINE leaders challenge(leaders held, vf x, vf position, fold_kind kind) {
    vmask wins = beats(x, held.values, kind);
    return (leaders){vf_select(wins, x, held.values), vf_select(wins, position, held.positions)};
}

MRT_INLINE leaders first_leaders(const search_job *job, fold_kind kind) {
    return (leaders){fold_identity(kind),
                     position_bits(in_search_order(0, job->lines.length, job->last_of_ties))};
}

/* To choose among equal values, each position gets a score: the bits of a normal, positive float that is
 * larger for a position that the search prefers. So the folds of floats find the best, at any length. */
enum { LEAST_SCORE = 0x00800000, SCORE_BITS = 0x3FFFFFFF };

MRT_INLINE vi preference(const search_job *job) { return vi_set(job->last_of_ties ? 0 : SCORE_BITS); }

MRT_INLINE vf score_of(vi positions, vi preferred) {
    return vf_from_bits(vi_add(positions ^ preferred, vi_set(LEAST_SCORE)));
}

MRT_INLINE vi position_of(vf scores, vi preferred) {
    return vi_add(vi_bits(scores), vi_set(-LEAST_SCORE)) ^ preferred;
}

static MRT_NOINLINE void scatter_positions(float *to, size_t stride, vi positions, size_t count) {
    int32_t lanes[LANES];
    vi_store(lanes, positions);
    for (size_t i = 0; i < count; i++)
        memcpy(to + i * stride, &lanes[i], sizeof *lanes);
}

MRT_INLINE void store_positions(float *to, size_t stride, vi positions, size_t count) {
    if (stride == 1 && count == LANES)
        vi_store(to, positions);
    else
        scatter_positions(to, stride, positions, count);
}

/* ---- One sequence with no gaps ---- */

/* Only the extreme of each block is found, which is quicker than tracking positions. One block is read again.
 * Lines up to TINY_FLOATS long are quicker still if they are transposed, to have a lane each. */
enum { BLOCK_FLOATS = 64 * LANES, TINY_FLOATS = 4 * LANES };

/* Returns the start of the block that holds the best value, and gives that block's extremes. */
MRT_INLINE size_t find_best_block(vf *extremes, const float *from, size_t count, bool backwards,
                                  fold_kind kind) {
    size_t blocks = size_ceil_div(count, BLOCK_FLOATS), best_start = 0;
    vf best = fold_identity(kind);
    for (size_t i = 0; i < blocks; i++) {
        size_t start = in_search_order(i, blocks, backwards) * BLOCK_FLOATS;
        vf found = fold_run(from + start, size_min(BLOCK_FLOATS, count - start), kind, vf_zero());
        if (i == 0 || vmask_bits(beats(found, best, kind))) {
            *extremes = found;
            best_start = start;
            if (blocks > 1)
                best = fold_lanes(found, 1, kind);
        }
    }
    return best_start;
}

/* In each lane, the highest score among the places of a block that hold `best`. */
static vf score_block(const search_job *job, const float *line, size_t start, vf best) {
    size_t count = size_min(BLOCK_FLOATS, job->lines.length - start);
    const float *from = line + start;
    vi positions = vi_add(vi_lane_numbers(), vi_set((int32_t)start)), preferred = preference(job);
    /* Whole vectors need only one comparison with a number. They are read in the order of rising scores. */
    size_t plain = isnan(best[0]) ? 0 : count / LANES * LANES;
    ptrdiff_t step = job->last_of_ties ? LANES : -LANES,
              at = job->last_of_ties ? 0 : (ptrdiff_t)plain - LANES;
    vi scores = vi_bits(score_of(vi_add(positions, vi_set((int32_t)at)), preferred));
    vf highest = vf_zero();
    MRT_UNROLL_BY(4)
    for (size_t done = 0; done < plain; done += LANES, at += step) {
        highest = vf_select(vf_equal(vf_load(from + at), best), vf_from_bits(scores), highest);
        scores = vi_add(scores, vi_set(LANES));
    }
    for (size_t i = plain; i < count; i += LANES) {
        vmask is_real = vmask_first(size_min(LANES, count - i));
        vmask is_best = vmask_and_not(is_real, misses(vf_load_up_to(from + i, count - i), best));
        highest =
            vf_max(highest,
                   vf_select(is_best, score_of(vi_add(positions, vi_set((int32_t)i)), preferred), vf_zero()));
    }
    return highest;
}

/* The answers for up to LANES lines. */
MRT_INLINE vi search_lines(const search_job *job, const float *from, size_t lines, fold_kind kind) {
    size_t stride = job->lines.input.line_stride, length = job->lines.length, starts[LANES] = {0};
    vf found[LANES];
    if (lines == LANES && length <= SHORT_RUN_FLOATS) {
        fold_short_runs(found, from, stride, length, kind, NULL);
    } else {
        spread_lanes(found, vf_zero());
        for (size_t i = 0; i < lines; i++)
            starts[i] = find_best_block(&found[i], from + i * stride, length, job->last_of_ties, kind);
    }
    spread_lanes(found, fold_each_by_kind(found, kind));
    for (size_t i = 0; i < lines; i++)
        found[i] = score_block(job, from + i * stride, starts[i], found[i]);
    return position_of(fold_each_by_kind(found, FOLD_MAXIMUM), preference(job));
}

/* Takes `count` floats from each of LANES lines. Spare columns are zero. */
MRT_INLINE void transpose_square(vf columns[LANES], const float *from, size_t stride, size_t count) {
    vf square[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        square[i] = vf_load_up_to(from + i * stride, count);
    vf_transpose(square);
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        columns[i] = square[i];
}

static MRT_NOINLINE void transpose_lines(vf *columns, const float *from, size_t stride, size_t length) {
    size_t whole = length / LANES * LANES;
    for (size_t start = 0; start < whole; start += LANES)
        transpose_square(columns + start, from + start, stride, LANES);
    if (whole < length)
        transpose_square(columns + whole, from + whole, stride, length % LANES);
}

/* Quicker than fold_join, but it may drop a NaN. */
MRT_INLINE vf better_number(vf a, vf b, fold_kind kind) {
    return kind == FOLD_MINIMUM ? vf_min(a, b) : vf_max(a, b);
}

/* The answers for exactly LANES lines. Fails if they may hold a NaN, which shows in their sum. */
MRT_INLINE bool search_tiny_lines(const search_job *job, vi *answers, const float *from, fold_kind kind) {
    size_t length = job->lines.length;
    vf columns[TINY_FLOATS];
    transpose_lines(columns, from, job->lines.input.line_stride, length);
    vf best = columns[length - 1], sum = best;
    for (size_t i = 0; i + 1 < length; i += 2) {
        best = better_number(best, better_number(columns[i], columns[i + 1], kind), kind);
        sum = vf_add(sum, vf_add(columns[i], columns[i + 1]));
    }
    /* Against the order of the search, so that the preferred position is chosen last. */
    ptrdiff_t at = job->last_of_ties ? 0 : (ptrdiff_t)length - 1, step = job->last_of_ties ? 1 : -1;
    vi position = vi_set((int32_t)at);
    vf found = vf_zero();
    MRT_UNROLL_BY(4)
    for (size_t i = 0; i < length; i++, at += step) {
        found = vf_select(vf_equal(columns[at], best), vf_from_bits(position), found);
        position = vi_add(position, vi_set((int32_t)step));
    }
    *answers = vi_bits(found);
    return !vf_any_nan(sum, sum);
}

MRT_INLINE void run_narrow(const search_job *job, size_t first, size_t end, fold_kind kind) {
    for (size_t line = first; line < end;) {
        line_place place = lines_find(&job->lines, line);
        size_t lines = size_min(LANES, size_min(end - line, place.lines_left));
        bool are_tiny = lines == LANES && job->lines.length <= TINY_FLOATS;
        vi answers;
        if (!are_tiny || !search_tiny_lines(job, &answers, place.from, kind))
            answers = search_lines(job, place.from, lines, kind);
        store_positions(place.to, job->lines.output.line_stride, answers, lines);
        line += lines;
    }
}

static void narrow(const void *user, size_t first, size_t end) {
    const search_job *job = user;
    if (job->smallest)
        run_narrow(job, first, end, FOLD_MINIMUM);
    else
        run_narrow(job, first, end, FOLD_MAXIMUM);
}

/* ---- Sequences side by side ---- */

enum { ROWS_AT_ONCE = 4, STRIP_VECTORS = STRIP_FLOATS / LANES };

/* Part of one line; or, where a line is one vector wide and so would wait for itself, several whole lines. */
typedef struct strip {
    float *to;
    const float *from;
    size_t floats;                 /* of a row, in all */
    size_t to_stride, from_stride; /* from one vector of a row to the next */
} strip;

/* `rows` is a constant power of two. They meet in pairs, so that only their winner waits for the leader. */
MRT_INLINE void challenge_vector(leaders *held, const float *const *from, const vf *positions, size_t rows,
                                 size_t offset, size_t count, fold_kind kind) {
    leaders left[ROWS_AT_ONCE];
    MRT_UNROLL
    for (size_t i = 0; i < rows; i++)
        left[i] = (leaders){vf_load_up_to(from[i] + offset, count), positions[i]};
    MRT_UNROLL
    for (int round = 1; round <= __builtin_ctzl(rows); round++) {
        MRT_UNROLL
        for (size_t i = 0; i < rows >> round; i++)
            left[i] = challenge(left[2 * i], left[2 * i + 1].values, left[2 * i + 1].positions, kind);
    }
    *held = challenge(*held, left[0].values, left[0].positions, kind);
}

/* Takes `rows` rows, a constant, from number `first` in the order of the search. */
MRT_INLINE void search_rows(const search_job *job, leaders *held, strip work, size_t first, size_t rows,
                            fold_kind kind) {
    const float *from[ROWS_AT_ONCE];
    vf positions[ROWS_AT_ONCE];
    MRT_UNROLL
    for (size_t i = 0; i < rows; i++) {
        size_t row = in_search_order(first + i, job->lines.length, job->last_of_ties);
        from[i] = work.from + row * job->lines.input.step;
        positions[i] = position_bits(row);
    }
    size_t whole = work.floats / LANES, rest = work.floats % LANES;
    for (size_t i = 0; i < whole; i++)
        challenge_vector(&held[i], from, positions, rows, i * work.from_stride, LANES, kind);
    if (rest)
        challenge_vector(&held[whole], from, positions, rows, whole * work.from_stride, rest, kind);
}

/* Takes the last slab of packed channels, whose spare lanes must not win. */
MRT_INLINE void search_last_slab(const search_job *job, leaders *held, strip work, fold_kind kind) {
    size_t row = job->lines.length - 1;
    const float *from = work.from + row * job->lines.input.step;
    vmask is_real = vmask_first(job->packed_channels - row * LANES);
    for (size_t i = 0; i < work.floats / LANES; i++) {
        vf x = vf_select(is_real, vf_load(from + i * LANES), fold_identity(kind));
        held[i] = challenge(held[i], x, position_bits(row), kind);
    }
}

/* The leading channel of each of up to LANES cells. A spare lane can only tie, where every value is the worst
 * there is; then the last channel is the answer. */
static MRT_NOINLINE vi best_channels(const search_job *job, const leaders *held, size_t cells,
                                     fold_kind kind) {
    vf found[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        found[i] = held[size_min(i, cells - 1)].values;
    spread_lanes(found, fold_each_by_kind(found, kind));
    vi preferred = preference(job);
    for (size_t i = 0; i < cells; i++) {
        vi channels =
            vi_add(vi_shift_left(vi_bits(held[i].positions), __builtin_ctz(LANES)), vi_lane_numbers());
        found[i] = vf_select(misses(held[i].values, found[i]), vf_zero(), score_of(channels, preferred));
    }
    return vi_min(position_of(fold_each_by_kind(found, FOLD_MAXIMUM), preferred),
                  vi_set((int32_t)job->packed_channels - 1));
}

MRT_INLINE void search_strip(const search_job *job, strip work, fold_kind kind) {
    leaders held[STRIP_VECTORS];
    size_t vectors = size_ceil_div(work.floats, LANES), next = 0, end = job->lines.length;
    leaders start = first_leaders(job, kind);
    for (size_t i = 0; i < vectors; i++)
        held[i] = start;
    bool has_spare_lanes = job->packed_channels % LANES != 0;
    if (has_spare_lanes && job->last_of_ties) {
        search_last_slab(job, held, work, kind);
        next++;
    } else if (has_spare_lanes) {
        end--;
    }
    for (; next + ROWS_AT_ONCE <= end; next += ROWS_AT_ONCE)
        search_rows(job, held, work, next, ROWS_AT_ONCE, kind);
    for (; next < end; next++)
        search_rows(job, held, work, next, 1, kind);
    if (end < job->lines.length)
        search_last_slab(job, held, work, kind);
    if (job->packed_channels) {
        for (size_t i = 0; i < vectors; i += LANES) {
            size_t cells = size_min(LANES, vectors - i);
            store_positions(work.to + i, 1, best_channels(job, held + i, cells, kind), cells);
        }
        return;
    }
    for (size_t i = 0; i < vectors; i++)
        vf_store_up_to(work.to + i * work.to_stride, held[i].positions, work.floats - i * LANES);
}

static void wide(const void *user, size_t first, size_t end) {
    enum { LINES_AT_ONCE = 8 };
    const search_job job = *(const search_job *)user;
    const op_lines *lines = &job.lines;
    size_t strips = lines_strips(lines);
    for (size_t item = first; item < end;) {
        line_place place = lines_find(lines, item / strips);
        size_t column = item % strips * STRIP_FLOATS, items = 1;
        strip work = {place.to + (job.packed_channels ? column / LANES : column), place.from + column,
                      size_min(STRIP_FLOATS, lines->width - column), LANES, LANES};
        if (lines->width == LANES) {
            items = size_min(LINES_AT_ONCE, size_min(end - item, place.lines_left));
            work = (strip){place.to, place.from, items * LANES, lines->output.line_stride,
                           lines->input.line_stride};
        }
        if (job.smallest)
            search_strip(&job, work, FOLD_MINIMUM);
        else
            search_strip(&job, work, FOLD_MAXIMUM);
        item += items;
    }
}

/* ---- The filter of top-k ---- */

MRT_INLINE size_t find_beyond(const float *values, size_t start, size_t count, vf bar, fold_kind kind) {
    for (; start + LANES <= count; start += LANES) {
        unsigned hits = vmask_bits(falls_short(vf_load(values + start), bar, kind)) ^ lane_bits(LANES);
        if (hits)
            return start + (size_t)__builtin_ctz(hits);
    }
    size_t rest = count - start;
    unsigned hits = ~vmask_bits(falls_short(vf_load_first(values + start, rest), bar, kind));
    return start + (size_t)__builtin_ctz(hits | 1U << rest);
}

static size_t next_beyond(const float *values, size_t start, size_t count, float bar, bool smallest) {
    return smallest ? find_beyond(values, start, count, vf_set(bar), FOLD_MINIMUM)
                    : find_beyond(values, start, count, vf_set(bar), FOLD_MAXIMUM);
}

MRT_DEFINE_KERNELS(search_kernels) = {.narrow = narrow, .wide = wide, .next_beyond = next_beyond};
