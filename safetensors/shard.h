/* A shard is one safetensors file: 8 bytes of length, a JSON object with an entry for each tensor, and then
 * their data. A checkpoint is one shard, or several that an index names. */
#ifndef MRT_SAFETENSORS_SHARD_H
#define MRT_SAFETENSORS_SHARD_H

#include "base/os_file.h"
#include "mat/exchange/foreign.h"

#include <jansson.h>
#include <stdatomic.h>

/* Its shape and its two strings follow it in memory. */
typedef struct tensor_entry {
    struct shard *shard;
    struct tensor_entry *previous; /* in the header */
    size_t position;               /* in the header */
    const char *name, *type_name;
    uint64_t start, end; /* in the data */
    size_t dims;
    int64_t shape[];
} tensor_entry;

/* Sorted by name. The list owns only its array. */
typedef struct tensor_list {
    tensor_entry **entries;
    size_t count;
} tensor_list;

/* Closing frees the header. The mapping and this struct stay until the last Mat that refers to them goes. */
typedef struct shard {
    atomic_size_t references;
    mapped_file mapping;
    size_t data_start;
    json_t *metadata;
    struct entry_block *blocks; /* the newest first */
    tensor_entry *last_entry;
    tensor_list tensors;
    struct shard *next; /* of the same checkpoint */
    char name[];        /* as the index gives it; empty if there is no index */
} shard;

/* Takes over `mapping`, even when it fails, and checks the whole header. */
mrt_status mrt_shard_open(shard **opened, mapped_file mapping, const char *name);
void mrt_shard_close(shard *file);
void mrt_shard_drop_reference(shard *file);

/* mrt_foreign_import for an array in the shard's mapping. */
mrt_status mrt_shard_import(shard *file, mrt_mat *mat, const foreign_array *array,
                            const mrt_load_options *options, mrt_allocator *allocator);

/* Gives an empty list room for `capacity` entries. */
mrt_status mrt_tensor_list_reserve(tensor_list *list, size_t capacity);
void mrt_tensor_list_sort(tensor_list *list);
tensor_entry *mrt_tensor_list_find(const tensor_list *list, const char *name);

mrt_status mrt_tensor_describe(const tensor_entry *tensor, mrt_array_info *info);
mrt_status mrt_tensor_get(const tensor_entry *tensor, mrt_mat *mat, const mrt_load_options *options,
                          mrt_allocator *allocator);

#endif
