/* Files, from POSIX. */
#include "base/os_file.h"

#include "base/error.h"
#include "base/os/paths.h"
#include "base/sizes.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

_Static_assert(sizeof(off_t) == 8, "a 32-bit system needs -D_FILE_OFFSET_BITS=64");
_Static_assert(OS_PATH_BYTES >= PATH_MAX, "realpath fills PATH_MAX bytes");

/* Some systems refuse a transfer of 2 GiB or more. */
enum { LARGEST_TRANSFER = 1 << 30 };

#if defined(__APPLE__)
#define st_mtim st_mtimespec
#define st_ctim st_ctimespec
#endif

/* A file may claim any time, so the sum is allowed to wrap. */
static int64_t nanoseconds_of(struct timespec time) {
    return (int64_t)((uint64_t)time.tv_sec * 1000000000 + (uint64_t)time.tv_nsec);
}

static file_facts facts_from(const struct stat *about) {
    file_facts facts = {.kind = PATH_IS_STREAM,
                        .bytes = (uint64_t)about->st_size,
                        .modified_nanoseconds = nanoseconds_of(about->st_mtim),
                        .changed_nanoseconds = nanoseconds_of(about->st_ctim),
                        .device = (uint64_t)about->st_dev,
                        .number = (uint64_t)about->st_ino};
    if (S_ISREG(about->st_mode))
        facts.kind = PATH_IS_FILE;
    else if (S_ISDIR(about->st_mode))
        facts.kind = PATH_IS_FOLDER;
    return facts;
}

mrt_status mrt_file_open(input_file *file, const char *path) {
    /* Without O_NONBLOCK, opening a pipe would wait for a writer. */
    file->handle = open(path, O_RDONLY | O_CLOEXEC | O_NONBLOCK);
    if (file->handle < 0)
        return fail_with_errno("open it");
    struct stat about = {0};
    if (fstat((int)file->handle, &about) != 0 || !S_ISREG(about.st_mode)) {
        mrt_file_close(file);
        return MRT_FAIL(MRT_ERR_IO, "it is %s", S_ISDIR(about.st_mode) ? "a folder" : "not a regular file");
    }
    file->facts = facts_from(&about);
    file->bytes = file->facts.bytes;
    return MRT_OK;
}

mrt_status mrt_file_read(const input_file *file, void *to, size_t bytes, uint64_t offset) {
    for (size_t done = 0; done < bytes;) {
        ssize_t got = pread((int)file->handle, (char *)to + done, size_min(bytes - done, LARGEST_TRANSFER),
                            (off_t)(offset + done));
        if (got == 0)
            return MRT_FAIL(MRT_ERR_IO, "it became shorter while it was being read");
        if (got < 0 && errno != EINTR)
            return fail_with_errno("read it");
        done += got > 0 ? (size_t)got : 0;
    }
    return MRT_OK;
}

void mrt_file_close(const input_file *file) { close((int)file->handle); }

mrt_status mrt_file_map(mapped_file *mapping, const char *path) {
    input_file file;
    MRT_TRY(mrt_file_open(&file, path));
    size_t bytes = file.bytes < SIZE_MAX ? (size_t)file.bytes : SIZE_MAX;
    void *data = bytes ? mmap(NULL, bytes, PROT_READ, MAP_PRIVATE, (int)file.handle, 0) : NULL;
    mrt_status status = data == MAP_FAILED ? fail_with_errno("map it") : MRT_OK;
    mrt_file_close(&file);
    if (status == MRT_OK)
        *mapping = (mapped_file){data, bytes, file.facts};
    return status;
}

void mrt_file_unmap(const mapped_file *mapping) {
    if (mapping->data)
        munmap((void *)mapping->data, mapping->bytes);
}

static int create_temporary(output_file *file) {
    do {
        file->temporary = mrt_path_for_temporary(file->path, (unsigned long)getpid());
        if (!file->temporary)
            return -1;
        int descriptor = open(file->temporary, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0666);
        if (descriptor >= 0)
            return descriptor;
        free(file->temporary);
    } while (errno == EEXIST);
    return -1;
}

mrt_status mrt_file_begin(output_file *file, const char *path) {
    struct stat old;
    bool exists = stat(path, &old) == 0;
    if (!exists && errno != ENOENT)
        return fail_with_errno("create it");
    file->temporary = NULL;
    file->skips_sync = false;
    if (exists && !S_ISREG(old.st_mode)) {
        file->handle = open(path, O_WRONLY | O_CLOEXEC);
        return file->handle < 0 ? fail_with_errno("write to it") : MRT_OK;
    }
    /* A rename would get past a file's own write protection. */
    if (exists && (!realpath(path, file->path) || access(path, W_OK) != 0))
        return fail_with_errno("replace it");
    if (!exists)
        snprintf(file->path, sizeof file->path, "%s", path);
    file->handle = create_temporary(file);
    if (file->handle < 0)
        return fail_with_errno("create it");
    if (exists)
        (void)fchmod((int)file->handle, old.st_mode & 0777); /* some file systems have no permissions */
    return MRT_OK;
}

mrt_status mrt_file_write(const output_file *file, const void *data, size_t bytes) {
    for (size_t done = 0; done < bytes;) {
        ssize_t put =
            write((int)file->handle, (const char *)data + done, size_min(bytes - done, LARGEST_TRANSFER));
        if (put < 0 && errno != EINTR)
            return fail_with_errno("write it");
        done += put > 0 ? (size_t)put : 0;
    }
    return MRT_OK;
}

/* EINVAL means that this file system has no way to sync. */
static mrt_status sync_to_disk(const output_file *file) {
    if (fsync((int)file->handle) != 0 && errno != EINVAL)
        return fail_with_errno("write it");
    return MRT_OK;
}

mrt_status mrt_file_finish(const output_file *file, mrt_status status) {
    bool replacing = file->temporary != NULL;
    /* The data must reach the disk before the name does, or a crash could leave neither file. */
    if (status == MRT_OK && replacing && !file->skips_sync)
        status = sync_to_disk(file);
    if (close((int)file->handle) != 0 && status == MRT_OK)
        status = fail_with_errno("write it");
    if (status == MRT_OK && replacing && rename(file->temporary, file->path) != 0)
        status = fail_with_errno("replace it");
    if (status != MRT_OK && replacing)
        unlink(file->temporary);
    free(file->temporary);
    return status;
}

bool mrt_file_describe(const char *path, file_facts *facts) {
    struct stat about;
    if (stat(path, &about) != 0)
        return false;
    *facts = facts_from(&about);
    return true;
}

bool mrt_file_make_folder(const char *path) {
    if (mkdir(path, 0777) == 0)
        return true;
    int cause = errno;
    file_facts facts;
    bool is_there = mrt_file_describe(path, &facts) && facts.kind == PATH_IS_FOLDER;
    errno = cause;
    return is_there;
}

bool mrt_file_remove(const char *path) { return unlink(path) == 0; }

FILE *mrt_file_stream(const char *path, stream_mode mode) {
    static const char *const modes[] = {
        [STREAM_READ] = "rbe", [STREAM_WRITE] = "wbe", [STREAM_WRITE_NEW] = "wbxe"};
    return fopen(path, modes[mode]);
}

bool mrt_path_is_rooted(const char *path) { return path[0] == '/'; }
char *mrt_path_resolve(const char *path) { return realpath(path, NULL); }
