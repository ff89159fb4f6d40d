/* Running a transposed convolution, band by band. Each family's convolution leaves its results for the band
 * in scratch, from where they are scattered to the outputs that they land on. deconv_phases.h defines phases,
 * families and results. */
#include "ops/rearrange/copy_kernels.h"
#include "ops/spatial/deconv_phases.h"

#include <string.h>

enum {
    BAND_BYTES = 1 << 20,   /* of a band's input and output; its results are a part of that */
    LEAST_BAND_PIXELS = 384 /* of the input: each band reads all the weights */
};

/* One axis of a run. */
typedef struct sized_axis {
    const deconv_axis *of;
    size_t input, output;
    bool is_cut; /* whether a band's input can start and end anywhere along it */
} sized_axis;

typedef struct deconv_run {
    const mrt_deconv *deconv;
    const op_call *call; /* for the work within a band, which is serial if the threads take whole bands */
    sized_axis x, y;
    band_cut cut;
    /* The bands are cut from this far before the first output, so that each starts with phase 0. Otherwise
     * two of them would need the same results of a family. */
    size_t band_lead;
    int input_pack;
    size_t result_bytes, worker_bytes; /* a worker's scratch is the results, then the convolution's own */
    char *scratch;
    mrt_mat output, input;
} deconv_run;

/* ---- Which results a band of outputs needs ---- */

/* The output on which result 0 of a phase lands. */
static int64_t first_landing(const deconv_axis *axis, size_t phase) {
    return (int64_t)phase * axis->dilation - axis->cut_before;
}

/* How many of a phase's results land before `output`. */
static size_t results_before(const sized_axis *axis, const phase_family *family, size_t phase,
                             size_t output) {
    int64_t distance = (int64_t)output - first_landing(axis->of, phase);
    size_t results = distance > 0 ? (size_t)((distance - 1) / axis->of->stride + 1) : 0;
    return size_min(results, axis->input + family->reach);
}

/* The results of a phase that land within `outputs`. */
static index_range results_on(const sized_axis *axis, const phase_family *family, size_t phase,
                              index_range outputs) {
    return (index_range){results_before(axis, family, phase, outputs.first),
                         results_before(axis, family, phase, outputs.end)};
}

/* Whether some result lands on every one of `outputs`. */
static bool is_covered(const sized_axis *axis, index_range outputs) {
    size_t covered = 0;
    for (size_t index = 0; index < axis->of->families; index++) {
        phase_family family = family_of(axis->of, index);
        for (size_t phase = family.phases.first; phase < family.phases.end; phase++)
            covered += range_length(results_on(axis, &family, phase, outputs));
    }
    return covered == range_length(outputs);
}

/* A family's convolution along one axis of a band. */
typedef struct family_band {
    phase_family family;
    index_range outputs, results, inputs;
    conv_axis conv;
} family_band;

static conv_axis fully_padded(const sized_axis *axis, const phase_family *family) {
    return (conv_axis){.input = axis->input,
                       .output = axis->input + family->reach,
                       .kernel = family->taps,
                       .stride = 1,
                       .dilation = family->dilation,
                       .pad = family->reach};
}

/* The part of family number `index` that a band of `outputs` needs. Its results are empty if none lands
 * there. Along an axis that is not cut, the convolution takes the whole input. */
static family_band family_band_of(const sized_axis *axis, size_t index, index_range outputs) {
    phase_family family = family_of(axis->of, index);
    /* Later phases land further along. */
    index_range results = {results_before(axis, &family, family.phases.end - 1, outputs.first),
                           results_before(axis, &family, family.phases.first, outputs.end)};
    family_band band = {.family = family, .outputs = outputs, .results = results};
    if (results.first == results.end)
        return band;
    if (!axis->is_cut)
        band.results.first = size_min(results.first, family.reach);
    band.conv = conv_band(fully_padded(axis, &family), band.results, &band.inputs);
    if (!axis->is_cut) {
        band.conv.input = axis->input;
        band.inputs = (index_range){0, axis->input};
    }
    return band;
}

/* A bound on the convolution of family number `index` along this axis, over all the bands. */
static conv_axis largest_band(const deconv_run *run, const sized_axis *axis, size_t index) {
    conv_axis largest = family_band_of(axis, index, (index_range){0, axis->output}).conv;
    bool is_divided = run->cut.count > 1 && (axis == &run->x) == run->cut.by_columns;
    if (!is_divided || !largest.output)
        return largest;
    size_t landings_spread =
        (range_length(family_of(axis->of, index).phases) - 1) * (size_t)axis->of->dilation;
    size_t results = size_ceil_div(size_add(run->cut.step, landings_spread), (size_t)axis->of->stride);
    largest.output = size_min(largest.output, results);
    largest.input = size_min(largest.input, conv_span(&largest, largest.output));
    return largest;
}

/* Plans the scratch of a family's convolution. Returns false if none of its results lands on the output. */
static bool plan_family(const deconv_run *run, size_t index, band_scratch *plan) {
    const mrt_conv *conv = run->deconv->convs[index];
    size_t families_x = run->deconv->x.families;
    conv_geometry largest = {largest_band(run, &run->x, index % families_x),
                             largest_band(run, &run->y, index / families_x)};
    if (!largest.x.output || !largest.y.output)
        return false;
    *plan = mrt_conv_plan_band(conv, run->call, &largest, run->input_pack, (int)conv->output_pack);
    return true;
}

/* ---- Scattering a family's results ---- */

typedef struct scatter_job {
    const deconv_run *run;
    const family_band *x, *y;
    const mrt_mat *results;
    bool moves_planes; /* rather than single channels, since the two sides agree on what a plane holds */
} scatter_job;

/* Where a phase's results for the band are among its family's, and the first output that they land on. */
typedef struct phase_landing {
    size_t skipped, count, start;
} phase_landing;

static phase_landing landing_of(const sized_axis *axis, const family_band *band, size_t phase) {
    index_range results = results_on(axis, &band->family, phase, band->outputs);
    return (phase_landing){
        .skipped = results.first - band->results.first,
        .count = range_length(results),
        .start = (size_t)(first_landing(axis->of, phase) + (int64_t)results.first * axis->of->stride)};
}

/* `count` items of `floats` each, a constant. */
MRT_INLINE void move_items(float *to, size_t to_step, const float *from, size_t from_step, size_t count,
                           size_t floats) {
    MRT_UNROLL_BY(8)
    for (size_t i = 0; i < count; i++)
        memcpy(to + i * to_step, from + i * from_step, floats * sizeof(float));
}

/* Whether a phase and the next lie side by side both among the results and in the output, as those of a
 * single unpacked channel can. */
static bool pairs_with_next(const scatter_job *job, size_t index, phase_landing x) {
    const deconv_run *run = job->run;
    index_range columns = job->x->family.phases;
    size_t next_column = columns.first + index % range_length(columns) + 1;
    bool shares_plane = (index + 1) % (size_t)job->results->elempack != 0;
    if (run->deconv->outputs > 1 || run->output.elempack > 1 || next_column == columns.end || !shares_plane)
        return false;
    phase_landing next = landing_of(&run->x, job->x, next_column);
    return next.skipped == x.skipped && next.count == x.count && next.start == x.start + 1;
}

/* Scatters the results of phase `index` of a family, for the channels of one plane. Returns the number of
 * phases that it did: 2 if the next one came along. */
static size_t scatter_phase(const scatter_job *job, size_t index, index_range channels) {
    const deconv_run *run = job->run;
    const mrt_deconv *deconv = run->deconv;
    index_range columns = job->x->family.phases;
    index_range rows = job->y->family.phases;
    phase_landing x = landing_of(&run->x, job->x, columns.first + index % range_length(columns));
    phase_landing y = landing_of(&run->y, job->y, rows.first + index / range_length(columns));
    bool moves_pairs = pairs_with_next(job, index, x);
    mat_layout output = mat_layout_of(&run->output);
    mat_layout results = mat_layout_of(job->results);
    size_t to_step = (size_t)deconv->x.stride * output.pack;
    for (size_t row = 0; row < y.count && x.count; row++) {
        size_t to_at = (y.start + row * (size_t)deconv->y.stride) * run->x.output + x.start;
        size_t from_at = (y.skipped + row) * (size_t)job->results->w + x.skipped;
        for (size_t channel = channels.first; channel < channels.end;
             channel += job->moves_planes ? output.pack : 1) {
            float *to = mat_scalar(&run->output, output, channel, to_at);
            const float *from = mat_scalar(job->results, results, index * deconv->outputs + channel, from_at);
            if (job->moves_planes)
                copy_kernels_for(deconv->isa)
                    ->cells(to, to_step, from, (ptrdiff_t)results.pack, x.count, output.pack);
            else if (moves_pairs)
                move_items(to, to_step, from, results.pack, x.count, 2);
            else
                move_items(to, to_step, from, results.pack, x.count, 1);
        }
    }
    return moves_pairs ? 2 : 1;
}

static void scatter_planes(const void *user, size_t first, size_t end) {
    const scatter_job *job = user;
    size_t pack = (size_t)job->run->output.elempack;
    size_t outputs = job->run->deconv->outputs;
    size_t phases = range_length(job->x->family.phases) * range_length(job->y->family.phases);
    for (size_t plane = first; plane < end; plane++) {
        index_range channels = {plane * pack, size_min((plane + 1) * pack, outputs)};
        for (size_t phase = 0; phase < phases;)
            phase += scatter_phase(job, phase, channels);
    }
}

/* ---- One band ---- */

static void run_family(const deconv_run *run, size_t index, index_range columns, index_range rows,
                       char *scratch) {
    const mrt_deconv *deconv = run->deconv;
    const mrt_conv *conv = deconv->convs[index];
    family_band x = family_band_of(&run->x, index % deconv->x.families, columns);
    family_band y = family_band_of(&run->y, index / deconv->x.families, rows);
    band_scratch plan;
    if (!x.conv.output || !y.conv.output)
        return;
    if (!plan_family(run, index, &plan))
        return;
    mrt_shape shape = planes_shape(x.conv.output, y.conv.output, conv->outputs);
    conv_band_mats band = {.geometry = {x.conv, y.conv},
                           .output = mrt_op_borrowed_mat(scratch, shape, (int)conv->output_pack),
                           .input = borrow_band(&run->input, x.inputs, y.inputs)};
    mrt_conv_run_band(conv, run->call, &band, &plan, scratch + run->result_bytes);

    size_t pack = (size_t)run->output.elempack;
    bool phases_start_planes = conv->outputs == deconv->outputs || deconv->outputs % pack == 0;
    scatter_job job = {.run = run,
                       .x = &x,
                       .y = &y,
                       .results = &band.output,
                       .moves_planes = pack > 1 && pack == conv->output_pack && phases_start_planes};
    size_t moves = x.conv.output * y.conv.output * size_ceil_div(conv->outputs, job.moves_planes ? pack : 1);
    mrt_op_for_ranges(run->call, planes_holding(deconv->outputs, pack), 2 * moves, scatter_planes, &job);
}

/* Fills a whole band with the value of an output that no tap reaches. The results then overwrite the
 * others. */
static void fill_untouched(const deconv_run *run, index_range columns, index_range rows) {
    mrt_mat band = borrow_band(&run->output, columns, rows);
    mat_layout layout = mat_layout_of(&band);
    for (size_t channel = 0; channel < layout.outer; channel += layout.pack)
        copy_kernels_for(run->deconv->isa)
            ->cells(mat_scalar(&band, layout, channel, 0), layout.pack, run->deconv->untouched + channel, 0,
                    layout.inner, layout.pack);
}

static void run_band(void *user, size_t index, int worker) {
    const deconv_run *run = user;
    index_range columns = {0, run->x.output};
    index_range rows = {0, run->y.output};
    index_range band = band_at(&run->cut, index);
    index_range *along = run->cut.by_columns ? &columns : &rows;
    *along = (index_range){band.first - size_min(band.first, run->band_lead), band.end - run->band_lead};
    if (!is_covered(&run->x, columns) || !is_covered(&run->y, rows))
        fill_untouched(run, columns, rows);
    char *scratch = run->scratch ? run->scratch + (size_t)worker * run->worker_bytes : NULL;
    for (size_t family = 0; family < family_count(run->deconv); family++)
        run_family(run, family, columns, rows, scratch);
}

/* ---- The call ---- */

static mrt_status size_axis(sized_axis *sized, const char *name, const deconv_axis *axis, int input) {
    int64_t output = (input - 1) * axis->stride + axis->dilation * (axis->kernel - 1) + 1 +
                     axis->output_padding - axis->cut_before - axis->cut_after;
    if (output < 1 || output > MRT_MAX_EXTENT)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "deconv: with this stride and these pads, an input %s of %d gives %lld", name, input,
                        (long long)output);
    *sized = (sized_axis){.of = axis, .input = (size_t)input, .output = (size_t)output, .is_cut = true};
    return MRT_OK;
}

static mrt_status size_run(deconv_run *run, mrt_shape *output, const mrt_deconv *deconv, mrt_shape input) {
    MRT_TRY(check_pointer("deconv", "the op", deconv));
    const deconv_axis *y = &deconv->y;
    bool keeps_one_row = y->kernel == 1 && y->output_padding == y->cut_before + y->cut_after;
    mrt_shape planes = keeps_one_row ? shape_as_planes(input) : input;
    MRT_TRY(mrt_op_check_channels("deconv", planes, deconv->inputs));
    *run = (deconv_run){.deconv = deconv};
    MRT_TRY(size_axis(&run->x, "w", &deconv->x, planes.w));
    MRT_TRY(size_axis(&run->y, "h", y, planes.h));
    run->x.is_cut = run->y.input == 1 && run->y.output == 1; /* only a single row is cut into columns */
    *output = shape_of_rank(planes_shape(run->x.output, run->y.output, deconv->outputs), input.dims);
    return MRT_OK;
}

static void cut_bands(deconv_run *run, const op_call *call) {
    const mrt_deconv *deconv = run->deconv;
    bool by_columns = run->x.is_cut;
    const sized_axis *along = by_columns ? &run->x : &run->y;
    size_t stride = (size_t)along->of->stride;
    size_t inputs_across = by_columns ? 1 : run->x.input;
    size_t outputs_across = by_columns ? 1 : run->x.output;
    /* What one row or column of the input, and the outputs that it makes, add to a band. */
    size_t floats = size_add(
        size_mul(inputs_across, deconv->inputs),
        size_mul3(outputs_across, stride, size_align(deconv->outputs, deconv->convs[0]->tile->lanes)));
    phase_family longest = family_of(along->of, 0);
    size_t least = size_max(size_ceil_div(LEAST_BAND_PIXELS, inputs_across), longest.reach);
    size_t inputs = size_max(BAND_BYTES / sizeof(float) / floats, least);
    size_t alignment = size_mul(stride, mrt_conv_band_alignment(deconv->convs[0], longest.dilation));
    size_t products =
        size_mul3(run->x.input * run->y.input, (size_t)deconv->x.kernel * (size_t)deconv->y.kernel,
                  deconv->convs[0]->group_inputs);
    size_t work = size_mul(products, tile_vectors_for(deconv->convs[0]->tile, deconv->outputs));
    run->band_lead = (size_t)along->of->cut_before % stride;
    size_t most = size_mul(inputs + 1, stride); /* one more for the lead */
    run->cut = mrt_conv_deal_bands(run->band_lead + along->output, most, alignment, call, work);
    run->cut.by_columns = by_columns;
}

/* Returns the bytes of scratch. `serial` must last as long as the run. */
static size_t plan_run(deconv_run *run, const op_call *call, op_call *serial, int input_pack) {
    cut_bands(run, call);
    run->call = mrt_conv_band_call(&run->cut, call, serial);
    run->input_pack = input_pack;
    size_t conv_bytes = 0;
    for (size_t family = 0; family < family_count(run->deconv); family++) {
        const mrt_conv *conv = run->deconv->convs[family];
        band_scratch plan;
        if (!plan_family(run, family, &plan))
            continue;
        mrt_shape results = planes_shape(plan.largest.x.output, plan.largest.y.output, conv->outputs);
        run->result_bytes = size_max(run->result_bytes, mrt_op_mat_bytes(results, (int)conv->output_pack));
        conv_bytes = size_max(conv_bytes, band_scratch_bytes(&plan));
    }
    run->worker_bytes = size_add(run->result_bytes, conv_bytes);
    return size_mul(run->worker_bytes, run->cut.workers);
}

static mrt_status deconvolve(op_call *call, const mrt_deconv *deconv, mrt_mat *output, const mrt_mat *input) {
    deconv_run run;
    mrt_shape shape;
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(size_run(&run, &shape, deconv, mrt_mat_shape(input)));
    call->isa = deconv->isa;
    MRT_TRY(mrt_op_prepare_apart(call, output, shape, input));
    op_call serial;
    void *scratch;
    MRT_TRY(mrt_op_scratch(call, plan_run(&run, call, &serial, input->elempack), &scratch));
    run.scratch = scratch;
    run.output = mat_as_planes(output);
    run.input = mat_as_planes(input);
    mrt_op_parallel(call, run.cut.workers, run.cut.count, run_band, &run);
    return MRT_OK;
}

mrt_status mrt_deconv_run(const mrt_deconv *deconv, mrt_mat *output, const mrt_mat *input,
                          const mrt_context *context) {
    op_call call = mrt_op_begin("deconv", context);
    return mrt_op_end(&call, deconvolve(&call, deconv, output, input));
}

static mrt_status query(op_call *call, const mrt_deconv *deconv, mrt_deconv_plan *plan, mrt_shape input,
                        int input_elempack) {
    deconv_run run;
    mrt_shape shape;
    MRT_TRY(check_pointer("deconv", "plan", plan));
    MRT_TRY(op_check_described_input("deconv", input, input_elempack));
    MRT_TRY(size_run(&run, &shape, deconv, input));
    call->isa = deconv->isa;
    op_call serial;
    *plan = (mrt_deconv_plan){shape, op_arena_bytes(plan_run(&run, call, &serial, input_elempack))};
    return MRT_OK;
}

mrt_status mrt_deconv_query(const mrt_deconv *deconv, mrt_deconv_plan *plan, mrt_shape input_shape,
                            int input_elempack, const mrt_context *context) {
    op_call call = mrt_op_begin("deconv", context);
    return mrt_op_end(&call, query(&call, deconv, plan, input_shape, input_elempack));
}
