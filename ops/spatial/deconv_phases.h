/* Transposed convolution, as ordinary ones.
 *
 * Along an axis, tap k of input i lands on output i * stride + k * dilation. The taps that land on the same
 * outputs modulo the stride form a phase, and a phase is a convolution of stride 1 with those taps reversed.
 * So no multiply is spent on inserted zeros, and groups, bias and activation come with conv.
 *
 * Phases with equally many taps read the same inputs. Where it pays they form a family, which is one
 * convolution with the output channels of each phase in turn: that reads the input once, and fills the
 * vectors that a few channels would leave mostly empty. Otherwise each phase is a family by itself. */
#ifndef MRT_OPS_SPATIAL_DECONV_PHASES_H
#define MRT_OPS_SPATIAL_DECONV_PHASES_H

#include "ops/conv/bands.h"

#include <matrt/deconv.h>

typedef struct deconv_axis {
    int64_t kernel, stride, dilation;
    int64_t cut_before, cut_after; /* the options' pads, which take outputs away */
    int64_t output_padding;
    int64_t tap_step; /* from one tap of a phase to its next; phase p starts with tap p */
    size_t phases, families;
} deconv_axis;

struct mrt_deconv {
    mrt_allocator *allocator;
    mrt_isa isa;
    deconv_axis x, y;
    size_t inputs, outputs; /* channels */
    float *untouched;  /* activation(bias), in whole planes: the value of an output that no tap reaches */
    mrt_conv *convs[]; /* [y.families][x.families] */
};

/* One family along one axis, and the kernel of its convolution. The outputs of that are called results, to
 * tell them from the outputs of the whole op on which they land. */
typedef struct phase_family {
    index_range phases;
    size_t taps, dilation;
    size_t reach; /* with full padding, result r reads inputs r - reach to r */
} phase_family;

/* The first phases may have one tap more than the rest. This is how many have the most. */
static inline size_t longer_phases(const deconv_axis *axis) {
    return (size_t)((axis->kernel - 1) % axis->tap_step + 1);
}

/* Either each phase is a family, or the longer phases are family 0 and any others family 1. */
static inline phase_family family_of(const deconv_axis *axis, size_t index) {
    index_range phases = {index, index + 1};
    if (axis->families < axis->phases)
        phases = index == 0 ? (index_range){0, longer_phases(axis)}
                            : (index_range){longer_phases(axis), axis->phases};
    size_t taps = (size_t)((axis->kernel - 1 - (int64_t)phases.first) / axis->tap_step + 1);
    size_t dilation = (size_t)(axis->dilation * axis->tap_step / axis->stride);
    return (phase_family){
        .phases = phases, .taps = taps, .dilation = dilation, .reach = (taps - 1) * dilation};
}

static inline size_t family_count(const mrt_deconv *deconv) {
    return size_mul(deconv->x.families, deconv->y.families);
}

#endif
