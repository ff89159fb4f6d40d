/* What an allocator's first calls cost, in a fresh process. That has a second thread, since a system's set-up
 * calls can be far slower with one. */
#include "benchmarks/allocators/timing.h"
#include "tools/common/allocator_names.h"
#include "tools/common/clock.h"

#include <errno.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

enum { PAIRS = 500, LIVE_BLOCKS = 4, SIZES = 7, SMALLEST_BYTES = 256, PROCESSES = 7 };

static void *sleep_forever(void *unused) {
    for (;;)
        pause();
    return unused;
}

/* Negative if a call failed. The process is about to end, so it cleans nothing up. */
static double time_here(const char *name) {
    pthread_t second;
    if (pthread_create(&second, NULL, sleep_forever, NULL) != 0)
        return -1;
    void *blocks[LIVE_BLOCKS] = {0};
    double start = now_seconds();
    mrt_allocator *allocator = create_named_allocator(name);
    for (size_t first = 0; first < PAIRS; first += LIVE_BLOCKS) {
        for (size_t i = 0; i < LIVE_BLOCKS; i++) {
            blocks[i] = mrt_alloc(allocator, (size_t)SMALLEST_BYTES << ((first + i) % SIZES));
            if (!blocks[i])
                return -1;
        }
        for (size_t i = 0; i < LIVE_BLOCKS; i++)
            mrt_free(allocator, blocks[i]);
    }
    return (now_seconds() - start) * 1e3;
}

static bool time_in_a_child(const char *name, double *ms) {
    int ends[2];
    if (pipe(ends) != 0)
        return FAIL("cannot make a pipe: %s", strerror(errno));
    pid_t child = fork();
    if (child == 0) {
        *ms = time_here(name);
        _exit(write(ends[1], ms, sizeof *ms) == sizeof *ms ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    close(ends[1]);
    bool answered = read(ends[0], ms, sizeof *ms) == sizeof *ms;
    close(ends[0]);
    if (child > 0)
        waitpid(child, NULL, 0);
    if (!answered || *ms < 0)
        return FAIL("cannot time the first calls of %s in a new process", name);
    return true;
}

bool time_first_calls(const char *name, double *median_ms) {
    double times[PROCESSES];
    for (size_t i = 0; i < PROCESSES; i++)
        if (!time_in_a_child(name, &times[i]))
            return false;
    *median_ms = median(times, PROCESSES);
    return true;
}
