/* Pixels go through in blocks of LANES, so that their statistics fill one vector. */
#include "model/graph/operators/channel_norm_kernels.h"

#include "ops/reduce/fold.h"

MRT_INLINE vf mean_of(const channel_norm_job *job, vf total) {
    return vf_div(total, vf_set((float)job->channels));
}

MRT_INLINE vf scale_of(const channel_norm_job *job, vf squared_deviations) {
    return vf_div(vf_set(1), vf_sqrt(vf_add(mean_of(job, squared_deviations), vf_set(job->epsilon))));
}

/* Lane i gets the total over the channels of pixel i, of `count`. */
MRT_INLINE vf fold_packed(const channel_norm_job *job, const float *from, size_t count, fold_kind kind,
                          const vf centres[LANES]) {
    vf totals[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        totals[i] = vf_zero();
    size_t left = job->channels;
    for (; left >= LANES; left -= LANES, from += job->input_stride) {
        MRT_UNROLL
        for (size_t i = 0; i < count; i++)
            totals[i] = fold_in(totals[i], vf_load(from + i * LANES), kind, centres[i]);
    }
    if (left > 0) { /* the spare lanes of the last plane may hold anything */
        MRT_UNROLL
        for (size_t i = 0; i < count; i++) {
            vf total = fold_in(totals[i], vf_load(from + i * LANES), kind, centres[i]);
            totals[i] = vf_select(vmask_first(left), total, totals[i]);
        }
    }
    return fold_each(totals, FOLD_SUM);
}

MRT_INLINE void normalize_packed(const channel_norm_job *job, size_t pixel, size_t count) {
    const float *from = job->input + pixel * LANES;
    float *to = job->output + pixel * LANES;
    vf means[LANES];
    vf scales[LANES];
    spread_lanes(means, vf_zero());
    if (job->is_centred)
        spread_lanes(means, mean_of(job, fold_packed(job, from, count, FOLD_SUM, means)));
    spread_lanes(scales, scale_of(job, fold_packed(job, from, count, FOLD_DEVIATIONS, means)));
    for (size_t c = 0; c < job->channels; c += LANES, from += job->input_stride, to += job->output_stride) {
        vf gamma = job->gamma ? vf_load_up_to(job->gamma + c, job->channels - c) : vf_set(1);
        vf beta = job->beta ? vf_load_up_to(job->beta + c, job->channels - c) : vf_zero();
        MRT_UNROLL
        for (size_t i = 0; i < count; i++) {
            vf normal = vf_mul(vf_sub(vf_load(from + i * LANES), means[i]), scales[i]);
            vf_store(to + i * LANES, vf_fma(normal, gamma, beta));
        }
    }
}

MRT_INLINE vf fold_unpacked(const channel_norm_job *job, const float *from, size_t count, fold_kind kind,
                            vf centre) {
    vf total = vf_zero();
    for (size_t c = 0; c < job->channels; c++)
        total = fold_in(total, vf_load_up_to(from + c * job->input_stride, count), kind, centre);
    return total;
}

MRT_INLINE void normalize_unpacked(const channel_norm_job *job, size_t pixel, size_t count) {
    const float *from = job->input + pixel;
    float *to = job->output + pixel;
    vf mean = vf_zero();
    if (job->is_centred)
        mean = mean_of(job, fold_unpacked(job, from, count, FOLD_SUM, mean));
    vf scale = scale_of(job, fold_unpacked(job, from, count, FOLD_DEVIATIONS, mean));
    for (size_t c = 0; c < job->channels; c++, from += job->input_stride, to += job->output_stride) {
        vf normal = vf_mul(vf_sub(vf_load_up_to(from, count), mean), scale);
        vf gamma = vf_set(job->gamma ? job->gamma[c] : 1);
        vf beta = vf_set(job->beta ? job->beta[c] : 0);
        vf_store_up_to(to, vf_fma(normal, gamma, beta), count);
    }
}

static void run(const channel_norm_job *shared, size_t first_pixel, size_t end_pixel) {
    const channel_norm_job job = *shared; /* no store can change a copy, so its fields stay in registers */
    for (size_t pixel = first_pixel; pixel < end_pixel; pixel += LANES) {
        size_t count = size_min(LANES, end_pixel - pixel);
        if (!job.is_packed)
            normalize_unpacked(&job, pixel, count);
        else if (count == LANES)
            normalize_packed(&job, pixel, LANES);
        else
            normalize_packed(&job, pixel, count);
    }
}

MRT_DEFINE_KERNELS(channel_norm_kernels) = {.run = run};
