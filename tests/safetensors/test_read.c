/* Files made by hand, mostly damaged ones. test_package.py has those that the safetensors package writes. */
#include "tests/mat/fixtures.h"
#include "tests/support/concurrency.h"
#include "tests/support/stack_depth.h"

#include <errno.h>
#include <jansson.h>
#include <math.h>
#include <matrt/safetensors.h>
#include <stdlib.h>
#include <unistd.h>

static const float COUNTING[6] = {0, 1, 2, 3, 4, 5};

/* The data starts `misalignment` bytes past a multiple of 8. */
static const char *write_file(const char *json, const void *data, size_t bytes, size_t misalignment) {
    char file[1024];
    uint64_t length = (strlen(json) + 7) / 8 * 8 + misalignment;
    memcpy(file, &length, 8);
    snprintf(file + 8, sizeof file - 8, "%-*s", (int)length, json);
    memcpy(file + 8 + length, data, bytes);
    return write_scratch_file("model.safetensors", file, 8 + length + bytes);
}

#define TENSOR(name, type, shape, offsets)                                                                   \
    "\"" name "\":{\"dtype\":\"" type "\",\"shape\":" shape ",\"data_offsets\":" offsets "}"

static const char TWO_TENSORS[] = "{" TENSOR("z", "F32", "[2,1,2]", "[0,16]") "," TENSOR(
    "a\\u00e9", "F32", "[2]", "[16,24]") ",\"__metadata__\":{\"format\":\"pt\"}}";

static mrt_safetensors *open_file(const char *json, const void *data, size_t bytes, size_t misalignment) {
    mrt_safetensors *file = mrt_safetensors_open(write_file(json, data, bytes, misalignment));
    ck_assert_msg(file != NULL, "%s", mrt_last_error());
    return file;
}

START_TEST(tensors_are_listed_by_name_with_their_metadata) {
    mrt_safetensors *file = open_file(TWO_TENSORS, COUNTING, 24, 0);
    ck_assert_uint_eq(mrt_safetensors_count(file), 2);
    ck_assert_str_eq(mrt_safetensors_name(file, 0), "a\xC3\xA9");
    ck_assert_ptr_null(mrt_safetensors_name(file, 2));
    ck_assert_str_eq(mrt_safetensors_metadata(file, "format"), "pt");
    ck_assert_ptr_null(mrt_safetensors_metadata(file, "absent"));
    mrt_array_info info;
    ASSERT_OK(mrt_safetensors_describe(file, &info, "z"));
    ck_assert(strcmp(info.type, "f32") == 0 && info.dims == 3 && info.shape[2] == 2 && info.bytes == 16);
    ASSERT_FAILS(mrt_safetensors_describe(file, &info, "__metadata__"), MRT_ERR_ARGUMENT,
                 "model.safetensors: no tensor is named");
    mrt_safetensors_close(file);
    mrt_safetensors_close(NULL);
    ck_assert(!mrt_safetensors_open(NULL) && !mrt_safetensors_count(NULL));
}
END_TEST

START_TEST(an_aligned_tensor_is_mapped_and_outlives_its_file_and_another_is_copied) {
    for (size_t misalignment = 0; misalignment < 2; misalignment++) {
        mrt_allocator *pool = mrt_pool_create(NULL);
        mrt_safetensors *file = open_file(TWO_TENSORS, COUNTING, 24, misalignment);
        mrt_mat mat = {0};
        ASSERT_OK(mrt_safetensors_get(file, &mat, "z", NULL, pool));
        mrt_safetensors_close(file);
        unlink(scratch_path("model.safetensors"));
        ck_assert_uint_eq(mrt_allocator_get_stats(pool).live_blocks, misalignment);
        ck_assert_int_eq(mrt_mat_is_writable(&mat), misalignment);
        assert_shape(&mat, shape_3d(2, 1, 2));
        assert_counts_from(&mat, 0);
        mrt_mat_release(&mat);
        mrt_allocator_destroy(pool);
    }
}
END_TEST

START_TEST(narrow_floats_are_widened_on_request) {
    const uint8_t data[] = {0x00, 0x3C, 0x00, 0xC1, 0x80, 0x3F, 0x20, 0xC0,
                            0x38, 0xC2, 0x3C, 0xC1, 0x7E, 0x01, 0xFF};
    mrt_safetensors *file =
        open_file("{" TENSOR("0", "F16", "[2]", "[0,4]") "," TENSOR("1", "BF16", "[2]", "[4,8]") "," TENSOR(
                      "2", "F8_E4M3", "[2]", "[8,10]") "," TENSOR("3", "F8_E5M2", "[2]",
                                                                  "[10,12]") "," TENSOR("ends", "F8_E4M3",
                                                                                        "[3]", "[12,15]") "}",
                  data, 15, 0);
    mrt_mat mat = {0};
    for (size_t i = 0; i < 4; i++) {
        ASSERT_OK(mrt_safetensors_get(file, &mat, mrt_safetensors_name(file, i),
                                      &(mrt_load_options){.convert = true}, NULL));
        ASSERT_BYTES(mat.data, ((float[]){1, -2.5F}), 8);
    }
    ASSERT_OK(mrt_safetensors_get(file, &mat, "ends", &(mrt_load_options){.convert = true}, NULL));
    ck_assert(((float *)mat.data)[0] == 448 && ((float *)mat.data)[1] == 0x1p-9F &&
              isnan(((float *)mat.data)[2]));
    ASSERT_OK(mrt_safetensors_get(file, &mat, "1", NULL, NULL));
    ck_assert_int_eq(mat.dtype, MRT_BF16);
    mrt_mat_release(&mat);
    mrt_safetensors_close(file);
}
END_TEST

/* The largest value, the smallest above 0, a negative one and NaN, from the definitions of the types. */
START_TEST(the_rarer_8_bit_floats_are_widened) {
    const struct {
        const char *json;
        uint8_t bits[4];
        float values[3];
    } cases[] = {
        {"{" TENSOR("a", "F8_E4M3FNUZ", "[4]", "[0,4]") "}", {0x7F, 1, 0xC4, 0x80}, {240, 0x1p-10F, -1.5F}},
        {"{" TENSOR("a", "F8_E5M2FNUZ", "[4]", "[0,4]") "}", {0x7F, 1, 0xC2, 0x80}, {57344, 0x1p-17F, -1.5F}},
        {"{" TENSOR("a", "F8_E8M0", "[4]", "[0,4]") "}", {0xFE, 0, 0x80, 0xFF}, {0x1p127F, 0x1p-127F, 2}},
    };
    mrt_mat mat = {0};
    for (size_t i = 0; i < COUNT(cases); i++) {
        mrt_safetensors *file = open_file(cases[i].json, cases[i].bits, 4, 0);
        ASSERT_OK(mrt_safetensors_get(file, &mat, "a", &(mrt_load_options){.convert = true}, NULL));
        ASSERT_BYTES(mat.data, cases[i].values, sizeof cases[i].values);
        ck_assert(isnan(((float *)mat.data)[3]));
        mrt_safetensors_close(file);
    }
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(a_nul_becomes_the_replacement_character_and_an_escaped_backslash_does_not) {
    mrt_safetensors *file = open_file(
        "{\"__metadata__\":{\"k\":\"a\\u0000b\\\\u0000\"}," TENSOR("\\u0000", "F32", "[6]", "[0,24]") "}",
        COUNTING, 24, 0);
    ck_assert_str_eq(mrt_safetensors_metadata(file, "k"), "a\xEF\xBF\xBD"
                                                          "b\\u0000");
    ck_assert_str_eq(mrt_safetensors_name(file, 0), "\xEF\xBF\xBD");
    mrt_safetensors_close(file);
}
END_TEST

static const char *write_index(void) {
    static const char index[] = "{\"metadata\":{\"total_size\":24,\"by\":\"\\u0000\"},"
                                "\"weight_map\":{\"z\":\"first\",\"b\":\"model.safetensors\"}}";
    const char *written = write_file(TWO_TENSORS, COUNTING, 24, 0);
    ck_assert_int_eq(rename(written, scratch_path("first")), 0);
    write_file("{" TENSOR("b", "F32", "[2]", "[0,8]") "}", COUNTING + 3, 8, 0);
    return write_scratch_file("index.json", index, strlen(index));
}

START_TEST(a_sharded_checkpoint_opens_as_one_and_its_mats_outlive_it) {
    mrt_safetensors *file = mrt_safetensors_open(write_index());
    ck_assert_msg(file != NULL, "%s", mrt_last_error());
    ck_assert_uint_eq(mrt_safetensors_count(file), 2);
    ck_assert_str_eq(mrt_safetensors_name(file, 0), "b");
    ck_assert_str_eq(mrt_safetensors_metadata(file, "format"), "pt");
    ck_assert_str_eq(mrt_safetensors_metadata(file, "by"), "\xEF\xBF\xBD");
    mrt_mat z = {0}, b = {0};
    ASSERT_OK(mrt_safetensors_get(file, &z, "z", NULL, NULL));
    ASSERT_OK(mrt_safetensors_get(file, &b, "b", NULL, NULL));
    mrt_safetensors_close(file);
    assert_counts_from(&z, 0);
    assert_counts_from(&b, 3);
    mrt_mat_release(&z);
    mrt_mat_release(&b);
    ck_assert_uint_eq(mrt_allocator_get_stats(mrt_system_allocator()).live_blocks, 0);
}
END_TEST

START_TEST(a_tensor_that_has_no_mat_does_not_spoil_its_file) {
    mrt_safetensors *file = open_file(
        "{" TENSOR("complex", "C64", "[3]", "[0,24]") "," TENSOR("none", "F32", "[0]", "[0,0]") "," TENSOR(
            "deep", "F32", "[1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,0]", "[0,0]") "}",
        COUNTING, 24, 0);
    mrt_mat mat = {0};
    mrt_array_info info;
    ASSERT_OK(mrt_safetensors_describe(file, &info, "complex"));
    ck_assert(strcmp(info.type, "C64") == 0 && info.bytes == 24);
    ASSERT_FAILS(mrt_safetensors_get(file, &mat, "complex", NULL, NULL), MRT_ERR_UNSUPPORTED,
                 "\"complex\": the elements are C64");
    ASSERT_FAILS(mrt_safetensors_get(file, &mat, "none", NULL, NULL), MRT_ERR_UNSUPPORTED, "0 entries");
    ASSERT_FAILS(mrt_safetensors_get(file, &mat, "deep", NULL, NULL), MRT_ERR_UNSUPPORTED, "17 axes");
    ASSERT_FAILS(mrt_safetensors_describe(file, &info, "deep"), MRT_ERR_UNSUPPORTED, "17 axes");
    mrt_safetensors_close(file);
}
END_TEST

static void assert_refused(const char *path, const char *words) {
    ck_assert_ptr_null(mrt_safetensors_open(path));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_FORMAT, words);
    ASSERT_MESSAGE("model.safetensors: ");
}

START_TEST(a_bad_header_is_refused_with_its_cause) {
    const char *cases[][2] = {
        {"{" TENSOR("a", "F32", "[7]", "[0,28]") "}", "cut short at 24"},
        {"{" TENSOR("a", "F32", "[5]", "[0,24]") "}", "take 20 bytes"},
        {"{" TENSOR("a", "F32", "[4294967296,4294967296]", "[0,0]") "}", "offsets span 0"},
        {"{" TENSOR("a", "F32", "[-6]", "[0,24]") "}", "\"shape\""},
        {"{" TENSOR("a", "F32", "[6.0]", "[0,24]") "}", "\"shape\""},
        {"{" TENSOR("a", "F32", "[1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,5]", "[0,24]") "}", "take 20 bytes"},
        {"{" TENSOR("a", "F32", "[6]", "[24,0]") "}", "\"data_offsets\""},
        {"{" TENSOR("a", "F32", "[6]", "[0]") "}", "\"data_offsets\""},
        {"{" TENSOR("a", "F32", "[5]", "[4,24]") "}", "hole"},
        {"{" TENSOR("a", "F32", "[5]", "[0,20]") "}", "4 bytes follow"},
        {"{" TENSOR("a", "F32", "[6]", "[0,24]") "," TENSOR("b", "F32", "[1]", "[4,8]") "}",
         "\"b\" overlaps"},
        {"{" TENSOR("a", "F32", "[6]", "[0,24]"), "'}' expected"},
        {"{" TENSOR("a", "F32", "[6]", "[0,24]") "]", "'}' expected"},
        {"{\"a\":1}", "\"dtype\""},
        {"{\"a\":x}", "not valid JSON at its byte 6"},
        {"{},{}", "not one JSON value"},
        {"[]", "not a safetensors file"},
    };
    for (size_t i = 0; i < COUNT(cases); i++)
        assert_refused(write_file(cases[i][0], COUNTING, 24, 0), cases[i][1]);
    assert_refused(write_scratch_file("model.safetensors", "", 0), "only 0 bytes");
    const char *path = write_scratch_file("model.safetensors", "\x01\xE1\xF5\x05\0\0\0\0{}", 10);
    assert_refused(path, "claims 100000001 bytes");
    ck_assert_int_eq(truncate(path, 101000000), 0);
    assert_refused(path, "limit");
    ck_assert_ptr_null(mrt_safetensors_open(scratch_path("absent")));
    ASSERT_FAILS(mrt_last_status(), MRT_ERR_IO, "absent: cannot open it");
}
END_TEST

static void *failing_malloc(size_t size) { return heap_request_fails() ? NULL : malloc(size); }

/* Jansson's token buffer must grow for the quote that closes the first, and in the middle of the second. */
#define FOURTEEN "fourteen.chars"
#define LONGER "a.name.that.needs.more.than.thirty.two.bytes"

static mrt_status open_and_get(mrt_mat *mat, const void *path) {
    mrt_safetensors *file = mrt_safetensors_open(path);
    mrt_status status =
        file ? mrt_safetensors_get(file, mat, mrt_safetensors_name(file, 0), NULL, NULL) : mrt_last_status();
    mrt_safetensors_close(file);
    return status;
}

START_TEST(each_allocation_may_fail_including_those_of_the_json_parser) {
    const char *json =
        "{" TENSOR(FOURTEEN, "F32", "[4]", "[0,16]") "," TENSOR(LONGER, "F32", "[2]", "[16,24]") "}";
    json_set_alloc_funcs(failing_malloc, free);
    for (size_t misalignment = 0; misalignment < 2; misalignment++)
        fail_each_allocation(open_and_get, write_file(json, COUNTING, 24, misalignment));
    fail_each_allocation(open_and_get, write_index());
}
END_TEST

/* It leaves ENOMEM even when it succeeds, as glibc's does when it falls back from brk to mmap. */
static size_t largest_request;
static void *limited_malloc(size_t size) {
    void *block = size <= largest_request ? malloc(size) : NULL;
    errno = ENOMEM;
    return block;
}

START_TEST(only_a_malloc_that_fails_means_that_memory_ran_out) {
    const char *path = write_file(TWO_TENSORS, COUNTING, 24, 0);
    json_set_alloc_funcs(limited_malloc, free);
    for (largest_request = 16; largest_request < 1 << 12; largest_request *= 2) {
        ck_assert_ptr_null(mrt_safetensors_open(path));
        ASSERT_FAILS(mrt_last_status(), MRT_ERR_NO_MEMORY, "no memory to parse");
    }
    largest_request = SIZE_MAX;
    mrt_safetensors *file = open_file(TWO_TENSORS, COUNTING, 24, 0);
    ck_assert_uint_eq(mrt_safetensors_count(file), 2);
    mrt_safetensors_close(file);
}
END_TEST

START_TEST(the_deepest_json_that_is_allowed_fits_the_limit_on_the_stack) {
    enum { DEEPEST = 64 };
    char json[512] = "{\"__metadata__\":";
    size_t start = strlen(json);
    memset(json + start, '[', DEEPEST);
    json[start + DEEPEST] = 'x'; /* so that the message too is made at that depth */
    const char *path = write_file(json, COUNTING, 0, 0);
    uintptr_t painted = paint_stack();
    mrt_safetensors *file = mrt_safetensors_open(path);
    require_small_stack(painted, "nested JSON");
    ck_assert_ptr_null(file);
    ASSERT_MESSAGE("not valid JSON");

    path = write_index();
    painted = paint_stack();
    file = mrt_safetensors_open(path);
    require_small_stack(painted, "an index");
    ck_assert_uint_eq(mrt_safetensors_count(file), 2);
    mrt_safetensors_close(file);
}
END_TEST

static void get_many(void *file, int index) {
    mrt_mat mat = {0};
    for (int i = 0; i < 200; i++)
        ASSERT_OK(mrt_safetensors_get(file, &mat, mrt_safetensors_name(file, index % 2), NULL, NULL));
    assert_counts_from(&mat, index % 2 ? 0 : 4);
    mrt_mat_release(&mat);
}

START_TEST(threads_may_read_one_file_at_once) {
    mrt_safetensors *file = open_file(TWO_TENSORS, COUNTING, 24, 0);
    run_on_threads(4, get_many, file);
    mrt_safetensors_close(file);
    ck_assert_uint_eq(mrt_allocator_get_stats(mrt_system_allocator()).live_blocks, 0);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, tensors_are_listed_by_name_with_their_metadata);
    tcase_add_test(tests, an_aligned_tensor_is_mapped_and_outlives_its_file_and_another_is_copied);
    tcase_add_test(tests, narrow_floats_are_widened_on_request);
    tcase_add_test(tests, the_rarer_8_bit_floats_are_widened);
    tcase_add_test(tests, a_nul_becomes_the_replacement_character_and_an_escaped_backslash_does_not);
    tcase_add_test(tests, a_sharded_checkpoint_opens_as_one_and_its_mats_outlive_it);
    tcase_add_test(tests, a_tensor_that_has_no_mat_does_not_spoil_its_file);
    tcase_add_test(tests, a_bad_header_is_refused_with_its_cause);
    tcase_add_test(tests, each_allocation_may_fail_including_those_of_the_json_parser);
    tcase_add_test(tests, only_a_malloc_that_fails_means_that_memory_ran_out);
    tcase_add_test(tests, the_deepest_json_that_is_allowed_fits_the_limit_on_the_stack);
    tcase_add_test(tests, threads_may_read_one_file_at_once);
}
