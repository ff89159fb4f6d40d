/* The spelling of paths. */
#include "base/os/paths.h"

#include <stdatomic.h>
#include <stdio.h>

size_t mrt_path_folder_length(const char *path) {
    size_t length = strlen(path);
    while (length && !is_separator(path[length - 1]))
        length--;
    return length;
}

bool mrt_path_for_temporary(char *temporary, size_t capacity, const char *path, unsigned long process) {
    static atomic_uint serial;
    int length = snprintf(temporary, capacity, "%.*s.matrt-%lu-%u.tmp", (int)mrt_path_folder_length(path),
                          path, process, atomic_fetch_add(&serial, 1));
    return (size_t)length < capacity;
}
