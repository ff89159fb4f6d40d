/* The input files of `matrt run`, each read as its port wants it. */
#ifndef TOOLS_MATRT_RUN_INPUTS_H
#define TOOLS_MATRT_RUN_INPUTS_H

#include "tools/matrt/run_request.h"

#include <matrt/model.h>

typedef struct run_inputs {
    int count;
    mrt_mat mats[MAX_WORDS];
    mrt_shape hints[MAX_WORDS];
    mrt_tensor_shape shapes[MAX_WORDS]; /* of rank MRT_UNKNOWN where the Mat's own will do */
} run_inputs;

/* Reads the operands from `first` on, one for each input of `model`. Release them even on failure. */
bool run_inputs_read(run_inputs *inputs, const mrt_model *model, const run_request *request, int first);
bool run_inputs_set(const run_inputs *inputs, const mrt_model *model, mrt_runner *runner);
void run_inputs_release(run_inputs *inputs);

#endif
