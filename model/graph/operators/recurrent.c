#include "model/graph/operators/recurrent.h"

#include "model/graph/constant.h"

enum { SEQUENCE, LAST_HIDDEN_STATE, LAST_CELL_STATE };

static size_t count_directions(const recurrent_attributes *a) {
    return a->direction == MRT_BIDIRECTIONAL ? 2 : 1;
}

static size_t count_gates(mrt_cell cell) {
    if (cell == MRT_CELL_LSTM)
        return 4;
    return cell == MRT_CELL_GRU || cell == MRT_CELL_GRU_RESET_FIRST ? 3 : 1;
}

static mrt_status create(const creation *load) {
    enum { PEEPHOLE_GATES = 3 };
    node *n = load->node;
    const recurrent_attributes *a = n->attributes;
    size_t directions = count_directions(a);
    size_t units = (size_t)a->units;
    size_t rows = size_min(count_gates(a->cell) * units, INT_MAX);
    const mrt_shape layouts[] = {[RECURRENT_INPUT_WEIGHTS] = layout_3d(directions, rows, (size_t)a->features),
                                 [RECURRENT_HIDDEN_WEIGHTS] = layout_3d(directions, rows, (size_t)a->width),
                                 [RECURRENT_INPUT_BIAS] = layout_2d(directions, rows),
                                 [RECURRENT_HIDDEN_BIAS] = layout_2d(directions, rows),
                                 [RECURRENT_PROJECTION] = layout_3d(directions, (size_t)a->width, units),
                                 [RECURRENT_PEEPHOLES] = layout_2d(directions, PEEPHOLE_GATES * units)};
    mrt_mat mats[MRT_COUNT_OF(layouts)] = {0};
    mrt_status status = MRT_OK;
    for (int i = RECURRENT_INPUT_WEIGHTS; i <= RECURRENT_PEEPHOLES && status == MRT_OK; i++)
        if (node_input(n, i))
            status = mrt_constant_as_mat(n->inputs[i], &mats[i], layouts[i], false, load->allocator);
    const mrt_recurrent_weights weights = {&mats[RECURRENT_INPUT_WEIGHTS], &mats[RECURRENT_HIDDEN_WEIGHTS],
                                           &mats[RECURRENT_INPUT_BIAS],    &mats[RECURRENT_HIDDEN_BIAS],
                                           &mats[RECURRENT_PROJECTION],    &mats[RECURRENT_PEEPHOLES]};
    if (status == MRT_OK)
        n->state = mrt_recurrent_create(
            &(mrt_recurrent_options){a->cell, a->direction, a->gate_order, load->allocator}, &weights);
    for (size_t i = 0; i < MRT_COUNT_OF(mats); i++)
        mrt_mat_release(&mats[i]);
    return n->state ? MRT_OK : mrt_last_status();
}

static void destroy(void *state) { mrt_recurrent_destroy(state); }

static mrt_status infer_state(const inference *plan, int input, int output, int size) {
    const mrt_tensor_shape *sequence = input_shape(plan, RECURRENT_INPUT);
    mrt_tensor_shape shape = *sequence;
    shape.extents[0] = (int)count_directions(plan->node->attributes);
    shape.extents[shape.rank - 1] = size;
    mrt_shape layout = mrt_layout_from_extents(shape.extents, shape.rank);
    const tensor *initial = input_tensor(plan, input);
    if (initial && tensor_count(initial) != 0 && tensor_count(initial) != shape_count(&shape))
        return MRT_FAIL(MRT_ERR_SHAPE, "a state has the shape %s, but should have %s",
                        SHAPE_TEXT(&initial->shape), SHAPE_TEXT(&shape));
    if (initial)
        plan->step->inputs[input].view = layout;
    if (output < plan->node->output_count) {
        output_tensor(plan, output)->shape = shape;
        plan->step->outputs[output].view = layout;
    }
    return MRT_OK;
}

static mrt_status infer(const inference *plan) {
    const recurrent_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, RECURRENT_INPUT);
    MRT_TRY(mrt_require_rank(input, 2, 3));
    if (extent_from_end(input, 0) != a->features || shape_count(input) == 0)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "the input has the shape %s, but the weights expect steps of %d features",
                        SHAPE_TEXT(input), a->features);
    mrt_tensor_shape *sequence = &output_tensor(plan, SEQUENCE)->shape;
    *sequence = *input;
    sequence->extents[input->rank - 1] = to_extent((int64_t)count_directions(a) * a->width);
    plan->step->inputs[RECURRENT_INPUT].view = mrt_layout_from_extents(input->extents, input->rank);
    double steps = (double)shape_count(input) / a->features * (double)count_directions(a);
    plan->step->flops =
        2 * steps * (double)count_gates(a->cell) * a->units * ((double)a->features + a->width);
    MRT_TRY(infer_state(plan, RECURRENT_HIDDEN_STATE, LAST_HIDDEN_STATE, a->width));
    return infer_state(plan, RECURRENT_CELL_STATE, LAST_CELL_STATE, a->units);
}

static mrt_mat input_or_empty(const step_call *call, int index) {
    return call_input(call, index) ? call->inputs[index] : (mrt_mat){0};
}

static mrt_status run(const step_call *call) {
    const mrt_recurrent_state initial = {input_or_empty(call, RECURRENT_HIDDEN_STATE),
                                         input_or_empty(call, RECURRENT_CELL_STATE)};
    int outputs = call->node->output_count;
    mrt_recurrent_state last = {0};
    if (outputs > LAST_HIDDEN_STATE)
        last.hidden = call->outputs[LAST_HIDDEN_STATE];
    if (outputs > LAST_CELL_STATE)
        last.cell = call->outputs[LAST_CELL_STATE];
    mrt_status status =
        mrt_recurrent_run(call->node->state, &call->outputs[SEQUENCE], outputs > 1 ? &last : NULL,
                          &call->inputs[RECURRENT_INPUT], &initial, call->context);
    if (outputs <= LAST_CELL_STATE) /* then the op has allocated it */
        mrt_mat_release(&last.cell);
    return status;
}

const node_operator mrt_operator_recurrent = {.name = "recurrent",
                                              .infer = infer,
                                              .run = run,
                                              .create = create,
                                              .destroy = destroy,
                                              .attribute_bytes = sizeof(recurrent_attributes),
                                              .traits = PREFERS_UNPACKED,
                                              .weights = INPUTS_FROM(RECURRENT_INPUT_WEIGHTS) &
                                                         ~INPUTS_FROM(RECURRENT_HIDDEN_STATE)};
