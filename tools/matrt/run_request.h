/* The command line of `matrt run`. */
#ifndef TOOLS_MATRT_RUN_REQUEST_H
#define TOOLS_MATRT_RUN_REQUEST_H

#include "tools/common/options.h"

#include <matrt/gemm.h>
#include <matrt/pixels.h>

typedef struct run_request {
    word_list operands; /* the model, its weights if it is ncnn's, and then the inputs */
    word_list inputs, outputs;
    const char *allocator, *out, *labels, *trace, *saved_weights, *cache;
    int threads, repeat, top;
    bool json, profile, forbid_winograd, forbid_fusion;
    mrt_weight_type weight_type;
    mrt_pixel_options pixels;
} run_request;

/* Exits on a mistake. */
run_request parse_run_request(int argc, char **argv);

#endif
