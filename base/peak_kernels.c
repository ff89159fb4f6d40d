/* The loop by which the benchmarks measure a core's peak rate of multiply-adds. */
#include "base/peak_kernels.h"

#include "base/simd.h"

/* Independent accumulators: as many as stay in registers. That is more than any core's multiply-add latency
 * times its number of pipes, so no pipe ever waits. */
enum { CHAINS = VECTOR_REGISTERS - 2 };

static float run(size_t rounds, float factor) {
    vf scale = vf_set(factor);
    vf chains[CHAINS];
    MRT_UNROLL
    for (int i = 0; i < CHAINS; i++) {
        float start[LANES]; /* all different, or the compiler could merge lanes or chains */
        for (int lane = 0; lane < LANES; lane++)
            start[lane] = (float)(i * LANES + lane);
        chains[i] = vf_load(start);
    }
    for (size_t round = 0; round < rounds; round++) {
        MRT_UNROLL
        for (int i = 0; i < CHAINS; i++)
#if defined(__ARM_NEON) /* its instruction can only overwrite the addend; any other form costs a move */
            chains[i] = vf_fma(chains[i], scale, chains[i]);
#else
            chains[i] = vf_fma(chains[i], scale, scale);
#endif
    }
    vf total = vf_zero();
    MRT_UNROLL
    for (int i = 0; i < CHAINS; i++)
        total = vf_add(total, chains[i]);
    return vf_sum(total);
}

MRT_DEFINE_KERNELS(peak_kernels) = {.run = run, .flops_per_round = (size_t)2 * LANES * CHAINS};
