#include "base/os_file.h"

#include "base/error.h"
#include "base/sizes.h"

#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

/* Some systems refuse a transfer of 2 GiB or more. */
enum { LARGEST_TRANSFER = 1 << 30 };

static mrt_status fail_with_errno(const char *action) {
    int cause = errno;
    mrt_set_error(cause == ENOMEM ? MRT_ERR_NO_MEMORY : MRT_ERR_IO, "cannot %s: %s", action, strerror(cause));
    return cause == ENOMEM ? MRT_ERR_NO_MEMORY : MRT_ERR_IO;
}

mrt_status mrt_file_open(input_file *file, const char *path) {
    /* Without O_NONBLOCK, opening a pipe would wait for a writer. */
    file->descriptor = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file->descriptor < 0)
        return fail_with_errno("open it");
    struct stat about = {0};
    if (fstat(file->descriptor, &about) != 0 || !S_ISREG(about.st_mode)) {
        mrt_file_close(file);
        return MRT_FAIL(MRT_ERR_IO, "it is %s", S_ISDIR(about.st_mode) ? "a folder" : "not a regular file");
    }
    file->bytes = (uint64_t)about.st_size;
    return MRT_OK;
}

mrt_status mrt_file_read(const input_file *file, void *to, size_t bytes, uint64_t offset) {
    for (size_t done = 0; done < bytes;) {
        ssize_t got = pread(file->descriptor, (char *)to + done, size_min(bytes - done, LARGEST_TRANSFER),
                            (off_t)(offset + done));
        if (got == 0)
            return MRT_FAIL(MRT_ERR_IO, "it became shorter while it was being read");
        if (got < 0 && errno != EINTR)
            return fail_with_errno("read it");
        done += got > 0 ? (size_t)got : 0;
    }
    return MRT_OK;
}

void mrt_file_close(const input_file *file) { close(file->descriptor); }

mrt_status mrt_file_map(mapped_file *mapping, const char *path) {
    input_file file;
    MRT_TRY(mrt_file_open(&file, path));
    size_t bytes = file.bytes < SIZE_MAX ? (size_t)file.bytes : SIZE_MAX;
    void *data = bytes ? mmap(NULL, bytes, PROT_READ, MAP_PRIVATE, file.descriptor, 0) : NULL;
    mrt_status status = data == MAP_FAILED ? fail_with_errno("map it") : MRT_OK;
    mrt_file_close(&file);
    if (status == MRT_OK)
        *mapping = (mapped_file){data, bytes};
    return status;
}

void mrt_file_unmap(const mapped_file *mapping) {
    if (mapping->data)
        munmap((void *)mapping->data, mapping->bytes);
}

/* The length of the folder in `path`, with its last slash. */
static size_t folder_length(const char *path) {
    const char *slash = strrchr(path, '/');
    return slash ? (size_t)(slash - path) + 1 : 0;
}

/* The absolute path, free of links, of `name` in the folder of `referrer`; or NULL, with errno set. */
static char *resolve_beside(const char *referrer, const char *name) {
    char joined[PATH_MAX];
    int length = snprintf(joined, sizeof joined, "%.*s%s", (int)folder_length(referrer), referrer, name);
    if (length < 0 || length >= PATH_MAX) {
        errno = ENAMETOOLONG;
        return NULL;
    }
    return realpath(joined, NULL);
}

static bool climbs_or_is_absolute(const char *name) {
    for (const char *part = name; *part; part += strspn(part, "/")) {
        size_t length = strcspn(part, "/");
        if (length == 2 && part[0] == '.' && part[1] == '.')
            return true;
        part += length;
    }
    return name[0] == '/';
}

/* Both are resolved, so only the root ends with a slash. */
static bool lies_in(const char *path, const char *folder) {
    size_t length = strlen(folder);
    return strncmp(path, folder, length) == 0 && (length == 1 || path[length] == '/' || path[length] == '\0');
}

static mrt_status check_link_target(const char *target, const char *referrer) {
    char *folder = resolve_beside(referrer, ".");
    char *real_referrer = folder ? realpath(referrer, NULL) : NULL;
    mrt_status status = MRT_OK;
    if (!real_referrer)
        status = fail_with_errno("find its folder");
    else if (!lies_in(target, folder) && strncmp(target, real_referrer, folder_length(real_referrer)) != 0)
        status =
            MRT_FAIL(MRT_ERR_FORMAT, "it is behind a link that leaves the folder; move or copy it there");
    free(folder);
    free(real_referrer);
    return status;
}

mrt_status mrt_file_map_beside(mapped_file *mapping, const char *referrer, const char *name) {
    if (climbs_or_is_absolute(name))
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

/* In the folder of `path`, under a short name of its own: the file's may already be as long as can be. */
static int create_temporary(output_file *file) {
    static atomic_uint serial;
    int descriptor;
    do {
        int length = snprintf(file->temporary, sizeof file->temporary, "%.*s.matrt-%ld-%u.tmp",
                              (int)folder_length(file->path), file->path, (long)getpid(),
                              atomic_fetch_add(&serial, 1));
        errno = ENAMETOOLONG;
        descriptor =
            length < PATH_MAX ? open(file->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666) : -1;
    } while (descriptor < 0 && errno == EEXIST);
    return descriptor;
}

mrt_status mrt_file_begin(output_file *file, const char *path) {
    struct stat old;
    bool exists = stat(path, &old) == 0;
    if (!exists && errno != ENOENT)
        return fail_with_errno("create it");
    file->temporary[0] = '\0';
    if (exists && !S_ISREG(old.st_mode)) {
        file->descriptor = open(path, O_WRONLY | O_CLOEXEC);
        return file->descriptor < 0 ? fail_with_errno("write to it") : MRT_OK;
    }
    /* A rename would get past a file's own write protection. */
    if (exists && (!realpath(path, file->path) || access(path, W_OK) != 0))
        return fail_with_errno("replace it");
    if (!exists)
        snprintf(file->path, sizeof file->path, "%s", path);
    file->descriptor = create_temporary(file);
    if (file->descriptor < 0)
        return fail_with_errno("create it");
    if (exists)
        (void)fchmod(file->descriptor, old.st_mode & 0777); /* some file systems have no permissions */
    return MRT_OK;
}

mrt_status mrt_file_write(const output_file *file, const void *data, size_t bytes) {
    for (size_t done = 0; done < bytes;) {
        ssize_t put =
            write(file->descriptor, (const char *)data + done, size_min(bytes - done, LARGEST_TRANSFER));
        if (put < 0 && errno != EINTR)
            return fail_with_errno("write it");
        done += put > 0 ? (size_t)put : 0;
    }
    return MRT_OK;
}

mrt_status mrt_file_finish(const output_file *file, mrt_status status) {
    bool replacing = file->temporary[0];
    /* The data must reach the disk before the name does, or a crash could leave neither file. */
    if (status == MRT_OK && replacing && fsync(file->descriptor) != 0 && errno != EINVAL)
        status = fail_with_errno("write it");
    if (close(file->descriptor) != 0 && status == MRT_OK)
        status = fail_with_errno("write it");
    if (status == MRT_OK && replacing && rename(file->temporary, file->path) != 0)
        status = fail_with_errno("replace it");
    if (status != MRT_OK && replacing)
        unlink(file->temporary);
    return status;
}
