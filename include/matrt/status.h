/* The version, errors and diagnostics. The library never aborts, exits or prints. */
#ifndef MATRT_STATUS_H
#define MATRT_STATUS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define MRT_VERSION "0.2.0"

/* On Windows only a DLL's own build marks its functions. A program calls them through the import library,
 * so it is compiled alike for a DLL and for a static library. */
#if defined(_WIN32) && defined(MRT_BUILDING_DLL)
#define MRT_API __declspec(dllexport)
#elif defined(__GNUC__) && !defined(_WIN32)
#define MRT_API __attribute__((visibility("default")))
#else
#define MRT_API
#endif

#ifdef __cplusplus
#define MRT_BEGIN_DECLS extern "C" {
#define MRT_END_DECLS }
#else
#define MRT_BEGIN_DECLS
#define MRT_END_DECLS
#endif

MRT_BEGIN_DECLS

typedef enum mrt_status {
    MRT_OK = 0,
    MRT_ERR_ARGUMENT,    /* a value is out of range, or a pointer is NULL or wild */
    MRT_ERR_SHAPE,       /* extents do not agree */
    MRT_ERR_NO_MEMORY,   /* an allocator, or the system, had nothing to give */
    MRT_ERR_THREAD,      /* the object belongs to another thread */
    MRT_ERR_IO,          /* a file could not be opened, read or written */
    MRT_ERR_FORMAT,      /* a file is damaged, or of another kind */
    MRT_ERR_UNSUPPORTED, /* valid, but not on this CPU, in this build or for this algorithm */
    MRT_ERR_CORRUPT      /* an integrity check failed */
} mrt_status;

/* The version of the library in use; MRT_VERSION is that of the headers. */
MRT_API const char *mrt_version(void);

/* A short name, such as "out of memory". */
MRT_API const char *mrt_status_name(mrt_status status);

/* This thread's latest failure, as a sentence and as a status. A call that succeeds may leave either as it
 * was. The text is valid until this thread's next call into the library. */
MRT_API const char *mrt_last_error(void);
MRT_API mrt_status mrt_last_status(void);

/* Receives what no status can carry, such as the blocks still out when a pool is destroyed. It may be
 * called on any thread, and must not call back into the library. */
typedef void (*mrt_diagnostic_callback)(void *user, const char *message);

/* Sets the callback for the whole process. NULL, as at the start, drops the messages. */
MRT_API void mrt_set_diagnostic_callback(mrt_diagnostic_callback callback, void *user);

MRT_END_DECLS

#endif
