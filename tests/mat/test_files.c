/* The OS layer's files, as every system must provide them. */
#include "base/os_file.h"
#include "base/os_thread.h"
#include "tests/mat/fixtures.h"

#include <errno.h>
#include <matrt/npy.h>
#include <stdlib.h>
#include <time.h>
#include <unistd.h>

/* No legacy code page has all of these letters. */
#define FOREIGN_NAME "mod\xC3\xA8le \xE6\xA8\xA1\xE5\x9E\x8B \xF0\x9F\x99\x82"

static void assert_holds(const char *path, const char *text) {
    mapped_file mapping;
    ASSERT_OK(mrt_file_map(&mapping, path));
    ck_assert_uint_eq(mapping.bytes, strlen(text));
    ASSERT_BYTES(mapping.data, text, mapping.bytes);
    mrt_file_unmap(&mapping);
}

static mrt_status replace(const char *path, const char *text, mrt_status outcome) {
    output_file file;
    ASSERT_OK(mrt_file_begin(&file, path));
    ASSERT_OK(mrt_file_write(&file, text, strlen(text)));
    return mrt_file_finish(&file, outcome);
}

START_TEST(a_path_is_utf8) {
    const char *path = scratch_path(FOREIGN_NAME);
    mrt_mat saved = counting_mat(shape_2d(3, 2), 1), loaded = {0};
    ASSERT_OK(mrt_npy_save(path, &saved));
    ASSERT_OK(mrt_npy_load(&loaded, path, NULL, NULL));
    assert_counts_from(&loaded, 0);
#if defined(_WIN32) /* A round trip would also pass if both ways misread the name alike. */
    wchar_t wide[1024];
    _snwprintf(wide, 1024, L"%hsmod\u00E8le \u6A21\u578B \U0001F642", scratch_path(""));
    ck_assert_int_eq(_waccess(wide, R_OK), 0);
#endif
    ck_assert(mrt_file_remove(path));
    mrt_mat_release(&saved);
    mrt_mat_release(&loaded);
}
END_TEST

START_TEST(a_stream_is_binary_and_may_insist_on_a_new_file) {
    static const char text[] = "a\nb\r\n\x1A.";
    const char *path = write_scratch_file("stream", text, strlen(text));
    ck_assert_ptr_null(mrt_file_stream(path, STREAM_WRITE_NEW));
    ck_assert_int_eq(errno, EEXIST);
    assert_holds(path, text);
    char read[16] = "";
    FILE *stream = mrt_file_stream(path, STREAM_READ);
    ck_assert_uint_eq(fread(read, 1, sizeof read, stream), strlen(text));
    ck_assert_str_eq(read, text);
    fclose(stream);
}
END_TEST

START_TEST(a_file_is_replaced_whole_or_not_at_all) {
    const char *path = write_scratch_file("replaced", "old", 3);
    int files = scratch_file_count();
    file_facts old, fresh;
    ck_assert(mrt_file_describe(path, &old));
    ck_assert_int_eq(replace(path, "half", MRT_ERR_IO), MRT_ERR_IO);
    assert_holds(path, "old");
    ASSERT_OK(replace(path, "newer", MRT_OK));
    assert_holds(path, "newer");
    ck_assert_int_eq(scratch_file_count(), files);
    ck_assert(mrt_file_describe(path, &fresh));
    ck_assert(fresh.kind == PATH_IS_FILE && fresh.bytes == 5);
    ck_assert(fresh.device == old.device && fresh.number != old.number);
}
END_TEST

START_TEST(a_files_times_are_on_the_wall_clock) {
    const int64_t minute = 60000000000;
    file_facts facts;
    ck_assert(mrt_file_describe(write_scratch_file("new", "x", 1), &facts));
    ck_assert_int_lt(llabs(mrt_os_wall_nanoseconds() - time(NULL) * (minute / 60)), minute);
    ck_assert_int_lt(llabs(mrt_os_wall_nanoseconds() - facts.modified_nanoseconds), minute);
    ck_assert_int_lt(llabs(mrt_os_wall_nanoseconds() - facts.changed_nanoseconds), minute);
}
END_TEST

START_TEST(a_read_reaches_past_4_gib) {
#if defined(__EMSCRIPTEN__)
    skip_test("Emscripten's offsets have 32 bits");
#endif
    const uint64_t offset = ((uint64_t)5 << 30) + 3;
    const char *path = scratch_path("sparse");
    FILE *stream = mrt_file_stream(path, STREAM_WRITE);
    ck_assert(stream && fseeko(stream, (off_t)offset, SEEK_SET) == 0);
    ck_assert(fputs("end", stream) >= 0 && fclose(stream) == 0);
    input_file file;
    char read[4] = "";
    ASSERT_OK(mrt_file_open(&file, path));
    ck_assert_uint_eq(file.bytes, offset + 3);
    ASSERT_OK(mrt_file_read(&file, read, 3, offset));
    ck_assert_str_eq(read, "end");
    ASSERT_FAILS(mrt_file_read(&file, read, 4, offset), MRT_ERR_IO, "shorter");
    mrt_file_close(&file);
}
END_TEST

/* Windows stops at 260 characters unless it is asked in a special way. */
START_TEST(folders_are_made_to_any_depth_and_hold_long_paths) {
    enum { DEPTH = 4, NAME_LENGTH = 100 };
    char path[OS_PATH_BYTES];
    size_t length = (size_t)snprintf(path, sizeof path, "%s", scratch_path("deep"));
    for (int level = 0; level < DEPTH; level++)
        length += (size_t)snprintf(path + length, sizeof path - length, "/%0*d", NAME_LENGTH, level);
    ck_assert(mrt_file_make_folders(path));
    ck_assert(mrt_file_make_folders(path));
    ck_assert_uint_eq(strlen(path), length);
    snprintf(path + length, sizeof path - length, "/file");
    ASSERT_OK(replace(path, "first", MRT_OK));
    ASSERT_OK(replace(path, "second", MRT_OK));
    assert_holds(path, "second");

    snprintf(path + length, sizeof path - length, "/file/below/it");
    ck_assert(!mrt_file_make_folders(path));
    ck_assert_str_eq(path + length, "/file");
    ck_assert(mrt_file_remove(path));
    for (int level = 0; level <= DEPTH; level++) {
        *strrchr(path, '/') = '\0';
        rmdir(path);
    }
}
END_TEST

START_TEST(a_name_from_a_file_cannot_leave_its_folder) {
    static const char *const outside[] = {
        "../weights",
        "a/../../weights",
        "/weights",
#if defined(_WIN32)
        "..\\weights",
        "\\weights",
        "C:weights",
        "C:\\weights",
        "\\\\server\\share\\weights",
#endif
    };
    char referrer[1024];
    snprintf(referrer, sizeof referrer, "%s", write_scratch_file("graph", "x", 1));
    write_scratch_file(FOREIGN_NAME, "weights", 7);
    mapped_file mapping;
    ASSERT_OK(mrt_file_map_beside(&mapping, referrer, FOREIGN_NAME));
    ck_assert_uint_eq(mapping.bytes, 7);
    mrt_file_unmap(&mapping);
    for (size_t i = 0; i < MRT_COUNT_OF(outside); i++)
        ASSERT_FAILS(mrt_file_map_beside(&mapping, referrer, outside[i]), MRT_ERR_FORMAT,
                     "leaves the folder");
    ASSERT_FAILS(mrt_file_map_beside(&mapping, referrer, "absent"), MRT_ERR_IO, "No such file");
    ASSERT_FAILS(mrt_file_map_beside(&mapping, referrer, "."), MRT_ERR_IO, "a folder");
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_path_is_utf8);
    tcase_add_test(tests, a_stream_is_binary_and_may_insist_on_a_new_file);
    tcase_add_test(tests, a_file_is_replaced_whole_or_not_at_all);
    tcase_add_test(tests, a_files_times_are_on_the_wall_clock);
    tcase_add_test(tests, a_read_reaches_past_4_gib);
    tcase_add_test(tests, folders_are_made_to_any_depth_and_hold_long_paths);
    tcase_add_test(tests, a_name_from_a_file_cannot_leave_its_folder);
}
