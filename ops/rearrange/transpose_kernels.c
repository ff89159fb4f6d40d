/* A matrix is transposed in tiles that fit the registers. Which tile depends on the size of an item and on
 * the matrix: each try_ function returns false, with nothing done, if its tile does not suit. */
#include "ops/rearrange/transpose_kernels.h"

#include "ops/rearrange/move_bytes.h"
#include "ops/rearrange/move_lanes.h"

enum {
    MOST_INTERLEAVED = 4, /* the rows or columns of a thin matrix */
    LEAST_CELL_ROWS = 4,  /* for try_cells; fewer go to the plain copy */
    BLOCK_ROWS = 64,      /* a line of each stays in L1, whatever else passes through */
    ALIASING_BYTES = 2048 /* rows that are a multiple of this apart share one or two sets of L1 */
};

/* Each tile takes the bytes between the target's rows and between the source's. */

/* LANES by LANES items of four bytes. */
MRT_INLINE void square_tile(char *to, ptrdiff_t to_stride, const char *from, ptrdiff_t from_stride) {
    vf tile[LANES];
    MRT_UNROLL
    for (ptrdiff_t i = 0; i < LANES; i++)
        tile[i] = vf_from_bits(vi_load(from + i * from_stride));
    vf_transpose(tile);
    MRT_UNROLL
    for (ptrdiff_t i = 0; i < LANES; i++)
        vi_store(to + i * to_stride, vi_bits(tile[i]));
}

/* For any size of item: a vector from each of as many rows as fill ZIP_BYTES of the target. */
MRT_INLINE void flat_tile(char *to, ptrdiff_t to_stride, const char *from, ptrdiff_t from_stride,
                          size_t size) {
    ptrdiff_t rows = (ptrdiff_t)(ZIP_BYTES / size);
    vi tile[ZIP_BYTES];
    MRT_UNROLL
    for (ptrdiff_t i = 0; i < rows; i++)
        tile[i] = vi_load(from + i * from_stride);
    vi_zip_rounds(tile, 1, (size_t)rows, size, __builtin_ctzl(ZIP_BYTES / size));
    MRT_UNROLL
    for (ptrdiff_t span = 0; span < ZIP_SPANS; span++) {
        MRT_UNROLL
        for (ptrdiff_t i = 0; i < rows; i++)
            memcpy(to + (span * rows + i) * to_stride, (char *)&tile[i] + span * ZIP_BYTES, ZIP_BYTES);
    }
}

/* Interleaves three vectors, or else separates them again.
 *
 * Item j of row i belongs in lane (3j + i) % LANES of one of the interleaved vectors. Three has no factor in
 * common with LANES, so those lanes are all different, and one permutation of the row serves all three
 * vectors. Each of them then selects its lanes from the three permuted rows. Separating takes the same steps
 * backwards. */
MRT_INLINE void interleave_three(vi vectors[3], bool interleaving) {
    const int inverse_of_three = LANES == 16 ? 11 : 3; /* modulo LANES */
    static const float thirds[] = {0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2, 0, 1, 2};
    vf given[3];
    MRT_UNROLL
    for (int i = 0; i < 3; i++) {
        vi lanes = vi_mul(vi_add(vi_lane_numbers(), vi_set(-i)), vi_set(inverse_of_three));
        given[i] = vf_from_bits(vectors[i]);
        if (interleaving)
            given[i] = vf_permute(given[i], vi_and(lanes, vi_set(LANES - 1)));
    }
    MRT_UNROLL
    for (int i = 0; i < 3; i++) {
        vf result = given[0];
        MRT_UNROLL
        for (int other = 1; other < 3; other++) {
            int interleaved = interleaving ? i : other;
            int row = interleaving ? other : i;
            vmask holds_row = vf_equal(vf_load(thirds + interleaved * LANES % 3), vf_set((float)row));
            result = vf_select(holds_row, given[other], result);
        }
        vi lanes = vi_add(vi_mul(vi_lane_numbers(), vi_set(3)), vi_set(i));
        if (!interleaving)
            result = vf_permute(result, vi_and(lanes, vi_set(LANES - 1)));
        vectors[i] = vi_bits(result);
    }
}

/* A tile of a thin matrix: `count` rows, 2 to 4, whose transpose has no gaps. If not `interleaving`, it is
 * the source that has `count` columns and no gaps. */
MRT_INLINE void thin_tile(char *to, ptrdiff_t to_stride, const char *from, ptrdiff_t from_stride,
                          ptrdiff_t count, bool interleaving) {
    vi vectors[MOST_INTERLEAVED];
    MRT_UNROLL
    for (ptrdiff_t i = 0; i < count; i++)
        vectors[i] = vi_load(from + i * (interleaving ? from_stride : VECTOR_BYTES));
    if (count == 3)
        interleave_three(vectors, interleaving);
    else if (interleaving)
        interleave_lanes(vectors, (size_t)count);
    else
        separate_lanes(vectors, (size_t)count);
    MRT_UNROLL
    for (ptrdiff_t i = 0; i < count; i++)
        vi_store(to + i * (interleaving ? VECTOR_BYTES : to_stride), vectors[i]);
}

/* The last tile steps back over the one before it. */
MRT_INLINE ptrdiff_t tile_start(size_t next, size_t tile, size_t extent) {
    return (ptrdiff_t)size_min(next, extent - tile);
}

MRT_INLINE void transpose_thin(char *to, const char *from, const copy_loop *loops, ptrdiff_t count,
                               bool interleaving) {
    const copy_loop batch = loops[TRANSPOSE_BATCH];
    const copy_loop along = loops[interleaving ? TRANSPOSE_COLUMNS : TRANSPOSE_ROWS];
    const copy_loop across = loops[interleaving ? TRANSPOSE_ROWS : TRANSPOSE_COLUMNS];
    for (ptrdiff_t i = 0; i < (ptrdiff_t)batch.count; i++)
        for (size_t next = 0; next < along.count; next += LANES) {
            ptrdiff_t at = tile_start(next, LANES, along.count);
            thin_tile(to + i * batch.to_step + at * along.to_step, across.to_step,
                      from + i * batch.from_step + at * along.from_step, across.from_step, count,
                      interleaving);
        }
}

MRT_INLINE bool try_thin(char *to, const char *from, const copy_loop *loops, bool interleaving) {
    const copy_loop along = loops[interleaving ? TRANSPOSE_COLUMNS : TRANSPOSE_ROWS];
    size_t count = loops[interleaving ? TRANSPOSE_ROWS : TRANSPOSE_COLUMNS].count;
    ptrdiff_t dense_step = interleaving ? along.to_step : along.from_step;
    if (along.count < LANES || dense_step != (ptrdiff_t)(count * sizeof(float)))
        return false;
    switch (count) {
    case 2: transpose_thin(to, from, loops, 2, interleaving); return true;
    case 3: transpose_thin(to, from, loops, 3, interleaving); return true;
    case 4: transpose_thin(to, from, loops, 4, interleaving); return true;
    default: return false;
    }
}

/* Rows [first, end) of one column of tiles. */
MRT_INLINE void transpose_strip(char *to, ptrdiff_t to_stride, const char *from, ptrdiff_t from_stride,
                                size_t first, size_t end, size_t size, size_t tile_rows) {
    for (size_t next = first; next < end; next += tile_rows) {
        ptrdiff_t row = tile_start(next, tile_rows, end);
        char *target = to + row * (ptrdiff_t)size;
        const char *source = from + row * from_stride;
        /* A running pointer for each row on both sides would not fit in the registers. */
        MRT_OPAQUE(target);
        MRT_OPAQUE(source);
        if (size == sizeof(float) && tile_rows == LANES)
            square_tile(target, to_stride, source, from_stride);
        else
            flat_tile(target, to_stride, source, from_stride, size);
    }
}

/* Goes down bands of columns that are a cache line wide, in blocks of rows whose lines the cache holds until
 * the band is done with them. */
MRT_INLINE void transpose_matrix(char *to, const char *from, copy_loop rows, copy_loop columns, size_t size,
                                 size_t tile_rows) {
    size_t line = LINE_BYTES / size;
    size_t tile_columns = VECTOR_BYTES / size;
    size_t block_rows = rows.from_step % ALIASING_BYTES == 0 ? line : BLOCK_ROWS;
    for (size_t band = 0; band < columns.count; band += line)
        for (size_t block = 0; block < rows.count; block += block_rows)
            for (size_t next = band; next < size_min(band + line, columns.count); next += tile_columns) {
                ptrdiff_t column = tile_start(next, tile_columns, columns.count);
                transpose_strip(to + column * columns.to_step, columns.to_step,
                                from + column * (ptrdiff_t)size, rows.from_step, block,
                                size_min(block + block_rows, rows.count), size, tile_rows);
            }
}

MRT_INLINE bool try_tiles(char *to, const char *from, const copy_loop *loops, size_t size, bool square) {
    const copy_loop rows = loops[TRANSPOSE_ROWS];
    const copy_loop columns = loops[TRANSPOSE_COLUMNS];
    const copy_loop batch = loops[TRANSPOSE_BATCH];
    size_t tile_rows = square ? LANES : ZIP_BYTES / size;
    if (rows.count < tile_rows || columns.count < VECTOR_BYTES / size)
        return false;
    if (square && rows.count == LANES && columns.count == LANES) {
        /* Between two packed Mats each matrix is one tile. */
        for (ptrdiff_t i = 0; i < (ptrdiff_t)batch.count; i++)
            square_tile(to + i * batch.to_step, columns.to_step, from + i * batch.from_step, rows.from_step);
        return true;
    }
    for (ptrdiff_t i = 0; i < (ptrdiff_t)batch.count; i++)
        transpose_matrix(to + i * batch.to_step, from + i * batch.from_step, rows, columns, size, tile_rows);
    return true;
}

/* Packed cells that are smaller than a cache line: reads the whole of each line at once. */
MRT_INLINE bool try_cells(char *to, const char *from, const copy_loop *loops, size_t size) {
    const copy_loop rows = loops[TRANSPOSE_ROWS];
    const copy_loop columns = loops[TRANSPOSE_COLUMNS];
    const copy_loop batch = loops[TRANSPOSE_BATCH];
    size_t line = LINE_BYTES / size;
    if (columns.count < line || rows.count < LEAST_CELL_ROWS)
        return false;
    for (ptrdiff_t i = 0; i < (ptrdiff_t)batch.count; i++)
        for (size_t band = 0; band < columns.count; band += line) {
            ptrdiff_t first = tile_start(band, line, columns.count);
            char *target = to + i * batch.to_step + first * columns.to_step;
            const char *source = from + i * batch.from_step + first * (ptrdiff_t)size;
            for (ptrdiff_t row = 0; row < (ptrdiff_t)rows.count; row++) {
                MRT_UNROLL
                for (ptrdiff_t column = 0; column < (ptrdiff_t)line; column++)
                    move_bytes(target + column * columns.to_step + row * (ptrdiff_t)size,
                               source + row * rows.from_step + column * (ptrdiff_t)size, size);
            }
        }
    return true;
}

/* Items of four bytes. */
static bool transpose_words(char *to, const char *from, const copy_loop *loops) {
    if (try_tiles(to, from, loops, sizeof(float), true))
        return true;
    if (try_thin(to, from, loops, true))
        return true;
    if (try_thin(to, from, loops, false))
        return true;
    if (ZIP_SPANS == 1) /* the flat tile would be the square one again */
        return false;
    return try_tiles(to, from, loops, sizeof(float), false);
}

static bool transpose(char *to, const char *from, size_t item_bytes, const copy_loop loops[TRANSPOSE_LOOPS]) {
    switch (item_bytes) {
    case 1: return try_tiles(to, from, loops, 1, false);
    case 2: return try_tiles(to, from, loops, 2, false);
    case 4: return transpose_words(to, from, loops);
    case 8: return try_tiles(to, from, loops, 8, false);
    case 16: return try_cells(to, from, loops, 16);
    case 32: return try_cells(to, from, loops, 32);
    default: return false;
    }
}

/* A cell of each of four deep planes holds the same scalars as a 2x2 square of wide cells, interleaved. */
MRT_INLINE void shuffle_cells(const quad_rows *given, bool to_space) {
    const quad_rows rows = *given;
    for (size_t x = 0; x < rows.count; x++) {
        vi cells[QUAD];
        char *deep[QUAD], *wide[QUAD];
        MRT_UNROLL
        for (size_t i = 0; i < QUAD; i++) {
            deep[i] = rows.deep[i] + x * VECTOR_BYTES;
            wide[i] = rows.wide[i / 2] + (2 * x + i % 2) * VECTOR_BYTES;
            cells[i] = vi_load(to_space ? deep[i] : wide[i]);
        }
        if (to_space)
            separate_lanes(cells, QUAD);
        else
            interleave_lanes(cells, QUAD);
        MRT_UNROLL
        for (size_t i = 0; i < QUAD; i++)
            vi_store(to_space ? wide[i] : deep[QUAD - 1 - i], cells[to_space ? i : QUAD - 1 - i]);
    }
}

static void shuffle_quads(const quad_rows *rows, bool to_space) {
    if (to_space)
        shuffle_cells(rows, true);
    else
        shuffle_cells(rows, false);
}

MRT_DEFINE_KERNELS(transpose_kernels) = {.transpose = transpose, .shuffle_quads = shuffle_quads};
