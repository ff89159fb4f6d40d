/* The peers read their settings from the environment as they load, so a change needs a restart. */
#ifndef BENCHMARKS_HARNESS_PEER_SETTINGS_H
#define BENCHMARKS_HARNESS_PEER_SETTINGS_H

#include <stdbool.h>

/* Gives OpenBLAS and oneDNN `threads` threads, and their best kernels within matrt's instruction set. Returns
 * whether that changed the environment. */
bool set_up_layer_peers(int threads);

/* Has glibc reserve the static thread-local storage that jemalloc needs in order to be loaded with dlopen.
 * Returns whether that changed the environment. */
bool set_up_malloc_peers(void);

/* Returns, with a notice, only if it cannot. */
void restart_program(char **argv);

#endif
