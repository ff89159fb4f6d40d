/* Times several implementations of one job, the "contenders". They take short turns, round after round, so
 * that a drift in the machine's speed affects them all alike. */
#ifndef BENCHMARKS_HARNESS_TIMING_H
#define BENCHMARKS_HARNESS_TIMING_H

#include <stdbool.h>
#include <stddef.h>

typedef struct contender {
    void (*run)(void *user);
    void *user;
    double median_ms; /* the result, for one call */
} contender;

/* Spends about `seconds` in all, in rounds that give each contender a turn. A turn starts once every other
 * thread of the process is asleep, and warms up before it measures. Fails only without memory. */
bool time_contenders(contender *contenders, size_t count, double seconds);

/* Returns once no other thread of this process is running, or after a quarter of a second. */
void wait_for_idle_threads(void);

#endif
