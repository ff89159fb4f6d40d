/* A function for each kind and size of tile, and the table of them. For tile_kernels.c. */
#ifndef MRT_OPS_GEMM_TILE_TABLE_H
#define MRT_OPS_GEMM_TILE_TABLE_H

#include "ops/gemm/tile_general.h"
#include "ops/gemm/tile_lean.h"

/* A kind other than LISTED exists only where it repays its code. One vector has too few sums to gain. A
 * separate copy of the panel costs little beside the arithmetic of the slowest sets, and among panels of four
 * vectors narrower ones are rare. */
MRT_INLINE bool has_tile(size_t rows, size_t vectors, tile_kind kind) {
    if (vectors > TILE_VECTORS || rows * vectors > ACCUMULATORS)
        return false;
    switch (kind) {
    case LISTED: return true;
    case REGULAR: return vectors > 1;
    case MATRIX:
        return LANES * VECTOR_REGISTERS > 64 &&
               (vectors == TILE_VECTORS || (vectors == 2 && TILE_VECTORS == 3));
    case BARE: return HAS_LEAN_TILES && vectors > 1 && 2 * rows * vectors >= ACCUMULATORS;
    case BARE_CELLS: return HAS_LEAN_TILES && vectors == TILE_VECTORS; /* A is packed for the widest tile */
    default: return HAS_LEAN_TILES && vectors > 1;
    }
}

MRT_INLINE void multiply_range(const tile_job *job, tile_plan *plan, tile_range range, tile_kind kind) {
    if (!has_tile(range.rows, range.vectors, kind))
        return;
    if (kind == PIXELS)
        multiply_pixels(job, plan, range);
    else if (kind == BARE)
        multiply_bare(job, plan, range);
    else if (kind == BARE_CELLS)
        multiply_bare_cells(job, plan, range);
    else if (kind == STEM)
        multiply_stem(job, plan, range);
    else
        multiply_tiles(job, plan, range, kind);
}

typedef void (*tile_function)(const tile_job *job, tile_plan *plan, size_t row, size_t end_row);

/* The functions for one width: listed_4x3, regular_x3, matrix_x3 and so on. Those that has_tile rules
 * out compile to nothing. */
typedef struct tile_functions {
    unsigned height;
    tile_function full[TILE_KINDS];                           /* but for those below */
    tile_function listed[TILE_MAX_ROWS], bare[TILE_MAX_ROWS]; /* by height */
} tile_functions;

/* clang-format off */
#define DEFINE_TILE(name, rows, vectors, kind)                                             \
    static void name(const tile_job *job, tile_plan *plan, size_t row, size_t end_row) {   \
        multiply_range(job, plan, (tile_range){row, end_row, rows, vectors}, kind);        \
    }

#define FOR_EACH_KIND(X, vectors)                                                          \
    X(regular, REGULAR, vectors) X(matrix, MATRIX, vectors)                                \
    X(pixels, PIXELS, vectors) X(bare_cells, BARE_CELLS, vectors) X(stem, STEM, vectors)
#define DEFINE_FULL(name, kind, vectors) DEFINE_TILE(name##_x##vectors, ROWS_FOR(vectors), vectors, kind)
#define NAME_FULL(name, kind, vectors) [kind] = name##_x##vectors,

#define FOR_EACH_HEIGHT(X, vectors)                                                        \
    X(1, vectors) X(2, vectors) X(3, vectors) X(4, vectors)                                \
    X(5, vectors) X(6, vectors) X(7, vectors) X(8, vectors)
#define DEFINE_HEIGHT(rows, vectors)                                                       \
    DEFINE_TILE(listed_##rows##x##vectors, rows, vectors, LISTED)                          \
    DEFINE_TILE(bare_##rows##x##vectors, rows, vectors, BARE)
#define NAME_LISTED(rows, vectors) listed_##rows##x##vectors,
#define NAME_BARE(rows, vectors) bare_##rows##x##vectors,

#define DEFINE_WIDTH(vectors) FOR_EACH_KIND(DEFINE_FULL, vectors) FOR_EACH_HEIGHT(DEFINE_HEIGHT, vectors)
#define NAME_WIDTH(vectors)                                                                \
    {ROWS_FOR(vectors), {FOR_EACH_KIND(NAME_FULL, vectors)},                               \
     {FOR_EACH_HEIGHT(NAME_LISTED, vectors)}, {FOR_EACH_HEIGHT(NAME_BARE, vectors)}}
/* clang-format on */

DEFINE_WIDTH(1)
DEFINE_WIDTH(2)
DEFINE_WIDTH(3)
DEFINE_WIDTH(4)

static const tile_functions functions_by_width[] = {NAME_WIDTH(1), NAME_WIDTH(2), NAME_WIDTH(3),
                                                    NAME_WIDTH(4)};

#endif
