/* The windows of an image [c, h, w] as columns. Row (channel * kernel h + y) * kernel w + x holds that tap of
 * every window. The windows have rank 2 and no batch. */
#ifndef MRT_MODEL_OPERATORS_COLUMNS_H
#define MRT_MODEL_OPERATORS_COLUMNS_H

#include "model/graph/operators/window.h"

typedef struct columns_attributes {
    window window;
    float pad_value;     /* of an unfold */
    mrt_pair image_size; /* of a fold */
} columns_attributes;

/* Gives [c * taps, windows], as PyTorch's unfold does. */
extern const node_operator mrt_operator_unfold;

/* Back to an image, with the sum where windows overlap. */
extern const node_operator mrt_operator_fold;

/* Gives [c * taps, rows, columns] for a deformable convolution. Each tap moves by a y and an x from the
 * offsets, [taps * 2, rows, columns], is sampled bilinearly, and is multiplied by its value in the optional
 * mask, [taps, rows, columns]. */
enum { DEFORMED_IMAGE, DEFORMED_OFFSETS, DEFORMED_MASK };
extern const node_operator mrt_operator_deformed_taps;

#endif
