/* The plans of a planned allocator. A plan is a recorded pass whose blocks have places, and all the plans
 * use one slab.
 *
 * Which plan a pass follows shows only as it goes. So plans that begin with the same events give the blocks
 * of those events the same places, and a pass can change from one to another where they part. */
#ifndef MRT_ALLOC_PLAN_SET_H
#define MRT_ALLOC_PLAN_SET_H

#include "alloc/planner.h"

enum { MOST_PLANS = 8 };

/* An event, as the fast paths read it. An allocation in the slab has `size`, and a free there has `freed`.
 * The events of other blocks, and the end, have neither, so the fast paths match no call with them. */
typedef struct plan_step {
    size_t size;
    void *freed;
    union {
        void *address;     /* with `size` */
        size_t freed_size; /* with `freed` */
    };
} plan_step;

typedef struct pass_plan {
    pass_record pass;
    uint32_t *block_at;                 /* the index of each event's block */
    plan_step *steps;                   /* one for each event, and one for the end */
    uint32_t shared_events[MOST_PLANS]; /* how many first events it has in common with each plan of the set */
    size_t peak_bytes, peak_blocks;     /* live at once, of the blocks that the pass frees */

    /* For plan_policy.c. */
    uint64_t digest;
    uint64_t last_seen; /* the number of the latest pass that was this one */
    bool provisional;   /* its pass has come only once */
} pass_plan;

/* Zero is an empty set. */
typedef struct plan_set {
    pass_plan plans[MOST_PLANS]; /* the largest first */
    size_t count;
    size_t slab_bytes, most_live_blocks;
    uintptr_t slab_start; /* that the steps were written for; 0 before they are */
} plan_set;

/* A call that a plan may expect next. */
typedef struct pass_call {
    enum { CALL_ALLOCATE, CALL_FREE_IN_SLAB, CALL_FREE_OUTSIDE_SLAB, CALL_END_PASS } kind;
    union {
        size_t size;         /* to allocate */
        const void *address; /* to free in the slab */
        size_t block_index;  /* to free outside it */
    };
} pass_call;

/* These two change which plans there are, and move the others. mrt_plan_set_pack must follow.
 * The first copies `pass` into a set that has room, and returns NULL without memory. */
pass_plan *mrt_plan_set_add(plan_set *set, const pass_record *pass);
void mrt_plan_set_remove(plan_set *set, pass_plan *plan);

/* Gives every block its place. Without the memory for that, the set is emptied. */
void mrt_plan_set_pack(plan_set *set);

/* Writes the steps for a slab at this address. */
void mrt_plan_set_bind(plan_set *set, uintptr_t slab_start);

void mrt_plan_set_clear(plan_set *set);

/* The plan that begins with `current`'s first `done` events and then expects `call`; or NULL. */
pass_plan *mrt_plan_set_find(plan_set *set, const pass_plan *current, size_t done, pass_call call);

#endif
