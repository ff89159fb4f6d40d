#include "benchmarks/harness/peer_settings.h"

#include "tools/common/failure.h"
#include "tools/common/openblas_workers.h"

#include <errno.h>
#include <matrt/openblas.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

/* Neither peer goes below SSE4 at any speed. NULL leaves the choice to the peer. */
static const struct {
    const char *openblas_core, *onednn_isa;
} kernel_names[] = {[MRT_ISA_GENERIC] = {"Nehalem", "SSE41"},
                    [MRT_ISA_SSE2] = {"Nehalem", "SSE41"},
                    [MRT_ISA_AVX2] = {"Haswell", "AVX2"},
                    [MRT_ISA_AVX512] = {"SkylakeX", NULL},
                    [MRT_ISA_NEON] = {NULL, NULL}};

/* OpenBLAS's workers spin as it loads, and the first case of any subject would share its cores with them.
 * They come back, as many as before, when OpenBLAS is timed. */
__attribute__((constructor)) static void start_without_openblas_workers(void) { stop_openblas_workers(); }

/* Returns whether that changed it. NULL removes the variable. */
static bool set_variable(const char *name, const char *value) {
    const char *current = getenv(name);
    bool is_the_same = current && value ? strcmp(current, value) == 0 : current == value;
    if (is_the_same)
        return false;
    int error = value ? setenv(name, value, 1) : unsetenv(name);
    return error == 0;
}

/* Whether --isa has given matrt narrower vectors than this x86 CPU has. */
static bool is_held_back(mrt_isa isa) {
    if (isa >= MRT_ISA_AVX512)
        return false;
    return mrt_isa_supported(isa < MRT_ISA_AVX2 ? MRT_ISA_AVX2 : MRT_ISA_AVX512);
}

/* Gives the peers vectors as wide as matrt's. Returns whether that changed the environment. */
static bool choose_kernels(void) {
    mrt_isa isa = mrt_isa_current();
    if (is_held_back(isa)) {
        bool changed = set_variable("ONEDNN_MAX_CPU_ISA", kernel_names[isa].onednn_isa);
        changed |= set_variable("OPENBLAS_CORETYPE", kernel_names[isa].openblas_core);
        return changed;
    }
    mrt_openblas_info openblas = mrt_openblas();
    if (!openblas.narrower_than_cpu)
        return false;
    bool was_asked_for = getenv("OPENBLAS_CORETYPE");
    bool changed = set_variable("OPENBLAS_CORETYPE", kernel_names[isa].openblas_core);
    print_notice("OpenBLAS picked its %s kernels%s, which are narrower than this CPU's vectors%s",
                 openblas.core, was_asked_for ? " because of OPENBLAS_CORETYPE" : "",
                 changed ? "; timing it on its best instead" : "");
    return changed;
}

bool set_up_layer_peers(int threads) {
    char count[16];
    snprintf(count, sizeof count, "%d", threads);
    bool changed = choose_kernels();
    changed |= set_variable("OPENBLAS_L2_SIZE", NULL);
    changed |= set_variable("OPENBLAS_NUM_THREADS", count);
    changed |= set_variable("OMP_NUM_THREADS", count);
    /* Its workers spin for 2^24 clock ticks instead of 2^28: across any gap between calls, but not for long
     * after its turn. */
    changed |= set_variable("OPENBLAS_THREAD_TIMEOUT", "24");
    return changed;
}

bool set_up_malloc_peers(void) {
    const char *others = getenv("GLIBC_TUNABLES");
    if (others && strstr(others, "optional_static_tls"))
        return false;
    char tunables[4096];
    snprintf(tunables, sizeof tunables, "glibc.rtld.optional_static_tls=16384%s%s", others ? ":" : "",
             others ? others : "");
    return set_variable("GLIBC_TUNABLES", tunables);
}

void restart_program(char **argv) {
    char path[4096] = "";
    if (readlink("/proc/self/exe", path, sizeof path - 1) > 0)
        execv(path, argv);
    else
        execvp(argv[0], argv);
    print_notice("cannot start again (%s), so the peers keep the settings that they loaded with",
                 strerror(errno));
}
