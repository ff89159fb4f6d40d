/* The work on paths that is the same on every system. */
#include "base/os/paths.h"

#include "base/error.h"
#include "base/os_file.h"

#include <errno.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>

static bool is_separator(char character) { return character && strchr(mrt_path_separators(), character); }

size_t mrt_path_folder_length(const char *path) {
    size_t length = strlen(path);
    while (length && !is_separator(path[length - 1]))
        length--;
    return length;
}

bool mrt_path_for_temporary(char *temporary, size_t capacity, const char *path, unsigned long process) {
    static atomic_uint serial;
    int length = snprintf(temporary, capacity, "%.*s.matrt-%lu-%u.tmp", (int)mrt_path_folder_length(path),
                          path, process, atomic_fetch_add(&serial, 1));
    return (size_t)length < capacity;
}

/* The absolute path, free of links, of `name` in the folder of `referrer`; or NULL, with errno set. */
static char *resolve_beside(const char *referrer, const char *name) {
    char joined[OS_PATH_BYTES];
    int length =
        snprintf(joined, sizeof joined, "%.*s%s", (int)mrt_path_folder_length(referrer), referrer, name);
    if ((size_t)length >= sizeof joined) {
        errno = ENAMETOOLONG;
        return NULL;
    }
    return mrt_path_resolve(joined);
}

static bool climbs(const char *name) {
    const char *separators = mrt_path_separators();
    for (const char *part = name; *part; part += strspn(part, separators)) {
        size_t length = strcspn(part, separators);
        if (length == 2 && part[0] == '.' && part[1] == '.')
            return true;
        part += length;
    }
    return false;
}

/* Both are resolved, so only a root ends with a separator. */
static bool lies_in(const char *path, const char *folder) {
    size_t length = strlen(folder);
    if (strncmp(path, folder, length) != 0)
        return false;
    return is_separator(folder[length - 1]) || is_separator(path[length]) || path[length] == '\0';
}

static mrt_status check_link_target(const char *target, const char *referrer) {
    char *folder = resolve_beside(referrer, ".");
    char *real_referrer = folder ? mrt_path_resolve(referrer) : NULL;
    mrt_status status = MRT_OK;
    if (!real_referrer)
        status = fail_with_errno("find its folder");
    else if (!lies_in(target, folder) &&
             strncmp(target, real_referrer, mrt_path_folder_length(real_referrer)) != 0)
        status =
            MRT_FAIL(MRT_ERR_FORMAT, "it is behind a link that leaves the folder; move or copy it there");
    free(folder);
    free(real_referrer);
    return status;
}

mrt_status mrt_file_map_beside(mapped_file *mapping, const char *referrer, const char *name) {
    if (mrt_path_is_rooted(name) || climbs(name))
        return MRT_FAIL(MRT_ERR_FORMAT, "its path leaves the folder");
    char *target = resolve_beside(referrer, name);
    if (!target)
        return fail_with_errno("open it");
    mrt_status status = check_link_target(target, referrer);
    if (status == MRT_OK)
        status = mrt_file_map(mapping, target);
    free(target);
    return status;
}
