/* An operand of attention has four indices: batch, head, token and place in the head. The search walks
 * backwards from it through transposes, reshapes and cuts, and keeps track of which axis of each value holds
 * which index. Wherever they lie as mrt_attention can read them, that value could be the operand instead. */
#include "model/passes/heads.h"

#include "model/passes/cuts.h"

enum {
    FULL_RANK = 4,
    MOST_STEPS = 16 /* it bounds the time of a search */
};

/* In their order in the layout that has the tokens first. A PART is one of the equal pieces of an axis that
 * has been cut, such as the queries of a fused projection. */
typedef enum role { BATCH, TOKEN, PART, HEAD, SIZE } role;

typedef struct index_place {
    role role;
    symbolic_extent extent;
    int part; /* which PART */
    int axis;
} index_place;

/* The indices in the order in which `value` holds them, outermost first. One that is always 0 is left out. */
typedef struct arrangement {
    value *value;
    double scale;
    int count;
    index_place indices[MRT_MAX_RANK];
} arrangement;

static void append(arrangement *a, index_place index, int axis) {
    index.axis = axis;
    if (!is_always(index.extent, 1))
        a->indices[a->count++] = index;
}

static void undo_transpose(arrangement *before, const arrangement *after, const node *n) {
    transpose_attributes moved = mrt_order_of(n);
    for (int axis = 0; axis < moved.rank; axis++)
        for (int i = 0; i < after->count; i++)
            if (moved.order[after->indices[i].axis] == axis)
                append(before, after->indices[i], axis);
}

/* It fails if an index would be split between two axes. */
static bool undo_reshape(arrangement *before, const arrangement *after) {
    for (int axis = 0; axis < rank_of(before->value); axis++) {
        symbolic_extent wanted = extent_of(before->value, axis);
        symbolic_extent filled = {1, FIXED};
        while (!extents_equal(filled, wanted)) {
            if (before->count == after->count)
                return false;
            index_place index = after->indices[before->count];
            if (index.extent.symbol != FIXED && filled.symbol != FIXED)
                return false;
            filled.nominal = to_extent((int64_t)filled.nominal * index.extent.nominal);
            filled.symbol = int_max(filled.symbol, index.extent.symbol);
            append(before, index, axis);
        }
    }
    return before->count == after->count;
}

static bool undo_cut(arrangement *before, const arrangement *after, cut piece) {
    int whole = extent_of(before->value, piece.axis).nominal;
    if (after->count == MRT_MAX_RANK || piece.length == 0 || whole % piece.length != 0 ||
        piece.start % piece.length != 0)
        return false;
    int i = 0;
    for (; i < after->count && after->indices[i].axis < piece.axis; i++)
        append(before, after->indices[i], after->indices[i].axis);
    append(before, (index_place){PART, {whole / piece.length, FIXED}, piece.start / piece.length},
           piece.axis);
    for (; i < after->count; i++)
        append(before, after->indices[i], after->indices[i].axis + piece.drops_axis);
    return true;
}

static bool step_back(arrangement *a, const node *reader, bool takes_scale) {
    const node *n = a->value->producer;
    if (!n || n->input_count == 0 || !on_same_branch(n, reader))
        return false;
    scaled_value scaled = {a->value, a->scale, 0};
    if (takes_scale && mrt_undo_scalar_step(&scaled, n) && scaled.shift == 0) {
        a->value = scaled.x;
        a->scale = scaled.scale;
        return true;
    }
    const arrangement after = *a;
    *a = (arrangement){.value = n->inputs[0], .scale = after.scale};
    if (n->op == &mrt_operator_transpose) {
        undo_transpose(a, &after, n);
        return true;
    }
    if (mrt_is_reshape(n))
        return undo_reshape(a, &after);
    cut piece;
    return mrt_find_cut(&piece, after.value) && undo_cut(a, &after, piece);
}

static bool has_heads_first(const arrangement *a, int rank) {
    static const int from_end[] = {[BATCH] = 4, [HEAD] = 3, [TOKEN] = 2, [SIZE] = 1, [PART] = 0};
    for (int i = 0; i < a->count; i++)
        if (a->indices[i].axis != rank - from_end[a->indices[i].role])
            return false;
    return rank_of(a->value) == rank;
}

static bool has_tokens_first(const arrangement *a, mrt_heads *heads) {
    enum { COLUMN_AXIS = 2 };
    *heads = (mrt_heads){.count = 1, .size = 1};
    for (int i = 0; i < a->count; i++) {
        index_place index = a->indices[i];
        bool is_in_order = i == 0 || index.role >= a->indices[i - 1].role;
        if (!is_in_order || index.axis != int_min((int)index.role, COLUMN_AXIS))
            return false;
        if (index.axis < COLUMN_AXIS)
            continue;
        if (index.extent.symbol != FIXED)
            return false;
        heads->first_column = heads->first_column * index.extent.nominal + index.part;
        if (index.role == HEAD)
            heads->count = index.extent.nominal;
        if (index.role == SIZE)
            heads->size = index.extent.nominal;
    }
    return rank_of(a->value) == COLUMN_AXIS + 1;
}

head_source mrt_find_heads(value *wanted, const node *reader, head_search search) {
    const role roles[] = {BATCH, HEAD, search.is_transposed ? SIZE : TOKEN,
                          search.is_transposed ? TOKEN : SIZE};
    int rank = rank_of(wanted);
    arrangement a = {.value = wanted, .scale = 1};
    for (int axis = 0; axis < rank; axis++)
        append(&a, (index_place){roles[FULL_RANK - rank + axis], extent_of(wanted, axis)}, axis);
    head_source best = {.scale = 1};
    for (int steps = 0; steps < MOST_STEPS; steps++) {
        mrt_heads heads;
        if (has_heads_first(&a, rank))
            best = (head_source){.source = a.value, .scale = a.scale};
        else if (rank == FULL_RANK && has_tokens_first(&a, &heads))
            best = (head_source){a.value, heads, a.scale};
        if (!step_back(&a, reader, search.takes_scale))
            break;
    }
    return best;
}
