/* Where the library's way of failing meets that of failure.h. */
#ifndef TOOLS_COMMON_LIBRARY_STATUS_H
#define TOOLS_COMMON_LIBRARY_STATUS_H

#include "tools/common/failure.h"

#include <matrt/status.h>

/* Records the library's message as the failure, unless `status` is MRT_OK. */
static inline bool succeeded(mrt_status status) { return status == MRT_OK || FAIL("%s", mrt_last_error()); }

#endif
