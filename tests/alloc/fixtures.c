#include "tests/alloc/fixtures.h"

#include "base/os_memory.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>
#include <sys/wait.h>
#include <unistd.h>
#if __has_include(<valgrind/valgrind.h>)
#include <valgrind/valgrind.h>
#else
#define RUNNING_ON_VALGRIND 0
#endif

static void *forward_allocate(void *upstream, size_t size, size_t alignment) {
    return mrt_alloc_aligned(upstream, size, alignment);
}

static void forward_free(void *upstream, void *block, size_t size) {
    (void)size;
    mrt_free(upstream, block);
}

mrt_allocator *try_create(int id, mrt_allocator *upstream) {
    switch (id) {
    case POOL: return mrt_pool_create(&(mrt_pool_options){upstream});
    case BINNED: return mrt_binned_create(&(mrt_binned_options){upstream});
    case UNLOCKED_POOL: return mrt_unlocked_pool_create(&(mrt_pool_options){upstream});
    case REGION: return mrt_region_create(&(mrt_region_options){upstream});
    case PLANNED: return mrt_planned_create(&(mrt_planned_options){upstream});
    case ARENA: return mrt_arena_create(&(mrt_arena_options){upstream});
    case SYSTEM: return mrt_system_create(&(mrt_system_options){upstream});
    case GUARD: return mrt_guard_create(&(mrt_guard_options){upstream});
    case RECORDER: return mrt_recorder_create("/dev/null", &(mrt_recorder_options){upstream});
    default:
        return mrt_allocator_create(
            &(mrt_allocator_callbacks){forward_allocate, forward_free, .one_thread = true},
            upstream ? upstream : mrt_system_allocator());
    }
}

mrt_allocator *create(int id, mrt_allocator *upstream) {
    mrt_allocator *allocator = try_create(id, upstream);
    REQUIRE(allocator);
    return allocator;
}

static void *counted_allocate(void *context, size_t size, size_t alignment) {
    counted_source *source = context;
    if (source->byte_limit && source->bytes + size > source->byte_limit)
        return NULL;
    void *block = mrt_os_aligned_malloc(size, alignment);
    if (!block)
        return NULL;
    source->allocations++;
    source->blocks++;
    source->bytes += size;
    return block;
}

static void counted_free(void *context, void *block, size_t size) {
    counted_source *source = context;
    source->blocks--;
    source->bytes -= size;
    mrt_os_aligned_free(block);
}

static void counted_destroy(void *context) { ((counted_source *)context)->destroyed = true; }

mrt_allocator *create_counted(counted_source *source) {
    mrt_allocator *allocator = mrt_allocator_create(
        &(mrt_allocator_callbacks){counted_allocate, counted_free, .destroy = counted_destroy}, source);
    REQUIRE(allocator);
    return allocator;
}

void *must_alloc(mrt_allocator *allocator, size_t size) {
    void *block = mrt_alloc(allocator, size);
    REQUIRE(block);
    return block;
}

void must_free(mrt_allocator *allocator, void *block) { ASSERT_OK(mrt_free(allocator, block)); }

void run_on_another_thread(void *(*function)(void *), void *argument) {
    pthread_t thread;
    REQUIRE(pthread_create(&thread, NULL, function, argument) == 0);
    pthread_join(thread, NULL);
}

static char diagnostics[4096];

static void append_diagnostic(void *unused, const char *message) {
    (void)unused;
    size_t length = strlen(diagnostics);
    snprintf(diagnostics + length, sizeof diagnostics - length, "%s\n", message);
}

const char *collect_diagnostics(void) {
    diagnostics[0] = '\0';
    mrt_set_diagnostic_callback(append_diagnostic, NULL);
    return diagnostics;
}

size_t resident_bytes(void) {
    char text[128] = "", *rest;
    int statm = open("/proc/self/statm", O_RDONLY);
    REQUIRE(statm >= 0 && read(statm, text, sizeof text - 1) > 0);
    close(statm);
    strtoull(text, &rest, 10);
    size_t resident = strtoull(rest, &rest, 10);
    return (resident - strtoull(rest, NULL, 10)) * (size_t)sysconf(_SC_PAGESIZE);
}

bool memory_is_measurable(void) {
#if defined(UNDER_EMULATOR)
    return false;
#else
    return !dlsym(RTLD_DEFAULT, "__sanitizer_set_report_path") && !RUNNING_ON_VALGRIND;
#endif
}

bool reading_faults(const void *address) {
    pid_t child = fork();
    REQUIRE(child >= 0);
    if (child == 0) {
        setrlimit(RLIMIT_CORE, &(struct rlimit){0});
        close(STDERR_FILENO);
        (void)*(const volatile char *)address;
        _exit(EXIT_SUCCESS);
    }
    int status;
    REQUIRE(waitpid(child, &status, 0) == child);
    return status != 0;
}
