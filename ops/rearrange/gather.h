/* Moving whole channels: what concat, slice, pad and shuffle do along the packed axis. */
#ifndef MRT_OPS_REARRANGE_GATHER_H
#define MRT_OPS_REARRANGE_GATHER_H

#include "ops/operand.h"

/* Which channel of the concatenated inputs becomes output channel `channel`. */
typedef size_t (*channel_source)(const void *user, size_t channel);

/* Fills each channel of the output from the one that `source` names. The inputs have the output's shape but
 * for their channels, any packing, and no memory in common with it. */
mrt_status mrt_op_gather(op_call *call, mrt_mat *output, const mrt_mat *inputs, size_t count,
                         channel_source source, const void *user);

#endif
