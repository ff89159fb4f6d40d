/* The functions of loaded libraries, from the dynamic linker. */
#include "base/os_library.h"

#include <dlfcn.h>
#include <string.h>

os_function mrt_os_find_function(const char *name) {
    void *address = dlsym(RTLD_DEFAULT, name);
    os_function function;
    memcpy(&function, &address, sizeof function); /* ISO C has no cast between the two */
    return function;
}
