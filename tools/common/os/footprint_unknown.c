/* For a system on which resident memory is not measured. */
#include "tools/common/replay.h"

bool measure_footprint(const allocation_trace *trace, heap_opener open, const char *name, size_t *bytes) {
    (void)trace, (void)open, (void)name;
    *bytes = UNKNOWN_FOOTPRINT;
    return true;
}
