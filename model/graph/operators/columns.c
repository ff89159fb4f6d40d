#include "model/graph/operators/columns.h"

#include <math.h>

typedef struct geometry {
    window window; /* with explicit pads */
    mrt_shape image;
    mrt_pair windows; /* across and down */
    size_t taps;
} geometry;

static size_t count_windows(const geometry *g) { return (size_t)g->windows.w * (size_t)g->windows.h; }
static size_t plane_cells(const geometry *g) { return (size_t)g->image.w * (size_t)g->image.h; }
static size_t count_taps(const window *w) { return size_mul((size_t)w->kernel.w, (size_t)w->kernel.h); }

static int count_rows(const geometry *g) {
    return (int)size_min(size_mul((size_t)g->image.c, g->taps), INT_MAX);
}

/* Makes the geometry the step's parameters, and has every operand seen as a plain array. */
static mrt_status infer_geometry(const inference *plan, mrt_shape image) {
    const window *w = &((const columns_attributes *)plan->node->attributes)->window;
    mrt_pads pads = mrt_window_pads(w, image);
    int64_t spare_w = (int64_t)image.w + pads.left + pads.right - window_span(w->kernel.w, w->dilation.w);
    int64_t spare_h = (int64_t)image.h + pads.top + pads.bottom - window_span(w->kernel.h, w->dilation.h);
    if (spare_w < 0 || spare_h < 0) {
        mrt_tensor_shape shape = mrt_shape_of_layout(image);
        return mrt_fail_as_too_small(&shape, w);
    }
    geometry *g;
    NEW_PARAMETERS(plan, g);
    *g = (geometry){*w,
                    image,
                    {to_extent(spare_w / w->stride.w + 1), to_extent(spare_h / w->stride.h + 1)},
                    count_taps(w)};
    g->window.pads = pads;
    mrt_infer_plain_arrays(plan);
    return MRT_OK;
}

static mrt_status infer_from_image(const inference *plan) {
    const columns_attributes *a = plan->node->attributes;
    mrt_shape image;
    MRT_TRY(mrt_window_planes(&a->window, input_shape(plan, 0), &image));
    return infer_geometry(plan, image);
}

/* Where a tap of the window at (column, row) lies in the image. */
static int64_t tap_x(const window *w, size_t tap, int64_t column) {
    return column * w->stride.w + (int64_t)(tap % (size_t)w->kernel.w) * w->dilation.w - w->pads.left;
}

static int64_t tap_y(const window *w, size_t tap, int64_t row) {
    return row * w->stride.h + (int64_t)(tap / (size_t)w->kernel.w) * w->dilation.h - w->pads.top;
}

static bool is_inside(const geometry *g, int64_t x, int64_t y) {
    return x >= 0 && x < g->image.w && y >= 0 && y < g->image.h;
}

/* ---- Unfold and fold, each with a task for each channel ---- */

static void unfold_channel(void *user, size_t channel, int worker) {
    (void)worker;
    const step_call *call = user;
    const geometry *g = call->step->parameters;
    float pad_value = ((const columns_attributes *)call->node->attributes)->pad_value;
    const float *plane = (const float *)call->inputs[0].data + channel * plane_cells(g);
    float *target = (float *)call->outputs[0].data + channel * g->taps * count_windows(g);
    for (size_t tap = 0; tap < g->taps; tap++)
        for (int row = 0; row < g->windows.h; row++) {
            int64_t y = tap_y(&g->window, tap, row);
            int64_t x = tap_x(&g->window, tap, 0);
            for (int column = 0; column < g->windows.w; column++, x += g->window.stride.w)
                *target++ = is_inside(g, x, y) ? plane[y * g->image.w + x] : pad_value;
        }
}

static mrt_status run_unfold(const step_call *call) {
    const geometry *g = call->step->parameters;
    mrt_parallel_for(call->context->thread_pool, (size_t)g->image.c, unfold_channel, (void *)call);
    return MRT_OK;
}

static mrt_status infer_unfold(const inference *plan) {
    MRT_TRY(infer_from_image(plan));
    const geometry *g = plan->step->parameters;
    output_tensor(plan, 0)->shape =
        (mrt_tensor_shape){2, {count_rows(g), to_extent((int64_t)g->windows.w * g->windows.h)}};
    return MRT_OK;
}

const node_operator mrt_operator_unfold = {.name = "unfold",
                                           .infer = infer_unfold,
                                           .run = run_unfold,
                                           .attribute_bytes = sizeof(columns_attributes)};

static void fold_channel(void *user, size_t channel, int worker) {
    (void)worker;
    const step_call *call = user;
    const geometry *g = call->step->parameters;
    const float *source = (const float *)call->inputs[0].data + channel * g->taps * count_windows(g);
    float *plane = (float *)call->outputs[0].data + channel * plane_cells(g);
    memset(plane, 0, plane_cells(g) * sizeof *plane);
    for (size_t tap = 0; tap < g->taps; tap++)
        for (int row = 0; row < g->windows.h; row++) {
            int64_t y = tap_y(&g->window, tap, row);
            int64_t x = tap_x(&g->window, tap, 0);
            for (int column = 0; column < g->windows.w; column++, x += g->window.stride.w, source++)
                if (is_inside(g, x, y))
                    plane[y * g->image.w + x] += *source;
        }
}

static mrt_status run_fold(const step_call *call) {
    const geometry *g = call->step->parameters;
    mrt_parallel_for(call->context->thread_pool, (size_t)g->image.c, fold_channel, (void *)call);
    return MRT_OK;
}

static mrt_status infer_fold(const inference *plan) {
    const columns_attributes *a = plan->node->attributes;
    const mrt_tensor_shape *input = input_shape(plan, 0);
    MRT_TRY(mrt_require_rank(input, 2, 2));
    size_t channels = (size_t)input->extents[0] / count_taps(&a->window);
    MRT_TRY(infer_geometry(plan, layout_3d(channels, (size_t)a->image_size.h, (size_t)a->image_size.w)));
    const geometry *g = plan->step->parameters;
    if (input->extents[0] != count_rows(g) || input->extents[1] != (int64_t)g->windows.w * g->windows.h)
        return MRT_FAIL(MRT_ERR_SHAPE, "an input of shape %s is not the columns of %dx%d windows of %zu taps",
                        SHAPE_TEXT(input), g->windows.h, g->windows.w, g->taps);
    output_tensor(plan, 0)->shape = mrt_shape_of_layout(g->image);
    return MRT_OK;
}

const node_operator mrt_operator_fold = {
    .name = "fold", .infer = infer_fold, .run = run_fold, .attribute_bytes = sizeof(columns_attributes)};

/* ---- Deformed taps. A task finds where one tap of some windows lies, and reads every channel there. ---- */

enum { CORNERS = 4, WINDOWS_PER_TASK = 64 };

/* The corners that lie inside the image. */
typedef struct bilinear_sample {
    int count;
    int cells[CORNERS];
    float weights[CORNERS];
} bilinear_sample;

static bilinear_sample sample_at(const geometry *g, float x, float y, float scale) {
    bilinear_sample sample = {0};
    if (!(x > -1 && x < (float)g->image.w && y > -1 && y < (float)g->image.h))
        return sample;
    float left = floorf(x);
    float top = floorf(y);
    for (int corner = 0; corner < CORNERS; corner++) {
        int right = corner % 2;
        int below = corner / 2;
        int column = (int)left + right;
        int row = (int)top + below;
        if (!is_inside(g, column, row))
            continue;
        float weight_x = right ? x - left : 1 - (x - left);
        float weight_y = below ? y - top : 1 - (y - top);
        sample.cells[sample.count] = row * g->image.w + column;
        sample.weights[sample.count++] = scale * weight_x * weight_y;
    }
    return sample;
}

static void sample_tap(void *user, size_t task, int worker) {
    (void)worker;
    const step_call *call = user;
    const geometry *g = call->step->parameters;
    const float *offsets = call->inputs[DEFORMED_OFFSETS].data;
    const float *mask = call_input(call, DEFORMED_MASK) ? call->inputs[DEFORMED_MASK].data : NULL;
    size_t windows = count_windows(g);
    size_t tap = task % g->taps;
    size_t first = task / g->taps * WINDOWS_PER_TASK;
    size_t count = size_min(windows - first, WINDOWS_PER_TASK);
    bilinear_sample samples[WINDOWS_PER_TASK];
    for (size_t i = 0; i < count; i++) {
        size_t place = first + i;
        float y =
            (float)tap_y(&g->window, tap, (int64_t)place / g->windows.w) + offsets[2 * tap * windows + place];
        float x = (float)tap_x(&g->window, tap, (int64_t)place % g->windows.w) +
                  offsets[(2 * tap + 1) * windows + place];
        samples[i] = sample_at(g, x, y, mask ? mask[tap * windows + place] : 1);
    }
    for (size_t channel = 0; channel < (size_t)g->image.c; channel++) {
        const float *plane = (const float *)call->inputs[DEFORMED_IMAGE].data + channel * plane_cells(g);
        float *target = (float *)call->outputs[0].data + (channel * g->taps + tap) * windows + first;
        for (size_t i = 0; i < count; i++) {
            float sum = 0;
            for (int corner = 0; corner < samples[i].count; corner++)
                sum += samples[i].weights[corner] * plane[samples[i].cells[corner]];
            target[i] = sum;
        }
    }
}

static mrt_status run_deformed_taps(const step_call *call) {
    const geometry *g = call->step->parameters;
    size_t tasks = g->taps * size_ceil_div(count_windows(g), WINDOWS_PER_TASK);
    mrt_parallel_for(call->context->thread_pool, tasks, sample_tap, (void *)call);
    return MRT_OK;
}

static mrt_status infer_deformed_taps(const inference *plan) {
    MRT_TRY(infer_from_image(plan));
    const geometry *g = plan->step->parameters;
    for (int i = DEFORMED_OFFSETS; i <= DEFORMED_MASK && input_tensor(plan, i); i++) {
        size_t channels = size_min(size_mul(g->taps, i == DEFORMED_OFFSETS ? 2 : 1), INT_MAX);
        const mrt_tensor_shape wanted = {3, {(int)channels, g->windows.h, g->windows.w}};
        if (!shapes_equal(input_shape(plan, i), &wanted))
            return MRT_FAIL(MRT_ERR_SHAPE, "its %s the shape %s, but should have %s",
                            i == DEFORMED_OFFSETS ? "offsets have" : "mask has",
                            SHAPE_TEXT(input_shape(plan, i)), SHAPE_TEXT(&wanted));
    }
    output_tensor(plan, 0)->shape = (mrt_tensor_shape){3, {count_rows(g), g->windows.h, g->windows.w}};
    return MRT_OK;
}

const node_operator mrt_operator_deformed_taps = {.name = "deformed-taps",
                                                  .infer = infer_deformed_taps,
                                                  .run = run_deformed_taps,
                                                  .attribute_bytes = sizeof(columns_attributes)};
