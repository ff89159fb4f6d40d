#include "ops/rearrange/copy_kernels.h"

#include "ops/rearrange/move_bytes.h"

MRT_INLINE void copy_items(char *to, const char *from, size_t bytes, copy_loop inner, copy_loop outer) {
    for (ptrdiff_t row = 0; row < (ptrdiff_t)outer.count; row++) {
        char *to_row = to + row * outer.to_step;
        const char *from_row = from + row * outer.from_step;
        for (ptrdiff_t i = 0; i < (ptrdiff_t)inner.count; i++)
            move_bytes(to_row + i * inner.to_step, from_row + i * inner.from_step, bytes);
    }
}

/* LANES items of four bytes, which are `step` items apart: -1, 0 or 2. It reads nothing beyond them. */
MRT_INLINE vf load_stepping(const float *from, ptrdiff_t step) {
    if (step == -1)
        return vf_flip_lanes(vf_load(from - (LANES - 1)), LANES - 1);
    if (step == 0) {
        int32_t bits;
        memcpy(&bits, from, sizeof bits);
        return vf_from_bits(vi_set(bits));
    }
    vf first = vf_load(from), second = vf_load(from + LANES - 1), picked = first;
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

static void items(char *to, const char *from, size_t item_bytes, const copy_loop loops[2]) {
    switch (item_bytes) {
    case 1: copy_items(to, from, 1, loops[0], loops[1]); break;
    case 2: copy_items(to, from, 2, loops[0], loops[1]); break;
    case 4: copy_words(to, from, loops[0], loops[1]); break;
    case 8: copy_items(to, from, 8, loops[0], loops[1]); break;
    case 16: copy_items(to, from, 16, loops[0], loops[1]); break;
    case 32: copy_items(to, from, 32, loops[0], loops[1]); break;
    case 64: copy_items(to, from, 64, loops[0], loops[1]); break;
    default: copy_items(to, from, item_bytes, loops[0], loops[1]); break;
    }
}

static void cells(float *to, size_t to_step, const float *from, ptrdiff_t from_step, size_t count,
                  size_t pack) {
    const ptrdiff_t word = sizeof(float);
    const copy_loop loops[] = {{count, (ptrdiff_t)to_step * word, from_step * word}, {.count = 1}};
    items((char *)to, (const char *)from, pack * sizeof(float), loops);
}

/* Shuffling two groups that straddle planes draws on four planes. More than that take further passes. */
enum { PASS_PLANES = 4 };

/* Lane i takes lane lanes[i] of the plane numbered owners[i]. If `keeps`, lanes of no such plane stay. */
MRT_INLINE void gather_pass(float *to, const float *const *planes, size_t plane_count, vf owners, vi lanes,
                            size_t count, bool keeps) {
    const float *from[PASS_PLANES];
    vmask owned[PASS_PLANES];
    MRT_UNROLL
    for (size_t p = 0; p < plane_count; p++) {
        from[p] = planes[p];
        owned[p] = vf_equal(owners, vf_set((float)p));
    }
    for (size_t i = 0; i < count * LANES; i += LANES) {
        vf cell = keeps ? vf_load(to + i) : vf_zero();
        MRT_UNROLL
        for (size_t p = 0; p < plane_count; p++) {
            vf moved = vf_permute(vf_load(from[p] + i), lanes);
            cell = p == 0 && !keeps ? moved : vf_select(owned[p], moved, cell);
        }
        vf_store(to + i, cell);
    }
}

static void gather_lanes(float *to, const float *const *planes, const int *lanes, size_t used, size_t count) {
    const float *distinct[LANES] = {planes[0]};
    float owner_of[LANES] = {0};
    size_t plane_count = 1;
    bool in_order = true;
    for (size_t i = 0; i < used; i++) {
        size_t p = 0;
        while (p < plane_count && distinct[p] != planes[i])
            p++;
        if (p == plane_count)
            distinct[plane_count++] = planes[i];
        owner_of[i] = (float)(int)p;
        in_order &= p == 0 && lanes[i] == (int)i;
    }
    vf owners = vf_load(owner_of);
    vi order = vi_load(lanes);
    if (in_order)
        memcpy(to, planes[0], count * LANES * sizeof(float));
    else if (plane_count == 1)
        gather_pass(to, distinct, 1, owners, order, count, false);
    else if (plane_count == 2)
        gather_pass(to, distinct, 2, owners, order, count, false);
    else if (plane_count == 3)
        gather_pass(to, distinct, 3, owners, order, count, false);
    else
        gather_pass(to, distinct, PASS_PLANES, owners, order, count, false);
    for (size_t p = PASS_PLANES; p < plane_count; p++)
        gather_pass(to, distinct + p, 1, vf_sub(owners, vf_set((float)(int)p)), order, count, true);
}

MRT_DEFINE_KERNELS(copy_kernels) = {.items = items, .cells = cells, .gather_lanes = gather_lanes};
