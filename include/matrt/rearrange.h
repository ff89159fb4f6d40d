/* Ops that copy elements to new places. They take any rank and element type, and the output has the
 * type of the inputs. None works in place.
 *
 *     mrt_concat(&output, (mrt_mat[]){left, right}, 2, 0, NULL);    // the array only borrows its Mats
 */
#ifndef MATRT_REARRANGE_H
#define MATRT_REARRANGE_H

#include "context.h"

MRT_BEGIN_DECLS

/* Joins `count` Mats along `axis`. Their types, ranks and other extents must agree. */
MRT_API mrt_status mrt_concat(mrt_mat *output, const mrt_mat *inputs, int count, int axis,
                              const mrt_context *context);

/* Copies entries [first, first + count) of `axis`. A view does it with no copy, where packing allows. */
MRT_API mrt_status mrt_slice(mrt_mat *output, const mrt_mat *input, int axis, int first, int count,
                             const mrt_context *context);

/* A number of elements along each axis; 0 for an axis that the Mat lacks. */
typedef struct mrt_offsets {
    int w, h, d, c;
} mrt_offsets;

/* Copies the box that starts at `origin` and has the extents `size`, in which 0 means all that is left. */
MRT_API mrt_status mrt_crop(mrt_mat *output, const mrt_mat *input, mrt_offsets origin, mrt_offsets size,
                            const mrt_context *context);

typedef enum mrt_border {
    MRT_BORDER_CONSTANT = 0,
    MRT_BORDER_EDGE,  /* a a | a b c | c c */
    MRT_BORDER_MIRROR /* c b | a b c | b a; each pad is smaller than the extent */
} mrt_border;

typedef struct mrt_pad_options {
    mrt_offsets before, after;
    mrt_border border;
    float value; /* with MRT_BORDER_CONSTANT; cast to the type of the input */
    size_t reserved[4];
} mrt_pad_options;

MRT_API mrt_status mrt_pad(mrt_mat *output, const mrt_mat *input, const mrt_pad_options *options,
                           const mrt_context *context);

/* Axis i of the output is axis order[i] of the input, so {1, 2, 0} turns [c, h, w] into [h, w, c]. `order`
 * has an entry for each axis. */
MRT_API mrt_status mrt_permute(mrt_mat *output, const mrt_mat *input, const int *order,
                               const mrt_context *context);

/* Deals out `groups` equal runs of channels in turn: with 2, channels 0 1 2 3 4 5 become 0 3 1 4 2 5. */
MRT_API mrt_status mrt_channel_shuffle(mrt_mat *output, const mrt_mat *input, int groups,
                                       const mrt_context *context);

/* Output channel i is channel channels[i] of the concatenated inputs. That is any chain of concat, shuffle
 * and slice along axis 0 in one pass. A channel may be taken more than once, or not at all. */
MRT_API mrt_status mrt_gather_channels(mrt_mat *output, const mrt_mat *inputs, int input_count,
                                       const int *channels, int channel_count, const mrt_context *context);

MRT_END_DECLS

#endif
