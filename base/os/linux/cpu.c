/* The CPUs, from the affinity mask, the cgroups and /sys. */
#include "base/os_cpu.h"

#include "base/sizes.h"

#include <fcntl.h>
#include <limits.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/auxv.h>
#include <unistd.h>

enum { PATH_BYTES = 4096, MAX_CACHES = 8 };

int mrt_os_allowed_cpus(void) {
    cpu_set_t mask[8]; /* one holds 1024 CPUs, and the call fails if the kernel knows of more than fit */
    if (sched_getaffinity(0, sizeof mask, mask) == 0)
        return CPU_COUNT_S(sizeof mask, mask);
    return int_max(1, (int)sysconf(_SC_NPROCESSORS_ONLN));
}

static bool join(char path[PATH_BYTES], const char *first, const char *second, const char *third) {
    return (size_t)snprintf(path, PATH_BYTES, "%s%s%s", first, second, third) < PATH_BYTES;
}

/* The contents of a short file of /sys or of a cgroup. */
typedef struct setting {
    char text[64];
} setting;

/* Empty if the file cannot be read. It avoids stdio, which allocates, because an op may be the first to ask
 * for the cache sizes. To spare the stack, it spells the path in `folder` and then restores that. */
static setting read_setting(char folder[PATH_BYTES], const char *name) {
    setting value = {{0}};
    size_t length = strlen(folder), room = PATH_BYTES - length;
    bool fits = (size_t)snprintf(folder + length, room, "/%s", name) < room;
    int file = fits ? open(folder, O_RDONLY | O_CLOEXEC) : -1;
    folder[length] = '\0';
    if (file < 0)
        return value;
    if (read(file, value.text, sizeof value.text - 1) < 0)
        value.text[0] = '\0';
    close(file);
    return value;
}

static long long read_number(char folder[PATH_BYTES], const char *name) {
    setting value = read_setting(folder, name);
    return strtoll(value.text, NULL, 10);
}

/* Opens /proc/self/NAME. */
static FILE *open_own(const char *root, const char *name) {
    char path[PATH_BYTES];
    return join(path, root, "/proc/self/", name) ? fopen(path, "re") : NULL;
}

static bool lists_cpu_controller(char *list) {
    while (list)
        if (strcmp(strsep(&list, ","), "cpu") == 0)
            return true;
    return false;
}

/* This process's place in the hierarchy that controls CPU time. */
typedef struct cgroup {
    int version; /* 0 if there is none */
    char path[PATH_BYTES];
} cgroup;

/* Each line of /proc/self/cgroup is ID:CONTROLLERS:PATH. The line for version 2 names no controllers: it has
 * all that no version 1 hierarchy took. So a version 1 line with "cpu" wins, and ends the search. */
static void find_cgroup(cgroup *group, const char *root) {
    group->version = 0;
    FILE *file = open_own(root, "cgroup");
    if (!file)
        return;
    char *line = NULL;
    size_t capacity = 0;
    while (group->version != 1 && getline(&line, &capacity, file) > 0) {
        char *rest = line;
        strsep(&rest, ":");
        char *controllers = strsep(&rest, ":");
        if (!rest)
            continue;
        bool is_version_2 = controllers[0] == '\0';
        if (!is_version_2 && !lists_cpu_controller(controllers))
            continue;
        const char *path = strsep(&rest, "\n");
        if (join(group->path, path, "", ""))
            group->version = is_version_2 ? 2 : 1;
    }
    free(line);
    fclose(file);
}

/* The quota of one cgroup in whole CPUs, or INT_MAX. Where there is none, the file holds "max" in version 2
 * and -1 in version 1. */
static int quota_in(char folder[PATH_BYTES], int version) {
    long long quota, period;
    if (version == 2) {
        setting both = read_setting(folder, "cpu.max");
        char *rest;
        quota = strtoll(both.text, &rest, 10);
        period = strtoll(rest, NULL, 10);
    } else {
        quota = read_number(folder, "cpu.cfs_quota_us");
        period = read_number(folder, "cpu.cfs_period_us");
    }
    if (quota <= 0 || period <= 0 || quota / period >= INT_MAX)
        return INT_MAX;
    return (int)((quota - 1) / period + 1);
}

/* mountinfo writes a space or a backslash in a path as a backslash and three octal digits. */
static char *unescape(char *path) {
    char *to = path;
    for (const char *from = path; *from; to++) {
        bool escaped = *from == '\\' && strspn(from + 1, "01234567") >= 3;
        *to = (char)(escaped ? (from[1] - '0') * 64 + (from[2] - '0') * 8 + (from[3] - '0') : *from);
        from += escaped ? 4 : 1;
    }
    *to = '\0';
    return path;
}

/* A line of mountinfo is ID PARENT DEVICE SUBTREE MOUNT-POINT ... - TYPE SOURCE OPTIONS. */
enum { FIELD_SUBTREE = 3, FIELD_MOUNT_POINT, FIELDS_BEFORE_DASH };
enum { FIELD_TYPE, FIELD_SOURCE, FIELD_OPTIONS, FIELDS_AFTER_DASH };

/* If this line of mountinfo mounts the hierarchy of `group`, the tightest quota from the group's folder up to
 * the mount point. Otherwise INT_MAX. */
static int quota_under_mount(char *line, const cgroup *group, const char *root) {
    char *tail = strstr(line, " - ");
    if (!tail)
        return INT_MAX;
    *tail = '\0';
    tail += strlen(" - ");
    char *before[FIELDS_BEFORE_DASH], *after[FIELDS_AFTER_DASH];
    for (int i = 0; i < FIELDS_BEFORE_DASH; i++)
        before[i] = strsep(&line, " ");
    for (int i = 0; i < FIELDS_AFTER_DASH; i++)
        after[i] = strsep(&tail, " \n");
    const char *wanted_type = group->version == 2 ? "cgroup2" : "cgroup";
    if (!before[FIELD_MOUNT_POINT] || strcmp(after[FIELD_TYPE], wanted_type) != 0)
        return INT_MAX;
    if (group->version == 1 && !lists_cpu_controller(after[FIELD_OPTIONS]))
        return INT_MAX;

    /* A container is often given only its own subtree, while its path is spelled from the host's root. */
    const char *subtree = unescape(before[FIELD_SUBTREE]);
    const char *mount_point = unescape(before[FIELD_MOUNT_POINT]);
    size_t subtree_length = strcmp(subtree, "/") == 0 ? 0 : strlen(subtree);
    if (strncmp(group->path, subtree, subtree_length) != 0)
        return INT_MAX;
    const char *path_in_subtree = group->path + subtree_length;
    if (path_in_subtree[0] != '\0' && path_in_subtree[0] != '/')
        return INT_MAX;
    char folder[PATH_BYTES];
    if (!join(folder, root, mount_point, path_in_subtree))
        return INT_MAX;

    int tightest = quota_in(folder, group->version);
    char *below_mount = folder + strlen(root) + strlen(mount_point);
    for (char *slash = strrchr(below_mount, '/'); slash; slash = strrchr(below_mount, '/')) {
        *slash = '\0';
        tightest = int_min(tightest, quota_in(folder, group->version));
    }
    return tightest;
}

int mrt_os_cpu_quota(const char *root) {
    cgroup group;
    find_cgroup(&group, root);
    int tightest = INT_MAX;
    FILE *mounts = group.version ? open_own(root, "mountinfo") : NULL;
    if (!mounts)
        return tightest;
    char *line = NULL;
    size_t capacity = 0;
    while (getline(&line, &capacity, mounts) > 0)
        tightest = int_min(tightest, quota_under_mount(line, &group, root));
    free(line);
    fclose(mounts);
    return tightest;
}

size_t mrt_os_cache_bytes(const char *root, int level) {
    for (int index = 0; index < MAX_CACHES; index++) {
        char folder[PATH_BYTES];
        snprintf(folder, sizeof folder, "%s/sys/devices/system/cpu/cpu0/cache/index%d", root, index);
        if (read_number(folder, "level") != level)
            continue;
        setting type = read_setting(folder, "type");
        long long kibibytes = read_number(folder, "size");
        if (strcmp(type.text, "Instruction\n") != 0 && kibibytes > 0)
            return size_mul((size_t)kibibytes, 1024);
    }
#ifdef _SC_LEVEL1_DCACHE_SIZE
    /* Only a fallback, because on some CPUs glibc gives the whole package's last level, not one core's. */
    static const int names[] = {_SC_LEVEL1_DCACHE_SIZE, _SC_LEVEL2_CACHE_SIZE, _SC_LEVEL3_CACHE_SIZE};
    long bytes = sysconf(names[level - 1]);
    if (bytes > 0)
        return (size_t)bytes;
#endif
    return 0;
}

/* The bits of AT_HWCAP, for which older C libraries have no names. */
enum { ARM_NEON = 1 << 12, AARCH64_DOTPROD = 1 << 20 };

bool mrt_os_has_neon(void) {
#if defined(__aarch64__)
    return true;
#elif defined(__arm__)
    return getauxval(AT_HWCAP) & ARM_NEON;
#else
    return false;
#endif
}

bool mrt_os_has_neon_dotprod(void) {
#if defined(__aarch64__)
    return getauxval(AT_HWCAP) & AARCH64_DOTPROD;
#else
    return false;
#endif
}
