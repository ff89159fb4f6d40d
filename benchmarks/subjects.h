/* The subjects of `matrt-bench`. Each adds its tables to the report, and fails as failure.h describes.
 * The instruction set is already chosen, and a pool of `threads` is swapped in. */
#ifndef BENCHMARKS_SUBJECTS_H
#define BENCHMARKS_SUBJECTS_H

#include "benchmarks/harness/report.h"
#include "benchmarks/layers/shapes.h"
#include "tools/common/options.h"

typedef struct bench_options {
    shape_list shapes;
    unsigned algorithms;      /* a bit for each of matrt's conv or gemm algorithms to time */
    word_list traces, models; /* paths */
    const char *filter, *peers;
    double seconds; /* of timing for each case; 0 leaves it to the subject */
    int threads;    /* at least 1 */
    bool brief;     /* no subject was named: conv, gemm and alloc together must stay under a minute */
} bench_options;

bool bench_conv(const bench_options *options, bench_report *report);
bool bench_gemm(const bench_options *options, bench_report *report);
bool bench_alloc(const bench_options *options, bench_report *report);
bool bench_mat(const bench_options *options, bench_report *report);
bool bench_ops(const bench_options *options, bench_report *report);
bool bench_attention(const bench_options *options, bench_report *report);
bool bench_model(const bench_options *options, bench_report *report);
bool bench_checks(const bench_options *options, bench_report *report);

/* The valid words after --algorithm, and after --peers for conv and gemm. Each is a choice_name. */
const char *conv_algorithm_name(int index);
const char *gemm_algorithm_name(int index);
const char *layer_peer_name(int index);

/* Whether --filter lets the case `name` run, and whether --peers lets `peer` be timed. */
bool wants_case(const bench_options *options, const char *name);
bool wants_peer(const bench_options *options, const char *peer);

/* As wants_case, and shows a wanted case as the one in progress. */
bool begin_case(const bench_options *options, const char *name);

/* Whether wants_case has said yes so far. */
bool some_case_was_wanted(void);

#endif
