/* The library under seccomp filters, each of which a child process installs on itself. The list of system
 * calls is read from the manual, so that the two cannot drift apart. */
#include "tests/alloc/fixtures.h"
#include "tests/alloc/model.h"

#include <errno.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <matrt/matrt.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

#define COUNT_OF(array) (sizeof(array) / sizeof((array)[0]))

enum { MOST_CALLS = 64, NO_SECCOMP = 77 };

typedef struct call_list {
    unsigned numbers[MOST_CALLS];
    size_t count;
} call_list;

/* In memory that the parent can read. */
typedef struct outcome {
    int trapped_call;
    char failure[200];
} outcome;

static outcome *result;

/* For the child, where Check's own reports would make system calls. */
#define EXPECT(condition) ((condition) ? (void)0 : give_up(#condition))

static _Noreturn void give_up(const char *condition) {
    snprintf(result->failure, sizeof result->failure, "%s is false; %.100s", condition, mrt_last_error());
    _exit(EXIT_FAILURE);
}

static void note_trap(int signal_number, siginfo_t *about, void *context) {
    (void)signal_number, (void)context;
    result->trapped_call = about->si_syscall;
    _exit(EXIT_FAILURE);
}

static void install_filter(const call_list *calls, unsigned if_listed, unsigned otherwise) {
    struct sock_filter code[2 * MOST_CALLS + 2] = {
        BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(struct seccomp_data, nr))};
    unsigned short length = 1;
    for (size_t i = 0; i < calls->count; i++) {
        code[length++] = (struct sock_filter)BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, calls->numbers[i], 0, 1);
        code[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, if_listed);
    }
    code[length++] = (struct sock_filter)BPF_STMT(BPF_RET | BPF_K, otherwise);
    sigaction(SIGSYS, &(struct sigaction){.sa_sigaction = note_trap, .sa_flags = SA_SIGINFO}, NULL);
    prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0);
    if (prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &(struct sock_fprog){length, code}) != 0)
        _exit(NO_SECCOMP);
}

/* An emulator has no seccomp, and a memory checker makes system calls of its own. */
static void run_under_filter(void (*body)(void), const call_list *calls, unsigned if_listed,
                             unsigned otherwise) {
    if (!memory_is_measurable())
        return;
    result = mmap(NULL, sizeof *result, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
    REQUIRE(result != MAP_FAILED);
    result->trapped_call = -1;
    pid_t child = fork();
    if (child == 0) {
        install_filter(calls, if_listed, otherwise);
        body();
        _exit(EXIT_SUCCESS);
    }
    int status;
    REQUIRE(waitpid(child, &status, 0) == child);
    ck_assert_msg(result->trapped_call < 0, "system call %d is not in the manual's list",
                  result->trapped_call);
    if (WIFEXITED(status) && WEXITSTATUS(status) == NO_SECCOMP)
        fputs("skipped: this system has no seccomp filters\n", stderr);
    else
        ck_assert_msg(status == 0, "the child ended with status %#x: %s", status, result->failure);
    munmap(result, sizeof *result);
}

/* ---- What the child does ---- */

static void play_random_calls(mrt_allocator *allocator) {
    allocator_model model = {allocator};
    for (int step = 0; step < 1500; step++)
        EXPECT(model_step(&model, random_bits()));
    EXPECT(model_allocate(&model, 0, (size_t)5 * MIB, 0) && model_allocate(&model, 1, 100, 0));
    model_free(&model, 0);
    mrt_allocator_trim(allocator);
    model_free_all(&model);
    EXPECT(!model.problem);
}

typedef struct visit {
    mrt_allocator *allocator;
    _Atomic(void *) gift;
    atomic_bool over;
} visit;

static void *free_trim_and_count(void *user) {
    visit *shared = user;
    for (int round = 0; round < 200; round++) {
        EXPECT(mrt_free(shared->allocator, atomic_exchange(&shared->gift, NULL)) == MRT_OK);
        mrt_allocator_trim(shared->allocator);
        EXPECT(STATS(shared->allocator).live_blocks <= 2);
    }
    shared->over = true;
    return NULL;
}

static void work_during_a_visit(mrt_allocator *allocator) {
    visit shared = {allocator};
    pthread_t visitor;
    EXPECT(pthread_create(&visitor, NULL, free_trim_and_count, &shared) == 0);
    while (!shared.over) {
        void *block = mrt_alloc(allocator, 1000);
        EXPECT(block && mrt_free(allocator, atomic_exchange(&shared.gift, block)) == MRT_OK);
    }
    pthread_join(visitor, NULL);
    EXPECT(mrt_free(allocator, shared.gift) == MRT_OK);
}

static void use_allocators_on_one_thread(void) {
    for (int id = 0; id <= GUARD; id++) {
        mrt_allocator *allocator = try_create(id, NULL);
        EXPECT(allocator);
        play_random_calls(allocator);
        mrt_allocator_destroy(allocator);
    }
}

static void use_allocators_across_threads(void) {
    for (int id = 0; id <= GUARD; id++) {
        mrt_allocator *allocator = try_create(id, NULL);
        EXPECT(allocator);
        play_random_calls(allocator);
        work_during_a_visit(allocator);
        mrt_allocator_destroy(allocator);
    }
}

static void run_ops_on_a_thread_pool(void) {
    mrt_context context = {.thread_pool = mrt_thread_pool_create(mrt_default_thread_count() + 1),
                           .forbid_openblas = true};
    mrt_mat weights = {0}, input = {0}, output = {0};
    EXPECT(context.thread_pool && mrt_mat_create_4d(&weights, 3, 3, 16, 32, MRT_F32, NULL) == MRT_OK);
    EXPECT(mrt_mat_create_3d(&input, 64, 64, 16, MRT_F32, NULL) == MRT_OK);
    EXPECT(mrt_mat_fill(&weights, 1) == MRT_OK && mrt_mat_fill(&input, 1) == MRT_OK);
    mrt_conv *conv = mrt_conv_create(&(mrt_conv_options){0}, &weights, NULL);
    EXPECT(conv && mrt_conv_run(conv, &output, &input, &context) == MRT_OK);
    mrt_conv_destroy(conv);
    mrt_thread_pool_destroy(context.thread_pool);
    mrt_mat_release(&weights);
    mrt_mat_release(&input);
    mrt_mat_release(&output);
}

static char scratch_file[] = "/tmp/matrt-sandbox-XXXXXX";

static void use_files(void) {
    mrt_allocator *recorder = mrt_recorder_create(scratch_file, NULL);
    mrt_mat mat = {0};
    EXPECT(recorder && mrt_mat_create_1d(&mat, 100, MRT_F32, recorder) == MRT_OK);
    EXPECT(mrt_mat_fill(&mat, 1) == MRT_OK && mrt_recorder_flush(recorder) == MRT_OK);
    EXPECT(mrt_npy_save(scratch_file, &mat) == MRT_OK);
    mrt_mat_release(&mat);
    mrt_allocator_destroy(recorder);
    EXPECT(mrt_npy_load(&mat, scratch_file, NULL, NULL) == MRT_OK);
    mrt_mat_release(&mat);
}

static void use_everything(void) {
    use_allocators_across_threads();
    run_ops_on_a_thread_pool();
    use_files();
}

/* ---- The manual's list ---- */

// clang-format off
#define CALL(name) {"`" #name "`", SYS_##name}
static const struct {
    const char *quoted_name;
    unsigned number;
} known_calls[] = {
    CALL(brk), CALL(clock_gettime), CALL(clock_nanosleep), CALL(clone), CALL(close), CALL(exit), CALL(faccessat),
    CALL(fchmod), CALL(fstat), CALL(fsync), CALL(futex), CALL(getpid), CALL(getrandom), CALL(lseek), CALL(madvise),
    CALL(mmap), CALL(mprotect), CALL(mremap), CALL(munmap), CALL(nanosleep), CALL(newfstatat), CALL(openat),
    CALL(pread64), CALL(prlimit64), CALL(read), CALL(readlinkat), CALL(renameat), CALL(rt_sigaction),
    CALL(rt_sigprocmask), CALL(sched_getaffinity), CALL(sched_yield), CALL(set_robust_list), CALL(unlinkat),
    CALL(write), CALL(getcwd), CALL(sysinfo),
#if defined(SYS_clone3)
    CALL(clone3), CALL(rseq),
#endif
#if defined(__x86_64__)
    CALL(access), CALL(open), CALL(readlink), CALL(rename), CALL(stat), CALL(unlink),
#endif
};
// clang-format on

/* The calls that the table names, from the row that starts with `first_row` to the line that starts with
 * `end`. */
static call_list documented_calls(const char *first_row, const char *end) {
    static char text[1 << 15];
    FILE *file = fopen(GUARANTEES_PAGE, "r");
    REQUIRE(file);
    text[fread(text, 1, sizeof text - 1, file)] = '\0';
    fclose(file);
    char *rows = strstr(text, first_row);
    REQUIRE(rows && strstr(rows, end));
    *strstr(rows, end) = '\0';
    call_list calls = {{SYS_exit_group}, 1}; /* the child's own */
    for (size_t i = 0; i < COUNT_OF(known_calls); i++)
        if (strstr(rows, known_calls[i].quoted_name))
            calls.numbers[calls.count++] = known_calls[i].number;
    return calls;
}

START_TEST(allocators_on_one_thread_need_only_the_listed_calls_for_memory) {
    call_list calls = documented_calls("\n| Allocators and the heap", "\n| Waiting");
    calls.numbers[calls.count++] = SYS_futex; /* pthread_once wakes its waiters, even if there are none */
    run_under_filter(use_allocators_on_one_thread, &calls, SECCOMP_RET_ALLOW, SECCOMP_RET_TRAP);
}
END_TEST

START_TEST(the_library_makes_only_the_listed_calls) {
    call_list calls = documented_calls("\n| Allocators and the heap", "\n\n");
    int file = mkstemp(scratch_file);
    REQUIRE(file >= 0);
    close(file);
    run_under_filter(use_everything, &calls, SECCOMP_RET_ALLOW, SECCOMP_RET_TRAP);
    unlink(scratch_file);
}
END_TEST

START_TEST(threads_share_allocators_where_a_process_wide_barrier_is_refused_or_fatal) {
    unsigned verdict = _i ? SECCOMP_RET_KILL_PROCESS : SECCOMP_RET_ERRNO | EPERM;
    run_under_filter(use_allocators_across_threads, &(call_list){{SYS_membarrier}, 1}, verdict,
                     SECCOMP_RET_ALLOW);
}
END_TEST

START_TEST(allocators_work_where_the_optional_calls_are_refused) {
    call_list calls = {{SYS_madvise, SYS_prlimit64, SYS_nanosleep, SYS_clock_nanosleep}, 4};
    run_under_filter(use_allocators_across_threads, &calls, SECCOMP_RET_ERRNO | EPERM, SECCOMP_RET_ALLOW);
}
END_TEST

static void trim_a_hole_and_a_free_end(void) {
    mrt_allocator *region = mrt_region_create(NULL);
    void *hole = mrt_alloc(region, MIB), *kept = mrt_alloc(region, 1), *end = mrt_alloc(region, MIB);
    EXPECT(hole && kept && end);
    EXPECT(mrt_free(region, hole) == MRT_OK && mrt_free(region, end) == MRT_OK);
    EXPECT(mrt_allocator_trim(region) == 0 && STATS(region).held_bytes > (size_t)2 * MIB);
    EXPECT(mrt_region_check(region) == MRT_OK);
}

START_TEST(a_trim_does_not_claim_memory_that_the_system_would_not_take) {
    run_under_filter(trim_a_hole_and_a_free_end, &(call_list){{SYS_madvise}, 1}, SECCOMP_RET_ERRNO | EPERM,
                     SECCOMP_RET_ALLOW);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, allocators_on_one_thread_need_only_the_listed_calls_for_memory);
    tcase_add_test(tests, the_library_makes_only_the_listed_calls);
    tcase_add_loop_test(tests, threads_share_allocators_where_a_process_wide_barrier_is_refused_or_fatal, 0,
                        2);
    tcase_add_test(tests, allocators_work_where_the_optional_calls_are_refused);
    tcase_add_test(tests, a_trim_does_not_claim_memory_that_the_system_would_not_take);
}
