/* The pages of a mapped file. */
#ifndef MRT_BASE_OS_MAPPING_H
#define MRT_BASE_OS_MAPPING_H

#include "base/compiler.h"

/* Says that these bytes of a read-only mapping have been used, so that they stop counting as the process's
 * memory. They stay readable, as do their neighbours. */
MRT_PRIVATE_API void mrt_os_drop_mapped_pages(const void *data, size_t bytes);

#endif
