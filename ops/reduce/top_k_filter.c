/* The best k of one sequence, in three steps:
 *
 * 1. Deal the values into a few times k buckets. At least k values reach the k-th largest of the buckets'
 *    maxima, so that is a bar which the best k all reach, and few others do.
 * 2. Collect the candidates, the values that reach the bar. Only groups whose maxima do are read again.
 * 3. Sort the candidates. */
#include "ops/reduce/top_k_filter.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum {
    BUCKETS_PER_RESULT = 3, /* values in random order then give about 1.2 k candidates */
    LEAST_MAXIMA_PER_RESULT = 2,
    MASK_BITS = 64,
    /* Ranking takes time with the square of the keys. These are where bisection and the radix sort catch up,
     * in vectors of keys. */
    MOST_RANKED_BUCKET_VECTORS = 4,
    MOST_RANKED_VECTORS = 12,
    DIGIT_BITS = 8,
    DIGITS = 1 << DIGIT_BITS,
    INFINITY_KEY = 0x7F800000,
    LISTS = 4 /* keys and indices, and a spare of each for sorting */
};

/* The key of the value, or of its negation. The two zeros tie, and so do all NaNs. */
static int32_t key_of(const float *value, bool smallest) {
    int32_t bits;
    memcpy(&bits, value, sizeof bits);
    int32_t magnitude = bits & INT32_MAX;
    int32_t key = bits < 0 ? -magnitude : magnitude;
    if (*value == 0)
        key = 0; /* a denormal too, where the vector comparisons flush it */
    if (magnitude > INFINITY_KEY)
        key = INFINITY_KEY + 1;
    return smallest ? -key : key;
}

static float value_of(int32_t key) {
    int32_t bits = key < 0 ? -key | INT32_MIN : key;
    float value;
    memcpy(&value, &bits, sizeof value);
    return value;
}

/* Keys and indices in step. Those of equal keys are in the order of their indices. */
typedef struct candidates {
    int32_t *keys, *indices;
    size_t count;
} candidates;

/* ---- The bar ---- */

/* A key that at least k of the keys reach, and at most a few more unless they tie. `count` is whole vectors.
 */
static int32_t bisect(const filter_plan *plan, const int32_t *keys, size_t count) {
    size_t few_more = plan->k / 16;
    int64_t reached = -INFINITY_KEY - 1;
    int64_t too_high = INFINITY_KEY + 2;
    while (too_high - reached > 1) {
        int64_t middle = reached + (too_high - reached) / 2;
        size_t reaching = plan->kernels->count_above(keys, count, (int32_t)middle - 1);
        reached = reaching >= plan->k ? middle : reached;
        too_high = reaching >= plan->k ? too_high : middle;
        if (reaching - plan->k <= few_more)
            break;
    }
    return (int32_t)reached;
}

static int32_t bar_of_buckets(const filter_plan *plan, const int32_t *keys, int32_t *places) {
    if (plan->buckets > MOST_RANKED_BUCKET_VECTORS * plan->lanes)
        return bisect(plan, keys, plan->buckets);
    int32_t sorted[MOST_RANKED_BUCKET_VECTORS * MAX_ELEMPACK];
    plan->kernels->rank(places, keys, plan->buckets);
    for (size_t i = 0; i < plan->buckets; i++)
        sorted[places[i]] = keys[i];
    return sorted[plan->k - 1];
}

/* ---- Sorting ---- */

/* A stable radix sort, lowest digit first, of each key's distance from the largest. */
static MRT_NOINLINE const int32_t *radix_sort(candidates from, candidates to) {
    int32_t largest = from.keys[0];
    uint32_t used_bits = 0;
    size_t count = from.count;
    for (size_t i = 1; i < count; i++)
        largest = from.keys[i] > largest ? from.keys[i] : largest;
    for (size_t i = 0; i < count; i++)
        used_bits |= (uint32_t)largest - (uint32_t)from.keys[i];
    for (int shift = 0; shift < 32 && used_bits >> shift; shift += DIGIT_BITS) {
        uint32_t next[DIGITS] = {0};
        for (size_t i = 0; i < count; i++)
            next[(((uint32_t)largest - (uint32_t)from.keys[i]) >> shift) % DIGITS]++;
        uint32_t start = 0;
        for (size_t digit = 0; digit < DIGITS; digit++) {
            uint32_t with_digit = next[digit];
            next[digit] = start;
            start += with_digit;
        }
        for (size_t i = 0; i < count; i++) {
            int32_t key = from.keys[i];
            uint32_t place = next[(((uint32_t)largest - (uint32_t)key) >> shift) % DIGITS]++;
            to.keys[place] = key;
            to.indices[place] = from.indices[i];
        }
        candidates emptied = from;
        from = to;
        to = emptied;
    }
    return from.indices;
}

/* Returns the indices in order, in either list. */
static const int32_t *sort(const filter_plan *plan, candidates found, candidates spare) {
    if (found.count > MOST_RANKED_VECTORS * plan->lanes)
        return radix_sort(found, spare);
    int32_t *places = spare.keys;
    plan->kernels->rank(places, found.keys, found.count);
    for (size_t i = 0; i < found.count; i++)
        spare.indices[places[i]] = found.indices[i];
    return spare.indices;
}

/* ---- Collecting ---- */

typedef struct collector {
    const float *values;
    candidates found, spare;
    int32_t bar;
    float threshold; /* what the vector comparisons take for the bar */
} collector;

/* The least float that exceeds the bar. If none does it is infinity, which still passes a NaN. */
static float next_above(int32_t bar) {
    if (bar >= INFINITY_KEY)
        return INFINITY;
    float next = value_of(bar + 1);
    bool is_flushed = next == value_of(bar); /* a denormal, where those count as zero */
    return is_flushed ? FLT_MIN : next;
}

/* Makes room in a full list by keeping only its best k, the last of which is the new bar. */
static MRT_NOINLINE MRT_COLD void keep_best(const filter_plan *plan, collector *state) {
    memmove(state->found.indices, sort(plan, state->found, state->spare), plan->k * sizeof(int32_t));
    state->found.count = plan->k;
    for (size_t i = 0; i < plan->k; i++)
        state->found.keys[i] = key_of(state->values + state->found.indices[i], plan->smallest);
    state->bar = state->found.keys[plan->k - 1];
    state->threshold = next_above(state->bar);
}

/* Takes the candidates among up to MASK_BITS values. */
static void collect(const filter_plan *plan, collector *state, size_t first, size_t count) {
    if (state->found.count + count > plan->capacity)
        keep_best(plan, state);
    const float *values = state->values;
    bool smallest = plan->smallest;
    size_t flood = 2 * plan->k;
    candidates found = state->found;
    uint64_t hits = plan->kernels->floats_reaching(values + first, count, state->threshold, smallest);
    while (hits) {
        size_t index = first + (size_t)__builtin_ctzll(hits);
        hits &= hits - 1;
        found.keys[found.count] = key_of(values + index, smallest);
        found.indices[found.count] = (int32_t)index;
        found.count++;
        /* Once k candidates reach the bar, a later one that only ties with it cannot win. It is worth a
         * second comparison only where ties threaten to flood the list. */
        if (MRT_UNLIKELY(found.count == flood)) {
            state->threshold = next_above(state->bar);
            hits &= plan->kernels->floats_reaching(values + first, count, state->threshold, smallest);
        }
    }
    state->found.count = found.count;
}

static void collect_from_groups(const filter_plan *plan, collector *state, const float *maxima) {
    for (size_t first = 0; first < plan->groups; first += MASK_BITS) {
        size_t count = size_min(MASK_BITS, plan->groups - first);
        uint64_t hits = plan->kernels->groups_reaching(maxima + first * plan->lanes, count, state->threshold);
        for (; hits; hits &= hits - 1)
            collect(plan, state, (first + (size_t)__builtin_ctzll(hits)) * plan->group_floats,
                    plan->group_floats);
    }
}

/* Sets the bar, unless there may be a NaN. The list is still empty, so it holds the buckets meanwhile. */
static bool find_bar(const filter_plan *plan, collector *state, float *maxima) {
    const top_k_kernels *kernels = plan->kernels;
    const float *dealt = state->values;
    size_t count = plan->length & ~(plan->lanes - 1);
    bool flips_signs = plan->smallest;
    if (plan->groups) {
        if (!kernels->group_maxima(maxima, state->values, plan->groups, plan->smallest))
            return false;
        dealt = maxima;
        count = plan->groups * plan->lanes;
        flips_signs = false;
    }
    if (!kernels->bucket_maxima(state->found.keys, plan->buckets, dealt, count, flips_signs))
        return false;
    state->bar = bar_of_buckets(plan, state->found.keys, state->spare.keys);
    state->threshold = value_of(state->bar);
    return true;
}

/* Without a bar to start from, every value is a candidate until the list first fills up. */
const int32_t *mrt_top_k_filter(const filter_plan *plan, void *scratch, const float *values) {
    int32_t *lists = scratch;
    size_t capacity = plan->capacity;
    float *maxima = (float *)(lists + LISTS * capacity);
    collector state = {.values = values,
                       .found = {.keys = lists, .indices = lists + capacity},
                       .spare = {.keys = lists + 2 * capacity, .indices = lists + 3 * capacity},
                       .bar = -INFINITY_KEY - 1,
                       .threshold = -INFINITY};
    size_t next = 0;
    if (plan->buckets && find_bar(plan, &state, maxima)) {
        collect_from_groups(plan, &state, maxima);
        next = plan->groups * plan->group_floats;
    }
    for (; next < plan->length; next += MASK_BITS)
        collect(plan, &state, next, size_min(MASK_BITS, plan->length - next));
    return sort(plan, state.found, state.spare);
}

void mrt_plan_top_k_filter(filter_plan *plan) {
    size_t lanes = plan->lanes;
    plan->group_floats = group_vectors(lanes) * lanes;
    plan->groups = plan->length / plan->group_floats;
    if (plan->groups * lanes / LEAST_MAXIMA_PER_RESULT < plan->k)
        plan->groups = 0;
    size_t dealt = plan->groups ? plan->groups * lanes : plan->length / lanes * lanes;
    size_t wanted = size_min(plan->length, size_mul(plan->k, BUCKETS_PER_RESULT));
    plan->buckets = dealt > plan->k ? size_min(dealt, size_align(wanted, lanes)) : 0;
    plan->capacity = size_align(size_min(plan->length, wanted + MASK_BITS), MAX_ELEMPACK);
    plan->scratch_bytes =
        size_mul(size_add(size_mul(LISTS, plan->capacity), plan->groups * lanes), sizeof(float));
}
