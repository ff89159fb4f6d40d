/* Reads safetensors files. This is a library of its own, matrt::safetensors, because it needs Jansson.
 *
 *     mrt_safetensors *file = mrt_safetensors_open("model.safetensors");
 *     mrt_safetensors_get(file, &weights, "conv1.weight", &(mrt_load_options){.convert = true}, NULL);
 *     mrt_safetensors_close(file);          // `weights` stays valid
 *
 * The file is mapped, so it must not be rewritten in place or cut short while it is open or a Mat refers to
 * it. Deleting it, or renaming another over it, is safe. */
#ifndef MATRT_SAFETENSORS_H
#define MATRT_SAFETENSORS_H

#include "load.h"

MRT_BEGIN_DECLS

/* Owned by its opener. It never changes, so any threads may read it at once. */
typedef struct mrt_safetensors mrt_safetensors;

/* Opens a file, or a sharded checkpoint by its index, such as "model.safetensors.index.json", whose shards
 * must lie in the index's folder. Every header is checked, and may take up to 100 MB. No tensor's data is
 * read. */
MRT_API mrt_safetensors *mrt_safetensors_open(const char *path);
MRT_API void mrt_safetensors_close(mrt_safetensors *file);

/* The tensors, sorted by name. A name lasts until the file is closed; NULL past the last. A NUL in a
 * name or in the metadata is read as U+FFFD. */
MRT_API size_t mrt_safetensors_count(const mrt_safetensors *file);
MRT_API const char *mrt_safetensors_name(const mrt_safetensors *file, size_t index);

/* A tensor of more than MRT_MAX_ARRAY_DIMS axes gives MRT_ERR_UNSUPPORTED. */
MRT_API mrt_status mrt_safetensors_describe(const mrt_safetensors *file, mrt_array_info *info,
                                            const char *name);

/* Makes `mat` a read-only view of the file. A tensor that is converted, or is not aligned for its type, is
 * copied instead, and so is writable. Clone a Mat that you mean to change. A tensor that no Mat can hold
 * gives MRT_ERR_UNSUPPORTED, and the others can still be read.
 *
 * The file's pages leave the process's memory as they are copied, as mrt_linear_create packs them, and when
 * the last view of them is released. So get, pack and release one tensor at a time. */
MRT_API mrt_status mrt_safetensors_get(const mrt_safetensors *file, mrt_mat *mat, const char *name,
                                       const mrt_load_options *options, mrt_allocator *allocator);

/* The text under `key` in the metadata of the file, or of the index and then of each shard; NULL if there is
 * none. It lasts until the file is closed. */
MRT_API const char *mrt_safetensors_metadata(const mrt_safetensors *file, const char *key);

MRT_END_DECLS

#endif
