/* Quick estimates of functions that otherwise wait for the divider. A set that has RSQRT_ESTIMATE also has a
 * fused multiply-add, with which a kernel can refine the estimate. A new instruction set needs nothing here.
 */
#ifndef MRT_BASE_SIMD_ESTIMATES_H
#define MRT_BASE_SIMD_ESTIMATES_H

#include "base/simd.h"

#if LANES == 8 && defined(__AVX2__)
#define RSQRT_ESTIMATE 1
/* 1 / sqrt(a), with a relative error under 2^-11. It is exact for zeros, infinity, NaN and negative numbers,
 * and takes a denormal as zero. */
MRT_INLINE vf vf_rsqrt_estimate(vf a) { return _mm256_rsqrt_ps(a); }
#else
#define RSQRT_ESTIMATE 0
#endif

#endif
