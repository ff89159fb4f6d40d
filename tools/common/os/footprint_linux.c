/* Measures resident memory through /proc, in a forked process. */
#include "tools/common/numbers.h"
#include "tools/common/replay.h"

#include <errno.h>
#include <fcntl.h>
#include <malloc.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

/* It leaves out the pages of files, so that code that runs for the first time does not count. `statm` is the
 * open /proc/self/statm, which starts with three counts of pages: mapped, resident, and resident from files.
 */
static size_t resident_bytes(int statm, size_t page) {
    char text[128] = "", *rest;
    if (pread(statm, text, sizeof text - 1, 0) <= 0)
        return 0;
    strtoull(text, &rest, 10);
    size_t resident = strtoul(rest, &rest, 10);
    size_t of_files = strtoul(rest, NULL, 10);
    return (resident - of_files) * page;
}

static void touch(volatile char *block, size_t bytes, size_t page) {
    for (size_t offset = 0; offset < bytes; offset += page)
        block[offset] = 1;
    if (bytes)
        block[bytes - 1] = 1;
}

/* Reading resident memory costs a system call, so it is read only when this fraction of the trace's peak has
 * been allocated since the last reading. */
enum { READINGS_PER_PEAK = 512 };

static bool play_and_watch(const allocation_trace *trace, const replay_heap *heap, void **slots, int statm,
                           size_t *growth) {
    size_t page = (size_t)sysconf(_SC_PAGESIZE);
    size_t limit = (size_t)sysconf(_SC_PHYS_PAGES) / 2 * page;
    size_t before = resident_bytes(statm, page);
    size_t unwatched_bytes = 0;
    for (const trace_event *event = trace->events; event != trace->events + trace->count; event++) {
        if (!replay_events(heap, event, 1, slots))
            return false;
        if (event->action != TRACE_ALLOCATE)
            continue;
        if (*growth + event->bytes > limit)
            return FAIL("it would touch more than %s, half of this machine's memory",
                        format_bytes(limit).text);
        touch(slots[event->slot], event->bytes, page);
        unwatched_bytes += event->bytes;
        if (unwatched_bytes >= trace->peak_live_bytes / READINGS_PER_PEAK) {
            size_t now = resident_bytes(statm, page);
            if (now > before + *growth)
                *growth = now - before;
            unwatched_bytes = 0;
        }
    }
    return true;
}

/* The process is about to end, so it frees nothing. */
static bool measure_here(const allocation_trace *trace, heap_opener open_heap, const char *name,
                         size_t *growth) {
    static void **slots; /* static, so that a leak checker sees it as still in use */
    int statm = open("/proc/self/statm", O_RDONLY | O_CLOEXEC);
    if (statm < 0)
        return FAIL("cannot read /proc/self/statm: %s", strerror(errno));
    slots = calloc(trace->slot_count, sizeof *slots);
    if (!slots)
        return FAIL("out of memory");
    /* Made resident now, so that the slots do not count as the heap's growth. */
    touch((char *)slots, trace->slot_count * sizeof *slots, sizeof *slots);
    memset((void *)slots, 0, trace->slot_count * sizeof *slots);
#if defined(__GLIBC__)
    malloc_trim(0); /* or malloc would reuse what the parent freed, which is resident already */
#endif
    replay_heap heap;
    return open_heap(&heap, name) && play_and_watch(trace, &heap, slots, statm, growth);
}

bool measure_footprint(const allocation_trace *trace, heap_opener open, const char *name, size_t *bytes) {
    struct {
        size_t growth;
        char failure[256];
    } answer = {0};
    int ends[2];
    if (pipe(ends) != 0)
        return FAIL("cannot make a pipe: %s", strerror(errno));
    fflush(NULL);
    pid_t child = fork();
    if (child == 0) {
        if (!measure_here(trace, open, name, &answer.growth))
            snprintf(answer.failure, sizeof answer.failure, "%s", last_failure());
        bool was_sent = write(ends[1], &answer, sizeof answer) == sizeof answer;
        _exit(was_sent ? EXIT_SUCCESS : EXIT_FAILURE);
    }
    int fork_error = errno;
    close(ends[1]);
    bool answered = read(ends[0], &answer, sizeof answer) == sizeof answer;
    close(ends[0]);
    if (child < 0)
        return FAIL("cannot start a process: %s", strerror(fork_error));
    waitpid(child, NULL, 0);
    *bytes = answer.growth;
    if (!answered)
        return FAIL("the process that measured it ended early");
    return !answer.failure[0] || FAIL("%s", answer.failure);
}
