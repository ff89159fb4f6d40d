/* The public calls of a chain: its output, its workspace and the query. */
#include "ops/chain/chain.h"

#include <string.h>

/* The workspace holds the schedule, which leaves the stack to the convolutions; then the workers' scratch;
 * and then any scaled weights. */
static size_t scratch_offset(void) { return size_align(sizeof(chain_schedule), MRT_ALIGNMENT); }

static size_t weights_offset(const chain_schedule *schedule) {
    return size_add(scratch_offset(), size_mul(schedule->worker_bytes, schedule->workers));
}

static size_t workspace_bytes(const chain_schedule *schedule) {
    return size_add(weights_offset(schedule), mrt_chain_scaled_weights_bytes(schedule));
}

/* Only the residual of the last link may be the output. */
static mrt_status check_operands_apart(const op_call *call, const mrt_mat *output, const mrt_chain_link *link,
                                       bool is_last) {
    const struct {
        const char *role;
        const mrt_mat *mat;
    } operands[] = {{"a residual", link->residual},
                    {"slopes", link->slopes},
                    {"a scale", link->scale},
                    {"a bias", link->bias}};
    for (size_t i = 0; i < MRT_COUNT_OF(operands); i++) {
        const mrt_mat *mat = operands[i].mat;
        if (!mat_is_given(mat))
            continue;
        bool is_in_place = is_last && link->conv && mat_same_elements(output, mat);
        if (!is_in_place)
            MRT_TRY(mrt_op_check_apart(call, output, operands[i].role, mat));
    }
    return MRT_OK;
}

/* Not inlined, so that its draft of the schedule is off the stack before the run. */
static MRT_NOINLINE mrt_status prepare(op_call *call, void **workspace, mrt_mat *output, const mrt_mat *input,
                                       const mrt_chain_link *links, int count) {
    chain_schedule draft;
    MRT_TRY(mrt_op_check_input("chain", "input", input));
    MRT_TRY(mrt_chain_read_links(call, &draft, mrt_mat_shape(input), links, count));
    MRT_TRY(mrt_op_prepare_apart(call, output, layer_shape(last_layer(&draft)), input));
    for (int i = 0; i < count; i++)
        MRT_TRY(check_operands_apart(call, output, &links[i], i == count - 1));
    mrt_chain_schedule(&draft, call, mrt_mat_shape(input), input->elempack, output->elempack);
    MRT_TRY(mrt_op_scratch(call, workspace_bytes(&draft), workspace));
    mrt_chain_scale_weights(&draft, (char *)*workspace + weights_offset(&draft));
    memcpy(*workspace, &draft, offsetof(chain_schedule, layers) + draft.layer_count * sizeof(chain_layer));
    return MRT_OK;
}

mrt_status mrt_chain(mrt_mat *output, const mrt_mat *input, const mrt_chain_link *links, int count,
                     const mrt_context *context) {
    op_call call = mrt_op_begin("chain", context);
    void *workspace = NULL;
    mrt_status status = prepare(&call, &workspace, output, input, links, count);
    if (status == MRT_OK)
        mrt_chain_run_bands(workspace, &call, output, input, (char *)workspace + scratch_offset());
    return mrt_op_end(&call, status);
}

static mrt_status query(op_call *call, mrt_chain_plan *plan, mrt_shape input, int input_elempack,
                        const mrt_chain_link *links, int count) {
    chain_schedule schedule;
    MRT_TRY(check_pointer("chain", "plan", plan));
    MRT_TRY(op_check_described_input("chain", input, input_elempack));
    input.h = int_max(input.h, 1);
    input.c = int_max(input.c, 1);
    MRT_TRY(mrt_chain_read_links(call, &schedule, input, links, count));
    mrt_chain_schedule(&schedule, call, input, input_elempack, op_output_elempack(call));
    *plan = (mrt_chain_plan){layer_shape(last_layer(&schedule)), op_arena_bytes(workspace_bytes(&schedule))};
    return MRT_OK;
}

mrt_status mrt_chain_query(mrt_chain_plan *plan, mrt_shape input_shape, int input_elempack,
                           const mrt_chain_link *links, int count, const mrt_context *context) {
    op_call call = mrt_op_begin("chain", context);
    return mrt_op_end(&call, query(&call, plan, input_shape, input_elempack, links, count));
}
