#include "alloc/plan_policy.h"

#include "alloc/common/block_table.h"

enum {
    SIGHTINGS_TO_PLAN = 3,         /* of a pass that comes back after others. Two may be chance */
    USES_TO_PAY = 4,               /* a plan followed less often than this was not worth making */
    MOST_BACKOFF = 6,              /* so 64 repeats always earn a plan */
    DEPARTURES_BEFORE_RESTING = 2, /* in a row; then the plans wait until one of their passes comes again */
};

static uint64_t digest_of(const pass_record *pass) {
    uint64_t digest = pass->count;
    for (size_t i = 0; i < pass->count; i++) {
        const planned_block *block = &pass->blocks[i];
        digest ^= digest >> 32; /* a product carries bits only upwards */
        digest *= GOLDEN_RATIO_64;
        digest += block->size + ((uint64_t)block->death << 40); /* sizes keep below that bit */
    }
    return digest;
}

static bool frees_a_block(const pass_record *pass) { return pass->event_count > pass->count; }

static pass_plan *plan_with_digest(plan_set *set, uint64_t digest) {
    for (size_t i = 0; i < set->count; i++)
        if (set->plans[i].digest == digest)
            return &set->plans[i];
    return NULL;
}

static pass_plan *longest_unused_plan(plan_set *set) {
    pass_plan *oldest = set->plans;
    for (size_t i = 1; i < set->count; i++)
        if (set->plans[i].last_seen < oldest->last_seen)
            oldest = &set->plans[i];
    return oldest;
}

static remembered_pass *remember(plan_policy *policy, uint64_t digest) {
    for (size_t i = 0; i < REMEMBERED_PASSES; i++)
        if (policy->remembered[i].digest == digest)
            return &policy->remembered[i];
    remembered_pass *entry = &policy->remembered[policy->oldest_remembered];
    policy->oldest_remembered = (policy->oldest_remembered + 1) % REMEMBERED_PASSES;
    *entry = (remembered_pass){.digest = digest};
    return entry;
}

/* Such a pass displaces only a stale plan, or more sizes than plans would keep displacing each other. */
static bool keeps_coming_back(const plan_policy *policy, plan_set *set, unsigned sightings, uint64_t now) {
    bool came_before_this_run = sightings > policy->repeats + 1;
    bool has_room = set->count < MOST_PLANS || plan_is_stale(longest_unused_plan(set), now);
    return sightings >= SIGHTINGS_TO_PLAN && came_before_this_run && has_room;
}

/* While plans go unused, each takes twice the repeats of the one before. */
static void adjust_backoff(plan_policy *policy) {
    if (policy->plans_made <= 1 || policy->newest_uses >= USES_TO_PAY)
        policy->backoff = 0;
    else if (policy->backoff < MOST_BACKOFF)
        policy->backoff++;
}

/* A first pass that never came again was probably a start-up, whose memory should not be kept. */
static void make_room(plan_set *set) {
    for (size_t i = set->count; i > 0; i--)
        if (set->plans[i - 1].provisional)
            mrt_plan_set_remove(set, &set->plans[i - 1]);
    if (set->count == MOST_PLANS)
        mrt_plan_set_remove(set, longest_unused_plan(set));
}

/* Without the memory for a plan, its passes simply go on in the region. */
static void make_plan(plan_policy *policy, plan_set *set, const pass_record *pass, uint64_t digest,
                      uint64_t now) {
    bool is_first = set->count == 0;
    make_room(set);
    pass_plan *plan = mrt_plan_set_add(set, pass);
    if (plan) {
        plan->digest = digest;
        plan->last_seen = now;
        plan->provisional = is_first;
    }
    mrt_plan_set_pack(set);
    if (plan && set->count)
        policy->plans_made++;
    policy->newest_digest = digest;
    policy->newest_uses = 0;
    policy->departures = policy->repeats = 0;
}

bool mrt_policy_note_unplanned_pass(plan_policy *policy, plan_set *set, const pass_record *pass,
                                    uint64_t now) {
    uint64_t digest = pass ? digest_of(pass) : 0;
    policy->repeats = digest == policy->previous_digest ? policy->repeats + 1 : 0;
    policy->previous_digest = digest;
    policy->departures++;
    if (!pass || !frees_a_block(pass))
        return false;

    pass_plan *known = plan_with_digest(set, digest);
    if (known) {
        known->last_seen = now;
        known->provisional = false;
        policy->departures = 0;
        return false;
    }

    remembered_pass *entry = remember(policy, digest);
    entry->sightings++;
    if (set->count == 0 || policy->repeats >= 1U << policy->backoff)
        adjust_backoff(policy);
    else if (!keeps_coming_back(policy, set, entry->sightings, now))
        return false;
    entry->sightings = 0;
    make_plan(policy, set, pass, digest, now);
    return true;
}

bool mrt_policy_trusts_plans(const plan_policy *policy) {
    return policy->departures < DEPARTURES_BEFORE_RESTING;
}

void mrt_policy_drop_stale_plans(plan_set *set, uint64_t now) {
    while (set->count && plan_is_stale(&set->plans[0], now))
        mrt_plan_set_remove(set, &set->plans[0]);
    mrt_plan_set_pack(set);
}
