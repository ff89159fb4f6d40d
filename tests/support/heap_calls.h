/* Counts every thread's calls to the C library's allocator. It defines malloc and its kin, so a program
 * includes it from one file, and only if it needs the count. */
#ifndef MRT_TESTS_HEAP_CALLS_H
#define MRT_TESTS_HEAP_CALLS_H

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>

static atomic_size_t heap_call_count;

static inline size_t heap_calls(void) { return heap_call_count; }

#ifndef __has_feature
#define __has_feature(name) 0
#endif

#if defined(__SANITIZE_ADDRESS__) || defined(__SANITIZE_THREAD__) || __has_feature(address_sanitizer) ||     \
    __has_feature(thread_sanitizer)

/* A sanitizer has the allocator, and calls this for each block. */
void __sanitizer_malloc_hook(const volatile void *block, size_t size) {
    (void)block, (void)size;
    atomic_fetch_add_explicit(&heap_call_count, 1, memory_order_relaxed);
}

#elif defined(__GLIBC__)

void *__libc_malloc(size_t size);
void *__libc_calloc(size_t count, size_t size);
void *__libc_realloc(void *block, size_t size);
void *__libc_memalign(size_t alignment, size_t size);

static void *counted(void *block) {
    heap_call_count++;
    return block;
}

void *malloc(size_t size) { return counted(__libc_malloc(size)); }
void *calloc(size_t nmemb, size_t size) { return counted(__libc_calloc(nmemb, size)); }
void *realloc(void *ptr, size_t size) { return counted(__libc_realloc(ptr, size)); }
void *aligned_alloc(size_t alignment, size_t size) { return counted(__libc_memalign(alignment, size)); }

int posix_memalign(void **memptr, size_t alignment, size_t size) {
    *memptr = aligned_alloc(alignment, size);
    return *memptr ? 0 : ENOMEM;
}

#else

/* The linker sends the calls of the program and of the static libraries here. */
#define COUNT_CALLS_OF(name, parameters, arguments)                                                          \
    void *__real_##name parameters;                                                                          \
    void *__wrap_##name parameters {                                                                         \
        heap_call_count++;                                                                                   \
        return __real_##name arguments;                                                                      \
    }

COUNT_CALLS_OF(malloc, (size_t size), (size))
COUNT_CALLS_OF(calloc, (size_t count, size_t size), (count, size))
COUNT_CALLS_OF(realloc, (void *block, size_t size), (block, size))
COUNT_CALLS_OF(mrt_os_aligned_malloc, (size_t bytes, size_t alignment), (bytes, alignment))

#endif

#endif
