/* Describes pooled memory to AddressSanitizer and Valgrind. Both are found at run time, so a program that is
 * checked needs no special build of the library. */
#include "alloc/interface.h"

#if __has_include(<valgrind/memcheck.h>)
#include <valgrind/memcheck.h>
#else
#define RUNNING_ON_VALGRIND 0
#define VALGRIND_MAKE_MEM_NOACCESS(start, bytes) 0
#define VALGRIND_MAKE_MEM_UNDEFINED(start, bytes) 0
#endif

/* Each is NULL unless its sanitizer's runtime is linked in. */
#if defined(__ELF__)
#define IF_LINKED(name) __attribute__((weakref(name)))
static void asan_poison(const volatile void *start, size_t bytes) IF_LINKED("__asan_poison_memory_region");
static void asan_unpoison(const volatile void *start, size_t bytes)
    IF_LINKED("__asan_unpoison_memory_region");
static void tsan_acquire(void *address) IF_LINKED("__tsan_acquire");
#else
static void (*asan_poison)(const volatile void *, size_t), (*asan_unpoison)(const volatile void *, size_t);
static void (*tsan_acquire)(void *);
#endif

bool mrt_checker_present(void) { return asan_poison || tsan_acquire || RUNNING_ON_VALGRIND; }

void mrt_checker_forbid(const void *start, size_t bytes) {
    if (asan_poison)
        asan_poison(start, bytes);
    (void)VALGRIND_MAKE_MEM_NOACCESS(start, bytes);
}

void mrt_checker_allow(const void *start, size_t bytes) {
    if (asan_unpoison)
        asan_unpoison(start, bytes);
    (void)VALGRIND_MAKE_MEM_UNDEFINED(start, bytes);
}
