/* The calling thread's floating-point control word. Kernels run without its traps, because they compute on
 * spare lanes, and on values that they then discard. */
#ifndef MRT_BASE_FLOAT_MODE_H
#define MRT_BASE_FLOAT_MODE_H

#include <stdint.h>

typedef uint64_t float_mode;

#if defined(__x86_64__)
#include <xmmintrin.h>
enum { FLOAT_MODE_FLUSH_DENORMALS = 0x8040 }; /* MXCSR.FTZ and MXCSR.DAZ */
enum { FLOAT_MODE_ROUNDING = 0x6000 };        /* MXCSR.RC */
static inline float_mode float_mode_get(void) { return _mm_getcsr(); }
static inline void float_mode_set(float_mode mode) { _mm_setcsr((unsigned)mode); }
static inline float_mode float_mode_without_traps(float_mode mode) { return mode | _MM_MASK_MASK; }
#elif defined(__i386__)
/* The library computes in SSE registers, but the C library and conversions of 64-bit integers use x87. So a
 * mode is the 16 bits of MXCSR, with x87's control word above them. */
#include <xmmintrin.h>
enum { X87_SHIFT = 16, X87_ROUNDING = 0xC00 << X87_SHIFT, X87_TRAP_MASKS = 0x3F << X87_SHIFT };
enum { FLOAT_MODE_FLUSH_DENORMALS = 0x8040, FLOAT_MODE_ROUNDING = 0x6000 | X87_ROUNDING };
static inline float_mode float_mode_get(void) {
    uint16_t x87;
    __asm__ volatile("fnstcw %0" : "=m"(x87));
    return (float_mode)x87 << X87_SHIFT | _mm_getcsr();
}
static inline void float_mode_set(float_mode mode) {
    uint16_t x87 = (uint16_t)(mode >> X87_SHIFT);
    /* x87 would spring a trap that is unmasked here for a flag that was raised while it was masked. */
    if ((mode & X87_TRAP_MASKS) != X87_TRAP_MASKS)
        __asm__ volatile("fnclex");
    __asm__ volatile("fldcw %0" : : "m"(x87));
    _mm_setcsr((uint16_t)mode);
}
static inline float_mode float_mode_without_traps(float_mode mode) {
    return mode | _MM_MASK_MASK | X87_TRAP_MASKS;
}
#elif defined(__aarch64__) || (defined(__arm__) && defined(__ARM_FP))
/* 32-bit ARM has these bits in FPSCR, for scalar code only: its NEON always flushes, and never traps. */
enum { FLOAT_MODE_FLUSH_DENORMALS = 1 << 24 }; /* FPCR.FZ */
enum { FLOAT_MODE_ROUNDING = 3 << 22 };        /* FPCR.RMode; 32-bit NEON always rounds to nearest */
enum { ARM_TRAPS = 0x9F00 };                   /* FPCR.IOE, DZE, OFE, UFE, IXE and IDE */
#if defined(__aarch64__)
#define READ_FLOAT_MODE "mrs %0, fpcr"
#define WRITE_FLOAT_MODE "msr fpcr, %0"
#else
#define READ_FLOAT_MODE "vmrs %0, fpscr"
#define WRITE_FLOAT_MODE "vmsr fpscr, %0"
#endif
static inline float_mode float_mode_get(void) {
    uintptr_t mode;
    __asm__ volatile(READ_FLOAT_MODE : "=r"(mode));
    return mode;
}
static inline void float_mode_set(float_mode mode) {
    __asm__ volatile(WRITE_FLOAT_MODE : : "r"((uintptr_t)mode) : "memory");
}
static inline float_mode float_mode_without_traps(float_mode mode) { return mode & ~(float_mode)ARM_TRAPS; }
#else /* WebAssembly has no modes: it keeps denormals, rounds to nearest, and never traps */
enum { FLOAT_MODE_FLUSH_DENORMALS = 0, FLOAT_MODE_ROUNDING = 0 };
static inline float_mode float_mode_get(void) { return 0; }
static inline void float_mode_set(float_mode mode) { (void)mode; }
static inline float_mode float_mode_without_traps(float_mode mode) { return mode; }
#endif

static inline float_mode plain_rounding(float_mode mode) {
    return float_mode_without_traps(mode) & ~(float_mode)(FLOAT_MODE_ROUNDING | FLOAT_MODE_FLUSH_DENORMALS);
}

/* For conversions, whose bits must not depend on the caller's mode: rounds to nearest even, keeps denormals
 * and never traps, until rounding_end is given the result. */
static inline float_mode rounding_begin(void) {
    float_mode caller = float_mode_get();
    if (caller != plain_rounding(caller))
        float_mode_set(plain_rounding(caller));
    return caller;
}

static inline void rounding_end(float_mode caller) {
    if (caller != plain_rounding(caller))
        float_mode_set(caller);
}

#endif
