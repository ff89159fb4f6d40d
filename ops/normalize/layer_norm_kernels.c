#include "ops/normalize/layer_norm_kernels.h"

#include "ops/reduce/fold.h"

/* Up to LANES neighbouring lines, which go through each step together. */
typedef struct batch {
    line_place place;
    size_t lines;
} batch;

/* Gives each line the sum of its terms: for each lane if it is packed, or else in every lane. */
MRT_INLINE void sum_lines(const op_lines *lines, batch work, vf *results, fold_kind kind, const vf *centres) {
    size_t floats = lines->length * lines->width;
    for (size_t i = 0; i < work.lines; i++)
        results[i] = fold_long_sum(work.place.from + i * lines->input.line_stride, floats, kind, centres[i]);
    fold_batch_lanes(results, work.lines, lines->width, kind);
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

MRT_INLINE void normalize_line(float *to, const float *from, line_norm norm, size_t floats, bool is_packed) {
    size_t i = 0;
    if (norm.gamma && norm.beta) /* the usual case, for which the compiler can drop the tests */
        for (; i + LANES <= floats; i += LANES)
            normalize_vector(to, from, norm, i, LANES, is_packed);
    for (; i + LANES <= floats; i += LANES)
        normalize_vector(to, from, norm, i, LANES, is_packed);
    if (i < floats)
        normalize_vector(to, from, norm, i, floats - i, is_packed);
}

static void normalize_batch(const layer_norm_job *job, batch work) {
    const op_lines *lines = &job->lines;
    size_t floats = lines->length * lines->width;
    vf means[LANES], variances[LANES];
    vf length = vf_set((float)lines->length);
    for (size_t i = 0; i < work.lines; i++)
        means[i] = vf_zero();
    if (job->is_centred) {
        sum_lines(lines, work, means, FOLD_SUM, means);
        for (size_t i = 0; i < work.lines; i++)
            means[i] = vf_div(means[i], length);
    }
    sum_lines(lines, work, variances, FOLD_DEVIATIONS, means);
    vf scales[LANES];
    for (size_t i = 0; i < work.lines; i++)
        scales[i] = vf_div(vf_set(1), vf_sqrt(vf_add(vf_div(variances[i], length), vf_set(job->epsilon))));
    for (size_t i = 0; i < work.lines; i++) {
        float *to = work.place.to + i * lines->output.line_stride;
        const float *from = work.place.from + i * lines->input.line_stride;
        line_norm norm = {means[i], scales[i], job->gamma, job->beta};
        if (lines->width == 1)
            normalize_line(to, from, norm, floats, false);
        else
            normalize_line(to, from, norm, floats, true);
    }
}

static void run(const void *user, size_t first, size_t end) {
    const layer_norm_job *job = user;
    size_t most_lines = batch_lines(job->lines.length * job->lines.width);
    for (size_t line = first; line < end;) {
        line_place place = lines_find(&job->lines, line);
        batch work = {place, size_min(most_lines, size_min(end - line, place.lines_left))};
        normalize_batch(job, work);
        line += work.lines;
    }
}

MRT_DEFINE_KERNELS(layer_norm_kernels) = {.run = run};
