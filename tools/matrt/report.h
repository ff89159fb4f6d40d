/* What `matrt run` prints: as text, or as one JSON object. */
#ifndef TOOLS_MATRT_REPORT_H
#define TOOLS_MATRT_REPORT_H

#include "tools/matrt/ranking.h"
#include "tools/matrt/run_request.h"

#include <matrt/model.h>

typedef struct run_report {
    const run_request *request;
    const mrt_model *model;
    const mrt_runner *runner;
    const label_list *labels;
    const mrt_call_profile *calls; /* with the seconds of all the timed passes */
    int call_count;
    mrt_allocator_stats memory; /* of activations and workspace, after the last pass */
    int threads;
    double load_seconds, first_seconds, median_seconds, fastest_seconds;
} run_report;

void report_print(const run_report *report);
bool report_print_json(const run_report *report);

#endif
