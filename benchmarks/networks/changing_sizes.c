/* What it costs a model to change its input size. There are more sizes than a runner keeps plans for, so each
 * change makes a new plan. */
#include "benchmarks/subjects.h"
#include "tools/common/clock.h"
#include "tools/common/numbers.h"

#include <matrt/model.h>
#include <stdlib.h>
#include <string.h>

enum { SIZES = 8, SIZE_STEP = 32, MOST_PAIRS = 4096, GRAPH_BYTES = 1 << 14 };

/* A changed size may take this many times as long as a repeated one. */
static const double MOST_RATIO = 1.1;

/* A small mobile network, which is the hard case: many layers, and little work in each. In ncnn's ids, 0 is
 * the output channels, 1 the kernel, 3 the stride, 4 the pad, 6 the count of weights, 7 the groups and 9=1 a
 * ReLU. */
static void write_built_in_graph(char text[GRAPH_BYTES]) {
    enum { BLOCKS = 16, BLOCKS_IN_A_STAGE = 4, CHANNELS = 32, EXPANDED = 96, LAYERS = 2 + 4 * BLOCKS };
    enum { TAPS = 3 * 3, COLOURS = 3 };
    int length = sprintf(
        text, "7767517\n%d %d\nInput in 0 1 in\nConvolution stem 1 1 in x0 0=%d 1=3 3=2 4=1 6=%d 9=1\n",
        LAYERS, LAYERS, CHANNELS, TAPS * COLOURS * CHANNELS);
    for (int i = 0; i < BLOCKS; i++) {
        bool shrinks = i % BLOCKS_IN_A_STAGE == 0;
        length += sprintf(text + length, "Convolution expand 1 1 x%d a%d 0=%d 1=1 6=%d 9=1\n", i, i, EXPANDED,
                          EXPANDED * CHANNELS);
        length += sprintf(text + length,
                          "ConvolutionDepthWise filter 1 1 a%d b%d 0=%d 1=3 3=%d 4=1 6=%d 7=%d 9=1\n", i, i,
                          EXPANDED, shrinks ? 2 : 1, TAPS * EXPANDED, EXPANDED);
        length += sprintf(text + length, "Convolution project 1 1 b%d c%d 0=%d 1=1 6=%d\n", i, i, CHANNELS,
                          EXPANDED * CHANNELS);
        if (shrinks)
            length += sprintf(text + length, "Noop pass 1 1 c%d x%d\n", i, i + 1);
        else
            length += sprintf(text + length, "BinaryOp sum 2 1 x%d c%d x%d\n", i, i, i + 1);
    }
}

typedef struct timings {
    double repeated[MOST_PAIRS], ratios[MOST_PAIRS];
    size_t count;
} timings;

static bool time_run(mrt_runner *runner, double *seconds) {
    double start = now_seconds();
    mrt_status status = mrt_runner_run(runner, NULL);
    *seconds = now_seconds() - start;
    return status == MRT_OK;
}

/* A pair is two runs at one size: the first has changed size, and the second repeats it. */
static bool time_pair(timings *times, mrt_runner *runner, const mrt_mat *input) {
    double changed, repeated;
    if (mrt_runner_set(runner, NULL, input) != MRT_OK)
        return false;
    if (!time_run(runner, &changed) || !time_run(runner, &repeated))
        return false;
    times->repeated[times->count] = repeated;
    times->ratios[times->count] = changed / repeated;
    times->count++;
    return true;
}

static bool time_each_size(timings *times, mrt_runner *runner, const mrt_mat inputs[SIZES]) {
    for (int i = 0; i < SIZES; i++)
        if (!time_pair(times, runner, &inputs[i]))
            return false;
    return true;
}

static bool time_pairs(timings *times, mrt_runner *runner, const mrt_mat inputs[SIZES], double seconds) {
    double end = now_seconds() + seconds;
    if (!time_each_size(times, runner, inputs))
        return false;
    times->count = 0; /* that round only warmed up */
    do {
        if (!time_each_size(times, runner, inputs))
            return false;
    } while (times->count + SIZES <= MOST_PAIRS && now_seconds() < end);
    return true;
}

static bool make_inputs(mrt_mat inputs[SIZES]) {
    enum { LEAST_SIDE = 96, WIDTHS = 4 };
    for (int i = 0; i < SIZES; i++) {
        int w = LEAST_SIDE + i % WIDTHS * SIZE_STEP;
        int h = LEAST_SIDE + i / WIDTHS * SIZE_STEP;
        if (mrt_mat_create_3d(&inputs[i], w, h, 3, MRT_F32, NULL) != MRT_OK ||
            mrt_mat_fill(&inputs[i], 0.5) != MRT_OK)
            return false;
    }
    return true;
}

/* It destroys the model, and takes NULL for one that did not load. */
static bool bench_one(const bench_options *options, bench_report *report, const char *name, mrt_model *model,
                      int *misses) {
    mrt_runner *runner = model ? mrt_runner_create(model, NULL) : NULL;
    mrt_mat inputs[SIZES] = {0};
    timings times = {0};
    bool ok = runner && make_inputs(inputs) &&
              time_pairs(&times, runner, inputs, options->seconds > 0 ? options->seconds : 1);
    if (ok) {
        double ratio = median(times.ratios, times.count);
        report_row(report, name, "matrt", median(times.repeated, times.count) * 1e3);
        report_number(report, "changed_over_repeated", "changed / repeated", "%.3f", ratio);
        if (ratio > MOST_RATIO)
            (*misses)++;
    } else {
        record_failure("%s", mrt_last_error());
    }
    for (int i = 0; i < SIZES; i++)
        mrt_mat_release(&inputs[i]);
    mrt_runner_destroy(runner);
    mrt_model_destroy(model);
    return ok;
}

bool bench_model(const bench_options *options, bench_report *report) {
    report_table(report, "model", "A run at another size than the last, against a repeated run");
    const mrt_model_options random = {.random_weights = true};
    int misses = 0;
    if (options->models.count == 0 && begin_case(options, "mobile")) {
        char text[GRAPH_BYTES];
        write_built_in_graph(text);
        mrt_model *model = mrt_model_load_memory(text, strlen(text), &random);
        if (!bench_one(options, report, "mobile", model, &misses))
            return false;
    }
    for (int i = 0; i < options->models.count; i++) {
        const char *path = options->models.words[i];
        if (!begin_case(options, path))
            continue;
        if (!bench_one(options, report, path, mrt_model_load(path, &random), &misses))
            return false;
    }
    return misses == 0 || FAIL("%d of the models took more than %g times as long", misses, MOST_RATIO);
}
