/* How much memory the process has in use, on Linux. */
#ifndef MRT_TESTS_SAFETENSORS_RESIDENT_H
#define MRT_TESTS_SAFETENSORS_RESIDENT_H

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

/* The resident bytes of the mapping that holds `address`, or -1 if the system does not say. */
static inline long long resident_bytes_of_mapping(const void *address) {
    FILE *maps = fopen("/proc/self/smaps", "r");
    if (!maps)
        return -1;
    long long bytes = -1;
    int is_inside = 0;
    for (char line[512]; bytes < 0 && fgets(line, sizeof line, maps);) {
        char *rest;
        unsigned long long start = strtoull(line, &rest, 16);
        if (*rest == '-')
            is_inside = start <= (size_t)address && (size_t)address < strtoull(rest + 1, NULL, 16);
        else if (is_inside && strncmp(line, "Rss:", 4) == 0)
            bytes = strtoll(line + 4, NULL, 10) * 1024;
    }
    fclose(maps);
    return bytes;
}

#endif
