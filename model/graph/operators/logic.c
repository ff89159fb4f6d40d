#include "model/graph/operators/logic.h"

#include "model/graph/operators/integers.h"

/* ---- Compare ---- */

/* How two numbers stand. With a NaN it is none of the first three. */
enum { IS_LESS = 1, IS_EQUAL = 2, IS_GREATER = 4, IS_UNORDERED = 8 };

static void compare_row(const void *user, const walk_row *row) {
    static const unsigned accepted_by[] = {
        [MRT_EQUAL] = IS_EQUAL,     [MRT_NOT_EQUAL] = IS_LESS | IS_GREATER | IS_UNORDERED,
        [MRT_LESS] = IS_LESS,       [MRT_LESS_OR_EQUAL] = IS_LESS | IS_EQUAL,
        [MRT_GREATER] = IS_GREATER, [MRT_GREATER_OR_EQUAL] = IS_GREATER | IS_EQUAL};
    const step_call *call = user;
    unsigned accepted = accepted_by[((const compare_attributes *)call->node->attributes)->comparison];
    element_type type = call->step->inputs[0].tensor->type;
    const void *left = call->inputs[0].data;
    const void *right = call->inputs[1].data;
    uint8_t *mask = (uint8_t *)call->outputs[0].data + row->target;
    for (size_t i = 0; i < row->length; i++) {
        unsigned order;
        if (type == TYPE_F32) {
            float a = ((const float *)left)[walk_index(row, 0, i)];
            float b = ((const float *)right)[walk_index(row, 1, i)];
            order = (a < b) * IS_LESS | (a == b) * IS_EQUAL | (a > b) * IS_GREATER;
        } else {
            int64_t a = mrt_integer_at(left, type, walk_index(row, 0, i));
            int64_t b = mrt_integer_at(right, type, walk_index(row, 1, i));
            order = (a < b) * IS_LESS | (a == b) * IS_EQUAL | (a > b) * IS_GREATER;
        }
        mask[i] = ((order ? order : IS_UNORDERED) & accepted) != 0;
    }
}

static mrt_status run_compare(const step_call *call) {
    mrt_walk_rows(call->step->parameters, compare_row, call, call->context);
    return MRT_OK;
}

static mrt_status infer_compare(const inference *plan) {
    MRT_TRY(mrt_require_same_type(plan, 0, 1));
    output_tensor(plan, 0)->type = TYPE_BOOL;
    return mrt_infer_broadcast_walk(plan);
}

const node_operator mrt_operator_compare = {.name = "compare",
                                            .infer = infer_compare,
                                            .run = run_compare,
                                            .attribute_bytes = sizeof(compare_attributes),
                                            .any_type = INPUTS_FROM(0)};

/* ---- Where ---- */

MRT_INLINE void choose_elements(const step_call *call, walk_row row, size_t bytes) {
    const uint8_t *mask = call->inputs[WHERE_MASK].data;
    const char *if_true = call->inputs[WHERE_IF_TRUE].data;
    const char *if_false = call->inputs[WHERE_IF_FALSE].data;
    char *target = (char *)call->outputs[0].data + row.target * bytes;
    for (size_t i = 0; i < row.length; i++) {
        const char *chosen = mask[walk_index(&row, WHERE_MASK, i)]
                                 ? if_true + walk_index(&row, WHERE_IF_TRUE, i) * bytes
                                 : if_false + walk_index(&row, WHERE_IF_FALSE, i) * bytes;
        memcpy(target + i * bytes, chosen, bytes);
    }
}

static void choose_row(const void *user, const walk_row *row) {
    const step_call *call = user;
    size_t bytes = type_bytes(call->step->outputs[0].tensor->type);
    if (bytes == sizeof(float))
        choose_elements(call, *row, sizeof(float));
    else
        choose_elements(call, *row, bytes);
}

static mrt_status run_where(const step_call *call) {
    mrt_walk_rows(call->step->parameters, choose_row, call, call->context);
    return MRT_OK;
}

static mrt_status infer_where(const inference *plan) {
    if (input_tensor(plan, WHERE_MASK)->type != TYPE_BOOL)
        return MRT_FAIL(MRT_ERR_SHAPE, "its condition holds %s, but must hold bools",
                        mrt_type_name(input_tensor(plan, WHERE_MASK)->type));
    MRT_TRY(mrt_require_same_type(plan, WHERE_IF_TRUE, WHERE_IF_FALSE));
    output_tensor(plan, 0)->type = input_tensor(plan, WHERE_IF_TRUE)->type;
    return mrt_infer_broadcast_walk(plan);
}

const node_operator mrt_operator_where = {
    .name = "where", .infer = infer_where, .run = run_where, .any_type = INPUTS_FROM(0)};
