/* Operators that find elements, pick them by indices, or make them up. */
#include "model/graph/operators/generating.h"
#include "model/graph/operators/joining.h"
#include "model/graph/operators/logic.h"
#include "model/graph/operators/lookup.h"
#include "model/graph/operators/reshaping.h"
#include "model/graph/operators/scattering.h"
#include "model/graph/operators/searching.h"
#include "model/onnx/builder.h"

/* ---- Finding ---- */

static value *build_argmax(builder *b) {
    ranking_attributes a = {mrt_onnx_axis(b, 0), (mrt_top_k_order)b->variant};
    a.options.keep_dims = mrt_onnx_flag(b, "keepdims", true);
    a.options.last_of_ties = mrt_onnx_flag(b, "select_last_index", false);
    b->output_types[0] = ONNX_I64;
    return NODE(b, argmax, &a, b->inputs[0]);
}

static value *build_top_k(builder *b) {
    ranking_attributes a = {mrt_onnx_axis(b, -1)};
    a.order = mrt_onnx_flag(b, "largest", true) ? MRT_LARGEST_FIRST : MRT_SMALLEST_FIRST;
    (void)mrt_onnx_flag(b, "sorted", true); /* a sorted result serves either way */
    value *k = optional_input(b, 1);
    if (!k) /* before opset 10 */
        k = INTEGERS(b, mrt_onnx_int_in(b, "k", -1, 0, INT_MAX));
    value *results[2] = {NULL};
    mrt_onnx_add_node(b, &mrt_operator_top_k, &a, VALUES(b->inputs[0], k), results, 2);
    if (b->output_count > 1) {
        b->outputs[1] = results[1];
        b->output_types[1] = ONNX_I64;
    }
    return results[0];
}

static value *build_nonzero(builder *b) {
    b->output_types[0] = ONNX_I64;
    return NODE(b, nonzero, NULL, b->inputs[0]);
}

static value *build_suppression(builder *b) {
    suppression_attributes a = {mrt_onnx_flag(b, "center_point_box", false) ? MRT_BOX_CENTER
                                                                            : MRT_BOX_CORNERS};
    b->output_types[0] = ONNX_I64;
    return mrt_onnx_add_node(b, &mrt_operator_suppression, &a, b->inputs, b->input_count, NULL, 1);
}

/* ---- Picking ---- */

static value *build_gather(builder *b) {
    take_attributes a = {mrt_onnx_axis(b, 0)};
    return NODE(b, take, &a, b->inputs[0], b->inputs[1]);
}

enum { BY_ELEMENTS, BY_ROWS }; /* see scatter_attributes */

static value *build_gather_places(builder *b) {
    scatter_attributes a = {.by_rows = b->variant == BY_ROWS, .axis = mrt_onnx_axis(b, 0)};
    a.batch_axes = mrt_onnx_int_in(b, "batch_dims", 0, 0, MRT_MAX_RANK);
    return NODE(b, gather, &a, b->inputs[0], b->inputs[1]);
}

static value *build_scatter(builder *b) {
    static const mrt_binary_op ops[] = {MRT_ADD, MRT_ADD, MRT_MULTIPLY, MRT_MINIMUM, MRT_MAXIMUM};
    int reduction = CHOICE(b, "reduction", "none", "add", "mul", "min", "max");
    scatter_attributes a = {.by_rows = b->variant == BY_ROWS,
                            .axis = mrt_onnx_axis(b, 0),
                            .combines = reduction > 0,
                            .op = ops[reduction]};
    return NODE(b, scatter, &a, b->inputs[0], b->inputs[1], b->inputs[2]);
}

/* ---- Making up ---- */

static value *build_range(builder *b) {
    return NODE(b, range, NULL, b->inputs[0], b->inputs[1], b->inputs[2]);
}

/* 0, 1 and so on, up to an i64 `end`. */
static value *count_up_to(builder *b, value *end) {
    value *zero = mrt_onnx_scalar(b, TYPE_I64, 0);
    value *one = mrt_onnx_scalar(b, TYPE_I64, 1);
    return NODE(b, range, NULL, zero, end, one);
}

static value *build_triangle(builder *b) {
    value *x = b->inputs[0];
    value *rows = count_up_to(b, mrt_onnx_extents(b, x, -2, -1));
    value *columns = count_up_to(b, mrt_onnx_extents(b, x, -1, MRT_MAX_RANK));
    value *diagonals =
        mrt_onnx_binary(b, MRT_SUBTRACT, columns, NODE(b, flatten, &(flatten_attributes){1}, rows));
    value *edge = optional_input(b, 1) ? b->inputs[1] : mrt_onnx_scalar(b, TYPE_I64, 0);
    mrt_comparison side = mrt_onnx_flag(b, "upper", true) ? MRT_GREATER_OR_EQUAL : MRT_LESS_OR_EQUAL;
    value *is_kept = mrt_onnx_compare(b, side, diagonals, edge);
    value *zero = mrt_onnx_scalar(b, mrt_onnx_held_as(b->input_types[0]), 0);
    return NODE(b, where, NULL, is_kept, x, zero);
}

static value *build_one_hot(builder *b) {
    int axis = mrt_onnx_axis(b, -1);
    value *depth = mrt_onnx_cast(b, b->inputs[1], TYPE_I64);
    value *given = mrt_onnx_cast(b, b->inputs[0], TYPE_I64);
    value *indices = NODE(b, unsqueeze, NULL, given, INTEGERS(b, axis));

    /* The classes, with a 1 for each axis that follows theirs. */
    value *rank_from_axis = mrt_onnx_extents(b, mrt_onnx_extents(b, indices, axis, MRT_MAX_RANK), 0, 1);
    value *following = mrt_onnx_binary(b, MRT_SUBTRACT, rank_from_axis, INTEGERS(b, 1));
    value *ones = NODE(b, expand, NULL, INTEGERS(b, 1), following);
    value *extents = NODE(b, concat, NULL, INTEGERS(b, -1), ones);
    value *classes = NODE(b, reshape, NULL, count_up_to(b, depth), extents);

    value *from_start = mrt_onnx_compare(b, MRT_EQUAL, indices, classes);
    value *from_end =
        mrt_onnx_compare(b, MRT_EQUAL, indices, mrt_onnx_binary(b, MRT_SUBTRACT, classes, depth));
    value *is_on = mrt_onnx_binary(b, MRT_MAXIMUM, from_start, from_end);
    b->output_types[0] = b->input_types[2];
    return NODE(b, take, NULL, b->inputs[2], mrt_onnx_cast(b, is_on, TYPE_I32));
}

enum { UNIFORM, NORMAL };

static value *build_random(builder *b) {
    random_attributes a = {.is_normal = b->variant == NORMAL, .has_seed = has_attribute(b, "seed")};
    float seed = mrt_onnx_float(b, "seed", 0);
    memcpy(&a.seed, &seed, sizeof seed);
    a.offset = mrt_onnx_float(b, a.is_normal ? "mean" : "low", 0);
    a.scale = a.is_normal ? mrt_onnx_float(b, "scale", 1) : mrt_onnx_float(b, "high", 1) - a.offset;
    int type = mrt_onnx_int_in(b, "dtype", (int)b->input_types[0], 0, INT_MAX);
    mrt_onnx_check(b, mrt_onnx_type(&b->output_types[0], type));
    if (!is_float(b->output_types[0]))
        return mrt_onnx_refuse_invalid(b, "its result must hold floats");
    return NODE(b, random, &a, b->inputs[0]);
}

const operator_row mrt_onnx_indexing[] = {
    {"ArgMax", build_argmax, .inputs = {1, 1}, .variant = MRT_LARGEST_FIRST},
    {"ArgMin", build_argmax, .inputs = {1, 1}, .variant = MRT_SMALLEST_FIRST},
    {"Gather", build_gather, .inputs = {2, 2}},
    {"GatherElements", build_gather_places, .inputs = {2, 2}, .variant = BY_ELEMENTS},
    {"GatherND", build_gather_places, .inputs = {2, 2}, .variant = BY_ROWS},
    {"NonMaxSuppression", build_suppression, .inputs = {2, 5}},
    {"NonZero", build_nonzero, .inputs = {1, 1}},
    {"OneHot", build_one_hot, .inputs = {3, 3}},
    {"RandomNormalLike", build_random, .inputs = {1, 1}, .variant = NORMAL},
    {"RandomUniformLike", build_random, .inputs = {1, 1}, .variant = UNIFORM},
    {"Range", build_range, .inputs = {3, 3}},
    {"ScatterElements", build_scatter, .inputs = {3, 3}, .variant = BY_ELEMENTS},
    {"ScatterND", build_scatter, .inputs = {3, 3}, .variant = BY_ROWS},
    {"TopK", build_top_k, .inputs = {1, 2}},
    {"Trilu", build_triangle, .inputs = {1, 2}},
    {0}};
