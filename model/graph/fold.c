/* Runs a step on constants, outside any run of the model. */
#include "model/graph/call.h"

mrt_status mrt_step_fold(const step *s, mrt_allocator *allocator) {
    enum { USUAL_OPERANDS = 8 };
    mrt_mat usual_scratch[2 * USUAL_OPERANDS];
    size_t count = frame_scratch_count((size_t)s->node->input_count + (size_t)s->node->output_count);
    bool is_usual = count <= MRT_COUNT_OF(usual_scratch);
    mrt_mat *scratch = is_usual ? usual_scratch : mrt_alloc(allocator, count * sizeof *scratch);
    if (!scratch)
        return allocation_failure();
    memset(scratch, 0, count * sizeof *scratch);
    step_frame frame = {
        .scratch = scratch,
        .context = {.blob_allocator = allocator, .workspace_allocator = allocator, .forbid_openblas = true}};
    mrt_status status = mrt_step_call(s, &frame);
    if (!is_usual)
        mrt_free(allocator, scratch);
    return status;
}
