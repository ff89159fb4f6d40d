/* The CPU's name, which takes no help from the system. */
#include "base/os_cpu.h"

#include <stdio.h>
#include <string.h>

#if defined(__x86_64__) || defined(__i386__)
#include <cpuid.h>

static bool ask_for_name(char *name, size_t capacity) {
    enum { BRAND_LEAVES = 3, WORDS_PER_LEAF = 4 };
    const unsigned first_brand_leaf = 0x80000002;
    unsigned words[BRAND_LEAVES * WORDS_PER_LEAF + 1] = {0}; /* the last one ends the string */
    for (size_t part = 0; part < BRAND_LEAVES; part++) {
        unsigned *to = words + WORDS_PER_LEAF * part;
        __get_cpuid(first_brand_leaf + (unsigned)part, to, to + 1, to + 2, to + 3);
    }
    /* Vendors pad it with spaces, at either end. */
    const char *brand = (const char *)words + strspn((const char *)words, " ");
    int length = (int)strlen(brand);
    while (length && brand[length - 1] == ' ')
        length--;
    return snprintf(name, capacity, "%.*s", length, brand) > 0;
}
#else
static bool ask_for_name(char *name, size_t capacity) {
    (void)name, (void)capacity;
    return false;
}
#endif

static const char *architecture(void) {
#if defined(__x86_64__)
    return "x86_64";
#elif defined(__i386__)
    return "i386";
#elif defined(__aarch64__)
    return "aarch64";
#elif defined(__arm__)
    return "arm";
#elif defined(__wasm__)
    return "WebAssembly";
#elif defined(__riscv)
    return "riscv";
#else
    return "unknown";
#endif
}

void mrt_os_cpu_name(char *name, size_t capacity) {
    if (!ask_for_name(name, capacity))
        snprintf(name, capacity, "%s", architecture());
}
