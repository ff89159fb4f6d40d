/* The sizes of tiles, and what all the tiles of one job have in common. For tile_kernels.c. */
#ifndef MRT_OPS_GEMM_TILE_PLAN_H
#define MRT_OPS_GEMM_TILE_PLAN_H

#include "base/simd.h"
#include "ops/gemm/tile_kernels.h"

enum {
    ACCUMULATORS = TILE_ROWS * TILE_VECTORS,
    UNROLL = LANES > 4 ? 8 : 4, /* steps of the inner dimension in one pass of a lean loop */
    SHORT_UNROLL = 4,           /* and of the others */
    /* Steps that a tile takes as it starts, before any loop: 1 or 0. See start_sums. */
    HEAD = LANES == 8,
    /* Whether a step loads each vector of weights just before its first use. Four loads in a row cost 3% on a
     * shared Zen core. */
    LOADS_LATE = LANES == 8,
    HAS_LEAN_TILES = HEAD, /* those of tile_lean.h, which have been timed only with AVX2 */
    LINE_BYTES = 64,
    LINE_FLOATS = LINE_BYTES / sizeof(float)
};

/* The height of a full tile. */
#define ROWS_FOR(vectors)                                                                                    \
    (ACCUMULATORS / (vectors) < TILE_MAX_ROWS ? ACCUMULATORS / (vectors) : TILE_MAX_ROWS)

/* Each has functions of its own, so that no tile spends time on choosing its loop. */
typedef enum tile_kind {
    LISTED,     /* any job, at any height */
    REGULAR,    /* full tiles of a packed panel with a regular inner dimension */
    MATRIX,     /* full tiles that copy a panel, or fetch the next one to be copied */
    PIXELS,     /* a 1x1 convolution; this and the rest are in tile_lean.h */
    STEM,       /* full tiles of a 3x3 convolution of a few channels */
    BARE,       /* a product of Winograd or Strassen, at most heights */
    BARE_CELLS, /* its full tiles, where their rows adjoin */
    TILE_KINDS
} tile_kind;

/* Rows [first, end) of a job, in tiles of `rows` by `vectors`, which are constants. */
typedef struct tile_range {
    size_t first, end;
    size_t rows, vectors;
} tile_range;

/* Worked out once, so that the usual tile tests few flags. */
typedef struct tile_plan {
    const float *b; /* the job's own, or the copy once it is made */
    size_t b_step;
    uintptr_t ahead;

    const float *initial; /* what the sums start from: the bias, or zeros */
    bool adds_bias;       /* at the end instead, since alpha must not scale it */
    bool scales_or_adds;  /* there is an alpha or an addend */
    bool is_ragged;       /* some lanes of a vector are not this job's */
    bool spills;          /* the epilogue is too rare to have code in every tile */
    bool copies_b;
} tile_plan;

#endif
