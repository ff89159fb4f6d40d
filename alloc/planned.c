/* The planned allocator: a region, one range of which is the slab that its plans (plan_set.h) lay out.
 *
 * While each call is the next event of a plan, no two live blocks can overlap, and nothing is kept per block.
 * At the first call that no plan expects, the pass departs: the slab's live blocks become ordinary blocks of
 * the region, and the gaps free ranges. So falling back costs no second slab. */
#include "alloc/plan_policy.h"
#include "alloc/region.h"

#include <stdlib.h>

enum {
    MOST_BLOCKS = 1 << 19, /* of a pass that can be planned */
    /* The watched pass gives each block memory of its own, so that it needs no more than the plan will. That
     * is slow, so it stops here in case no pass ever ends. */
    DEDICATED_BLOCKS = 1 << 13,
    FIRST_RECORD_BLOCKS = 256
};

/* A block that is live in the slab at a departure. */
typedef struct live_block {
    size_t offset, index;
} live_block;

typedef struct planned_allocator {
    region_allocator region;

    /* While the pass follows a plan. Otherwise these are &no_step, NULL and NULL. */
    const plan_step *next;
    pass_plan *plan;
    range *slab;
    live_block *live_at_departure; /* room that is made beforehand, since departing must not fail */

    /* The pass so far, once it follows no plan. */
    pass_record pass;
    size_t pass_capacity; /* at least the count of every plan, for the same reason */
    bool pass_is_lost;    /* it was too long to record */

    uint64_t planned_passes, unplanned_passes;
    plan_policy policy;
    plan_set set;
} planned_allocator;

static const plan_step no_step;

static bool is_following(const planned_allocator *self) { return self->plan != NULL; }
static size_t events_done(const planned_allocator *self) { return (size_t)(self->next - self->plan->steps); }

static uint64_t passes_ended(const planned_allocator *self) {
    return self->planned_passes + self->unplanned_passes;
}

/* A range's tag says in which pass its block was born, and as which. It is 0 for a block of no pass. */
static uint64_t tag_for(const planned_allocator *self, size_t index) {
    return (passes_ended(self) + 1) * MOST_BLOCKS + index;
}

static bool born_in_this_pass(const planned_allocator *self, const range *used) {
    return used->tag - tag_for(self, 0) < MOST_BLOCKS;
}

/* ---- Entering and leaving the plans ---- */

/* Without the memory for a slab, the next pass runs in the region. */
static void start_following(planned_allocator *self) {
    region_allocator *region = &self->region;
    if (!self->live_at_departure)
        self->live_at_departure = calloc(self->set.most_live_blocks, sizeof(live_block));
    if (!self->live_at_departure)
        return;
    size_t held_bytes = region->base.held_bytes;
    region->promised_blocks = self->set.most_live_blocks + 1;
    self->slab = mrt_region_take(region, self->set.slab_bytes, MRT_ALIGNMENT);
    if (!self->slab) {
        region->promised_blocks = 0;
        return;
    }
    if (region->base.held_bytes > held_bytes) /* a block that stayed has split the place where it was */
        mrt_region_trim(&region->base);
    mrt_plan_set_bind(&self->set, self->slab->start);
    self->plan = &self->set.plans[0];
    self->next = self->plan->steps;
}

static int by_offset(const void *a, const void *b) {
    const live_block *first = a;
    const live_block *second = b;
    return (first->offset > second->offset) - (first->offset < second->offset);
}

static void dissolve_slab(planned_allocator *self, size_t live_count) {
    region_allocator *region = &self->region;
    qsort(self->live_at_departure, live_count, sizeof(live_block), by_offset);
    range *rest = self->slab;
    uintptr_t start = rest->start;
    for (size_t i = 0; i < live_count && rest; i++) {
        live_block live = self->live_at_departure[i];
        size_t gap = start + live.offset - rest->start;
        range *used = rest;
        if (gap) {
            used = mrt_ranges_split(&region->ranges, rest, gap);
            mrt_region_release(region, rest);
        }
        size_t size = self->pass.blocks[live.index].size;
        rest = NULL;
        if (used->node.size > planned_bytes(size))
            rest = mrt_ranges_split(&region->ranges, used, planned_bytes(size));
        used->asked = size;
        used->tag = tag_for(self, live.index);
        block_table_insert(&region->base.blocks, (void *)used->start, (uintptr_t)used);
    }
    if (rest)
        mrt_region_release(region, rest);
    self->slab = NULL;
    region->promised_blocks = 0;
}

/* Stops following the plans. The events so far become the start of this pass's record. */
static MRT_NOINLINE void depart(planned_allocator *self) {
    if (!is_following(self))
        return;
    const pass_record *planned = &self->plan->pass;
    size_t done = events_done(self);
    size_t count = 0;
    size_t live_count = 0;
    for (; count < planned->count && planned->blocks[count].birth < done; count++) {
        planned_block block = planned->blocks[count];
        if (block.death >= done) {
            block.death = NEVER_FREED;
            if (block.in_slab)
                self->live_at_departure[live_count++] = (live_block){block.offset, count};
        }
        self->pass.blocks[count] = block;
    }
    self->pass.count = count;
    self->pass.event_count = done;
    self->next = &no_step;
    self->plan = NULL;
    dissolve_slab(self, live_count);
}

/* Makes `call` the next step, by changing to the plan that expects it. If none does, the pass departs. */
static bool follow_or_depart(planned_allocator *self, pass_call call) {
    if (!is_following(self))
        return false;
    size_t done = events_done(self);
    pass_plan *plan = mrt_plan_set_find(&self->set, self->plan, done, call);
    if (!plan) {
        depart(self);
        return false;
    }
    self->plan = plan;
    self->next = plan->steps + done;
    return true;
}

/* After the set has changed: gives back what was held for the old one. */
static void release_old_memory(planned_allocator *self) {
    free(self->live_at_departure);
    self->live_at_departure = NULL;
    mrt_region_trim(&self->region.base);
}

/* ---- Recording a pass that follows no plan ---- */

static bool grow_record(planned_allocator *self) {
    size_t capacity = size_max(FIRST_RECORD_BLOCKS, 2 * self->pass_capacity);
    if (capacity > MOST_BLOCKS)
        return false;
    planned_block *blocks = realloc(self->pass.blocks, capacity * sizeof *blocks);
    if (!blocks)
        return false;
    self->pass.blocks = blocks;
    self->pass_capacity = capacity;
    return true;
}

static void record_birth(planned_allocator *self, range *taken) {
    pass_record *pass = &self->pass;
    if (!self->pass_is_lost && pass->count == self->pass_capacity)
        self->pass_is_lost = !grow_record(self);
    if (self->pass_is_lost)
        return;
    taken->tag = tag_for(self, pass->count);
    pass->blocks[pass->count] =
        (planned_block){.size = taken->asked, .birth = (uint32_t)pass->event_count, .death = NEVER_FREED};
    pass->count++;
    pass->event_count++;
}

static void record_death(planned_allocator *self, size_t index) {
    self->pass.blocks[index].death = (uint32_t)self->pass.event_count;
    self->pass.event_count++;
}

/* ---- The calls ---- */

MRT_INLINE const plan_step *take_step(planned_allocator *self) { return self->next++; }

MRT_INLINE bool is_next_allocation(const planned_allocator *self, size_t size, size_t alignment) {
    return MRT_LIKELY(self->next->size == size && alignment <= MRT_ALIGNMENT);
}

static void *planned_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    planned_allocator *self = (planned_allocator *)base;
    bool in_pass = alignment <= MRT_ALIGNMENT; /* a block with a wide alignment is no part of any pass */
    if (in_pass && self->next->size != size)
        follow_or_depart(self, (pass_call){CALL_ALLOCATE, .size = size});
    if (is_next_allocation(self, size, alignment))
        return hand_out(base, take_step(self)->address, size);

    range *taken = mrt_region_add_block(&self->region, size, alignment);
    if (!taken)
        return NULL;
    taken->tag = 0;
    if (in_pass && is_following(self)) {
        taken->tag = tag_for(self, self->plan->block_at[events_done(self)]);
        take_step(self);
    } else if (in_pass) {
        record_birth(self, taken);
    }
    return (void *)taken->start;
}

/* This and its twin call nothing and need no stack frame, which halves their time. */
static void *planned_allocate_quickly(mrt_allocator *base, size_t size, size_t alignment) {
    planned_allocator *self = (planned_allocator *)base;
    if (!fast_lock_try(&base->fast_lock))
        return mrt_allocate_slowly(base, size, alignment);
    if (FAST_PATHS_ARE_CHECKED || !caller_is_owner(base) || !is_next_allocation(self, size, alignment))
        return mrt_allocate_and_release(base, size, alignment);
    void *block = take_step(self)->address;
    count_allocation(base, size);
    fast_lock_release(&base->fast_lock);
    return block;
}

static bool slab_holds(const planned_allocator *self, const void *block) {
    return is_following(self) && (uintptr_t)block - self->slab->start < self->slab->node.size;
}

static mrt_status planned_free(mrt_allocator *base, void *block) {
    planned_allocator *self = (planned_allocator *)base;
    if (self->next->freed != block && slab_holds(self, block))
        follow_or_depart(self, (pass_call){CALL_FREE_IN_SLAB, .address = block});
    if (self->next->freed == block) {
        take_back(base, block, take_step(self)->freed_size);
        return MRT_OK;
    }

    block_entry *entry = block_table_find(&base->blocks, block);
    if (!entry)
        return mrt_fail_wild_pointer(base, block);
    const range *used = (range *)entry->value;
    if (born_in_this_pass(self, used)) {
        size_t index = (size_t)(used->tag % MOST_BLOCKS);
        /* A departure only inserts into room that the table has, so `entry` stays valid. */
        if (follow_or_depart(self, (pass_call){CALL_FREE_OUTSIDE_SLAB, .block_index = index}))
            take_step(self);
        else
            record_death(self, index);
    }
    mrt_region_remove_block(&self->region, entry);
    return MRT_OK;
}

static mrt_status planned_free_quickly(mrt_allocator *base, void *block) {
    planned_allocator *self = (planned_allocator *)base;
    if (!fast_lock_try(&base->fast_lock))
        return mrt_free_slowly(base, block);
    if (FAST_PATHS_ARE_CHECKED || MRT_UNLIKELY(self->next->freed != block))
        return mrt_free_and_release(base, block);
    count_free(base, take_step(self)->freed_size);
    fast_lock_release(&base->fast_lock);
    return MRT_OK;
}

static size_t planned_usable_size(mrt_allocator *base, const void *block) {
    const planned_allocator *self = (planned_allocator *)base;
    if (!slab_holds(self, block))
        return mrt_region_usable_size(base, block);
    for (size_t done = events_done(self); done > 0; done--) {
        const plan_step *step = &self->plan->steps[done - 1];
        if (step->freed == block)
            return 0;
        if (step->size && step->address == block)
            return step->size;
    }
    return 0;
}

static void end_planned_pass(planned_allocator *self) {
    self->planned_passes++;
    self->next = self->plan->steps;
    uint64_t now = passes_ended(self);
    policy_note_planned_pass(&self->policy, self->plan, now);
    if (MRT_LIKELY(!plan_is_stale(&self->set.plans[0], now)))
        return;
    depart(self);
    mrt_policy_drop_stale_plans(&self->set, now);
    release_old_memory(self);
    if (self->set.count)
        start_following(self);
}

static void end_unplanned_pass(planned_allocator *self) {
    self->unplanned_passes++;
    self->region.dedicated_blocks = 0;
    const pass_record *pass = self->pass_is_lost ? NULL : &self->pass;
    if (mrt_policy_note_unplanned_pass(&self->policy, &self->set, pass, passes_ended(self)))
        release_old_memory(self);
    if (self->set.count && mrt_policy_trusts_plans(&self->policy))
        start_following(self);
    self->pass.count = self->pass.event_count = 0;
    self->pass_is_lost = false;
}

static bool pass_is_empty(const planned_allocator *self) {
    if (is_following(self))
        return events_done(self) == 0;
    return !self->pass.count && !self->pass_is_lost;
}

static void planned_end_pass(mrt_allocator *base) {
    planned_allocator *self = (planned_allocator *)base;
    if (pass_is_empty(self))
        return; /* one allocator in two roles is told twice */
    if (is_following(self) && events_done(self) != self->plan->pass.event_count)
        follow_or_depart(self, (pass_call){CALL_END_PASS});
    if (is_following(self))
        end_planned_pass(self);
    else
        end_unplanned_pass(self);
}

static size_t planned_trim(mrt_allocator *base) {
    planned_allocator *self = (planned_allocator *)base;
    size_t before = base->held_bytes;
    if (self->set.count) {
        depart(self);
        mrt_plan_set_clear(&self->set);
        self->region.dedicated_blocks = DEDICATED_BLOCKS;
    }
    release_old_memory(self);
    return before - size_min(before, base->held_bytes);
}

static void planned_finish(mrt_allocator *base) {
    free(((planned_allocator *)base)->pass.blocks);
    mrt_region_finish(base);
}

static const allocator_kind planned_kind = {.allocate = planned_allocate,
                                            .free = planned_free,
                                            .usable_size = planned_usable_size,

                                            .end_pass = planned_end_pass,
                                            .trim = planned_trim,
                                            .finish = planned_finish};

mrt_allocator *mrt_planned_create(const mrt_planned_options *options) {
    planned_allocator *self = (planned_allocator *)mrt_allocator_new(
        (allocator_setup){&planned_kind, "planned", sizeof *self, options ? options->upstream : NULL,
                          .fast_path = {planned_allocate_quickly, planned_free_quickly}});
    if (!self)
        return NULL;
    mrt_region_init(&self->region, MRT_ALIGNMENT);
    self->region.dedicated_blocks = DEDICATED_BLOCKS;
    self->next = &no_step;
    return &self->region.base;
}

mrt_status mrt_planned_get_stats(mrt_allocator *planned, mrt_planned_stats *stats) {
    if (!stats)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "planned: stats is NULL");
    MRT_TRY(mrt_allocator_lock_kind(planned, &planned_kind, "a planned allocator"));
    const planned_allocator *self = (planned_allocator *)planned;
    *stats = (mrt_planned_stats){.slab_bytes = self->set.slab_bytes,
                                 .plans = self->policy.plans_made,
                                 .planned_passes = self->planned_passes,
                                 .unplanned_passes = self->unplanned_passes};
    mrt_allocator_unlock(planned);
    return MRT_OK;
}
