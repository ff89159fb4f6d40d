/* The best packing is NP-hard, so this tries greedy ones and keeps the smallest. It stops at one within 1/64
 * of the peak of live bytes, which nothing can beat; or, once that seems out of reach, within 1/20. */
#include "alloc/planner.h"

#include "alloc/common/ranges.h"

#include <math.h>
#include <stdlib.h>

/* A round's work is its conflicts: the pairs of blocks that are live together. Each goal gets MOST_WORK. */
enum { MOST_WORK = 1 << 20, AMBITIOUS_ROUNDS = 400, MODEST_ROUNDS = 8192 };

/* Divisors: the two goals exceed the peak by 1/N of it, and a modest round aims 1/N below the best so far. */
enum { AMBITIOUS_EXCESS = 64, MODEST_EXCESS = 20, MODEST_STEP = 200 };

/* A block that should go low has its rank doubled this often if it lives through the whole pass, where the
 * lowest place costs nothing, and less often the shorter it lives. From about 40 on, the slab of several
 * plans is within a few percent of the largest alone; without this it can be a third larger. */
enum { LOW_BLOCK_DOUBLINGS = 200 };

#define UNPLACED SIZE_MAX
#define NO_BLOCK UINT32_MAX

typedef struct ranked_block {
    double rank;
    uint32_t index;
} ranked_block;

typedef struct interval {
    size_t start, end;
} interval;

typedef struct planner {
    planned_block *blocks;
    size_t count, event_count, pinned_events;
    const uint32_t *block_at;
    uint32_t *outliver;  /* the latest block born before each one that dies after it */
    size_t *offsets;     /* of the packing being tried */
    ranked_block *order; /* the highest rank is placed first */
    interval *neighbours;
    size_t peak_bytes, conflicts;
    uint32_t raises;
    size_t best_bytes; /* of the packing whose offsets the blocks hold */
} planner;

static bool is_movable(const planner *self, const planned_block *block) {
    return block->in_slab && block->birth >= self->pinned_events;
}

static void find_outlivers(planner *self) {
    for (uint32_t i = 0; i < self->count; i++) {
        uint32_t earlier = i - 1;
        while (earlier != NO_BLOCK && self->blocks[earlier].death < self->blocks[i].death)
            earlier = self->outliver[earlier];
        self->outliver[i] = earlier;
    }
}

static void measure_peak_and_conflicts(planner *self) {
    size_t live_blocks = 0, live_bytes = 0;
    for (size_t event = 0; event < self->event_count; event++) {
        const planned_block *block = &self->blocks[self->block_at[event]];
        size_t bytes = block->in_slab ? planned_bytes(block->size) : 0;
        if (event == block->death) {
            live_blocks--;
            live_bytes -= bytes;
            continue;
        }
        /* A block outside the slab constrains nothing, but each search has to step over it. */
        self->conflicts = size_add(self->conflicts, live_blocks);
        live_blocks++;
        live_bytes += bytes;
        self->peak_bytes = size_max(self->peak_bytes, live_bytes);
    }
}

/* Starts a packing with only the pinned blocks. Returns the end of the highest that later events can meet. */
static size_t place_pinned_blocks(planner *self) {
    size_t end = 0;
    for (size_t i = 0; i < self->count; i++) {
        const planned_block *block = &self->blocks[i];
        bool pinned = block->in_slab && !is_movable(self, block);
        self->offsets[i] = pinned ? block->offset : UNPLACED;
        if (pinned && block->death >= self->pinned_events)
            end = size_max(end, block->offset + planned_bytes(block->size));
    }
    return end;
}

static void keep_if_better(planner *self) {
    size_t bytes = 0;
    for (size_t i = 0; i < self->count; i++)
        if (self->blocks[i].in_slab)
            bytes = size_max(bytes, self->offsets[i] + planned_bytes(self->blocks[i].size));
    if (bytes >= self->best_bytes)
        return;
    self->best_bytes = bytes;
    for (size_t i = 0; i < self->count; i++)
        self->blocks[i].offset = self->offsets[i];
}

/* `taken` has room for the range of each block. */
static bool replay_in_ranges(planner *self, range_set *set, range **taken) {
    for (size_t event = self->pinned_events; event < self->event_count; event++) {
        uint32_t index = self->block_at[event];
        const planned_block *block = &self->blocks[index];
        if (!is_movable(self, block))
            continue;
        if (event == block->death) {
            mrt_ranges_release(set, taken[index]);
            continue;
        }
        if (!ranges_reserve(set, 2))
            return false;
        taken[index] = mrt_ranges_take_free(set, planned_bytes(block->size), MRT_ALIGNMENT);
        if (!taken[index])
            taken[index] = mrt_ranges_take_top(set, planned_bytes(block->size), MRT_ALIGNMENT);
        self->offsets[index] = taken[index]->start;
    }
    return true;
}

/* What a region above the pinned blocks would do. It takes time in proportion to the events, however many
 * blocks are live. */
static bool pack_in_time_order(planner *self) {
    range_set *set = calloc(1, sizeof *set);
    range **taken = (range **)calloc(self->count, sizeof(range *));
    bool packed = false;
    if (set && taken) {
        mrt_ranges_init(set, MRT_ALIGNMENT);
        set->top = place_pinned_blocks(self);
        packed = replay_in_ranges(self, set, taken);
        mrt_ranges_shrink(set);
    }
    free(set);
    free((void *)taken);
    if (packed)
        keep_if_better(self);
    return packed;
}

static size_t add_neighbour(planner *self, size_t count, size_t index) {
    size_t start = self->offsets[index];
    if (start == UNPLACED)
        return count;
    self->neighbours[count] = (interval){start, start + planned_bytes(self->blocks[index].size)};
    return count + 1;
}

/* Lists the blocks already placed whose lives meet that of block `index`. */
static size_t find_neighbours(planner *self, uint32_t index) {
    const planned_block *block = &self->blocks[index];
    size_t count = 0;
    for (size_t later = index + 1; later < self->count && self->blocks[later].birth < block->death; later++)
        count = add_neighbour(self, count, later);
    for (uint32_t earlier = index - 1; earlier != NO_BLOCK;) {
        if (self->blocks[earlier].death > block->birth) {
            count = add_neighbour(self, count, earlier);
            earlier--;
        } else {
            earlier = self->outliver[earlier];
        }
    }
    return count;
}

static int by_start(const void *a, const void *b) {
    const interval *first = a;
    const interval *second = b;
    return (first->start > second->start) - (first->start < second->start);
}

static size_t lowest_gap(planner *self, uint32_t index) {
    size_t count = find_neighbours(self, index);
    qsort(self->neighbours, count, sizeof(interval), by_start);
    size_t bytes = planned_bytes(self->blocks[index].size);
    size_t offset = 0;
    for (size_t i = 0; i < count && self->neighbours[i].start < offset + bytes; i++)
        offset = size_max(offset, self->neighbours[i].end);
    return offset;
}

static int by_rank(const void *a, const void *b) {
    const ranked_block *first = a;
    const ranked_block *second = b;
    if (first->rank != second->rank)
        return first->rank < second->rank ? 1 : -1;
    return (first->index > second->index) - (first->index < second->index);
}

/* A factor from 1.1 to 2.1. It varies, or two blocks would change places for ever. */
static double next_raise(planner *self) {
    const double least_factor = 1.1;
    const uint32_t golden_ratio_32 = 2654435761U;
    uint32_t random_byte = (self->raises * golden_ratio_32) >> 24;
    self->raises++;
    return least_factor + (double)random_byte / 256;
}

/* Places the blocks in order of rank, each as low as it goes. One that ends above `ceiling` has its rank
 * raised, so that the next round places it sooner. */
static void pack_by_rank(planner *self, size_t ceiling) {
    place_pinned_blocks(self);
    qsort(self->order, self->count, sizeof(ranked_block), by_rank);
    for (size_t i = 0; i < self->count; i++) {
        uint32_t index = self->order[i].index;
        if (!is_movable(self, &self->blocks[index]))
            continue;
        self->offsets[index] = lowest_gap(self, index);
        if (self->offsets[index] + planned_bytes(self->blocks[index].size) > ceiling)
            self->order[i].rank *= next_raise(self);
    }
    keep_if_better(self);
}

static double first_rank(const planner *self, const planned_block *block) {
    if (!block->goes_low || !block->in_slab)
        return (double)block->size;
    size_t lifetime = block->death - block->birth;
    return ldexp((double)block->size, (int)(LOW_BLOCK_DOUBLINGS * lifetime / self->event_count));
}

static void improve_packing(planner *self, size_t enough_bytes) {
    for (uint32_t i = 0; i < self->count; i++)
        self->order[i] = (ranked_block){first_rank(self, &self->blocks[i]), i};
    size_t affordable_rounds = MOST_WORK / size_max(self->conflicts, 1);
    size_t peak = self->peak_bytes;

    size_t goal = size_max(enough_bytes, peak + peak / AMBITIOUS_EXCESS);
    for (size_t left = size_min(AMBITIOUS_ROUNDS, affordable_rounds); left && self->best_bytes > goal; left--)
        pack_by_rank(self, size_max(enough_bytes, peak));

    /* Under a ceiling that cannot be met the ranks never come to rest, so aim just below the best so far. */
    goal = size_max(enough_bytes, peak + peak / MODEST_EXCESS);
    for (size_t left = size_min(MODEST_ROUNDS, affordable_rounds); left && self->best_bytes > goal; left--)
        pack_by_rank(self, size_max(goal, self->best_bytes - self->best_bytes / MODEST_STEP));
}

bool mrt_plan_offsets(const packing_problem *problem, size_t *slab_bytes) {
    size_t count = problem->pass.count;
    planner self = {.blocks = problem->pass.blocks,
                    .count = count,
                    .event_count = problem->pass.event_count,
                    .pinned_events = problem->pinned_events,
                    .block_at = problem->block_at,
                    .outliver = calloc(count, sizeof(uint32_t)),
                    .offsets = calloc(count, sizeof(size_t)),
                    .order = calloc(count, sizeof(ranked_block)),
                    .neighbours = calloc(count, sizeof(interval)),
                    .best_bytes = SIZE_MAX};
    bool packed = false;
    if (self.outliver && self.offsets && self.order && self.neighbours)
        packed = pack_in_time_order(&self);
    if (packed) {
        find_outlivers(&self);
        measure_peak_and_conflicts(&self);
        improve_packing(&self, problem->enough_bytes);
        *slab_bytes = self.best_bytes;
    }
    free(self.outliver);
    free(self.offsets);
    free(self.order);
    free(self.neighbours);
    return packed;
}
