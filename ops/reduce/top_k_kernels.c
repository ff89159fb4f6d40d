/* The vector steps of top-k. None branches on a value, since such a branch cannot be predicted. */
#include "ops/reduce/top_k_kernels.h"

#include "base/simd/blocks.h"
#include "ops/reduce/leaders.h"

_Static_assert((int)BLOCK_LANES == (int)BATCH_COLUMNS, "a batch is read a block at a time");

enum { GROUP_VECTORS = LANES <= 8 ? 8 : 64 / LANES }; /* group_vectors(LANES), as a constant */

/* ---- A batch ---- */

MRT_INLINE void load_columns(vf columns[BATCH_COLUMNS], const top_k_batch *batch, size_t first) {
    bool is_whole = first + BATCH_COLUMNS <= batch->length;
    const float *from = batch->input + sequence_offset(batch->steps, first);
    if (is_whole && batch->form == ADJACENT_COLUMNS) {
        vf_load_columns(columns, from, batch->starts);
        return;
    }
    float gathered[BATCH_COLUMNS * LANES];
    size_t step = batch->steps.step;
    from += batch->starts[0];
    if (!is_whole || batch->form == SCATTERED) {
        mrt_top_k_gather(gathered, batch, first);
        from = gathered;
        step = LANES;
    }
    MRT_UNROLL
    for (size_t i = 0; i < BATCH_COLUMNS; i++)
        columns[i] = vf_load(from + i * step);
}

/* Leaves the larger in `held`, or the challenger if they tie. Selects keep the sign of a zero, which a
 * maximum might not. */
MRT_INLINE void compare_exchange(leaders *held, leaders *challenger) {
    vmask wins = vf_less_equal(held->values, challenger->values);
    leaders loser = {vf_select(wins, held->values, challenger->values),
                     vi_select(wins, held->positions, challenger->positions)};
    held->values = vf_select(wins, challenger->values, held->values);
    held->positions = vi_select(wins, challenger->positions, held->positions);
    *challenger = loser;
}

/* An insertion sort into k places. It runs from the last value to the first, so that whatever moves down the
 * places has a smaller index than any equal value that it meets. */
static bool select_batch(top_k_batch *batch) {
    vi signs = search_signs(batch->smallest);
    size_t k = batch->k;
    leaders places[MOST_BATCHED_K];
    for (size_t place = 0; place < k; place++)
        places[place] = no_leaders();
    size_t filled = 0;
    for (size_t end = size_align(batch->length, BATCH_COLUMNS); end > 0; end -= BATCH_COLUMNS) {
        size_t first = end - BATCH_COLUMNS;
        vf columns[BATCH_COLUMNS];
        load_columns(columns, batch, first);
        if (vf_any_nan(columns[0], columns[1]) || vf_any_nan(columns[2], columns[3]))
            return false;
        leaders moving[BATCH_COLUMNS];
        MRT_UNROLL
        for (size_t i = 0; i < BATCH_COLUMNS; i++)
            moving[i] = (leaders){vf_flip_sign(columns[i], signs),
                                  vi_add(vi_set((int32_t)first), vi_set((int32_t)i))};
        filled = size_min(filled + BATCH_COLUMNS, k);
        for (size_t place = 0; place < filled; place++) {
            leaders held = places[place];
            MRT_UNROLL
            for (size_t i = 1; i <= BATCH_COLUMNS; i++)
                compare_exchange(&held, &moving[BATCH_COLUMNS - i]);
            places[place] = held;
        }
    }
    for (size_t place = 0; place < k; place++) {
        vf_store(batch->values + place * LANES, vf_flip_sign(places[place].values, signs));
        vi_store(batch->indices + place * LANES, places[place].positions);
    }
    return true;
}

/* ---- One sequence. A sum of all that is read shows a NaN, as in leaders.h. ---- */

static bool group_maxima(float *maxima, const float *values, size_t groups, bool smallest) {
    vi signs = search_signs(smallest);
    vf total = vf_zero();
    for (size_t group = 0; group < groups; group++, values += (size_t)GROUP_VECTORS * LANES) {
        vf sum = vf_flip_sign(vf_load(values), signs);
        vf best = sum;
        MRT_UNROLL
        for (size_t i = 1; i < GROUP_VECTORS; i++) {
            vf x = vf_flip_sign(vf_load(values + i * LANES), signs);
            best = vf_max(best, x);
            sum = vf_add(sum, x);
        }
        vf_store(maxima + group * LANES, best);
        total = vf_add(total, sum);
    }
    return !vf_any_nan(total, total);
}

static bool bucket_maxima(int32_t *keys, size_t buckets, const float *values, size_t count, bool smallest) {
    vi signs = search_signs(smallest);
    vf total = vf_zero();
    for (size_t bucket = 0; bucket < buckets; bucket += LANES) {
        vf best = vf_set(-INFINITY);
        vf sum = vf_zero();
        for (size_t i = bucket; i < count; i += buckets) {
            vf x = vf_flip_sign(vf_load(values + i), signs);
            best = vf_max(best, x);
            sum = vf_add(sum, x);
        }
        signed_lanes bits = (signed_lanes)vi_bits(best);
        signed_lanes negative = bits >> 31;
        vi_store(keys + bucket, (vi)(((bits & INT32_MAX) ^ negative) - negative));
        total = vf_add(total, sum);
    }
    return !vf_any_nan(total, total);
}

MRT_INLINE uint64_t lanes_below(vf x, float bar) { return vmask_bits(vf_less(x, vf_set(bar))); }

static uint64_t floats_reaching(const float *values, size_t count, float bar, bool smallest) {
    vi signs = search_signs(smallest);
    size_t rest = count % LANES;
    size_t next = count - rest;
    uint64_t below = 0;
    if (rest)
        below = lanes_below(vf_flip_sign(vf_load_first(values + next, rest), signs), bar);
    for (; next > 0; next -= LANES)
        below = below << LANES | lanes_below(vf_flip_sign(vf_load(values + next - LANES), signs), bar);
    uint64_t past_the_end = count < 64 ? UINT64_MAX << count : 0;
    return ~(below | past_the_end);
}

static uint64_t groups_reaching(const float *maxima, size_t groups, float bar) {
    const uint64_t all_lanes = (1U << LANES) - 1;
    uint64_t hits = 0;
    for (size_t group = groups; group-- > 0;)
        hits = 2 * hits + (lanes_below(vf_load(maxima + group * LANES), bar) < all_lanes);
    return hits;
}

/* In these two, a comparison of integer lanes gives -1 where it holds. */
static size_t count_above(const int32_t *keys, size_t count, int32_t bar) {
    signed_lanes above = {0};
    for (size_t i = 0; i < count; i += LANES)
        above -= (signed_lanes)vi_load(keys + i) > bar;
    MRT_UNROLL
    for (int halvings = 1; halvings <= __builtin_ctz(LANES); halvings++)
        above += (signed_lanes)vi_bits(vf_flip_lanes(vf_from_bits((vi)above), LANES >> halvings));
    return (size_t)above[0];
}

/* A key's place is the number of earlier keys that reach it, and of later ones that exceed it. */
static void rank(int32_t *places, const int32_t *keys, size_t count) {
    for (size_t first = 0; first < count; first += LANES) {
        signed_lanes to_exceed = (signed_lanes)vi_add(vi_load(keys + first), vi_set(-1));
        signed_lanes ahead = {0};
        signed_lanes distance = (signed_lanes)vi_lane_numbers(); /* from key i to each lane's own */
        size_t i = 0;
        for (; i < first; i++)
            ahead -= keys[i] > to_exceed;
        for (; i < size_min(first + LANES, count); i++) {
            to_exceed = (signed_lanes)vi_add((vi)to_exceed, (vi)(-(distance == 0)));
            distance -= 1;
            ahead -= keys[i] > to_exceed;
        }
        for (; i < count; i++)
            ahead -= keys[i] > to_exceed;
        vi_store(places + first, (vi)ahead);
    }
}

#if defined(MRT_COMPACT_KERNELS)
enum { HAS_BATCHES = false };
#else
enum { HAS_BATCHES = true };
#endif

MRT_DEFINE_KERNELS(top_k_kernels) = {.select_batch = HAS_BATCHES ? select_batch : NULL,
                                     .group_maxima = group_maxima,
                                     .bucket_maxima = bucket_maxima,
                                     .floats_reaching = floats_reaching,
                                     .groups_reaching = groups_reaching,
                                     .count_above = count_above,
                                     .rank = rank};
