/* Running a recurrent layer. The input's share of every gate, at every step, is one product. What is left is
 * a walk along the steps, in which each reads the hidden state from the row of the output before it. */
#include "ops/operand.h"
#include "ops/recurrent/layer.h"

#include <string.h>

enum { STATE_HIDDEN, STATE_CELL, STATE_MATS };

/* The parts of the scratch. The first two have the numbers of the states that they hold. */
enum {
    HIDDEN = STATE_HIDDEN, /* before the first step, and after the last */
    MEMORY = STATE_CELL,   /* see step_job */
    BETWEEN_STAGES,        /* the result of a step's first stage, for its second */
    INPUT,                 /* an unpacked copy */
    OUTPUT,                /* the same */
    INPUT_SUMS,            /* one part for each direction: the input's share of every gate, at every step */
    SCRATCH_PARTS = INPUT_SUMS + MAX_DIRECTIONS
};

typedef struct sequence_run {
    const mrt_recurrent *layer;
    size_t steps, samples;
    mrt_shape output_shape;
    mrt_shape shapes[SCRATCH_PARTS]; /* of rank 0 if the part is not needed */
    mrt_mat mats[SCRATCH_PARTS];     /* all unpacked; an unpacked input or output is used as it is */
} sequence_run;

static mrt_shape with_width(mrt_shape shape, size_t width) {
    shape.w = (int)width;
    return shape;
}

static mrt_status describe_run(sequence_run *run, const mrt_recurrent *layer, mrt_shape input) {
    if (input.dims != 2 && input.dims != 3)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "recurrent: input is %dD, but must be [steps, features] or [steps, batch, features]",
                        input.dims);
    if ((size_t)input.w != layer->features)
        return MRT_FAIL(MRT_ERR_SHAPE, "recurrent: input has %d features, but the weights expect %zu",
                        input.w, layer->features);
    *run = (sequence_run){.layer = layer,
                          .steps = (size_t)*shape_extent(&input, 0),
                          .samples = input.dims == 3 ? (size_t)input.h : 1,
                          .output_shape = with_width(input, layer->direction_count * layer->width)};
    mrt_shape state = input;
    *shape_extent(&state, 0) = (int)layer->direction_count;
    run->shapes[HIDDEN] = with_width(state, layer->width);
    run->shapes[MEMORY] = run->shapes[BETWEEN_STAGES] = with_width(state, layer->units);
    for (size_t direction = 0; direction < layer->direction_count; direction++)
        run->shapes[INPUT_SUMS + direction] = with_width(input, layer->gates * layer->units);
    return MRT_OK;
}

static size_t part_bytes(mrt_shape shape) { return shape.dims ? mrt_op_mat_bytes(shape, 1) : 0; }

/* Adds the parts that packed Mats need, and returns the bytes of them all. */
static size_t plan_scratch(sequence_run *run, int input_pack, int output_pack) {
    if (input_pack != 1)
        run->shapes[INPUT] = with_width(run->output_shape, run->layer->features);
    if (output_pack != 1)
        run->shapes[OUTPUT] = run->output_shape;
    size_t bytes = 0;
    for (size_t part = 0; part < SCRATCH_PARTS; part++)
        bytes = size_add(bytes, part_bytes(run->shapes[part]));
    return bytes;
}

static mrt_status take_scratch(op_call *call, sequence_run *run, const mrt_mat *output,
                               const mrt_mat *input) {
    void *block;
    MRT_TRY(mrt_op_scratch(call, plan_scratch(run, input->elempack, output->elempack), &block));
    run->mats[INPUT] = *input;
    run->mats[OUTPUT] = *output;
    char *next = block;
    for (size_t part = 0; part < SCRATCH_PARTS; part++) {
        if (run->shapes[part].dims)
            run->mats[part] = mrt_op_borrowed_mat(next, run->shapes[part], 1);
        next += part_bytes(run->shapes[part]);
    }
    return MRT_OK;
}

/* Entry `index` of a part's outermost axis, which is a step or a direction. */
static sample_rows rows_at(const sequence_run *run, size_t part, size_t index) {
    const mrt_mat *mat = &run->mats[part];
    return (sample_rows){(float *)mat->data + index * (mat->dims == 3 ? mat->cstep : (size_t)mat->w),
                         (size_t)mat->w};
}

/* The step that a direction takes once it has done so many. */
static size_t step_after(const sequence_run *run, size_t direction, size_t steps_done) {
    return run->layer->directions[direction].is_reverse ? run->steps - 1 - steps_done : steps_done;
}

/* The hidden state at that point: the initial one, or else the output of the last step that was done. */
static sample_rows hidden_after(const sequence_run *run, size_t direction, size_t steps_done) {
    if (steps_done == 0)
        return rows_at(run, HIDDEN, direction);
    sample_rows rows = rows_at(run, OUTPUT, step_after(run, direction, steps_done - 1));
    rows.data += direction * run->layer->width;
    return rows;
}

/* One stage of one step, whose panels are cut into `shares` in each direction. */
typedef struct stage_run {
    const sequence_run *run;
    size_t steps_done, stage, shares;
} stage_run;

static size_t panel_count(const mrt_recurrent *layer, const step_stage *stage) {
    return planes_holding(stage->units, (size_t)isa_lanes(layer->isa));
}

static void run_share(const stage_run *at, size_t direction, size_t share) {
    const sequence_run *run = at->run;
    const mrt_recurrent *layer = run->layer;
    sample_rows hidden = hidden_after(run, direction, at->steps_done);
    sample_rows between = rows_at(run, BETWEEN_STAGES, direction);
    bool is_last = at->stage + 1 == layer->stage_count;
    step_job job = {
        .stage = &layer->directions[direction].stages[at->stage],
        .samples = run->samples,
        .operand = at->stage == 0 ? hidden : between,
        .input_sums = rows_at(run, INPUT_SUMS + direction, step_after(run, direction, at->steps_done)),
        .gate_starts = layer->gate_starts,
        .hidden = hidden,
        .memory = rows_at(run, MEMORY, direction),
        .result = is_last ? hidden_after(run, direction, at->steps_done + 1) : between,
        /* A matrix that outgrows a cache is read back and forth: a step starts on what is still there. */
        .descending = at->steps_done % 2};
    size_t panels = panel_count(layer, job.stage);
    step_kernels_for(layer->isa)
        ->run_panels(&job, size_split(panels, at->shares, share), size_split(panels, at->shares, share + 1));
}

static void share_task(void *user, size_t index, int worker) {
    (void)worker;
    const stage_run *at = user;
    run_share(at, index / at->shares, index % at->shares);
}

static void direction_task(void *user, size_t direction, int worker) {
    (void)worker;
    const sequence_run *run = user;
    for (size_t done = 0; done < run->steps; done++)
        for (size_t stage = 0; stage < run->layer->stage_count; stage++)
            run_share(&(stage_run){.run = run, .steps_done = done, .stage = stage, .shares = 1}, direction,
                      0);
}

/* Directions are independent, so they are shared out first. More threads than that must meet at each step. */
static void run_steps(const op_call *call, sequence_run *run) {
    const mrt_recurrent *layer = run->layer;
    const step_stage *first = &layer->directions[0].stages[0];
    size_t directions = layer->direction_count;
    size_t step_work =
        size_mul3(directions * run->samples, panel_count(layer, first), first->gates * first->depth);
    size_t shares = mrt_op_threads_for(call, step_work) / directions;
    if (shares <= 1) {
        size_t threads = mrt_op_threads_for(call, size_mul(step_work, run->steps));
        mrt_op_parallel(call, threads, directions, direction_task, run);
        return;
    }
    for (size_t done = 0; done < run->steps; done++)
        for (size_t stage = 0; stage < layer->stage_count; stage++)
            mrt_op_parallel(call, directions * shares, directions * shares, share_task,
                            &(stage_run){.run = run, .steps_done = done, .stage = stage, .shares = shares});
}

/* The Mats of the two states that the cell uses. Those that are absent are NULL. */
typedef struct state_mats {
    const mrt_mat *initial[STATE_MATS];
    mrt_mat *final[STATE_MATS];
    bool allocated[STATE_MATS]; /* by this call, which releases such a final state if it fails */
} state_mats;

static state_mats list_states(const mrt_recurrent *layer, mrt_recurrent_state *final,
                              const mrt_recurrent_state *initial) {
    bool has_cell = layer->cell == MRT_CELL_LSTM;
    state_mats states = {0};
    if (initial && initial->hidden.data)
        states.initial[STATE_HIDDEN] = &initial->hidden;
    if (initial && initial->cell.data && has_cell)
        states.initial[STATE_CELL] = &initial->cell;
    if (final)
        states.final[STATE_HIDDEN] = &final->hidden;
    if (final && has_cell)
        states.final[STATE_CELL] = &final->cell;
    return states;
}

static mrt_status prepare_final_state(const op_call *call, state_mats *states, size_t index,
                                      mrt_shape shape) {
    static const char *const roles[] = {"final_state.hidden", "final_state.cell"};
    mrt_mat *mat = states->final[index];
    if (mat->data) {
        MRT_TRY(check_writable(call->name, roles[index], mat));
        return mrt_op_check_shape(call->name, roles[index], mat, shape);
    }
    MRT_TRY(blame(call->name, mrt_mat_create(mat, shape, MRT_F32, 1, call->context.blob_allocator)));
    states->allocated[index] = true;
    return MRT_OK;
}

/* The initial state and the input are read before the final state is written, so those may overlap. */
static mrt_status prepare_states(const op_call *call, state_mats *states, const sequence_run *run,
                                 const mrt_mat *output) {
    static const char *const roles[] = {"initial_state.hidden", "initial_state.cell"};
    for (size_t i = 0; i < STATE_MATS; i++) {
        if (states->initial[i]) {
            MRT_TRY(mrt_op_check_shape(call->name, roles[i], states->initial[i], run->shapes[i]));
            MRT_TRY(mrt_op_check_apart(call, output, roles[i], states->initial[i]));
        }
        if (states->final[i]) {
            MRT_TRY(prepare_final_state(call, states, i, run->shapes[i]));
            MRT_TRY(mrt_op_check_apart(call, output, "final_state", states->final[i]));
        }
    }
    if (states->final[STATE_CELL] && mrt_mat_overlaps(states->final[STATE_HIDDEN], states->final[STATE_CELL]))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "recurrent: final_state.hidden overlaps final_state.cell");
    return MRT_OK;
}

static void load_state(sequence_run *run, const state_mats *states) {
    for (size_t i = 0; i < STATE_MATS; i++) {
        if (states->initial[i])
            mrt_mat_copy(&run->mats[i], states->initial[i]);
        else
            memset(run->mats[i].data, 0, part_bytes(run->shapes[i]));
    }
}

static void store_state(const state_mats *states, const sequence_run *run) {
    for (size_t direction = 0; direction < run->layer->direction_count; direction++) {
        sample_rows to = rows_at(run, HIDDEN, direction);
        sample_rows from = hidden_after(run, direction, run->steps);
        for (size_t sample = 0; sample < run->samples; sample++)
            memcpy(to.data + sample * to.step, from.data + sample * from.step, to.step * sizeof(float));
    }
    for (size_t i = 0; i < STATE_MATS; i++)
        if (states->final[i])
            mrt_mat_copy(states->final[i], &run->mats[i]);
}

static mrt_status run_sequence(op_call *call, const mrt_recurrent *layer, mrt_mat *output,
                               const mrt_mat *input, state_mats *states) {
    sequence_run run;
    call->isa = layer->isa;
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(describe_run(&run, layer, mrt_mat_shape(input)));
    MRT_TRY(mrt_op_prepare_apart(call, output, run.output_shape, input));
    MRT_TRY(prepare_states(call, states, &run, output));
    MRT_TRY(take_scratch(call, &run, output, input));

    if (input->elempack != 1)
        mrt_op_repack(call, &run.mats[INPUT], input);
    for (size_t direction = 0; direction < layer->direction_count; direction++)
        MRT_TRY(blame(call->name,
                      mrt_linear_run(layer->directions[direction].input_product,
                                     &run.mats[INPUT_SUMS + direction], &run.mats[INPUT], &call->context)));
    load_state(&run, states);
    run_steps(call, &run);
    store_state(states, &run);
    if (output->elempack != 1)
        mrt_op_repack(call, output, &run.mats[OUTPUT]);
    return MRT_OK;
}

mrt_status mrt_recurrent_run(const mrt_recurrent *recurrent, mrt_mat *output,
                             mrt_recurrent_state *final_state, const mrt_mat *input,
                             const mrt_recurrent_state *initial_state, const mrt_context *context) {
    MRT_TRY(check_pointer("recurrent", "the op", recurrent));
    state_mats states = list_states(recurrent, final_state, initial_state);
    op_call call = mrt_op_begin("recurrent", context);
    mrt_status status = mrt_op_end(&call, run_sequence(&call, recurrent, output, input, &states));
    for (size_t i = 0; i < STATE_MATS; i++)
        if (status != MRT_OK && states.allocated[i])
            mrt_mat_release(states.final[i]);
    return status;
}

mrt_status mrt_recurrent_query(const mrt_recurrent *recurrent, mrt_recurrent_plan *plan,
                               mrt_shape input_shape, int input_elempack, const mrt_context *context) {
    MRT_TRY(check_pointer("recurrent", "the op", recurrent));
    MRT_TRY(check_pointer("recurrent", "plan", plan));
    MRT_TRY(op_check_described_input("recurrent", input_shape, input_elempack));
    sequence_run run;
    MRT_TRY(describe_run(&run, recurrent, input_shape));
    int output_pack = context && context->pack_output ? isa_lanes(recurrent->isa) : 1;
    *plan = (mrt_recurrent_plan){run.output_shape,
                                 op_arena_bytes(plan_scratch(&run, input_elempack, output_pack))};
    return MRT_OK;
}
