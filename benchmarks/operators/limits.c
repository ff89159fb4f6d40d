#include "benchmarks/operators/limits.h"

#include "benchmarks/harness/timing.h"

#include <matrt/cpu.h>
#include <string.h>

static void copy(float *to, const float *from, const int32_t *indices, size_t first, size_t end) {
    (void)indices;
    memcpy(to + first, from + first, (end - first) * sizeof *to);
}

limit limit_of_memcpy(void) { return (limit){"memcpy", copy}; }

static void load_scalars(float *restrict to, const float *restrict from, const int32_t *restrict indices,
                         size_t first, size_t end) {
#pragma GCC unroll 8
    for (size_t i = first; i < end; i++)
        to[i] = from[indices[i]];
}

limit limit_of_scalar_loads(void) { return (limit){"scalar loads", load_scalars}; }

static void copy_twice(float *to, const float *from, const int32_t *indices, size_t first, size_t end) {
    (void)indices;
    enum { STAGE_FLOATS = 512 };
    _Alignas(64) float stage[STAGE_FLOATS];
    void *(*volatile copy_bytes)(void *, const void *, size_t) = memcpy; /* or the two would be made one */
    for (size_t start = first; start < end; start += STAGE_FLOATS) {
        size_t floats = end - start < STAGE_FLOATS ? end - start : STAGE_FLOATS;
        copy_bytes(stage, from + start, floats * sizeof *to);
        copy_bytes(to + start, stage, floats * sizeof *to);
    }
}

limit limit_of_two_copies(void) { return (limit){"two copies", copy_twice}; }

#if defined(__x86_64__)
#include <immintrin.h>

enum { AVX_LANES = 8 };

/* Defines a limit_loop from an expression in the vector `x`. It leaves out the floats that do not fill one.
 */
#define DEFINE_AVX_LOOP(name, expression)                                                                    \
    __attribute__((target("avx"))) static void name(float *to, const float *from, const int32_t *indices,    \
                                                    size_t first, size_t end) {                              \
        (void)indices;                                                                                       \
        for (size_t i = first; i + AVX_LANES <= end; i += AVX_LANES) {                                       \
            __m256 x = _mm256_loadu_ps(from + i);                                                            \
            _mm256_storeu_ps(to + i, (expression));                                                          \
        }                                                                                                    \
    }

__attribute__((target("avx"))) static inline __m256 to_doubles_and_back(__m256 x) {
    __m256d low = _mm256_cvtps_pd(_mm256_castps256_ps128(x));
    __m256d high = _mm256_cvtps_pd(_mm256_extractf128_ps(x, 1));
    __asm__("" : "+x"(low), "+x"(high)); /* or the compiler would cancel the conversions */
    return _mm256_setr_m128(_mm256_cvtpd_ps(low), _mm256_cvtpd_ps(high));
}

DEFINE_AVX_LOOP(take_roots, _mm256_sqrt_ps(x))
DEFINE_AVX_LOOP(divide, _mm256_div_ps(_mm256_set1_ps(1), x))
DEFINE_AVX_LOOP(convert, to_doubles_and_back(x))

#define IF_AVX2(loop) (mrt_isa_current() == MRT_ISA_AVX2 ? (loop) : NULL)
#else
#define IF_AVX2(loop) NULL
#endif

limit limit_of_roots(void) { return (limit){"roots", IF_AVX2(take_roots)}; }
limit limit_of_divisions(void) { return (limit){"divisions", IF_AVX2(divide)}; }
limit limit_of_conversions(void) { return (limit){"conversions", IF_AVX2(convert)}; }

static void run_share(void *user, size_t share, int worker) {
    (void)worker;
    const limit_job *job = user;
    size_t first = job->floats * share / job->threads;
    size_t end = job->floats * (share + 1) / job->threads;
    job->loop(job->to, job->from, job->indices, first, end);
}

void run_limit(void *job) {
    mrt_parallel_for(mrt_current_thread_pool(), ((const limit_job *)job)->threads, run_share, job);
}

double multiply_adds_ms(double count, int threads) {
    const double flops_in_each = 2;
    const double peak_seconds = 0.02;
    wait_for_idle_threads();
    double gflops = mrt_cpu_peak_gflops(peak_seconds) * threads;
    return count * flops_in_each / gflops * 1e-6;
}
