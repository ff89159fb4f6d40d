/* The functions are looked up by name, because a build may have no OpenBLAS and a flavour may lack one. */
#include "tools/common/openblas_workers.h"

#include "base/os_library.h"

#include <stdbool.h>
#include <stdlib.h>

static bool is_pthread_flavour(void) {
    enum { OPENBLAS_PTHREAD = 1 };
    int (*get_parallel)(void) = (int (*)(void))mrt_os_find_function("openblas_get_parallel");
    return get_parallel && get_parallel() == OPENBLAS_PTHREAD;
}

void stop_openblas_workers(void) {
    /* What OpenBLAS itself calls before each fork. */
    int (*shut_down)(void) = (int (*)(void))mrt_os_find_function("blas_thread_shutdown_");
    if (shut_down && is_pthread_flavour())
        shut_down();
}

void keep_openblas_on_callers(void) {
    void (*set_threads)(int) = (void (*)(int))mrt_os_find_function("openblas_set_num_threads");
    if (set_threads && is_pthread_flavour() && !getenv("OPENBLAS_NUM_THREADS"))
        set_threads(1);
}
