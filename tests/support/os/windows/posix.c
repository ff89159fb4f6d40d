#include "tests/support/os/windows/posix.h"

#include "base/os_library.h"

#include <direct.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <windows.h>

static DWORD page_protection(int protection) {
    if (protection & PROT_WRITE)
        return PAGE_READWRITE;
    return protection & PROT_READ ? PAGE_READONLY : PAGE_NOACCESS;
}

void *mmap(void *hint, size_t bytes, int protection, int flags, int file, long long offset) {
    (void)hint, (void)file, (void)offset;
    if (!(flags & MAP_ANONYMOUS))
        skip_test("the tests' mmap for Windows maps no files");
    DWORD type = protection == PROT_NONE ? MEM_RESERVE : MEM_RESERVE | MEM_COMMIT;
    void *start = VirtualAlloc(NULL, bytes, type, page_protection(protection));
    if (!start && (flags & MAP_NORESERVE))
        skip_test("Windows lends no memory that it could not back");
    return start ? start : MAP_FAILED;
}

int mprotect(void *start, size_t bytes, int protection) {
    return VirtualAlloc(start, bytes, MEM_COMMIT, page_protection(protection)) ? 0 : -1;
}

int munmap(void *start, size_t bytes) {
    (void)bytes;
    return VirtualFree(start, 0, MEM_RELEASE) ? 0 : -1;
}

long sysconf(int name) {
    (void)name;
    SYSTEM_INFO system;
    GetSystemInfo(&system);
    return (long)system.dwPageSize;
}

int setenv(const char *name, const char *value, int overwrite) {
    return !overwrite && getenv(name) ? 0 : _putenv_s(name, value);
}

int unsetenv(const char *name) { return _putenv_s(name, ""); }

char *mkdtemp(char *pattern) {
    enum { DIGITS = 6, NAMES = 1000000, ATTEMPTS = 100 };
    char *digits = pattern + strlen(pattern) - DIGITS;
    for (DWORD attempt = 0; attempt < ATTEMPTS; attempt++) {
        snprintf(digits, DIGITS + 1, "%06lu", (GetCurrentProcessId() * ATTEMPTS + attempt) % NAMES);
        if (_mkdir(pattern) == 0)
            return pattern;
    }
    return NULL;
}

void *dlopen(const char *path, int flags) {
    (void)flags;
    return LoadLibraryA(path);
}

void *dlsym(void *library, const char *name) {
    return library ? (void *)GetProcAddress(library, name) : (void *)mrt_os_find_function(name);
}

int dlclose(void *library) { return FreeLibrary(library) ? 0 : -1; }

const char *dlerror(void) {
    static char text[32];
    snprintf(text, sizeof text, "error %lu", GetLastError());
    return text;
}
