/* A checkpoint: one safetensors file, or a JSON index whose "weight_map" gives each tensor's shard. */
#include "base/file_kind.h"
#include "mat/checks.h"
#include "safetensors/json_text.h"
#include "safetensors/shard.h"

#include <matrt/safetensors.h>
#include <string.h>

enum { MAX_INDEX_BYTES = 1 << 28, MAX_SHARDS = 10000 };

struct mrt_safetensors {
    shard *shards; /* linked, in the order of the index */
    tensor_list tensors;
    json_t *index_metadata;
    char path[];
};

static mrt_status open_single_file(mrt_safetensors *file, mapped_file mapping) {
    MRT_TRY(mrt_shard_open(&file->shards, mapping, ""));
    file->tensors = file->shards->tensors;
    file->shards->tensors = (tensor_list){0};
    return MRT_OK;
}

static mrt_status blame_shard(const char *name, mrt_status status) {
    return status == MRT_OK ? MRT_OK : MRT_FAIL(status, "shard \"%.200s\": %s", name, mrt_last_error());
}

static mrt_status find_or_open_shard(mrt_safetensors *file, shard **found, const char *name) {
    shard **link = &file->shards;
    size_t count = 0;
    for (; *link && strcmp((*link)->name, name) != 0; link = &(*link)->next)
        count++;
    if (count == MAX_SHARDS)
        return MRT_FAIL(MRT_ERR_FORMAT, "there are more shards than the limit of %d", MAX_SHARDS);
    if (!*link) {
        mapped_file mapping;
        MRT_TRY(mrt_file_map_beside(&mapping, file->path, name));
        MRT_TRY(mrt_shard_open(link, mapping, name));
    }
    *found = *link;
    return MRT_OK;
}

static mrt_status open_shards(mrt_safetensors *file, json_t *weight_map) {
    if (!json_is_object(weight_map))
        return MRT_FAIL(MRT_ERR_FORMAT, "it is a JSON file with no \"weight_map\", so neither a safetensors "
                                        "file nor the index of a sharded checkpoint");
    MRT_TRY(mrt_tensor_list_reserve(&file->tensors, json_object_size(weight_map)));
    const char *name;
    json_t *place;
    json_object_foreach(weight_map, name, place) {
        const char *shard_name = json_string_value(place);
        if (!shard_name)
            return MRT_FAIL(MRT_ERR_FORMAT, "the shard of tensor \"%.200s\" is not a string", name);
        shard *holder;
        MRT_TRY(blame_shard(shard_name, find_or_open_shard(file, &holder, shard_name)));
        tensor_entry *tensor = mrt_tensor_list_find(&holder->tensors, name);
        if (!tensor)
            return MRT_FAIL(MRT_ERR_FORMAT,
                            "shard \"%.200s\" lacks tensor \"%.200s\", which the index puts there",
                            shard_name, name);
        file->tensors.entries[file->tensors.count++] = tensor;
    }
    mrt_tensor_list_sort(&file->tensors);
    return MRT_OK;
}

typedef struct index_members {
    json_t *weight_map, *metadata;
} index_members;

static mrt_status keep_member(void *user, const char *key, json_t *value) {
    index_members *members = user;
    json_t **kept = NULL;
    if (strcmp(key, "weight_map") == 0)
        kept = &members->weight_map;
    else if (strcmp(key, "metadata") == 0)
        kept = &members->metadata;
    if (kept) {
        json_decref(*kept);
        *kept = json_incref(value);
    }
    return MRT_OK;
}

static mrt_status open_index(mrt_safetensors *file, file_start text) {
    if (text.size > MAX_INDEX_BYTES)
        return MRT_FAIL(MRT_ERR_FORMAT, "it is JSON of %zu bytes, but the limit for an index is %d",
                        text.size, MAX_INDEX_BYTES);
    index_members members = {0};
    mrt_status status =
        mrt_json_visit_members("the index", (const char *)text.bytes, text.size, keep_member, &members);
    if (status == MRT_OK)
        status = open_shards(file, members.weight_map);
    json_decref(members.weight_map);
    file->index_metadata = members.metadata;
    return status;
}

static mrt_status open_checkpoint(mrt_safetensors *file) {
    mapped_file mapping;
    MRT_TRY(mrt_file_map(&mapping, file->path));
    file_kind kind = file_kind_identify(mapping.data, mapping.bytes);
    if (kind != FILE_SAFETENSORS_INDEX && kind != FILE_JSON)
        return open_single_file(file, mapping);
    file_start whole = {(const unsigned char *)mapping.data, mapping.bytes};
    mrt_status status = open_index(file, file_after_utf8_mark(whole));
    mrt_file_unmap(&mapping);
    return status;
}

mrt_safetensors *mrt_safetensors_open(const char *path) {
    if (check_pointer("safetensors", "path", path) != MRT_OK)
        return NULL;
    size_t path_bytes = strlen(path) + 1;
    mrt_safetensors *file = mrt_alloc(mrt_system_allocator(), size_add(sizeof *file, path_bytes));
    if (!file) {
        mrt_prefix_error(path, MRT_ERR_NO_MEMORY);
        return NULL;
    }
    *file = (mrt_safetensors){0};
    memcpy(file->path, path, path_bytes);
    if (blame(path, open_checkpoint(file)) != MRT_OK) {
        mrt_safetensors_close(file);
        return NULL;
    }
    return file;
}

void mrt_safetensors_close(mrt_safetensors *file) {
    if (!file)
        return;
    while (file->shards) {
        shard *first = file->shards;
        file->shards = first->next;
        mrt_shard_close(first);
    }
    json_decref(file->index_metadata);
    mrt_free(mrt_system_allocator(), file->tensors.entries);
    mrt_free(mrt_system_allocator(), file);
}

size_t mrt_safetensors_count(const mrt_safetensors *file) { return file ? file->tensors.count : 0; }

const char *mrt_safetensors_name(const mrt_safetensors *file, size_t index) {
    return index < mrt_safetensors_count(file) ? file->tensors.entries[index]->name : NULL;
}

const char *mrt_safetensors_metadata(const mrt_safetensors *file, const char *key) {
    if (!file || !key)
        return NULL;
    const char *value = json_string_value(json_object_get(file->index_metadata, key));
    for (const shard *next = file->shards; next && !value; next = next->next)
        value = json_string_value(json_object_get(next->metadata, key));
    return value;
}

static mrt_status find(const mrt_safetensors *file, const tensor_entry **tensor, const char *name) {
    MRT_TRY(check_pointer("safetensors", "file", file));
    MRT_TRY(check_pointer("safetensors", "name", name));
    *tensor = mrt_tensor_list_find(&file->tensors, name);
    if (!*tensor)
        return blame(file->path, MRT_FAIL(MRT_ERR_ARGUMENT, "no tensor is named \"%.200s\"", name));
    return MRT_OK;
}

mrt_status mrt_safetensors_describe(const mrt_safetensors *file, mrt_array_info *info, const char *name) {
    MRT_TRY(check_pointer("safetensors", "info", info));
    const tensor_entry *tensor;
    MRT_TRY(find(file, &tensor, name));
    return blame(file->path, mrt_tensor_describe(tensor, info));
}

mrt_status mrt_safetensors_get(const mrt_safetensors *file, mrt_mat *mat, const char *name,
                               const mrt_load_options *options, mrt_allocator *allocator) {
    MRT_TRY(check_pointer("safetensors", "mat", mat));
    const tensor_entry *tensor;
    MRT_TRY(find(file, &tensor, name));
    return blame(file->path, mrt_tensor_get(tensor, mat, options, allocator));
}
