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
    BEST_PEER = PEER_COUNT, /* as the index of a peer: whichever is fastest on each layer */
    MAX_VARIANTS = 16,
    MAX_ENTRANTS = (PEER_COUNT + 1) * MAX_VARIANTS
};

/* The time for each layer without --seconds, and for measuring the peak of one core. */
static const double DEFAULT_SECONDS = 0.5;
static const double BRIEF_SECONDS = 0.3;
static const double PEAK_SECONDS = 0.1;

static const layer_library *const peers[PEER_COUNT] = {&openblas_library, &onednn_library};

/* One variant of one library, set up for one layer. */
typedef struct entrant {
    const layer_library *library;
    int variant;
    layer_runner runner;
    double first_call_ms, median_ms;
    bool failed;
} entrant;

/* The geometric mean and the minimum of matrt's speed over a peer's, across the shapes. */
typedef struct ratio_summary {
    int count;
    double log_sum, worst;
    const char *worst_name;
} ratio_summary;

/* One table of results: every shape of one kind. */
typedef struct race {
    const bench_options *options;
    bench_report *report;
    layer_kind kind;
    const layer_library *own; /* matrt, in fp32 or in int8 */
    double peak_gflops;       /* of all the threads */
    ratio_summary summaries[MAX_VARIANTS][PEER_COUNT + 1];
    /* For the mean fraction of the peak that convolutions with one group reach. */
    double dense_share_sum;
    int dense_count;
    /* The layer that is being timed. matrt's entrants come first. */
    layer_data layer;
    size_t entrant_count;
    entrant entrants[MAX_ENTRANTS];
} race;

const char *conv_algorithm_name(int index) { return mrt_conv_algorithm_name((mrt_conv_algorithm)index); }
const char *gemm_algorithm_name(int index) { return mrt_gemm_algorithm_name((mrt_gemm_algorithm)index); }

const char *layer_peer_name(int index) {
    if (index < PEER_COUNT)
        return peers[index]->name;
    return index == PEER_COUNT ? "none" : NULL;
}

static const char *algorithm_name(const race *run, int variant) {
    return run->kind == LAYER_CONV ? conv_algorithm_name(variant) : gemm_algorithm_name(variant);
}

static bool is_int8(const race *run) { return run->own == &matrt_int8_library; }

static bool includes_peer(const race *run, int peer) {
    bool lacks_type = is_int8(run) && peers[peer] == &openblas_library;
    return wants_peer(run->options, peers[peer]->name) && !lacks_type;
}

static void run_entrant(void *user) {
    entrant *timed = user;
    timed->failed |= !timed->library->run(timed->runner.state);
}

static bool check_result(const race *run, const entrant *checked, float *output) {
    if (!checked->library->read_output(checked->runner.state, output))
        return false;
    if (checked->library == run->own)
        return layer_check_output(&run->layer, output);
    return layer_check_peer_output(&run->layer, output);
}

static void remove_last_entrant(race *run) {
    const entrant *last = &run->entrants[--run->entrant_count];
    if (last->runner.state)
        last->library->destroy(last->runner.state);
}

static bool fail_entrant(const entrant *failed) {
    return FAIL("%s %s: %s", failed->library->name, failed->runner.algorithm, last_failure());
}

/* Sets one variant up, and checks what its first call gives. One that does not apply is left out. */
static bool add_entrant(race *run, const layer_library *library, int variant, float *output) {
    entrant *added = &run->entrants[run->entrant_count++];
    *added = (entrant){.library = library, .variant = variant};
    wait_for_idle_threads();
    create_result result = library->create(&added->runner, &run->layer, variant);
    if (result == CREATE_DOES_NOT_APPLY) {
        remove_last_entrant(run);
        return true;
    }
    if (result == CREATE_FAILED)
        return fail_entrant(added);
    double start = now_seconds();
    if (!library->run(added->runner.state))
        return fail_entrant(added);
    added->first_call_ms = (added->runner.create_seconds + now_seconds() - start) * 1e3;
    if (!check_result(run, added, output))
        return fail_entrant(added);
    return true;
}

static bool wants_algorithm(const race *run, int variant) {
    return (run->options->algorithms >> variant) & 1;
}

/* The peers are added only if one of matrt's chosen algorithms applies. */
static bool add_entrants(race *run) {
    float *output = malloc(run->layer.channels * run->layer.pixels * sizeof *output);
    if (!output)
        return FAIL("out of memory for the output");
    bool ok = true;
    for (int variant = 0; ok && variant < MAX_VARIANTS && algorithm_name(run, variant); variant++)
        if (wants_algorithm(run, variant))
            ok = add_entrant(run, run->own, variant, output);
    bool matrt_applies = run->entrant_count > 0;
    for (int peer = 0; matrt_applies && peer < PEER_COUNT; peer++)
        if (includes_peer(run, peer))
            for (int variant = 0; ok && variant < peers[peer]->variant_count; variant++)
                ok = add_entrant(run, peers[peer], variant, output);
    free(output);
    return ok;
}

static double seconds_per_layer(const bench_options *options) {
    if (options->seconds > 0)
        return options->seconds;
    return options->brief ? BRIEF_SECONDS : DEFAULT_SECONDS;
}

static bool time_entrants(race *run) {
    contender contenders[MAX_ENTRANTS];
    for (size_t i = 0; i < run->entrant_count; i++)
        contenders[i] = (contender){run_entrant, &run->entrants[i]};
    if (!time_contenders(contenders, run->entrant_count, seconds_per_layer(run->options)))
        return false;
    for (size_t i = 0; i < run->entrant_count; i++) {
        if (run->entrants[i].failed)
            return false;
        run->entrants[i].median_ms = contenders[i].median_ms;
    }
    return true;
}

/* The fastest variant of one peer, or of all peers for BEST_PEER. NULL if none ran. */
static const entrant *fastest(const race *run, int peer) {
    const entrant *best = NULL;
    for (size_t i = 0; i < run->entrant_count; i++) {
        const entrant *each = &run->entrants[i];
        bool counts = peer == BEST_PEER ? each->library != run->own : each->library == peers[peer];
        if (counts && (!best || each->median_ms < best->median_ms))
            best = each;
    }
    return best;
}

/* Two operations for each multiply-add of the plain algorithm, whichever one ran. */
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

static void add_to_summary(ratio_summary *summary, double ratio, const char *name) {
    if (summary->count == 0 || ratio < summary->worst) {
        summary->worst = ratio;
        summary->worst_name = name;
    }
    summary->log_sum += log(ratio);
    summary->count++;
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
    add_to_summary(&run->summaries[own->variant][peer], ratio, run->layer.shape->name);
}

typedef struct impl_name {
    char text[48];
} impl_name;

/* "matrt" for the automatic choice, which is variant 0, and "matrt-ALGORITHM" for a forced one. */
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

static bool time_and_report_layer(race *run) {
    if (run->entrant_count == 0) {
        print_notice("%s: skipped, since the algorithm does not apply", run->layer.shape->name);
        return true;
    }
    if (!time_entrants(run))
        return false;
    report_layer(run);
    return true;
}

static bool race_layer(race *run, const layer_shape *shape) {
    bool ok = layer_create(&run->layer, shape) && add_entrants(run) && time_and_report_layer(run);
    while (run->entrant_count > 0)
        remove_last_entrant(run);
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
        if (includes_peer(run, peer))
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
    race run = {.options = options, .report = report, .kind = kind};
    size_t wanted = 0, done = 0;
    const layer_shape *shapes = options->shapes.shapes;
    for (size_t i = 0; i < options->shapes.count; i++)
        wanted += shapes[i].kind == kind && wants_case(options, shapes[i].name);
    if (!wanted)
        return true;
    /* All the shapes of a run have one type. */
    run.own = shapes[0].is_int8 ? &matrt_int8_library : &matrt_library;
    wait_for_idle_threads();
    run.peak_gflops = mrt_cpu_peak_gflops(PEAK_SECONDS) * options->threads;
    report_heading(&run);
    for (size_t i = 0; i < options->shapes.count; i++) {
        if (shapes[i].kind != kind || !wants_case(options, shapes[i].name))
            continue;
        done++;
        show_progress("%s %zu/%zu %s", shape_formats[kind].subject, done, wanted, shapes[i].name);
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
