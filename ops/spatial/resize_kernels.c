/* Each input row is resampled along w once, and kept for as long as the output rows blend it. The exception
 * is a packed bilinear resize, which keeps nothing: see bilinear_cells. */
#include "ops/spatial/resize_kernels.h"

#include "ops/rearrange/move_lanes.h"

/* The kept rows, which are on the stack. A wider output is made a strip of columns at a time. */
enum { KEPT_FLOATS = 2048 };

MRT_INLINE vf add_tap(vf sum, size_t tap, vf value, vf weight) {
    return tap == 0 ? vf_mul(value, weight) : vf_fma(value, weight, sum);
}

/* Cell x of a packed row, resampled along w. */
MRT_INLINE vf resampled_cell(const float *row, resize_taps columns, size_t x, size_t taps) {
    vf sum = vf_zero();
    MRT_UNROLL
    for (size_t t = 0; t < taps; t++) {
        size_t entry = t * columns.stride + x;
        sum = add_tap(sum, t, vf_load(row + (size_t)columns.cells[entry] * LANES),
                      vf_set(columns.weights[entry]));
    }
    return sum;
}

MRT_INLINE void resample_cubic_cells(float *to, const float *row, resize_taps columns, size_t count) {
    for (size_t x = 0; x < count; x++)
        vf_store(to + x * LANES, resampled_cell(row, columns, x, CUBIC_TAPS));
}

/* Resamples an unpacked row. In an enlargement, one vector of it holds all that a tap of LANES outputs reads,
 * so a permutation replaces the gather. */
MRT_INLINE void resample_scalars(float *to, const float *row, size_t width, resize_taps columns, size_t count,
                                 size_t taps) {
    for (size_t x = 0; x < count; x += LANES) {
        vf sum = vf_zero();
        MRT_UNROLL
        for (size_t t = 0; t < taps; t++) {
            const int32_t *cells = columns.cells + t * columns.stride + x;
            int32_t start = int_min(cells[0], (int)width - LANES);
            vf values;
            if (start >= 0 && cells[LANES - 1] - start < LANES) {
                values = vf_permute(vf_load(row + start), vi_add(vi_load(cells), vi_set(-start)));
            } else {
                values = gather_scalars(row, cells);
            }
            sum = add_tap(sum, t, values, vf_load(columns.weights + t * columns.stride + x));
        }
        vf_store(to + x, sum);
    }
}

static MRT_NOINLINE void resample_row(float *to, const float *row, const op_grid *input,
                                      const resize_taps *columns, size_t count, size_t taps) {
    if (input->pack > 1)
        resample_cubic_cells(to, row, *columns, count);
    else if (taps == LINEAR_TAPS)
        resample_scalars(to, row, input->extent[GRID_W], *columns, count, LINEAR_TAPS);
    else
        resample_scalars(to, row, input->extent[GRID_W], *columns, count, CUBIC_TAPS);
}

MRT_INLINE vf blend_at(const float *const *rows, const vf *weights, size_t at, size_t taps) {
    vf sum = vf_zero();
    MRT_UNROLL
    for (size_t t = 0; t < taps; t++)
        sum = add_tap(sum, t, vf_load(rows[t] + at), weights[t]);
    return sum;
}

/* Rows [first, end) of one plane, from column x on. */
typedef struct strip {
    size_t plane, first, end, x, columns;
} strip;

/* `kept` has a slot for each tap, and kept_row says which input row each slot holds. */
MRT_INLINE void resize_strip(const resize_job *job, strip part, float *kept, size_t taps) {
    size_t pack = job->output.pack;
    size_t floats = part.columns * pack;
    const float *plane = job->input.data + part.plane * job->input.stride[0];
    const resize_taps columns = {job->columns.cells + part.x, job->columns.weights + part.x,
                                 job->columns.stride};
    int32_t kept_row[CUBIC_TAPS] = {-1, -1, -1, -1};
    for (size_t y = part.first; y < part.end; y++) {
        const float *rows[CUBIC_TAPS];
        vf weights[CUBIC_TAPS];
        MRT_UNROLL
        for (size_t t = 0; t < taps; t++) {
            int32_t row = job->rows.cells[t * job->rows.stride + y];
            size_t slot = (size_t)row % taps; /* the taps are neighbours, so no two contend for one */
            float *resampled = kept + slot * (KEPT_FLOATS / taps);
            const float *from = plane + (size_t)row * job->input.stride[2];
            if (kept_row[slot] != row)
                resample_row(resampled, from, &job->input, &columns, part.columns, taps);
            kept_row[slot] = row;
            rows[t] = resampled;
            weights[t] = vf_set(job->rows.weights[t * job->rows.stride + y]);
        }
        float *to =
            job->output.data + part.plane * job->output.stride[0] + y * job->output.stride[2] + part.x * pack;
        size_t at = 0;
        for (; at + LANES <= floats; at += LANES)
            vf_store(to + at, blend_at(rows, weights, at, taps));
        if (at < floats)
            vf_store_first(to + at, blend_at(rows, weights, at, taps), floats - at);
    }
}

MRT_INLINE void resize_rows(const resize_job *job, size_t first, size_t end, size_t taps) {
    _Alignas(sizeof(vf)) float kept[KEPT_FLOATS];
    size_t height = job->output.extent[2];
    size_t width = job->output.extent[GRID_W];
    size_t strip_columns = KEPT_FLOATS / taps / job->output.pack;
    while (first < end) {
        strip part = {.plane = first / height, .first = first % height};
        part.end = size_min(height, part.first + (end - first));
        for (part.x = 0; part.x < width; part.x += strip_columns) {
            part.columns = size_min(strip_columns, width - part.x);
            resize_strip(job, part, kept, taps);
        }
        first += part.end - part.first;
    }
}

/* Makes `count` packed output rows from `y` on, which lie between the same two input rows. */
MRT_INLINE void blend_cells(const resize_job *job, size_t plane, size_t y, size_t count) {
    const resize_taps rows = job->rows;
    const resize_taps columns = job->columns;
    const float *source = job->input.data + plane * job->input.stride[0];
    const float *above = source + (size_t)rows.cells[y] * job->input.stride[2];
    const float *below = source + (size_t)rows.cells[rows.stride + y] * job->input.stride[2];
    float *to = job->output.data + plane * job->output.stride[0] + y * job->output.stride[2];
    vf upper_weights[2], lower_weights[2];
    MRT_UNROLL
    for (size_t i = 0; i < count; i++) {
        upper_weights[i] = vf_set(rows.weights[y + i]);
        lower_weights[i] = vf_set(rows.weights[rows.stride + y + i]);
    }
    size_t width = job->output.extent[GRID_W];
    for (size_t x = 0; x < width; x++) {
        vf upper = resampled_cell(above, columns, x, LINEAR_TAPS);
        vf lower = resampled_cell(below, columns, x, LINEAR_TAPS);
        MRT_UNROLL
        for (size_t i = 0; i < count; i++)
            vf_store(to + (i * width + x) * LANES,
                     vf_fma(lower, lower_weights[i], vf_mul(upper, upper_weights[i])));
    }
}

/* Two taps cost less to resample again than to keep, and the stores of the output then never pause. */
static void bilinear_cells(const resize_job *job, size_t first, size_t end) {
    const int32_t *above = job->rows.cells;
    const int32_t *below = above + job->rows.stride;
    size_t height = job->output.extent[2];
    size_t plane = first / height;
    size_t y = first % height;
    while (first < end) {
        bool pairs =
            first + 1 < end && y + 1 < height && above[y] == above[y + 1] && below[y] == below[y + 1];
        if (pairs)
            blend_cells(job, plane, y, 2);
        else
            blend_cells(job, plane, y, 1);
        first += pairs ? 2 : 1;
        y += pairs ? 2 : 1;
        if (y == height) {
            y = 0;
            plane++;
        }
    }
}

static void bilinear(const void *user, size_t first, size_t end) {
    const resize_job *job = user;
    if (job->output.pack == 1)
        resize_rows(job, first, end, LINEAR_TAPS);
    else
        bilinear_cells(job, first, end);
}

static void bicubic(const void *job, size_t first, size_t end) { resize_rows(job, first, end, CUBIC_TAPS); }

MRT_DEFINE_KERNELS(resize_kernels) = {.bilinear = bilinear, .bicubic = bicubic};
