/* The CPUs, from sysctl. */
#include "base/os_cpu.h"

#include "base/sizes.h"

#include <limits.h>
#include <sys/sysctl.h>

/* 0 if there is no such name. A value has 4 or 8 bytes, and every Mac is little-endian. */
static uint64_t read_number(const char *name) {
    uint64_t value = 0;
    size_t bytes = sizeof value;
    return sysctlbyname(name, &value, &bytes, NULL, 0) == 0 ? value : 0;
}

int mrt_os_allowed_cpus(void) { return int_max(1, (int)read_number("hw.activecpu")); }

int mrt_os_cpu_quota(const char *root) {
    (void)root;
    return INT_MAX;
}

size_t mrt_os_cache_bytes(const char *root, int level) {
    static const char *const names[] = {"hw.l1dcachesize", "hw.l2cachesize", "hw.l3cachesize"};
    (void)root;
    return (size_t)read_number(names[level - 1]);
}

bool mrt_os_has_neon(void) { return read_number("hw.optional.neon") != 0; }

bool mrt_os_has_neon_dotprod(void) { return read_number("hw.optional.arm.FEAT_DotProd") != 0; }
