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

typedef struct player {
    _Alignas(128) replay_heap heap;
    const allocation_trace *trace;
    void **slots;
    size_t first, end; /* the events that are played again and again */
    size_t next, slice;
    size_t pairs_per_play, plays;
    bool failed;
} player;

/* A churn's slots are all full between replacements, so any even run of those can follow any other. */
static bool warm_up(player *self, const allocation_trace *trace, bool steady) {
    self->trace = trace;
    self->first = self->next = steady ? trace->slot_count : 0;
    self->end = steady ? trace->count - trace->slot_count - 1 : trace->count;
    self->slice = steady ? SLICE_EVENTS : trace->count;
    self->pairs_per_play = steady ? SLICE_EVENTS / 2 : trace->allocations;
    self->slots = calloc(trace->slot_count, sizeof *self->slots);
    return self->slots ? replay_events(&self->heap, trace->events, self->end, self->slots)
                       : FAIL("out of memory");
}

static void play(void *user) {
    player *self = user;
    if (self->next + self->slice > self->end)
        self->next = self->first;
    self->failed = self->failed ||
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
        ok = (open_heap(&players[i].heap, results[i].name) && warm_up(&players[i], trace, steady)) ||
             FAIL("%s: %s", results[i].name, last_failure());
        cold_calls[i] = mrt_allocator_get_stats(players[i].heap.allocator).upstream_calls;
        contenders[i] = (contender){play, &players[i]};
    }
    ok = ok && time_contenders(contenders, count, seconds);
    for (size_t i = 0; i < count; i++) {
        player *timed = &players[i];
        ok = ok && (!timed->failed || FAIL("%s: %s", results[i].name, last_failure()));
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

typedef struct race {
    player players[2];
    const allocation_trace *traces[2];
    bool steady;
    pthread_barrier_t barrier;
    cpu_set_t cpus;
    double turn_seconds;
    double rates[2][3][THREAD_ROUNDS]; /* of each thread: in its turn alone, the other's, and together */
} race;

static double play_for(player *self, double seconds) {
    double start = now_seconds();
    double elapsed;
    self->plays = 0;
    do
        play(self);
    while ((elapsed = now_seconds() - start) < seconds);
    return (double)(self->plays * self->pairs_per_play) / (elapsed * 1e6);
}

/* Turns are too short for the scheduler to move two threads apart by itself. */
static void pin_to_cpu(const cpu_set_t *allowed, size_t nth) {
    for (size_t cpu = 0; cpu < CPU_SETSIZE; cpu++) {
        if (CPU_ISSET(cpu, allowed) && nth-- == 0) {
            cpu_set_t one;
            CPU_ZERO(&one);
            CPU_SET(cpu, &one);
            sched_setaffinity(0, sizeof one, &one);
        }
    }
}

static void run_turns(race *shared, size_t thread) {
    player *self = &shared->players[thread];
    pin_to_cpu(&shared->cpus, thread);
    self->failed = !warm_up(self, shared->traces[thread], shared->steady);
    for (size_t round = 0; round < THREAD_ROUNDS; round++) {
        for (size_t turn = 0; turn < 3; turn++) {
            pthread_barrier_wait(&shared->barrier);
            if (turn == thread || turn == 2)
                shared->rates[thread][turn][round] = play_for(self, shared->turn_seconds);
        }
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
    race shared = {
        .traces = {first, second}, .steady = steady, .turn_seconds = seconds / (3 * THREAD_ROUNDS)};
    if (!open_heap(&shared.players[0].heap, result->name))
        return false;
    shared.players[1].heap = shared.players[0].heap;
    sched_getaffinity(0, sizeof shared.cpus, &shared.cpus);
    pthread_barrier_init(&shared.barrier, NULL, 2);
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
        alone[round] = (shared.rates[0][0][round] + shared.rates[1][1][round]) / 2;
        together[round] = shared.rates[0][2][round] + shared.rates[1][2][round];
    }
    result->pairs_per_us[0] = median(alone, THREAD_ROUNDS);
    result->pairs_per_us[1] = median(together, THREAD_ROUNDS);
    return !(shared.players[0].failed || shared.players[1].failed) ||
           FAIL("%s ran out of memory", result->name);
}
