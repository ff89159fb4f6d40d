/* A function for each kind and size of tile, and the table of them. For tile_kernels.c. */
#ifndef MRT_OPS_GEMM_TILE_TABLE_H
#define MRT_OPS_GEMM_TILE_TABLE_H

#include "ops/gemm/tile_general.h"
#include "ops/gemm/tile_lean.h"

MRT_INLINE void multiply_range(const tile_job *job, tile_plan *plan, tile_range range, tile_kind kind) {
    if (kind == PIXELS)
        multiply_pixels(job, plan, range);
    else if (kind == STEM)
        multiply_stem(job, plan, range);
    else if (kind == BARE)
        multiply_bare(job, plan, range);
    else if (kind == BARE_CELLS)
        multiply_bare_cells(job, plan, range);
    else
        multiply_tiles(job, plan, range, kind);
}

/* Makes rows [row, end_row), which are at least one tile's. */
typedef void (*tile_function)(const tile_job *job, tile_plan *plan, size_t row, size_t end_row);

/* Those of one width, such as listed_2x3 and pixels_4x3. */
typedef struct tile_functions {
    unsigned height;                                  /* of a full tile */
    tile_function of_kind[TILE_KINDS][TILE_MAX_ROWS]; /* by rows - 1; NULL where there is none */
} tile_functions;

/* clang-format off */

/* A kind other than LISTED has only the sizes that repay their code. */
#define FITS(rows, vectors) ((vectors) <= TILE_VECTORS && (rows) <= ROWS_FOR(vectors))
#define IS_FULL(rows, vectors) ((vectors) > 1 && (rows) == ROWS_FOR(vectors))
#define IS_LEAN(rows, vectors) (HAS_LEAN_TILES && IS_FULL(rows, vectors))
/* A separate copy of the panel costs little beside the arithmetic of the slowest sets, and among panels of
 * four vectors narrower ones are rare. */
#define HAS_MATRIX(rows, vectors)                                                                            \
    (IS_FULL(rows, vectors) && LANES * VECTOR_REGISTERS > 64 && ((vectors) == TILE_VECTORS || TILE_VECTORS == 3))
/* Also for a 7x7 map, which ends in three tiles of three rows. */
#define HAS_PIXELS(rows, vectors) (HAS_LEAN_TILES && ((rows) == ROWS_FOR(vectors) || (rows) * (vectors) == 9))
/* Their jobs are often only a few tiles high. */
#define HAS_BARE(rows, vectors) (HAS_LEAN_TILES && (vectors) > 1 && 2 * (rows) >= ROWS_FOR(vectors))
/* Their A is packed for the height of the widest tile. */
#define HAS_BARE_CELLS(rows, vectors) (IS_LEAN(rows, vectors) && (vectors) == TILE_VECTORS)

#define FOR_EACH_KIND(X, rows, vectors)                                                                      \
    X(listed, LISTED, rows, vectors, true)                                                                   \
    X(regular, REGULAR, rows, vectors, IS_FULL(rows, vectors))                                               \
    X(matrix, MATRIX, rows, vectors, HAS_MATRIX(rows, vectors))                                              \
    X(pixels, PIXELS, rows, vectors, HAS_PIXELS(rows, vectors))                                              \
    X(stem, STEM, rows, vectors, IS_LEAN(rows, vectors))                                                     \
    X(bare, BARE, rows, vectors, HAS_BARE(rows, vectors))                                                    \
    X(bare_cells, BARE_CELLS, rows, vectors, HAS_BARE_CELLS(rows, vectors))

#define FOR_EACH_TILE(X, vectors)                                                                            \
    FOR_EACH_KIND(X, 1, vectors) FOR_EACH_KIND(X, 2, vectors) FOR_EACH_KIND(X, 3, vectors)                   \
    FOR_EACH_KIND(X, 4, vectors) FOR_EACH_KIND(X, 5, vectors) FOR_EACH_KIND(X, 6, vectors)                   \
    FOR_EACH_KIND(X, 7, vectors) FOR_EACH_KIND(X, 8, vectors)

/* The compiler drops a function that the table does not name. */
#define DEFINE_TILE(name, kind, rows, vectors, exists)                                                       \
    static void name##_##rows##x##vectors(const tile_job *job, tile_plan *plan, size_t row, size_t end) {    \
        if (FITS(rows, vectors))                                                                             \
            multiply_range(job, plan, (tile_range){row, end, rows, vectors}, kind);                          \
    }
#define NAME_TILE(name, kind, rows, vectors, exists)                                                         \
    [kind][(rows) - 1] = FITS(rows, vectors) && (exists) ? name##_##rows##x##vectors : NULL,

FOR_EACH_TILE(DEFINE_TILE, 1)
FOR_EACH_TILE(DEFINE_TILE, 2)
FOR_EACH_TILE(DEFINE_TILE, 3)
FOR_EACH_TILE(DEFINE_TILE, 4)

static const tile_functions functions_by_width[] = {
    {ROWS_FOR(1), {FOR_EACH_TILE(NAME_TILE, 1)}},
    {ROWS_FOR(2), {FOR_EACH_TILE(NAME_TILE, 2)}},
    {ROWS_FOR(3), {FOR_EACH_TILE(NAME_TILE, 3)}},
    {ROWS_FOR(4), {FOR_EACH_TILE(NAME_TILE, 4)}}};

/* clang-format on */

/* A LISTED tile can do the work of any kind but MATRIX. */
MRT_INLINE tile_function function_for(const tile_functions *functions, tile_kind kind, size_t rows) {
    tile_function function = functions->of_kind[kind][rows - 1];
    return function ? function : functions->of_kind[LISTED][rows - 1];
}

#endif
