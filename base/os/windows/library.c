/* The functions of loaded DLLs. */
#include "base/os/windows/win32.h"
#include "base/os_library.h"

#include <psapi.h>

enum { MOST_MODULES = 512 };

/* Windows has no namespace for the whole process, so each module is asked in turn. */
os_function mrt_os_find_function(const char *name) {
    HMODULE modules[MOST_MODULES];
    DWORD bytes;
    if (!K32EnumProcessModules(GetCurrentProcess(), modules, sizeof modules, &bytes))
        return NULL;
    for (size_t i = 0; i < MOST_MODULES && i < bytes / sizeof(HMODULE); i++) {
        FARPROC function = GetProcAddress(modules[i], name);
        if (function)
            return (os_function)function;
    }
    return NULL;
}
