/* The fields of mrt_offsets, for the ops that take one. */
#ifndef MRT_OPS_REARRANGE_OFFSETS_H
#define MRT_OPS_REARRANGE_OFFSETS_H

#include <matrt/rearrange.h>

enum { FIELD_W, FIELD_H, FIELD_D, FIELD_C, FIELDS };

/* The axis that a field names in `mat`, or a negative number if the Mat has no such axis. */
static inline int axis_of_field(const mrt_mat *mat, int field) {
    if (field == FIELD_C)
        return mat->dims >= 3 ? 0 : -1;
    if (field == FIELD_D && mat->dims < 4)
        return -1;
    return mat->dims - 1 - field;
}

static inline int field_of(mrt_offsets offsets, int field) {
    return (const int[FIELDS]){offsets.w, offsets.h, offsets.d, offsets.c}[field];
}

#endif
