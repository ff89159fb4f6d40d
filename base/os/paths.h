/* What the files of the OS layer share about paths. */
#ifndef MRT_BASE_OS_PATHS_H
#define MRT_BASE_OS_PATHS_H

#include "base/error.h"

#include <errno.h>
#include <string.h>

#if defined(_WIN32)
#define PATH_SEPARATORS "/\\"
#else
#define PATH_SEPARATORS "/"
#endif

static inline bool is_separator(char character) { return character && strchr(PATH_SEPARATORS, character); }

/* ---- the system's file.c ---- */

/* Whether the path ignores the folder that it is looked up in, as one that starts with a slash does. */
bool mrt_path_is_rooted(const char *path);

/* The absolute path, free of links, of something that exists, for free(). Else NULL, with errno set. */
char *mrt_path_resolve(const char *path);

/* ---- plain/paths.c ---- */

/* The length of the folder in `path`, with its last separator. */
size_t mrt_path_folder_length(const char *path);

/* The path of `name` in the folder of `path`, for free(); or NULL, with errno set. It is on the heap because
 * musl's realpath alone takes half of the stack that a call may use. */
char *mrt_path_beside(const char *path, const char *name);

/* The same for a temporary name that this process has not used. It is not made from the file's own name,
 * which may already be as long as the system allows. */
char *mrt_path_for_temporary(const char *path, unsigned long process);

/* Records "cannot ACTION: " and the text of errno, and returns the status that suits it. */
static inline mrt_status fail_with_errno(const char *action) {
    int cause = errno;
    mrt_status status = cause == ENOMEM ? MRT_ERR_NO_MEMORY : MRT_ERR_IO;
    return MRT_FAIL(status, "cannot %s: %s", action, strerror(cause));
}

#endif
