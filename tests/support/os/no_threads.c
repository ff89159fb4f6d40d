/* In a build without threads, the linker sends the tests' calls of pthread_create here. */
#include "tests/support/testing.h"

#include <pthread.h>

int __wrap_pthread_create(pthread_t *thread, const pthread_attr_t *attributes, void *(*run)(void *),
                          void *argument) {
    (void)thread, (void)attributes, (void)run, (void)argument;
    skip_test("this build has no threads");
}
