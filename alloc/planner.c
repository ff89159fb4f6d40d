/* The best packing is NP-hard, so this tries greedy ones and keeps the smallest. It stops at one within 1/64
 * of the peak of live bytes, which nothing can beat; or, once that seems out of reach, within 1/20. */
#include "alloc/planner.h"

#include "alloc/common/ranges.h"

#include <stdlib.h>

/* A round's work is its conflicts: the pairs of blocks that are live together. Each goal gets MOST_WORK. */
enum { MOST_WORK = 1 << 20, AMBITIOUS_ROUNDS = 400, MODEST_ROUNDS = 8192 };

/* Divisors: the two goals exceed the peak by 1/N of it, and a modest round aims 1/N below the best so far. */
enum { AMBITIOUS_EXCESS = 64, MODEST_EXCESS = 20, MODEST_STEP = 200 };

#define UNPLACED SIZE_MAX
#define NO_BLOCK UINT32_MAX

typedef struct ranked_block {
    double rank;
    uint32_t index;
} ranked_block;

typedef struct extent {
    size_t start, end;
} extent;

typedef struct planner {
    planned_block *blocks;
    size_t count, event_count;
    uint32_t *block_at;  /* each event's block */
    uint32_t *outliver;  /* the latest block born before each one that dies after it */
    size_t *offsets;     /* of the packing being tried */
    ranked_block *order; /* the highest rank is placed first */
    extent *neighbours;
    size_t peak_bytes, conflicts;
    uint32_t raises;
    slab_layout *best;
} planner;

static bool in_slab(const planned_block *block) { return block->death != NEVER_FREED; }

static void survey(planner *self) {
    for (uint32_t i = 0; i < self->count; i++) {
        const planned_block *block = &self->blocks[i];
        self->block_at[block->birth] = i;
        if (in_slab(block))
            self->block_at[block->death] = i;
        uint32_t earlier = i - 1;
        while (earlier != NO_BLOCK && self->blocks[earlier].death < block->death)
            earlier = self->outliver[earlier];
        self->outliver[i] = earlier;
    }
    size_t live_blocks = 0, live_bytes = 0;
    for (size_t event = 0; event < self->event_count; event++) {
        const planned_block *block = &self->blocks[self->block_at[event]];
        if (event == block->death) {
            live_blocks--;
            live_bytes -= planned_bytes(block);
            continue;
        }
        /* A block outside the slab constrains nothing, but each search has to step over it. */
        self->conflicts = size_add(self->conflicts, live_blocks);
        live_blocks++;
        self->best->most_live_blocks = size_max(self->best->most_live_blocks, live_blocks);
        live_bytes += in_slab(block) ? planned_bytes(block) : 0;
        self->peak_bytes = size_max(self->peak_bytes, live_bytes);
    }
}

static void keep_if_better(planner *self, size_t bytes) {
    if (bytes >= self->best->bytes)
        return;
    self->best->bytes = bytes;
    for (size_t i = 0; i < self->count; i++)
        self->blocks[i].offset = self->offsets[i];
}

/* What a region would do. It takes time in proportion to the events, however many blocks are live. */
static bool pack_in_time_order(planner *self) {
    range_set *set = calloc(1, sizeof *set);
    if (!set)
        return false;
    mrt_ranges_init(set, MRT_ALIGNMENT);
    size_t event = 0, bytes = 0;
    for (; event < self->event_count && ranges_reserve(set, 2); event++) {
        const planned_block *block = &self->blocks[self->block_at[event]];
        size_t *slot = &self->offsets[self->block_at[event]]; /* holds the range while the block lives */
        if (event == block->death) {
            range *used = (range *)*slot;
            *slot = used->start;
            mrt_ranges_release(set, used);
        } else if (in_slab(block)) {
            range *taken = mrt_ranges_take_free(set, planned_bytes(block), MRT_ALIGNMENT);
            *slot = (size_t)(taken ? taken : mrt_ranges_take_top(set, planned_bytes(block), MRT_ALIGNMENT));
            bytes = size_max(bytes, set->top);
        }
    }
    mrt_ranges_shrink(set);
    free(set);
    if (event == self->event_count)
        keep_if_better(self, bytes);
    return event == self->event_count;
}

static size_t add_neighbour(planner *self, size_t count, size_t index) {
    size_t start = self->offsets[index];
    if (start != UNPLACED)
        self->neighbours[count++] = (extent){start, start + planned_bytes(&self->blocks[index])};
    return count;
}

/* Lists the blocks already placed whose lives meet that of block `index`. */
static size_t find_neighbours(planner *self, uint32_t index) {
    const planned_block *block = &self->blocks[index];
    size_t count = 0;
    for (size_t later = index + 1; later < self->count && self->blocks[later].birth < block->death; later++)
        count = add_neighbour(self, count, later);
    for (uint32_t earlier = index - 1; earlier != NO_BLOCK;) {
        if (self->blocks[earlier].death > block->birth)
            count = add_neighbour(self, count, earlier--);
        else
            earlier = self->outliver[earlier];
    }
    return count;
}

static int by_start(const void *a, const void *b) {
    const extent *first = a, *second = b;
    return (first->start > second->start) - (first->start < second->start);
}

static size_t lowest_gap(planner *self, uint32_t index) {
    size_t count = find_neighbours(self, index), bytes = planned_bytes(&self->blocks[index]), offset = 0;
    qsort(self->neighbours, count, sizeof(extent), by_start);
    for (size_t i = 0; i < count && self->neighbours[i].start < offset + bytes; i++)
        offset = size_max(offset, self->neighbours[i].end);
    return offset;
}

static int by_rank(const void *a, const void *b) {
    const ranked_block *first = a, *second = b;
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
    for (size_t i = 0; i < self->count; i++)
        self->offsets[i] = UNPLACED;
    qsort(self->order, self->count, sizeof(ranked_block), by_rank);
    size_t bytes = 0;
    for (size_t i = 0; i < self->count; i++) {
        uint32_t index = self->order[i].index;
        if (!in_slab(&self->blocks[index]))
            continue;
        self->offsets[index] = lowest_gap(self, index);
        size_t end = self->offsets[index] + planned_bytes(&self->blocks[index]);
        bytes = size_max(bytes, end);
        if (end > ceiling)
            self->order[i].rank *= next_raise(self);
    }
    keep_if_better(self, bytes);
}

static bool plan(planner *self) {
    survey(self);
    if (!pack_in_time_order(self))
        return false;
    for (uint32_t i = 0; i < self->count; i++)
        self->order[i] = (ranked_block){(double)self->blocks[i].size, i};
    size_t affordable = MOST_WORK / size_max(self->conflicts, 1), peak = self->peak_bytes;
    const slab_layout *best = self->best;
    for (size_t left = size_min(AMBITIOUS_ROUNDS, affordable);
         left && best->bytes > peak + peak / AMBITIOUS_EXCESS; left--)
        pack_by_rank(self, peak);
    /* Under a ceiling that cannot be met the ranks never come to rest, so aim just below the best so far. */
    size_t goal = peak + peak / MODEST_EXCESS;
    for (size_t left = size_min(MODEST_ROUNDS, affordable); left && best->bytes > goal; left--)
        pack_by_rank(self, size_max(goal, best->bytes - best->bytes / MODEST_STEP));
    return true;
}

bool mrt_plan_offsets(planned_block *blocks, size_t count, size_t event_count, slab_layout *layout) {
    *layout = (slab_layout){.bytes = SIZE_MAX};
    planner self = {.blocks = blocks,
                    .count = count,
                    .event_count = event_count,
                    .block_at = calloc(event_count, sizeof(uint32_t)),
                    .outliver = calloc(count, sizeof(uint32_t)),
                    .offsets = calloc(count, sizeof(size_t)),
                    .order = calloc(count, sizeof(ranked_block)),
                    .neighbours = calloc(count, sizeof(extent)),
                    .best = layout};
    bool planned = false;
    if (self.block_at && self.outliver && self.offsets && self.order && self.neighbours)
        planned = plan(&self);
    free(self.block_at);
    free(self.outliver);
    free(self.offsets);
    free(self.order);
    free(self.neighbours);
    return planned;
}
