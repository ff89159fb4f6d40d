/* A variable of which each thread has its own, and which starts as zeros.
 *
 *     OS_THREAD_LOCAL(int, depth)   // defines `static int *depth(void)`
 *     ++*depth();
 */
#ifndef MRT_BASE_OS_THREAD_LOCAL_H
#define MRT_BASE_OS_THREAD_LOCAL_H

#if defined(_WIN32) && defined(__x86_64__) && !defined(__clang__)
#include "base/os/windows/thread_local.h"
#else
#define OS_THREAD_LOCAL(type, name)                                                                          \
    static inline __typeof__(type) *name(void) {                                                             \
        static _Thread_local __typeof__(type) variable;                                                      \
        return &variable;                                                                                    \
    }
#endif

#endif
