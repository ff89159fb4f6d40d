/* Too little memory, and a great deal of it. */
#include "tests/mat/fixtures.h"

#include <matrt/dlpack.h>
#include <sys/mman.h>

typedef enum operation {
    CREATE,
    CLONE,
    PACK,
    CAST,
    RESHAPE,
    IMPORT,
    WRAP,
    FROM_PIXELS,
    TO_PIXELS,
    SAVE,
    LOAD,
    CONVERT,
    EXPORT_DLPACK,
    OPERATIONS
} operation;

typedef struct attempt {
    operation what;
    mrt_mat source;
    const char *path;
} attempt;

static void do_nothing(void *user) { (void)user; }

static mrt_status run_attempt(mrt_mat *out, const void *user) {
    const attempt *a = user;
    static uint8_t pixels[48];
    const mrt_image image = {MRT_RGB, 4, 4};
    switch (a->what) {
    case CREATE: return mrt_mat_create_like(out, &a->source, NULL);
    case CLONE: return mrt_mat_clone(out, &a->source, NULL);
    case PACK: return mrt_mat_pack(out, &a->source, 8, NULL);
    case CAST: return mrt_mat_cast(out, &a->source, MRT_U8, NULL);
    case RESHAPE: return mrt_mat_reshape(out, &a->source, shape_1d(-1), NULL);
    case IMPORT: return mrt_mat_import(out, pixels, 48, shape_3d(4, 4, 3), MRT_U8, MRT_HWC, NULL);
    case WRAP:
        return mrt_mat_wrap(out, pixels, 48, shape_1d(48), MRT_U8,
                            &(mrt_wrap_options){.release = do_nothing});
    case FROM_PIXELS: return mrt_mat_from_pixels(out, pixels, &image, NULL, NULL);
    case TO_PIXELS: return mrt_mat_to_pixels(&a->source, pixels, &image, NULL);
    case SAVE: return mrt_npy_save(a->path, &a->source);
    case LOAD: return mrt_npy_load(out, a->path, NULL, NULL);
    case CONVERT: return mrt_npy_load(out, a->path, &(mrt_load_options){true, MRT_I8}, NULL);
    default: break;
    }
    struct DLManagedTensor *tensor = mrt_mat_to_dlpack(&a->source);
    if (!tensor)
        return mrt_last_status();
    mrt_status status = mrt_mat_from_dlpack(out, tensor, NULL, NULL);
    if (status != MRT_OK) { /* it is still ours, and a second import disposes of it */
        mrt_mat again = {0};
        ASSERT_OK(mrt_mat_from_dlpack(&again, tensor, NULL, NULL));
        mrt_mat_release(&again);
    }
    return status;
}

START_TEST(every_call_survives_the_failure_of_each_of_its_allocations) {
    attempt a = {CREATE, counting_mat(shape_3d(5, 5, 3), 4), scratch_path("saved.npy")};
    ASSERT_OK(mrt_mat_cast(&a.source, &a.source, MRT_BF16, NULL));
    for (; a.what < OPERATIONS; a.what++)
        fail_each_allocation(run_attempt, &a);
    mrt_mat_release(&a.source);
}
END_TEST

/* Pages that are never touched cost nothing, so this takes little time or memory. */
static void *allocate_lazily(void *context, size_t size, size_t alignment) {
    (void)context, (void)alignment;
    void *block =
        mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
    return block == MAP_FAILED ? NULL : block;
}

static void unmap(void *context, void *block, size_t size) {
    (void)context;
    munmap(block, size);
}

START_TEST(a_mat_of_over_four_gibibytes_is_addressed_correctly) {
    mrt_allocator *lazy = mrt_allocator_create(&(mrt_allocator_callbacks){allocate_lazily, unmap}, NULL);
    mrt_mat mat = {0}, rows = {0}, packed = {0};
    if (SIZE_MAX == UINT32_MAX) { /* where its size would wrap around to 1 GiB */
        ASSERT_FAILS(mrt_mat_create_3d(&mat, 1 << 10, 1 << 20, 5, MRT_U8, lazy), MRT_ERR_ARGUMENT,
                     "too large");
        mrt_allocator_destroy(lazy);
        return;
    }
    ASSERT_OK(mrt_mat_create_3d(&mat, 1 << 10, 1 << 20, 5, MRT_U8, lazy));
    ck_assert_uint_eq(mrt_mat_element_count(&mat), 5ULL << 30);
    ck_assert_uint_eq(mrt_mat_storage_bytes(&mat), 5ULL << 30);
    ASSERT_OK(mrt_mat_rows(&rows, &mat, (1 << 20) - 2, 2));
    ASSERT_OK(mrt_mat_fill(&rows, 3));
    ASSERT_OK(mrt_mat_set(&mat, 9, 1023, (1 << 20) - 1, 0, 4));
    ASSERT_BYTES((uint8_t *)mat.data + (5ULL << 30) - 2, "\3\11", 2);
    ASSERT_OK(mrt_mat_pack(&packed, &rows, 8, NULL));
    ck_assert_int_eq(*(uint8_t *)element(&packed, 5 * 2048 - 1), 9);
    mrt_image image = {MRT_GRAY, 1 << 10, 5 << 20, .region = {1023, (5 << 20) - 1, 1, 1}};
    ASSERT_OK(mrt_mat_from_pixels(&packed, mat.data, &image, NULL, NULL));
    ck_assert(*(float *)packed.data == 9);
    ASSERT_FAILS(mrt_mat_reshape(&rows, &mat, shape_1d(-1), NULL), MRT_ERR_SHAPE, "5368709120 elements");
    ASSERT_OK(mrt_mat_reshape(&rows, &mat, shape_2d(8, -1), NULL));
    ck_assert_int_eq(((uint8_t *)mrt_mat_row_data(&rows, rows.h - 1, 0, 0))[7], 9);
    mrt_mat_release(&mat);
    mrt_mat_release(&rows);
    mrt_mat_release(&packed);
    mrt_allocator_destroy(lazy);
}
END_TEST

void add_tests(TCase *tests) {
    tcase_add_test(tests, every_call_survives_the_failure_of_each_of_its_allocations);
    tcase_add_test(tests, a_mat_of_over_four_gibibytes_is_addressed_correctly);
}
