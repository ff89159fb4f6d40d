/* Whether two Mats share a byte. The gaps between planes belong to neither. */
#include "mat/internal.h"

/* Loose, but quick enough to settle nearly every question of overlap. */
static size_t bytes_at_most(const mrt_mat *mat) { return mat->cstep * (size_t)mat->c * mat->elemsize; }

bool mrt_mat_overlaps(const mrt_mat *a, const mrt_mat *b) {
    if (!a || !a->data || !b || !b->data)
        return false;
    if (!bytes_overlap(a->data, bytes_at_most(a), b->data, bytes_at_most(b)))
        return false;
    byte_runs first = runs_of(a);
    byte_runs second = runs_of(b);
    while (first.count && second.count) {
        byte_runs *earlier = first.start <= second.start ? &first : &second;
        const byte_runs *later = earlier == &first ? &second : &first;
        if (earlier->start + earlier->length > later->start)
            return true;
        earlier->start += earlier->stride;
        earlier->count--;
    }
    return false;
}
