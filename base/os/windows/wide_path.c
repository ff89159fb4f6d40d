/* Paths between UTF-8 and UTF-16. The calls of Windows that take bytes would read them in the user's code
 * page. */
#include "base/os/windows/win32.h"

#include <stdlib.h>
#include <wchar.h>

/* A folder's path must leave room for a file name of 12 characters. */
enum { LONGEST_PLAIN_PATH = MAX_PATH - 12 };

static void *allocate(size_t count, size_t size) {
    void *block = calloc(count, size);
    if (!block)
        errno = ENOMEM;
    return block;
}

static wchar_t *widen(const char *text) {
    int count = MultiByteToWideChar(CP_UTF8, MB_ERR_INVALID_CHARS, text, -1, NULL, 0);
    if (count == 0) {
        mrt_win32_set_errno();
        return NULL;
    }
    wchar_t *wide = allocate((size_t)count, sizeof *wide);
    if (wide)
        MultiByteToWideChar(CP_UTF8, 0, text, -1, wide, count);
    return wide;
}

char *mrt_win32_narrow(const wchar_t *text) {
    int count = WideCharToMultiByte(CP_UTF8, WC_ERR_INVALID_CHARS, text, -1, NULL, 0, NULL, NULL);
    if (count == 0) {
        mrt_win32_set_errno();
        return NULL;
    }
    char *narrow = allocate((size_t)count, 1);
    if (narrow)
        WideCharToMultiByte(CP_UTF8, 0, text, -1, narrow, count, NULL, NULL);
    return narrow;
}

static bool starts_with(const wchar_t *text, const wchar_t *start) {
    return wcsncmp(text, start, wcslen(start)) == 0;
}

/* The prefix \\?\ lifts the limit on length, but only for an absolute path with no dots and no forward
 * slashes. `count` is the room that the absolute path takes. */
static wchar_t *make_verbatim(const wchar_t *path, DWORD count) {
    static const wchar_t for_drives[] = L"\\\\?\\", for_servers[] = L"\\\\?\\UNC\\";
    wchar_t *verbatim = allocate(MRT_COUNT_OF(for_servers) + count, sizeof *verbatim);
    if (!verbatim)
        return NULL;
    wchar_t *absolute = verbatim + MRT_COUNT_OF(for_servers);
    GetFullPathNameW(path, count, absolute, NULL);
    const wchar_t *prefix = for_drives;
    if (starts_with(absolute, for_drives) || starts_with(absolute, L"\\\\.\\")) {
        prefix = L"";
    } else if (starts_with(absolute, L"\\\\")) {
        prefix = for_servers;
        absolute += 2;
    }
    wmemcpy(verbatim, prefix, wcslen(prefix));
    wmemmove(verbatim + wcslen(prefix), absolute, wcslen(absolute) + 1);
    return verbatim;
}

wchar_t *mrt_win32_widen_path(const char *path) {
    wchar_t *wide = widen(path);
    if (!wide)
        return NULL;
    DWORD count = GetFullPathNameW(wide, 0, NULL, NULL);
    if (count <= LONGEST_PLAIN_PATH)
        return wide;
    wchar_t *verbatim = make_verbatim(wide, count);
    free(wide);
    return verbatim;
}

HANDLE mrt_win32_open(const char *path, DWORD access, DWORD disposition) {
    wchar_t *wide = mrt_win32_widen_path(path);
    if (!wide)
        return INVALID_HANDLE_VALUE;
    DWORD flags = access & GENERIC_WRITE ? FILE_ATTRIBUTE_NORMAL : FILE_FLAG_BACKUP_SEMANTICS;
    HANDLE handle = CreateFileW(wide, access, SHARE_EVERYTHING, NULL, disposition, flags, NULL);
    if (handle == INVALID_HANDLE_VALUE)
        mrt_win32_set_errno();
    free(wide);
    return handle;
}
