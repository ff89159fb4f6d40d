/* What holds of a value's extents at every input size.
 *
 * Each axis has a symbol. With FIXED, its extent is always the nominal one. Extents with the same other
 * symbol keep their ratio: if one doubles, so do the rest. So a batch of 1 and the 64 windows that are cut
 * from it share a symbol. A value whose rank may change, as any in an ncnn graph may, has no symbols. */
#ifndef MRT_MODEL_PASSES_SYMBOLS_H
#define MRT_MODEL_PASSES_SYMBOLS_H

#include "model/passes/patterns.h"

enum { FIXED = 0 };

typedef struct symbolic_extent {
    int nominal, symbol;
} symbolic_extent;

/* An element of a list of extents: `factor` times an extent of `source`, or `factor` itself without one. */
typedef struct extent_formula {
    bool is_known;
    int axis;
    value *source;
    int64_t factor;
} extent_formula;

static inline bool has_symbols(const value *v) { return v->is_constant || v->has_symbols; }
static inline int rank_of(const value *v) { return v->nominal.shape.rank; }

static inline int axis_from_start(int axis, const value *v) { return axis < 0 ? axis + rank_of(v) : axis; }

/* resolve_axis_choice, for an axis that is known to be valid. */
static inline int chosen_axis(axis_choice axis, const value *v) {
    return rank_of(v) == 1 ? 0 : axis_from_start(axis.number, v);
}

/* A negative `axis` counts from the end, and is a fixed 1 past the rank. */
static inline symbolic_extent extent_of(const value *v, int axis) {
    axis = axis_from_start(axis, v);
    if (axis < 0)
        return (symbolic_extent){1, FIXED};
    return (symbolic_extent){v->nominal.shape.extents[axis], v->is_constant ? FIXED : v->symbols[axis]};
}

static inline bool extents_equal(symbolic_extent a, symbolic_extent b) {
    return a.nominal == b.nominal && a.symbol == b.symbol;
}

static inline bool is_always(symbolic_extent extent, int number) {
    return extents_equal(extent, (symbolic_extent){number, FIXED});
}

static inline bool is_fixed(const value *v, int axis) {
    return has_symbols(v) && extent_of(v, axis).symbol == FIXED;
}

bool mrt_always_same_shape(const value *a, const value *b);

/* Whether every input that decides the shapes of `n` by its elements, as a reshape's target does, is a
 * constant. */
bool mrt_has_constant_parameters(const node *n);

static inline int new_symbol(int *last_symbol) { return ++*last_symbol; }

/* Gives symbols to the outputs of `n`. New ones are numbered on from `*last_symbol`. */
void mrt_infer_symbols(node *n, int *last_symbol);

/* Part of that: replaces the new symbols of an output with those that its operator implies. */
void mrt_apply_symbol_rule(const node *n, int output);

#endif
