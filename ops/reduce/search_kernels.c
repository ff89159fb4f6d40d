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

static void store_index(float *to, size_t index) { memcpy(to, &(int32_t){(int32_t)index}, sizeof(int32_t)); }

/* ---- One sequence with no gaps ---- */

/* Only the extreme of each block is found, which is quicker than tracking indices. One block is read again.
 */
enum { BLOCK_FLOATS = 64 * LANES };

static size_t locate(const float *from, size_t count, vf best, bool backwards) {
    size_t vectors = size_ceil_div(count, LANES);
    for (size_t i = 0; i < vectors; i++) {
        size_t start = in_search_order(i, vectors, backwards) * LANES;
        vf x = vf_load_up_to(from + start, count - start);
        unsigned hits = ~vmask_bits(misses(x, best)) & lane_bits(count - start);
        if (hits)
            return start + (size_t)(backwards ? 31 - __builtin_clz(hits) : __builtin_ctz(hits));
    }
    return 0;
}

MRT_INLINE size_t search_run(const float *from, size_t count, bool backwards, fold_kind kind) {
    size_t blocks = size_ceil_div(count, BLOCK_FLOATS), best_start = 0;
    vf best = fold_identity(kind);
    for (size_t i = 0; i < blocks; i++) {
        size_t start = in_search_order(i, blocks, backwards) * BLOCK_FLOATS;
        vf extremes = fold_run(from + start, size_min(BLOCK_FLOATS, count - start), kind, vf_zero());
        if (i == 0 || vmask_bits(beats(extremes, best, kind))) {
            best = fold_lanes(extremes, 1, kind);
            best_start = start;
        }
    }
    return best_start +
           locate(from + best_start, size_min(BLOCK_FLOATS, count - best_start), best, backwards);
}

static void narrow(const void *user, size_t first, size_t end) {
    const search_job *job = user;
    size_t length = job->lines.length;
    for (size_t line = first; line < end; line++) {
        line_place place = lines_find(&job->lines, line);
        store_index(place.to, job->smallest
                                  ? search_run(place.from, length, job->last_of_ties, FOLD_MINIMUM)
                                  : search_run(place.from, length, job->last_of_ties, FOLD_MAXIMUM));
    }
}

/* ---- Sequences side by side ---- */

enum { ROWS_AT_ONCE = 4, STRIP_VECTORS = STRIP_FLOATS / LANES };

/* The best value so far in each lane, and the bits of its row's number. */
typedef struct leaders {
    vf values, rows;
} leaders;

/* `rows` is a constant. */
MRT_INLINE void challenge(leaders *held, const float *const *from, const vf *numbers, size_t rows,
                          size_t column, size_t count, fold_kind kind) {
    leaders best = *held;
    MRT_UNROLL
    for (size_t i = 0; i < rows; i++) {
        vf x = vf_load_up_to(from[i] + column, count);
        vmask wins = beats(x, best.values, kind);
        best = (leaders){vf_select(wins, x, best.values), vf_select(wins, numbers[i], best.rows)};
    }
    *held = best;
}

/* Takes `rows` rows, a constant, from number `first` in the order of the search. */
MRT_INLINE void search_rows(const search_job *job, leaders *held, const float *strip, size_t width,
                            size_t first, size_t rows, fold_kind kind) {
    const float *from[ROWS_AT_ONCE];
    vf numbers[ROWS_AT_ONCE];
    MRT_UNROLL
    for (size_t i = 0; i < rows; i++) {
        size_t row = in_search_order(first + i, job->lines.length, job->last_of_ties);
        from[i] = strip + row * job->lines.input.step;
        numbers[i] = vf_from_bits(vi_set((int32_t)row));
    }
    size_t column = 0;
    for (; column + LANES <= width; column += LANES)
        challenge(held++, from, numbers, rows, column, LANES, kind);
    if (column < width)
        challenge(held, from, numbers, rows, column, width - column, kind);
}

/* Takes the last slab of packed channels, whose spare lanes must not win. */
MRT_INLINE void search_last_slab(const search_job *job, leaders *held, const float *strip, size_t width,
                                 fold_kind kind) {
    size_t row = job->lines.length - 1;
    const float *from = strip + row * job->lines.input.step;
    vmask is_real = vmask_first(job->packed_channels - row * LANES);
    vf number = vf_from_bits(vi_set((int32_t)row));
    for (size_t i = 0; i < width / LANES; i++) {
        vf x = vf_select(is_real, vf_load(from + i * LANES), fold_identity(kind));
        vmask wins = beats(x, held[i].values, kind);
        held[i] = (leaders){vf_select(wins, x, held[i].values), vf_select(wins, number, held[i].rows)};
    }
}

/* The channel of the leader among the lanes. A spare lane ties only where every value is the worst possible.
 */
MRT_INLINE size_t best_channel(const search_job *job, leaders held, fold_kind kind) {
    vi sign = vi_set(job->last_of_ties ? -1 : 0); /* flipping their bits makes the last channel the least */
    vi channels = vi_add(vi_shift_left(vi_bits(held.rows), __builtin_ctz(LANES)), vi_lane_numbers());
    vmask loses = misses(held.values, fold_lanes(held.values, 1, kind));
    vi least = vi_bits(vf_select(loses, vf_from_bits(vi_set(INT32_MAX)), vf_from_bits(channels ^ sign)));
    MRT_UNROLL
    for (int halvings = 1; halvings <= __builtin_ctz(LANES); halvings++)
        least = vi_min(least, vi_bits(vf_flip_lanes(vf_from_bits(least), LANES >> halvings)));
    return size_min((size_t)((signed_lanes)(least ^ sign))[0], job->packed_channels - 1);
}

MRT_INLINE void search_strip(const search_job *job, line_place place, size_t column, fold_kind kind) {
    leaders held[STRIP_VECTORS];
    const float *strip = place.from + column;
    size_t width = size_min(STRIP_FLOATS, job->lines.width - column), vectors = size_ceil_div(width, LANES);
    size_t next = 0, end = job->lines.length;
    vf first_number = vf_from_bits(vi_set((int32_t)in_search_order(0, end, job->last_of_ties)));
    for (size_t i = 0; i < vectors; i++)
        held[i] = (leaders){fold_identity(kind), first_number};
    bool has_spare_lanes = job->packed_channels % LANES != 0;
    if (has_spare_lanes && job->last_of_ties) {
        search_last_slab(job, held, strip, width, kind);
        next++;
    } else if (has_spare_lanes) {
        end--;
    }
    for (; next + ROWS_AT_ONCE <= end; next += ROWS_AT_ONCE)
        search_rows(job, held, strip, width, next, ROWS_AT_ONCE, kind);
    for (; next < end; next++)
        search_rows(job, held, strip, width, next, 1, kind);
    if (end < job->lines.length)
        search_last_slab(job, held, strip, width, kind);
    for (size_t i = 0; i < vectors; i++) {
        if (job->packed_channels)
            store_index(place.to + column / LANES + i, best_channel(job, held[i], kind));
        else
            vf_store_up_to(place.to + column + i * LANES, held[i].rows, width - i * LANES);
    }
}

static void wide(const void *user, size_t first, size_t end) {
    const search_job *job = user;
    size_t strips = lines_strips(&job->lines);
    for (size_t item = first; item < end; item++) {
        line_place place = lines_find(&job->lines, item / strips);
        size_t column = item % strips * STRIP_FLOATS;
        if (job->smallest)
            search_strip(job, place, column, FOLD_MINIMUM);
        else
            search_strip(job, place, column, FOLD_MAXIMUM);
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
