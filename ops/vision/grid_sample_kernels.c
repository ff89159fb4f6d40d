/* The taps of a run of output cells are found once, a vector of cells at a time, and then serve every
 * plane. */
#include "ops/vision/grid_sample_kernels.h"

#include "ops/rearrange/move_lanes.h"

enum {
    MOST_AXIS_TAPS = 4,
    BILINEAR_TAPS = 2 * 2,
    BICUBIC_TAPS = 4 * 4,
    TABLE_TAPS = 1024 /* on the stack, at 8 bytes each */
};

/* Beyond any extent, yet an int32_t holds it. */
static const float FAR_OUTSIDE = 1.5F * (float)MRT_MAX_EXTENT;
static const float CUBIC_COEFFICIENT = -0.75F; /* PyTorch's */

/* With n taps to a sample, tap t of output i is entry t * (TABLE_TAPS / n) + i. A tap that falls outside the
 * input is given the nearest cell inside, so that it can be loaded, and a weight of zero. */
typedef struct tap_table {
    int32_t cells[TABLE_TAPS];
    float weights[TABLE_TAPS];
} tap_table;

/* A NaN becomes `lowest`. */
MRT_INLINE vf clip(vf x, float lowest, float highest) {
    x = vf_select(vf_less(vf_set(lowest), x), x, vf_set(lowest));
    return vf_min(x, vf_set(highest));
}

/* Brings a position inside the input, unless zeros lie around it. */
MRT_INLINE vf apply_padding(vf x, int extent, const mrt_grid_sample_options *options) {
    if (options->padding == MRT_SAMPLE_ZEROS)
        return x;
    if (options->padding == MRT_SAMPLE_REFLECTION && extent > 1) {
        vf mirror = vf_set(options->align_corners ? 0 : -0.5F);
        vf period = vf_set(2 * (float)(options->align_corners ? extent - 1 : extent));
        vf distance = vf_max(vf_sub(x, mirror), vf_sub(mirror, x));
        vf phase = vf_fnma(vf_floor(vf_div(distance, period)), period, distance);
        x = vf_add(vf_min(phase, vf_sub(period, phase)), mirror);
    }
    return clip(x, 0, (float)(extent - 1));
}

/* Keys' cubic, at a distance of at most 1, and of 1 to 2. */
MRT_INLINE vf near_cubic_weight(vf x) {
    vf slope = vf_fma(vf_set(CUBIC_COEFFICIENT + 2), x, vf_set(-(CUBIC_COEFFICIENT + 3)));
    return vf_fma(vf_mul(slope, x), x, vf_set(1));
}

MRT_INLINE vf far_cubic_weight(vf x) {
    vf rest = vf_sub(x, vf_set(2));
    return vf_mul(vf_mul(vf_set(CUBIC_COEFFICIENT), vf_sub(x, vf_set(1))), vf_mul(rest, rest));
}

typedef struct axis_taps {
    vi cells[MOST_AXIS_TAPS];
    vf weights[MOST_AXIS_TAPS];
} axis_taps;

/* The taps along one axis for a vector of positions, each from -1 to 1 across the input. */
static void find_axis_taps(axis_taps *taps, vf normalized, int extent,
                           const mrt_grid_sample_options *options) {
    const vf one = vf_set(1);
    float span = (float)(options->align_corners ? extent - 1 : extent); /* in cells, from -1 to 1 */
    vf x = vf_mul(vf_add(normalized, one), vf_set(span / 2));
    x = clip(vf_sub(x, vf_set(options->align_corners ? 0 : 0.5F)), -FAR_OUTSIDE, FAR_OUTSIDE);
    /* PyTorch pads each tap of a bicubic sample, and the position itself in the other modes. */
    bool cubic = options->mode == MRT_SAMPLE_BICUBIC;
    if (!cubic)
        x = apply_padding(x, extent, options);
    vf first = options->mode == MRT_SAMPLE_NEAREST ? vf_nearest(x) : vf_floor(x);
    vf fraction = vf_sub(x, first);
    vf rest = vf_sub(one, fraction);
    if (cubic) {
        first = vf_sub(first, one);
        taps->weights[0] = far_cubic_weight(vf_add(fraction, one));
        taps->weights[1] = near_cubic_weight(fraction);
        taps->weights[2] = near_cubic_weight(rest);
        taps->weights[3] = far_cubic_weight(vf_add(rest, one));
    } else {
        taps->weights[0] = options->mode == MRT_SAMPLE_NEAREST ? one : rest;
        taps->weights[1] = fraction;
    }
    for (size_t t = 0; t < sample_taps(options->mode); t++) {
        vf cell = vf_add(first, vf_set((float)(int)t));
        if (cubic)
            cell = apply_padding(cell, extent, options);
        taps->cells[t] = vi_min(vi_max(vi_round(cell), vi_set(0)), vi_set(extent - 1));
        taps->weights[t] =
            vf_select(vf_equal(cell, vf_from_int(taps->cells[t])), taps->weights[t], vf_zero());
    }
}

/* Fills in the taps of `count` outputs, and harmless ones after them up to a whole vector. */
static void fill_table(tap_table *table, const sample_job *job, const float *positions, size_t count) {
    size_t taps = sample_taps(job->options.mode);
    size_t stride = TABLE_TAPS / (taps * taps);
    int width = (int)job->input.extent[GRID_W];
    int height = (int)job->input.extent[2];
    for (size_t i = 0; i < count; i += LANES) {
        size_t floats = 2 * (count - i);
        vf low = vf_load_up_to(positions + 2 * i, floats);
        vf high = vf_zero();
        if (floats > LANES)
            high = vf_load_up_to(positions + 2 * i + LANES, floats - LANES);
        vi pairs[] = {vi_bits(low), vi_bits(high)};
        separate_lanes(pairs, 2);
        axis_taps columns, rows;
        find_axis_taps(&columns, vf_from_bits(pairs[0]), width, &job->options);
        find_axis_taps(&rows, vf_from_bits(pairs[1]), height, &job->options);
        for (size_t y = 0; y < taps; y++)
            for (size_t x = 0; x < taps; x++) {
                size_t entry = (y * taps + x) * stride + i;
                vi_store(table->cells + entry,
                         vi_add(vi_mul(rows.cells[y], vi_set(width)), columns.cells[x]));
                vf_store(table->weights + entry, vf_mul(rows.weights[y], columns.weights[x]));
            }
    }
}

/* A tap with no weight adds nothing, even if its cell holds a NaN or an infinity. */
MRT_INLINE vf add_weighted(vf sum, vf value, vf weight) {
    return vf_fma(vf_select(vf_equal(weight, vf_zero()), vf_zero(), value), weight, sum);
}

/* For a packed plane, where a tap is one load. `taps` is a constant. */
MRT_INLINE void sample_cells(float *to, const float *plane, const tap_table *table, size_t count,
                             size_t taps) {
    for (size_t i = 0; i < count; i++) {
        vf sums[2] = {vf_zero(), vf_zero()}; /* one would make each tap wait for the last */
        MRT_UNROLL
        for (size_t t = 0; t < taps; t++) {
            size_t entry = t * (TABLE_TAPS / taps) + i;
            sums[t % 2] = add_weighted(sums[t % 2], vf_load(plane + (size_t)table->cells[entry] * LANES),
                                       vf_set(table->weights[entry]));
        }
        vf_store(to + i * LANES, vf_add(sums[0], sums[1]));
    }
}

/* For an unpacked plane, where each lane is an output of its own. */
static void sample_scalars(float *to, const float *plane, const tap_table *table, size_t count, size_t taps) {
    size_t stride = TABLE_TAPS / taps;
    for (size_t i = 0; i < count; i += LANES) {
        vf sum = vf_zero();
        for (size_t entry = i; entry < TABLE_TAPS; entry += stride)
            sum = add_weighted(sum, gather_scalars(plane, table->cells + entry),
                               vf_load(table->weights + entry));
        vf_store_up_to(to + i, sum, count - i);
    }
}

static void sample(const void *user, size_t first, size_t end) {
    const sample_job *job = user;
    size_t taps = sample_taps(job->options.mode) * sample_taps(job->options.mode);
    size_t last = size_min(end * LANES, job->output.extent[2] * job->output.extent[GRID_W]);
    tap_table table;
    for (size_t start = first * LANES; start < last; start += TABLE_TAPS / taps) {
        size_t count = size_min(TABLE_TAPS / taps, last - start);
        fill_table(&table, job, job->positions + 2 * start, count);
        for (size_t plane = 0; plane < job->output.extent[0]; plane++) {
            float *to = job->output.data + plane * job->output.stride[0] + start * job->output.pack;
            const float *source = job->input.data + plane * job->input.stride[0];
            if (job->output.pack == 1)
                sample_scalars(to, source, &table, count, taps);
            else if (job->options.mode == MRT_SAMPLE_NEAREST)
                sample_cells(to, source, &table, count, 1);
            else if (job->options.mode == MRT_SAMPLE_BILINEAR)
                sample_cells(to, source, &table, count, BILINEAR_TAPS);
            else
                sample_cells(to, source, &table, count, BICUBIC_TAPS);
        }
    }
}

MRT_DEFINE_KERNELS(grid_sample_kernels) = {.sample = sample};
