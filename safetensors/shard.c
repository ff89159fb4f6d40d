/* Reads and checks the header of one safetensors file, and finds its tensors by name. */
#include "safetensors/shard.h"

#include "base/file_kind.h"
#include "mat/checks.h"
#include "safetensors/json_text.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

enum { LENGTH_BYTES = 8, MAX_HEADER_BYTES = 100000000 /* the format's own limit */ };

/* Entries are cut from large blocks. If each had its own allocation, those would lie among the JSON parser's
 * short-lived ones, and fragment the heap. */
enum { ENTRY_BLOCK_BYTES = 1 << 16 };

typedef struct entry_block {
    struct entry_block *previous;
    size_t used, capacity;
    _Alignas(tensor_entry) char bytes[];
} entry_block;

static tensor_entry *allocate_entry(shard *file, size_t bytes) {
    bytes = size_align(bytes, _Alignof(tensor_entry));
    entry_block *block = file->blocks;
    if (!block || bytes > block->capacity - block->used) {
        size_t capacity = size_max(bytes, ENTRY_BLOCK_BYTES);
        block = mrt_alloc(mrt_system_allocator(), size_add(sizeof *block, capacity));
        if (!block)
            return NULL;
        *block = (entry_block){.previous = file->blocks, .capacity = capacity};
        file->blocks = block;
    }
    void *entry = block->bytes + block->used;
    block->used += bytes;
    return entry;
}

static bool is_list_of_counts(const json_t *list) {
    for (size_t i = 0; i < json_array_size(list); i++) {
        const json_t *item = json_array_get(list, i);
        if (!json_is_integer(item) || json_integer_value(item) < 0)
            return false;
    }
    return json_is_array(list);
}

static int64_t count_at(const json_t *list, size_t index) {
    return json_integer_value(json_array_get(list, index));
}

/* The safetensors package also takes an entry as a list of its three fields. */
static const json_t *field_of(const json_t *entry, const char *key, size_t index) {
    return json_is_array(entry) ? json_array_get(entry, index) : json_object_get(entry, key);
}

static mrt_status add_tensor(shard *file, const char *name, const json_t *entry) {
    const char *type_name = json_string_value(field_of(entry, "dtype", 0));
    const json_t *shape = field_of(entry, "shape", 1);
    const json_t *offsets = field_of(entry, "data_offsets", 2);
    if (!type_name)
        return MRT_FAIL(MRT_ERR_FORMAT, "\"dtype\" is missing or is not a string");
    if (!is_list_of_counts(shape))
        return MRT_FAIL(MRT_ERR_FORMAT, "\"shape\" is not a list of counts");
    if (!is_list_of_counts(offsets) || json_array_size(offsets) != 2 ||
        count_at(offsets, 0) > count_at(offsets, 1))
        return MRT_FAIL(MRT_ERR_FORMAT, "\"data_offsets\" is not a start and an end");

    /* No sum overflows: every part is smaller than its JSON, which is in memory. */
    size_t dims = json_array_size(shape);
    size_t name_bytes = strlen(name) + 1;
    size_t type_bytes = strlen(type_name) + 1;
    tensor_entry *tensor =
        allocate_entry(file, sizeof *tensor + dims * sizeof(int64_t) + name_bytes + type_bytes);
    if (!tensor)
        return MRT_ERR_NO_MEMORY;
    *tensor = (tensor_entry){.shard = file,
                             .previous = file->last_entry,
                             .position = file->last_entry ? file->last_entry->position + 1 : 0,
                             .start = (uint64_t)count_at(offsets, 0),
                             .end = (uint64_t)count_at(offsets, 1),
                             .dims = dims};
    for (size_t axis = 0; axis < dims; axis++)
        tensor->shape[axis] = count_at(shape, axis);
    char *strings = (char *)(tensor->shape + dims);
    tensor->name = memcpy(strings, name, name_bytes);
    tensor->type_name = memcpy(strings + name_bytes, type_name, type_bytes);
    file->last_entry = tensor;
    return MRT_OK;
}

static mrt_status blame_tensor(const char *name, mrt_status status) {
    return status == MRT_OK ? MRT_OK : MRT_FAIL(status, "tensor \"%.200s\": %s", name, mrt_last_error());
}

static mrt_status add_member(void *user, const char *key, json_t *value) {
    shard *file = user;
    if (strcmp(key, "__metadata__") != 0)
        return blame_tensor(key, add_tensor(file, key, value));
    json_decref(file->metadata);
    file->metadata = json_incref(value);
    return MRT_OK;
}

mrt_status mrt_tensor_list_reserve(tensor_list *list, size_t capacity) {
    list->entries =
        mrt_alloc(mrt_system_allocator(), size_mul(size_max(capacity, 1), sizeof(tensor_entry *)));
    return list->entries ? MRT_OK : MRT_ERR_NO_MEMORY;
}

static int compare_numbers(uint64_t a, uint64_t b) { return (a > b) - (a < b); }

static int by_name(const void *left, const void *right) {
    const tensor_entry *a = *(tensor_entry *const *)left;
    const tensor_entry *b = *(tensor_entry *const *)right;
    int order = strcmp(a->name, b->name);
    return order ? order : compare_numbers(a->position, b->position);
}

static int by_place(const void *left, const void *right) {
    const tensor_entry *a = *(tensor_entry *const *)left;
    const tensor_entry *b = *(tensor_entry *const *)right;
    int order = compare_numbers(a->start, b->start);
    return order ? order : compare_numbers(a->end, b->end);
}

void mrt_tensor_list_sort(tensor_list *list) {
    qsort(list->entries, list->count, sizeof(tensor_entry *), by_name);
}

static int name_against_entry(const void *name, const void *entry) {
    return strcmp(name, (*(tensor_entry *const *)entry)->name);
}

tensor_entry *mrt_tensor_list_find(const tensor_list *list, const char *name) {
    tensor_entry **found =
        bsearch(name, list->entries, list->count, sizeof(tensor_entry *), name_against_entry);
    return found ? *found : NULL;
}

/* Of entries that share a name, the last counts, as in the safetensors package. */
static mrt_status list_tensors(tensor_list *list, tensor_entry *last_entry) {
    size_t count = last_entry ? last_entry->position + 1 : 0;
    MRT_TRY(mrt_tensor_list_reserve(list, count));
    for (tensor_entry *tensor = last_entry; tensor; tensor = tensor->previous)
        list->entries[tensor->position] = tensor;
    list->count = count;
    mrt_tensor_list_sort(list);
    size_t kept = 0;
    for (size_t i = 0; i < count; i++) {
        bool is_last_of_its_name =
            i + 1 == count || strcmp(list->entries[i]->name, list->entries[i + 1]->name) != 0;
        if (is_last_of_its_name)
            list->entries[kept++] = list->entries[i];
    }
    list->count = kept;
    return MRT_OK;
}

/* A type that is not known has only its name, and a size of 0. */
static number_type type_named(const char *name) {
    for (const number_type *type = mrt_number_types(); type->name; type++)
        if (type->safetensors_name && strcmp(name, type->safetensors_name) == 0)
            return *type;
    return (number_type){.name = name};
}

static mrt_status check_extent(const tensor_entry *tensor, size_t data_bytes) {
    if (tensor->end > data_bytes)
        return MRT_FAIL(MRT_ERR_FORMAT,
                        "it ends at byte %" PRIu64 " of the data, but the file is cut short at %zu",
                        tensor->end, data_bytes);
    size_t element_bytes = type_named(tensor->type_name).bytes;
    size_t span = (size_t)(tensor->end - tensor->start);
    size_t bytes = array_bytes(element_bytes, tensor->shape, tensor->dims);
    if (element_bytes && bytes != span)
        return MRT_FAIL(MRT_ERR_FORMAT, "its shape and type take %zu bytes, but its offsets span %zu", bytes,
                        span);
    return MRT_OK;
}

/* The format forbids holes and overlaps, so that a file cannot hide another inside it. */
static mrt_status check_coverage(tensor_list *list, size_t data_bytes) {
    qsort(list->entries, list->count, sizeof(tensor_entry *), by_place);
    size_t covered = 0;
    for (size_t i = 0; i < list->count; i++) {
        const tensor_entry *tensor = list->entries[i];
        MRT_TRY(blame_tensor(tensor->name, check_extent(tensor, data_bytes)));
        if (tensor->start != covered)
            return MRT_FAIL(MRT_ERR_FORMAT, "tensor \"%.200s\" %s", tensor->name,
                            tensor->start < covered ? "overlaps another" : "follows a hole in the data");
        covered = (size_t)tensor->end;
    }
    if (covered != data_bytes)
        return MRT_FAIL(MRT_ERR_FORMAT, "%zu bytes follow the last tensor", data_bytes - covered);
    mrt_tensor_list_sort(list);
    return MRT_OK;
}

static mrt_status find_header_length(size_t *length, mapped_file file) {
    if (!file_is_safetensors((file_start){(const unsigned char *)file.data, file.bytes})) {
        if (file.bytes <= LENGTH_BYTES)
            return MRT_FAIL(MRT_ERR_FORMAT, "it has only %zu bytes, too few for a safetensors file",
                            file.bytes);
        return MRT_FAIL(MRT_ERR_FORMAT, "it is %s",
                        file_kind_mismatch(file.data, file.bytes, "a safetensors file").text);
    }
    uint64_t claimed;
    memcpy(&claimed, file.data, sizeof claimed);
    if (claimed > file.bytes - LENGTH_BYTES)
        return MRT_FAIL(MRT_ERR_FORMAT,
                        "it is cut short: the header claims %" PRIu64 " bytes, but %zu follow", claimed,
                        file.bytes - LENGTH_BYTES);
    if (claimed > MAX_HEADER_BYTES)
        return MRT_FAIL(MRT_ERR_FORMAT, "the header has %" PRIu64 " bytes, but the limit is %d", claimed,
                        MAX_HEADER_BYTES);
    *length = (size_t)claimed;
    return MRT_OK;
}

static mrt_status read_header(shard *file) {
    size_t length;
    MRT_TRY(find_header_length(&length, file->mapping));
    file->data_start = LENGTH_BYTES + length;
    MRT_TRY(
        mrt_json_visit_members("the header", file->mapping.data + LENGTH_BYTES, length, add_member, file));
    MRT_TRY(list_tensors(&file->tensors, file->last_entry));
    return check_coverage(&file->tensors, file->mapping.bytes - file->data_start);
}

mrt_status mrt_shard_open(shard **opened, mapped_file mapping, const char *name) {
    size_t name_bytes = strlen(name) + 1;
    shard *file = mrt_alloc(mrt_system_allocator(), size_add(sizeof *file, name_bytes));
    if (!file) {
        mrt_file_unmap(&mapping);
        return MRT_ERR_NO_MEMORY;
    }
    *file = (shard){.references = 1, .mapping = mapping};
    memcpy(file->name, name, name_bytes);
    mrt_status status = read_header(file);
    if (status == MRT_OK)
        *opened = file;
    else
        mrt_shard_close(file);
    return status;
}

void mrt_shard_drop_reference(shard *file) {
    if (atomic_fetch_sub_explicit(&file->references, 1, memory_order_acq_rel) != 1)
        return;
    mrt_file_unmap(&file->mapping);
    mrt_free(mrt_system_allocator(), file);
}

void mrt_shard_close(shard *file) {
    while (file->blocks) {
        entry_block *block = file->blocks;
        file->blocks = block->previous;
        mrt_free(mrt_system_allocator(), block);
    }
    mrt_free(mrt_system_allocator(), file->tensors.entries);
    json_decref(file->metadata);
    mrt_shard_drop_reference(file);
}

static mrt_status array_of(foreign_array *array, const tensor_entry *tensor) {
    if (tensor->dims > MRT_MAX_ARRAY_DIMS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "it has %zu axes, but the limit is %d", tensor->dims,
                        MRT_MAX_ARRAY_DIMS);
    const shard *file = tensor->shard;
    *array = (foreign_array){.data = file->mapping.data + file->data_start + tensor->start,
                             .type = type_named(tensor->type_name),
                             .dims = (int)tensor->dims};
    memcpy(array->shape, tensor->shape, tensor->dims * sizeof *tensor->shape);
    mrt_foreign_set_order(array, false);
    return MRT_OK;
}

mrt_status mrt_tensor_describe(const tensor_entry *tensor, mrt_array_info *info) {
    foreign_array array;
    MRT_TRY(blame_tensor(tensor->name, array_of(&array, tensor)));
    mrt_foreign_describe(info, &array);
    info->bytes = (size_t)(tensor->end - tensor->start); /* known even if the type is not */
    return MRT_OK;
}

mrt_status mrt_tensor_get(const tensor_entry *tensor, mrt_mat *mat, const mrt_load_options *options,
                          mrt_allocator *allocator) {
    foreign_array array;
    MRT_TRY(blame_tensor(tensor->name, array_of(&array, tensor)));
    return blame_tensor(tensor->name, mrt_shard_import(tensor->shard, mat, &array, options, allocator));
}
