#include "tests/reference/recurrent.h"

#include <math.h>
#include <string.h>

/* One direction of one sample, at one step. */
typedef struct position {
    const recurrent_problem *problem;
    const char *order;
    size_t direction, features, units, width;
    const double *input;
} position;

const char *default_gate_order(mrt_cell cell) {
    if (cell == MRT_CELL_LSTM)
        return "ifgo";
    return cell == MRT_CELL_GRU || cell == MRT_CELL_GRU_RESET_FIRST ? "rzn" : "h";
}

static double sigmoid(double x) { return 1 / (1 + exp(-x)); }

static double affine(tensor weights, tensor bias, size_t row, const double *vector, size_t length) {
    double sum = bias.count ? bias.values[row] : 0;
    for (size_t i = 0; i < length; i++)
        sum += weights.values[row * length + i] * vector[i];
    return sum;
}

static size_t row_of(const position *at, char gate, size_t unit) {
    return (at->direction * strlen(at->order) + (size_t)(strchr(at->order, gate) - at->order)) * at->units +
           unit;
}

static double from_input(const position *at, char gate, size_t unit) {
    return affine(at->problem->input_weights, at->problem->input_bias, row_of(at, gate, unit), at->input,
                  at->features);
}

static double from_hidden(const position *at, char gate, size_t unit, const double *hidden) {
    return affine(at->problem->hidden_weights, at->problem->hidden_bias, row_of(at, gate, unit), hidden,
                  at->width);
}

static double gate_sum(const position *at, char gate, size_t unit, const double *hidden) {
    return from_input(at, gate, unit) + from_hidden(at, gate, unit, hidden);
}

static double peephole(const position *at, char gate, size_t unit) {
    size_t index = 0;
    for (const char *letter = at->order; *letter != gate; letter++)
        index += *letter != 'g';
    tensor peepholes = at->problem->peepholes;
    return peepholes.count ? peepholes.values[(at->direction * 3 + index) * at->units + unit] : 0;
}

static void lstm_step(const position *at, double *next, const double *hidden, double *cell, double *spare) {
    for (size_t j = 0; j < at->units; j++) {
        double input = sigmoid(gate_sum(at, 'i', j, hidden) + peephole(at, 'i', j) * cell[j]);
        double forget = sigmoid(gate_sum(at, 'f', j, hidden) + peephole(at, 'f', j) * cell[j]);
        cell[j] = forget * cell[j] + input * tanh(gate_sum(at, 'g', j, hidden));
        spare[j] = sigmoid(gate_sum(at, 'o', j, hidden) + peephole(at, 'o', j) * cell[j]) * tanh(cell[j]);
    }
    tensor projection = at->problem->projection;
    for (size_t j = 0; j < at->width; j++)
        next[j] = projection.count
                      ? affine(projection, (tensor){0}, at->direction * at->width + j, spare, at->units)
                      : spare[j];
}

static void gru_step(const position *at, double *next, const double *hidden, double *spare) {
    bool resets_first = at->problem->options.cell == MRT_CELL_GRU_RESET_FIRST;
    for (size_t j = 0; j < at->units; j++)
        spare[j] = sigmoid(gate_sum(at, 'r', j, hidden)) * (resets_first ? hidden[j] : 1);
    for (size_t j = 0; j < at->units; j++) {
        double recalled =
            resets_first ? from_hidden(at, 'n', j, spare) : spare[j] * from_hidden(at, 'n', j, hidden);
        double update = sigmoid(gate_sum(at, 'z', j, hidden));
        next[j] = (1 - update) * tanh(from_input(at, 'n', j) + recalled) + update * hidden[j];
    }
}

static void take_step(const position *at, double *next, const double *hidden, double *cell, double *spare) {
    mrt_cell kind = at->problem->options.cell;
    if (kind == MRT_CELL_LSTM) {
        lstm_step(at, next, hidden, cell, spare);
    } else if (kind == MRT_CELL_GRU || kind == MRT_CELL_GRU_RESET_FIRST) {
        gru_step(at, next, hidden, spare);
    } else {
        for (size_t j = 0; j < at->units; j++) {
            double sum = gate_sum(at, 'h', j, hidden);
            next[j] = kind == MRT_CELL_RNN_TANH ? tanh(sum) : fmax(sum, 0);
        }
    }
}

/* The shape of `input` with other outermost and innermost extents, holding `values` or else zeros. */
static tensor resized(tensor input, size_t outermost, size_t innermost, tensor values) {
    input.extent.at[0] = (int)outermost;
    input.extent.at[input.dims - 1] = (int)innermost;
    return values.count ? tensor_of(input.dims, input.extent, values.values)
                        : tensor_zeros(input.dims, input.extent);
}

recurrent_result expected_recurrent(const recurrent_problem *problem) {
    tensor input = problem->input, weights = problem->hidden_weights;
    mrt_recurrent_options options = problem->options;
    position at = {problem, options.gate_order ? options.gate_order : default_gate_order(options.cell)};
    at.features = (size_t)input.extent.at[input.dims - 1];
    at.units = (size_t)weights.extent.at[weights.dims - 2] / strlen(at.order);
    at.width = (size_t)weights.extent.at[weights.dims - 1];
    size_t steps = (size_t)input.extent.at[0], batch = input.count / steps / at.features;
    size_t directions = options.direction == MRT_BIDIRECTIONAL ? 2 : 1;
    recurrent_result result = {resized(input, steps, directions * at.width, (tensor){0}),
                               resized(input, directions, at.width, problem->hidden),
                               resized(input, directions, at.units, problem->cell)};
    double *spare = tensor_zeros(1, (tensor_index){{(int)at.units}}).values;
    for (size_t chain = 0; chain < directions * batch; chain++) {
        at.direction = chain / batch;
        double *hidden = result.hidden.values + chain * at.width;
        for (size_t i = 0; i < steps; i++) {
            size_t step = at.direction == 1 || options.direction == MRT_REVERSE ? steps - 1 - i : i;
            size_t row = step * batch + chain % batch;
            double *next = result.output.values + (row * directions + at.direction) * at.width;
            at.input = input.values + row * at.features;
            take_step(&at, next, hidden, result.cell.values + chain * at.units, spare);
            memcpy(hidden, next, at.width * sizeof(double));
        }
    }
    return result;
}
