/* Each thread's latest failure, and the process's diagnostic callback. */
#include "base/error.h"

#include "base/os_sync.h"
#include "base/os_thread_local.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

enum { MESSAGE_BYTES = 768 };

typedef struct failure {
    mrt_status status;
    char message[MESSAGE_BYTES];
} failure;

OS_THREAD_LOCAL(failure, last_failure)

static os_mutex callback_lock = OS_MUTEX_INIT;
static mrt_diagnostic_callback diagnostic_callback;
static void *diagnostic_user;

const char *mrt_version(void) { return MRT_VERSION; }

const char *mrt_status_name(mrt_status status) {
    switch (status) {
    case MRT_OK: return "ok";
    case MRT_ERR_ARGUMENT: return "bad argument";
    case MRT_ERR_SHAPE: return "wrong shape";
    case MRT_ERR_NO_MEMORY: return "out of memory";
    case MRT_ERR_THREAD: return "wrong thread";
    case MRT_ERR_IO: return "input or output failed";
    case MRT_ERR_FORMAT: return "bad file";
    case MRT_ERR_UNSUPPORTED: return "unsupported";
    case MRT_ERR_CORRUPT: return "corrupt";
    }
    return "unknown status";
}

const char *mrt_last_error(void) { return last_failure()->message; }

mrt_status mrt_last_status(void) { return last_failure()->status; }

void mrt_set_error(mrt_status status, const char *format, ...) {
    char message[MESSAGE_BYTES]; /* apart from the last one, which may be among the arguments */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    memcpy(last_failure()->message, message, strlen(message) + 1);
    last_failure()->status = status;
}

/* A forked child has only the forking thread, so a lock that another held would never be released. */
static void reset_lock_in_child(void) { callback_lock = (os_mutex)OS_MUTEX_INIT; }

__attribute__((constructor)) static void watch_forks(void) {
    mrt_os_at_fork(NULL, NULL, reset_lock_in_child);
}

void mrt_set_diagnostic_callback(mrt_diagnostic_callback callback, void *user) {
    mrt_os_lock(&callback_lock);
    diagnostic_callback = callback;
    diagnostic_user = user;
    mrt_os_unlock(&callback_lock);
}

void mrt_diagnose(const char *format, ...) {
    char message[MESSAGE_BYTES];
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(message, sizeof message, format, arguments);
    va_end(arguments);
    /* Called under the lock, so that a replaced callback's user data may be freed at once. */
    mrt_os_lock(&callback_lock);
    if (diagnostic_callback)
        diagnostic_callback(diagnostic_user, message);
    mrt_os_unlock(&callback_lock);
}
