/* `matrt-bench conv` and `gemm`: each layer is checked on matrt and on the peers, and then they are timed. */
#include "benchmarks/harness/timing.h"
#include "benchmarks/layers/layer.h"
#include "benchmarks/subjects.h"
#include "tools/common/clock.h"

#include <math.h>
#include <matrt/conv.h>
#include <matrt/cpu.h>
#include <matrt/gemm.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum {
    PEER_COUNT = 2,
    BEST_PEER = PEER_COUNT,
    MAX_VARIANTS = 16,
    MAX_ENTRANTS = (PEER_COUNT + 1) * MAX_VARIANTS
};

static const layer_library *const peers[PEER_COUNT] = {&openblas_library, &onednn_library};

typedef struct entrant {
    const layer_library *library;
    int variant;
    layer_runner runner;
    double first_call_ms, median_ms;
    bool failed;
} entrant;

/* Of matrt's speed over a peer's, across the shapes. */
typedef struct ratio_summary {
    int count;
    double log_sum, worst;
    const char *worst_name;
} ratio_summary;

typedef struct race {
    const bench_options *options;
    bench_report *report;
    layer_kind kind;
    const layer_library *own;
    double peak_gflops; /* of all the threads */
    ratio_summary summaries[MAX_VARIANTS][PEER_COUNT + 1];
    double dense_share_sum;
    int dense_count;
    /* The layer in hand. */
    layer_data layer;
    size_t entrant_count;
    entrant entrants[MAX_ENTRANTS];
} race;

const char *conv_algorithm_name(int index) { return mrt_conv_algorithm_name((mrt_conv_algorithm)index); }
const char *gemm_algorithm_name(int index) { return mrt_gemm_algorithm_name((mrt_gemm_algorithm)index); }

const char *layer_peer_name(int index) {
    return index < PEER_COUNT ? peers[index]->name : index == PEER_COUNT ? "none" : NULL;
}

static const char *algorithm_name(const race *run, int variant) {
    return run->kind == LAYER_CONV ? conv_algorithm_name(variant) : gemm_algorithm_name(variant);
}

static bool is_int8(const race *run) { return run->own == &matrt_int8_library; }

static bool invites(const race *run, int peer) {
    bool lacks_type = is_int8(run) && peers[peer] == &openblas_library;
    return wants_peer(run->options, peers[peer]->name) && !lacks_type;
}

static void run_entrant(void *user) {
    entrant *timed = user;
    timed->failed |= !timed->library->run(timed->runner.state);
}

/* Sets one variant up, and checks what its first call gives. */
static bool enter(race *run, const layer_library *library, int variant, float *output) {
    entrant *added = &run->entrants[run->entrant_count++];
    *added = (entrant){library, variant};
    wait_for_idle_threads();
    create_result result = library->create(&added->runner, &run->layer, variant);
    if (result == CREATE_DOES_NOT_APPLY) {
        if (added->runner.state)
            library->destroy(added->runner.state);
        run->entrant_count--;
        return true;
    }
    double start = now_seconds();
    bool ok = result == CREATE_DONE && library->run(added->runner.state);
    added->first_call_ms = (added->runner.create_seconds + now_seconds() - start) * 1e3;
    return (ok && library->read_output(added->runner.state, output) &&
            (library == run->own ? layer_check_output : layer_check_peer_output)(&run->layer, output)) ||
           FAIL("%s %s: %s", library->name, added->runner.algorithm, last_failure());
}

static bool enter_all(race *run) {
    float *output = malloc(run->layer.channels * run->layer.pixels * sizeof *output);
    bool ok = output || FAIL("out of memory for the output");
    for (int variant = 0; ok && variant < MAX_VARIANTS && algorithm_name(run, variant); variant++)
        if (run->options->algorithms >> variant & 1)
            ok = enter(run, run->own, variant, output);
    for (int peer = 0; peer < PEER_COUNT && run->entrant_count; peer++)
        if (invites(run, peer))
            for (int variant = 0; ok && variant < peers[peer]->variant_count; variant++)
                ok = enter(run, peers[peer], variant, output);
    free(output);
    return ok;
}

static bool time_all(race *run) {
    contender contenders[MAX_ENTRANTS];
    for (size_t i = 0; i < run->entrant_count; i++)
        contenders[i] = (contender){run_entrant, &run->entrants[i]};
    double seconds = run->options->seconds > 0 ? run->options->seconds : run->options->brief ? 0.3 : 0.5;
    if (!time_contenders(contenders, run->entrant_count, seconds))
        return false;
    for (size_t i = 0; i < run->entrant_count; i++) {
        if (run->entrants[i].failed)
            return false;
        run->entrants[i].median_ms = contenders[i].median_ms;
    }
    return true;
}

/* Of one peer, or of all for BEST_PEER. NULL if none ran. */
static const entrant *fastest(const race *run, int peer) {
    const entrant *best = NULL;
    for (const entrant *each = run->entrants; each < run->entrants + run->entrant_count; each++)
        if ((peer == BEST_PEER ? each->library != run->own : each->library == peers[peer]) &&
            (!best || each->median_ms < best->median_ms))
            best = each;
    return best;
}

static double gflops(const race *run, const entrant *timed) {
    return 2e-6 * (double)run->layer.channels * (double)run->layer.pixels * (double)run->layer.depth /
           timed->median_ms;
}

static void report_measurements(const race *run, const entrant *timed) {
    bench_report *report = run->report;
    report_number(report, "gflops", "GFLOP/s", "%.1f", gflops(run, timed));
    report_number(report, "percent_of_peak", "of peak", "%.0f%%",
                  100 * gflops(run, timed) / run->peak_gflops);
    report_text(report, "algorithm", "algorithm", timed->runner.algorithm);
    report_number(report, "first_call_ms", "first ms", "%.2f", timed->first_call_ms);
    report_bytes(report, "workspace_bytes", "workspace", timed->runner.workspace_bytes);
    report_count(report, "threads", NULL, (size_t)run->options->threads);
    report_text(report, "isa", NULL, mrt_isa_name(mrt_isa_current()));
    report_text(report, "dtype", NULL, is_int8(run) ? "i8" : "f32");
    const shape_format *format = &shape_formats[run->kind];
    for (int i = 0; i < format->column_count; i++)
        report_count(report, format->columns[i].name, NULL, (size_t)run->layer.shape->values[i]);
}

static void report_ratio(race *run, const entrant *own, int peer) {
    const entrant *rival = fastest(run, peer);
    if (!rival)
        return;
    char key[32], heading[32];
    snprintf(key, sizeof key, "vs_%s", peer == BEST_PEER ? "best_peer" : peers[peer]->name);
    snprintf(heading, sizeof heading, "vs %s", peer == BEST_PEER ? "best" : peers[peer]->title);
    double ratio = rival->median_ms / own->median_ms;
    report_number(run->report, key, heading, "%.2fx", ratio);
    ratio_summary *summary = &run->summaries[own->variant][peer];
    summary->log_sum += log(ratio);
    if (summary->count++ == 0 || ratio < summary->worst) {
        summary->worst = ratio;
        summary->worst_name = run->layer.shape->name;
    }
}

typedef struct impl_name {
    char text[48];
} impl_name;

static impl_name own_name(const race *run, int variant) {
    impl_name name = {"matrt"};
    if (variant)
        snprintf(name.text, sizeof name.text, "matrt-%s", algorithm_name(run, variant));
    return name;
}

static void report_layer(race *run) {
    const layer_shape *shape = run->layer.shape;
    for (size_t i = 0; i < run->entrant_count && run->entrants[i].library == run->own; i++) {
        const entrant *own = &run->entrants[i];
        report_row(run->report, shape->name, own_name(run, own->variant).text, own->median_ms);
        report_measurements(run, own);
        for (int peer = 0; peer <= BEST_PEER; peer++)
            report_ratio(run, own, peer);
        if (run->kind == LAYER_CONV && shape->conv.groups == 1 && own->variant == MRT_CONV_AUTO) {
            run->dense_share_sum += gflops(run, own) / run->peak_gflops;
            run->dense_count++;
        }
    }
    for (int peer = 0; peer < PEER_COUNT; peer++) {
        const entrant *rival = fastest(run, peer);
        if (rival) {
            report_json_row(run->report, shape->name, peers[peer]->name, rival->median_ms);
            report_measurements(run, rival);
        }
    }
}

static bool race_layer(race *run, const layer_shape *shape) {
    bool ok = layer_create(&run->layer, shape) && enter_all(run);
    if (ok && !run->entrant_count)
        print_notice("%s: skipped, since the algorithm does not apply", shape->name);
    else if (ok && (ok = time_all(run)))
        report_layer(run);
    for (; run->entrant_count; run->entrant_count--) {
        const entrant *last = &run->entrants[run->entrant_count - 1];
        if (last->runner.state)
            last->library->destroy(last->runner.state);
    }
    layer_free(&run->layer);
    return ok || FAIL("%s: %s", shape->name, last_failure());
}

static void report_heading(const race *run) {
    int threads = run->options->threads;
    report_table(run->report, shape_formats[run->kind].subject,
                 "%s%s on %s: %s, %d thread%s, peak %.1f GFLOP/s a core", shape_formats[run->kind].subject,
                 is_int8(run) ? " in int8" : "", mrt_cpu()->name, mrt_isa_name(mrt_isa_current()), threads,
                 threads == 1 ? "" : "s", run->peak_gflops / threads);
    for (int peer = 0; peer < PEER_COUNT; peer++)
        if (invites(run, peer))
            report_note(run->report, "%s: %s", peers[peer]->title,
                        peers[peer]->describe ? peers[peer]->describe() : "not in this build");
}

static void report_summaries(const race *run) {
    for (int variant = 0; variant < MAX_VARIANTS; variant++) {
        for (int peer = 0; peer <= BEST_PEER; peer++) {
            const ratio_summary *summary = &run->summaries[variant][peer];
            if (summary->count > 1)
                report_note(run->report, "%s against %s: geometric mean %.2fx, worst %.2fx (%s)",
                            own_name(run, variant).text,
                            peer == BEST_PEER ? "the best peer" : peers[peer]->title,
                            exp(summary->log_sum / summary->count), summary->worst, summary->worst_name);
        }
    }
    if (run->dense_count > 1)
        report_note(run->report, "dense layers average %.0f%% of peak, counted as direct convolution",
                    100 * run->dense_share_sum / run->dense_count);
}

static bool race_shapes(const bench_options *options, bench_report *report, layer_kind kind) {
    race run = {options, report, kind};
    size_t wanted = 0, done = 0;
    const layer_shape *shapes = options->shapes.shapes;
    for (size_t i = 0; i < options->shapes.count; i++)
        wanted += shapes[i].kind == kind && wants_case(options, shapes[i].name);
    if (!wanted)
        return true;
    run.own = shapes->is_int8 ? &matrt_int8_library : &matrt_library;
    wait_for_idle_threads();
    run.peak_gflops = mrt_cpu_peak_gflops(0.1) * options->threads;
    report_heading(&run);
    for (size_t i = 0; i < options->shapes.count; i++) {
        if (shapes[i].kind != kind || !wants_case(options, shapes[i].name))
            continue;
        show_progress("%s %zu/%zu %s", shape_formats[kind].subject, ++done, wanted, shapes[i].name);
        if (!race_layer(&run, &shapes[i]))
            return false;
    }
    report_summaries(&run);
    return true;
}

bool bench_conv(const bench_options *options, bench_report *report) {
    return race_shapes(options, report, LAYER_CONV);
}
bool bench_gemm(const bench_options *options, bench_report *report) {
    return race_shapes(options, report, LAYER_GEMM);
}
