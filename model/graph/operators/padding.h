/* NumPy's pad, of any type and rank, with pads that may be computed. Where it can, it does the work as
 * mrt_operator_pad does. */
#ifndef MRT_MODEL_OPERATORS_PADDING_H
#define MRT_MODEL_OPERATORS_PADDING_H

#include "model/graph/operators/moving.h"

typedef enum padding_rule { PAD_WITH_FILL, PAD_WITH_EDGE, PAD_BY_MIRRORING, PAD_BY_WRAPPING } padding_rule;

/* The pads are those before each listed axis, and then those after; a negative one cuts. The fill and the
 * axes are optional. */
enum { PADDING_INPUT, PADDING_PADS, PADDING_FILL, PADDING_AXES };

typedef struct padding_attributes {
    padding_rule rule;
} padding_attributes;

extern const node_operator mrt_operator_padding;

/* Whether mrt_operator_pad, which the passes can fuse, does the same to f32 as PAD_WITH_FILL does with these
 * inputs and no list of axes. `fill` may be NULL. */
bool mrt_find_plain_pads(pad_attributes *plain, const value *pads, const value *fill);

#endif
