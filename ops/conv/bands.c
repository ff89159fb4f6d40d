#include "ops/conv/bands.h"

enum {
    /* Three or more bands are made a multiple of this, so that they go evenly round two or four threads. */
    DEALT_BANDS_MULTIPLE = 4,
    MANY_BANDS_EACH = 8, /* with so many for each thread, one more for some of them hardly matters */
    /* Most sizes of Winograd's tile divide this, so one cut suits all the convolutions that make up a deconv.
     */
    LONGEST_ALIGNMENT = 12
};

static band_cut cut_into(size_t extent, size_t count, size_t alignment) {
    size_t step = size_min(extent, size_round_up(size_ceil_div(extent, count), alignment));
    return (band_cut){.extent = extent, .step = step, .count = size_ceil_div(extent, step), .workers = 1};
}

band_cut mrt_conv_cut_bands(size_t extent, size_t most, size_t alignment) {
    if (extent <= most)
        return (band_cut){.extent = extent, .step = extent, .count = 1, .workers = 1};
    return cut_into(extent, size_ceil_div(extent, most), alignment);
}

band_cut mrt_conv_deal_bands(size_t extent, size_t most, size_t alignment, const op_call *call, size_t work) {
    band_cut cut = mrt_conv_cut_bands(extent, most, alignment);
    if (cut.count > 2)
        cut = cut_into(extent, size_round_up(cut.count, DEALT_BANDS_MULTIPLE), alignment);
    bool goes_round = cut.count % call->threads == 0 || cut.count >= MANY_BANDS_EACH * call->threads;
    if (goes_round && mrt_op_threads_for(call, work) > 1)
        cut.workers = call->threads;
    return cut;
}

const op_call *mrt_conv_band_call(const band_cut *cut, const op_call *call, op_call *serial) {
    if (cut->workers == 1)
        return call;
    /* OpenBLAS would start threads of its own under each of the pool's. */
    *serial = (op_call){.name = call->name, .context.forbid_openblas = true, .isa = call->isa, .threads = 1};
    return serial;
}

size_t mrt_conv_band_alignment(const mrt_conv *conv, size_t dilation) {
    size_t size = conv->output_tile_size;
    return size ? size_mul(LONGEST_ALIGNMENT / size * size, dilation) : 1;
}

band_scratch mrt_conv_plan_band(const mrt_conv *conv, const op_call *call, const conv_geometry *largest,
                                int input_pack, int output_pack) {
    const conv_axis *x = &largest->x;
    const conv_axis *y = &largest->y;
    band_scratch plan = {.largest = *largest};
    if ((size_t)input_pack != conv->input_pack)
        plan.input_bytes =
            mrt_op_mat_bytes(planes_shape(x->input, y->input, conv->inputs), (int)conv->input_pack);
    if (conv_stages_output(conv, output_pack))
        plan.output_bytes =
            mrt_op_mat_bytes(planes_shape(x->output, y->output, conv->outputs), (int)conv->output_pack);
    if (conv->method->scratch_bytes)
        plan.method_bytes = size_align(conv->method->scratch_bytes(conv, call, largest), MRT_ALIGNMENT);
    return plan;
}

static size_t plane_step(const mrt_mat *mat) { return mat->cstep * (size_t)mat->elempack; }

void mrt_conv_run_band(const mrt_conv *conv, const op_call *call, conv_band_mats *band,
                       const band_scratch *plan, char *scratch) {
    const mrt_mat *source = &band->input;
    const mrt_mat *addend = &band->residual;
    mrt_mat *target = &band->output;
    mrt_mat staged_input, staged_output;
    bool has_input = band->geometry.x.input && band->geometry.y.input; /* it may lie wholly in the padding */
    if (plan->input_bytes && has_input) {
        staged_input = mrt_op_borrowed_mat(scratch, mrt_mat_shape(source), (int)conv->input_pack);
        mrt_op_repack(call, &staged_input, source);
        source = &staged_input;
    }
    if (plan->output_bytes) {
        staged_output =
            mrt_op_borrowed_mat(scratch + plan->input_bytes, mrt_mat_shape(target), (int)conv->output_pack);
        target = &staged_output;
    }
    /* A residual at another packing is copied into the target, to which the method then adds in place. */
    if (addend->data && addend->elempack != target->elempack) {
        mrt_op_repack(call, target, addend);
        addend = target;
    }
    conv->method->run(
        &(conv_run){.conv = conv,
                    .call = call,
                    .x = band->geometry.x,
                    .y = band->geometry.y,
                    .input = source->data,
                    .residual = addend->data,
                    .output = target->data,
                    .input_step = plane_step(source),
                    .residual_step = plane_step(addend),
                    .output_step = plane_step(target),
                    .output_pack = (size_t)target->elempack,
                    .scratch = plan->method_bytes ? scratch + plan->input_bytes + plan->output_bytes : NULL,
                    .planned = &plan->largest});
    if (plan->output_bytes)
        mrt_op_repack(call, &band->output, target);
}
