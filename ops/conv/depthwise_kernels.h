/* Convolutions whose groups fit in a vector, so that each output plane depends on one input plane. */
#ifndef MRT_OPS_CONV_DEPTHWISE_KERNELS_H
#define MRT_OPS_CONV_DEPTHWISE_KERNELS_H

#include "ops/conv/method.h"

enum {
    /* The outputs of a strip. Maps are mostly multiples of 7 wide, and 7 sums leave registers for 7 taps. */
    WIDE_STRIP = 7,
    NARROW_STRIP = 4,
    LONG_STRIP = 8,    /* in slide_long */
    MISSING_RIGHT = 4, /* see `missing` */
    BLOCK_ROWS = 64,   /* these two size a block, which is on a task's stack */
    BLOCK_STRIPS = 64
};

/* A strip is the outputs of a row whose sums are in registers together. They lie a dilation apart. Only the
 * outer kernel / 2 of its input columns on each side can be padding. */
typedef struct depthwise_strip {
    size_t input_at, output_at; /* in floats; the input's is that of the first output's middle tap */
    unsigned width;             /* WIDE_STRIP, NARROW_STRIP or 1 */
    unsigned missing; /* a bit for each padding column from the left; from MISSING_RIGHT on, from the right */
    unsigned repeated; /* the last strip ends with the row, and so may make this many outputs again */
} depthwise_strip;

/* A row of outputs. Places count floats from the start of a plane, or of its weights. */
typedef struct depthwise_row {
    size_t input_at, output_at;      /* the input's is that of the first row of taps inside */
    size_t first_weight, end_weight; /* of the rows of taps inside */
} depthwise_row;

/* Part of a plane, worked out once for all the planes. */
typedef struct depthwise_block {
    depthwise_row rows[BLOCK_ROWS];
    depthwise_strip strips[BLOCK_STRIPS];
    size_t row_count, strip_count;
    size_t row_step; /* from one row of taps to the next */
} depthwise_block;

/* Each works on one plane. The first three leave a long activation to the last. */
typedef struct depthwise_kernels {
    /* For kernels 3, 5 or 7 wide at stride 1, and 5 or 7 wide at stride 2 with no dilation. */
    void (*slide)(const conv_run *run, size_t plane, const depthwise_block *block);
    /* For a kernel of any width, at stride 1. */
    void (*slide_long)(const conv_run *run, size_t plane, size_t first_row, size_t end_row);
    void (*gather)(const conv_run *run, size_t plane, size_t first_row, size_t end_row); /* any */
    void (*activate)(const conv_run *run, size_t plane, size_t first_row, size_t end_row);
} depthwise_kernels;

MRT_DECLARE_KERNELS(depthwise_kernels);

#endif
