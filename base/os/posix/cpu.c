/* The CPUs, on a system that tells only how many there are. */
#include "base/os_cpu.h"

#include "base/sizes.h"

#include <limits.h>
#include <unistd.h>

int mrt_os_allowed_cpus(void) { return int_max(1, (int)sysconf(_SC_NPROCESSORS_ONLN)); }

int mrt_os_cpu_quota(const char *root) {
    (void)root;
    return INT_MAX;
}

size_t mrt_os_cache_bytes(const char *root, int level) {
    (void)root, (void)level;
    return 0;
}

/* What the compiler was told to rely on. */
bool mrt_os_has_neon(void) {
#if defined(__ARM_NEON)
    return true;
#else
    return false;
#endif
}

bool mrt_os_has_neon_dotprod(void) {
#if defined(__aarch64__) && defined(__ARM_FEATURE_DOTPROD)
    return true;
#else
    return false;
#endif
}
