#include "ops/normalize/lrn_kernels.h"

#include "ops/vector_math.h"

MRT_INLINE vf normalize(const lrn_job *job, vf x, vf squares) {
    vf base = vf_fma(squares, vf_set(job->scale), vf_set(job->bias));
    if (job->beta == 0.75F) { /* nearly every network's, and twice as fast as the logarithm */
        vf root = vf_sqrt(base);
        return vf_div(x, vf_mul(root, vf_sqrt(root)));
    }
    /* vf_log works on the bits, and would lose a NaN. Adding base - base, which is otherwise 0, keeps it. */
    return vf_mul(x, vf_exp(vf_fma(vf_log(base), vf_set(-job->beta), vf_sub(base, base))));
}

/* The pixels whose windows are summed together, to hide the latency of the additions. */
enum { SIDE_BY_SIDE = 8 };

MRT_INLINE void sum_windows(vf *sums, const float *window, size_t line_floats, size_t taps) {
    vf totals[SIDE_BY_SIDE];
    MRT_UNROLL
    for (size_t i = 0; i < SIDE_BY_SIDE; i++)
        totals[i] = vf_load(window + i * line_floats);
    for (size_t tap = 1; tap < taps; tap++) {
        MRT_UNROLL
        for (size_t i = 0; i < SIDE_BY_SIDE; i++)
            totals[i] = vf_add(totals[i], vf_load(window + i * line_floats + tap));
    }
    MRT_UNROLL
    for (size_t i = 0; i < SIDE_BY_SIDE; i++)
        sums[i] = totals[i];
}

/* A line holds a pixel's squares in channel order between zeros, so that a window is a few shifted loads. */
static void across_block(const lrn_job *shared, float *lines, size_t first_pixel, size_t pixels) {
    const lrn_job job = *shared;
    const float *input = job.input.data + first_pixel * LANES;
    for (size_t plane = 0; plane < job.input.extent[0]; plane++) {
        vmask present = vmask_first(size_min(LANES, job.channels - plane * LANES));
        for (size_t i = 0; i < pixels; i++) {
            vf x = vf_select(present, vf_load(input + plane * job.input.stride[0] + i * LANES), vf_zero());
            vf_store(lines + i * job.line_floats + job.before + plane * LANES, vf_mul(x, x));
        }
    }
    for (size_t plane = 0; plane < job.input.extent[0]; plane++) {
        const float *from = input + plane * job.input.stride[0];
        const float *window = lines + plane * LANES;
        float *to = job.output.data + plane * job.output.stride[0] + first_pixel * LANES;
        vf sums[LRN_BLOCK_PIXELS];
        for (size_t i = 0; i < pixels; i += SIDE_BY_SIDE)
            sum_windows(sums + i, window + i * job.line_floats, job.line_floats, job.before + job.after + 1);
        for (size_t i = 0; i < pixels; i++)
            vf_store(to + i * LANES, normalize(&job, vf_load(from + i * LANES), sums[i]));
    }
}

static void across_channels(const void *user, size_t first, size_t end) {
    const lrn_job *job = user;
    size_t pixels = job->input.extent[2] * job->input.extent[GRID_W];
    size_t floats = LRN_BLOCK_PIXELS * job->line_floats;
    float *lines = job->squares + first * floats;
    memset(lines, 0, floats * sizeof(float));
    size_t stop = size_split(pixels, job->parts, end);
    for (size_t pixel = size_split(pixels, job->parts, first); pixel < stop; pixel += LRN_BLOCK_PIXELS)
        across_block(job, lines, pixel, size_min(LRN_BLOCK_PIXELS, stop - pixel));
}

static void within_channel(const void *user, size_t first, size_t end) {
    const lrn_job *job = user;
    size_t h = job->input.extent[2];
    size_t w = job->input.extent[GRID_W];
    for (size_t item = first; item < end; item++) {
        size_t plane = item / h;
        size_t y = item % h;
        const float *cells = job->input.data + plane * job->input.stride[0];
        float *to = job->output.data + plane * job->output.stride[0] + y * w * LANES;
        for (size_t x = 0; x < w; x++) {
            vf squares = vf_zero();
            size_t end_row = size_min(h, y + job->after + 1);
            size_t end_column = size_min(w, x + job->after + 1);
            for (size_t row = y - size_min(y, job->before); row < end_row; row++)
                for (size_t i = x - size_min(x, job->before); i < end_column; i++) {
                    vf value = vf_load(cells + (row * w + i) * LANES);
                    squares = vf_fma(value, value, squares);
                }
            vf_store(to + x * LANES, normalize(job, vf_load(cells + (y * w + x) * LANES), squares));
        }
    }
}

MRT_DEFINE_KERNELS(lrn_kernels) = {.across_channels = across_channels, .within_channel = within_channel};
