/* What the files of this folder share. */
#ifndef MRT_BASE_OS_WINDOWS_WIN32_H
#define MRT_BASE_OS_WINDOWS_WIN32_H

#include "base/os/paths.h"

#define WIN32_LEAN_AND_MEAN
#include <windows.h>

enum {
    /* As on POSIX, a file that is open can still be written, renamed and removed. */
    SHARE_EVERYTHING = FILE_SHARE_READ | FILE_SHARE_WRITE | FILE_SHARE_DELETE,
    LARGEST_TRANSFER = 1 << 30 /* a count has 32 bits */
};

/* ---- errors.c ---- */

/* Sets errno from GetLastError(), so that failures read the same on every system. */
void mrt_win32_set_errno(void);

static inline mrt_status fail_with_last_error(const char *action) {
    mrt_win32_set_errno();
    return fail_with_errno(action);
}

/* ---- wide_path.c ---- */

/* Each returns a string to free(), or NULL with errno set. The wide one is not bound by MAX_PATH. */
wchar_t *mrt_win32_widen_path(const char *path);
char *mrt_win32_narrow(const wchar_t *text);

/* CreateFileW for a path in UTF-8. It opens folders too. INVALID_HANDLE_VALUE comes with errno set. */
HANDLE mrt_win32_open(const char *path, DWORD access, DWORD disposition);

/* ---- clock.c ---- */

/* From a file's time, which counts units of 100 ns since 1601, to nanoseconds since 1970. */
int64_t mrt_win32_nanoseconds_of(int64_t file_time);

#endif
