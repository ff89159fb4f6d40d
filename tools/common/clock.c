#include "tools/common/clock.h"

#include "base/os_thread.h"

#include <stdlib.h>

double now_seconds(void) { return (double)mrt_os_nanoseconds() * 1e-9; }

static int compare_doubles(const void *left, const void *right) {
    double a = *(const double *)left;
    double b = *(const double *)right;
    return (a > b) - (a < b);
}

double median(double *values, size_t count) {
    qsort(values, count, sizeof *values, compare_doubles);
    return (values[(count - 1) / 2] + values[count / 2]) / 2;
}
