#include "model/passes/cuts.h"

#include "model/graph/operators/joining.h"
#include "model/graph/operators/lookup.h"

int mrt_take_axis(const node *take) {
    return axis_from_start(((const take_attributes *)take->attributes)->axis, take->inputs[0]);
}

int mrt_split_axis(const node *split) {
    return chosen_axis(((const split_attributes *)split->attributes)->axis, split->inputs[0]);
}

bool mrt_find_sliced_axes(const node *slice, bool *is_sliced) {
    const value *axes = node_input(slice, SLICE_AXES);
    for (size_t axis = 0; axis < MRT_MAX_RANK; axis++)
        is_sliced[axis] = axis < tensor_count(&slice->inputs[SLICE_STARTS]->nominal);
    return !axes || mrt_listed_axes(axes, rank_of(slice->inputs[0]), is_sliced);
}

static bool find_in_slice(cut *found, const node *slice) {
    const value *steps = node_input(slice, SLICE_STEPS);
    double stride = 1;
    if (steps && !mrt_constant_scalar(steps, &stride))
        return false;
    double start;
    if (stride != 1 || !mrt_constant_scalar(slice->inputs[SLICE_STARTS], &start))
        return false;
    bool is_sliced[MRT_MAX_RANK];
    if (!mrt_find_sliced_axes(slice, is_sliced))
        return false;
    const value *x = slice->inputs[0];
    while (found->axis < rank_of(x) - 1 && !is_sliced[found->axis])
        found->axis++;
    int extent = extent_of(x, found->axis).nominal;
    if (start < 0)
        start += extent;
    found->start = (int)fmin(fmax(start, 0), extent);
    return true;
}

static bool find_in_take(cut *found, const node *take) {
    const value *indices = take->inputs[1];
    double index;
    if (!mrt_constant_scalar(indices, &index) || rank_of(indices) > 1)
        return false;
    found->axis = mrt_take_axis(take);
    if (index < 0)
        index += extent_of(take->inputs[0], found->axis).nominal;
    found->start = (int)index;
    found->drops_axis = rank_of(indices) == 0;
    return true;
}

static bool find_start(cut *found, const value *piece) {
    const node *n = piece->producer;
    if (n->op == &mrt_operator_slice)
        return find_in_slice(found, n);
    if (n->op == &mrt_operator_take)
        return find_in_take(found, n);
    if (n->op != &mrt_operator_split)
        return false;
    found->axis = mrt_split_axis(n);
    for (int i = 0; n->outputs[i] != piece; i++)
        found->start += extent_of(n->outputs[i], found->axis).nominal;
    return true;
}

bool mrt_find_cut(cut *found, const value *piece) {
    const node *n = piece->producer;
    *found = (cut){0};
    if (!n || !piece->has_symbols || !mrt_has_constant_parameters(n))
        return false;
    if (!find_start(found, piece))
        return false;
    found->length = found->drops_axis ? 1 : extent_of(piece, found->axis).nominal;
    return is_fixed(n->inputs[0], found->axis);
}
