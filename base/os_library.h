/* The other libraries of the process. */
#ifndef MRT_BASE_OS_LIBRARY_H
#define MRT_BASE_OS_LIBRARY_H

#include "base/compiler.h"

typedef void (*os_function)(void);

/* A function that some loaded library exports, or NULL. The caller casts it to its type. */
MRT_PRIVATE_API os_function mrt_os_find_function(const char *name);

#endif
