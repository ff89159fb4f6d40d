#include "ops/spatial/pooling_kernels.h"

#include "ops/vector_math.h"

#include <math.h>

/* Neighbouring windows that are pooled together, to hide the latency of each one's chain. */
enum { WINDOW_GROUP = 4 };

typedef struct window {
    size_t first, count; /* the inputs in it */
    float divisor;       /* this axis's factor of what an average divides by */
} window;

MRT_INLINE window window_at(const pooling_axis *axis, size_t index, bool count_padding) {
    int64_t i = (int64_t)index;
    int64_t start = i * axis->stride - axis->before;
    int64_t stop = start + axis->kernel;
    if (pooling_is_adaptive(axis)) {
        start = i * axis->in / axis->out;
        stop = ((i + 1) * axis->in + axis->out - 1) / axis->out;
    }
    int64_t first = start < 0 ? 0 : start;
    int64_t count = (stop < axis->in ? stop : axis->in) - first;
    int64_t padded = (stop < axis->in + axis->after ? stop : axis->in + axis->after) - start;
    return (window){(size_t)first, (size_t)count, (float)(count_padding ? padded : count)};
}

/* Pools `group` windows of one size, `step` floats apart. */
MRT_INLINE void pool_windows(float *to, const float *from, size_t row_floats, window rows, window columns,
                             size_t step, size_t group, bool average) {
    vf totals[WINDOW_GROUP];
    MRT_UNROLL
    for (size_t i = 0; i < group; i++)
        totals[i] = vf_set(average ? 0 : -INFINITY);
    from += columns.first * LANES;
    for (size_t y = 0; y < rows.count; y++, from += row_floats)
        for (size_t x = 0; x < columns.count; x++) {
            MRT_UNROLL
            for (size_t i = 0; i < group; i++) {
                vf value = vf_load(from + x * LANES + i * step);
                totals[i] = average ? vf_add(totals[i], value) : vf_maximum(totals[i], value);
            }
        }
    MRT_UNROLL
    for (size_t i = 0; i < group; i++)
        vf_store(to + i * LANES,
                 average ? vf_div(totals[i], vf_set(rows.divisor * columns.divisor)) : totals[i]);
}

/* One row of any pooling. Windows that lie wholly inside the input go in groups. */
MRT_INLINE void pool_row(const pooling_job *job, float *to, const float *from, window rows, bool average) {
    const pooling_axis axis = job->x;
    size_t row_floats = job->input.stride[2];
    size_t stride = (size_t)axis.stride;
    size_t out = (size_t)axis.out;
    for (size_t x = 0; x < out;) {
        window columns = window_at(&axis, x, job->count_padding);
        if (columns.count == (size_t)axis.kernel && x + WINDOW_GROUP <= out &&
            columns.first + (WINDOW_GROUP - 1) * stride + columns.count <= (size_t)axis.in) {
            pool_windows(to + x * LANES, from, row_floats, rows, columns, stride * LANES, WINDOW_GROUP,
                         average);
            x += WINDOW_GROUP;
        } else {
            pool_windows(to + x * LANES, from, row_floats, rows, columns, 0, 1, average);
            x++;
        }
    }
}

/* A cell taken twice does not change a maximum, so the edges repeat a row or a column. */
MRT_INLINE vf column_max(const float *const rows[3], ptrdiff_t x, ptrdiff_t last) {
    x = (x < last ? x : last) * LANES;
    return vf_maximum(vf_maximum(vf_load(rows[0] + x), vf_load(rows[1] + x)), vf_load(rows[2] + x));
}

/* Windows 3 wide and at most 3 high overlap, so each column's maximum is found once and carried along. */
MRT_INLINE void max_row_3x3(const pooling_job *job, float *to, const float *from, window window_rows,
                            ptrdiff_t stride) {
    size_t row_floats = job->input.stride[2];
    const float *rows[3] = {from, from + window_rows.count / 2 * row_floats,
                            from + (window_rows.count - 1) * row_floats};
    ptrdiff_t x = (ptrdiff_t)-job->x.before;
    ptrdiff_t last = (ptrdiff_t)job->x.in - 1;
    vf left = column_max(rows, 0, last);
    vf middle = column_max(rows, x < 0 ? 0 : 1, last);
    for (const float *end = to + job->x.out * LANES; to < end; to += LANES, x += stride) {
        vf right = column_max(rows, x + 2, last);
        vf_store(to, vf_maximum(vf_maximum(left, middle), right));
        left = stride == 1 ? middle : right;
        middle = stride == 1 ? right : column_max(rows, x + 3, last);
    }
}

MRT_INLINE void pool_rows(const pooling_job *job, size_t first, size_t end, bool average) {
    size_t height = (size_t)job->y.out;
    size_t plane = first / height;
    size_t y = first % height;
    bool slides = !average && job->x.kernel == 3 && job->y.kernel <= 3;
    for (size_t item = first; item < end; item++) {
        window rows = window_at(&job->y, y, job->count_padding);
        const float *from =
            job->input.data + plane * job->input.stride[0] + rows.first * job->input.stride[2];
        float *to = job->output.data + plane * job->output.stride[0] + y * job->output.stride[2];
        if (slides && job->x.stride == 1)
            max_row_3x3(job, to, from, rows, 1);
        else if (slides && job->x.stride == 2)
            max_row_3x3(job, to, from, rows, 2);
        else
            pool_row(job, to, from, rows, average);
        y++;
        if (y == height) {
            y = 0;
            plane++;
        }
    }
}

static void max_rows(const void *job, size_t first, size_t end) { pool_rows(job, first, end, false); }
static void average_rows(const void *job, size_t first, size_t end) { pool_rows(job, first, end, true); }

MRT_DEFINE_KERNELS(pooling_kernels) = {.max = max_rows, .average = average_rows};
