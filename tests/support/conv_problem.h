/* One convolution with random data, and the ways in which it is checked against the reference. */
#ifndef MRT_TESTS_CONV_PROBLEM_H
#define MRT_TESTS_CONV_PROBLEM_H

#include "tests/support/expectation.h"
#include "tests/support/placement.h"

typedef struct conv_problem {
    conv_geometry geometry; /* a stride, dilation or group count of zero stands for 1 */
    bool has_bias, has_residual;
    bool is_1d;         /* the Mats of a single row are given without that axis */
    float input_offset; /* inputs are within 1 of it */
    /* conv_problem_prepare fills in the rest. */
    mrt_shape input_shape, weight_shape, output_shape;
    float *input, *weights, *bias, *residual;
    exact_sum *sums; /* before the bias and the residual */
} conv_problem;

/* How a run's operands are laid out. */
typedef struct conv_setup {
    int input_pack, output_pack, residual_pack;
    bool awkward; /* views, wraps, an allocated output or a residual in place, at random; else owned Mats */
    mrt_thread_pool *pool;
} conv_setup;

/* Returns false, with nothing to release, if the kernel does not fit the input. */
bool conv_problem_prepare(conv_problem *problem);
void conv_problem_release(conv_problem *problem);

/* The weights and the bias are gone by the time that it returns. */
mrt_conv *conv_problem_create_op(const conv_problem *problem, bool awkward);

/* Runs, in exactly the reported workspace if the query covers the output's packing. Compares with the
 * reference, and returns the output to free(). */
float *conv_problem_run(const conv_problem *problem, const mrt_conv *conv, conv_setup setup);

/* Prepares, checks and releases the problem. On every instruction set that its algorithm can use, a serial
 * run on owned Mats matches the reference, and a threaded run in awkward memory gives the same bits. Returns
 * false if the kernel does not fit. */
bool check_conv(conv_problem problem);

/* A random bias, residual and activation around `geometry`. */
conv_problem with_random_store(conv_geometry geometry);

/* Either SAME mode, or explicit pads of up to `most`. */
void choose_random_padding(conv_geometry *geometry, int most);

/* The documented bound on the error, over max|input| * (the sum of one output channel's |weights|); 0 for
 * the algorithms that are neither Winograd's nor Strassen's. */
double winograd_bound(mrt_conv_algorithm algorithm, int taps);

/* The largest such ratio since the last call. */
double take_worst_winograd_ratio(void);

#endif
