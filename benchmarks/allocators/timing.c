#include "benchmarks/allocators/timing.h"

#include "benchmarks/allocators/heaps.h"
#include "benchmarks/harness/timing.h"
#include "tools/common/clock.h"

#include <math.h>
#include <pthread.h>
#include <sched.h>
#include <stdlib.h>
#include <string.h>

enum { THREAD_ROUNDS = 5, SLICE_EVENTS = 4000 };

/* A pair of cache lines, which some CPUs fetch together. Two threads' players must not share one. */
enum { FALSE_SHARING_BYTES = 128 };

/* Plays a trace on a heap, a slice at a time. */
typedef struct player {
    _Alignas(FALSE_SHARING_BYTES) replay_heap heap;
    const allocation_trace *trace;
    void **slots;
    size_t first, end; /* the events that are played again and again */
    size_t next;       /* the event at which the next play starts */
    size_t slice;      /* the events in one play */
    size_t pairs_per_play, plays;
    bool failed;
} player;

static bool warm_up(player *self, const allocation_trace *trace, bool steady) {
    self->trace = trace;
    if (steady) {
        /* Past the filling, and before the emptying and the end of the pass. Every slot is full after each
         * replacement, so any run of whole replacements can follow any other. */
        self->first = trace->slot_count;
        self->end = trace->count - trace->slot_count - 1;
        self->slice = SLICE_EVENTS;
        self->pairs_per_play = SLICE_EVENTS / 2;
    } else {
        self->first = 0;
        self->end = trace->count;
        self->slice = trace->count;
        self->pairs_per_play = trace->allocations;
    }
    self->next = self->first;
    self->slots = calloc(trace->slot_count, sizeof *self->slots);
    if (!self->slots)
        return FAIL("out of memory");
    return replay_events(&self->heap, trace->events, self->end, self->slots);
}

static void play(void *user) {
    player *self = user;
    if (self->next + self->slice > self->end)
        self->next = self->first;
    if (!self->failed)
        self->failed =
            !replay_events(&self->heap, self->trace->events + self->next, self->slice, self->slots);
    self->next += self->slice;
    self->plays++;
}

static void release_blocks(player *self) {
    if (self->slots)
        replay_release(&self->heap, self->slots, self->trace->slot_count);
    free((void *)self->slots);
}

bool time_heaps(heap_result *results, size_t count, const allocation_trace *trace, bool steady,
                double seconds) {
    player players[MOST_HEAPS] = {0};
    contender contenders[MOST_HEAPS];
    uint64_t cold_calls[MOST_HEAPS] = {0};
    bool ok = true;
    for (size_t i = 0; ok && i < count; i++) {
        ok = open_heap(&players[i].heap, results[i].name) && warm_up(&players[i], trace, steady);
        if (!ok)
            record_failure("%s: %s", results[i].name, last_failure());
        cold_calls[i] = mrt_allocator_get_stats(players[i].heap.allocator).upstream_calls;
        contenders[i] = (contender){play, &players[i]};
    }
    ok = ok && time_contenders(contenders, count, seconds);
    for (size_t i = 0; i < count; i++) {
        player *timed = &players[i];
        if (ok && timed->failed)
            ok = FAIL("%s: %s", results[i].name, last_failure());
        if (ok) {
            uint64_t calls = mrt_allocator_get_stats(timed->heap.allocator).upstream_calls - cold_calls[i];
            results[i].ns_per_pair = contenders[i].median_ms * 1e6 / (double)timed->pairs_per_play;
            results[i].upstream_calls =
                results[i].is_peer || steady ? NAN : (double)calls / (double)(timed->plays * trace->passes);
        }
        release_blocks(timed);
        mrt_allocator_destroy(timed->heap.allocator);
    }
    return ok;
}

/* ---- One heap on two threads ---- */

/* Each round has three turns: the first thread alone, the second alone, and both together. */
enum { THREADS = 2, TURNS_PER_ROUND = THREADS + 1 };

typedef struct two_thread_run {
    player players[THREADS];
    const allocation_trace *traces[THREADS];
    bool steady;
    pthread_barrier_t barrier;
    cpu_set_t cpus;
    double turn_seconds;
    double alone[THREADS][THREAD_ROUNDS], together[THREADS][THREAD_ROUNDS]; /* pairs a microsecond */
} two_thread_run;

static double play_for(player *self, double seconds) {
    double start = now_seconds();
    double elapsed;
    self->plays = 0;
    do {
        play(self);
        elapsed = now_seconds() - start;
    } while (elapsed < seconds);
    return (double)(self->plays * self->pairs_per_play) / (elapsed * 1e6);
}

/* Turns are too short for the scheduler to move two threads apart by itself. */
static void pin_to_cpu(const cpu_set_t *allowed, size_t nth) {
    size_t passed = 0;
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (!CPU_ISSET(cpu, allowed))
            continue;
        if (passed == nth) {
            cpu_set_t one;
            CPU_ZERO(&one);
            CPU_SET(cpu, &one);
            sched_setaffinity(0, sizeof one, &one);
            return;
        }
        passed++;
    }
}

static void run_turns(two_thread_run *shared, size_t thread) {
    player *self = &shared->players[thread];
    pin_to_cpu(&shared->cpus, thread);
    self->failed = !warm_up(self, shared->traces[thread], shared->steady);
    for (size_t round = 0; round < THREAD_ROUNDS; round++) {
        for (size_t soloist = 0; soloist < THREADS; soloist++) {
            pthread_barrier_wait(&shared->barrier);
            if (soloist == thread)
                shared->alone[thread][round] = play_for(self, shared->turn_seconds);
        }
        pthread_barrier_wait(&shared->barrier);
        shared->together[thread][round] = play_for(self, shared->turn_seconds);
    }
    pthread_barrier_wait(&shared->barrier);
    release_blocks(self);
    sched_setaffinity(0, sizeof shared->cpus, &shared->cpus);
}

static void *run_second_thread(void *shared) {
    run_turns(shared, 1);
    return NULL;
}

bool time_heap_on_threads(heap_result *result, const allocation_trace *first, const allocation_trace *second,
                          bool steady, double seconds) {
    two_thread_run shared = {.traces = {first, second},
                             .steady = steady,
                             .turn_seconds = seconds / (TURNS_PER_ROUND * THREAD_ROUNDS)};
    if (!open_heap(&shared.players[0].heap, result->name))
        return false;
    shared.players[1].heap = shared.players[0].heap;
    sched_getaffinity(0, sizeof shared.cpus, &shared.cpus);
    pthread_barrier_init(&shared.barrier, NULL, THREADS);
    pthread_t thread;
    int error = pthread_create(&thread, NULL, run_second_thread, &shared);
    if (!error) {
        run_turns(&shared, 0);
        pthread_join(thread, NULL);
    }
    pthread_barrier_destroy(&shared.barrier);
    mrt_allocator_destroy(shared.players[0].heap.allocator);
    if (error)
        return FAIL("cannot start a thread: %s", strerror(error));
    double alone[THREAD_ROUNDS], together[THREAD_ROUNDS];
    for (size_t round = 0; round < THREAD_ROUNDS; round++) {
        alone[round] = (shared.alone[0][round] + shared.alone[1][round]) / THREADS;
        together[round] = shared.together[0][round] + shared.together[1][round];
    }
    result->pairs_per_us[0] = median(alone, THREAD_ROUNDS);
    result->pairs_per_us[1] = median(together, THREAD_ROUNDS);
    if (shared.players[0].failed || shared.players[1].failed)
        return FAIL("%s ran out of memory", result->name);
    return true;
}
