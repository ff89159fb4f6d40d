/* What the operating system says about the CPUs. `root` goes before each path in /proc and /sys: it is "",
 * except in tests, and matters only on Linux. */
#ifndef MRT_BASE_OS_CPU_H
#define MRT_BASE_OS_CPU_H

#include <stdbool.h>
#include <stddef.h>

/* The CPUs in the calling thread's affinity mask; at least 1. */
int mrt_os_allowed_cpus(void);

/* The tightest quota of this process's cgroup and its ancestors, rounded up to whole CPUs; INT_MAX if there
 * is none. */
int mrt_os_cpu_quota(const char *root);

/* The size of the first CPU's data cache at `level`, from 1 to 3; 0 if it is not known. */
size_t mrt_os_cache_bytes(const char *root, int level);

/* The CPU's model, or else its architecture. */
void mrt_os_cpu_name(char *name, size_t capacity);

/* Whether this is an ARM CPU with NEON. */
bool mrt_os_has_neon(void);

/* Whether this is an AArch64 CPU with the dot-product instructions. */
bool mrt_os_has_neon_dotprod(void);

#endif
