#include "tests/support/placement.h"

#include "tests/support/testing.h"

#include <matrt/allocators.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <unistd.h>

enum { NAN_BYTE = 0xFF }; /* four of them make a NaN */

fenced_floats fenced_create(size_t count, bool guard_in_front) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE), bytes = count * sizeof(float);
    size_t usable = (bytes + page - 1) / page * page;
    char *mapping = mmap(NULL, usable + 2 * page, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (mapping == MAP_FAILED || (usable && mprotect(mapping + page, usable, PROT_READ | PROT_WRITE) != 0))
        ck_abort_msg("cannot map %zu bytes", bytes);
    char *data = mapping + page + (guard_in_front ? 0 : usable - bytes);
    memset(data, NAN_BYTE, bytes);
    return (fenced_floats){
        .data = (float *)data, .count = count, .mapping = mapping, .mapped_bytes = usable + 2 * page};
}

void fenced_destroy(fenced_floats *floats) {
    if (floats->mapping)
        munmap(floats->mapping, floats->mapped_bytes);
    *floats = (fenced_floats){0};
}

bool is_untouched(const float *value) {
    uint32_t bits;
    memcpy(&bits, value, sizeof bits);
    return bits == UINT32_MAX;
}

size_t shape_elements(mrt_shape shape) {
    return (size_t)shape.w * (shape.dims > 1 ? shape.h : 1) * (shape.dims > 2 ? shape.c : 1) *
           (shape.dims > 3 ? shape.d : 1);
}

int *outer_extent(mrt_shape *shape) {
    switch (shape->dims) {
    case 1: return &shape->w;
    case 2: return &shape->h;
    default: return &shape->c;
    }
}

/* The layout that mat.h documents, worked out apart from the library's own code. */
typedef struct planes {
    size_t outer, inner; /* the extent of the outermost axis, and the elements in one entry of it */
    size_t pack;         /* the entries that a plane interleaves */
    size_t count;
    size_t stride; /* in floats */
} planes;

/* A `cstep` of 0 leaves no gaps. */
static planes planes_for(mrt_shape shape, int elempack, size_t cstep) {
    planes layout = {.outer = *outer_extent(&shape), .pack = elempack};
    layout.inner = shape_elements(shape) / layout.outer;
    layout.count = (layout.outer + layout.pack - 1) / layout.pack;
    layout.stride = (shape.dims > 2 && cstep ? cstep : layout.inner) * layout.pack;
    return layout;
}

static planes planes_of(const mrt_mat *mat) {
    return planes_for(mrt_mat_shape(mat), mat->elempack, mat->cstep);
}

/* The floats from the first element to the end of the last plane. */
static size_t span(planes s) { return (s.count - 1) * s.stride + s.inner * s.pack; }

static float *entry_start(const mrt_mat *mat, planes s, size_t entry) {
    return (float *)mat->data + entry / s.pack * s.stride + entry % s.pack;
}

static void create_poisoned(mrt_mat *mat, mrt_shape shape, int elempack) {
    mrt_allocator *guard = mrt_guard_create(NULL); /* faults on a read past the block's slack */
    ASSERT_OK(mrt_mat_create(mat, shape, MRT_F32, elempack, guard));
    mrt_allocator_destroy(guard);
    memset(mat->data, NAN_BYTE, mrt_mat_storage_bytes(mat));
}

/* Makes the Mat a range of a parent that has a margin on both sides of it, along axis 0 or 1. */
static void place_in_parent(placed_mat *placed, mrt_shape shape, int elempack, int axis) {
    int *extent = outer_extent(&shape);
    if (axis == 1)
        extent = shape.dims == 3 ? &shape.h : &shape.d;
    int count = *extent, margin = axis == 0 ? elempack : 1;
    *extent += count % margin ? margin : 2 * margin; /* only the last packed plane may be partly filled */
    create_poisoned(&placed->parent, shape, elempack);
    ASSERT_OK(mrt_mat_range(&placed->mat, &placed->parent, axis, margin, count));
}

static void place_in_wrap(placed_mat *placed, mrt_shape shape, int elempack, placement where) {
    bool misaligned = where == WRAP_MISALIGNED;
    size_t cstep = misaligned && shape.dims > 2 ? planes_for(shape, elempack, 0).inner + 1 : 0;
    size_t floats = span(planes_for(shape, elempack, cstep));
    /* An odd number of floats that ends at a page starts off a multiple of 8 bytes. */
    placed->memory = fenced_create(misaligned ? floats | 1 : floats, where == WRAP_AFTER_GUARD);
    ASSERT_OK(mrt_mat_wrap(&placed->mat, placed->memory.data, floats * sizeof(float), shape, MRT_F32,
                           &(mrt_wrap_options){.cstep = cstep, .elempack = elempack}));
}

placed_mat place(const float *values, mrt_shape shape, int elempack, placement where) {
    placed_mat placed = {0};
    if (where == OWNED)
        create_poisoned(&placed.mat, shape, elempack);
    else if (where == OUTER_VIEW || where == INNER_VIEW)
        place_in_parent(&placed, shape, elempack, where == INNER_VIEW && shape.dims > 2 ? 1 : 0);
    else
        place_in_wrap(&placed, shape, elempack, where);
    planes s = planes_of(&placed.mat);
    for (size_t entry = 0; values && entry < s.outer; entry++) {
        float *to = entry_start(&placed.mat, s, entry);
        for (size_t i = 0; i < s.inner; i++)
            to[i * s.pack] = *values++;
    }
    return placed;
}

static void require_untouched(const float *from, const float *end, const mrt_mat *mat) {
    for (; from < end; from++)
        if (!is_untouched(from))
            ck_abort_msg(
                "float %td from the start of a %dx%dx%d Mat packed by %d is not its own, but changed",
                from - (const float *)mat->data, mat->w, mat->h, mat->c, mat->elempack);
}

void unplace(placed_mat *placed) {
    const float *from = placed->parent.data ? placed->parent.data : placed->memory.data;
    if (from) {
        /* The Mat has a parent or fenced memory, and the other has no size. */
        const float *end =
            from + placed->memory.count + mrt_mat_storage_bytes(&placed->parent) / sizeof(float);
        planes s = planes_of(&placed->mat);
        for (size_t plane = 0; plane < s.count; plane++) {
            const float *start = entry_start(&placed->mat, s, plane * s.pack);
            require_untouched(from, start, &placed->mat);
            from = start + s.inner * s.pack;
        }
        require_untouched(from, end, &placed->mat);
    }
    mrt_mat_release(&placed->mat);
    mrt_mat_release(&placed->parent);
    fenced_destroy(&placed->memory);
}

placement random_placement(void) { return (placement)random_int(0, PLACEMENTS - 1); }

/* Leans towards the machine's packing, which has the most code of its own. */
int random_elempack(void) {
    const int packs[] = {1, 1, 4, 8, 16, mrt_native_elempack(), mrt_native_elempack()};
    return packs[random_int(0, 6)];
}

static float *allocate_floats(size_t count) {
    float *floats = calloc(count + 1, sizeof(float));
    if (!floats)
        abort();
    return floats;
}

float *random_floats(size_t count, float lowest, float highest) {
    float *values = allocate_floats(count);
    for (size_t i = 0; i < count; i++)
        values[i] = random_float(lowest, highest);
    return values;
}

float *dense_copy(const mrt_mat *mat) {
    planes s = planes_of(mat);
    float *values = allocate_floats(s.outer * s.inner);
    for (size_t entry = 0; entry < s.outer; entry++) {
        const float *from = entry_start(mat, s, entry);
        for (size_t i = 0; i < s.inner; i++)
            values[entry * s.inner + i] = from[i * s.pack];
    }
    return values;
}

test_workspace workspace_create(size_t bytes) {
    /* An arena needs some buffer, and one float holds no block. A few spare floats move its alignment. */
    size_t floats = bytes ? (bytes + sizeof(float) - 1) / sizeof(float) : 1;
    test_workspace workspace = {.memory = fenced_create(floats + (size_t)random_int(0, 3) * 5, false)};
    workspace.allocator = mrt_arena_create(
        &(mrt_arena_options){.buffer = workspace.memory.data, .buffer_bytes = bytes ? bytes : sizeof(float)});
    if (!workspace.allocator)
        ck_abort_msg("%s", mrt_last_error());
    return workspace;
}

test_workspace workspace_create_unlimited(void) { return (test_workspace){mrt_guard_create(NULL)}; }

void workspace_destroy(test_workspace *workspace) {
    if (mrt_allocator_get_stats(workspace->allocator).live_blocks)
        ck_abort_msg("the op kept some of its workspace");
    mrt_allocator_destroy(workspace->allocator);
    fenced_destroy(&workspace->memory);
}
