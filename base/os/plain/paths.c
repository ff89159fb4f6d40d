/* The spelling of paths. */
#include "base/os/paths.h"

#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>

size_t mrt_path_folder_length(const char *path) {
    size_t length = strlen(path);
    while (length && !is_separator(path[length - 1]))
        length--;
    return length;
}

char *mrt_path_beside(const char *path, const char *name) {
    size_t folder_length = mrt_path_folder_length(path), name_bytes = strlen(name) + 1;
    char *joined = malloc(folder_length + name_bytes);
    if (!joined) {
        errno = ENOMEM;
        return NULL;
    }
    memcpy(joined, path, folder_length);
    memcpy(joined + folder_length, name, name_bytes);
    return joined;
}

char *mrt_path_for_temporary(const char *path, unsigned long process) {
    static atomic_uint serial;
    char name[64];
    snprintf(name, sizeof name, ".matrt-%lu-%u.tmp", process, atomic_fetch_add(&serial, 1));
    return mrt_path_beside(path, name);
}
