/* Regular files. A failure's message gives the cause, and the caller adds the path. */
#ifndef MRT_BASE_OS_FILE_H
#define MRT_BASE_OS_FILE_H

#include "base/compiler.h"

#include <limits.h>

typedef struct input_file {
    int descriptor;
    uint64_t bytes;
} input_file;

mrt_status mrt_file_open(input_file *file, const char *path);
mrt_status mrt_file_read(const input_file *file, void *to, size_t bytes, uint64_t offset);
void mrt_file_close(const input_file *file);

/* A whole file, read-only. An empty one has no `data`. */
typedef struct mapped_file {
    const char *data;
    size_t bytes;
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
    int descriptor;
    char path[PATH_MAX], temporary[PATH_MAX];
} output_file;

mrt_status mrt_file_begin(output_file *file, const char *path);
mrt_status mrt_file_write(const output_file *file, const void *data, size_t bytes);

/* Puts the file in place if `status` is MRT_OK, and otherwise removes it. Returns the final status. */
mrt_status mrt_file_finish(const output_file *file, mrt_status status);

#endif
