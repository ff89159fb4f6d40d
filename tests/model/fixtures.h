/* What the tests of models share. */
#ifndef MRT_TESTS_MODEL_FIXTURES_H
#define MRT_TESTS_MODEL_FIXTURES_H

#include "tests/support/testing.h"

#include <matrt/matrt.h>
#include <matrt/model.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

#define ASSERT_MADE(object) ck_assert_msg((object) != NULL, "%s", mrt_last_error())

/* Under an emulator or a sanitizer, or without optimisation. */
extern const bool slow_build;

/* A graph with a layer of most kinds, for an input of sampler_shape. */
extern const char sampler_layers[];
extern const mrt_shape sampler_shape;

static inline mrt_shape shape_1d(int w) { return (mrt_shape){1, w, 1, 1, 1}; }
static inline mrt_shape shape_3d(int w, int h, int c) { return (mrt_shape){3, w, h, 1, c}; }

/* A graph file: an Input layer that gives `x`, on line 3, and then `layers`, each ending in a newline. It is
 * valid until the next call. */
const char *graph_text(const char *layers);

/* Loads graph_text(layers) as "test.param", with seeded random weights unless the options give others. */
mrt_model *load_layers(const char *layers, mrt_model_options options);

/* The same with a hint, and it must succeed. */
mrt_model *load_for(const char *layers, mrt_shape input_shape);

/* Sets the first input, runs, and makes `output` the first output. */
mrt_status run_once(mrt_runner *runner, mrt_mat *output, const mrt_mat *input, const mrt_context *context);

/* The same with a runner of its own. A NULL `model` gives the status of the load that failed. It destroys the
 * model. */
mrt_status run_and_destroy(mrt_model *model, mrt_mat *output, const mrt_mat *input);

/* Holds 1, 2, 3 and so on. */
mrt_mat counting_mat(mrt_shape shape);
mrt_mat random_mat(mrt_shape shape);

/* The largest difference is at most `tolerance` times the largest expected value. */
void assert_close(const mrt_mat *got, const mrt_mat *expected, double tolerance, const char *what);

/* It fails the call that brings `*countdown` to zero. */
mrt_allocator *failing_allocator(long *countdown);

#endif
