/* Writing a file so that it replaces the old one only when it is complete. The new one has the permissions
 * that its folder gives. */
#include "base/os/windows/win32.h"
#include "base/os_file.h"
#include "base/sizes.h"

#include <stdlib.h>

static bool set_path(output_file *file, const char *path) {
    if ((size_t)snprintf(file->path, sizeof file->path, "%s", path) < sizeof file->path)
        return true;
    errno = ENAMETOOLONG;
    return false;
}

/* Makes the old file, with its links followed, the one to replace. It first opens that for writing, because a
 * rename would get past the file's own protection. */
static bool target_old_file(output_file *file, const char *path) {
    HANDLE old = mrt_win32_open(path, GENERIC_WRITE, OPEN_EXISTING);
    if (old == INVALID_HANDLE_VALUE)
        return false;
    CloseHandle(old);
    char *resolved = mrt_path_resolve(path); /* some drives cannot, and those have no links to follow */
    bool is_set = set_path(file, resolved ? resolved : path);
    free(resolved);
    return is_set;
}

static HANDLE create_temporary(output_file *file) {
    do {
        file->temporary = mrt_path_for_temporary(file->path, GetCurrentProcessId());
        if (!file->temporary)
            return INVALID_HANDLE_VALUE;
        HANDLE handle = mrt_win32_open(file->temporary, GENERIC_WRITE, CREATE_NEW);
        if (handle != INVALID_HANDLE_VALUE)
            return handle;
        free(file->temporary);
    } while (errno == EEXIST);
    return INVALID_HANDLE_VALUE;
}

static mrt_status keep_handle(output_file *file, HANDLE handle, const char *action) {
    file->handle = (intptr_t)handle;
    return handle == INVALID_HANDLE_VALUE ? fail_with_errno(action) : MRT_OK;
}

mrt_status mrt_file_begin(output_file *file, const char *path) {
    file_facts old;
    bool exists = mrt_file_describe(path, &old);
    if (!exists && errno != ENOENT)
        return fail_with_errno("create it");
    file->temporary = NULL;
    file->skips_sync = false;
    if (exists && old.kind == PATH_IS_FOLDER) {
        errno = EISDIR;
        return fail_with_errno("write to it");
    }
    if (exists && old.kind == PATH_IS_STREAM)
        return keep_handle(file, mrt_win32_open(path, GENERIC_WRITE, OPEN_EXISTING), "write to it");
    if (exists && !target_old_file(file, path))
        return fail_with_errno("replace it");
    if (!exists && !set_path(file, path))
        return fail_with_errno("create it");
    return keep_handle(file, create_temporary(file), "create it");
}

mrt_status mrt_file_write(const output_file *file, const void *data, size_t bytes) {
    for (size_t done = 0; done < bytes;) {
        DWORD offered = (DWORD)size_min(bytes - done, LARGEST_TRANSFER), put;
        if (!WriteFile((HANDLE)file->handle, (const char *)data + done, offered, &put, NULL))
            return fail_with_last_error("write it");
        done += put;
    }
    return MRT_OK;
}

static bool move_into_place(const output_file *file) {
    wchar_t *from = mrt_win32_widen_path(file->temporary);
    wchar_t *to = mrt_win32_widen_path(file->path);
    bool moved = false;
    if (from && to) {
        moved = MoveFileExW(from, to, MOVEFILE_REPLACE_EXISTING);
        if (!moved)
            mrt_win32_set_errno();
    }
    free(from);
    free(to);
    return moved;
}

mrt_status mrt_file_finish(const output_file *file, mrt_status status) {
    bool replacing = file->temporary != NULL;
    /* The data must reach the disk before the name does, or a crash could leave neither file. */
    if (status == MRT_OK && replacing && !file->skips_sync && !FlushFileBuffers((HANDLE)file->handle))
        status = fail_with_last_error("write it");
    if (!CloseHandle((HANDLE)file->handle) && status == MRT_OK)
        status = fail_with_last_error("write it");
    if (status == MRT_OK && replacing && !move_into_place(file))
        status = fail_with_errno("replace it");
    if (status != MRT_OK && replacing)
        mrt_file_remove(file->temporary);
    free(file->temporary);
    return status;
}
