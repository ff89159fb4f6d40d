/* Reading the constants of an affine node. */
#ifndef MRT_MODEL_PASSES_AFFINES_H
#define MRT_MODEL_PASSES_AFFINES_H

#include "model/passes/passes.h"

/* Whether it is constant, and has one value for all, or one for each of `channels` along `axis`. */
bool mrt_affine_fits(const node *affine, int axis, int channels);

/* `index` is AFFINE_SCALE or AFFINE_SHIFT. */
float mrt_affine_term(const node *affine, int index, int channel);

#endif
