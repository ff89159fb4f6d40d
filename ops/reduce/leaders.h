/* The running state of argmax and argmin. For kernel files only.
 *
 * A search is for a maximum, and argmin flips the signs as it loads. The comparisons overlook NaN. So a
 * search also adds up what it reads, and reads the input again for a NaN only if that sum is NaN. */
#ifndef MRT_OPS_REDUCE_LEADERS_H
#define MRT_OPS_REDUCE_LEADERS_H

#include "ops/elementary_math.h"

/* The best value so far in each lane, and its position. */
typedef struct leaders {
    vf values;
    vi positions;
} leaders;

MRT_INLINE leaders no_leaders(void) { return (leaders){vf_set(-INFINITY), vi_set(0)}; }

/* The bits to flip in each value that is loaded. */
MRT_INLINE vi search_signs(bool smallest) { return vi_set(smallest ? INT32_MIN : 0); }

MRT_INLINE vi vi_select(vmask mask, vi yes, vi no) {
    return vi_bits(vf_select(mask, vf_from_bits(yes), vf_from_bits(no)));
}

/* The better in each lane of the leaders so far and some from later positions. */
MRT_INLINE leaders keep_larger(leaders held, leaders later, bool last_of_ties) {
    vmask wins = last_of_ties ? vf_less_equal(held.values, later.values) : vf_less(held.values, later.values);
    return (leaders){vf_max(held.values, later.values), vi_select(wins, later.positions, held.positions)};
}

/* The same for the first of the smallest, where flipping the signs would cost too much. */
MRT_INLINE leaders keep_smaller(leaders held, leaders later) {
    vmask wins = vf_less(later.values, held.values);
    return (leaders){vf_min(held.values, later.values), vi_select(wins, later.positions, held.positions)};
}

#endif
