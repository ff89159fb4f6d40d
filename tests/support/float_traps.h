/* Makes invalid operations, division by zero and overflow raise a signal, on a CPU that can. */
#ifndef MRT_TESTS_FLOAT_TRAPS_H
#define MRT_TESTS_FLOAT_TRAPS_H

#include <fenv.h>

/* start_traps returns the traps that it could turn on, and stop_traps those that were still on. */
#if defined(__GLIBC__)

static inline int start_traps(void) {
    feenableexcept(FE_INVALID | FE_DIVBYZERO | FE_OVERFLOW);
    return fegetexcept();
}

static inline int stop_traps(void) { return fedisableexcept(FE_ALL_EXCEPT); }

#elif defined(__SSE__)
#include <xmmintrin.h>

enum { TRAP_MASKS = _MM_MASK_INVALID | _MM_MASK_DIV_ZERO | _MM_MASK_OVERFLOW };

static inline int start_traps(void) {
    _mm_setcsr(_mm_getcsr() & ~TRAP_MASKS);
    return TRAP_MASKS;
}

static inline int stop_traps(void) {
    int traps = (int)(~_mm_getcsr() & _MM_MASK_MASK);
    _mm_setcsr(_mm_getcsr() | _MM_MASK_MASK);
    return traps;
}

#else

static inline int start_traps(void) { return 0; }
static inline int stop_traps(void) { return 0; }

#endif

#endif
