/* The one argument that every norm takes. */
#ifndef MRT_OPS_NORMALIZE_EPSILON_H
#define MRT_OPS_NORMALIZE_EPSILON_H

#include "base/error.h"

static inline mrt_status check_epsilon(const char *op, float epsilon) {
    if (!(epsilon >= 0))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: epsilon is %g, but must be 0 or more", op, (double)epsilon);
    return MRT_OK;
}

#endif
