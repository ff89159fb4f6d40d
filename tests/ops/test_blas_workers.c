/* The commands end the threads that OpenBLAS starts as it loads. */
#include "tests/support/testing.h"
#include "tools/common/openblas_workers.h"

#include <fcntl.h>
#include <glob.h>
#include <matrt/gemm.h>
#include <matrt/openblas.h>
#include <signal.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

static size_t threads_of(pid_t process) {
    char pattern[64];
    snprintf(pattern, sizeof pattern, "/proc/%d/task/*", (int)process);
    glob_t tasks;
    ck_assert_int_eq(glob(pattern, 0, NULL, &tasks), 0);
    size_t count = tasks.gl_pathc;
    globfree(&tasks);
    return count;
}

/* A thread that has been joined may stay listed for a moment. */
static void require_one_thread(pid_t process) {
    enum { MOST_MILLISECONDS = 5000 };
    for (int waited = 0; waited < MOST_MILLISECONDS && threads_of(process) > 1; waited++)
        usleep(1000);
    ck_assert_uint_eq(threads_of(process), 1);
}

static const struct {
    char *program, *arguments[3];
} commands[] = {{MATRT_PATH, {"trace", "--allocator=pool", "--"}},
                {BENCH_PATH, {"gemm", "--threads=2", "--shapes"}}, /* before it starts a pool of its own */
                {BENCH_PATH, {"alloc", "--threads=1", "--trace"}}};

/* The command's last argument is a named pipe, which holds it still while its threads are counted. */
START_TEST(a_command_has_one_thread_when_it_reads_its_input) {
    char folder[] = "/tmp/matrt-XXXXXX", path[64];
    ck_assert_ptr_nonnull(mkdtemp(folder));
    snprintf(path, sizeof path, "%s/pipe", folder);
    ck_assert_int_eq(mkfifo(path, 0600), 0);
    char *const *arguments = commands[_i].arguments;
    char *argv[] = {commands[_i].program, arguments[0], arguments[1], arguments[2], path, NULL};
    pid_t child;
    ck_assert_int_eq(posix_spawn(&child, argv[0], NULL, NULL, argv, environ), 0);
    int writer = open(path, O_WRONLY);
    ck_assert_int_ge(writer, 0);
    unlink(path);
    rmdir(folder);
    require_one_thread(child);
    kill(child, SIGKILL);
    ck_assert_int_eq(waitpid(child, NULL, 0), child);
    close(writer);
}
END_TEST

static void multiply_with_openblas(void) {
    enum { SIDE = 256 };
    static float a[SIDE * SIDE], c[SIDE * SIDE];
    ASSERT_OK(mrt_gemm_strided(c, 1, a, a, 0, &(mrt_gemm_layout){SIDE, SIDE, SIDE},
                               &(mrt_gemm_options){.algorithm = MRT_GEMM_OPENBLAS}, NULL));
}

START_TEST(stopped_workers_come_back_for_a_product_unless_it_is_kept_on_its_caller) {
    mrt_openblas_info before = mrt_openblas();
    if (strcmp(before.threading, "pthread") != 0)
        return;
    stop_openblas_workers();
    require_one_thread(getpid());
    multiply_with_openblas();
    ck_assert_uint_eq(threads_of(getpid()), (size_t)before.threads);

    keep_openblas_on_callers();
    stop_openblas_workers();
    multiply_with_openblas();
    if (getenv("OPENBLAS_NUM_THREADS"))
        ck_assert_int_eq(mrt_openblas().threads, before.threads);
    else
        require_one_thread(getpid());
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_loop_test(tests, a_command_has_one_thread_when_it_reads_its_input, 0,
                        sizeof commands / sizeof commands[0]);
    tcase_add_test(tests, stopped_workers_come_back_for_a_product_unless_it_is_kept_on_its_caller);
}
