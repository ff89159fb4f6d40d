/* Mats whose elements lie in a read-only mapping of a file. An op that packs such weights drops their pages
 * as it goes, so that even the largest tensor is never held twice. */
#ifndef MRT_MAT_MAPPED_H
#define MRT_MAT_MAPPED_H

#include <matrt/mat.h>

/* One of a Mat's `flags`, clear of those in internal.h. A view does not inherit it. */
enum { MAT_MAPPED = 1 << 8 };

/* Pages are dropped this many bytes at a time, which makes the system call's cost negligible. */
enum { MAPPED_BYTES_AT_ONCE = 1 << 20 };

static inline void mat_mark_mapped(mrt_mat *mat) { mat->flags |= MAT_MAPPED; }
static inline bool mat_is_mapped(const mrt_mat *mat) { return mat->flags & MAT_MAPPED; }

#endif
