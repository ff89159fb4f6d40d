/* `matrt-bench ops`: reductions, norms, element-by-element ops and takes, each against a memcpy of its bytes.
 * An op that cannot keep up with memcpy on any CPU is also set against the limit that it does have. */
#include "benchmarks/harness/timing.h"
#include "benchmarks/subjects.h"

#include <matrt/cpu.h>
#include <matrt/elementwise.h>
#include <matrt/indexing.h>
#include <matrt/normalize.h>
#include <matrt/reduce.h>
#include <string.h>

static const double DEFAULT_SECONDS = 0.06;

typedef enum family {
    REDUCE,
    ARGMAX,
    ARGMIN,
    TOP_K,
    CUMULATIVE_SUM,
    SOFTMAX,
    LOG_SOFTMAX,
    L2_NORMALIZE,
    LAYER_NORM,
    RMS_NORM,
    TAKE,
    UNARY, /* from here on they have no axis */
    ACTIVATE,
    POWER,
    COMPARE,
    SELECT
} family;

typedef struct operation {
    const char *name;
    family family;
    int variant; /* the op's own enum, or the k of top-k */
    float exponent;
} operation;

/* An input, and the axis to work along. */
typedef struct operand {
    mrt_shape shape;
    int axis;
    bool is_packed;
} operand;

typedef struct job {
    operation op;
    int axis;
    mrt_mat input, output;
    mrt_mat second; /* gamma and beta, a mask, or indices */
    mrt_context context;
    mrt_status status;
} job;

static bool succeeded(mrt_status status) { return status == MRT_OK || FAIL("%s", mrt_last_error()); }

static mrt_status call_op(job *work) {
    mrt_mat *y = &work->output;
    const mrt_mat *x = &work->input;
    const mrt_mat *second = &work->second;
    const mrt_context *context = &work->context;
    int variant = work->op.variant;
    int axis = work->axis;
    switch (work->op.family) {
    case REDUCE: return mrt_reduce(y, x, (mrt_reduce_op)variant, &axis, 1, false, context);
    case ARGMAX: return mrt_argmax(y, x, axis, NULL, context);
    case ARGMIN: return mrt_argmin(y, x, axis, NULL, context);
    case TOP_K: return mrt_top_k(y, NULL, x, variant, axis, MRT_LARGEST_FIRST, context);
    case CUMULATIVE_SUM: return mrt_cumulative_sum(y, x, axis, NULL, context);
    case SOFTMAX: return mrt_softmax(y, x, axis, context);
    case LOG_SOFTMAX: return mrt_log_softmax(y, x, axis, context);
    case L2_NORMALIZE: return mrt_l2_normalize(y, x, axis, 1e-12F, context);
    case LAYER_NORM: return mrt_layer_norm(y, x, second, second, axis, 1e-5F, context);
    case RMS_NORM: return mrt_rms_norm(y, x, second, axis, 1e-5F, context);
    case TAKE: return mrt_take(y, x, second, axis, context);
    case UNARY: return mrt_unary(y, x, (mrt_unary_op)variant, context);
    case ACTIVATE: return mrt_activate(y, x, &(mrt_activation){(mrt_activation_kind)variant}, context);
    case POWER: return mrt_binary_scalar(y, x, work->op.exponent, MRT_POWER, NULL, context);
    case COMPARE: return mrt_compare_scalar(y, x, 1, MRT_LESS, context);
    case SELECT: return mrt_select(y, second, x, x, context);
    }
    return MRT_OK;
}

static void run_op(void *user) {
    job *work = user;
    if (work->status == MRT_OK)
        work->status = call_op(work);
}

/* Values from 0.5 to 1.5 in no order, which are in every op's domain. */
static bool make_input(mrt_mat *mat, mrt_shape shape, int elempack) {
    if (!succeeded(mrt_mat_create(mat, shape, MRT_F32, elempack, NULL)))
        return false;
    uint32_t state = 1;
    for (size_t i = 0; i < mrt_mat_storage_bytes(mat) / sizeof(float); i++) {
        state = state * 1664525 + 1013904223;
        ((float *)mat->data)[i] = 0.5F + (float)(state >> 8) * 0x1p-24F;
    }
    return true;
}

/* Every entry of the axis once, out of order, so that a take moves the bytes of its input. */
static bool make_indices(job *work) {
    enum { STEP = 7919 }; /* a prime that divides no extent */
    const mrt_mat *input = &work->input;
    const int extents[] = {input->c, input->h, input->w};
    int count = extents[3 - input->dims + work->axis];
    if (!succeeded(mrt_mat_create_1d(&work->second, count, MRT_I32, NULL)))
        return false;
    for (int i = 0; i < count; i++)
        ((int32_t *)work->second.data)[i] = (int32_t)((int64_t)i * STEP % count);
    return true;
}

static bool make_second_operand(job *work) {
    switch (work->op.family) {
    case LAYER_NORM:
    case RMS_NORM: return make_input(&work->second, (mrt_shape){.dims = 1, .w = work->input.w}, 1);
    case TAKE: return make_indices(work);
    case SELECT:
        return succeeded(mrt_compare_scalar(&work->second, &work->input, 1, MRT_LESS, &work->context));
    default: return true;
    }
}

/* The tests hold each op to its definition. Here the kernels that are timed must agree with the plain C ones.
 */
static bool agrees_with_generic_kernels(job *work) {
    job plain = *work;
    plain.output = (mrt_mat){0};
    mrt_isa isa = mrt_isa_current();
    mrt_isa_force(MRT_ISA_GENERIC);
    run_op(&plain);
    mrt_isa_force(isa);
    run_op(work);
    mrt_mat_difference found;
    bool compared = succeeded(plain.status) && succeeded(work->status) &&
                    succeeded(mrt_mat_compare(&found, &work->output, &plain.output, 1e-5, 1e-5));
    mrt_mat_release(&plain.output);
    return compared && (found.mismatches == 0 || FAIL("%zu elements are wrong", found.mismatches));
}

/* It has the op's threads, each with an equal share. */
typedef struct plain_copy {
    mrt_mat target;
    const char *source;
    size_t bytes, parts;
    const mrt_mat *indices; /* of a take, for the two plain loops below */
} plain_copy;

static void copy_part(void *user, size_t part, int worker) {
    (void)worker;
    const plain_copy *copy = user;
    size_t start = copy->bytes * part / copy->parts;
    size_t end = copy->bytes * (part + 1) / copy->parts;
    memcpy((char *)copy->target.data + start, copy->source + start, end - start);
}

static void run_copy(void *user) {
    const plain_copy *copy = user;
    mrt_parallel_for(mrt_current_thread_pool(), copy->parts, copy_part, user);
}

/* A take of single scalars, as C writes it: the load units set its pace, or the cache lines that they fetch.
 */
static void gather_part(void *user, size_t part, int worker) {
    (void)worker;
    const plain_copy *copy = user;
    const int32_t *restrict indices = copy->indices->data;
    const float *restrict source = (const float *)copy->source;
    float *restrict target = copy->target.data;
    size_t count = (size_t)copy->indices->w;
    size_t end = count * (part + 1) / copy->parts;
#pragma GCC unroll 8
    for (size_t i = count * part / copy->parts; i < end; i++)
        target[i] = source[indices[i]];
}

static void run_gather(void *user) {
    const plain_copy *copy = user;
    mrt_parallel_for(mrt_current_thread_pool(), copy->parts, gather_part, user);
}

/* The loads and stores of a take that transposes through the first-level cache, with none of its shuffles. */
static void copy_part_twice(void *user, size_t part, int worker) {
    (void)worker;
    enum { STAGE_BYTES = 2048 };
    _Alignas(64) char stage[STAGE_BYTES];
    void *(*volatile copy_bytes)(void *, const void *, size_t) = memcpy; /* or the two would be made one */
    const plain_copy *copy = user;
    size_t end = copy->bytes * (part + 1) / copy->parts;
    for (size_t start = copy->bytes * part / copy->parts; start < end; start += STAGE_BYTES) {
        size_t bytes = end - start < STAGE_BYTES ? end - start : STAGE_BYTES;
        copy_bytes(stage, copy->source + start, bytes);
        copy_bytes((char *)copy->target.data + start, stage, bytes);
    }
}

static void run_two_copies(void *user) {
    const plain_copy *copy = user;
    mrt_parallel_for(mrt_current_thread_pool(), copy->parts, copy_part_twice, user);
}

typedef struct limit {
    const char *name;        /* NULL if it is memcpy */
    void (*run)(void *user); /* of a plain_copy; NULL if it is the cores' rate of multiplies */
} limit;

static limit limit_of(const job *work) {
    const mrt_mat *input = &work->input;
    if (work->op.family == REDUCE && work->op.variant == MRT_REDUCE_LOG_SUM_EXP)
        return (limit){"multiplies"};
    bool moves_scalars = input->elempack > 1 ? work->axis == 0 : work->axis == input->dims - 1;
    if (work->op.family != TAKE || !moves_scalars)
        return (limit){0};
    if (mrt_mat_element_count(input) == (size_t)work->second.w)
        return (limit){"scalar loads", run_gather};
    return (limit){"two copies", run_two_copies};
}

/* For each element, log-sum-exp gives the multipliers two maxima, a product and six multiply-adds. */
static double multiplies_ms(const bench_options *options, size_t elements) {
    const double operations = 9, flops_in_each = 2, peak_seconds = 0.02;
    wait_for_idle_threads();
    double gflops = mrt_cpu_peak_gflops(peak_seconds) * options->threads;
    return (double)elements * operations * flops_in_each / gflops * 1e-6;
}

static void name_case(char *name, size_t size, operation op, operand data) {
    mrt_shape shape = data.shape;
    int used = snprintf(name, size, "%s.", op.name);
    if (shape.dims > 2)
        used += snprintf(name + used, size - (size_t)used, "%dx", shape.c);
    used +=
        snprintf(name + used, size - (size_t)used, "%dx%d%s", shape.h, shape.w, data.is_packed ? "p" : "");
    if (op.family < UNARY)
        snprintf(name + used, size - (size_t)used, ".axis%d", data.axis);
}

static bool time_case(const bench_options *options, bench_report *report, const char *name, job *work) {
    size_t bytes = mrt_mat_element_count(&work->input) * sizeof(float);
    plain_copy copy = {.source = work->input.data,
                       .bytes = bytes,
                       .parts = (size_t)options->threads,
                       .indices = &work->second};
    limit bound = limit_of(work);
    contender rivals[] = {{run_op, work}, {run_copy, &copy}, {bound.run, &copy}};
    double seconds = options->seconds > 0 ? options->seconds : DEFAULT_SECONDS;
    bool timed = succeeded(mrt_mat_create_1d(&copy.target, (int)bytes, MRT_U8, NULL)) &&
                 time_contenders(rivals, COUNT_OF(rivals) - !bound.run, seconds) && succeeded(work->status);
    mrt_mat_release(&copy.target);
    if (!timed)
        return false;
    report_row(report, name, "matrt", rivals[0].median_ms);
    report_number(report, "gb_per_s", "GB/s", "%.1f", (double)bytes / rivals[0].median_ms * 1e-6);
    report_number(report, "memcpy_ms", "memcpy ms", "%.4g", rivals[1].median_ms);
    report_number(report, "percent_of_memcpy", "of memcpy", "%.0f%%",
                  100 * rivals[1].median_ms / rivals[0].median_ms);
    if (bound.name) {
        double limit_ms = bound.run ? rivals[2].median_ms : multiplies_ms(options, bytes / sizeof(float));
        report_text(report, "limit", "limit", bound.name);
        report_number(report, "limit_ms", "limit ms", "%.4g", limit_ms);
        report_number(report, "percent_of_limit", "of limit", "%.0f%%", 100 * limit_ms / rivals[0].median_ms);
    }
    return true;
}

static bool bench_case(const bench_options *options, bench_report *report, operation op, operand data) {
    char name[96];
    name_case(name, sizeof name, op, data);
    if (!begin_case(options, name))
        return true;
    job work = {.op = op, .axis = data.axis, .context = {.pack_output = data.is_packed}};
    bool passed = make_input(&work.input, data.shape, data.is_packed ? mrt_native_elempack() : 1) &&
                  make_second_operand(&work) && agrees_with_generic_kernels(&work) &&
                  time_case(options, report, name, &work);
    mrt_mat_release(&work.input);
    mrt_mat_release(&work.second);
    mrt_mat_release(&work.output);
    return passed || FAIL("%s: %s", name, last_failure());
}

#define MATRIX(rows, columns)                                                                                \
    { .dims = 2, .w = (columns), .h = (rows) }
#define PLANES(channels, rows, columns)                                                                      \
    { .dims = 3, .w = (columns), .h = (rows), .c = (channels) }

static const operation reductions[] = {{"sum", REDUCE, MRT_REDUCE_SUM},
                                       {"max", REDUCE, MRT_REDUCE_MAX},
                                       {"l2", REDUCE, MRT_REDUCE_L2},
                                       {"argmax", ARGMAX},
                                       {"argmin", ARGMIN}};
static const operation scans[] = {{"logsumexp", REDUCE, MRT_REDUCE_LOG_SUM_EXP},
                                  {"top5", TOP_K, 5},
                                  {"top300", TOP_K, 300},
                                  {"cumsum", CUMULATIVE_SUM}};
static const operation axis_norms[] = {
    {"softmax", SOFTMAX}, {"log_softmax", LOG_SOFTMAX}, {"l2_normalize", L2_NORMALIZE}};
static const operation layer_norms[] = {{"layer_norm", LAYER_NORM}, {"rms_norm", RMS_NORM}};
static const operation takes[] = {{"take", TAKE}};
static const operation maps[] = {{"abs", UNARY, MRT_ABS},
                                 {"negate", UNARY, MRT_NEGATE},
                                 {"sign", UNARY, MRT_SIGN},
                                 {"square", UNARY, MRT_SQUARE},
                                 {"floor", UNARY, MRT_FLOOR},
                                 {"round", UNARY, MRT_ROUND},
                                 {"sqrt", UNARY, MRT_SQRT},
                                 {"rsqrt", UNARY, MRT_RSQRT},
                                 {"reciprocal", UNARY, MRT_RECIPROCAL},
                                 {"exp", UNARY, MRT_EXP},
                                 {"log", UNARY, MRT_LOG},
                                 {"erf", UNARY, MRT_ERF},
                                 {"sin", UNARY, MRT_SIN},
                                 {"elu", ACTIVATE, MRT_ELU},
                                 {"softplus", ACTIVATE, MRT_SOFTPLUS},
                                 {"pow3", POWER, .exponent = 3},
                                 {"pow2.2", POWER, .exponent = 2.2F},
                                 {"less", COMPARE},
                                 {"select", SELECT}};

/* Tokens, a large matrix, logits, short rows, a detector's scores, a feature map, a window's scores, points,
 * and a segmenter's classes. */
static const operand for_reductions[] = {
    {MATRIX(128, 384), 1},         {MATRIX(128, 384), 0},         {MATRIX(2048, 2048), 1},
    {MATRIX(2048, 2048), 0},       {MATRIX(1, 49152), 1},         {MATRIX(8400, 16), 1},
    {MATRIX(8400, 16), 0},         {MATRIX(80, 8400), 0},         {PLANES(64, 56, 56), 0, true},
    {PLANES(64, 56, 56), 1, true}, {PLANES(64, 56, 56), 2, true}, {MATRIX(2000, 49), 1},
    {MATRIX(20000, 3), 1},         {MATRIX(20000, 3), 0},         {PLANES(21, 64, 64), 0, true}};
static const operand for_scans[] = {{MATRIX(128, 384), 1}, {MATRIX(1, 49152), 1}, {MATRIX(512, 512), 0}};
/* Attention's scores, logits, and a detector's distributions over 16 bins and over classes. */
static const operand for_axis_norms[] = {{PLANES(12, 197, 197), 2},     {PLANES(96, 49, 49), 2},
                                         {MATRIX(1, 49152), 1},         {MATRIX(8400, 16), 1},
                                         {PLANES(4, 16, 8400), 1},      {MATRIX(1024, 1024), 0},
                                         {PLANES(16, 80, 80), 0, true}, {PLANES(80, 40, 40), 0, true},
                                         {PLANES(64, 56, 56), 1, true}, {PLANES(64, 56, 56), 2, true}};
static const operand for_layer_norms[] = {{MATRIX(128, 384), 1},
                                          {MATRIX(3136, 96), 1},
                                          {MATRIX(4096, 32), 1},
                                          {MATRIX(64, 4096), 1},
                                          {MATRIX(128, 384), 1, true}};
static const operand for_takes[] = {
    {MATRIX(128, 384), 0},         {MATRIX(8192, 576), 0},        {MATRIX(8400, 16), 0},
    {MATRIX(128, 384), 1},         {MATRIX(1, 49152), 1},         {PLANES(512, 28, 28), 0, true},
    {PLANES(64, 56, 56), 0, true}, {PLANES(64, 56, 56), 1, true}, {PLANES(64, 56, 56), 2, true}};
static const operand for_maps[] = {{MATRIX(128, 384)}, {MATRIX(2048, 2048)}};

typedef struct table {
    const char *title;
    const operation *ops;
    size_t op_count;
    const operand *operands;
    size_t operand_count;
} table;

#define TABLE(title, ops, operands)                                                                          \
    { (title), (ops), COUNT_OF(ops), (operands), COUNT_OF(operands) }

static const table tables[] = {TABLE("Reductions", reductions, for_reductions),
                               TABLE("Log-sum-exp, top-k and running sums", scans, for_scans),
                               TABLE("Norms along one axis", axis_norms, for_axis_norms),
                               TABLE("Layer norms", layer_norms, for_layer_norms),
                               TABLE("Takes", takes, for_takes),
                               TABLE("Element by element", maps, for_maps)};

bool bench_ops(const bench_options *options, bench_report *report) {
    for (const table *each = tables; each < tables + COUNT_OF(tables); each++) {
        report_table(report, "ops", "%s, against memcpy on as many threads (p: packed)", each->title);
        for (size_t op = 0; op < each->op_count; op++)
            for (size_t data = 0; data < each->operand_count; data++)
                if (!bench_case(options, report, each->ops[op], each->operands[data]))
                    return false;
    }
    return true;
}
