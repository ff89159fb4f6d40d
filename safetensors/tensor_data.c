/* A tensor's elements as a Mat. The file's pages count as the process's memory once they are read, so they
 * are dropped as soon as they have been copied, or when the last view of them goes. */
#include "base/os_mapping.h"
#include "mat/checks.h"
#include "mat/mapped.h"
#include "safetensors/shard.h"

/* What a view keeps alive. */
typedef struct tensor_pages {
    shard *file;
    const char *data;
    size_t bytes;
} tensor_pages;

static void release_pages(void *user) {
    tensor_pages *pages = user;
    mrt_os_drop_mapped_pages(pages->data, pages->bytes);
    mrt_shard_drop_reference(pages->file);
    mrt_free(mrt_system_allocator(), pages);
}

/* In one call: as a view of the mapping where that is possible, and otherwise as a copy. */
static mrt_status import_whole(shard *file, mrt_mat *mat, foreign_array array,
                               const mrt_load_options *options, mrt_allocator *allocator) {
    tensor_pages *pages = mrt_alloc(mrt_system_allocator(), sizeof *pages);
    if (!pages)
        return MRT_ERR_NO_MEMORY;
    *pages = (tensor_pages){file, array.data, mrt_foreign_bytes(&array)};
    atomic_fetch_add_explicit(&file->references, 1, memory_order_relaxed);
    array.release = release_pages;
    array.user = pages;
    mrt_status status = mrt_foreign_import(mat, &array, options, allocator);
    if (status != MRT_OK) {
        mrt_shard_drop_reference(file);
        mrt_free(mrt_system_allocator(), pages);
    } else if (mat->data == array.data) {
        mat_mark_mapped(mat);
    }
    return status;
}

static void keep_mapping(void *user) { (void)user; }

/* The shape that the options give the Mat, found by importing a view that is never read. The tensor's own
 * address may be misaligned, which would force a copy, so the view starts where the mapping does. */
static mrt_status find_shape(mrt_shape *shape, const shard *file, foreign_array array,
                             mrt_load_options options) {
    array.data = file->mapping.data;
    array.release = keep_mapping;
    if (options.convert)
        options.dtype = array.type.dtype;
    mrt_mat view = {0};
    MRT_TRY(mrt_foreign_import(&view, &array, &options, NULL));
    *shape = mrt_mat_shape(&view);
    mrt_mat_release(&view);
    return MRT_OK;
}

/* Drops the file's pages as it goes, so that a large tensor is never in memory twice. */
static void copy_in_pieces(const mrt_mat *copy, const foreign_array *array) {
    size_t plane_length = mrt_mat_element_count(copy) / (size_t)copy->c;
    size_t piece_length = MAPPED_BYTES_AT_ONCE / array->type.bytes;
    const char *from = array->data;
    const char *kept = from; /* the first byte whose page has not been dropped */
    for (int plane = 0; plane < copy->c; plane++) {
        char *to = mrt_mat_plane_data(copy, plane);
        for (size_t done = 0; done < plane_length; done += piece_length) {
            size_t count = size_min(piece_length, plane_length - done);
            mrt_cast_array(to + done * copy->elemsize, copy->dtype, from, array->type.dtype, count);
            from += count * array->type.bytes;
            if (from - kept >= MAPPED_BYTES_AT_ONCE) {
                mrt_os_drop_mapped_pages(kept, (size_t)(from - kept));
                kept = from;
            }
        }
    }
    mrt_os_drop_mapped_pages(kept, (size_t)(from - kept));
}

mrt_status mrt_shard_import(shard *file, mrt_mat *mat, const foreign_array *array,
                            const mrt_load_options *options, mrt_allocator *allocator) {
    mrt_load_options given = options ? *options : (mrt_load_options){0};
    mrt_dtype dtype = given.convert ? given.dtype : array->type.dtype;
    bool is_large = array->type.fits_a_mat && mrt_foreign_bytes(array) > MAPPED_BYTES_AT_ONCE;
    bool needs_a_large_copy =
        is_large && (dtype != array->type.dtype || (uintptr_t)array->data % array->type.bytes != 0);
    if (!needs_a_large_copy)
        return import_whole(file, mat, *array, &given, allocator);

    mrt_shape shape;
    MRT_TRY(find_shape(&shape, file, *array, given));
    MRT_TRY(mrt_mat_create(mat, shape, dtype, 1, allocator));
    copy_in_pieces(mat, array);
    return MRT_OK;
}
