/* Operators that join tensors along an axis, or cut one apart. They take every type. */
#ifndef MRT_MODEL_OPERATORS_JOINING_H
#define MRT_MODEL_OPERATORS_JOINING_H

#include "model/graph/operator.h"

typedef struct concat_attributes {
    axis_choice axis;
} concat_attributes;

extern const node_operator mrt_operator_concat;

/* The shape of the step's inputs joined along `*axis`, which it resolves from `choice`. An input with no
 * elements may have any shape. */
mrt_status mrt_joined_shape(const inference *plan, mrt_tensor_shape *shape, int *axis, axis_choice choice);

typedef enum split_rule {
    SPLIT_BY_LENGTHS, /* `numbers` has one for each output. What they leave over is dropped */
    SPLIT_AT_CUTS, /* `numbers` has a position between each two outputs; a negative one counts from the end */
    SPLIT_EVENLY   /* all but the last are as long as it takes */
} split_rule;

/* As a length: an equal share, rounded down, of what is left for this output and the later ones. */
enum { SHARE_OF_THE_REST = -1 };

typedef struct split_attributes {
    axis_choice axis;
    split_rule rule;
    const int64_t *numbers;
} split_attributes;

/* An optional second input gives the lengths, which must then add up. */
extern const node_operator mrt_operator_split;

/* The length of piece `index` of `count`, which starts at `start`. */
mrt_status mrt_split_length(const split_attributes *split, int index, int count, int start, int extent,
                            int *length);

/* Joins its inputs along the channels, deals them out as mrt_channel_shuffle does, and splits the result
 * among its outputs. An importer gives it one of each; a pass adds the rest. */
typedef struct shuffle_attributes {
    int channel_axis;
    int groups;
    bool is_reversed;              /* `groups` is the count of channels in a group */
    const split_attributes *split; /* NULL for one output */
} shuffle_attributes;

extern const node_operator mrt_operator_shuffle;

#endif
