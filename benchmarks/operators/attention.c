/* `matrt-bench attention`: whole sequences against the cores' peak, and one query against the time that it
 * takes to read its cache. */
#include "benchmarks/harness/timing.h"
#include "benchmarks/operators/limits.h"
#include "benchmarks/subjects.h"

#include <math.h>
#include <matrt/attention.h>
#include <matrt/core.h>
#include <string.h>

enum { HEADS = 12, HEAD_SIZE = 64, WIDTH = HEADS * HEAD_SIZE };

static const double DEFAULT_SECONDS = 0.4, PEAK_SECONDS = 0.05, TOLERANCE = 1e-5;

/* How the queries are kept from some keys. */
typedef enum masking { UNMASKED, CAUSAL, MASKED } masking;

typedef struct attention_job {
    mrt_mat query, key, value, mask, output;
    mrt_attention_options options;
    bool failed;
} attention_job;

/* Sixteenths from -1 to 1. None of their bytes is UNUSED_BYTE. */
enum { UNUSED_BYTE = 0xFF };
static bool create_random(mrt_mat *mat, mrt_shape shape) {
    static uint32_t state;
    if (mrt_mat_create(mat, shape, MRT_F32, 1, NULL) != MRT_OK)
        return FAIL("%s", mrt_last_error());
    for (size_t i = 0; i < mrt_mat_storage_bytes(mat) / sizeof(float); i++) {
        state = state * 1664525U + 1013904223U;
        ((float *)mat->data)[i] = (float)(state >> 27) / 16 - 1;
    }
    return true;
}

static void attend(void *user) {
    attention_job *job = user;
    job->failed |=
        mrt_attention(&job->output, &job->query, &job->key, &job->value, &job->options, NULL) != MRT_OK;
}

/* One token of the last head of an operand, in either layout. */
static const float *last_head(const mrt_mat *mat, mrt_heads heads, int token) {
    if (heads.count)
        return (const float *)mrt_mat_row_data(mat, token, 0, 0) + heads.first_column + WIDTH - HEAD_SIZE;
    return mrt_mat_row_data(mat, token, 0, mat->c - 1);
}

/* The last value of the output, by a plain sum. Its query sees every key. */
static double expected_last_value(const attention_job *job) {
    int last_query = job->query.h - 1;
    const float *query = last_head(&job->query, job->options.query, last_query);
    const float *mask = job->mask.data ? mrt_mat_row_data(&job->mask, last_query, 0, 0) : NULL;
    double sum = 0, total = 0;
    for (int token = 0; token < job->key.h; token++) {
        const float *key = last_head(&job->key, job->options.key, token);
        double score = mask ? mask[token] : 0;
        for (int i = 0; i < HEAD_SIZE; i++)
            score += (double)query[i] * key[i] / sqrt(HEAD_SIZE);
        sum += exp(score) * last_head(&job->value, job->options.value, token)[HEAD_SIZE - 1];
        total += exp(score);
    }
    return sum / total;
}

static bool check_and_time(attention_job *job, contender *rivals, size_t count,
                           const bench_options *options) {
    attend(job);
    if (job->failed)
        return FAIL("%s", mrt_last_error());
    double got = last_head(&job->output, job->options.query, job->output.h - 1)[HEAD_SIZE - 1];
    double expected = expected_last_value(job);
    if (!(fabs(got - expected) <= TOLERANCE))
        return FAIL("the last value is %g, not %g", got, expected);
    if (!time_contenders(rivals, count, options->seconds > 0 ? options->seconds : DEFAULT_SECONDS))
        return false;
    return !job->failed || FAIL("a timed call failed");
}

static void release_job(attention_job *job) {
    mrt_mat_release(&job->query);
    mrt_mat_release(&job->key);
    mrt_mat_release(&job->value);
    mrt_mat_release(&job->mask);
    mrt_mat_release(&job->output);
}

/* The query, the keys and the values are the three thirds of one Mat, as a fused projection leaves them. */
static bool create_projection(attention_job *job, int tokens, masking kind) {
    job->options = (mrt_attention_options){.query = {HEADS, HEAD_SIZE},
                                           .key = {HEADS, HEAD_SIZE, WIDTH},
                                           .value = {HEADS, HEAD_SIZE, 2 * WIDTH},
                                           .causal = kind == CAUSAL,
                                           .mask = &job->mask};
    if (!create_random(&job->query, (mrt_shape){.dims = 2, .w = 3 * WIDTH, .h = tokens}))
        return false;
    mrt_mat_share(&job->key, &job->query);
    mrt_mat_share(&job->value, &job->query);
    return kind != MASKED || create_random(&job->mask, (mrt_shape){.dims = 2, .w = tokens, .h = tokens});
}

static bool bench_sequence(const bench_options *options, bench_report *report, int tokens, masking kind) {
    static const char *const kinds[] = {[UNMASKED] = "full", [CAUSAL] = "causal", [MASKED] = "masked"};
    char name[64];
    snprintf(name, sizeof name, "attention.%s.%d", kinds[kind], tokens);
    if (!begin_case(options, name))
        return true;
    attention_job job = {0};
    contender timed = {attend, &job};
    bool passed = create_projection(&job, tokens, kind) && check_and_time(&job, &timed, 1, options);
    release_job(&job);
    if (!passed)
        return FAIL("%s: %s", name, last_failure());

    /* Each pair of a query and a key that it sees takes two products of a head's size. */
    double pairs = kind == CAUSAL ? tokens * (tokens + 1.0) / 2 : (double)tokens * tokens;
    double gflops = 4 * pairs * WIDTH / timed.median_ms * 1e-6;
    wait_for_idle_threads();
    double peak_gflops = mrt_cpu_peak_gflops(PEAK_SECONDS) * options->threads;
    report_row(report, name, "matrt", timed.median_ms);
    report_number(report, "gflops", "GFLOP/s", "%.1f", gflops);
    report_number(report, "percent_of_peak", "of peak", "%.0f%%", 100 * gflops / peak_gflops);
    return true;
}

/* memchr is the C library's fastest way to read memory, and here it reads to the end. */
static void read_head(void *user, size_t head, int worker) {
    (void)worker;
    attention_job *job = user;
    size_t bytes = (size_t)job->key.h * HEAD_SIZE * sizeof(float);
    if (memchr(mrt_mat_channel_data(&job->key, (int)head), UNUSED_BYTE, bytes) ||
        memchr(mrt_mat_channel_data(&job->value, (int)head), UNUSED_BYTE, bytes))
        job->failed = true;
}

static void read_cache(void *user) {
    attention_job *job = user;
    mrt_parallel_for(mrt_current_thread_pool(), (size_t)job->key.c, read_head, job);
}

static bool bench_decoding(const bench_options *options, bench_report *report, int tokens, int key_heads) {
    char name[64];
    snprintf(name, sizeof name, "attention.%s.%d", key_heads == HEADS ? "decode" : "decode-grouped", tokens);
    if (!begin_case(options, name))
        return true;
    attention_job job = {.options = {.query = {HEADS}}};
    contender rivals[] = {{attend, &job}, {read_cache, &job}};
    mrt_shape cache = {.dims = 3, .w = HEAD_SIZE, .h = tokens, .c = key_heads};
    bool passed = create_random(&job.query, (mrt_shape){.dims = 2, .w = WIDTH, .h = 1}) &&
                  create_random(&job.key, cache) && create_random(&job.value, cache) &&
                  check_and_time(&job, rivals, COUNT_OF(rivals), options);
    size_t bytes = 2 * mrt_mat_storage_bytes(&job.key);
    release_job(&job);
    if (!passed)
        return FAIL("%s: %s", name, last_failure());

    report_row(report, name, "matrt", rivals[0].median_ms);
    report_bytes(report, "cache_bytes", "cache", bytes);
    report_number(report, "gb_per_s", "GB/s", "%.1f", (double)bytes / rivals[0].median_ms * 1e-6);
    report_number(report, "read_ms", "reading ms", "%.4g", rivals[1].median_ms);
    report_number(report, "percent_of_read", "of reading", "%.0f%%",
                  100 * rivals[1].median_ms / rivals[0].median_ms);
    /* Each head of the query multiplies a whole head of keys and one of values, however many heads share
     * them. */
    double peak_ms = multiply_adds_ms(2.0 * tokens * WIDTH, options->threads);
    report_number(report, "percent_of_peak", "of peak", "%.0f%%", 100 * peak_ms / rivals[0].median_ms);
    return true;
}

bool bench_attention(const bench_options *options, bench_report *report) {
    static const struct {
        int tokens;
        masking kind;
    } sequences[] = {{197}, {512}, {2048}, {512, MASKED}, {512, CAUSAL}, {2048, CAUSAL}};
    static const struct {
        int tokens, key_heads;
    } caches[] = {{197, HEADS},   {512, HEADS},      {2048, HEADS},
                  {16384, HEADS}, {2048, HEADS / 3}, {16384, HEADS / 3}};
    const char *plural = options->threads > 1 ? "s" : "";

    report_table(report, "attention", "%d heads of %d from a fused projection: %s, %d thread%s", HEADS,
                 HEAD_SIZE, mrt_isa_name(mrt_isa_current()), options->threads, plural);
    for (size_t i = 0; i < COUNT_OF(sequences); i++)
        if (!bench_sequence(options, report, sequences[i].tokens, sequences[i].kind))
            return false;
    report_table(report, "attention", "One query, against reading its cache on %d thread%s", options->threads,
                 plural);
    for (size_t i = 0; i < COUNT_OF(caches); i++)
        if (!bench_decoding(options, report, caches[i].tokens, caches[i].key_heads))
            return false;
    return true;
}
