/* Folding floats into one value, lane by lane and across lanes. A run is some adjacent floats. For kernel
 * files only. */
#ifndef MRT_OPS_REDUCE_FOLD_H
#define MRT_OPS_REDUCE_FOLD_H

#include "base/sizes.h"
#include "ops/reduce/fold_kind.h"
#include "ops/vector_math.h"

#include <math.h>

/* Enough separate totals to hide the latency of an addition. */
enum { FOLD_CHAINS = 4 };

/* A run up to this long has one total. Its neighbours hide the latency instead. */
enum { SHORT_RUN_FLOATS = 12 * LANES };

/* Lines that go through several passes together stay in the first-level cache if they hold no more. */
enum { BATCH_FLOATS = 4096 };

/* The total of no values. In all of these, a constant `kind` leaves only its own arithmetic. */
MRT_INLINE vf fold_identity(fold_kind kind) {
    switch (kind) {
    case FOLD_MINIMUM: return vf_set(INFINITY);
    case FOLD_EXPONENTIALS:
    case FOLD_MAXIMUM: return vf_set(-INFINITY);
    case FOLD_PRODUCT: return vf_set(1);
    default: return vf_zero();
    }
}

/* What a value adds to a total. Only FOLD_DEVIATIONS looks at `centre`. */
MRT_INLINE vf fold_term(vf x, fold_kind kind, vf centre) {
    switch (kind) {
    case FOLD_MAGNITUDES: return vf_abs(x);
    case FOLD_SQUARES: return vf_mul(x, x);
    case FOLD_DEVIATIONS: return vf_mul(vf_sub(x, centre), vf_sub(x, centre));
    default: return x;
    }
}

/* Joins two totals. */
MRT_INLINE vf fold_join(vf a, vf b, fold_kind kind) {
    switch (kind) {
    case FOLD_MINIMUM: return vf_minimum(a, b);
    case FOLD_EXPONENTIALS:
    case FOLD_MAXIMUM: return vf_maximum(a, b);
    case FOLD_PRODUCT: return vf_mul(a, b);
    default: return vf_add(a, b);
    }
}

/* Joins the term of `x` to a total. */
MRT_INLINE vf fold_in(vf total, vf x, fold_kind kind, vf centre) {
    if (kind == FOLD_DEVIATIONS)
        x = vf_sub(x, centre);
    if (kind == FOLD_DEVIATIONS || kind == FOLD_SQUARES)
        return vf_fma(x, x, total);
    return fold_join(total, fold_term(x, kind, centre), kind);
}

/* The totals, lane by lane, of `count` adjacent floats. */
MRT_INLINE vf fold_run(const float *from, size_t count, fold_kind kind, vf centre) {
    const size_t stride = (size_t)FOLD_CHAINS * LANES;
    vf total = fold_identity(kind);
    if (count > SHORT_RUN_FLOATS) {
        vf chains[FOLD_CHAINS];
        MRT_UNROLL
        for (size_t i = 0; i < FOLD_CHAINS; i++)
            chains[i] = fold_term(vf_load(from + i * LANES), kind, centre);
        for (from += stride, count -= stride; count >= stride; from += stride, count -= stride) {
            MRT_UNROLL
            for (size_t i = 0; i < FOLD_CHAINS; i++)
                chains[i] = fold_in(chains[i], vf_load(from + i * LANES), kind, centre);
        }
        total = fold_join(fold_join(chains[0], chains[1], kind), fold_join(chains[2], chains[3], kind), kind);
    }
    for (; count >= LANES; from += LANES, count -= LANES)
        total = fold_in(total, vf_load(from), kind, centre);
    if (count)
        total =
            vf_select(vmask_first(count), fold_in(total, vf_load_first(from, count), kind, centre), total);
    return total;
}

/* What fold_run gives for each of LANES short runs, `stride` apart. `centres` is NULL, or has a centre for
 * each run. */
MRT_INLINE void fold_short_runs(vf totals[LANES], const float *from, size_t stride, size_t count,
                                fold_kind kind, const vf *centres) {
    vf held[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        held[i] = fold_identity(kind);
    for (; count >= LANES; from += LANES, count -= LANES) {
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++)
            held[i] = fold_in(held[i], vf_load(from + i * stride), kind, centres ? centres[i] : vf_zero());
    }
    if (count) {
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++) {
            vf x = vf_load_first(from + i * stride, count);
            held[i] = vf_select(vmask_first(count),
                                fold_in(held[i], x, kind, centres ? centres[i] : vf_zero()), held[i]);
        }
    }
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        totals[i] = held[i];
}

/* Sums are taken in blocks of this many floats, so that their error hardly grows with the length. */
enum { SUM_BLOCK_FLOATS = 128 * LANES };

/* Pairwise summation, down to such blocks. */
static MRT_NOINLINE __attribute__((unused)) vf sum_by_halves(const float *from, size_t count, fold_kind kind,
                                                             vf centre) {
    if (count <= SUM_BLOCK_FLOATS)
        return kind == FOLD_SUM ? fold_run(from, count, FOLD_SUM, centre)
                                : fold_run(from, count, FOLD_DEVIATIONS, centre);
    size_t half = count / 2 / LANES * LANES;
    return vf_add(sum_by_halves(from, half, kind, centre),
                  sum_by_halves(from + half, count - half, kind, centre));
}

/* fold_run of FOLD_SUM or FOLD_DEVIATIONS, accurate at any length. */
MRT_INLINE vf fold_long_sum(const float *from, size_t count, fold_kind kind, vf centre) {
    return count <= SUM_BLOCK_FLOATS ? fold_run(from, count, kind, centre)
                                     : sum_by_halves(from, count, kind, centre);
}

/* Each lane gets the total of the lanes that are a multiple of `width` from it: with a width of 1, of all. */
MRT_INLINE vf fold_lanes(vf totals, size_t width, fold_kind kind) {
    MRT_UNROLL
    for (int halvings = 1; halvings <= __builtin_ctz(LANES); halvings++)
        if ((size_t)(LANES >> halvings) >= width)
            totals = fold_join(totals, vf_flip_lanes(totals, LANES >> halvings), kind);
    return totals;
}

/* Lane i gets what fold_lanes gives for totals[i], to the bit, in a third of the steps. Each round joins two
 * vectors into one, and like fold_lanes it first joins the lanes that are farthest apart. */
MRT_INLINE vf fold_each(const vf totals[LANES], fold_kind kind) {
    vf merged[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        merged[i] = totals[i];
    MRT_UNROLL
    for (int halvings = 1; halvings <= __builtin_ctz(LANES); halvings++) {
        size_t pairs = (size_t)LANES >> halvings;
        /* Whole blocks of four lanes are zipped until each line has only one, and then single lanes. */
        size_t item_bytes = pairs >= 4 ? 4 * sizeof(float) : sizeof(float);
        MRT_UNROLL
        for (size_t i = 0; i < pairs; i++) {
            vi halves[2];
            vi_zip(halves, vi_bits(merged[i]), vi_bits(merged[i + pairs]), item_bytes);
            merged[i] = fold_join(vf_from_bits(halves[0]), vf_from_bits(halves[1]), kind);
        }
    }
    return merged[0];
}

/* The same for any `kind`, in one copy of the code. */
static MRT_NOINLINE __attribute__((unused)) vf fold_each_by_kind(const vf totals[LANES], fold_kind kind) {
    switch (kind) {
    case FOLD_MINIMUM: return fold_each(totals, FOLD_MINIMUM);
    case FOLD_EXPONENTIALS:
    case FOLD_MAXIMUM: return fold_each(totals, FOLD_MAXIMUM);
    case FOLD_PRODUCT: return fold_each(totals, FOLD_PRODUCT);
    default: return fold_each(totals, FOLD_SUM);
    }
}

/* fold_each in another order, which needs fewer shuffles between blocks of four lanes, and can be done in
 * steps.
 *
 * Each of the `count` vectors holds partial totals of `width` sequences, which alternate from lane to lane.
 * The result holds those of count * width sequences in the same way, so with LANES of them each lane is a
 * whole total. `count` and `width` are constants, and `vectors` is overwritten. */
MRT_INLINE vf fold_zipped(vf *vectors, size_t count, size_t width, fold_kind kind) {
    MRT_UNROLL
    for (int round = 0; round < __builtin_ctzl(count); round++) {
        MRT_UNROLL
        for (size_t i = 0; i < count >> (round + 1); i++) {
            vi halves[2];
            vi_zip(halves, vi_bits(vectors[2 * i]), vi_bits(vectors[2 * i + 1]),
                   width * sizeof(float) << round);
            vectors[i] = fold_join(vf_from_bits(halves[0]), vf_from_bits(halves[1]), kind);
        }
    }
    return vectors[0];
}

/* Puts the lanes of `values` each in a vector of its own. */
MRT_INLINE void spread_lanes(vf vectors[LANES], vf values) {
    float lanes[LANES];
    vf_store(lanes, values);
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        vectors[i] = vf_set(lanes[i]);
}

#endif
