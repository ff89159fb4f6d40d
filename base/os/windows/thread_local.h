/* Windows' own thread-local storage, which gcc does not use. It emulates _Thread_local on the heap: a
 * thread's first access calls malloc and aborts if that fails, and the storage may be freed before an exit
 * hook runs.
 *
 * Here the loader gives each thread a copy of the module's section .tls, and a variable is found by its
 * offset. */
#ifndef MRT_BASE_OS_WINDOWS_THREAD_LOCAL_H
#define MRT_BASE_OS_WINDOWS_THREAD_LOCAL_H

#include <stdint.h>

/* The C runtime defines both in every module. The directory starts with the address of the section. */
extern unsigned long _tls_index;
extern const uintptr_t mrt_tls_directory[] __asm__("_tls_used");

static inline void *this_threads_copy(void *original) {
    char **copies; /* one for each module */
    /* Windows replaces the array when a DLL is loaded, but keeps the old one valid. */
    __asm__("mov %%gs:0x58, %0" : "=r"(copies));
    __asm__("" : "+r"(original)); /* or gcc would take the result for a pointer into the original */
    return copies[_tls_index] + ((uintptr_t)original - mrt_tls_directory[0]);
}

/* The linker sorts the parts of a section by name, and the C runtime's are $AAA and $ZZZ. */
#define OS_THREAD_LOCAL(type, name)                                                                          \
    static inline __typeof__(type) *name(void) {                                                             \
        static __typeof__(type) original __attribute__((section(".tls$MRT")));                               \
        return this_threads_copy(&original);                                                                 \
    }

#endif
