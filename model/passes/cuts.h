/* Which entries of its input a slice, a split or a take keeps. Its values must have nominal tensors. */
#ifndef MRT_MODEL_PASSES_CUTS_H
#define MRT_MODEL_PASSES_CUTS_H

#include "model/passes/symbols.h"

/* A run of entries along one axis, whose extent is the same at every input size. */
typedef struct cut {
    int axis, start, length;
    bool drops_axis; /* as x[i] does, and x[i:i + 1] does not */
} cut;

/* Whether `piece` is such a run of the first input of its producer. */
bool mrt_find_cut(cut *found, const value *piece);

int mrt_take_axis(const node *take);
int mrt_split_axis(const node *split);

/* Sets a flag for each of MRT_MAX_RANK axes. It fails if the list of axes is not a constant. */
bool mrt_find_sliced_axes(const node *slice, bool *is_sliced);

#endif
