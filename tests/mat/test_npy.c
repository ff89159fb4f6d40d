/* Files made by hand, mostly damaged ones. test_numpy.py has those that NumPy writes. */
#include "tests/mat/fixtures.h"

#include <fenv.h>
#include <math.h>
#include <signal.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

typedef struct npy_bytes {
    char data[512];
    size_t size;
} npy_bytes;

static npy_bytes npy_of(const char *dictionary, const void *payload, size_t bytes) {
    size_t length = strlen(dictionary);
    npy_bytes file = {{(char)0x93, 'N', 'U', 'M', 'P', 'Y', 1, 0, (char)length}, 10 + length + bytes};
    snprintf(file.data + 10, sizeof file.data - 10, "%s", dictionary);
    memcpy(file.data + 10 + length, payload, bytes);
    return file;
}

#define HEADER(type, shape) "{'descr': '" type "', 'fortran_order': False, 'shape': " shape ", }"

static const float COUNTING[6] = {0, 1, 2, 3, 4, 5};

static mrt_status load(mrt_mat *mat, npy_bytes file, const mrt_load_options *options) {
    return mrt_npy_load(mat, write_scratch_file("array.npy", file.data, file.size), options, NULL);
}

START_TEST(a_header_may_be_spelled_in_any_way_that_python_reads) {
    const char *headers[] = {HEADER("<f4", "(2, 3)"),
                             "{\"shape\":(2,3,),\"fortran_order\":False,\"descr\":\"=f4\"}",
                             " {\t'descr' : 'f4',\r\n 'fortran_order': False, 'shape': (2L, 3L)}  \n"};
    mrt_mat mat = {0};
    for (size_t i = 0; i < COUNT(headers); i++) {
        ASSERT_OK(load(&mat, npy_of(headers[i], COUNTING, sizeof COUNTING), NULL));
        assert_shape(&mat, shape_2d(3, 2));
        assert_counts_from(&mat, 0);
    }
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(fortran_order_and_the_other_byte_order_are_undone) {
    const uint8_t columns[12] = {0, 0, 0, 3, 0, 1, 0, 4, 0, 2, 0, 5};
    npy_bytes file =
        npy_of("{'descr': '>i2', 'fortran_order': True, 'shape': (2, 1, 3)}", columns, sizeof columns);
    mrt_mat mat = {0};
    ASSERT_FAILS(load(&mat, file, NULL), MRT_ERR_UNSUPPORTED, "i16, which no Mat holds");
    ASSERT_OK(load(&mat, file, &(mrt_load_options){.convert = true}));
    assert_shape(&mat, shape_3d(3, 1, 2));
    assert_counts_from(&mat, 0);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(wide_numbers_are_rounded_once) {
    const int64_t integers[3] = {(1LL << 60) + (1LL << 36) + 1, INT64_MIN, 16777217};
    const double doubles[2] = {0.1, 1e300};
    mrt_mat mat = {0};
    ASSERT_OK(load(&mat, npy_of(HEADER("<i8", "(3,)"), integers, 24), &(mrt_load_options){.convert = true}));
    ASSERT_BYTES(mat.data, ((float[]){0x1.000002p60F, -0x1p63F, 16777216}), 12);
    ASSERT_OK(load(&mat, npy_of(HEADER("<u8", "(3,)"), integers, 24), &(mrt_load_options){true, MRT_I32}));
    ASSERT_BYTES(mat.data, ((int32_t[]){INT32_MAX, INT32_MAX, 16777217}), 12);
    ASSERT_OK(load(&mat, npy_of(HEADER("<f8", "(2,)"), doubles, 16), &(mrt_load_options){.convert = true}));
    ASSERT_BYTES(mat.data, ((float[]){0.1F, INFINITY}), 8);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(bfloat16_is_read_as_ml_dtypes_saves_it) {
    npy_bytes file = npy_of(HEADER("<V2", "(3,)"), (uint16_t[]){0, 0x3F80, 0x4000}, 6);
    mrt_mat mat = {0};
    ASSERT_OK(load(&mat, file, NULL));
    ck_assert_int_eq(mat.dtype, MRT_BF16);
    ASSERT_OK(load(&mat, file, &(mrt_load_options){.convert = true}));
    assert_counts_from(&mat, 0);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(a_header_may_be_padded_to_a_page) {
    enum { PAGE = 4096, PREFIX = 10 };
    char file[PAGE + sizeof COUNTING];
    snprintf(file, sizeof file, "\x93NUMPY\1%c%c%c%-*s", 0, (PAGE - PREFIX) % 256, (PAGE - PREFIX) / 256,
             PAGE - PREFIX, HEADER("<f4", "(6,)"));
    memcpy(file + PAGE, COUNTING, sizeof COUNTING);
    mrt_mat mat = {0};
    ASSERT_OK(mrt_npy_decode(&mat, file, sizeof file, NULL, NULL));
    assert_counts_from(&mat, 0);
    ASSERT_OK(mrt_npy_load(&mat, write_scratch_file("padded.npy", file, sizeof file), NULL, NULL));
    assert_counts_from(&mat, 0);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(wide_integers_round_to_nearest_in_any_mode) {
    npy_bytes file = npy_of(HEADER("<i8", "(2,)"), (int64_t[]){16777217, (1LL << 60) + 1}, 16);
    mrt_mat mat = {0};
    fesetround(FE_UPWARD);
    mrt_status status = load(&mat, file, &(mrt_load_options){.convert = true});
    fesetround(FE_TONEAREST);
    ASSERT_OK(status);
    ASSERT_BYTES(mat.data, ((float[]){16777216, 0x1p60F}), 8);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(leading_axes_of_one_are_dropped_as_far_as_asked) {
    npy_bytes file = npy_of(HEADER("<f4", "(1, 1, 1, 2, 3)"), COUNTING, sizeof COUNTING);
    const mrt_shape shapes[] = {shape_4d(3, 2, 1, 1), shape_2d(3, 2), shape_2d(3, 2), shape_3d(3, 2, 1)};
    mrt_mat mat = {0};
    for (int dims = 0; dims <= 3; dims++) {
        ASSERT_OK(load(&mat, file, &(mrt_load_options){.squeeze_to = dims}));
        assert_shape(&mat, shapes[dims]);
    }
    ASSERT_FAILS(load(&mat, file, &(mrt_load_options){.squeeze_to = 5}), MRT_ERR_ARGUMENT, "squeeze_to is 5");
    ASSERT_FAILS(load(&mat, file, &(mrt_load_options){.dtype = MRT_F16}), MRT_ERR_ARGUMENT, "convert is not");
    ASSERT_FAILS(load(&mat, file, &(mrt_load_options){true, (mrt_dtype)7}), MRT_ERR_ARGUMENT, "dtype 7");
    mrt_array_info info;
    ASSERT_OK(mrt_npy_describe(&info, scratch_path("array.npy")));
    ck_assert(strcmp(info.type, "f32") == 0 && info.dims == 5 && info.shape[4] == 3 && info.bytes == 24);
    ASSERT_OK(load(&mat, npy_of(HEADER("<f4", "()"), COUNTING, 4), NULL));
    assert_shape(&mat, shape_1d(1));
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(a_bad_header_is_refused_by_name_before_any_allocation) {
    const struct {
        const char *header;
        mrt_status status;
        const char *words;
    } cases[] = {
        {HEADER("<f4", "(7,)"), MRT_ERR_FORMAT, "claims 28 bytes of data, but 24 follow"},
        {HEADER("<f4", "(1000000, 1000000)"), MRT_ERR_FORMAT,
         SIZE_MAX > UINT32_MAX ? "claims 4000000000000 bytes" : "claims over 4294967295 bytes"},
        {HEADER("<f4", "(4294967296, 4294967296)"), MRT_ERR_FORMAT, "claims over"},
        {HEADER("<f4", "(99999999999999999999,)"), MRT_ERR_FORMAT, "other than counts"},
        {HEADER("<f4", "(-1,)"), MRT_ERR_FORMAT, "other than counts"},
        {HEADER("<f4", "(2 3)"), MRT_ERR_FORMAT, "other than counts"},
        {HEADER("<f4", "6"), MRT_ERR_FORMAT, "not a tuple"},
        {HEADER("<f4", "(3, 0)"), MRT_ERR_UNSUPPORTED, "axis 1 has 0 entries"},
        {HEADER("<f4", "(2, 1, 1, 1, 3)"), MRT_ERR_UNSUPPORTED, "5 axes"},
        {HEADER("<f4", "(1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1,1)"), MRT_ERR_UNSUPPORTED, "more than 16 axes"},
        {HEADER("<c8", "(3,)"), MRT_ERR_UNSUPPORTED, "'<c8'"},
        {HEADER("|O", "(3,)"), MRT_ERR_UNSUPPORTED, "'|O'"},
        {HEADER("|V2", "(3,)"), MRT_ERR_UNSUPPORTED, "perhaps bfloat16"},
        {HEADER("<V1", "(3,)"), MRT_ERR_UNSUPPORTED, "perhaps 8-bit floats"},
        {HEADER("<f3", "(3,)"), MRT_ERR_UNSUPPORTED, "'<f3'"},
        {HEADER("", "(3,)"), MRT_ERR_UNSUPPORTED, "''"},
        {HEADER("\033[2J", "(3,)"), MRT_ERR_FORMAT, "not the name of a type"},
        {HEADER("<f4", "(3,)") "x", MRT_ERR_FORMAT, "text follows"},
        {"{'descr': [('a', '<f4')]}", MRT_ERR_UNSUPPORTED, "records"},
        {"{'descr': '<f4', 'shape': (3,)}", MRT_ERR_FORMAT, "lacks 'fortran_order'"},
        {"{'fortran_order': 1}", MRT_ERR_FORMAT, "neither True nor False"},
        {"{'colour': 1}", MRT_ERR_FORMAT, "key 'colour'"},
        {"{'descr", MRT_ERR_FORMAT, "is missing"},
        {"[]", MRT_ERR_FORMAT, "not a dictionary"},
    };
    mrt_mat mat = {0};
    for (size_t i = 0; i < COUNT(cases); i++) {
        ASSERT_FAILS(load(&mat, npy_of(cases[i].header, COUNTING, 24), NULL), cases[i].status,
                     cases[i].words);
        ASSERT_MESSAGE("array.npy: ");
    }
    ck_assert_uint_eq(mrt_allocator_get_stats(mrt_system_allocator()).peak_live_bytes, 0);
}
END_TEST

START_TEST(every_cut_of_a_file_is_refused_without_reading_past_it) {
    npy_bytes file = npy_of(HEADER("<f4", "(6,)"), COUNTING, 24);
    mrt_mat mat = {0};
    for (size_t size = 0; size <= file.size; size++) {
        char *cut = memcpy(guarded_alloc(size), file.data, size);
        if (size < file.size)
            ASSERT_FAILS(mrt_npy_decode(&mat, cut, size, NULL, NULL), MRT_ERR_FORMAT,
                         size ? "cut short" : "empty");
        else
            ASSERT_OK(mrt_npy_decode(&mat, cut, size, NULL, NULL));
        guarded_free(cut, size);
    }
    assert_counts_from(&mat, 0);
    mrt_mat_release(&mat);
}
END_TEST

START_TEST(what_is_not_a_npy_file_is_called_what_it_is) {
    mrt_mat mat = {0};
    ASSERT_FAILS(load(&mat, (npy_bytes){"PK\3\4", 40}, NULL), MRT_ERR_FORMAT, "a zip archive");
    ASSERT_FAILS(load(&mat, (npy_bytes){"1,2,3", 5}, NULL), MRT_ERR_FORMAT, "not a .npy file");
    ASSERT_FAILS(load(&mat, (npy_bytes){"\x93NUMPY\4", 40}, NULL), MRT_ERR_FORMAT, "version is 4.0");
    ASSERT_FAILS(load(&mat, (npy_bytes){"\x93NUMPY\2\0\xFF\xFF\xFF\xFF", 40}, NULL), MRT_ERR_FORMAT, "limit");
    ASSERT_FAILS(mrt_npy_load(&mat, scratch_path(""), NULL, NULL), MRT_ERR_IO, "a folder");
#if !defined(__wasm__) /* whose mkfifo makes a regular file */
    ck_assert_int_eq(mkfifo(scratch_path("pipe"), 0600), 0);
    ASSERT_FAILS(mrt_npy_load(&mat, scratch_path("pipe"), NULL, NULL), MRT_ERR_IO, "not a regular file");
#endif
    char long_name[900] = "";
    for (size_t at = 0; at < 890; at += 3)
        memcpy(long_name + at, "\xC3\xA9/", 4);
    ASSERT_FAILS(mrt_npy_load(&mat, scratch_path(long_name), NULL, NULL), MRT_ERR_IO, "No such file");
}
END_TEST

START_TEST(every_type_and_packing_is_saved_in_logical_order) {
    const char *path = scratch_path("d\xC3\xA9j\xC3\xA0 vu.npy");
    const mrt_shape shapes[] = {shape_1d(7), shape_2d(3, 5), shape_3d(3, 3, 5), shape_4d(3, 1, 3, 9)};
    for (mrt_dtype dtype = MRT_F32; dtype <= MRT_I32; dtype++)
        for (size_t i = 0; i < COUNT(shapes); i++) {
            mrt_mat mat = counting_mat(shapes[i], PACKINGS[(i + dtype) % 4]);
            ASSERT_OK(mrt_mat_cast(&mat, &mat, dtype, NULL));
            ASSERT_OK(mrt_npy_save(path, &mat));
            ASSERT_OK(mrt_npy_load(&mat, path, NULL, NULL));
            ck_assert_int_eq(mat.dtype, dtype == MRT_BF16 ? MRT_F32 : dtype);
            ASSERT_OK(mrt_mat_cast(&mat, &mat, MRT_F32, NULL));
            assert_shape(&mat, shapes[i]);
            assert_counts_from(&mat, 0);
            mrt_mat_release(&mat);
        }
    ck_assert_int_eq(scratch_file_count(), 1);
}
END_TEST

START_TEST(a_save_that_fails_leaves_the_old_file_whole_and_nothing_else) {
#if defined(__wasm__)
    skip_test("WebAssembly has no limit on a file's size");
#endif
    mrt_mat small = counting_mat(shape_1d(4), 1), large = counting_mat(shape_1d(1 << 18), 1);
    const char *path = scratch_path("kept.npy");
    ASSERT_OK(mrt_npy_save(path, &small));
    struct rlimit usual;
    getrlimit(RLIMIT_FSIZE, &usual);
    signal(SIGXFSZ, SIG_IGN);
    setrlimit(RLIMIT_FSIZE, &(struct rlimit){1 << 19, usual.rlim_max});
    mrt_status status = mrt_npy_save(path, &large);
    setrlimit(RLIMIT_FSIZE, &usual);
    ASSERT_FAILS(status, MRT_ERR_IO, "kept.npy: cannot write it");
    ASSERT_OK(mrt_npy_load(&large, path, NULL, NULL));
    assert_shape(&large, shape_1d(4));
    ASSERT_FAILS(mrt_npy_save(scratch_path("absent/a.npy"), &small), MRT_ERR_IO, "cannot create it");
    ASSERT_FAILS(mrt_npy_save(scratch_path("kept.npy/a.npy"), &small), MRT_ERR_IO, "cannot create it");
    ASSERT_FAILS(mrt_npy_save(scratch_path(""), &small), MRT_ERR_IO, "directory");
    ck_assert_int_eq(scratch_file_count(), 1);
    mrt_mat_release(&small);
    mrt_mat_release(&large);
}
END_TEST

START_TEST(a_save_follows_a_link_and_keeps_the_permissions) {
    mrt_mat mat = counting_mat(shape_1d(4), 1);
    ck_assert_int_eq(chmod(write_scratch_file("real.npy", "old", 3), 0640), 0);
    ck_assert_int_eq(symlink("real.npy", scratch_path("link.npy")), 0);
    ASSERT_OK(mrt_npy_save(scratch_path("link.npy"), &mat));
    struct stat about;
    ck_assert(stat(scratch_path("real.npy"), &about) == 0 && about.st_size == 144 &&
              (about.st_mode & 0777) == 0640);
    mrt_mat_release(&mat);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_header_may_be_spelled_in_any_way_that_python_reads);
    tcase_add_test(tests, fortran_order_and_the_other_byte_order_are_undone);
    tcase_add_test(tests, wide_numbers_are_rounded_once);
    tcase_add_test(tests, bfloat16_is_read_as_ml_dtypes_saves_it);
    tcase_add_test(tests, a_header_may_be_padded_to_a_page);
    tcase_add_test(tests, wide_integers_round_to_nearest_in_any_mode);
    tcase_add_test(tests, leading_axes_of_one_are_dropped_as_far_as_asked);
    tcase_add_test(tests, a_bad_header_is_refused_by_name_before_any_allocation);
    tcase_add_test(tests, every_cut_of_a_file_is_refused_without_reading_past_it);
    tcase_add_test(tests, what_is_not_a_npy_file_is_called_what_it_is);
    tcase_add_test(tests, every_type_and_packing_is_saved_in_logical_order);
    tcase_add_test(tests, a_save_that_fails_leaves_the_old_file_whole_and_nothing_else);
    tcase_add_test(tests, a_save_follows_a_link_and_keeps_the_permissions);
}
