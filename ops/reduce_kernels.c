/* The maximum, the mean and the variance of each channel. The variance takes a second pass, about the mean.
 */
#include "ops/reduce_kernels.h"

#include "ops/reduce/fold.h"

/* The mean, or the variance about it, of `cells` cells: for each lane if packed, or else in every lane. */
MRT_INLINE vf moment(const float *from, size_t cells, size_t pack, fold_kind kind, vf mean) {
    vf totals = fold_long_sum(from, cells * pack, kind, mean);
    return vf_div(fold_lanes(totals, pack, kind), vf_set((float)cells));
}

static void statistics(const void *user, size_t first, size_t end) {
    const statistics_job *job = user;
    size_t pack = job->layout.pack;
    size_t cells = job->layout.inner;
    for (size_t plane = first; plane < end; plane++) {
        const float *from = job->input + plane * job->layout.plane_stride;
        size_t channel = plane * pack;
        size_t channels = size_min(pack, job->layout.outer - channel);
        if (job->maxima) {
            vf most = fold_run(from, cells * pack, FOLD_MAXIMUM, vf_zero());
            vf_store_up_to(job->maxima + channel, fold_lanes(most, pack, FOLD_MAXIMUM), channels);
        }
        if (job->means) {
            vf mean = moment(from, cells, pack, FOLD_SUM, vf_zero());
            vf_store_up_to(job->means + channel, mean, channels);
            if (job->variances)
                vf_store_up_to(job->variances + channel, moment(from, cells, pack, FOLD_DEVIATIONS, mean),
                               channels);
        }
    }
}

MRT_DEFINE_KERNELS(reduce_kernels) = {.statistics = statistics};
