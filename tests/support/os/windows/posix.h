/* What the tests use of POSIX and MinGW-w64 lacks. The build includes it before each file of the tests.
 * Where Windows has nothing like a call, that call skips the test. */
#ifndef MRT_TESTS_OS_WINDOWS_POSIX_H
#define MRT_TESTS_OS_WINDOWS_POSIX_H

#include <pthread.h>
#include <stddef.h>
#include <stdint.h>

_Noreturn void skip_test(const char *reason);
#define LACKED(name) (skip_test("Windows has no " name), -1)

/* Anonymous memory only, and munmap takes the whole of a mapping. */
enum { PROT_NONE = 0, PROT_READ = 1, PROT_WRITE = 2 };
enum { MAP_PRIVATE = 1, MAP_ANONYMOUS = 2, MAP_NORESERVE = 4 };
#define MAP_FAILED ((void *)-1)
void *mmap(void *hint, size_t bytes, int protection, int flags, int file, long long offset);
int mprotect(void *start, size_t bytes, int protection);
int munmap(void *start, size_t bytes);

enum { _SC_PAGESIZE };
long sysconf(int name);

int setenv(const char *name, const char *value, int overwrite);
int unsetenv(const char *name);
char *mkdtemp(char *pattern);

enum { RTLD_NOW };
#define RTLD_DEFAULT NULL
void *dlopen(const char *path, int flags);
void *dlsym(void *library, const char *name);
int dlclose(void *library);
const char *dlerror(void);

typedef uint64_t rlim_t;
struct rlimit {
    rlim_t rlim_cur, rlim_max;
};
#define getrlimit(...) LACKED("limits on resources")
#define setrlimit(...) LACKED("limits on resources")
#define fork() LACKED("fork")
#define waitpid(...) LACKED("fork")
#define mkfifo(...) LACKED("pipes in folders")
#define symlink(...) LACKED("links for ordinary users")

typedef int sigset_t;
enum { SIGXFSZ = 25 };
#define sigemptyset(...) LACKED("signal masks")
#define sigismember(...) LACKED("signal masks")
enum { SIGUSR1 = 10, SIGCHLD = 17 };

#endif
