#include "ops/rearrange/gather_byte_kernels.h"

#include "base/simd_bytes.h"
#include "base/sizes.h"

#ifdef ROW_LOOKUP_INSTRUCTIONS
enum {
    ROW = 16,      /* the bytes within which vi_lookup_in_row shuffles */
    NOWHERE = 0x80 /* an index that gives zero */
};

/* The indices that take from `plane` the lanes that it gives, and zeros for the others. */
static vi indices_into(const char *plane, const char *const *planes, const int *lanes, size_t used) {
    uint8_t row[ROW];
    memset(row, NOWHERE, ROW);
    for (size_t lane = 0; lane < used; lane++) {
        MRT_UNROLL
        for (size_t cell = 0; cell < ROW; cell += LANES)
            row[cell + lane] = planes[lane] == plane ? (uint8_t)(cell + (size_t)lanes[lane]) : NOWHERE;
    }
    return vi_broadcast_row(row);
}

static void gather_lanes(char *to, const char *const *planes, const int *lanes, size_t used, size_t cells) {
    const char *sources[LANES];
    vi indices[LANES];
    size_t count = 0;
    size_t bytes = cells * LANES;
    /* Lists the different planes, each with the shuffle that puts its lanes in place. */
    for (size_t lane = 0; lane < used; lane++) {
        size_t known = 0;
        while (known < count && sources[known] != planes[lane])
            known++;
        if (known < count)
            continue;
        sources[count] = planes[lane];
        indices[count] = indices_into(planes[lane], planes, lanes, used);
        count++;
    }
    for (size_t next = 0; next < bytes; next += VECTOR_BYTES) {
        size_t at = size_min(next, bytes - VECTOR_BYTES); /* the last vector may overlap the one before */
        vi gathered = vi_set(0);
        for (size_t i = 0; i < count; i++)
            gathered = vi_or(gathered, vi_lookup_in_row(vi_load(sources[i] + at), indices[i]));
        vi_store(to + at, gathered);
    }
}

MRT_DEFINE_KERNELS(gather_byte_kernels) = {.gather_lanes = gather_lanes};
#else
MRT_DEFINE_KERNELS(gather_byte_kernels) = {.gather_lanes = NULL};
#endif
