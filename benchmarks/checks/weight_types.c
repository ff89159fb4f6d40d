#include "benchmarks/checks/weight_types.h"

#include "benchmarks/harness/timing.h"
#include "tools/common/failure.h"

enum { TYPES = MRT_WEIGHTS_I8 - MRT_WEIGHTS_F32 + 1 };

typedef struct typed_run {
    mrt_linear *linear;
    mrt_mat *output;
    const mrt_mat *input;
    const mrt_context *context;
} typed_run;

static void run_typed(void *user) {
    const typed_run *run = user;
    mrt_linear_run(run->linear, run->output, run->input, run->context);
}

/* The values differ, so that no system can share their pages. */
static bool create_matrix(mrt_mat *mat, int columns, int rows) {
    enum { PERIOD = 65521 };
    if (mrt_mat_create_2d(mat, columns, rows, MRT_F32, NULL) != MRT_OK)
        return false;
    float *values = mat->data;
    size_t count = mrt_mat_element_count(mat);
    for (size_t i = 0; i < count; i++)
        values[i] = (float)(i % PERIOD) / PERIOD - 0.5F;
    return true;
}

bool time_weight_types(weighted_layer *layer, double seconds) {
    mrt_mat weights = {0}, input = {0}, output = {0};
    typed_run runs[TYPES] = {{0}};
    contender rivals[TYPES];
    bool ready = create_matrix(&weights, layer->inputs, layer->outputs) &&
                 create_matrix(&input, layer->inputs, layer->rows);
    for (int i = 0; ready && i < TYPES; i++) {
        mrt_linear_options options = {.weight_type = (mrt_weight_type)(MRT_WEIGHTS_F32 + i)};
        runs[i] = (typed_run){mrt_linear_create(&options, &weights, NULL), &output, &input, &layer->context};
        rivals[i] = (contender){run_typed, &runs[i]};
        ready = runs[i].linear && mrt_linear_run(runs[i].linear, &output, &input, &layer->context) == MRT_OK;
    }
    mrt_mat_release(&weights);
    bool timed = ready ? time_contenders(rivals, TYPES, seconds) : FAIL("%s", mrt_last_error());
    for (int i = 0; i < TYPES; i++) {
        if (timed)
            layer->median_ms[MRT_WEIGHTS_F32 + i] = rivals[i].median_ms;
        mrt_linear_destroy(runs[i].linear);
    }
    mrt_mat_release(&input);
    mrt_mat_release(&output);
    return timed;
}
