/* Promises about time, CPU use and workspace, which are no business of a test. Each is a figure and a limit.
 */
#include "benchmarks/allocators/timing.h"
#include "benchmarks/allocators/workloads.h"
#include "benchmarks/checks/checker.h"
#include "benchmarks/checks/weight_types.h"
#include "benchmarks/harness/timing.h"
#include "tools/common/clock.h"

#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* ---- Threads ---- */

/* Long enough that the caller cannot finish its own task and take a worker's before that one starts. */
static void busy_task(void *user, size_t index, int worker) {
    (void)user, (void)index, (void)worker;
    const double task_seconds = 5e-6;
    double end = now_seconds() + task_seconds;
    while (now_seconds() < end)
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
    /* With no pool there is just one task, so the difference is the pool's own time. */
    contender rivals[] = {{run_a_task_each, check->pool}, {run_a_task_each, NULL}};
    if (!time_contenders(rivals, 2, check->seconds))
        return false;
    const double most_microseconds = 1.5;
    double microseconds = (rivals[0].median_ms - rivals[1].median_ms) * 1e3;
    judge(check, name, rivals[0].median_ms, microseconds, most_microseconds, "us to start and join");
    return true;
}

/* ---- Products ---- */

typedef struct square_product {
    mrt_mat *operand, *result;
    mrt_context context;
} square_product;

static void run_product(void *user) {
    square_product *p = user;
    mrt_gemm(p->result, 1, p->operand, p->operand, 0, NULL, &p->context);
}

static bool check_gemm_choice(checker *check, const char *name) {
    enum { SIDE = 768 };
    mrt_mat operand = {0}, result = {0};
    square_product chosen = {&operand, &result, {.workspace_allocator = check->workspace}};
    square_product own = chosen;
    own.context.forbid_openblas = true;
    contender rivals[] = {{run_product, &chosen}, {run_product, &own}};
    bool ready = mrt_mat_create_2d(&operand, SIDE, SIDE, MRT_F32, NULL) == MRT_OK &&
                 mrt_mat_fill(&operand, 0.5) == MRT_OK &&
                 mrt_gemm(&result, 1, &operand, &operand, 0, NULL, &own.context) == MRT_OK;
    bool timed = ready ? time_contenders(rivals, 2, check->seconds) : library_failure();
    if (timed)
        judge(check, name, rivals[0].median_ms, rivals[0].median_ms / rivals[1].median_ms, NOISE_ALLOWANCE,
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
    const double least_speedups[] = {1.7, 1.7, 3};
    weighted_layer large = {.rows = 1, .inputs = 2048, .outputs = 32768};
    return compare_weight_types(check, name, large, least_speedups);
}

/* Here the arithmetic is the work, and widening the weights may add 5% to it. */
static bool check_many_rows(checker *check, const char *name) {
    const double least = 1 / 1.05;
    return compare_weight_types(check, name, (weighted_layer){.rows = 384, .inputs = 768, .outputs = 768},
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

/* ---- Allocators ---- */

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

/* ---- The list ---- */

/* Passes a check that the filter leaves out. */
static bool check_once(checker *check, const char *name, bool (*run)(checker *, const char *)) {
    return !begin_case(check->options, name) || run(check, name);
}

static bool run_checks(checker *check) {
    report_table(check->report, "checks", "Promises about time and memory");
    return check_first_calls(check) && check_once(check, "shared-pool", check_shared_pool) &&
           check_once(check, "dispatch", check_dispatch) && check_once(check, "idle-cpu", check_idle_cpu) &&
           check_once(check, "gemm-choice", check_gemm_choice) &&
           check_once(check, "weights.one-row", check_one_row) &&
           check_once(check, "weights.many-rows", check_many_rows) &&
           check_once(check, "narrow-openblas", check_narrow_openblas) && check_convolutions(check);
}

bool bench_checks(const bench_options *options, bench_report *report) {
    const double default_seconds = 0.3;
    checker check = {.options = options,
                     .report = report,
                     .pool = mrt_thread_pool_create(options->threads > 1 ? options->threads : 2),
                     .workspace = mrt_unlocked_pool_create(NULL),
                     .seconds = options->seconds > 0 ? options->seconds : default_seconds};
    bool finished = check.pool && check.workspace ? run_checks(&check) : library_failure();
    mrt_thread_pool_destroy(check.pool);
    mrt_allocator_destroy(check.workspace);
    mrt_openblas_info blas = mrt_openblas();
    if (blas.narrower_than_cpu)
        report_note(report, "OpenBLAS's %s kernels are narrower than this CPU, so gemm uses matrt's own",
                    blas.core);
    if (finished && check.misses > 0)
        return FAIL("%d of the checks missed their limits", check.misses);
    return finished;
}
