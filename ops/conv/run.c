/* Running a convolution: checking its Mats, and cutting it into bands where that pays. */
#include "ops/conv/bands.h"

enum {
    STAGED_BAND_BYTES = 1 << 20, /* of staged rows, so that they are still cached when they are used */
    LEAST_BAND_ROWS = 4,         /* neighbouring bands both stage the rows that they share */
    /* These two are for a map of a single row, which is cut by columns. */
    ROW_BAND_BYTES = 256 << 10, /* of a band's input and output: half an L2 cache */
    LEAST_BAND_COLUMNS = 768    /* each band reads all the weights, which fewer would not repay */
};

static conv_axis axis_for(mrt_padding padding, int input, size_t kernel, int stride, int dilation, int before,
                          int after) {
    conv_axis axis = {.input = (size_t)input,
                      .kernel = kernel,
                      .stride = (size_t)stride,
                      .dilation = (size_t)dilation,
                      .pad = (size_t)before};
    size_t span = conv_span(&axis, 1);
    size_t padded = axis.input + axis.pad + (size_t)after;
    if (padding != MRT_PAD_EXPLICIT) {
        /* An output for each stride that starts inside the input. An odd pad goes before it if LOWER. */
        size_t last_start = (axis.input - 1) / axis.stride * axis.stride;
        padded = size_max(axis.input, last_start + span);
        size_t pads = padded - axis.input;
        axis.pad = padding == MRT_PAD_SAME_LOWER ? pads - pads / 2 : pads / 2;
    }
    axis.output = padded < span ? 0 : (padded - span) / axis.stride + 1;
    return axis;
}

conv_geometry mrt_conv_geometry(const mrt_conv *conv, int input_w, int input_h) {
    const mrt_conv_options *o = &conv->options;
    return (conv_geometry){axis_for(o->padding, input_w, conv->kernel_w, o->stride.w, o->dilation.w,
                                    o->pads.left, o->pads.right),
                           axis_for(o->padding, input_h, conv->kernel_h, o->stride.h, o->dilation.h,
                                    o->pads.top, o->pads.bottom)};
}

static mrt_status check_axis(const char *op, const conv_axis *axis, const char *name) {
    if (axis->output == 0)
        return MRT_FAIL(
            MRT_ERR_SHAPE,
            "%s: the kernel spans %zu along %s, but the input has only %zu and too little padding", op,
            conv_span(axis, 1), name, axis->input);
    if (axis->output > MRT_MAX_EXTENT)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: the pads make an output of %zu along %s, over the limit of %d",
                        op, axis->output, name, MRT_MAX_EXTENT);
    return MRT_OK;
}

mrt_status mrt_conv_check_geometry(const char *op, const conv_geometry *geometry) {
    MRT_TRY(check_axis(op, &geometry->x, "w"));
    return check_axis(op, &geometry->y, "h");
}

typedef struct banded_run {
    const mrt_conv *conv;
    const op_call *call; /* the one for a band */
    conv_geometry geometry;
    mrt_shape output_shape;
    band_cut cut;
    band_scratch plan;
    char *scratch;
    mrt_mat output, input, residual; /* as [c, h, w] */
} banded_run;

/* Checks the input's shape, and works out the output's. A [c, w] input is taken as [c, 1, w] if that fits. */
static mrt_status size_run(banded_run *run, const mrt_conv *conv, mrt_shape input) {
    bool keeps_one_row = conv->kernel_h == 1 && !conv->options.pads.top && !conv->options.pads.bottom;
    mrt_shape planes = keeps_one_row ? shape_as_planes(input) : input;
    MRT_TRY(mrt_op_check_channels("conv", planes, conv->inputs));
    conv_geometry geometry = mrt_conv_geometry(conv, planes.w, planes.h);
    MRT_TRY(mrt_conv_check_geometry("conv", &geometry));
    run->conv = conv;
    run->geometry = geometry;
    run->output_shape =
        shape_of_rank(planes_shape(geometry.x.output, geometry.y.output, conv->outputs), input.dims);
    return MRT_OK;
}

/* The methods count on a few rows fitting in the cache, and give rows to threads. Neither works for one long
 * row, so that is always cut. */
static band_cut cut_single_row(const mrt_conv *conv, const op_call *call, const conv_axis *x) {
    size_t column_floats = size_add(size_mul(conv->inputs, x->stride), conv->outputs);
    size_t least = size_max(LEAST_BAND_COLUMNS, conv_span(x, 1) / x->stride);
    size_t most = size_max(ROW_BAND_BYTES / sizeof(float) / column_floats, least);
    size_t work = size_mul3(x->output, tile_vectors_for(conv->tile, conv->outputs), conv_depth(conv));
    band_cut cut =
        mrt_conv_deal_bands(x->output, most, mrt_conv_band_alignment(conv, x->dilation), call, work);
    cut.by_columns = true;
    return cut;
}

/* A map is cut only if it has to be staged. */
static band_cut cut_map(const mrt_conv *conv, const conv_geometry *geometry, int input_pack,
                        int output_pack) {
    const conv_axis *x = &geometry->x;
    const conv_axis *y = &geometry->y;
    size_t row_floats = 0;
    if ((size_t)input_pack != conv->input_pack)
        row_floats = size_mul3(x->input, size_align(conv->inputs, conv->input_pack), y->stride);
    if (conv_stages_output(conv, output_pack))
        row_floats = size_add(row_floats, size_mul(x->output, size_align(conv->outputs, conv->output_pack)));
    size_t most =
        row_floats ? size_max(STAGED_BAND_BYTES / sizeof(float) / row_floats, LEAST_BAND_ROWS) : y->output;
    return mrt_conv_cut_bands(y->output, most, mrt_conv_band_alignment(conv, y->dilation));
}

/* Returns the bytes of scratch. `serial` must last as long as the run. */
static size_t plan_run(banded_run *run, const op_call *call, op_call *serial, int input_pack,
                       int output_pack) {
    conv_geometry largest = run->geometry;
    bool is_single_row = largest.y.input == 1 && largest.y.output == 1;
    run->cut = is_single_row ? cut_single_row(run->conv, call, &largest.x)
                             : cut_map(run->conv, &largest, input_pack, output_pack);
    run->call = mrt_conv_band_call(&run->cut, call, serial);
    if (run->cut.count > 1) {
        conv_axis *along = run->cut.by_columns ? &largest.x : &largest.y;
        along->output = run->cut.step;
        along->input = size_min(along->input, conv_span(along, along->output));
    }
    run->plan = mrt_conv_plan_band(run->conv, run->call, &largest, input_pack, output_pack);
    return size_mul(band_scratch_bytes(&run->plan), run->cut.workers);
}

static void run_band(void *user, size_t index, int worker) {
    const banded_run *run = user;
    conv_band_mats band = {run->geometry, run->output, run->input, run->residual};
    if (run->cut.count > 1) {
        conv_axis *x = &band.geometry.x;
        conv_axis *y = &band.geometry.y;
        index_range columns = {0, x->output};
        index_range rows = {0, y->output};
        index_range input_columns = {0, x->input};
        index_range input_rows = {0, y->input};
        if (run->cut.by_columns) {
            columns = band_at(&run->cut, index);
            *x = conv_band(*x, columns, &input_columns);
        } else {
            rows = band_at(&run->cut, index);
            *y = conv_band(*y, rows, &input_rows);
        }
        band.input = borrow_band(&run->input, input_columns, input_rows);
        band.output = borrow_band(&run->output, columns, rows);
        if (run->residual.data)
            band.residual = borrow_band(&run->residual, columns, rows);
    }
    char *scratch = run->scratch ? run->scratch + (size_t)worker * band_scratch_bytes(&run->plan) : NULL;
    mrt_conv_run_band(run->conv, run->call, &band, &run->plan, scratch);
}

static mrt_status convolve(op_call *call, const mrt_conv *conv, mrt_mat *output, const mrt_mat *input,
                           const mrt_mat *residual) {
    MRT_TRY(check_pointer("conv", "the op", conv));
    call->isa = conv->isa;
    banded_run run;
    MRT_TRY(mrt_op_check_input("conv", "input", input));
    MRT_TRY(size_run(&run, conv, mrt_mat_shape(input)));
    MRT_TRY(mrt_op_prepare_sum(call, output, run.output_shape, input, residual));

    op_call serial;
    void *scratch;
    MRT_TRY(mrt_op_scratch(call, plan_run(&run, call, &serial, input->elempack, output->elempack), &scratch));
    run.scratch = scratch;
    run.output = mat_as_planes(output);
    run.input = mat_as_planes(input);
    run.residual = residual ? mat_as_planes(residual) : (mrt_mat){0};
    mrt_op_parallel(call, run.cut.workers, run.cut.count, run_band, &run);
    return MRT_OK;
}

mrt_status mrt_conv_run_add(const mrt_conv *conv, mrt_mat *output, const mrt_mat *input,
                            const mrt_mat *residual, const mrt_context *context) {
    op_call call = mrt_op_begin("conv", context);
    return mrt_op_end(&call, convolve(&call, conv, output, input, mat_is_given(residual) ? residual : NULL));
}

mrt_status mrt_conv_run(const mrt_conv *conv, mrt_mat *output, const mrt_mat *input,
                        const mrt_context *context) {
    return mrt_conv_run_add(conv, output, input, NULL, context);
}

static mrt_status query(op_call *call, const mrt_conv *conv, mrt_conv_plan *plan, mrt_shape input,
                        int input_elempack) {
    MRT_TRY(check_pointer("conv", "the op", conv));
    MRT_TRY(check_pointer("conv", "plan", plan));
    call->isa = conv->isa;
    banded_run run;
    MRT_TRY(op_check_described_input("conv", input, input_elempack));
    MRT_TRY(size_run(&run, conv, input));
    op_call serial;
    size_t bytes = plan_run(&run, call, &serial, input_elempack, op_output_elempack(call));
    *plan = (mrt_conv_plan){run.output_shape, conv->options.algorithm, op_arena_bytes(bytes)};
    return MRT_OK;
}

mrt_status mrt_conv_query(const mrt_conv *conv, mrt_conv_plan *plan, mrt_shape input_shape,
                          int input_elempack, const mrt_context *context) {
    op_call call = mrt_op_begin("conv", context);
    return mrt_op_end(&call, query(&call, conv, plan, input_shape, input_elempack));
}
