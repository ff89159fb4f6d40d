/* Clocks, from the performance counter and the system time. */
#include "base/os/windows/win32.h"
#include "base/os_thread.h"

enum { NANOSECONDS_PER_SECOND = 1000000000, NANOSECONDS_PER_FILE_TICK = 100 };

static const uint64_t FILE_TICKS_TO_1970 = 116444736000000000;

int64_t mrt_os_nanoseconds(void) {
    LARGE_INTEGER ticks, frequency;
    QueryPerformanceCounter(&ticks);
    QueryPerformanceFrequency(&frequency);
    /* In two parts, since the whole product would overflow within an hour. */
    int64_t seconds = ticks.QuadPart / frequency.QuadPart, rest = ticks.QuadPart % frequency.QuadPart;
    return seconds * NANOSECONDS_PER_SECOND + rest * NANOSECONDS_PER_SECOND / frequency.QuadPart;
}

/* A file may claim any time, so the product is allowed to wrap. */
int64_t mrt_win32_nanoseconds_of(int64_t file_time) {
    return (int64_t)(((uint64_t)file_time - FILE_TICKS_TO_1970) * NANOSECONDS_PER_FILE_TICK);
}

int64_t mrt_os_wall_nanoseconds(void) {
    FILETIME now;
    GetSystemTimePreciseAsFileTime(&now);
    return mrt_win32_nanoseconds_of((int64_t)((uint64_t)now.dwHighDateTime << 32 | now.dwLowDateTime));
}
