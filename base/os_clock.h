#ifndef MRT_BASE_OS_CLOCK_H
#define MRT_BASE_OS_CLOCK_H

#include "base/compiler.h"

/* Since some fixed moment. It never goes back. */
MRT_PRIVATE_API double mrt_os_seconds(void);

#endif
