/* A loop's indices are cut into contiguous shares, one for each thread. A thread works through its own from
 * the front, and then steals from the back of the others'.
 *
 * The caller waits for indices, never for threads. A worker joins a loop by claiming an index from its share,
 * and until it reports that index done the loop cannot end, so only then does it read the job. A worker that
 * is asleep, descheduled or lost in a fork has claimed nothing, and its share is simply stolen. */
#include "base/error.h"
#include "base/float_mode.h"
#include "base/os_cpu.h"
#include "base/os_memory.h"
#include "base/os_thread.h"
#include "base/os_thread_local.h"
#include "base/sizes.h"

#include <matrt/threads.h>
#include <stdalign.h>
#include <string.h>

enum {
    CACHE_LINE_PAIR = 128, /* prefetchers fetch lines two at a time */
    /* Bridges the serial steps between a network's layers, and is under 1% of a video frame. */
    SPIN_NANOSECONDS = 200000,
    YIELD_NANOSECONDS = 20000, /* between two yields of a thread that spins */
    SPINS_PER_CLOCK_READ = 32,
    MAX_JOB_INDICES = 1 << 24, /* a longer loop runs as several jobs, so that a range fits in one word */
    CALLER_ASLEEP = 1 << 30,   /* a flag in `unfinished`, above any count of indices */
    BUSY = 1,                  /* a flag in `state`, below the number of the process */
    NEXT_PROCESS = 2           /* what a fork adds to that number */
};

typedef struct pool_job {
    mrt_task task;
    void *user;
    size_t first_index;
    float_mode mode;
    int threads;
    bool caller_has_share; /* it has more than the one index that it starts with */
} pool_job;

/* Everything that a worker needs to start arrives in the one cache line that it is watching. */
typedef struct pool_worker {
    alignas(CACHE_LINE_PAIR) _Atomic uint64_t share; /* unclaimed indices; see make_range */
    atomic_uint asleep;
    atomic_bool stop;
    pool_job job;
    mrt_thread_pool *pool;
    os_thread thread;
} pool_worker;

struct mrt_thread_pool {
    int size;
    int running;              /* workers below this have a thread; worker 0 is whoever calls */
    atomic_size_t references; /* the creator, each thread that has it swapped in, and a loop in progress */
    atomic_uint state;        /* the process that the threads run in, plus BUSY during a loop */
    alignas(CACHE_LINE_PAIR) atomic_uint unfinished; /* indices, plus CALLER_ASLEEP */
    pool_worker workers[];
};

static unsigned this_process; /* changes in the child of each fork */
OS_THREAD_LOCAL(mrt_thread_pool *, current_pool)

static uint64_t make_range(uint32_t begin, uint32_t end) { return (uint64_t)end << 32 | begin; }
static uint32_t range_begin(uint64_t range) { return (uint32_t)range; }
static uint32_t range_end(uint64_t range) { return (uint32_t)(range >> 32); }
static uint32_t range_length(uint64_t range) { return range_end(range) - range_begin(range); }

static bool claim_next(pool_worker *worker, uint32_t *index) {
    uint64_t share = atomic_load(&worker->share);
    while (range_length(share))
        if (atomic_compare_exchange_weak(&worker->share, &share, share + 1)) {
            *index = range_begin(share);
            return true;
        }
    return false;
}

/* Claims one index and makes the rest of the stolen half the thief's share, so that short tasks do not fight
 * over one cache line. */
static bool steal(pool_worker *workers, int thief, const pool_job *job, uint32_t *index) {
    for (int distance = 1; distance < job->threads; distance++) {
        pool_worker *victim = &workers[(thief + distance) % job->threads];
        /* Just to look would move a cache line to this core, and back at the start of the next loop. */
        if (victim == workers && !job->caller_has_share)
            continue;
        uint64_t share = atomic_load(&victim->share);
        while (range_length(share)) {
            uint32_t middle = range_begin(share) + range_length(share) / 2;
            if (atomic_compare_exchange_weak(&victim->share, &share,
                                             make_range(range_begin(share), middle))) {
                atomic_store(&workers[thief].share, make_range(middle + 1, range_end(share)));
                *index = middle;
                return true;
            }
        }
    }
    return false;
}

/* Runs the claimed `index`, then all that this worker can get. Returns how many it ran. */
static unsigned work_from(mrt_thread_pool *pool, int worker, uint32_t index) {
    const pool_job job = pool->workers[worker].job;
    unsigned done = 0;
    do {
        job.task(job.user, job.first_index + index, worker);
        done++;
    } while (claim_next(&pool->workers[worker], &index) || steal(pool->workers, worker, &job, &index));
    return done;
}

/* False if the time ran out. It yields now and then, in case the thread that it waits for needs this CPU. */
MRT_INLINE bool spin_until(bool (*ready)(void *), void *subject) {
    int64_t start = 0; /* the clock is not read unless the first spins fail */
    int64_t yielded = 0;
    for (;;) {
        for (int i = 0; i < SPINS_PER_CLOCK_READ; i++) {
            if (ready(subject))
                return true;
            os_spin_pause();
        }
        int64_t now = mrt_os_nanoseconds();
        if (!start) {
            start = now;
            yielded = now;
        }
        if (now - start > SPIN_NANOSECONDS)
            return false;
        if (now - yielded > YIELD_NANOSECONDS) {
            mrt_os_yield();
            yielded = now;
        }
    }
}

static bool is_wanted(void *subject) {
    pool_worker *worker = subject;
    return range_length(atomic_load(&worker->share)) || atomic_load(&worker->stop);
}

/* The sleeper sets `asleep` and then looks for work; the waker gives work and then looks at `asleep`. In a
 * sequentially consistent order, one of them must see the other. */
static void wait_until_wanted(pool_worker *worker) {
    if (spin_until(is_wanted, worker))
        return;
    atomic_store(&worker->asleep, 1);
    while (!is_wanted(worker) && atomic_load(&worker->asleep))
        mrt_os_sleep_on(&worker->asleep, 1);
    atomic_store(&worker->asleep, 0);
}

static void wake(pool_worker *worker) {
    if (atomic_load(&worker->asleep) && atomic_exchange(&worker->asleep, 0))
        mrt_os_wake(&worker->asleep);
}

static void *run_worker(void *argument) {
    pool_worker *worker = argument;
    mrt_thread_pool *pool = worker->pool;
    while (!atomic_load(&worker->stop)) {
        uint32_t index;
        if (!claim_next(worker, &index)) {
            wait_until_wanted(worker);
            continue;
        }
        float_mode_set(worker->job.mode);
        unsigned done = work_from(pool, (int)(worker - pool->workers), index);
        /* A task may leave one, and a worker that held its own pool would keep it alive for ever. */
        if (*current_pool())
            mrt_swap_thread_pool(NULL);
        unsigned left = atomic_fetch_sub(&pool->unfinished, done) - done;
        if (left == CALLER_ASLEEP)
            mrt_os_wake(&pool->unfinished);
    }
    return NULL;
}

static bool is_finished(void *pool) { return atomic_load(&((mrt_thread_pool *)pool)->unfinished) == 0; }

static void wait_until_finished(mrt_thread_pool *pool) {
    if (spin_until(is_finished, pool))
        return;
    atomic_fetch_add(&pool->unfinished, CALLER_ASLEEP);
    unsigned seen = atomic_load(&pool->unfinished);
    while (seen != CALLER_ASLEEP) {
        mrt_os_sleep_on(&pool->unfinished, seen);
        seen = atomic_load(&pool->unfinished);
    }
}

static void run_job(mrt_thread_pool *pool, const pool_job *job, size_t count) {
    size_t threads = (size_t)job->threads;
    atomic_store_explicit(&pool->unfinished, (unsigned)count, memory_order_relaxed);
    /* The caller keeps index 0 for itself, or a quick worker could take it while the others are woken. Its
     * share needs no fence, since the stores to the workers' shares publish it. */
    uint64_t own_share = make_range(1, (uint32_t)size_split(count, threads, 1));
    pool->workers[0].job = *job;
    atomic_store_explicit(&pool->workers[0].share, own_share, memory_order_relaxed);
    for (size_t i = 1; i < threads; i++) {
        uint32_t begin = (uint32_t)size_split(count, threads, i);
        uint32_t end = (uint32_t)size_split(count, threads, i + 1);
        pool->workers[i].job = *job;
        atomic_store(&pool->workers[i].share, make_range(begin, end));
    }
    for (size_t i = 1; i < threads; i++)
        wake(&pool->workers[i]);
    unsigned done = work_from(pool, 0, 0);
    atomic_fetch_sub(&pool->unfinished, done);
    wait_until_finished(pool);
}

/* Returns 0 or an errno value. The pool works with however many started. */
static int start_workers(mrt_thread_pool *pool) {
    for (int i = 0; i < pool->size; i++)
        pool->workers[i] = (pool_worker){.pool = pool};
    for (pool->running = 1; pool->running < pool->size; pool->running++) {
        pool_worker *worker = &pool->workers[pool->running];
        int error = mrt_os_start_thread(&worker->thread, run_worker, worker);
        if (error)
            return error;
    }
    return 0;
}

/* Returns whether the pool went away. */
static bool drop_reference(mrt_thread_pool *pool) {
    if (atomic_fetch_sub(&pool->references, 1) != 1)
        return false;
    int running = atomic_load(&pool->state) == this_process ? pool->running : 0;
    for (int i = 1; i < running; i++) {
        atomic_store(&pool->workers[i].stop, true);
        wake(&pool->workers[i]);
    }
    for (int i = 1; i < running; i++)
        mrt_os_join_thread(&pool->workers[i].thread);
    mrt_os_aligned_free(pool);
    return true;
}

/* A state left by another process means that its workers, and any loop that was running, stayed there. */
static bool try_to_occupy(mrt_thread_pool *pool) {
    unsigned state = atomic_load(&pool->state);
    unsigned occupied = this_process + BUSY;
    if (state == occupied || !atomic_compare_exchange_strong(&pool->state, &state, occupied))
        return false;
    if (state == this_process)
        return true;
    int error = start_workers(pool);
    if (error)
        mrt_diagnose("thread pool: only %d of %d threads could start after fork", pool->running, pool->size);
    return true;
}

void mrt_parallel_for(mrt_thread_pool *pool, size_t count, mrt_task task, void *user) {
    if (!task)
        return;
    if (count < 2 || mrt_thread_pool_size(pool) < 2 || !try_to_occupy(pool)) {
        for (size_t index = 0; index < count; index++)
            task(user, index, 0);
        return;
    }
    atomic_fetch_add(&pool->references, 1); /* a task may swap the pool out, or destroy it */
    pool_job job = {.task = task, .user = user, .mode = float_mode_get()};
    while (job.first_index < count) {
        size_t indices = size_min(count - job.first_index, MAX_JOB_INDICES);
        job.threads = int_min((int)indices, pool->running);
        job.caller_has_share = indices > (size_t)job.threads;
        run_job(pool, &job, indices);
        job.first_index += indices;
    }
    atomic_store_explicit(&pool->state, this_process, memory_order_release);
    drop_reference(pool);
}

static void on_fork_in_child(void) { this_process += NEXT_PROCESS; }

static void on_thread_exit(void) { mrt_swap_thread_pool(NULL); }

static os_exit_hook exit_hook = {.run = on_thread_exit};

/* Not under a `once`, so that a later call tries again after a failure. Threads that race here may each add a
 * fork handler, which does no harm. */
static bool install_hooks(void) {
    static atomic_bool watches_forks;
    if (!watches_forks && !mrt_os_at_fork(NULL, NULL, on_fork_in_child))
        return false;
    watches_forks = true;
    return mrt_os_install_exit_hook(&exit_hook);
}

__attribute__((destructor)) static void remove_exit_hook(void) { mrt_os_remove_exit_hook(&exit_hook); }

int mrt_default_thread_count(void) {
    if (!OS_HAS_THREADS)
        return 1;
    return int_min(int_min(mrt_os_allowed_cpus(), mrt_os_cpu_quota("")), MRT_MAX_THREADS);
}

mrt_thread_pool *mrt_thread_pool_create(int threads) {
    if (threads < 0 || threads > MRT_MAX_THREADS) {
        mrt_set_error(MRT_ERR_ARGUMENT, "thread pool: threads is %d, but must be from 0 to %d", threads,
                      MRT_MAX_THREADS);
        return NULL;
    }
    if (threads == 0 || !OS_HAS_THREADS)
        threads = mrt_default_thread_count();
    bool hooked = install_hooks();
    size_t bytes = size_add(sizeof(mrt_thread_pool), size_mul((size_t)threads, sizeof(pool_worker)));
    mrt_thread_pool *pool = hooked ? mrt_os_aligned_malloc(bytes, alignof(mrt_thread_pool)) : NULL;
    if (!pool) {
        mrt_set_error(MRT_ERR_NO_MEMORY, "thread pool: no %s for a pool of %d threads",
                      hooked ? "memory" : "thread-specific key or fork handler", threads);
        return NULL;
    }
    *pool = (mrt_thread_pool){.size = threads, .references = 1, .state = this_process};
    int error = start_workers(pool);
    if (error) {
        mrt_set_error(MRT_ERR_NO_MEMORY, "thread pool: only %d of %d threads could start: %s", pool->running,
                      threads, strerror(error));
        drop_reference(pool);
        return NULL;
    }
    return pool;
}

void mrt_thread_pool_destroy(mrt_thread_pool *pool) {
    if (pool)
        drop_reference(pool);
}

int mrt_thread_pool_size(const mrt_thread_pool *pool) { return pool ? pool->size : 1; }

mrt_thread_pool *mrt_swap_thread_pool(mrt_thread_pool *next) {
    mrt_thread_pool *previous = *current_pool();
    if (next == previous)
        return previous;
    if (next)
        atomic_fetch_add(&next->references, 1);
    *current_pool() = next;
    mrt_os_arm_exit_hook(&exit_hook, next != NULL);
    if (!previous)
        return NULL;
    bool went_away = drop_reference(previous);
    return went_away ? NULL : previous;
}

mrt_thread_pool *mrt_current_thread_pool(void) { return *current_pool(); }
