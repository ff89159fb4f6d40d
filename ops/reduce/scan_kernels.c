/* Cumulative sums, which are also called scans. Both kernels keep one running sum in each lane. */
#include "ops/reduce/scan_kernels.h"

#include "base/simd.h"

/* A sum in fp64 for each lane of a vector of floats. */
typedef struct lane_sums {
    vd halves[2];
} lane_sums;

MRT_INLINE void add_to(lane_sums *sums, vf x) {
    vd wide[2];
    vd_widen(wide, x);
    sums->halves[0] += wide[0];
    sums->halves[1] += wide[1];
}

/* Adds `x`, and returns the output for its place. */
MRT_INLINE vf advance(lane_sums *sums, vf x, bool exclusive) {
    lane_sums before = *sums;
    add_to(sums, x);
    return exclusive ? vf_narrow(before.halves) : vf_narrow(sums->halves);
}

/* Where step number `index` of a scan is, among `count` places. */
MRT_INLINE size_t in_scan_order(const scan_job *job, size_t index, size_t count) {
    return job->reverse ? count - 1 - index : index;
}

/* ---- Sequences with no gaps ---- */

/* LANES runs of `length` floats, evenly spaced. */
typedef struct runs {
    float *to;
    const float *from;
    size_t to_stride, from_stride, length;
} runs;

/* Transposes each square of the runs, so that each run has a lane to itself. */
static void scan_runs(const scan_job *job, runs work, lane_sums sums) {
    size_t squares = size_ceil_div(work.length, LANES);
    bool exclusive = job->exclusive;
    for (size_t square = 0; square < squares; square++) {
        size_t start = in_scan_order(job, square, squares) * LANES;
        size_t count = work.length - start;
        vf rows[LANES];
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++)
            rows[i] = vf_load_up_to(work.from + i * work.from_stride + start, count);
        vf_transpose(rows);
        for (size_t i = 0; i < LANES; i++) {
            vf *row = &rows[in_scan_order(job, i, LANES)];
            *row = advance(&sums, *row, exclusive);
        }
        vf_transpose(rows);
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++)
            vf_store_up_to(work.to + i * work.to_stride + start, rows[i], count);
    }
}

/* `count` is a multiple of LANES. */
static double sum_of(const float *from, size_t count) {
    lane_sums sums = {0};
    for (size_t i = 0; i < count; i += LANES)
        add_to(&sums, vf_load(from + i));
    vd both = sums.halves[0] + sums.halves[1];
    double sum = 0;
    for (size_t i = 0; i < LANES / 2; i++)
        sum += both[i];
    return sum;
}

/* A sequence with no neighbours is cut into LANES runs, and a few floats that are left over. Each run starts
 * from the sum of those before it. */
static void scan_alone(const scan_job *job, float *to, const float *from) {
    size_t length = job->lines.length;
    size_t run_length = length / LANES / LANES * LANES;
    size_t in_runs = run_length * LANES;
    double sum = 0;
    if (run_length) {
        size_t start = job->reverse ? length - in_runs : 0;
        lane_sums starts = {0};
        for (size_t i = 0; i < LANES; i++) {
            size_t run = in_scan_order(job, i, LANES);
            starts.halves[run / (LANES / 2)][run % (LANES / 2)] = sum;
            sum += sum_of(from + start + run * run_length, run_length);
        }
        runs work = {.to = to + start,
                     .from = from + start,
                     .to_stride = run_length,
                     .from_stride = run_length,
                     .length = run_length};
        scan_runs(job, work, starts);
    }
    for (size_t i = in_runs; i < length; i++) {
        size_t at = in_scan_order(job, i, length);
        double before = sum;
        sum += from[at];
        to[at] = (float)(job->exclusive ? before : sum);
    }
}

static void narrow(const void *user, size_t first, size_t end) {
    const scan_job *job = user;
    const op_lines *lines = &job->lines;
    size_t groups = size_ceil_div(lines->plane_lines, LANES);
    size_t to_stride = lines->output.line_stride;
    size_t from_stride = lines->input.line_stride;
    for (size_t item = first; item < end; item++) {
        line_place place = lines_find(lines, item / groups * lines->plane_lines + item % groups * LANES);
        runs work = {.to = place.to,
                     .from = place.from,
                     .to_stride = to_stride,
                     .from_stride = from_stride,
                     .length = lines->length};
        if (place.lines_left >= LANES)
            scan_runs(job, work, (lane_sums){0});
        else
            for (size_t i = 0; i < place.lines_left; i++)
                scan_alone(job, place.to + i * to_stride, place.from + i * from_stride);
    }
}

/* ---- Sequences side by side ---- */

/* The sums stay in registers for this many rows. */
enum { ROWS_AT_ONCE = 4 };

static void scan_strip(const scan_job *job, float *to, const float *from, size_t width) {
    lane_sums held[STRIP_FLOATS / LANES];
    size_t length = job->lines.length;
    size_t to_step = job->lines.output.step;
    size_t from_step = job->lines.input.step;
    bool exclusive = job->exclusive;
    memset(held, 0, size_ceil_div(width, LANES) * sizeof *held);
    for (size_t first = 0; first < length; first += ROWS_AT_ONCE) {
        size_t end = size_min(first + ROWS_AT_ONCE, length);
        for (size_t column = 0; column < width; column += LANES) {
            lane_sums sums = held[column / LANES];
            for (size_t i = first; i < end; i++) {
                size_t row = in_scan_order(job, i, length);
                vf x = vf_load_up_to(from + row * from_step + column, width - column);
                vf_store_up_to(to + row * to_step + column, advance(&sums, x, exclusive), width - column);
            }
            held[column / LANES] = sums;
        }
    }
}

static void wide(const void *user, size_t first, size_t end) {
    const scan_job job = *(const scan_job *)user;
    size_t strips = lines_strips(&job.lines);
    for (size_t item = first; item < end; item++) {
        line_place place = lines_find(&job.lines, item / strips);
        size_t column = item % strips * STRIP_FLOATS;
        scan_strip(&job, place.to + column, place.from + column,
                   size_min(STRIP_FLOATS, job.lines.width - column));
    }
}

MRT_DEFINE_KERNELS(scan_kernels) = {.narrow = narrow, .wide = wide};
