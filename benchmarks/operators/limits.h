/* Plain loops that show how fast the hardware lets an op run. Each does only the part of the op's work that
 * its name says, on the op's own input and on as many threads. */
#ifndef BENCHMARKS_OPERATORS_LIMITS_H
#define BENCHMARKS_OPERATORS_LIMITS_H

#include <matrt/core.h>

/* Writes results [first, end), one for each float of `from`. `indices` are those of a take. */
typedef void (*limit_loop)(float *to, const float *from, const int32_t *indices, size_t first, size_t end);

typedef struct limit {
    const char *name;
    limit_loop loop; /* NULL if this machine has no such loop */
} limit;

limit limit_of_memcpy(void);

/* A take of single scalars, as C writes it: the load units set its pace, or the cache lines that they fetch.
 */
limit limit_of_scalar_loads(void);

/* The loads and stores of a take that transposes through the first-level cache, with none of its shuffles. */
limit limit_of_two_copies(void);

/* These three need the kernels' own vectors, so they exist only while the instruction set is AVX2. */
limit limit_of_roots(void);
limit limit_of_divisions(void);
limit limit_of_conversions(void); /* from fp32 to fp64 and back */

typedef struct limit_job {
    limit_loop loop;
    float *to;
    const float *from;
    const int32_t *indices;
    size_t floats, threads;
} limit_job;

/* Runs a limit_job on the current pool, with an equal share for each thread. */
void run_limit(void *job);

/* The least time for `count` multiply-adds of single floats, at the peak rate of `threads` cores. */
double multiply_adds_ms(double count, int threads);

#endif
