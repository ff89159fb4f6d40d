/* The library inside a plug-in that is loaded and unloaded. */
#include "tests/support/concurrency.h"
#include "tests/support/testing.h"

#include <dlfcn.h>
#include <limits.h>
#include <pthread.h>

#if defined(_WIN32) /* where the library's keys are those of fibers */
#include <windows.h>
#undef PTHREAD_KEYS_MAX
#define PTHREAD_KEYS_MAX 8192
#define pthread_key_t DWORD
#define pthread_key_create(key, destructor) ((*(key) = FlsAlloc(destructor)) == FLS_OUT_OF_INDEXES)
#define pthread_key_delete FlsFree
#endif

static int count_free_keys(void) {
    static pthread_key_t keys[PTHREAD_KEYS_MAX];
    int count = 0;
    while (count < PTHREAD_KEYS_MAX && pthread_key_create(&keys[count], NULL) == 0)
        count++;
    for (int i = 0; i < count; i++)
        pthread_key_delete(keys[i]);
    return count;
}

static void load_use_and_unload(void *user, int index) {
    (void)user, (void)index;
    void *plugin = dlopen(PLUGIN, RTLD_NOW);
    ck_assert_msg(plugin, "%s", dlerror());
    bool (*use_library)(void);
    *(void **)&use_library = dlsym(plugin, "use_library");
    ck_assert(use_library && use_library());
    ck_assert_int_eq(dlclose(plugin), 0);
}

/* The first round is not counted: a shared library stays loaded, and keeps the keys that it took then. */
START_TEST(unloading_gives_back_every_key_and_the_thread_can_then_exit) {
    run_on_threads(1, load_use_and_unload, NULL);
    int before = count_free_keys();
    run_on_threads(1, load_use_and_unload, NULL);
    ck_assert_int_eq(count_free_keys(), before);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, unloading_gives_back_every_key_and_the_thread_can_then_exit);
}
