/* Cutting the rows and the columns of a product so that threads get equal work. */
#ifndef MRT_OPS_CONV_SHARES_H
#define MRT_OPS_CONV_SHARES_H

#include "ops/conv/method.h"

/* Items cut evenly among threads, and each thread's share into as many blocks. Blocks are made of whole units
 * as far as they can be, since those fill the rows of the tile kernel. */
typedef struct block_cut {
    size_t shares, blocks_each, unit;
    size_t largest; /* the most items in a block */
} block_cut;

/* A block has up to `most` items, which must be at least a unit. */
static inline block_cut cut_into_blocks(size_t items, size_t shares, size_t most, size_t unit) {
    size_t units = size_max(1, size_ceil_div(size_ceil_div(items, shares), unit));
    size_t blocks_each = size_ceil_div(units, most / unit);
    return (block_cut){shares, blocks_each, unit, size_ceil_div(units, blocks_each) * unit};
}

static inline size_t block_count_of(const block_cut *cut) { return cut->shares * cut->blocks_each; }

/* `items` may be fewer than were cut, and a block may then be empty. */
static inline index_range block_at(const block_cut *cut, size_t items, size_t index) {
    index_range share = range_part(items, cut->shares, index / cut->blocks_each);
    size_t share_units = size_ceil_div(range_length(share), cut->unit);
    index_range units = range_part(share_units, cut->blocks_each, index % cut->blocks_each);
    return (index_range){size_min(share.first + units.first * cut->unit, share.end),
                         size_min(share.first + units.end * cut->unit, share.end)};
}

/* Panels for threads to share out by halves: where they are many, an even number of them. */
static inline panel_cut cut_into_even_panels(const tile_kernels *tile, size_t columns) {
    enum { MANY_PANELS = 5 };
    panel_cut cut = cut_into_panels(tile, columns);
    if (cut.count < MANY_PANELS || cut.count % 2 == 0)
        return cut;
    size_t count = cut.count + 1;
    return (panel_cut){count, cut.vectors, cut.lanes, cut.vectors / count, cut.vectors % count};
}

/* As panel_at, but with the wider panels spread among the rest, so that equal runs of them are equal work. */
static inline panel_span spread_panel_at(const panel_cut *cut, size_t index) {
    size_t first = cut->each * index + (size_t)((uint64_t)cut->wider * index / cut->count);
    size_t end = cut->each * (index + 1) + (size_t)((uint64_t)cut->wider * (index + 1) / cut->count);
    return (panel_span){first * cut->lanes, (end - first) * cut->lanes};
}

static inline size_t widest_panel(const panel_cut *cut) { return panel_at(cut, 0).width; }

#endif
