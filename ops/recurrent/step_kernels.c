#include "ops/recurrent/step_kernels.h"

#include "base/sizes.h"
#include "ops/activation_math.h"

enum {
    /* The samples that are multiplied together. With four gates, they leave 4 of 16 registers for the
     * operands. */
    MAX_SAMPLES = 3,
    /* The independent sums that keep two multiply-add units with a latency of four cycles busy. */
    SUMS_IN_FLIGHT = 8,
    /* The formulas are long chains of dependent operations, so those of several panels are run together. */
    PANELS_AT_ONCE = 4
};

typedef struct panel_sums {
    vf of[MAX_SAMPLES][MAX_GATES];
} panel_sums;

MRT_INLINE void add_panel_row(vf *sums, const float *weights, const float *operand, size_t operand_step,
                              size_t samples, size_t gates) {
    vf scalars[MAX_SAMPLES];
    MRT_UNROLL
    for (size_t sample = 0; sample < samples; sample++)
        scalars[sample] = vf_set(operand[sample * operand_step]);
    MRT_UNROLL
    for (size_t gate = 0; gate < gates; gate++) {
        vf weight = vf_load(weights + gate * LANES);
        MRT_UNROLL
        for (size_t sample = 0; sample < samples; sample++)
            sums[sample * gates + gate] = vf_fma(weight, scalars[sample], sums[sample * gates + gate]);
    }
}

/* `samples` and `gates` are constants. If they make too few sums, each is kept in several parts. */
MRT_INLINE void multiply_panel(panel_sums *result, const float *panel, size_t depth, sample_rows operand,
                               size_t samples, size_t gates) {
    size_t count = samples * gates;
    size_t parts = size_max(1, SUMS_IN_FLIGHT / count);
    size_t row = gates * LANES;
    vf sums[MAX_SAMPLES * MAX_GATES];
    MRT_UNROLL
    for (size_t i = 0; i < parts * count; i++)
        sums[i] = i < count ? vf_load(panel + i % gates * LANES) : vf_zero();
    const float *weights = panel + row;
    size_t k = 0;
    for (; k + parts <= depth; k += parts) {
        MRT_UNROLL
        for (size_t part = 0; part < parts; part++, weights += row)
            add_panel_row(sums + part * count, weights, operand.data + k + part, operand.step, samples,
                          gates);
    }
    for (; k < depth; k++, weights += row)
        add_panel_row(sums, weights, operand.data + k, operand.step, samples, gates);
    MRT_UNROLL
    for (size_t i = count; i < parts * count; i++)
        sums[i % count] = vf_add(sums[i % count], sums[i]);
    MRT_UNROLL
    for (size_t i = 0; i < count; i++)
        result->of[i / gates][i % gates] = sums[i];
}

MRT_INLINE void multiply_samples(panel_sums *result, const float *panel, size_t depth, sample_rows operand,
                                 size_t samples, size_t gates) {
    switch (samples) {
    case 1: multiply_panel(result, panel, depth, operand, 1, gates); break;
    case 2: multiply_panel(result, panel, depth, operand, 2, gates); break;
    default: multiply_panel(result, panel, depth, operand, MAX_SAMPLES, gates); break;
    }
}

static void multiply(panel_sums *result, const step_stage *stage, size_t index, sample_rows operand,
                     size_t samples) {
    const float *panel = stage->panels + index * (1 + stage->depth) * stage->gates * LANES;
    switch (stage->gates) {
    case 1: multiply_samples(result, panel, stage->depth, operand, samples, 1); break;
    case 2: multiply_samples(result, panel, stage->depth, operand, samples, 2); break;
    case 3: multiply_samples(result, panel, stage->depth, operand, samples, 3); break;
    default: multiply_samples(result, panel, stage->depth, operand, samples, MAX_GATES); break;
    }
}

/* The units of one panel, in one sample. */
typedef struct unit_span {
    size_t sample, first;
    size_t count; /* to the end of the row, so it may be more than a vector */
} unit_span;

MRT_INLINE vf load_units(sample_rows rows, unit_span units) {
    return vf_load_up_to(rows.data + units.sample * rows.step + units.first, units.count);
}

MRT_INLINE void store_units(sample_rows rows, unit_span units, vf value) {
    vf_store_up_to(rows.data + units.sample * rows.step + units.first, value, units.count);
}

/* Adds the input's share of a gate to the hidden state's. */
MRT_INLINE vf add_input(vf sum, const step_job *job, size_t gate, unit_span units) {
    units.first += job->gate_starts[gate];
    return vf_add(sum, load_units(job->input_sums, units));
}

MRT_INLINE vf sigmoid(vf x) { return vf_times_sigmoid(vf_set(1), x); }

MRT_INLINE vf lstm_gate(const step_job *job, const vf *sums, size_t gate, vf cell, unit_span units) {
    vf sum = add_input(sums[gate], job, gate, units);
    if (job->stage->peepholes)
        sum = vf_fma(vf_load(job->stage->peepholes + units.first * MAX_GATES + gate * LANES), cell, sum);
    return sigmoid(sum);
}

/* cell = forget * cell + input * candidate, and the result is output * tanh(cell). */
MRT_INLINE vf lstm(const step_job *job, const vf *sums, unit_span units) {
    vf cell = load_units(job->memory, units);
    vf candidate = vf_tanh(add_input(sums[LSTM_CANDIDATE], job, LSTM_CANDIDATE, units));
    vf kept = vf_mul(lstm_gate(job, sums, LSTM_FORGET, cell, units), cell);
    cell = vf_fma(lstm_gate(job, sums, LSTM_INPUT, cell, units), candidate, kept);
    store_units(job->memory, units, cell);
    return vf_mul(lstm_gate(job, sums, LSTM_OUTPUT, cell, units), vf_tanh(cell));
}

MRT_INLINE vf gru_gate(const step_job *job, const vf *sums, size_t gate, unit_span units) {
    return sigmoid(add_input(sums[gate], job, gate, units));
}

/* (1 - update) * new + update * hidden */
MRT_INLINE vf gru_blend(const step_job *job, vf new_sum, vf update, unit_span units) {
    vf new_value = vf_tanh(add_input(new_sum, job, GRU_NEW, units));
    return vf_fma(update, vf_sub(load_units(job->hidden, units), new_value), new_value);
}

MRT_INLINE vf apply_formula(const step_job *job, const vf *sums, unit_span units) {
    switch (job->stage->formula) {
    case STAGE_LSTM: return lstm(job, sums, units);
    case STAGE_GRU:
        return gru_blend(job, vf_mul(gru_gate(job, sums, GRU_RESET, units), sums[GRU_NEW]),
                         gru_gate(job, sums, GRU_UPDATE, units), units);
    case STAGE_GRU_GATES:
        store_units(job->memory, units, gru_gate(job, sums, GRU_UPDATE, units));
        return vf_mul(gru_gate(job, sums, GRU_RESET, units), load_units(job->hidden, units));
    case STAGE_GRU_NEW: return gru_blend(job, sums[0], load_units(job->memory, units), units);
    case STAGE_TANH: return vf_tanh(add_input(sums[0], job, 0, units));
    case STAGE_RELU: return vf_max(vf_zero(), add_input(sums[0], job, 0, units));
    case STAGE_PROJECTION: break;
    }
    return sums[0];
}

/* Up to PANELS_AT_ONCE panels for up to MAX_SAMPLES samples: first all the products, and then the
 * formulas. */
static void run_some_panels(const step_job *job, size_t first, size_t count, size_t first_sample) {
    size_t samples = size_min(MAX_SAMPLES, job->samples - first_sample);
    sample_rows operand = {job->operand.data + first_sample * job->operand.step, job->operand.step};
    panel_sums sums[PANELS_AT_ONCE];
    for (size_t i = 0; i < count; i++) {
        size_t panel = job->descending ? count - 1 - i : i;
        multiply(&sums[panel], job->stage, first + panel, operand, samples);
    }
    for (size_t sample = 0; sample < samples; sample++)
        for (size_t panel = 0; panel < count; panel++) {
            size_t unit = (first + panel) * LANES;
            unit_span units = {first_sample + sample, unit, job->stage->units - unit};
            store_units(job->result, units, apply_formula(job, sums[panel].of[sample], units));
        }
}

static void run_panels(const step_job *job, size_t first, size_t end) {
    for (size_t done = 0; done < end - first; done += PANELS_AT_ONCE) {
        size_t count = size_min(PANELS_AT_ONCE, end - first - done);
        size_t start = job->descending ? end - done - count : first + done;
        for (size_t sample = 0; sample < job->samples; sample += MAX_SAMPLES)
            run_some_panels(job, start, count, sample);
    }
}

MRT_DEFINE_KERNELS(step_kernels) = {.run_panels = run_panels};
