/* The CPUs, from the affinity mask and the process's job object. */
#include "base/os/windows/win32.h"
#include "base/os_cpu.h"
#include "base/sizes.h"

#include <limits.h>

/* Those of the thread's processor group, which has at most 64. */
int mrt_os_allowed_cpus(void) {
    GROUP_AFFINITY affinity;
    if (!GetThreadGroupAffinity(GetCurrentThread(), &affinity))
        return 1;
    return int_max(1, __builtin_popcountll(affinity.Mask));
}

/* JOBOBJECT_CPU_RATE_CONTROL_INFORMATION, of which older headers lack the last form. Rates are in
 * ten-thousandths of the whole machine. */
typedef struct rate_control {
    DWORD flags;
    union {
        DWORD cap;
        struct {
            WORD lowest, highest;
        } range;
    };
} rate_control;

enum { RATE_IS_CONTROLLED = 0x1, RATE_HAS_CAP = 0x4, RATE_HAS_RANGE = 0x10, WHOLE_MACHINE = 10000 };

/* A container's limit. */
int mrt_os_cpu_quota(const char *root) {
    (void)root;
    rate_control control = {0};
    if (!QueryInformationJobObject(NULL, JobObjectCpuRateControlInformation, &control, sizeof control, NULL))
        return INT_MAX;
    if (!(control.flags & RATE_IS_CONTROLLED) || !(control.flags & (RATE_HAS_CAP | RATE_HAS_RANGE)))
        return INT_MAX;
    size_t rate = control.flags & RATE_HAS_CAP ? control.cap : control.range.highest;
    size_t cpus = GetActiveProcessorCount(ALL_PROCESSOR_GROUPS);
    return int_max(1, (int)((rate * cpus + WHOLE_MACHINE - 1) / WHOLE_MACHINE));
}

/* The list is not from the heap, because an op may be the first to ask, and ops never call malloc. */
size_t mrt_os_cache_bytes(const char *root, int level) {
    (void)root;
    DWORD list_bytes = 0;
    GetLogicalProcessorInformation(NULL, &list_bytes);
    SYSTEM_LOGICAL_PROCESSOR_INFORMATION *list =
        VirtualAlloc(NULL, list_bytes, MEM_RESERVE | MEM_COMMIT, PAGE_READWRITE);
    if (!list)
        return 0;
    size_t count = GetLogicalProcessorInformation(list, &list_bytes) ? list_bytes / sizeof *list : 0;
    size_t bytes = 0;
    for (size_t i = 0; i < count && !bytes; i++) {
        const CACHE_DESCRIPTOR *cache = &list[i].Cache;
        if (list[i].Relationship == RelationCache && cache->Level == level && cache->Type != CacheInstruction)
            bytes = cache->Size;
    }
    VirtualFree(list, 0, MEM_RELEASE);
    return bytes;
}

/* PF_ARM_NEON_INSTRUCTIONS_AVAILABLE and PF_ARM_V82_DP_INSTRUCTIONS_AVAILABLE, which older headers lack. */
enum { FEATURE_NEON = 19, FEATURE_DOTPROD = 43 };

bool mrt_os_has_neon(void) { return IsProcessorFeaturePresent(FEATURE_NEON); }
bool mrt_os_has_neon_dotprod(void) { return IsProcessorFeaturePresent(FEATURE_DOTPROD); }
