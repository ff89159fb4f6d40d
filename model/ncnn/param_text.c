/* The text form of a graph file. Like ncnn's reader, this one goes by words and not by lines. */
#include "base/text_encoding.h"
#include "model/graph/name_table.h"
#include "model/ncnn/numbers.h"
#include "model/ncnn/param_file.h"

#include <stdlib.h>

#define SPACES " \t\r\n\v\f"

enum { QUOTED_BYTES = 40 };

typedef struct parser {
    param_file *file;
    store *memory;
    const char *at;
    int line; /* of the latest word */
    int blobs_made;
    name_table blobs; /* each name's place in `blob_names` */
} parser;

#define FAIL_AT(p, ...) (mrt_set_error(MRT_ERR_FORMAT, __VA_ARGS__), locate_failure(p))

static mrt_status locate_failure(const parser *p) {
    return MRT_FAIL(MRT_ERR_FORMAT, "%s, line %d: %s", p->file->path, p->line, mrt_last_error());
}

/* How much of the word at `text` a message shows. */
static int quoted_length(const char *text) { return (int)size_min(strcspn(text, SPACES), QUOTED_BYTES); }

static bool ends_word(char c) { return c == '\0' || strchr(SPACES, c); }
static bool ends_line(const char *c) { return c[0] == '\n' || (c[0] == '\r' && c[1] != '\n'); }
static bool is_digit(char c) { return c >= '0' && c <= '9'; }
static bool is_letter(char c) { return (c >= 'a' && c <= 'z') || (c >= 'A' && c <= 'Z'); }

/* Moves to the next word, and returns false at the end of the text. */
static bool find_word(parser *p) {
    const char *word = p->at + strspn(p->at, SPACES);
    if (*word == '\0')
        return false;
    for (; p->at < word; p->at++)
        if (ends_line(p->at))
            p->line++;
    return true;
}

static mrt_status expect_word(parser *p, const char *what) {
    return find_word(p) ? MRT_OK : FAIL_AT(p, "the file ends where %s should be; it may be cut short", what);
}

static mrt_status read_int(parser *p, int *value, const char *what, int lowest, int highest) {
    MRT_TRY(expect_word(p, what));
    char *end;
    long long number = strtoll(p->at, &end, 10);
    if (!ends_word(*end) || number < lowest || number > highest)
        return FAIL_AT(p, "%s is '%.*s', but must be a whole number from %d to %d", what,
                       quoted_length(p->at), p->at, lowest, highest);
    p->at = end;
    *value = (int)number;
    return MRT_OK;
}

static mrt_status read_name(parser *p, const char **name, const char *what) {
    MRT_TRY(expect_word(p, what));
    size_t length = strcspn(p->at, SPACES);
    if (length > MAX_NAME_BYTES)
        return FAIL_AT(p, "%s has %zu bytes, and the limit is %d", what, length, MAX_NAME_BYTES);
    *name = mrt_store_copy(p->memory, p->at, length);
    p->at += length;
    return *name ? MRT_OK : allocation_failure();
}

static mrt_status read_blobs(parser *p, layer *target) {
    const char **names = p->file->blob_names;
    const char *name = NULL;
    for (int i = 0; i < target->input_count; i++) {
        MRT_TRY(read_name(p, &name, "an input name"));
        const char **found = mrt_name_table_find(&p->blobs, name);
        if (!found)
            return FAIL_AT(p, "layer '%s' reads blob '%s', which no earlier layer produces", target->name,
                           name);
        target->inputs[i] = (int)(found - names);
    }
    for (int i = 0; i < target->output_count; i++) {
        MRT_TRY(read_name(p, &name, "an output name"));
        if (p->blobs_made == p->file->blob_count)
            return FAIL_AT(p, "blob '%s' is one more than the blob count of %d", name, p->file->blob_count);
        int blob = p->blobs_made++;
        target->outputs[i] = blob;
        names[blob] = name;
        if (!mrt_name_table_find(&p->blobs, name)) /* a name means the first blob that bears it */
            MRT_TRY(mrt_name_table_set(&p->blobs, name, &names[blob]));
    }
    return MRT_OK;
}

static bool ends_item(const char *end) { return end && (*end == ',' || ends_word(*end)); }

/* Reads one item, and the comma after it. */
static mrt_status read_number(parser *p, int id, double *value) {
    const char *end = mrt_read_decimal(p->at, value);
    if (!ends_item(end))
        return FAIL_AT(p, "parameter %d holds '%.*s', which is not a number", id, quoted_length(p->at),
                       p->at);
    p->at = end + (*end == ',');
    return MRT_OK;
}

static mrt_status read_string(parser *p, layer *target, int id) {
    bool quoted = *p->at == '"';
    const char *start = p->at + quoted;
    size_t length = strcspn(start, quoted ? "\"\r\n" : SPACES);
    if (quoted && start[length] != '"')
        return FAIL_AT(p, "the string of parameter %d has no closing quote", id);
    if (length > MAX_NAME_BYTES)
        return FAIL_AT(p, "parameter %d has %zu bytes, and the limit is %d", id, length, MAX_NAME_BYTES);
    p->at = start + length + quoted;
    param *added = mrt_param_add(target, id, PARAM_STRING, 0, p->memory);
    if (!added)
        return allocation_failure();
    added->text = mrt_store_copy(p->memory, start, length);
    return added->text ? MRT_OK : allocation_failure();
}

static mrt_status read_numbers(parser *p, layer *target, int id, bool starts_with_count) {
    size_t length = strcspn(p->at, SPACES);
    size_t commas = 0;
    for (size_t i = 0; i < length; i++)
        commas += p->at[i] == ',';
    bool ends_with_comma = commas > 0 && p->at[length - 1] == ',';
    size_t count = ends_with_comma ? commas : commas + 1;
    if (starts_with_count) {
        double stated = 0;
        MRT_TRY(read_number(p, id, &stated));
        count--;
        if (stated != (double)count)
            return FAIL_AT(p, "array %d says that it has %g items, but has %zu", id, stated, count);
        if (count == 0)
            return MRT_OK;
    }
    if (count > MAX_ARRAY_ITEMS)
        return FAIL_AT(p, "array %d has %zu items, and the limit is %d", id, count, MAX_ARRAY_ITEMS);
    param *added = mrt_param_add(target, id, commas ? PARAM_ARRAY : PARAM_NUMBER, (int)count, p->memory);
    if (!added)
        return allocation_failure();
    for (size_t i = 0; i < count; i++)
        MRT_TRY(read_number(p, id, &added->items[i]));
    return MRT_OK;
}

static bool starts_string(const char *text) {
    double infinity;
    return *text == '"' || (is_letter(*text) && !ends_item(mrt_read_decimal(text, &infinity)));
}

/* Moves to the next word, and returns whether it starts as a parameter does, and not as the next layer. */
static bool find_param(parser *p) {
    if (!find_word(p))
        return false;
    const char *digits = *p->at == '-' ? p->at + 1 : p->at;
    return is_digit(*digits);
}

static mrt_status read_params(parser *p, layer *target) {
    for (int count = 0; find_param(p); count++) {
        char *end;
        long long key = strtoll(p->at, &end, 10);
        if (*end != '=')
            return FAIL_AT(p, "layer '%s' has '%.*s' where ID=VALUE should be", target->name,
                           quoted_length(p->at), p->at);
        bool is_array = key <= PARAM_ARRAY_KEY && key > PARAM_ARRAY_KEY - PARAM_ID_COUNT;
        if (!is_array && (key < 0 || key >= PARAM_ID_COUNT))
            return FAIL_AT(p, "parameter id %lld is not from 0 to %d", key, PARAM_ID_COUNT - 1);
        if (count == MAX_PARAMS)
            return FAIL_AT(p, "layer '%s' has more than %d parameters", target->name, MAX_PARAMS);
        int id = (int)(is_array ? PARAM_ARRAY_KEY - key : key);
        p->at = end + 1;
        if (!is_array && starts_string(p->at))
            MRT_TRY(read_string(p, target, id));
        else
            MRT_TRY(read_numbers(p, target, id, is_array));
    }
    return MRT_OK;
}

static mrt_status read_layer(parser *p, layer *target) {
    MRT_TRY(read_name(p, &target->type, "a layer type"));
    target->line = p->line;
    MRT_TRY(read_name(p, &target->name, "a layer name"));
    /* Where a name has a space in it, its second word is what is read here. */
    MRT_TRY(read_int(p, &target->input_count, "the input count, which follows a one-word type and name,", 0,
                     MAX_LAYER_BLOBS));
    MRT_TRY(read_int(p, &target->output_count, "the output count", 0, MAX_LAYER_BLOBS));
    MRT_TRY(mrt_param_allocate_blobs(target, p->memory));
    MRT_TRY(read_blobs(p, target));
    return read_params(p, target);
}

static mrt_status read_header(parser *p) {
    if (!find_word(p))
        return FAIL_AT(p, "the file is empty");
    char *end;
    if (strtoll(p->at, &end, 10) != PARAM_MAGIC || !ends_word(*end))
        return FAIL_AT(p, "not an ncnn graph: it does not start with the magic number %d", PARAM_MAGIC);
    p->at = end;
    MRT_TRY(read_int(p, &p->file->layer_count, "the layer count", 1, MAX_LAYERS));
    MRT_TRY(read_int(p, &p->file->blob_count, "the blob count", 1, MAX_BLOBS));
    return mrt_param_allocate_layers(p->file, p->memory);
}

mrt_status mrt_param_parse_text(param_file *file, const void *bytes, size_t size, store *memory) {
    char *text;
    STORE_NEW(memory, text, text_decoded_bytes(size));
    if (!text_decode(text, bytes, size))
        return MRT_FAIL(MRT_ERR_FORMAT, "%s is not a model: it is in no format that is known", file->path);
    parser p = {.file = file, .memory = memory, .at = text, .line = 1, .blobs.memory = memory};
    MRT_TRY(read_header(&p));
    for (int i = 0; i < file->layer_count; i++) {
        if (!find_word(&p))
            return FAIL_AT(&p, "the file ends after %d of its %d layers; it may be cut short", i,
                           file->layer_count);
        MRT_TRY(read_layer(&p, &file->layers[i]));
    }
    if (find_word(&p))
        return FAIL_AT(&p, "'%.*s' follows the last layer, given a layer count of %d", quoted_length(p.at),
                       p.at, file->layer_count);
    return MRT_OK;
}
