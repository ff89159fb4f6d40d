/* The planned allocator: a region, one range of which is the slab.
 *
 * A plan is the list of a pass's events. While each call is the next on the list, no two live blocks can
 * overlap, and nothing is kept per block. At the first call that is not, the slab dissolves: its live blocks
 * become ordinary blocks of the region, and the gaps free ranges. So falling back costs no second slab. */
#include "alloc/planner.h"
#include "alloc/region.h"

#include <stdlib.h>
#include <string.h>

enum {
    MOST_BLOCKS = 1 << 19, /* of a pass that can be planned */
    /* The watched pass gives each block memory of its own, so that it needs no more than the plan will. That
     * is slow, so it stops here in case no pass ever ends. */
    DEDICATED_BLOCKS = 1 << 13,
    FIRST_RECORD_BLOCKS = 256,
    DEPARTURES_BEFORE_RESTING = 2, /* in a row; then the plan waits until its pass comes again */
    PASSES_TO_PAY = 4,             /* a plan followed less often than this was not worth making */
    MOST_REPEATS_NEEDED = 64
};

/* An allocation in the slab has a size, and a free there has `freed`. The end and the allocation of a block
 * that outlives the pass have neither, so the fast paths pass them over. */
typedef struct plan_step {
    size_t size;
    void *freed;
    union {
        void *address;      /* with `size` */
        size_t freed_size;  /* with `freed` */
        size_t block_index; /* of a block that outlives the pass */
    };
} plan_step;

typedef struct pass_record {
    planned_block *blocks;
    size_t count, event_count;
} pass_record;

typedef struct planned_allocator {
    region_allocator region;
    const plan_step *next; /* &no_step unless the plan is being followed */
    range *slab;           /* NULL likewise */
    plan_step *steps;
    pass_record plan, pass; /* the pass is not recorded while it follows the plan */
    size_t pass_capacity;   /* at least the plan's count, so that departing cannot fail */
    bool pass_is_lost;      /* it was too long to record */
    slab_layout layout;
    planned_block *strays;         /* room for the blocks that are live at a departure */
    uint64_t previous_digest;      /* of the last pass, if it was unplanned */
    uint64_t followed_before_plan; /* stats.planned_passes when the plan was made */
    unsigned departures;           /* passes in a row that were not the plan's */
    unsigned repeats;              /* passes in a row that were the same as the one before */
    unsigned repeats_needed;       /* before such a pass becomes the plan */
    mrt_planned_stats stats;
} planned_allocator;

static const plan_step no_step;

typedef enum plan_state {
    WATCHING,  /* there is no plan, so the end of this pass makes one */
    FOLLOWING, /* every call of this pass so far has been the plan's next */
    DEPARTED   /* there is a plan, but this pass runs in the region and is recorded */
} plan_state;

static plan_state state_of(const planned_allocator *self) {
    if (self->slab)
        return FOLLOWING;
    return self->steps ? DEPARTED : WATCHING;
}

/* A range's tag says in which pass its block was born, and as which. */
static uint64_t tag_for(const planned_allocator *self, size_t index) {
    return (self->stats.planned_passes + self->stats.unplanned_passes + 1) * MOST_BLOCKS + index;
}

static bool born_in_this_pass(const planned_allocator *self, const range *used) {
    return used->tag - tag_for(self, 0) < MOST_BLOCKS;
}

static int by_offset(const void *a, const void *b) {
    const planned_block *first = a, *second = b;
    return (first->offset > second->offset) - (first->offset < second->offset);
}

static void dissolve_slab(planned_allocator *self, size_t stray_count) {
    region_allocator *region = &self->region;
    qsort(self->strays, stray_count, sizeof *self->strays, by_offset);
    range *rest = self->slab;
    uintptr_t start = rest->start;
    for (size_t i = 0; i < stray_count && rest; i++) {
        const planned_block *stray = &self->strays[i];
        size_t gap = start + stray->offset - rest->start;
        range *used = rest;
        if (gap) {
            used = mrt_ranges_split(&region->ranges, rest, gap);
            mrt_region_release(region, rest);
        }
        size_t bytes = planned_bytes(stray);
        rest = used->node.size > bytes ? mrt_ranges_split(&region->ranges, used, bytes) : NULL;
        used->asked = stray->size;
        used->tag = tag_for(self, stray->birth);
        block_table_insert(&region->base.blocks, (void *)used->start, (uintptr_t)used);
    }
    if (rest)
        mrt_region_release(region, rest);
    self->slab = NULL;
    region->promised_blocks = 0;
}

/* Stops following the plan. The events so far become the start of this pass's record. */
static MRT_NOINLINE void depart(planned_allocator *self) {
    if (state_of(self) != FOLLOWING)
        return;
    size_t done = (size_t)(self->next - self->steps), count = 0, stray_count = 0;
    for (; count < self->plan.count && self->plan.blocks[count].birth < done; count++) {
        planned_block block = self->plan.blocks[count];
        if (block.death != NEVER_FREED && block.death >= done) {
            block.death = NEVER_FREED;
            self->strays[stray_count] = block;
            self->strays[stray_count].birth = (uint32_t)count; /* dissolve_slab needs its index */
            stray_count++;
        }
        self->pass.blocks[count] = block;
    }
    self->pass.count = count;
    self->pass.event_count = done;
    self->next = &no_step;
    dissolve_slab(self, stray_count);
}

static bool grow_record(planned_allocator *self) {
    size_t capacity = size_max(FIRST_RECORD_BLOCKS, 2 * self->pass_capacity);
    planned_block *blocks =
        capacity <= MOST_BLOCKS ? realloc(self->pass.blocks, capacity * sizeof *blocks) : NULL;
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

static bool next_outlives_the_pass(const planned_allocator *self, size_t size) {
    const plan_step *step = self->next;
    if (state_of(self) != FOLLOWING || step == self->steps + self->plan.event_count)
        return false;
    return !step->size && !step->freed && self->plan.blocks[step->block_index].size == size;
}

MRT_INLINE const plan_step *take_step(planned_allocator *self) { return self->next++; }

MRT_INLINE bool is_next_allocation(const planned_allocator *self, size_t size, size_t alignment) {
    return MRT_LIKELY(self->next->size == size && alignment <= MRT_ALIGNMENT);
}

static void *planned_allocate(mrt_allocator *base, size_t size, size_t alignment) {
    planned_allocator *self = (planned_allocator *)base;
    if (is_next_allocation(self, size, alignment))
        return hand_out(base, take_step(self)->address, size);
    bool in_pass = alignment <= MRT_ALIGNMENT; /* a block with a wide alignment is no part of any pass */
    if (in_pass && !next_outlives_the_pass(self, size))
        depart(self);
    range *taken = mrt_region_add_block(&self->region, size, alignment);
    if (!taken)
        return NULL;
    taken->tag = 0;
    if (in_pass && state_of(self) == FOLLOWING)
        taken->tag = tag_for(self, take_step(self)->block_index);
    else if (in_pass)
        record_birth(self, taken);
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
    return state_of(self) == FOLLOWING && (uintptr_t)block - self->slab->start < self->slab->node.size;
}

static mrt_status planned_free(mrt_allocator *base, void *block) {
    planned_allocator *self = (planned_allocator *)base;
    if (self->next->freed == block) {
        take_back(base, block, take_step(self)->freed_size);
        return MRT_OK;
    }
    if (slab_holds(self, block))
        depart(self);
    block_entry *entry = block_table_find(&base->blocks, block);
    if (!entry)
        return mrt_fail_wild_pointer(base, block);
    const range *used = (range *)entry->value;
    if (born_in_this_pass(self, used)) {
        depart(self); /* it only inserts into room that is there, so `entry` stays valid */
        self->pass.blocks[used->tag % MOST_BLOCKS].death = (uint32_t)self->pass.event_count++;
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
    for (size_t done = (size_t)(self->next - self->steps); done > 0; done--) {
        const plan_step *step = &self->steps[done - 1];
        if (step->freed == block)
            return 0;
        if (step->size && step->address == block)
            return step->size;
    }
    return 0;
}

static void forget_plan(planned_allocator *self) {
    free(self->plan.blocks);
    free(self->steps);
    free(self->strays);
    self->plan = (pass_record){0};
    self->steps = NULL;
    self->strays = NULL;
    self->layout.bytes = 0;
}

/* Without the memory for a plan, passes simply go on in the region. */
static void make_plan(planned_allocator *self) {
    bool paid =
        self->stats.plans <= 1 || self->stats.planned_passes >= self->followed_before_plan + PASSES_TO_PAY;
    self->repeats_needed =
        paid ? 1 : (unsigned)size_min(2 * (size_t)self->repeats_needed, MOST_REPEATS_NEEDED);
    self->followed_before_plan = self->stats.planned_passes;
    forget_plan(self);
    pass_record *pass = &self->pass;
    bool packed = mrt_plan_offsets(pass->blocks, pass->count, pass->event_count, &self->layout);
    if (packed && self->layout.bytes) {
        self->plan.blocks = calloc(pass->count, sizeof *pass->blocks);
        self->steps = calloc(pass->event_count + 1, sizeof *self->steps);
        self->strays = calloc(self->layout.most_live_blocks, sizeof *self->strays);
    }
    if (!self->plan.blocks || !self->steps || !self->strays) {
        forget_plan(self);
        return;
    }
    memcpy(self->plan.blocks, pass->blocks, pass->count * sizeof *pass->blocks);
    self->plan.count = pass->count;
    self->plan.event_count = pass->event_count;
    self->stats.plans++;
    mrt_region_trim(&self->region.base);
}

static void follow_plan(planned_allocator *self) {
    region_allocator *region = &self->region;
    size_t held_bytes = region->base.held_bytes;
    region->promised_blocks = self->layout.most_live_blocks + 1;
    self->slab = mrt_region_take(region, self->layout.bytes, MRT_ALIGNMENT);
    if (!self->slab) {
        region->promised_blocks = 0;
        return;
    }
    if (region->base.held_bytes > held_bytes) /* a block that stayed has split the place where it was */
        mrt_region_trim(&region->base);
    for (size_t i = 0; i < self->plan.count; i++) {
        const planned_block *block = &self->plan.blocks[i];
        void *address = (void *)(self->slab->start + block->offset);
        if (block->death == NEVER_FREED) {
            self->steps[block->birth] = (plan_step){.block_index = i};
        } else {
            self->steps[block->birth] = (plan_step){.size = block->size, .address = address};
            self->steps[block->death] = (plan_step){.freed = address, .freed_size = block->size};
        }
    }
    self->next = self->steps;
}

/* It only steers when to plan: a collision costs time, never correctness. */
static uint64_t digest_of(const pass_record *pass) {
    uint64_t digest = pass->count;
    for (size_t i = 0; i < pass->count; i++)
        digest = (digest ^ digest >> 29) * GOLDEN_RATIO_64 + pass->blocks[i].size +
                 ((uint64_t)pass->blocks[i].death << 40);
    return digest;
}

static void review_unplanned_pass(planned_allocator *self) {
    uint64_t digest = digest_of(&self->pass);
    self->repeats = digest == self->previous_digest ? self->repeats + 1 : 0;
    self->previous_digest = digest;
    self->departures++;
    if (self->pass_is_lost)
        return;
    if (state_of(self) == DEPARTED && digest == digest_of(&self->plan)) {
        self->departures = 0;
    } else if (state_of(self) == WATCHING || self->repeats >= self->repeats_needed) {
        make_plan(self);
        self->departures = self->repeats = 0;
    }
    if (state_of(self) == DEPARTED && self->departures < DEPARTURES_BEFORE_RESTING)
        follow_plan(self);
}

static bool pass_is_empty(const planned_allocator *self) {
    if (state_of(self) == FOLLOWING)
        return self->next == self->steps;
    return !self->pass.count && !self->pass_is_lost;
}

static void planned_end_pass(mrt_allocator *base) {
    planned_allocator *self = (planned_allocator *)base;
    if (pass_is_empty(self))
        return; /* one allocator in two roles is told twice */
    if (state_of(self) == FOLLOWING && self->next == self->steps + self->plan.event_count) {
        self->next = self->steps;
        self->stats.planned_passes++;
        self->previous_digest = self->departures = 0;
        return;
    }
    depart(self);
    self->stats.unplanned_passes++;
    self->region.dedicated_blocks = 0;
    review_unplanned_pass(self);
    self->pass.count = self->pass.event_count = 0;
    self->pass_is_lost = false;
}

static size_t planned_trim(mrt_allocator *base) {
    planned_allocator *self = (planned_allocator *)base;
    size_t before = base->held_bytes;
    if (state_of(self) != WATCHING) {
        depart(self);
        forget_plan(self);
        self->region.dedicated_blocks = DEDICATED_BLOCKS;
    }
    mrt_region_trim(base);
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
    self->repeats_needed = 1;
    return &self->region.base;
}

mrt_status mrt_planned_get_stats(mrt_allocator *planned, mrt_planned_stats *stats) {
    if (!stats)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "planned: stats is NULL");
    MRT_TRY(mrt_allocator_lock_kind(planned, &planned_kind, "a planned allocator"));
    *stats = ((planned_allocator *)planned)->stats;
    stats->slab_bytes = ((planned_allocator *)planned)->layout.bytes;
    mrt_allocator_unlock(planned);
    return MRT_OK;
}
