/* Compiler extensions, behind names that say what they are for. */
#ifndef MRT_BASE_COMPILER_H
#define MRT_BASE_COMPILER_H

#include <matrt/status.h>

/* Marks what the other matrt libraries need from the core. It is exported, but is no part of the API. */
#define MRT_PRIVATE_API MRT_API

/* MRT_HIDDEN declares a variable of the same library, which is then reached with no indirection. To MinGW's
 * gcc, `printf` means Microsoft's formats, but the build uses MinGW's own, which are C's. */
#if defined(_WIN32) && !defined(__clang__)
#define MRT_HIDDEN
#define MRT_PRINTF(format_index) __attribute__((format(gnu_printf, format_index, (format_index) + 1)))
#else
#define MRT_HIDDEN __attribute__((visibility("hidden")))
#define MRT_PRINTF(format_index) __attribute__((format(printf, format_index, (format_index) + 1)))
#endif

#if defined(__has_feature)
#if __has_feature(address_sanitizer) || __has_feature(thread_sanitizer)
#define MRT_SANITIZED
#endif
#endif

/* Kernels pass tile sizes as arguments, and rely on MRT_INLINE and MRT_UNROLL to make straight-line code of
 * them. Both are off under a sanitizer, which would take minutes to instrument every copy and check nothing
 * more, and under MRT_COMPACT_KERNELS, which marks an instruction set whose size matters more than speed. */
#if defined(MRT_COMPACT_KERNELS) || defined(MRT_SANITIZED) || defined(__SANITIZE_ADDRESS__) ||               \
    defined(__SANITIZE_THREAD__)
#define MRT_INLINE static inline
#define MRT_UNROLL
#else
#define MRT_INLINE static inline __attribute__((always_inline))
#if defined(__clang__)
#define MRT_UNROLL _Pragma("clang loop unroll(full)")
#else
#define MRT_UNROLL _Pragma("GCC unroll 32")
#endif
#endif

/* Unrolls a loop of unknown length by `factor`, which must be a literal. */
#define MRT_PRAGMA(text) _Pragma(#text)
#define MRT_UNROLL_BY(factor) MRT_PRAGMA(GCC unroll factor)

/* Hides how an integer or a pointer came by its value, so that the compiler keeps it in one register rather
 * than deriving a family of pointers from it. */
#define MRT_OPAQUE(variable) __asm__("" : "+r"(variable))

#define MRT_NOINLINE __attribute__((noinline))
#define MRT_COLD __attribute__((cold))
#define MRT_LIKELY(condition) __builtin_expect(!!(condition), 1)
#define MRT_UNLIKELY(condition) __builtin_expect(!!(condition), 0)
#define MRT_PREFETCH(address) __builtin_prefetch(address)
#define MRT_PREFETCH_TO_L2(address) __builtin_prefetch(address, 0, 2)
#define MRT_COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

#endif
