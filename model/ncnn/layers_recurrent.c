/* LSTM, GRU and RNN. Each may take its states after the sequence, and may give them after its own. */
#include "model/graph/operators/recurrent.h"
#include "model/ncnn/layer_types.h"

enum { LSTM_GATES = 4, GRU_GATES = 3, GRU_BIASES = 4 };

/* Random weights that carry the state along are made this much weaker, so that errors in it die away. */
enum { HIDDEN_FAN_IN_FACTOR = 4 };

static recurrent_attributes read_sizes(builder *b, mrt_cell cell, int gates) {
    static const mrt_direction directions[] = {MRT_FORWARD, MRT_REVERSE, MRT_BIDIRECTIONAL};
    enum { MOST_UNITS = MAX_ELEMENTS / 8 }; /* so that any count of rows is an int */
    mrt_refuse_option(b, ID(8, "int8_scale_term"));
    recurrent_attributes a = {.cell = cell, .gate_order = cell == MRT_CELL_LSTM ? "ifog" : NULL};
    a.width = mrt_param_in(b, ID(0, "num_output"), 0, 1, MOST_UNITS);
    a.units = cell == MRT_CELL_LSTM ? mrt_param_in(b, ID(3, "hidden_size"), a.width, 1, MOST_UNITS) : a.width;
    a.direction = PARAM_CHOICE(b, ID(2, "direction"), directions, 0, 0);
    int weight_count = mrt_param_in(b, ID(1, "weight_data_size"), 0, 1, MAX_ELEMENTS);
    int rows = (a.direction == MRT_BIDIRECTIONAL ? 2 : 1) * gates * a.units;
    if (weight_count % rows != 0)
        mrt_refuse_invalid(b, "weight_data_size, %d, is not a multiple of the %d rows of its gates",
                           weight_count, rows);
    a.features = weight_count / rows;
    return a;
}

/* The file has the sums of the two biases for the reset and update gates, and then each bias of the new one.
 */
static void separate_gru_biases(builder *b, value **inputs, int directions, int units) {
    const value *stored = inputs[RECURRENT_INPUT_BIAS];
    const mrt_tensor_shape shape = {3, {directions, GRU_GATES, units}};
    float *input_bias;
    float *hidden_bias;
    inputs[RECURRENT_INPUT_BIAS] = mrt_add_constant(b, shape, &input_bias);
    inputs[RECURRENT_HIDDEN_BIAS] = mrt_add_constant(b, shape, &hidden_bias);
    if (!input_bias || !hidden_bias)
        return;
    size_t gate = (size_t)units;
    memset(hidden_bias, 0, shape_count(&shape) * sizeof *hidden_bias);
    for (size_t direction = 0; direction < (size_t)directions; direction++) {
        size_t source = direction * GRU_BIASES * gate;
        size_t target = direction * GRU_GATES * gate;
        mrt_constant_read(stored, input_bias + target, source, GRU_GATES * gate);
        mrt_constant_read(stored, hidden_bias + target + (GRU_GATES - 1) * gate, source + GRU_GATES * gate,
                          gate);
    }
}

static void read_weights(builder *b, value **inputs, const recurrent_attributes *a, int gates) {
    int directions = a->direction == MRT_BIDIRECTIONAL ? 2 : 1;
    int rows = directions * gates * a->units;
    const mrt_tensor_shape biases = {3, {directions, a->cell == MRT_CELL_GRU ? GRU_BIASES : gates, a->units}};
    inputs[RECURRENT_INPUT_WEIGHTS] =
        mrt_read_kernel_of_shape(b, (mrt_tensor_shape){2, {rows, a->features}}, a->features);
    inputs[RECURRENT_INPUT_BIAS] = mrt_read_tagged_biases(b, biases);
    inputs[RECURRENT_HIDDEN_WEIGHTS] =
        mrt_read_kernel_of_shape(b, (mrt_tensor_shape){2, {rows, a->width}}, HIDDEN_FAN_IN_FACTOR * a->width);
    if (a->width != a->units)
        inputs[RECURRENT_PROJECTION] =
            mrt_read_kernel_of_shape(b, (mrt_tensor_shape){3, {directions, a->width, a->units}}, a->units);
    if (a->cell == MRT_CELL_GRU)
        separate_gru_biases(b, inputs, directions, a->units);
}

static value *build_recurrent(builder *b, mrt_cell cell, int gates) {
    int states = cell == MRT_CELL_LSTM ? 2 : 1;
    recurrent_attributes a = read_sizes(b, cell, gates);
    value *inputs[RECURRENT_INPUT_COUNT] = {mrt_view_at_rank(b, b->inputs[0], 2)};
    read_weights(b, inputs, &a, gates);
    if (b->layer->input_count > 1)
        mrt_require_inputs(b, 1 + states);
    for (int i = 1; i < b->layer->input_count; i++)
        inputs[RECURRENT_HIDDEN_STATE + i - 1] = b->inputs[i];
    if (b->layer->output_count != 1)
        mrt_require_outputs(b, 1 + states);
    return mrt_add_layer_node(b, &mrt_operator_recurrent, &a, inputs, RECURRENT_INPUT_COUNT);
}

static value *lstm(builder *b) { return build_recurrent(b, MRT_CELL_LSTM, LSTM_GATES); }
static value *gru(builder *b) { return build_recurrent(b, MRT_CELL_GRU, GRU_GATES); }
static value *rnn(builder *b) { return build_recurrent(b, MRT_CELL_RNN_TANH, 1); }

const layer_type mrt_recurrent_layers[] = {
    {"LSTM", lstm, .type_index = 39, .inputs = {1, 3}, .has_many_outputs = true},
    {"GRU", gru, .type_index = 78, .inputs = {1, 2}, .has_many_outputs = true},
    {"RNN", rnn, .type_index = 38, .inputs = {1, 2}, .has_many_outputs = true},
    {0}};
