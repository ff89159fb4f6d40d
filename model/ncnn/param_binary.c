/* The binary form of a graph file (.param.bin): little-endian words, with numbers in place of all names. */
#include "model/ncnn/layer_types.h"

enum {
    WORD_BYTES = 4,
    END_OF_PARAMS = -233, /* in place of a key */
    STRING_KEY = -23400,  /* less the id, as PARAM_ARRAY_KEY is */
    FIRST_LAYER_LINE = 3  /* in the text form, after the magic number and the counts */
};

typedef struct reader {
    param_file *file;
    store *memory;
    const unsigned char *bytes;
    size_t size, offset;
} reader;

static int32_t word_at(const unsigned char *bytes) { return (int32_t)little_endian_word(bytes); }

static mrt_status fail(const reader *r, const char *what, const char *cause) {
    return MRT_FAIL(MRT_ERR_FORMAT, "%s, near byte %zu: %s %s", r->file->path, r->offset, what, cause);
}

static mrt_status expect_bytes(const reader *r, size_t bytes, const char *what) {
    return bytes <= r->size - r->offset ? MRT_OK : fail(r, what, "is missing; the file may be cut short");
}

static mrt_status read_int(reader *r, int *number, const char *what, int lowest, int highest) {
    MRT_TRY(expect_bytes(r, WORD_BYTES, what));
    *number = word_at(r->bytes + r->offset);
    if (*number < lowest || *number > highest) {
        char cause[80];
        snprintf(cause, sizeof cause, "is %d, but must be from %d to %d", *number, lowest, highest);
        return fail(r, what, cause);
    }
    r->offset += WORD_BYTES;
    return MRT_OK;
}

static mrt_status name_by_number(const reader *r, const char **name, const char *prefix, int number) {
    char text[32];
    int length = snprintf(text, sizeof text, "%s%d", prefix, number);
    *name = mrt_store_copy(r->memory, text, (size_t)length);
    return *name ? MRT_OK : allocation_failure();
}

static mrt_status read_string(reader *r, layer *target, int id) {
    int length = 0;
    MRT_TRY(read_int(r, &length, "a string's length", 0, MAX_NAME_BYTES));
    size_t padded = size_align((size_t)length, WORD_BYTES);
    MRT_TRY(expect_bytes(r, padded, "a string"));
    param *added = mrt_param_add(target, id, PARAM_STRING, 0, r->memory);
    if (!added)
        return allocation_failure();
    added->text = mrt_store_copy(r->memory, r->bytes + r->offset, (size_t)length);
    r->offset += padded;
    return added->text ? MRT_OK : allocation_failure();
}

static mrt_status read_numbers(reader *r, layer *target, int id, param_kind kind) {
    int count = 1;
    if (kind == PARAM_ARRAY)
        MRT_TRY(read_int(r, &count, "an array's length", 0, MAX_ARRAY_ITEMS));
    MRT_TRY(expect_bytes(r, WORD_BYTES * (size_t)count, "a value"));
    param *added = mrt_param_add(target, id, kind, count, r->memory);
    if (!added)
        return allocation_failure();
    for (int i = 0; i < count; i++, r->offset += WORD_BYTES)
        added->items[i] = word_at(r->bytes + r->offset);
    return MRT_OK;
}

static mrt_status read_param(reader *r, layer *target, int key) {
    if (key >= 0)
        return read_numbers(r, target, key, PARAM_NUMBER);
    if (key <= STRING_KEY)
        return read_string(r, target, STRING_KEY - key);
    if (key <= PARAM_ARRAY_KEY && key > PARAM_ARRAY_KEY - PARAM_ID_COUNT)
        return read_numbers(r, target, PARAM_ARRAY_KEY - key, PARAM_ARRAY);
    return fail(r, "a parameter id", "is out of range");
}

static mrt_status read_params(reader *r, layer *target) {
    for (int count = 0; count <= MAX_PARAMS; count++) {
        int key = 0;
        MRT_TRY(read_int(r, &key, "a parameter id", STRING_KEY - PARAM_ID_COUNT + 1, PARAM_ID_COUNT - 1));
        if (key == END_OF_PARAMS)
            return MRT_OK;
        MRT_TRY(read_param(r, target, key));
    }
    return fail(r, "a layer", "has too many parameters");
}

static mrt_status read_blobs(reader *r, layer *target) {
    const char **names = r->file->blob_names;
    for (int i = 0; i < target->input_count; i++) {
        MRT_TRY(read_int(r, &target->inputs[i], "a blob number", 0, r->file->blob_count - 1));
        if (!names[target->inputs[i]])
            return fail(r, "a layer", "reads a blob that no earlier layer produces");
    }
    for (int i = 0; i < target->output_count; i++) {
        MRT_TRY(read_int(r, &target->outputs[i], "a blob number", 0, r->file->blob_count - 1));
        int blob = target->outputs[i];
        if (names[blob])
            return fail(r, "a blob", "is produced twice");
        MRT_TRY(name_by_number(r, &names[blob], "", blob));
    }
    return MRT_OK;
}

static mrt_status read_layer(reader *r, int index) {
    layer *target = &r->file->layers[index];
    int type_number = 0;
    MRT_TRY(read_int(r, &type_number, "a layer type", 0, INT32_MAX));
    const layer_type *type = mrt_layer_type_numbered(type_number);
    if (type)
        target->type = type->name;
    else
        MRT_TRY(name_by_number(r, &target->type, "#", type_number));
    MRT_TRY(name_by_number(r, &target->name, "", index));
    target->line = FIRST_LAYER_LINE + index;
    MRT_TRY(read_int(r, &target->input_count, "an input count", 0, MAX_LAYER_BLOBS));
    MRT_TRY(read_int(r, &target->output_count, "an output count", 0, MAX_LAYER_BLOBS));
    MRT_TRY(mrt_param_allocate_blobs(target, r->memory));
    MRT_TRY(read_blobs(r, target));
    return read_params(r, target);
}

mrt_status mrt_param_parse_binary(param_file *file, const void *bytes, size_t size, store *memory) {
    reader r = {.file = file, .memory = memory, .bytes = bytes, .size = size, .offset = WORD_BYTES};
    file->is_binary = true;
    MRT_TRY(read_int(&r, &file->layer_count, "the layer count", 1, MAX_LAYERS));
    MRT_TRY(read_int(&r, &file->blob_count, "the blob count", 1, MAX_BLOBS));
    MRT_TRY(mrt_param_allocate_layers(file, memory));
    for (int i = 0; i < file->layer_count; i++)
        MRT_TRY(read_layer(&r, i));
    return MRT_OK;
}
