/* For kernels: copying one item, whose size is often a constant and often too small for a call to memcpy. */
#ifndef MRT_OPS_REARRANGE_MOVE_BYTES_H
#define MRT_OPS_REARRANGE_MOVE_BYTES_H

#include "base/simd.h"

enum {
    VECTOR_BYTES = sizeof(vi),
    LINE_BYTES = 64,        /* of the cache */
    MOST_INLINE_BYTES = 512 /* past this the C library's copy, which aligns its stores, is as fast */
};

/* From `unit` to twice that many bytes, as two moves that may overlap. */
MRT_INLINE void move_ends(char *to, const char *from, size_t bytes, size_t unit) {
    memcpy(to, from, unit);
    if (bytes > unit)
        memcpy(to + bytes - unit, from + bytes - unit, unit);
}

MRT_INLINE void move_bytes(char *to, const char *from, size_t bytes) {
    if (bytes > MOST_INLINE_BYTES) {
        memcpy(to, from, bytes);
    } else if (bytes >= VECTOR_BYTES) {
        size_t last = bytes - VECTOR_BYTES;
        for (size_t at = 0; at < last; at += VECTOR_BYTES)
            vi_store(to + at, vi_load(from + at));
        vi_store(to + last, vi_load(from + last));
    } else if (bytes >= 32) {
        move_ends(to, from, bytes, 32);
    } else if (bytes >= 16) {
        move_ends(to, from, bytes, 16);
    } else if (bytes >= 8) {
        move_ends(to, from, bytes, 8);
    } else if (bytes >= 4) {
        move_ends(to, from, bytes, 4);
    } else if (bytes >= 2) {
        move_ends(to, from, bytes, 2);
    } else {
        *to = *from;
    }
}

#endif
