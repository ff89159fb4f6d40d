/* OpenBLAS's pthread flavour starts a worker for each CPU as it loads, and they spin for 0.1 s then and after
 * each job, on the cores that matrt's pool needs. With any other flavour, or none, these do nothing. Call
 * them before any thread uses OpenBLAS. */
#ifndef TOOLS_COMMON_OPENBLAS_WORKERS_H
#define TOOLS_COMMON_OPENBLAS_WORKERS_H

/* Ends the workers and changes no setting, so OpenBLAS starts them again for its next large product. */
void stop_openblas_workers(void);

/* Gives OpenBLAS one thread, so that its products run on matrt's pool, unless OPENBLAS_NUM_THREADS is set.
 * Setting a count restarts stopped workers, so this comes first. */
void keep_openblas_on_callers(void);

#endif
