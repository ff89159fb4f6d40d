/* Three passes over each line, while it is in the cache: for its mean, for its variance, and to normalise
 * it. */
#include "ops/normalize/layer_norm_kernels.h"

#include "ops/reduce/fold.h"

/* Up to LANES neighbouring lines, which go through each pass together. That hides the latency of one line's
 * chain of sums, division and root. */
typedef struct batch {
    line_place place;
    size_t lines;
} batch;

/* From the totals of a line's terms: its mean, or for FOLD_DEVIATIONS the scale that gives it unit
 * variance. */
MRT_INLINE vf statistic_of(const layer_norm_job *job, vf total, fold_kind kind) {
    vf mean = vf_div(total, vf_set((float)job->lines.length));
    return kind == FOLD_SUM ? mean : vf_div(vf_set(1), vf_sqrt(vf_add(mean, vf_set(job->epsilon))));
}

/* Sets results[i] to that statistic of line i. A packed line holds LANES separate sequences, and gets a value
 * for each; an unpacked one gets its one value in every lane. */
MRT_INLINE void measure_lines(const layer_norm_job *job, batch work, vf *results, fold_kind kind,
                              const vf *means) {
    size_t width = job->lines.width;
    size_t floats = job->lines.length * width;
    size_t stride = job->lines.input.line_stride;
    if (work.lines == LANES && floats <= SHORT_RUN_FLOATS)
        fold_short_runs(results, work.place.from, stride, floats, kind, means);
    else
        for (size_t i = 0; i < work.lines; i++)
            results[i] =
                fold_long_sum(work.place.from + i * stride, floats, kind, means ? means[i] : vf_zero());
    if (work.lines == LANES && width == 1)
        spread_lanes(results, statistic_of(job, fold_each(results, kind), kind));
    else
        for (size_t i = 0; i < work.lines; i++)
            results[i] = statistic_of(job, fold_lanes(results[i], width, kind), kind);
}

/* The gamma or beta for `count` floats of a line, from float `i` on. */
MRT_INLINE vf affine_values(const float *values, float absent, size_t i, size_t count, bool is_packed) {
    if (!values)
        return vf_set(absent);
    return is_packed ? vf_set(values[i / LANES]) : vf_load_up_to(values + i, count);
}

typedef struct line_norm {
    vf mean, scale;
    const float *gamma, *beta;
} line_norm;

MRT_INLINE void normalize_vector(float *to, const float *from, line_norm norm, size_t i, size_t count,
                                 bool is_packed) {
    vf normal = vf_mul(vf_sub(vf_load_up_to(from + i, count), norm.mean), norm.scale);
    vf gamma = affine_values(norm.gamma, 1, i, count, is_packed);
    vf beta = affine_values(norm.beta, 0, i, count, is_packed);
    vf_store_up_to(to + i, vf_fma(normal, gamma, beta), count);
}

MRT_INLINE void normalize_lines(const layer_norm_job *job, batch work, const vf *means, const vf *scales,
                                const float *gamma, const float *beta, bool is_packed) {
    size_t floats = job->lines.length * job->lines.width;
    size_t to_stride = job->lines.output.line_stride;
    size_t from_stride = job->lines.input.line_stride;
    for (size_t line = 0; line < work.lines; line++) {
        float *to = work.place.to + line * to_stride;
        const float *from = work.place.from + line * from_stride;
        line_norm norm = {means[line], scales[line], gamma, beta};
        size_t i = 0;
        for (; i + LANES <= floats; i += LANES)
            normalize_vector(to, from, norm, i, LANES, is_packed);
        if (!is_packed && i < floats)
            normalize_vector(to, from, norm, i, floats - i, is_packed);
    }
}

/* In each branch the compiler knows whether there is a gamma and a beta, and drops the loop's tests. */
MRT_INLINE void normalize_by_case(const layer_norm_job *job, batch work, const vf *means, const vf *scales,
                                  bool is_packed) {
    const float *gamma = job->gamma;
    const float *beta = job->beta;
    if (gamma && beta)
        normalize_lines(job, work, means, scales, gamma, beta, is_packed);
    else if (gamma)
        normalize_lines(job, work, means, scales, gamma, NULL, is_packed);
    else
        normalize_lines(job, work, means, scales, NULL, beta, is_packed);
}

static void normalize_batch(const layer_norm_job *job, batch work) {
    vf means[LANES], scales[LANES];
    if (job->is_centred)
        measure_lines(job, work, means, FOLD_SUM, NULL);
    else
        spread_lanes(means, vf_zero());
    measure_lines(job, work, scales, FOLD_DEVIATIONS, means);
    if (job->lines.width == 1)
        normalize_by_case(job, work, means, scales, false);
    else
        normalize_by_case(job, work, means, scales, true);
}

static void run(const void *user, size_t first, size_t end) {
    const layer_norm_job *job = user;
    size_t most_lines = size_max(1, size_min(LANES, BATCH_FLOATS / (job->lines.length * job->lines.width)));
    for (size_t line = first; line < end;) {
        line_place place = lines_find(&job->lines, line);
        batch work = {place, size_min(most_lines, size_min(end - line, place.lines_left))};
        normalize_batch(job, work);
        line += work.lines;
    }
}

MRT_DEFINE_KERNELS(layer_norm_kernels) = {.run = run};
