/* One run: each step in turn is called, and lets go of the inputs that it was the last to read. */
#include "base/os_thread.h"
#include "model/graph/operators/edges.h"
#include "model/run/runner.h"

#include <matrt/allocators.h>
#include <matrt/cpu.h>

/* ---- Where the memory comes from ---- */

static mrt_status use_own_region(mrt_runner *runner, mrt_allocator **allocator) {
    if (*allocator != mrt_system_allocator())
        return MRT_OK;
    if (!runner->own_region)
        runner->own_region = mrt_region_create(&(mrt_region_options){.alignment = MRT_ALIGNMENT});
    *allocator = runner->own_region;
    return *allocator ? MRT_OK : allocation_failure();
}

static mrt_status choose_output_allocator(mrt_runner *runner, step_frame *frame) {
    frame->result_allocator = runner->options.output_allocator;
    if (!frame->result_allocator)
        frame->result_allocator = frame->context.blob_allocator;
    if (frame->result_allocator != mrt_system_allocator())
        return MRT_OK;
    if (!runner->own_output_pool)
        runner->own_output_pool = mrt_unlocked_pool_create(NULL);
    frame->result_allocator = runner->own_output_pool;
    return frame->result_allocator ? MRT_OK : allocation_failure();
}

static mrt_status set_up_frame(mrt_runner *runner, step_frame *frame, const mrt_context *given) {
    *frame = (step_frame){.mats = runner->mats,
                          .scratch = runner->scratch,
                          .elempack = mrt_native_elempack(),
                          .results = runner->outputs};
    mrt_context *context = &frame->context;
    if (given)
        *context = *given;
    context->pack_output = false; /* the plan decides */
    if (!context->blob_allocator)
        context->blob_allocator = mrt_current_blob_allocator();
    if (!context->workspace_allocator)
        context->workspace_allocator = mrt_current_workspace_allocator();
    if (!context->thread_pool)
        context->thread_pool = mrt_current_thread_pool();
    MRT_TRY(choose_output_allocator(runner, frame));
    MRT_TRY(use_own_region(runner, &context->blob_allocator));
    MRT_TRY(use_own_region(runner, &context->workspace_allocator));
    /* The runner may have come from another thread since its last run. */
    mrt_allocator_adopt(runner->own_region);
    mrt_allocator_adopt(runner->own_output_pool);
    return MRT_OK;
}

/* ---- Inputs and the plan ---- */

static mrt_status widen_integers(mrt_mat *wide, const mrt_mat *narrow, mrt_allocator *allocator) {
    size_t count = mrt_mat_element_count(narrow);
    MRT_TRY(mrt_mat_create_1d(wide, (int)(2 * count), MRT_I32, allocator));
    char *bytes = wide->data;
    MRT_TRY(mrt_mat_export(narrow, bytes, count * sizeof(int32_t), MRT_CHW));
    for (size_t left = count; left > 0; left--) { /* backwards, since it is done in place */
        size_t i = left - 1;
        int32_t number;
        memcpy(&number, bytes + i * sizeof number, sizeof number);
        memcpy(bytes + i * sizeof(int64_t), &(int64_t){number}, sizeof(int64_t));
    }
    return MRT_OK;
}

static mrt_status place_inputs(const mrt_runner *runner, const step_frame *frame) {
    const graph *net = &runner->model->net;
    for (int i = 0; i < net->input_count; i++) {
        const mrt_mat *given = &runner->inputs[i].mat;
        if (!runner->inputs[i].is_set)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: the input '%s' has not been set", net->name,
                            net->inputs[i].name);
        if (net->inputs[i].type == TYPE_I64 && given->data)
            MRT_TRY(widen_integers(&frame->mats[i], given, frame->context.blob_allocator));
        else
            mrt_mat_share(&frame->mats[i], given);
    }
    return MRT_OK;
}

/* Leaves the plan for the present inputs first among the runner's. */
static mrt_status choose_plan(mrt_runner *runner, step_frame *frame) {
    plan *plans = runner->plans;
    int found = 0; /* or else the last, which has gone unused for the longest */
    while (found < KEPT_PLANS - 1 &&
           !mrt_plan_fits(&plans[found], runner->model, runner->input_tensors, frame->elempack))
        found++;
    plan chosen = plans[found];
    memmove(&plans[1], &plans[0], (size_t)found * sizeof *plans);
    plans[0] = chosen;
    if (!mrt_plan_fits(plans, runner->model, runner->input_tensors, frame->elempack))
        return mrt_plan_make(plans, runner->model, runner->input_tensors, frame);
    store_rewind(&plans->memory, plans->after_first_stage);
    return MRT_OK;
}

/* ---- Steps ---- */

static mrt_status call_and_profile(mrt_runner *runner, const step *s, step_frame *frame) {
    const node *n = s->node;
    mrt_call_profile *call = &runner->calls[runner->call_count];
    *call = (mrt_call_profile){.layer = n->origin->name,
                               .line = n->origin->line,
                               .op = s->name,
                               .fused = n->fused,
                               .flops = s->flops};
    frame->algorithm = &call->algorithm;
    int64_t start = mrt_os_nanoseconds();
    MRT_TRY(mrt_step_call(s, frame));
    call->seconds = (double)(mrt_os_nanoseconds() - start) * 1e-9;
    call->shape = (n->output_count > 0 ? s->outputs : s->inputs)->tensor->shape;
    runner->call_count++;
    return MRT_OK;
}

static mrt_status call_step(mrt_runner *runner, const step *s, step_frame *frame) {
    mrt_status status = runner->calls ? call_and_profile(runner, s, frame) : mrt_step_call(s, frame);
    return status == MRT_OK ? MRT_OK : mrt_blame_layer(&runner->model->net, s->node->origin, status);
}

static mrt_status run_step(mrt_runner *runner, const step *s, step_frame *frame) {
    const node *n = s->node;
    const step *work = s->is_chained ? s->chain : s;
    if (work)
        MRT_TRY(call_step(runner, work, frame));
    if (n->op == &mrt_operator_output)
        runner->output_shapes[((const output_attributes *)n->attributes)->index] = s->inputs[0].tensor->shape;
    for (int i = 0; i < n->input_count; i++)
        if (n->inputs[i] && n->inputs[i]->last_reader == n)
            mrt_mat_release(&frame->mats[s->inputs[i].slot]);
    for (int i = 0; i < n->output_count; i++)
        if (!n->outputs[i]->last_reader)
            mrt_mat_release(&frame->mats[s->outputs[i].slot]);
    return MRT_OK;
}

static mrt_status run_stages(mrt_runner *runner, const mrt_context *context) {
    step_frame frame;
    MRT_TRY(set_up_frame(runner, &frame, context));
    MRT_TRY(place_inputs(runner, &frame));
    MRT_TRY(choose_plan(runner, &frame));
    plan *p = &runner->plans[0];
    stage current = p->first_stage;
    for (;;) {
        for (int number = current.first_step; number < current.end_step; number++)
            MRT_TRY(run_step(runner, &p->steps[number], &frame));
        if (!current.next_node)
            return MRT_OK;
        MRT_TRY(mrt_plan_next_stage(p, runner->model, &current, &frame));
    }
}

static void release_all(mrt_mat *mats, int count) {
    for (int i = 0; i < count; i++)
        if (mats[i].data)
            mrt_mat_release(&mats[i]);
}

mrt_status mrt_runner_run(mrt_runner *runner, const mrt_context *context) {
    if (!runner)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "run: runner is NULL");
    const mrt_model *model = runner->model;
    release_all(runner->outputs, model->net.output_count);
    runner->call_count = 0;
    mrt_status status = run_stages(runner, context);
    /* What a failure has left, or whose last reader had nothing to do. */
    release_all(runner->mats, model->value_count);
    runner->has_outputs = status == MRT_OK;
    if (status != MRT_OK)
        release_all(runner->outputs, model->net.output_count);
    mrt_allocator_end_pass(runner->own_region);
    return status;
}
