/* `matrt-bench ops`: reductions, norms, element-by-element ops and takes, each against a memcpy of its bytes.
 * An op that cannot keep up with memcpy on any CPU is also set against the limit that it does have. */
#include "benchmarks/harness/timing.h"
#include "benchmarks/operators/limits.h"
#include "benchmarks/subjects.h"

#include <matrt/cpu.h>
#include <matrt/elementwise.h>
#include <matrt/indexing.h>
#include <matrt/normalize.h>
#include <matrt/reduce.h>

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
    family family; /* which function to call */
    int variant;   /* the op's own enum, or the k of top-k */
    float exponent;
} operation;

/* An input, and the axis to work along. */
typedef struct operand {
    mrt_shape shape;
    int axis;
    bool is_packed;
} operand;

/* One case: an op with its Mats. */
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

/* The tests check each op against its definition. Here the timed kernels must match the plain C ones. */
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

static bool takes_exponentials(operation op) {
    return op.family == SOFTMAX || op.family == LOG_SOFTMAX ||
           (op.family == REDUCE && op.variant == MRT_REDUCE_LOG_SUM_EXP);
}

/* What holds the op back, if that is not memcpy's own limit and a plain loop can show it. */
static limit limit_of(const job *work) {
    const mrt_mat *input = &work->input;
    operation op = work->op;
    if (op.family == UNARY && op.variant == MRT_SQRT)
        return limit_of_roots();
    if (op.family == UNARY && op.variant == MRT_RECIPROCAL)
        return limit_of_divisions();
    if (op.family == CUMULATIVE_SUM)
        return limit_of_conversions();
    int axis_of_scalars = input->elempack > 1 ? 0 : input->dims - 1;
    if (op.family != TAKE || work->axis != axis_of_scalars)
        return (limit){0};
    bool is_one_row = mrt_mat_element_count(input) == (size_t)work->second.w;
    return is_one_row ? limit_of_scalar_loads() : limit_of_two_copies();
}

/* What the op gives the multipliers for each element, if that holds it back; or else 0. */
static int multiplies_of(operation op) {
    enum {
        EXPONENTIAL =
            9, /* a maximum, two multiply-adds for the range, five for the polynomial, one for the scale */
        REFINED_ROOT = 6 /* the estimate, and five to correct it */
    };
    if (op.family == UNARY && op.variant == MRT_RSQRT && mrt_isa_current() == MRT_ISA_AVX2)
        return REFINED_ROOT;
    return takes_exponentials(op) ? EXPONENTIAL : 0;
}

static void report_limit(bench_report *report, const char *name, double limit_ms, double op_ms) {
    report_text(report, "limit", "limit", name);
    report_number(report, "limit_ms", "limit ms", "%.4g", limit_ms);
    report_number(report, "percent_of_limit", "of limit", "%.0f%%", 100 * limit_ms / op_ms);
}

/* As in "sum.64x56x56p.axis0", where the p stands for packed. */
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
    size_t floats = mrt_mat_element_count(&work->input);
    mrt_mat target = {0};
    if (!succeeded(mrt_mat_create_1d(&target, (int)floats, MRT_F32, NULL)))
        return false;
    limit_job copy = {.loop = limit_of_memcpy().loop,
                      .to = target.data,
                      .from = work->input.data,
                      .indices = work->second.data,
                      .floats = floats,
                      .threads = (size_t)options->threads};
    limit bound = limit_of(work);
    limit_job plain = copy;
    plain.loop = bound.loop;
    enum { OP, MEMCPY, LIMIT };
    contender rivals[] = {
        [OP] = {run_op, work}, [MEMCPY] = {run_limit, &copy}, [LIMIT] = {run_limit, &plain}};
    size_t count = bound.loop ? COUNT_OF(rivals) : COUNT_OF(rivals) - 1;
    bool timed = time_contenders(rivals, count, options->seconds > 0 ? options->seconds : DEFAULT_SECONDS);
    mrt_mat_release(&target);
    if (!timed || !succeeded(work->status))
        return false;

    double op_ms = rivals[OP].median_ms;
    report_row(report, name, "matrt", op_ms);
    report_number(report, "gb_per_s", "GB/s", "%.1f", (double)(floats * sizeof(float)) / op_ms * 1e-6);
    report_number(report, "memcpy_ms", "memcpy ms", "%.4g", rivals[MEMCPY].median_ms);
    report_number(report, "percent_of_memcpy", "of memcpy", "%.0f%%", 100 * rivals[MEMCPY].median_ms / op_ms);
    double multiplies = (double)floats * multiplies_of(work->op);
    if (bound.loop)
        report_limit(report, bound.name, rivals[LIMIT].median_ms, op_ms);
    else if (multiplies > 0)
        report_limit(report, "multiplies", multiply_adds_ms(multiplies, options->threads), op_ms);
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
static const operation top_few[] = {{"top2", TOP_K, 2}, {"top8", TOP_K, 8}};
static const operation top_many[] = {{"top50", TOP_K, 50}, {"top100", TOP_K, 100}};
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
 * a segmenter's classes, and a network's last map. */
static const operand for_reductions[] = {
    {MATRIX(128, 384), 1},         {MATRIX(128, 384), 0},         {MATRIX(2048, 2048), 1},
    {MATRIX(2048, 2048), 0},       {MATRIX(1, 49152), 1},         {MATRIX(8400, 16), 1},
    {MATRIX(8400, 16), 0},         {MATRIX(80, 8400), 0},         {PLANES(64, 56, 56), 0, true},
    {PLANES(64, 56, 56), 1, true}, {PLANES(64, 56, 56), 2, true}, {MATRIX(2000, 49), 1},
    {MATRIX(20000, 3), 1},         {MATRIX(20000, 3), 0},         {PLANES(21, 64, 64), 0, true},
    {PLANES(512, 7, 7), 1},        {PLANES(512, 7, 7), 2},        {PLANES(512, 7, 7), 2, true}};
static const operand for_scans[] = {{MATRIX(128, 384), 1}, {MATRIX(1, 49152), 1}, {MATRIX(512, 512), 0}};
/* A router's experts, a classifier's classes, and a detector's; then a detector's boxes, and logits. */
static const operand for_top_few[] = {
    {MATRIX(4096, 8), 1}, {MATRIX(2048, 64), 1}, {MATRIX(256, 1000), 1}, {MATRIX(80, 8400), 0}};
static const operand for_top_many[] = {{MATRIX(1, 8400), 1}, {MATRIX(1, 25200), 1}, {MATRIX(1, 49152), 1}};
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
                               TABLE("The top few of many sequences", top_few, for_top_few),
                               TABLE("The top of one long sequence", top_many, for_top_many),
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
