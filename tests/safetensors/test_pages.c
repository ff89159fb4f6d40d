/* Loading never holds a tensor twice: the file's pages go once they are copied, packed or let go of. */
#include "tests/mat/fixtures.h"
#include "tests/safetensors/resident.h"

#include <matrt/gemm.h>
#include <matrt/safetensors.h>

/* The planes of "cube" are no multiple of 16 bytes, so its copy has gaps. */
enum { ROWS = 1503, COLUMNS = 1001, COUNT = ROWS * COLUMNS, CUBE_PLANES = 3, PERIOD = 251 };

/* What the system may map around the places that were read last, as one huge page. */
enum { SLACK_BYTES = 2 << 20 };

/* The first tensor is one byte, whose view tells where the mapping is. */
static mrt_safetensors *open_checkpoint(const char *shape, bool is_aligned) {
    enum { HEADER_BYTES = 251 };
    uint64_t length = HEADER_BYTES + !is_aligned;
    size_t bytes = 8 + length + 1 + COUNT * sizeof(float);
    char *file = malloc(bytes);
    memcpy(file, &length, 8);
    memset(file + 8, ' ', length);
    int used = snprintf(file + 8, length,
                        "{\"byte\":{\"dtype\":\"U8\",\"shape\":[1],\"data_offsets\":[0,1]},"
                        "\"w\":{\"dtype\":\"F32\",\"shape\":%s,\"data_offsets\":[1,%zu]}}",
                        shape, 1 + COUNT * sizeof(float));
    file[8 + used] = ' ';
    file[8 + length] = 0;
    for (size_t i = 0; i < COUNT; i++)
        memcpy(file + 8 + length + 1 + i * sizeof(float), &(float){(float)(i % PERIOD)}, sizeof(float));
    mrt_safetensors *opened = mrt_safetensors_open(write_scratch_file("large.safetensors", file, bytes));
    free(file);
    ck_assert_ptr_nonnull(opened);
    return opened;
}

static void assert_pages_are_gone(const mrt_safetensors *file) {
    mrt_mat byte = {0};
    ASSERT_OK(mrt_safetensors_get(file, &byte, "byte", NULL, NULL));
    ck_assert_int_le(resident_bytes_of_mapping(byte.data), SLACK_BYTES + (SLACK_BYTES >> 3));
    mrt_mat_release(&byte);
}

static void assert_values(const mrt_mat *mat) {
    mrt_mat wide = {0};
    ASSERT_OK(mrt_mat_cast(&wide, mat, MRT_F32, NULL));
    size_t plane_count = COUNT / (size_t)wide.c, wrong = 0;
    for (int plane = 0; plane < wide.c; plane++) {
        const float *values = mrt_mat_plane_data(&wide, plane);
        for (size_t i = 0; i < plane_count; i++)
            wrong += values[i] != (float)(((size_t)plane * plane_count + i) % PERIOD);
    }
    ck_assert_uint_eq(wrong, 0);
    mrt_mat_release(&wide);
}

START_TEST(a_copy_leaves_none_of_the_file_resident) {
    const char *const shapes[] = {"[1503,1001]", "[3,501,1001]"};
    for (int variant = 0; variant < 4; variant++) {
        bool converts = variant / 2;
        mrt_safetensors *file = open_checkpoint(shapes[variant % 2], converts);
        mrt_load_options options = {.convert = converts, .dtype = converts ? MRT_F16 : MRT_F32};
        mrt_mat mat = {0};
        ASSERT_OK(mrt_safetensors_get(file, &mat, "w", &options, NULL));
        assert_pages_are_gone(file);
        ck_assert_int_eq(mat.dtype, options.dtype);
        ck_assert_int_eq(mat.c, variant % 2 ? CUBE_PLANES : 1);
        assert_values(&mat);
        mrt_mat_release(&mat);
        mrt_safetensors_close(file);
    }
}
END_TEST

START_TEST(a_view_takes_its_pages_with_it) {
    mrt_safetensors *file = open_checkpoint("[1503,1001]", true);
    mrt_mat mat = {0};
    ASSERT_OK(mrt_safetensors_get(file, &mat, "w", NULL, NULL));
    ck_assert(!mrt_mat_is_writable(&mat));
    assert_values(&mat);
    mrt_mat_release(&mat);
    assert_pages_are_gone(file);
    mrt_safetensors_close(file);
}
END_TEST

START_TEST(packing_drops_the_pages_of_a_view_and_leaves_the_values_of_any_mat) {
    for (int variant = 0; variant < 4; variant++) {
        mrt_safetensors *file = open_checkpoint("[1503,1001]", variant / 2);
        mrt_mat mat = {0};
        ASSERT_OK(mrt_safetensors_get(file, &mat, "w", NULL, NULL));
        mrt_linear *linear = mrt_linear_create(
            &(mrt_linear_options){.weights_are_k_by_n = variant % 2, .weight_type = MRT_WEIGHTS_I8}, &mat,
            NULL);
        ck_assert_ptr_nonnull(linear);
        assert_pages_are_gone(file);
        assert_values(&mat);
        mrt_linear_destroy(linear);
        mrt_mat_release(&mat);
        mrt_safetensors_close(file);
    }
}
END_TEST

static mrt_status get_weights(mrt_mat *destination, const void *file) {
    return mrt_safetensors_get(file, destination, "w", NULL, NULL);
}

START_TEST(a_large_copy_survives_each_failed_allocation) {
    mrt_safetensors *file = open_checkpoint("[1503,1001]", false);
    fail_each_allocation(get_weights, file);
    mrt_safetensors_close(file);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, a_copy_leaves_none_of_the_file_resident);
    tcase_add_test(tests, a_view_takes_its_pages_with_it);
    tcase_add_test(tests, packing_drops_the_pages_of_a_view_and_leaves_the_values_of_any_mat);
    tcase_add_test(tests, a_large_copy_survives_each_failed_allocation);
}
