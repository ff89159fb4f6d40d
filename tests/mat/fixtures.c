#include "tests/mat/fixtures.h"

#include "base/os_file.h"

#include <dirent.h>
#include <errno.h>
#include <stdlib.h>
#include <unistd.h>

void assert_shape(const mrt_mat *mat, mrt_shape shape) {
    ck_assert_msg(mat->dims == shape.dims && mat->w == shape.w && mat->h == shape.h && mat->d == shape.d &&
                      mat->c == shape.c,
                  "the Mat is %dD, w=%d h=%d d=%d c=%d", mat->dims, mat->w, mat->h, mat->d, mat->c);
}

static size_t count_of(const mrt_mat *mat) { return (size_t)mat->w * mat->h * mat->d * mat->c; }

void *element(const mrt_mat *mat, size_t index) {
    size_t pack = mat->elempack, inner = count_of(mat) / (mat->dims == 1   ? mat->w
                                                          : mat->dims == 2 ? mat->h
                                                                           : mat->c);
    size_t outer = index / inner, step = mat->dims > 2 ? mat->cstep : inner;
    return (char *)mat->data + (outer / pack * step + index % inner) * mat->elemsize +
           outer % pack * (mat->elemsize / pack);
}

mrt_mat counting_mat(mrt_shape shape, int elempack) {
    mrt_mat mat = {0};
    ASSERT_OK(mrt_mat_create(&mat, shape, MRT_F32, elempack, NULL));
    memset(mat.data, 0xFF, mrt_mat_storage_bytes(&mat));
    for (size_t i = 0; i < count_of(&mat); i++)
        *(float *)element(&mat, i) = (float)i;
    return mat;
}

void assert_counts_from(const mrt_mat *mat, int first) {
    ck_assert_ptr_nonnull(mat->data);
    for (size_t i = 0; i < count_of(mat); i++)
        if (*(float *)element(mat, i) != (float)(first + i))
            ck_abort_msg("element %zu is %g, not %zu", i, *(float *)element(mat, i), first + i);
}

typedef struct guarded_block {
    unsigned char *data;
    size_t bytes;
} guarded_block;

static void free_guarded_block(void *user) {
    guarded_block *block = user;
    guarded_free(block->data, block->bytes);
    free(block);
}

mrt_mat guarded_mat(mrt_shape shape, mrt_dtype dtype, int elempack) {
    size_t outer = shape.dims == 1 ? shape.w : shape.dims == 2 ? shape.h : shape.c;
    size_t inner = (size_t)shape.w * shape.h * shape.d * shape.c / outer;
    guarded_block *block = malloc(sizeof *block);
    block->bytes = (outer + elempack - 1) / elempack * elempack * inner * mrt_dtype_size(dtype);
    block->data = guarded_alloc(block->bytes);
    for (size_t i = 0; i < block->bytes; i++)
        block->data[i] = (unsigned char)random_bits();
    mrt_mat mat = {0};
    mrt_wrap_options options = {.elempack = elempack, .release = free_guarded_block, .user = block};
    ASSERT_OK(mrt_mat_wrap(&mat, block->data, block->bytes, shape, dtype, &options));
    return mat;
}

static char folder[512];

static int visit_scratch_files(bool removing) {
    int count = 0;
    DIR *files = opendir(folder);
    for (struct dirent *file; files && (file = readdir(files));) {
        if (strcmp(file->d_name, ".") == 0 || strcmp(file->d_name, "..") == 0)
            continue;
        count++;
        char path[1024];
        snprintf(path, sizeof path, "%s/%s", folder, file->d_name);
        if (removing)
            mrt_file_remove(path);
    }
    if (files)
        closedir(files);
    return count;
}

int scratch_file_count(void) { return visit_scratch_files(false); }

static void remove_folder(void) {
    visit_scratch_files(true);
    rmdir(folder);
}

const char *scratch_path(const char *name) {
    static char paths[2][1024];
    static int turn;
    if (!folder[0]) {
        const char *base = getenv("TMPDIR");
        snprintf(folder, sizeof folder, "%s/matrt-test-XXXXXX", base ? base : "/tmp");
        ck_assert_ptr_nonnull(mkdtemp(folder));
        atexit(remove_folder);
    }
    turn = !turn;
    snprintf(paths[turn], sizeof paths[turn], "%s/%s", folder, name);
    return paths[turn];
}

const char *write_scratch_file(const char *name, const void *data, size_t bytes) {
    const char *path = scratch_path(name);
    FILE *file = mrt_file_stream(path, STREAM_WRITE);
    ck_assert(file && fwrite(data, 1, bytes, file) == bytes && fclose(file) == 0);
    return path;
}

static _Thread_local int requests_until_failure;

bool heap_request_fails(void) {
    if (requests_until_failure == 0 || --requests_until_failure > 0)
        return false;
    errno = ENOMEM;
    return true;
}

void *__real_mrt_os_aligned_malloc(size_t bytes, size_t alignment);
void *__wrap_mrt_os_aligned_malloc(size_t bytes, size_t alignment) {
    return heap_request_fails() ? NULL : __real_mrt_os_aligned_malloc(bytes, alignment);
}

static size_t live_blocks(void) { return mrt_allocator_get_stats(mrt_system_allocator()).live_blocks; }

void fail_each_allocation(mrt_status (*call)(mrt_mat *destination, const void *user), const void *user) {
    mrt_mat destination = counting_mat(shape_1d(3), 1);
    size_t before = live_blocks();
    int failures = 0;
    for (int nth = 1;; nth++) {
        requests_until_failure = nth;
        mrt_status status = call(&destination, user);
        bool reached = requests_until_failure == 0;
        requests_until_failure = 0;
        if (status == MRT_OK && !reached)
            break;
        if (status == MRT_OK) { /* the allocator tried again */
            mrt_mat_release(&destination);
            destination = counting_mat(shape_1d(3), 1);
            continue;
        }
        failures++;
        ck_assert_msg(status == MRT_ERR_NO_MEMORY, "request %d: %s", nth, mrt_last_error());
        assert_shape(&destination, shape_1d(3));
        assert_counts_from(&destination, 0);
        ck_assert_uint_eq(live_blocks(), before);
    }
    mrt_mat_release(&destination);
    ck_assert_uint_eq(live_blocks(), before - 1);
    if (HEAP_IS_WRAPPED)
        ck_assert_int_gt(failures, 0);
    else
        printf("SKIPPED %s: a shared library's heap cannot be made to fail\n", tcase_name());
}
