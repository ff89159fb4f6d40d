/* Promises about time, CPU use and workspace, which are no business of a test. Each is a figure and a limit.
 */
#include "benchmarks/allocators/timing.h"
#include "benchmarks/allocators/workloads.h"
#include "benchmarks/checks/weight_types.h"
#include "benchmarks/harness/timing.h"
#include "benchmarks/subjects.h"
#include "tools/common/clock.h"

#include <math.h>
#include <matrt/matrt.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

/* Two timings that should be equal may differ by this much on a shared machine. */
static const double noise_allowance = 1.15;

typedef struct checker {
    const bench_options *options;
    bench_report *report;
    mrt_thread_pool *pool; /* has a worker, whatever --threads says */
    mrt_allocator *workspace;
    double seconds;
    int misses;
} checker;

static void judge(checker *check, const char *name, double median_ms, double value, double limit,
                  const char *unit) {
    bool met = value <= limit;
    report_row(check->report, name, "matrt", median_ms);
    report_number(check->report, "value", "value", "%.2f", value);
    report_number(check->report, "limit", "limit", "%.2f", limit);
    report_text(check->report, "unit", "unit", unit);
    report_text(check->report, "result", "result", met ? "met" : "missed");
    check->misses += !met;
}

static bool library_failure(void) { return FAIL("%s", mrt_last_error()); }

/* Long enough that the caller cannot finish its own task and take a worker's before that one starts. */
static void busy_task(void *user, size_t index, int worker) {
    (void)user, (void)index, (void)worker;
    for (double end = now_seconds() + 5e-6; now_seconds() < end;)
        continue;
}

static void run_a_task_each(void *pool) {
    mrt_parallel_for(pool, (size_t)mrt_thread_pool_size(pool), busy_task, NULL);
}

static bool check_dispatch(checker *check, const char *name) {
    if (mrt_thread_pool_size(check->pool) > mrt_default_thread_count()) {
        report_note(check->report, "%s is not measured: it needs a CPU for each thread", name);
        return true;
    }
    contender rivals[] = {{run_a_task_each, check->pool}, {run_a_task_each, NULL}};
    if (!time_contenders(rivals, 2, check->seconds))
        return false;
    judge(check, name, rivals[0].median_ms, (rivals[0].median_ms - rivals[1].median_ms) * 1e3, 1.5,
          "us to start and join");
    return true;
}

typedef struct sample_conv {
    const char *name;
    int side, inputs, outputs, kernel, stride, groups;
} sample_conv;

static const sample_conv sample_convs[] = {
    {"3x3", 24, 64, 64, 3, 1, 1},          {"3x3-deep", 12, 512, 512, 3, 1, 1},
    {"3x3-stride2", 28, 64, 128, 3, 2, 1}, {"1x1", 28, 128, 128, 1, 1, 1},
    {"stem", 112, 3, 32, 7, 2, 1},         {"depthwise", 56, 96, 96, 3, 1, 96},
    {"grouped", 28, 128, 128, 3, 1, 32},   {"1x1-deep", 28, 512, 512, 1, 1, 1}};

typedef struct layer {
    mrt_conv *conv;
    mrt_mat input, output;
    mrt_context context;
} layer;

static mrt_conv *create_conv(const sample_conv *sample, mrt_pair hint, double weight) {
    mrt_conv_options options = {.stride = {sample->stride, sample->stride},
                                .groups = sample->groups,
                                .padding = MRT_PAD_SAME_UPPER,
                                .input_hint = hint};
    mrt_mat weights = {0};
    bool filled = mrt_mat_create_4d(&weights, sample->kernel, sample->kernel, sample->inputs / sample->groups,
                                    sample->outputs, MRT_F32, NULL) == MRT_OK &&
                  mrt_mat_fill(&weights, weight) == MRT_OK;
    mrt_conv *conv = filled ? mrt_conv_create(&options, &weights, NULL) : NULL;
    mrt_mat_release(&weights);
    return conv;
}

/* Runs it once, so that later runs need no memory and cannot fail. Close it whatever the result. */
static bool open_layer(layer *l, const checker *check, const sample_conv *sample, mrt_pair size,
                       double weight) {
    *l = (layer){create_conv(sample, size, weight),
                 .context = {.workspace_allocator = check->workspace, .pack_output = true}};
    int elempack = sample->inputs < 4 ? 1 : mrt_native_elempack();
    return (l->conv &&
            mrt_mat_create(&l->input, (mrt_shape){3, size.w, size.h, 1, sample->inputs}, MRT_F32, elempack,
                           NULL) == MRT_OK &&
            mrt_mat_fill(&l->input, 0.5) == MRT_OK &&
            mrt_conv_run(l->conv, &l->output, &l->input, &l->context) == MRT_OK) ||
           library_failure();
}

static void close_layer(layer *l) {
    mrt_conv_destroy(l->conv);
    mrt_mat_release(&l->input);
    mrt_mat_release(&l->output);
}

static void run_layer(void *user) {
    layer *l = user;
    mrt_conv_run(l->conv, &l->output, &l->input, &l->context);
}

static double process_cpu_seconds(void) { return (double)clock() / CLOCKS_PER_SEC; }

static bool check_idle_cpu(checker *check, const char *name) {
    enum { FRAMES = 15, FRAME_NANOSECONDS = 33000000 };
    layer l;
    bool opened = open_layer(&l, check, &sample_convs[0], (mrt_pair){24, 24}, 1e-2);
    if (opened) {
        l.context.thread_pool = check->pool;
        wait_for_idle_threads();
        double times[FRAMES], busy[FRAMES];
        for (int frame = 0; frame < FRAMES; frame++) {
            double start = now_seconds();
            run_layer(&l);
            double end = now_seconds();
            double cpu_before = process_cpu_seconds();
            nanosleep(&(struct timespec){.tv_nsec = FRAME_NANOSECONDS}, NULL);
            busy[frame] = (process_cpu_seconds() - cpu_before) / (now_seconds() - end);
            times[frame] = end - start;
        }
        int workers = mrt_thread_pool_size(check->pool) - 1;
        judge(check, name, median(times, FRAMES) * 1e3, median(busy, FRAMES) * 100 / workers, 2,
              "% of a CPU per worker");
    }
    close_layer(&l);
    return opened;
}

static bool check_denormals(checker *check, const char *name, const sample_conv *sample) {
    mrt_pair size = {sample->side, sample->side};
    layer plain = {0}, tiny = {0};
    contender rivals[] = {{run_layer, &plain}, {run_layer, &tiny}};
    bool timed = open_layer(&plain, check, sample, size, 1e-2) &&
                 open_layer(&tiny, check, sample, size, 1e-40) &&
                 time_contenders(rivals, COUNT_OF(rivals), check->seconds);
    if (timed)
        judge(check, name, rivals[1].median_ms, rivals[1].median_ms / rivals[0].median_ms, noise_allowance,
              "x the time with weights of 1e-2");
    close_layer(&plain);
    close_layer(&tiny);
    return timed;
}

/* The memory traffic of a layer whose output has the shape of its input, with none of its arithmetic. It goes
 * in short pieces, because memcpy changes its method with the length. */
static void copy_layer(void *user) {
    enum { PIECE_BYTES = 2048 };
    const layer *l = user;
    size_t bytes = l->input.cstep * (size_t)(l->input.c / l->input.elempack) * l->input.elemsize;
    for (size_t at = 0; at < bytes; at += PIECE_BYTES)
        memcpy((char *)l->output.data + at, (const char *)l->input.data + at,
               bytes - at < PIECE_BYTES ? bytes - at : PIECE_BYTES);
}

/* A depthwise layer does so little arithmetic that a map which outgrows a cache must slow it. So it is
 * allowed what that growth adds to a memcpy of the same bytes, which is the machine's doing. */
static bool check_growth(checker *check, const char *name, const sample_conv *sample) {
    enum { WIDENING = 2, HEIGHTENING = 5, AREA = WIDENING * HEIGHTENING };
    enum { SMALL, LARGE, SMALL_COPY, LARGE_COPY };
    bool is_depthwise = sample->groups == sample->inputs;
    layer small = {0}, large = {0};
    contender rivals[] = {
        {run_layer, &small}, {run_layer, &large}, {copy_layer, &small}, {copy_layer, &large}};
    bool timed = open_layer(&small, check, sample, (mrt_pair){sample->side, sample->side}, 1e-2) &&
                 open_layer(&large, check, sample,
                            (mrt_pair){sample->side * WIDENING, sample->side * HEIGHTENING}, 1e-2) &&
                 time_contenders(rivals, is_depthwise ? COUNT_OF(rivals) : SMALL_COPY, check->seconds);
    if (timed) {
        double expected = AREA * rivals[SMALL].median_ms;
        if (is_depthwise)
            expected += fmax(0, rivals[LARGE_COPY].median_ms - AREA * rivals[SMALL_COPY].median_ms);
        judge(check, name, rivals[LARGE].median_ms, rivals[LARGE].median_ms / expected, noise_allowance,
              is_depthwise ? "x (that at a tenth the area + memcpy's growth)"
                           : "x the time per pixel at a tenth the area");
    }
    close_layer(&small);
    close_layer(&large);
    return timed;
}

static double shape_bytes(mrt_shape shape) { return (double)shape.w * shape.h * shape.c * sizeof(float); }

/* The worst case over sizes, packings and thread counts. */
static bool check_workspace(checker *check, const char *name, const sample_conv *sample) {
    mrt_conv *conv = create_conv(sample, (mrt_pair){0}, 1e-2);
    bool answered = conv != NULL;
    double worst = 0;
    for (int side = 7; answered && side <= 1792; side *= 2)
        for (int variant = 0; answered && variant < 8; variant++) {
            mrt_context context = {.thread_pool = variant & 1 ? check->pool : NULL,
                                   .pack_output = variant & 2};
            mrt_shape input = {3, side, side, 1, sample->inputs};
            mrt_conv_plan plan = {0};
            answered = mrt_conv_query(conv, &plan, input, variant & 4 ? mrt_native_elempack() : 1,
                                      &context) == MRT_OK;
            int threads =
                context.thread_pool ? mrt_thread_pool_size(context.thread_pool) : check->options->threads;
            double budget = shape_bytes(input) + shape_bytes(plan.output_shape) + 2.0 * 1024 * 1024 * threads;
            worst = fmax(worst, (double)plan.workspace_bytes / budget);
        }
    mrt_conv_destroy(conv);
    if (answered)
        judge(check, name, NAN, worst, 1, "x (input + output + 2 MiB a thread)");
    return answered || library_failure();
}

typedef struct square_product {
    mrt_mat *operand, *result;
    mrt_context context;
} square_product;

static void run_product(void *user) {
    square_product *p = user;
    mrt_gemm(p->result, 1, p->operand, p->operand, 0, NULL, &p->context);
}

static bool check_gemm_choice(checker *check, const char *name) {
    mrt_mat operand = {0}, result = {0};
    square_product chosen = {&operand, &result, {.workspace_allocator = check->workspace}};
    square_product own = chosen;
    own.context.forbid_openblas = true;
    contender rivals[] = {{run_product, &chosen}, {run_product, &own}};
    bool ready = mrt_mat_create_2d(&operand, 768, 768, MRT_F32, NULL) == MRT_OK &&
                 mrt_mat_fill(&operand, 0.5) == MRT_OK &&
                 mrt_gemm(&result, 1, &operand, &operand, 0, NULL, &own.context) == MRT_OK;
    bool timed = ready ? time_contenders(rivals, 2, check->seconds) : library_failure();
    if (timed)
        judge(check, name, rivals[0].median_ms, rivals[0].median_ms / rivals[1].median_ms, noise_allowance,
              "x the time without OpenBLAS");
    mrt_mat_release(&operand);
    mrt_mat_release(&result);
    return timed;
}

/* `least_speedups` has an entry for each of f16, bf16 and i8. */
static bool compare_weight_types(checker *check, const char *name, weighted_layer timed,
                                 const double *least_speedups) {
    enum { TIME_FACTOR = 4 }; /* there are four contenders, and some are slow */
    timed.context.workspace_allocator = check->workspace;
    if (!time_weight_types(&timed, TIME_FACTOR * check->seconds))
        return false;
    for (mrt_weight_type type = MRT_WEIGHTS_F16; type <= MRT_WEIGHTS_I8; type++) {
        char typed_name[64];
        snprintf(typed_name, sizeof typed_name, "%s.%s", name, mrt_weight_type_name(type));
        double ms = timed.median_ms[type];
        judge(check, typed_name, ms, ms / timed.median_ms[MRT_WEIGHTS_F32],
              1 / least_speedups[type - MRT_WEIGHTS_F16], "x the time with f32 weights");
    }
    return true;
}

/* The weights take 256 MiB in fp32. Without a vector of eight, widening is slower than memory. */
static bool check_one_row(checker *check, const char *name) {
    if (mrt_native_elempack() < 8) {
        report_note(check->report, "%s is not measured: it needs AVX2 or wider", name);
        return true;
    }
    return compare_weight_types(check, name, (weighted_layer){1, 2048, 32768}, (const double[]){1.7, 1.7, 3});
}

static bool check_many_rows(checker *check, const char *name) {
    const double least = 1 / 1.05;
    return compare_weight_types(check, name, (weighted_layer){384, 768, 768},
                                (const double[]){least, least, least});
}

/* OpenBLAS picks its kernels as it loads, so this takes new processes: of the commands beside this one. */
static bool reports_narrow_openblas(const char *command) {
    char script[512];
    snprintf(script, sizeof script,
             "cd \"$(dirname \"$(readlink /proc/$PPID/exe)\")\" && unset MATRT_ISA && "
             "said=$(OPENBLAS_CORETYPE=Nehalem ./%s 2>&1) && "
             "case $said in *', Nehalem kernels'*) false ;; *narrower*) true ;; *) false ;; esac",
             command);
    return system(script) == 0;
}

/* Each must succeed and say so, and none may time the narrow kernels as a peer. */
static bool check_narrow_openblas(checker *check, const char *name) {
    static const char *const commands[] = {"matrt info", "matrt-bench checks --filter gemm-choice",
                                           "matrt-bench gemm --shape 8,8,8 --peers openblas --seconds 0.001"};
    if (!strstr(mrt_openblas().config, "DYNAMIC_ARCH") || !mrt_isa_supported(MRT_ISA_AVX2)) {
        report_note(check->report, "%s is not measured: it needs AVX2, and an OpenBLAS with several kernels",
                    name);
        return true;
    }
    int failures = 0;
    for (size_t i = 0; i < COUNT_OF(commands); i++)
        if (!reports_narrow_openblas(commands[i])) {
            report_note(check->report, "this fails or does not warn: OPENBLAS_CORETYPE=Nehalem %s",
                        commands[i]);
            failures++;
        }
    judge(check, name, NAN, failures, 0, "commands that miss a narrow kernel");
    return true;
}

static bool check_first_calls(checker *check) {
    static const char *const allocators[] = {"unlocked-pool", "pool",  "binned", "region",
                                             "planned",       "arena", "system"};
    for (size_t i = 0; i < COUNT_OF(allocators); i++) {
        char name[64];
        snprintf(name, sizeof name, "first-calls.%s", allocators[i]);
        if (!begin_case(check->options, name))
            continue;
        double ms;
        if (!time_first_calls(allocators[i], &ms))
            return false;
        judge(check, name, ms, ms, 1, "ms for the first 1,000 calls");
    }
    return true;
}

static bool check_shared_pool(checker *check, const char *name) {
    const double least_scaling = 1.5;
    if (mrt_default_thread_count() < 2) {
        report_note(check->report, "%s is not measured: it needs two CPUs", name);
        return true;
    }
    allocation_trace trace = {0};
    heap_result pool = {.name = "pool"};
    bool timed = record_network(&trace, FIXED_SIZE_WORKLOAD);
    if (timed) {
        wait_for_idle_threads();
        timed = time_heap_on_threads(&pool, &trace, &trace, false, 3 * check->seconds);
    }
    if (timed)
        judge(check, name, NAN, pool.pairs_per_us[0] / pool.pairs_per_us[1], 1 / least_scaling,
              "x one thread's time per block");
    trace_free(&trace);
    return timed;
}

static bool check_once(checker *check, const char *name, bool (*run)(checker *, const char *)) {
    return !begin_case(check->options, name) || run(check, name);
}

static bool check_each_layer(checker *check, const char *prefix,
                             bool (*run)(checker *, const char *, const sample_conv *)) {
    for (size_t i = 0; i < COUNT_OF(sample_convs); i++) {
        char name[64];
        snprintf(name, sizeof name, "%s.%s", prefix, sample_convs[i].name);
        if (begin_case(check->options, name) && !run(check, name, &sample_convs[i]))
            return false;
    }
    return true;
}

static bool run_checks(checker *check) {
    report_table(check->report, "checks", "Promises about time and memory");
    return check_first_calls(check) && check_once(check, "shared-pool", check_shared_pool) &&
           check_once(check, "dispatch", check_dispatch) && check_once(check, "idle-cpu", check_idle_cpu) &&
           check_once(check, "gemm-choice", check_gemm_choice) &&
           check_once(check, "weights.one-row", check_one_row) &&
           check_once(check, "weights.many-rows", check_many_rows) &&
           check_once(check, "narrow-openblas", check_narrow_openblas) &&
           check_each_layer(check, "denormals", check_denormals) &&
           check_each_layer(check, "growth", check_growth) &&
           check_each_layer(check, "workspace", check_workspace);
}

bool bench_checks(const bench_options *options, bench_report *report) {
    checker check = {options, report, mrt_thread_pool_create(options->threads > 1 ? options->threads : 2),
                     mrt_unlocked_pool_create(NULL), options->seconds > 0 ? options->seconds : 0.3};
    bool finished = check.pool && check.workspace ? run_checks(&check) : library_failure();
    mrt_thread_pool_destroy(check.pool);
    mrt_allocator_destroy(check.workspace);
    mrt_openblas_info blas = mrt_openblas();
    if (blas.narrower_than_cpu)
        report_note(report, "OpenBLAS's %s kernels are narrower than this CPU, so gemm uses matrt's own",
                    blas.core);
    return finished && (check.misses == 0 || FAIL("%d of the checks missed their limits", check.misses));
}
