/* The work on folders that is the same on every system. */
#include "base/os/paths.h"
#include "base/os_file.h"

#include <stdlib.h>

/* Cuts the path back until a folder can be made, and then restores it part by part. Starting from the root
 * would fail where the first part, such as a drive or a server, is no folder at all. */
bool mrt_file_make_folders(char *path) {
    size_t whole_length = strlen(path), length = whole_length;
    while (!mrt_file_make_folder(path)) {
        size_t parent_length = mrt_path_folder_length(path);
        if ((errno != ENOENT && errno != ENOTDIR) || parent_length <= 1)
            return false;
        length = parent_length - 1;
        path[length] = '\0';
    }
    while (length < whole_length) {
        path[length] = '/';
        length += strlen(path + length);
        if (!mrt_file_make_folder(path))
            return false;
    }
    return true;
}

/* The absolute path, free of links, of `name` in the folder of `referrer`; or NULL, with errno set. */
static char *resolve_beside(const char *referrer, const char *name) {
    char *joined = mrt_path_beside(referrer, name);
    char *resolved = joined ? mrt_path_resolve(joined) : NULL;
    free(joined);
    return resolved;
}

static bool has_dot_dot(const char *name) {
    for (const char *part = name; *part; part += strspn(part, PATH_SEPARATORS)) {
        size_t length = strcspn(part, PATH_SEPARATORS);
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

/* The resolved `target` must lie in the referrer's folder or, if the referrer is itself a link, in the folder
 * of the file that it links to. */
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
    if (mrt_path_is_rooted(name) || has_dot_dot(name))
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
