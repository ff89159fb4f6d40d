/* Statistics of each channel, for group norm and global pooling. */
#ifndef MRT_OPS_REDUCE_KERNELS_H
#define MRT_OPS_REDUCE_KERNELS_H

#include "ops/operand.h"

/* An item is a plane, unpacked or at the machine's packing. Each result that is not NULL gets a value for
 * each channel; the variances need the means. */
typedef struct statistics_job {
    const float *input;
    mat_layout layout;
    float *maxima, *means, *variances;
} statistics_job;

typedef struct reduce_kernels {
    op_range_task statistics;
} reduce_kernels;

MRT_DECLARE_KERNELS(reduce_kernels);

static inline void op_channel_statistics(const op_call *call, const mrt_mat *input, statistics_job job) {
    job.input = input->data;
    job.layout = mat_layout_of(input);
    mrt_op_for_ranges(call, job.layout.planes, mat_vectors(call, input) * (job.variances ? 2 : 1),
                      reduce_kernels_for(call->isa)->statistics, &job);
}

#endif
