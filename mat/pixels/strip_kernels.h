/* The stages that a strip passes through once it is sampled. A strip is part of one row of the target, with
 * 32 bits to a pixel: three colour bytes in the source's order (gray repeats), then alpha. Kernels work in
 * whole vectors, so its buffer has STRIP_SLACK pixels to spare. */
#ifndef MRT_MAT_PIXELS_STRIP_KERNELS_H
#define MRT_MAT_PIXELS_STRIP_KERNELS_H

#include "base/dispatch.h"

/* With its tables a strip takes 12 bytes of stack for each pixel, and a call may use 16 KiB in all. */
enum { STRIP_PIXELS = 768, STRIP_SLACK = 16 };

enum {
    OPAQUE = -0x1000000,    /* a pixel's alpha byte, full */
    EACH_COLOUR = 0x010101, /* times a level, a gray */
    EVEN_BYTES = 0x00FF00FF
};

typedef struct strip_kernels {
    void (*swap_red_and_blue)(uint32_t *strip, size_t count);
    void (*make_gray)(uint32_t *strip, size_t count, bool blue_first); /* in the first byte */
    /* These two touch exactly `count` floats. The first prefetches as many at `next`, since the CPU cannot
     * foresee the jump to a strip's next row. The second adds a channel to those that the strip has. */
    void (*to_floats)(float *to, const uint32_t *strip, size_t count, size_t channel, float mean, float scale,
                      const float *next);
    void (*from_floats)(uint32_t *strip, const float *from, size_t count, size_t channel, float mean,
                        float scale);
} strip_kernels;
MRT_DECLARE_KERNELS(strip_kernels);

#endif
