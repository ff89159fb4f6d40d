/* For a system that loads no libraries. */
#include "base/os_library.h"

os_function mrt_os_find_function(const char *name) {
    (void)name;
    return NULL;
}
