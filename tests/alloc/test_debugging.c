/* The guard and the recorder. */
#include "base/os_file.h"
#include "tests/alloc/fixtures.h"

#include <math.h>
#include <stdlib.h>
#include <unistd.h>

START_TEST(a_guarded_block_is_nan_and_faults_past_its_slack_and_after_its_free) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    float *block = must_alloc(guard, 48 * sizeof(float));
    for (int i = 0; i < 64; i++)
        REQUIRE(isnan(block[i]));
    ck_assert(reading_faults(block + 64));
    must_free(guard, block);
    ck_assert(reading_faults(block));
    mrt_allocator_destroy(guard);
}
END_TEST

START_TEST(a_write_beside_a_guarded_block_is_reported) {
    mrt_allocator *guard = mrt_guard_create(NULL);
    const char *diagnostics = collect_diagnostics();
    char *over = must_alloc(guard, 10), *under = must_alloc(guard, 10);
    over[10] = under[-1] = 0;
    ASSERT_FAILS(mrt_free(guard, over), MRT_ERR_CORRUPT, "of 10 bytes was written at offset 10");
    ASSERT_FAILS(mrt_free(guard, under), MRT_ERR_CORRUPT, "offset -1");
    ck_assert_ptr_nonnull(strstr(diagnostics, "offset 10"));
    ck_assert_uint_eq(STATS(guard).live_blocks, 0);
    mrt_allocator_destroy(guard);
}
END_TEST

START_TEST(the_guard_fails_the_nth_allocation_and_no_other) {
    mrt_allocator *guard = mrt_guard_create(&(mrt_guard_options){.fail_at = 3});
    for (int call = 1; call <= 8; call++) {
        if (call == 6)
            ASSERT_OK(mrt_guard_fail_at(guard, 1));
        void *block = mrt_alloc(guard, 10);
        ck_assert_int_eq(block == NULL, call == 3 || call == 6);
        must_free(guard, block);
    }
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY, "fail_at");
    mrt_allocator_destroy(guard);
}
END_TEST

START_TEST(the_recorder_writes_each_event_and_passes_it_on) {
    char path[64], text[100] = "";
    snprintf(path, sizeof path, "/tmp/matrt trace é %ld", (long)getpid());
    mrt_allocator *planned = create(PLANNED, NULL);
    mrt_allocator *recorder = mrt_recorder_create(path, &(mrt_recorder_options){planned});
    FILE *file = mrt_file_stream(path, STREAM_READ);
    ck_assert(file && mrt_file_remove(path));
    void *first = must_alloc(recorder, 100), *second = must_alloc(recorder, 200);
    must_free(recorder, first);
    first = must_alloc(recorder, 300);
    must_free(recorder, second);
    mrt_allocator_end_pass(recorder);
    mrt_allocator_destroy(recorder);
    ck_assert_uint_gt(fread(text, 1, sizeof text - 1, file), 0);
    ck_assert_str_eq(text, "a 0 100\na 1 200\nf 0\na 0 300\nf 1\ni\n");
    must_free(recorder, first);
    mrt_planned_stats stats;
    ASSERT_OK(mrt_planned_get_stats(planned, &stats));
    ck_assert_uint_eq(stats.plans, 1);
    mrt_allocator_destroy(planned);
    fclose(file);
}
END_TEST

START_TEST(a_trace_that_cannot_be_written_is_an_error) {
    ck_assert_ptr_null(mrt_recorder_create(NULL, NULL));
    ASSERT_MESSAGE("path is NULL");
    ck_assert_ptr_null(mrt_recorder_create("/dev/null/trace", NULL));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_IO, "cannot create /dev/null/trace");
    mrt_allocator *recorder = mrt_recorder_create("/dev/full", NULL);
    ASSERT_OK(mrt_recorder_flush(recorder));
    must_free(recorder, must_alloc(recorder, 1));
    ASSERT_FAILS(mrt_recorder_flush(recorder), MRT_ERR_IO, "cannot write the trace");
    const char *diagnostics = collect_diagnostics();
    mrt_allocator_destroy(recorder);
    ck_assert_ptr_nonnull(strstr(diagnostics, "the trace is incomplete"));
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_guarded_block_is_nan_and_faults_past_its_slack_and_after_its_free);
    tcase_add_test(tests, a_write_beside_a_guarded_block_is_reported);
    tcase_add_test(tests, the_guard_fails_the_nth_allocation_and_no_other);
    tcase_add_test(tests, the_recorder_writes_each_event_and_passes_it_on);
    tcase_add_test(tests, a_trace_that_cannot_be_written_is_an_error);
}
