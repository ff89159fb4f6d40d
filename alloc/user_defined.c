/* An allocator made from the user's callbacks. */
#include "alloc/direct.h"

#include <stdio.h>

static mrt_status check_callbacks(const mrt_allocator_callbacks *callbacks) {
    if (!callbacks)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "allocator: callbacks is NULL");
    if (!callbacks->allocate)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "allocator: callbacks->allocate is NULL");
    if (!callbacks->free)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "allocator: callbacks->free is NULL");
    return MRT_OK;
}

mrt_allocator *mrt_allocator_create(const mrt_allocator_callbacks *callbacks, void *user) {
    if (check_callbacks(callbacks) != MRT_OK)
        return NULL;
    const char *name = callbacks->name ? callbacks->name : "user allocator";
    direct_allocator *self = (direct_allocator *)mrt_allocator_new(
        (allocator_setup){&mrt_direct_kind, name, sizeof *self, .shared = !callbacks->one_thread});
    if (!self)
        return NULL;
    self->callbacks = *callbacks;
    self->user = user;
    snprintf(self->name, sizeof self->name, "%s", name);
    self->base.name = self->name;
    return &self->base;
}
