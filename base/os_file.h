/* Regular files. Paths are UTF-8 on Windows. A failure's message gives the cause, and the caller adds the
 * path. */
#ifndef MRT_BASE_OS_FILE_H
#define MRT_BASE_OS_FILE_H

#include "base/compiler.h"

#include <stdio.h>

enum { OS_PATH_BYTES = 4096 };

typedef enum path_kind { PATH_IS_FILE, PATH_IS_FOLDER, PATH_IS_STREAM /* a pipe or a device */ } path_kind;

typedef struct file_facts {
    path_kind kind;
    uint64_t bytes;
    /* On the clock of mrt_os_wall_nanoseconds: the last write, and the last change of any kind. */
    int64_t modified_nanoseconds, changed_nanoseconds;
    uint64_t device, number; /* together they tell this file from every other that exists */
} file_facts;

typedef struct input_file {
    intptr_t handle;
    uint64_t bytes;
    file_facts facts;
} input_file;

MRT_PRIVATE_API mrt_status mrt_file_open(input_file *file, const char *path);
MRT_PRIVATE_API mrt_status mrt_file_read(const input_file *file, void *to, size_t bytes, uint64_t offset);
MRT_PRIVATE_API void mrt_file_close(const input_file *file);

/* A whole file, read-only. An empty one has no `data`. */
typedef struct mapped_file {
    const char *data;
    size_t bytes;
    file_facts facts; /* of the very file that was mapped */
} mapped_file;

MRT_PRIVATE_API mrt_status mrt_file_map(mapped_file *mapping, const char *path);
MRT_PRIVATE_API void mrt_file_unmap(const mapped_file *mapping);

/* Maps the file that the one at `referrer` calls `name`, a path from the referrer's folder. A name comes from
 * an untrusted file, so one that leads out of that folder, even by a link, gives MRT_ERR_FORMAT. If the
 * referrer is itself a link, the folder of its target counts too: a Hugging Face cache links every file to
 * one store. */
MRT_PRIVATE_API mrt_status mrt_file_map_beside(mapped_file *mapping, const char *referrer, const char *name);

/* A new file beside the old, which takes its place once it is complete. A link is followed, and permissions
 * are kept. What cannot be replaced, such as a pipe, is written directly. */
typedef struct output_file {
    intptr_t handle;
    bool skips_sync; /* set it after `begin`, for a file that a crash of the system may leave damaged */
    char *temporary; /* NULL if it is written directly */
    char path[OS_PATH_BYTES];
} output_file;

MRT_PRIVATE_API mrt_status mrt_file_begin(output_file *file, const char *path);
MRT_PRIVATE_API mrt_status mrt_file_write(const output_file *file, const void *data, size_t bytes);

/* Puts the file in place if `status` is MRT_OK, and otherwise removes it. Returns the final status. */
MRT_PRIVATE_API mrt_status mrt_file_finish(const output_file *file, mrt_status status);

/* The calls below set errno, and leave the library's last error alone. */

/* Like stat: it follows links. */
MRT_PRIVATE_API bool mrt_file_describe(const char *path, file_facts *facts);

/* Makes one folder, whose parent must exist. It also succeeds if the folder is there already. */
MRT_PRIVATE_API bool mrt_file_make_folder(const char *path);

/* The same, with every folder on the way. A failure cuts `path` short, to the one that could not be made. */
MRT_PRIVATE_API bool mrt_file_make_folders(char *path);

MRT_PRIVATE_API bool mrt_file_remove(const char *path);

typedef enum stream_mode { STREAM_READ, STREAM_WRITE, STREAM_WRITE_NEW /* fails if it exists */ } stream_mode;

/* A binary stream that child processes do not inherit, for fclose; or NULL. */
MRT_PRIVATE_API FILE *mrt_file_stream(const char *path, stream_mode mode);

#endif
