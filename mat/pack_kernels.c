/* Transposes of every item size, all built from one step: zipping two vectors. */
#include "mat/pack_kernels.h"

#include "base/simd.h"
#include "base/sizes.h"
#include "mat/internal.h"

/* A zip of small items works within each block of a vector. */
enum { VECTOR_BYTES = sizeof(vi), BLOCK_BYTES = 16, MOST_ROWS = 16 };

/* When a transposition takes several passes, each covers this many interleaved bytes, so that the next finds
 * them in L1. */
enum { PASS_BYTES = 4096 };

/* Interleaves or deinterleaves `count` vectors that hold `items` items in each span that a zip works within.
 * No more than `items` vectors meet in one result, so the rest is a matter of renaming registers. */
MRT_INLINE void transpose_vectors(vi *vectors, size_t count, size_t item_bytes, size_t items,
                                  bool interleaving) {
    size_t group = count < items ? count : items;
    size_t groups = count / group;
    vi result[MOST_ROWS];
    MRT_UNROLL
    for (size_t g = 0; g < groups; g++) {
        vi *members = vectors + (interleaving ? g * group : g);
        size_t step = interleaving ? 1 : groups;
        vi_zip_rounds(members, step, group, item_bytes, __builtin_ctzl(interleaving ? group : items));
        MRT_UNROLL
        for (size_t i = 0; i < group; i++)
            result[interleaving ? i * groups + g : g * group + i] = members[i * step];
    }
    MRT_UNROLL
    for (size_t i = 0; i < count; i++)
        vectors[i] = result[i];
}

/* One vector from each of `count` rows. Those past `real_rows` are spare, and take the place of row 0. */
MRT_INLINE void transpose_tile(char *interleaved, size_t step, char *rows, size_t stride, size_t real_rows,
                               size_t item_bytes, size_t count, bool interleaving) {
    size_t block = item_bytes > BLOCK_BYTES ? item_bytes : BLOCK_BYTES;
    vi vectors[MOST_ROWS];
    if (interleaving) {
        MRT_UNROLL
        for (size_t i = 0; i < count; i++)
            vectors[i] = vi_load(rows + (i < real_rows ? i * stride : 0));
        transpose_vectors(vectors, count, item_bytes, block / item_bytes, true);
        transpose_vectors(vectors, count, block, VECTOR_BYTES / block, true);
        MRT_UNROLL
        for (size_t i = 0; i < count; i++)
            vi_store(interleaved + i * step, vectors[i]);
    } else {
        MRT_UNROLL
        for (size_t i = 0; i < count; i++)
            vectors[i] = vi_load(interleaved + i * step);
        transpose_vectors(vectors, count, block, VECTOR_BYTES / block, false);
        transpose_vectors(vectors, count, item_bytes, block / item_bytes, false);
        /* Backwards, so that row 0 overwrites the spare ones. */
        MRT_UNROLL
        for (size_t back = 0; back < count; back++) {
            size_t i = count - 1 - back;
            vi_store(rows + (i < real_rows ? i * stride : 0), vectors[i]);
        }
    }
}

/* A full tile of 16 rows of bytes, for vectors of two blocks, which would otherwise spill. Even and odd
 * vectors meet only in the last round, so until then they go one half after the other. */
MRT_INLINE void transpose_bytes_by_halves(char *interleaved, char *rows, size_t stride, bool interleaving) {
    enum { HALF = MOST_ROWS / 2 };
    vi halves[2][HALF], pair[2];
    MRT_UNROLL
    for (size_t half = 0; half < 2; half++) {
        MRT_OPAQUE(interleaved); /* the second half loads again, rather than keep what the first loaded */
        MRT_UNROLL
        for (size_t i = 0; i < HALF; i++) {
            if (!interleaving)
                vi_zip(pair, vi_load(interleaved + i * VECTOR_BYTES),
                       vi_load(interleaved + (HALF + i) * VECTOR_BYTES), BLOCK_BYTES);
            halves[half][i] = interleaving ? vi_load(rows + (2 * i + half) * stride) : pair[half];
        }
        vi_zip_rounds(halves[half], 1, HALF, 1, __builtin_ctz(HALF));
    }
    MRT_UNROLL
    for (size_t i = 0; i < HALF; i++, rows += 2 * stride) {
        vi_zip(pair, halves[0][i], halves[1][i], 1);
        if (interleaving)
            vi_zip(pair, pair[0], pair[1], BLOCK_BYTES);
        MRT_OPAQUE(rows);
        vi_store(interleaving ? interleaved + i * VECTOR_BYTES : rows, pair[0]);
        vi_store(interleaving ? interleaved + (HALF + i) * VECTOR_BYTES : rows + stride, pair[1]);
    }
}

/* The rows are a whole number of vectors long. `count` is the width, or else fills just one vector. */
MRT_INLINE void transpose_tiles(const transposition *job, size_t item_bytes, size_t count,
                                bool interleaving) {
    char *interleaved = job->interleaved;
    char *rows = job->rows;
    char *end = rows + job->length * item_bytes;
    size_t stride = job->row_stride;
    size_t real_rows = job->row_count;
    bool square = count * item_bytes == VECTOR_BYTES;
    size_t width = square ? job->width : count;
    size_t step = square ? width * item_bytes : VECTOR_BYTES;
    for (; rows < end; rows += VECTOR_BYTES, interleaved += VECTOR_BYTES * width) {
        /* A running pointer for each of 16 rows would not fit in the registers. */
        MRT_OPAQUE(rows);
        MRT_OPAQUE(interleaved);
        /* Bytes take the most zips, which leaves no time to ask of each row whether it is spare. */
        bool full_of_bytes = item_bytes == 1 && real_rows >= count;
        if (full_of_bytes && count == MOST_ROWS && VECTOR_BYTES == 2 * BLOCK_BYTES)
            transpose_bytes_by_halves(interleaved, rows, stride, interleaving);
        else if (full_of_bytes)
            transpose_tile(interleaved, step, rows, stride, count, item_bytes, count, interleaving);
        else
            transpose_tile(interleaved, step, rows, stride, real_rows, item_bytes, count, interleaving);
    }
}

/* Runs the tiles for this item size and row count, if there are any. */
static MRT_NOINLINE bool try_whole_tiles(const transposition *job, size_t count, bool interleaving) {
#define TILES(size, rows)                                                                                    \
    if ((size) <= VECTOR_BYTES && job->item_bytes == (size) && count == (rows)) {                            \
        if (interleaving)                                                                                    \
            transpose_tiles(job, size, rows, true);                                                          \
        else                                                                                                 \
            transpose_tiles(job, size, rows, false);                                                         \
        return true;                                                                                         \
    }
    /* clang-format off */
    TILES(1, 4) TILES(1, 8) TILES(1, 16)
    TILES(2, 4) TILES(2, 8) TILES(2, 16)
    TILES(4, 2) TILES(4, 4) TILES(4, 8) TILES(4, 16)
    TILES(8, 2) TILES(8, 4)
    TILES(16, 2) TILES(16, 4)
    TILES(32, 2)
    return false;
    /* clang-format on */
}

/* Items [first, first + length) of each row. */
static transposition stretch_of(const transposition *job, size_t first, size_t length) {
    transposition part = *job;
    part.interleaved += first * job->width * job->item_bytes;
    part.rows += first * job->item_bytes;
    part.length = length;
    return part;
}

/* The rows hold at least `items`, a vector's worth. The last tile steps back over the one before it. */
static bool try_tiles(const transposition *job, size_t items, size_t count, bool interleaving) {
    transposition body = stretch_of(job, 0, job->length & ~(items - 1));
    transposition tail = stretch_of(job, job->length - items, items);
    if (!try_whole_tiles(&body, count, interleaving))
        return false;
    return body.length == job->length || try_whole_tiles(&tail, count, interleaving);
}

static void transpose_items(const transposition *job, bool interleaving) {
    size_t size = job->item_bytes;
    size_t step = job->width * size;
    for (size_t i = 0; i < job->row_count; i++) {
        char *interleaved = job->interleaved + i * size;
        char *row = job->rows + i * job->row_stride;
        if (interleaving)
            mrt_copy_spaced(interleaved, step, row, size, size, job->length);
        else
            mrt_copy_spaced(row, size, interleaved, step, size, job->length);
    }
}

/* A wide transposition that has no tiles of its own is done in square tiles, a group of rows at a time. */
static bool try_groups(const transposition *job, size_t group, bool interleaving) {
    for (size_t next = 0; next < job->row_count; next += group) {
        size_t first = size_min(next, job->width - group);
        transposition part = *job;
        part.interleaved += first * job->item_bytes;
        part.rows += first * job->row_stride;
        part.row_count -= first;
        if (!try_tiles(&part, group, group, interleaving))
            return false;
    }
    return true;
}

static void run(const transposition *job, bool interleaving) {
    size_t items = VECTOR_BYTES >> __builtin_ctzl(job->item_bytes);
    bool fills_a_vector = items && job->length >= items;
    if (fills_a_vector && try_tiles(job, items, job->width, interleaving))
        return;
    size_t pass_length =
        size_max(PASS_BYTES / (job->width * job->item_bytes) / VECTOR_BYTES, 1) * VECTOR_BYTES;
    for (size_t at = 0, length; at < job->length; at += length) {
        size_t left = job->length - at;
        length = left < 2 * pass_length ? left : pass_length; /* so that the last pass fills a vector too */
        transposition part = stretch_of(job, at, length);
        bool done = false;
        if (fills_a_vector && job->width >= items)
            done = try_groups(&part, items, interleaving);
        if (!done)
            transpose_items(&part, interleaving);
    }
}

static void interleave(const transposition *job) { run(job, true); }
static void deinterleave(const transposition *job) { run(job, false); }

MRT_DEFINE_KERNELS(pack_kernels) = {.interleave = interleave, .deinterleave = deinterleave};
