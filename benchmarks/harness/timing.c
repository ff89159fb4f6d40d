#include "benchmarks/harness/timing.h"

#include "tools/common/clock.h"
#include "tools/common/failure.h"

#include <dirent.h>
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum { FEWEST_ROUNDS = 3, MOST_ROUNDS = 64, SAMPLES_PER_TURN = 64 };

/* Long enough to warm the caches and wake the threads, and short beside the machine's changes of speed. */
static const double TURN_SECONDS = 0.008;
/* A sample repeats a short call for this long, so that reading the clock does not count. */
static const double SAMPLE_SECONDS = 100e-6;
/* A call this long needs no warm-up, so its first run is a sample. */
static const double LONG_CALL_SECONDS = 0.05;

/* The part of a turn that warms up. */
static const double WARM_UP_SHARE = 0.25;
/* Longer than any peer's idle threads spin. */
static const double LONGEST_WAIT_SECONDS = 0.25;
/* Stands in for a call that was too short for the clock. */
static const double SHORTEST_CALL_SECONDS = 1e-8;

/* The file starts with "ID (NAME) STATE", and a name may hold brackets. */
static bool thread_is_running(const char *id) {
    char path[300], status[256] = "";
    snprintf(path, sizeof path, "/proc/self/task/%s/stat", id);
    FILE *file = fopen(path, "r");
    if (!file)
        return false;
    const char *name_end = fgets(status, sizeof status, file) ? strrchr(status, ')') : NULL;
    fclose(file);
    return name_end && strncmp(name_end, ") R", 3) == 0;
}

/* Without /proc the answer is yes, so that the caller waits for as long as any pool spins. */
static bool other_threads_may_run(void) {
    DIR *threads = opendir("/proc/self/task");
    if (!threads)
        return true;
    int running = 0;
    for (const struct dirent *entry = readdir(threads); entry; entry = readdir(threads))
        if (entry->d_name[0] != '.' && thread_is_running(entry->d_name))
            running++;
    closedir(threads);
    return running > 1; /* one is the caller */
}

/* It does not sleep, because the core would slow down or go to another process. */
void wait_for_idle_threads(void) {
    double deadline = now_seconds() + LONGEST_WAIT_SECONDS;
    while (other_threads_may_run() && now_seconds() < deadline) {
    }
}

static double seconds_per_call(const contender *timed, size_t calls) {
    double start = now_seconds();
    for (size_t i = 0; i < calls; i++)
        timed->run(timed->user);
    return (now_seconds() - start) / (double)calls;
}

typedef struct sample_list {
    size_t count;
    double seconds[MOST_ROUNDS * SAMPLES_PER_TURN];
} sample_list;

static void take_turn(const contender *timed, sample_list *samples, double seconds) {
    wait_for_idle_threads();
    double start = now_seconds();
    double estimate;
    do
        estimate = seconds_per_call(timed, 1);
    while (now_seconds() - start < seconds * WARM_UP_SHARE);
    if (estimate > LONG_CALL_SECONDS) {
        samples->seconds[samples->count++] = estimate;
        return;
    }
    double sample_seconds = fmax(SAMPLE_SECONDS, seconds / SAMPLES_PER_TURN);
    size_t calls = (size_t)(sample_seconds / fmax(estimate, SHORTEST_CALL_SECONDS)) + 1;
    size_t limit = samples->count + SAMPLES_PER_TURN;
    do
        samples->seconds[samples->count++] = seconds_per_call(timed, calls);
    while (samples->count < limit && now_seconds() - start < seconds);
}

bool time_contenders(contender *contenders, size_t count, double seconds) {
    sample_list *samples = calloc(count, sizeof *samples);
    if (!samples)
        return FAIL("out of memory for the timings");
    double share = seconds / (double)count;
    double deadline = now_seconds() + seconds;
    /* TURN_SECONDS, unless a contender's share of the time would then make too few rounds or too many. */
    double turn = fmax(fmin(TURN_SECONDS, share / FEWEST_ROUNDS), share / MOST_ROUNDS);
    for (int round = 0; round < MOST_ROUNDS && (round < FEWEST_ROUNDS || now_seconds() < deadline); round++)
        for (size_t i = 0; i < count; i++)
            take_turn(&contenders[i], &samples[i], turn);
    for (size_t i = 0; i < count; i++)
        contenders[i].median_ms = median(samples[i].seconds, samples[i].count) * 1e3;
    free(samples);
    return true;
}
