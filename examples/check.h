/* How the larger examples handle a failure: they say why, and exit. A server would return the error instead.
 */
#ifndef EXAMPLES_CHECK_H
#define EXAMPLES_CHECK_H

#include <matrt/status.h>
#include <stdio.h>
#include <stdlib.h>

static inline _Noreturn void fail(const char *message) {
    fprintf(stderr, "error: %s\n", message);
    exit(EXIT_FAILURE);
}

/* For the calls that return a status. */
static inline void check(mrt_status status) {
    if (status != MRT_OK)
        fail(mrt_last_error());
}

/* For the calls that return an object, or NULL. */
static inline void *checked(void *object) {
    if (!object)
        fail(mrt_last_error());
    return object;
}

#endif
