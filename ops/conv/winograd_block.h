/* A block of Winograd's tiles: where they lie in the map, and their transforms to and from the positions. */
#ifndef MRT_OPS_CONV_WINOGRAD_BLOCK_H
#define MRT_OPS_CONV_WINOGRAD_BLOCK_H

#include "ops/conv/winograd.h"

enum { MAX_BLOCK_TILES = 96, POSITION_KINDS = 4 /* the lists of tile_block.needing */ };

/* The tiles along an axis are numbered grid by grid. The first `long_grids` have one output more. */
typedef struct axis_tiles {
    size_t grids, long_grids;
    size_t short_outputs; /* of each of the other grids */
    size_t size, count;
    size_t whole; /* the tiles that lie wholly in the map */
} axis_tiles;

axis_tiles mrt_winograd_axis_tiles(const conv_axis *axis, size_t size);

/* Tiles side by side on one grid. */
typedef struct tile_strip {
    size_t x, y;          /* of the first output */
    size_t columns, rows; /* the outputs in the map */
    size_t first_tile, tiles;
} tile_strip;

/* Some tiles, as the rows of a product. */
typedef struct tile_list {
    size_t count;
    size_t input_at[MAX_BLOCK_TILES], product_at[MAX_BLOCK_TILES];
} tile_list;

/* The transformed input is [position][tile / rows][phase][plane][tile % rows][lane], where `rows` are those
 * of the tile kernel, which reads it front to back. The products of a panel are
 * [position][vector][tile][lane]. */
typedef struct tile_block {
    /* Only a tile's last output needs the point at infinity, so a tile that the map cuts short skips it.
     * These are the tiles that need a position, by whether its row and its column are that point. */
    tile_list needing[2][2];
    tile_strip strips[MAX_BLOCK_TILES];
    size_t strip_count;
    index_range listed; /* the tiles that the lists are for; all the bundles have the same */
} tile_block;

static inline const tile_list *all_tiles_of(const tile_block *block) { return &block->needing[0][0]; }

/* What the blocks of a run have in common. */
typedef struct block_layout {
    const conv_run *run;
    winograd_form form;
    axis_tiles x, y;
    size_t phase_planes, planes; /* of a bundle's transformed input: for one phase, and for all */
    size_t input_position_step, product_position_step; /* floats */
    size_t run_room;                                   /* the most runs of one product */
} block_layout;

static inline size_t strip_floats(const mrt_conv *conv) {
    return conv->tile->lanes * WINOGRAD_MAX_SIDE * STRIP_COLUMNS;
}

/* `tiles` are numbered row by row. `block->listed` must be empty at the start of a run. */
void mrt_winograd_list_block(tile_block *block, const block_layout *layout, index_range tiles);

/* A block of one bundle, and the calling thread's buffers for it. */
typedef struct block_work {
    const block_layout *layout;
    tile_block *block;
    size_t bundle;
    tile_run *runs;
    float *input, *products, *strip;
} block_work;

/* Fills some of the `phase_planes` of `input`, in every phase. */
void mrt_winograd_transform_input(const block_work *work, index_range planes);

/* Makes the outputs of the bundle's panel `index`, from `input`. */
void mrt_winograd_run_panel(const block_work *work, size_t index);

/* From `products` to the panel's planes of the output. */
void mrt_winograd_transform_output(const block_work *work, panel_span panel);

#endif
