/* What the CPU is, and how fast it can go. */
#include "base/os_cpu.h"
#include "base/os_thread.h"
#include "base/peak_kernels.h"

static mrt_cpu_info cpu;

static size_t cache_bytes(int level, size_t typical_kibibytes) {
    size_t bytes = mrt_os_cache_bytes("", level);
    return bytes ? bytes : typical_kibibytes * 1024;
}

static void describe_cpu(void) {
    mrt_os_cpu_name(cpu.name, sizeof cpu.name);
    cpu.l1_bytes = cache_bytes(1, 32);
    cpu.l2_bytes = cache_bytes(2, 512);
    cpu.l3_bytes = cache_bytes(3, 4096);
}

const mrt_cpu_info *mrt_cpu(void) {
    static os_once once = OS_ONCE_INIT;
    mrt_os_once(&once, describe_cpu);
    return &cpu;
}

double mrt_cpu_peak_gflops(double seconds) {
    /* A fraction of a millisecond: long against the clock, and short enough that some run is undisturbed. */
    enum { ROUNDS = 1 << 16 };
    const peak_kernels *kernels = peak_kernels_for(mrt_isa_current());
    int64_t start = mrt_os_nanoseconds();
    int64_t now = start;
    int64_t shortest = INT64_MAX;
    do {
        int64_t before = now;
        kernels->run(ROUNDS, 0x1p-20F);
        now = mrt_os_nanoseconds();
        if (now > before && now - before < shortest)
            shortest = now - before;
    } while ((double)(now - start) < seconds * 1e9);
    return (double)kernels->flops_per_round * ROUNDS / (double)shortest;
}
