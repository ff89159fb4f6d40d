/* LSTM and GRU. */
#include "model/graph/operators/recurrent.h"

#include "model/graph/operators/reshaping.h"
#include "model/onnx/builder.h"

enum { IN_STEPS, IN_WEIGHTS, IN_HIDDEN_WEIGHTS, IN_BIASES, IN_LENGTHS, IN_HIDDEN, IN_CELL, IN_PEEPHOLES };

enum { GRU, LSTM };
enum { GRU_GATES = 3, LSTM_GATES = 4, PEEPHOLE_GATES = 3 };
enum { MOST_UNITS = MRT_MAX_EXTENT / (2 * LSTM_GATES) }; /* so that the length of the biases is an extent */

/* Exporters often give lengths that say nothing. This passes the steps on, once it has seen that they do. */
static mrt_status infer_full_lengths(const inference *plan) {
    const tensor *lengths = input_tensor(plan, 1);
    MRT_TRY(mrt_require_rank(input_shape(plan, 0), 3, 3));
    for (size_t i = 0; i < tensor_count(lengths); i++)
        if (mrt_integer_at(lengths->data, lengths->type, i) != input_shape(plan, 0)->extents[0])
            return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                            "sequences that are shorter than the input are not supported");
    return mrt_infer_alias(plan, 0, input_shape(plan, 0));
}

static const node_operator mrt_operator_full_lengths = {
    .name = "identity", .infer = infer_full_lengths, .read_by_infer = INPUT(1)};

static void check_activations(builder *b, bool is_lstm) {
    wire names = mrt_onnx_typed_attribute(b, "activations", ATTRIBUTE_STRINGS);
    wire name;
    for (int i = 0; mrt_wire_next(&names, ATTRIBUTE_STRINGS, &name); i++) {
        int for_each_direction = is_lstm ? 3 : 2; /* of which the first is for the gates */
        bool is_gate = i % for_each_direction == 0;
        if (!mrt_wire_equals(name, is_gate ? "Sigmoid" : "Tanh") &&
            !mrt_wire_equals(name, is_gate ? "sigmoid" : "tanh"))
            mrt_onnx_refuse_unsupported(b, "activations other than the usual ones are not supported");
    }
    /* The usual ones have no parameters. */
    (void)has_attribute(b, "activation_alpha");
    (void)has_attribute(b, "activation_beta");
    if (mrt_onnx_flag(b, "input_forget", false))
        mrt_onnx_refuse_unsupported(b, "input_forget is not supported");
}

static void check_weights(builder *b, int index, mrt_tensor_shape expected) {
    const value *weights = optional_input(b, index);
    if (weights && !is_float_constant(weights))
        mrt_onnx_refuse_unsupported(b, "weights that are not constant floats are not supported");
    else if (weights && (!shapes_equal(&weights->nominal.shape, &expected) || shape_count(&expected) == 0))
        mrt_onnx_refuse_invalid(b, "input %d has the shape %s, but should have %s", index,
                                SHAPE_TEXT(&weights->nominal.shape), SHAPE_TEXT(&expected));
}

static value *swap_outer_axes(builder *b, value *x, bool swaps) {
    transpose_attributes a = {3, {1, 0, 2}};
    return x && swaps ? NODE(b, transpose, &a, x) : x;
}

static value *columns_of(builder *b, value *matrix, int start, int end) {
    return matrix ? NODE(b, slice, NULL, matrix, INTEGERS(b, start), INTEGERS(b, end), INTEGERS(b, 1)) : NULL;
}

static value *build_recurrent(builder *b) {
    bool is_lstm = b->variant == LSTM;
    recurrent_attributes a = {MRT_CELL_LSTM, .gate_order = is_lstm ? "iofg" : "zrn"};
    if (!is_lstm)
        a.cell = mrt_onnx_flag(b, "linear_before_reset", false) ? MRT_CELL_GRU : MRT_CELL_GRU_RESET_FIRST;
    a.direction = (mrt_direction)CHOICE(b, "direction", "forward", "reverse", "bidirectional");
    a.features = extent_from_end(&b->inputs[IN_WEIGHTS]->nominal.shape, 0);
    int units = extent_from_end(&b->inputs[IN_HIDDEN_WEIGHTS]->nominal.shape, 0);
    a.units = int_min(mrt_onnx_int_in(b, "hidden_size", units, 1, INT_MAX), MOST_UNITS);
    a.width = a.units;
    bool batch_comes_first = mrt_onnx_flag(b, "layout", false);
    int directions = a.direction == MRT_BIDIRECTIONAL ? 2 : 1;
    int rows = (is_lstm ? LSTM_GATES : GRU_GATES) * a.units;
    check_activations(b, is_lstm);
    check_weights(b, IN_WEIGHTS, (mrt_tensor_shape){3, {directions, rows, a.features}});
    check_weights(b, IN_HIDDEN_WEIGHTS, (mrt_tensor_shape){3, {directions, rows, a.units}});
    check_weights(b, IN_BIASES, (mrt_tensor_shape){2, {directions, 2 * rows}});
    check_weights(b, IN_PEEPHOLES, (mrt_tensor_shape){2, {directions, PEEPHOLE_GATES * a.units}});

    value *inputs[RECURRENT_INPUT_COUNT] = {swap_outer_axes(b, b->inputs[IN_STEPS], batch_comes_first),
                                            b->inputs[IN_WEIGHTS], b->inputs[IN_HIDDEN_WEIGHTS]};
    if (optional_input(b, IN_LENGTHS))
        inputs[RECURRENT_INPUT] = NODE(b, full_lengths, NULL, inputs[RECURRENT_INPUT], b->inputs[IN_LENGTHS]);
    inputs[RECURRENT_INPUT_BIAS] = columns_of(b, optional_input(b, IN_BIASES), 0, rows);
    inputs[RECURRENT_HIDDEN_BIAS] = columns_of(b, optional_input(b, IN_BIASES), rows, 2 * rows);
    inputs[RECURRENT_PEEPHOLES] = optional_input(b, IN_PEEPHOLES);
    inputs[RECURRENT_HIDDEN_STATE] = swap_outer_axes(b, optional_input(b, IN_HIDDEN), batch_comes_first);
    inputs[RECURRENT_CELL_STATE] = swap_outer_axes(b, optional_input(b, IN_CELL), batch_comes_first);
    int outputs = int_min(b->output_count, is_lstm ? 3 : 2);
    value *steps =
        mrt_onnx_add_node(b, &mrt_operator_recurrent, &a, inputs, RECURRENT_INPUT_COUNT, b->outputs, outputs);
    for (int i = 1; i < outputs; i++)
        b->outputs[i] = swap_outer_axes(b, b->outputs[i], batch_comes_first);

    /* From [steps, batch, directions, units]. */
    value *by_direction = NODE(b, reshape, NULL, steps, INTEGERS(b, 0, 0, directions, a.units));
    const transpose_attributes directions_before_batch = {4, {0, 2, 1, 3}};
    const transpose_attributes batch_first = {4, {1, 0, 2, 3}};
    return NODE(b, transpose, batch_comes_first ? &batch_first : &directions_before_batch, by_direction);
}

const operator_row mrt_onnx_recurrent[] = {
    {"GRU", build_recurrent, .inputs = {3, IN_HIDDEN + 1}, .variant = GRU},
    {"LSTM", build_recurrent, .inputs = {3, IN_PEEPHOLES + 1}, .variant = LSTM},
    {0}};
