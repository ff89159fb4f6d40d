/* Decides which passes have plans. A plan takes time to make and holds memory, so it is made for a pass that
 * looks like coming again, and is dropped when that pass has stopped coming.
 *
 * Passes are told apart by a digest. It only steers these choices: a collision costs time, never
 * correctness. */
#ifndef MRT_ALLOC_PLAN_POLICY_H
#define MRT_ALLOC_PLAN_POLICY_H

#include "alloc/plan_set.h"

enum {
    REMEMBERED_PASSES = 2 * MOST_PLANS,
    /* A plan is stale when this many passes have not been its own. Among MOST_PLANS sizes in random order,
     * such a gap follows one pass in 26 million. */
    PASSES_UNTIL_STALE = 128
};

typedef struct remembered_pass {
    uint64_t digest;
    unsigned sightings;
} remembered_pass;

/* Zero is the start. */
typedef struct plan_policy {
    remembered_pass remembered[REMEMBERED_PASSES]; /* passes that have no plan, in a ring */
    size_t oldest_remembered;
    uint64_t previous_digest; /* of the last pass, if it was unplanned */
    unsigned repeats;         /* passes in a row that were the same as the one before */
    unsigned backoff;         /* 2^backoff such repeats earn a plan */
    unsigned departures;      /* passes in a row that were no plan's */
    uint64_t plans_made;
    uint64_t newest_digest, newest_uses; /* of the plan made last */
} plan_policy;

/* Notes that the pass numbered `now` followed `plan` to its end. */
static inline void policy_note_planned_pass(plan_policy *policy, pass_plan *plan, uint64_t now) {
    plan->last_seen = now;
    plan->provisional = false;
    if (plan->digest == policy->newest_digest)
        policy->newest_uses++;
    policy->previous_digest = 0;
    policy->departures = 0;
}

/* Notes a pass that ran in the region, and may make it a plan. Returns whether the set has changed.
 * `pass` is NULL for one that was too long to record. */
bool mrt_policy_note_unplanned_pass(plan_policy *policy, plan_set *set, const pass_record *pass,
                                    uint64_t now);

/* Whether the next pass should start on the plans. */
bool mrt_policy_trusts_plans(const plan_policy *policy);

static inline bool plan_is_stale(const pass_plan *plan, uint64_t now) {
    return now - plan->last_seen >= PASSES_UNTIL_STALE;
}

/* Drops the largest plans while they are stale. A smaller one holds no memory of the slab, so it may stay. */
void mrt_policy_drop_stale_plans(plan_set *set, uint64_t now);

#endif
