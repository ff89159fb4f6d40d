#include "ops/rearrange/copy_kernels.h"

#include "ops/rearrange/move_bytes.h"
#include "ops/rearrange/move_lanes.h"

MRT_INLINE void copy_items(char *to, const char *from, size_t bytes, copy_loop inner, copy_loop outer) {
    for (ptrdiff_t row = 0; row < (ptrdiff_t)outer.count; row++) {
        char *to_row = to + row * outer.to_step;
        const char *from_row = from + row * outer.from_step;
        for (ptrdiff_t i = 0; i < (ptrdiff_t)inner.count; i++)
            move_bytes(to_row + i * inner.to_step, from_row + i * inner.from_step, bytes);
    }
}

/* LANES items of four bytes that are `step` items apart, a constant: -1 for a flip, 0 for a repeat, or 2. It
 * reads nothing beyond them. */
MRT_INLINE vf load_stepping(const float *from, ptrdiff_t step) {
    if (step == -1)
        return vf_flip_lanes(vf_load(from - (LANES - 1)), LANES - 1);
    if (step == 0)
        return vf_set(load_word(from));
    vf first = vf_load(from);
    vf second = vf_load(from + LANES - 1); /* ends on the last item */
    vf picked = first;
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        picked[i] = 2 * i < LANES ? first[2 * i] : second[2 * i - (LANES - 1)];
    return picked;
}

/* Rows of at least LANES items. The last vector steps back over the one before it. */
MRT_INLINE void copy_stepping(char *to, const char *from, size_t count, ptrdiff_t step, copy_loop outer) {
    ptrdiff_t last = (ptrdiff_t)count - LANES;
    for (ptrdiff_t row = 0; row < (ptrdiff_t)outer.count; row++) {
        float *to_row = (float *)(to + row * outer.to_step);
        const float *from_row = (const float *)(from + row * outer.from_step);
        for (ptrdiff_t i = 0; i < last; i += LANES)
            vf_store(to_row + i, load_stepping(from_row + i * step, step));
        vf_store(to_row + last, load_stepping(from_row + last * step, step));
    }
}

/* Items of four bytes. */
static void copy_words(char *to, const char *from, copy_loop inner, copy_loop outer) {
    const ptrdiff_t word = sizeof(float);
    bool fills_vectors = inner.to_step == word && inner.count >= LANES;
    if (fills_vectors && inner.from_step == -word)
        copy_stepping(to, from, inner.count, -1, outer);
    else if (fills_vectors && inner.from_step == 0)
        copy_stepping(to, from, inner.count, 0, outer);
    else if (fills_vectors && inner.from_step == 2 * word)
        copy_stepping(to, from, inner.count, 2, outer);
    else
        copy_items(to, from, sizeof(float), inner, outer);
}

/* Items of any other size. The three branches look alike, but in the first two the compiler knows the range
 * of the size, and takes the choices of move_bytes out of the loops. */
static void copy_odd_items(char *to, const char *from, size_t bytes, copy_loop inner, copy_loop outer) {
    /* NOLINTBEGIN(bugprone-branch-clone) */
    if (bytes > 8 && bytes < 16)
        copy_items(to, from, bytes, inner, outer);
    else if (bytes > 16 && bytes < 32)
        copy_items(to, from, bytes, inner, outer);
    else
        copy_items(to, from, bytes, inner, outer);
    /* NOLINTEND(bugprone-branch-clone) */
}

static void items(char *to, const char *from, size_t item_bytes, const copy_loop loops[2]) {
    switch (item_bytes) {
    case 1: copy_items(to, from, 1, loops[0], loops[1]); break;
    case 2: copy_items(to, from, 2, loops[0], loops[1]); break;
    case 4: copy_words(to, from, loops[0], loops[1]); break;
    case 8: copy_items(to, from, 8, loops[0], loops[1]); break;
    case 16: copy_items(to, from, 16, loops[0], loops[1]); break;
    case 32: copy_items(to, from, 32, loops[0], loops[1]); break;
    case 64: copy_items(to, from, 64, loops[0], loops[1]); break;
    default: copy_odd_items(to, from, item_bytes, loops[0], loops[1]); break;
    }
}

static void cells(float *to, size_t to_step, const float *from, ptrdiff_t from_step, size_t count,
                  size_t pack) {
    const ptrdiff_t word = sizeof(float);
    const copy_loop loops[] = {{count, (ptrdiff_t)to_step * word, from_step * word}, {.count = 1}};
    items((char *)to, (const char *)from, pack * sizeof(float), loops);
}

/* The most planes from which a cell is put together by permutations. A channel shuffle of two groups that
 * straddle planes needs four. From more, it is quicker to load each lane by itself. */
enum { MOST_PERMUTED_PLANES = 4 };

/* Lane i takes lane lanes[i] of the plane numbered owners[i]. */
MRT_INLINE void permute_planes(float *to, const float *const *planes, size_t plane_count, vf owners, vi lanes,
                               size_t count) {
    const float *from[MOST_PERMUTED_PLANES];
    vmask owned[MOST_PERMUTED_PLANES];
    MRT_UNROLL
    for (size_t p = 0; p < plane_count; p++) {
        from[p] = planes[p];
        owned[p] = vf_equal(owners, vf_set((float)p));
    }
    for (size_t i = 0; i < count * LANES; i += LANES) {
        vf cell = vf_permute(vf_load(from[0] + i), lanes);
        MRT_UNROLL
        for (size_t p = 1; p < plane_count; p++)
            cell = vf_select(owned[p], vf_permute(vf_load(from[p] + i), lanes), cell);
        vf_store(to + i, cell);
    }
}

/* Loads `lanes` lanes of each cell, a constant, one scalar at a time. Those from `used` on repeat lane 0. */
MRT_INLINE void load_first_lanes(char *to, const char *const *given, size_t used, copy_loop cells,
                                 size_t lanes) {
    const char *from[LANES];
    MRT_UNROLL
    for (size_t lane = 0; lane < lanes; lane++)
        from[lane] = given[lane < used ? lane : 0];
    for (ptrdiff_t i = 0; i < (ptrdiff_t)cells.count; i++) {
        vf cell = vf_set(load_word(from[0] + i * cells.from_step));
        MRT_UNROLL
        for (size_t lane = 1; lane < lanes; lane++)
            cell[lane] = load_word(from[lane] + i * cells.from_step);
        vi_store(to + i * cells.to_step, vi_bits(cell));
    }
}

/* Each lane comes from a row of at least LANES neighbours. The last tile steps back over the one before
 * it. */
static void transpose_rows(char *to, const char *const *given, size_t used, copy_loop cells) {
    const char *from[LANES];
    for (size_t lane = 0; lane < LANES; lane++)
        from[lane] = given[lane < used ? lane : 0];
    for (size_t next = 0; next < cells.count; next += LANES) {
        size_t first = size_min(next, cells.count - LANES);
        vf tile[LANES];
        MRT_UNROLL
        for (size_t lane = 0; lane < LANES; lane++)
            tile[lane] = vf_from_bits(vi_load(from[lane] + first * sizeof(float)));
        vf_transpose(tile);
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++)
            vi_store(to + (ptrdiff_t)(first + i) * cells.to_step, vi_bits(tile[i]));
    }
}

static void load_lanes(char *to, const char *const *from, size_t used, const copy_loop *cells) {
    enum { COLOURS = 3 }; /* an image's, at either end of a network */
    if (cells->from_step == sizeof(float) && cells->count >= LANES)
        transpose_rows(to, from, used, *cells);
    else if (used <= COLOURS)
        load_first_lanes(to, from, used, *cells, COLOURS);
    else
        load_first_lanes(to, from, used, *cells, LANES);
}

static MRT_NOINLINE void load_lanes_of_planes(float *to, const float *const *planes, const int *lanes,
                                              size_t used, size_t count) {
    const char *from[LANES] = {(const char *)(planes[0] + lanes[0])};
    for (size_t lane = 1; lane < used; lane++)
        from[lane] = (const char *)(planes[lane] + lanes[lane]);
    load_lanes((char *)to, from, used, &(copy_loop){count, VECTOR_BYTES, VECTOR_BYTES});
}

static void gather_lanes(float *to, const float *const *planes, const int *lanes, size_t used, size_t count) {
    /* Lists the different planes, and notes for each lane which of them it comes from. */
    const float *distinct[LANES] = {planes[0]};
    float owner_of[LANES] = {0};
    size_t plane_count = 1;
    bool in_order = true;
    for (size_t i = 0; i < used; i++) {
        size_t p = 0;
        while (p < plane_count && distinct[p] != planes[i])
            p++;
        if (p == plane_count) {
            distinct[p] = planes[i];
            plane_count++;
        }
        owner_of[i] = (float)(int)p;
        in_order &= p == 0 && lanes[i] == (int)i;
    }
    vf owners = vf_load(owner_of);
    vi order = vi_load(lanes);
    if (in_order)
        memcpy(to, planes[0], count * LANES * sizeof(float));
    else if (plane_count == 1)
        permute_planes(to, distinct, 1, owners, order, count);
    else if (plane_count == 2)
        permute_planes(to, distinct, 2, owners, order, count);
    else if (plane_count == 3)
        permute_planes(to, distinct, 3, owners, order, count);
    else if (plane_count == MOST_PERMUTED_PLANES)
        permute_planes(to, distinct, MOST_PERMUTED_PLANES, owners, order, count);
    else
        load_lanes_of_planes(to, planes, lanes, used, count);
}

MRT_DEFINE_KERNELS(copy_kernels) = {
    .items = items, .cells = cells, .load_lanes = load_lanes, .gather_lanes = gather_lanes};
