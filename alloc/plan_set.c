#include "alloc/plan_set.h"

#include <stdlib.h>
#include <string.h>

static void free_plan(pass_plan *plan) {
    free(plan->pass.blocks);
    free(plan->block_at);
    free(plan->steps);
}

static void index_events(pass_plan *plan) {
    for (uint32_t i = 0; i < plan->pass.count; i++) {
        const planned_block *block = &plan->pass.blocks[i];
        plan->block_at[block->birth] = i;
        if (block->death != NEVER_FREED)
            plan->block_at[block->death] = i;
    }
}

static void measure_peaks(pass_plan *plan) {
    size_t live_bytes = 0, live_blocks = 0;
    for (size_t event = 0; event < plan->pass.event_count; event++) {
        const planned_block *block = &plan->pass.blocks[plan->block_at[event]];
        if (event == block->death) {
            live_blocks--;
            live_bytes -= block->size;
        } else if (block->death != NEVER_FREED) {
            live_blocks++;
            live_bytes += block->size;
        }
        plan->peak_blocks = size_max(plan->peak_blocks, live_blocks);
        plan->peak_bytes = size_max(plan->peak_bytes, live_bytes);
    }
}

pass_plan *mrt_plan_set_add(plan_set *set, const pass_record *pass) {
    pass_plan plan = {.pass = {calloc(pass->count, sizeof(planned_block)), pass->count, pass->event_count},
                      .block_at = calloc(pass->event_count, sizeof(uint32_t)),
                      .steps = calloc(pass->event_count + 1, sizeof(plan_step))};
    if (!plan.pass.blocks || !plan.block_at || !plan.steps) {
        free_plan(&plan);
        return NULL;
    }
    memcpy(plan.pass.blocks, pass->blocks, pass->count * sizeof(planned_block));
    index_events(&plan);
    measure_peaks(&plan);

    size_t place = 0;
    while (place < set->count && set->plans[place].peak_bytes >= plan.peak_bytes)
        place++;
    memmove(&set->plans[place + 1], &set->plans[place], (set->count - place) * sizeof plan);
    set->plans[place] = plan;
    set->count++;
    return &set->plans[place];
}

void mrt_plan_set_remove(plan_set *set, pass_plan *plan) {
    free_plan(plan);
    set->count--;
    memmove(plan, plan + 1, (size_t)(&set->plans[set->count] - plan) * sizeof *plan);
}

void mrt_plan_set_clear(plan_set *set) {
    for (size_t i = 0; i < set->count; i++)
        free_plan(&set->plans[i]);
    set->count = 0;
    set->slab_bytes = 0;
}

static uint32_t count_shared_events(const pass_plan *a, const pass_plan *b) {
    size_t most = size_min(a->pass.event_count, b->pass.event_count);
    uint32_t event = 0;
    for (; event < most; event++) {
        uint32_t index = a->block_at[event];
        if (b->block_at[event] != index || a->pass.blocks[index].size != b->pass.blocks[index].size)
            break;
    }
    return event;
}

/* A block stays out of the slab if it outlives any of the passes that may be under way at its birth. It goes
 * low if it is still live where one of those parts from this. */
static void classify_blocks(const plan_set *set, pass_plan *plan) {
    for (size_t i = 0; i < plan->pass.count; i++) {
        planned_block *block = &plan->pass.blocks[i];
        block->in_slab = true;
        block->goes_low = false;
        for (size_t other = 0; other < set->count; other++) {
            uint32_t shared = plan->shared_events[other];
            if (block->birth >= shared)
                continue;
            if (set->plans[other].pass.blocks[i].death == NEVER_FREED)
                block->in_slab = false;
            if (block->death >= shared)
                block->goes_low = true;
        }
    }
}

/* Copies the places of the first blocks from the earlier plan that shares the most events, and returns how
 * many events those are. That plan agrees with each other earlier one for as long as this one must. */
static size_t pin_shared_blocks(const plan_set *set, pass_plan *plan) {
    const pass_plan *closest = set->plans;
    size_t shared = 0;
    for (size_t earlier = 0; &set->plans[earlier] != plan; earlier++) {
        if (plan->shared_events[earlier] > shared) {
            shared = plan->shared_events[earlier];
            closest = &set->plans[earlier];
        }
    }
    for (size_t i = 0; i < plan->pass.count && plan->pass.blocks[i].birth < shared; i++)
        plan->pass.blocks[i].offset = closest->pass.blocks[i].offset;
    return shared;
}

/* The largest plan is packed first and freely, since it sets the slab's size. The rest need only fit. */
void mrt_plan_set_pack(plan_set *set) {
    set->slab_bytes = set->most_live_blocks = 0;
    set->slab_start = 0;
    for (pass_plan *plan = set->plans; plan != set->plans + set->count; plan++) {
        for (size_t other = 0; other < set->count; other++)
            plan->shared_events[other] = count_shared_events(plan, &set->plans[other]);
        classify_blocks(set, plan);
        size_t pinned_events = pin_shared_blocks(set, plan);
        packing_problem problem = {plan->pass, plan->block_at, pinned_events, set->slab_bytes};
        size_t bytes;
        if (!mrt_plan_offsets(&problem, &bytes)) {
            mrt_plan_set_clear(set);
            return;
        }
        /* Even a slab that holds no block must be a range of the region. */
        set->slab_bytes = size_max(set->slab_bytes, size_max(bytes, MRT_ALIGNMENT));
        set->most_live_blocks = size_max(set->most_live_blocks, plan->peak_blocks);
    }
}

static void write_steps(pass_plan *plan, uintptr_t slab_start) {
    for (size_t event = 0; event < plan->pass.event_count; event++) {
        const planned_block *block = &plan->pass.blocks[plan->block_at[event]];
        void *address = (void *)(slab_start + block->offset);
        if (!block->in_slab)
            plan->steps[event] = (plan_step){0};
        else if (event == block->birth)
            plan->steps[event] = (plan_step){.size = block->size, .address = address};
        else
            plan->steps[event] = (plan_step){.freed = address, .freed_size = block->size};
    }
}

void mrt_plan_set_bind(plan_set *set, uintptr_t slab_start) {
    if (set->slab_start == slab_start)
        return;
    set->slab_start = slab_start;
    for (size_t i = 0; i < set->count; i++)
        write_steps(&set->plans[i], slab_start);
}

static bool expects(const pass_plan *plan, size_t event, pass_call call) {
    if (event == plan->pass.event_count)
        return call.kind == CALL_END_PASS;
    uint32_t index = plan->block_at[event];
    const planned_block *block = &plan->pass.blocks[index];
    if (event == block->birth)
        return call.kind == CALL_ALLOCATE && call.size == block->size;
    if (block->in_slab)
        return call.kind == CALL_FREE_IN_SLAB && call.address == plan->steps[event].freed;
    return call.kind == CALL_FREE_OUTSIDE_SLAB && call.block_index == index;
}

pass_plan *mrt_plan_set_find(plan_set *set, const pass_plan *current, size_t done, pass_call call) {
    for (size_t i = 0; i < set->count; i++)
        if (current->shared_events[i] >= done && expects(&set->plans[i], done, call))
            return &set->plans[i];
    return NULL;
}
