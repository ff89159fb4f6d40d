#include "model/graph/operators/searching.h"

#include "model/graph/operators/integers.h"

#include <inttypes.h>
#include <math.h>

/* ---- Argmax and top k ---- */

/* The input is [outer, length, inner], and the results are [outer, k, inner]. */
typedef struct ranking_parameters {
    size_t outer, length, inner, k;
} ranking_parameters;

static mrt_status rank_floats(const step_call *call, mrt_mat *narrow) {
    const ranking_attributes *a = call->node->attributes;
    const ranking_parameters *p = call->step->parameters;
    const mrt_mat *input = &call->inputs[0];
    if (call->node->op == &mrt_operator_top_k)
        return mrt_top_k(&call->outputs[0], narrow, input, (int)p->k, 1, a->order, call->context);
    const mrt_argmax_options options = {.keep_dims = true, .last_of_ties = a->options.last_of_ties};
    if (a->order == MRT_LARGEST_FIRST)
        return mrt_argmax(narrow, input, 1, &options, call->context);
    return mrt_argmin(narrow, input, 1, &options, call->context);
}

static mrt_status run_on_floats(const step_call *call) {
    int last = call->node->output_count - 1;
    const operand *output = &call->step->outputs[last];
    int64_t *indices = call->outputs[last].data;
    size_t count = tensor_count(output->tensor);
    int32_t *found = mrt_alloc(call->context->workspace_allocator, count * sizeof *found);
    if (!found)
        return allocation_failure();
    mrt_mat narrow = {0};
    mrt_status status = mrt_mat_wrap(&narrow, found, SIZE_MAX, output->view, MRT_I32, NULL);
    if (status == MRT_OK)
        status = rank_floats(call, &narrow);
    for (size_t i = 0; i < count && status == MRT_OK; i++)
        indices[i] = found[i];
    mrt_free(call->context->workspace_allocator, found);
    return status;
}

typedef struct ranked {
    int64_t number;
    size_t index;
} ranked;

static bool comes_before(ranked a, ranked b, const ranking_attributes *rules) {
    if (a.number != b.number)
        return (a.number > b.number) == (rules->order == MRT_LARGEST_FIRST);
    return rules->options.last_of_ties ? a.index > b.index : a.index < b.index;
}

/* Each of the k passes finds the first of those that come after the previous one. */
static mrt_status run_on_integers(const step_call *call) {
    const ranking_attributes *a = call->node->attributes;
    const ranking_parameters *p = call->step->parameters;
    element_type type = call->step->inputs[0].tensor->type;
    int64_t *indices = call->outputs[call->node->output_count - 1].data;
    for (size_t line = 0; line < p->outer * p->inner; line++) {
        size_t outer = line / p->inner;
        size_t inner = line % p->inner;
        ranked previous = {0};
        for (size_t place = 0; place < p->k; place++) {
            ranked best = {.index = SIZE_MAX};
            for (size_t i = 0; i < p->length; i++) {
                ranked next = {
                    mrt_integer_at(call->inputs[0].data, type, (outer * p->length + i) * p->inner + inner),
                    i};
                bool is_left = place == 0 || comes_before(previous, next, a);
                if (is_left && (best.index == SIZE_MAX || comes_before(next, best, a)))
                    best = next;
            }
            size_t target = (outer * p->k + place) * p->inner + inner;
            if (call->node->op == &mrt_operator_top_k)
                store_integer(call->outputs[0].data, type, target, best.number);
            indices[target] = (int64_t)best.index;
            previous = best;
        }
    }
    return MRT_OK;
}

static mrt_status infer_ranking(const inference *plan, int64_t k, bool keeps_axis) {
    const tensor *x = input_tensor(plan, 0);
    int axis;
    MRT_TRY(
        mrt_resolve_axis(&axis, ((const ranking_attributes *)plan->node->attributes)->axis, x->shape.rank));
    if (k < 0 || k > x->shape.extents[axis])
        return MRT_FAIL(MRT_ERR_SHAPE, "it takes %" PRId64 " entries along axis %d of %s", k, axis,
                        SHAPE_TEXT(&x->shape));
    ranking_parameters *p;
    NEW_PARAMETERS(plan, p);
    *p = (ranking_parameters){mrt_shape_product(&x->shape, 0, axis), (size_t)x->shape.extents[axis],
                              mrt_shape_product(&x->shape, axis + 1, x->shape.rank), (size_t)k};
    mrt_tensor_shape result = {0};
    for (int i = 0; i < x->shape.rank; i++)
        if (i != axis || keeps_axis)
            result.extents[result.rank++] = i == axis ? (int)k : x->shape.extents[i];
    step *s = plan->step;
    mrt_infer_plain_arrays(plan);
    s->run = x->type == TYPE_F32 ? run_on_floats : run_on_integers;
    s->inputs[0].view =
        p->inner == 1 ? layout_2d(p->outer, p->length) : layout_3d(p->outer, p->length, p->inner);
    for (int i = 0; i < plan->node->output_count; i++) {
        output_tensor(plan, i)->shape = result;
        s->outputs[i].view = layout_with_extent(s->inputs[0].view, 1, (int)k);
    }
    output_tensor(plan, plan->node->output_count - 1)->type = TYPE_I64;
    return MRT_OK;
}

static mrt_status infer_argmax(const inference *plan) {
    return infer_ranking(plan, 1, ((const ranking_attributes *)plan->node->attributes)->options.keep_dims);
}

const node_operator mrt_operator_argmax = {.name = "argmax",
                                           .infer = infer_argmax,
                                           .attribute_bytes = sizeof(ranking_attributes),
                                           .any_type = INPUT(0)};

static mrt_status infer_top_k(const inference *plan) {
    int64_t k = -1;
    int count;
    MRT_TRY(mrt_infer_integers(plan, 1, &k, 1, &count));
    return infer_ranking(plan, k, true);
}

const node_operator mrt_operator_top_k = {.name = "top-k",
                                          .infer = infer_top_k,
                                          .attribute_bytes = sizeof(ranking_attributes),
                                          .any_type = INPUT(0),
                                          .read_by_infer = INPUT(1)};

/* ---- Nonzero ---- */

static bool is_nonzero(const step_call *call, size_t index) {
    element_type type = call->step->inputs[0].tensor->type;
    const void *data = call->inputs[0].data;
    return type == TYPE_F32 ? ((const float *)data)[index] != 0 : mrt_integer_at(data, type, index) != 0;
}

static mrt_status run_nonzero(const step_call *call) {
    const mrt_tensor_shape *shape = &call->step->inputs[0].tensor->shape;
    size_t all = shape_count(shape);
    size_t count = 0;
    for (size_t i = 0; i < all; i++)
        count += is_nonzero(call, i);
    void *elements;
    MRT_TRY(mrt_call_make_output(call, 0, &(mrt_tensor_shape){2, {shape->rank, (int)count}}, &elements));
    int64_t *column = elements;
    for (size_t i = 0; i < all && column; i++) {
        if (!is_nonzero(call, i))
            continue;
        size_t rest = i;
        for (int axis = shape->rank - 1; axis >= 0; axis--) {
            column[(size_t)axis * count] = (int64_t)(rest % (size_t)shape->extents[axis]);
            rest /= (size_t)shape->extents[axis];
        }
        column++;
    }
    return MRT_OK;
}

static mrt_status infer_indices(const inference *plan) {
    output_tensor(plan, 0)->type = TYPE_I64;
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

const node_operator mrt_operator_nonzero = {.name = "nonzero",
                                            .infer = infer_indices,
                                            .run = run_nonzero,
                                            .traits = SHAPED_BY_RUN,
                                            .any_type = INPUT(0)};

/* ---- Non-maximum suppression ---- */

enum { BOX_VALUES = 4, RESULT_COLUMNS = 3 };

static float scalar_or(const step_call *call, int index, float fallback) {
    const mrt_mat *scalar = call_input(call, index);
    return scalar && scalar->data ? *(const float *)scalar->data : fallback;
}

/* `kept` has, for each class of each sample, a count and then room for `limit` boxes. */
static mrt_status suppress(const step_call *call, int32_t *kept, size_t lists, int limit) {
    const int *extents = call->step->inputs[SUPPRESSION_SCORES].tensor->shape.extents;
    size_t classes = (size_t)extents[1];
    size_t count = (size_t)extents[2];
    const mrt_suppression_options options = {
        scalar_or(call, SUPPRESSION_OVERLAP, 0), scalar_or(call, SUPPRESSION_LOWEST_SCORE, -INFINITY),
        ((const suppression_attributes *)call->node->attributes)->format};
    size_t stride = (size_t)limit + 1;
    size_t total = 0;
    for (size_t list = 0; list < lists; list++) {
        const float *corners =
            (const float *)call->inputs[SUPPRESSION_BOXES].data + list / classes * count * BOX_VALUES;
        const float *numbers = (const float *)call->inputs[SUPPRESSION_SCORES].data + list * count;
        mrt_mat boxes = {0};
        mrt_mat scores = {0};
        MRT_TRY(mrt_mat_wrap_const(&boxes, corners, SIZE_MAX, layout_2d(count, BOX_VALUES), MRT_F32, NULL));
        MRT_TRY(mrt_mat_wrap_const(&scores, numbers, SIZE_MAX, layout_1d(count), MRT_F32, NULL));
        int found;
        MRT_TRY(mrt_non_max_suppression(&kept[list * stride + 1], limit, &found, &boxes, &scores, NULL,
                                        &options, call->context));
        kept[list * stride] = found;
        total += (size_t)found;
    }
    void *elements;
    MRT_TRY(mrt_call_make_output(call, 0, &(mrt_tensor_shape){2, {(int)total, RESULT_COLUMNS}}, &elements));
    int64_t *row = elements;
    for (size_t list = 0; list < lists; list++)
        for (int i = 0; i < kept[list * stride]; i++) {
            *row++ = (int64_t)(list / classes);
            *row++ = (int64_t)(list % classes);
            *row++ = kept[list * stride + 1 + (size_t)i];
        }
    return MRT_OK;
}

static mrt_status run_suppression(const step_call *call) {
    const mrt_tensor_shape *scores = &call->step->inputs[SUPPRESSION_SCORES].tensor->shape;
    const mrt_mat *given = call_input(call, SUPPRESSION_LIMIT);
    int limit = 0;
    if (given && given->data)
        limit = to_extent(mrt_integer_at(given->data, call->step->inputs[SUPPRESSION_LIMIT].tensor->type, 0));
    limit = int_min(limit, scores->extents[2]);
    size_t lists = limit > 0 ? mrt_shape_product(scores, 0, 2) : 0;
    size_t bytes = size_mul3(size_max(lists, 1), (size_t)limit + 1, sizeof(int32_t));
    int32_t *kept = mrt_alloc(call->context->workspace_allocator, bytes);
    if (!kept)
        return allocation_failure();
    mrt_status status = suppress(call, kept, lists, limit);
    mrt_free(call->context->workspace_allocator, kept);
    return status;
}

static mrt_status infer_suppression(const inference *plan) {
    const mrt_tensor_shape *boxes = input_shape(plan, SUPPRESSION_BOXES);
    const mrt_tensor_shape *scores = input_shape(plan, SUPPRESSION_SCORES);
    if (scores->rank != 3 ||
        !shapes_equal(boxes, &(mrt_tensor_shape){3, {scores->extents[0], scores->extents[2], BOX_VALUES}}))
        return MRT_FAIL(MRT_ERR_SHAPE, "boxes of shape %s do not suit scores of shape %s", SHAPE_TEXT(boxes),
                        SHAPE_TEXT(scores));
    return infer_indices(plan);
}

const node_operator mrt_operator_suppression = {.name = "suppression",
                                                .infer = infer_suppression,
                                                .run = run_suppression,
                                                .attribute_bytes = sizeof(suppression_attributes),
                                                .traits = SHAPED_BY_RUN,
                                                .any_type = INPUT(SUPPRESSION_LIMIT)};
