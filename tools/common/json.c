#include "tools/common/json.h"

#include "tools/common/text.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

/* Jansson 2.14 goes on when it cannot write a key, and gives broken JSON. So any failure is noted here. */
static bool ran_out_of_memory;

static void *allocate(size_t bytes) {
    void *block = malloc(bytes);
    if (!block)
        ran_out_of_memory = true;
    return block;
}

__attribute__((constructor)) static void watch_jansson(void) { json_set_alloc_funcs(allocate, free); }

json_t *json_text(const char *text) {
    static const char replacement[] = {'\xEF', '\xBF', '\xBD'};
    char *valid = allocate(strlen(text) * sizeof replacement + 1);
    if (!valid)
        return NULL;
    size_t size = 0;
    while (*text) {
        size_t length = utf8_length(text);
        if (length > 0) {
            memcpy(valid + size, text, length);
            size += length;
            text += length;
        } else {
            memcpy(valid + size, replacement, sizeof replacement);
            size += sizeof replacement;
            text++;
        }
    }
    json_t *string = json_stringn(valid, size);
    free(valid);
    return string;
}

json_t *json_text_or_null(const char *text) { return text ? json_text(text) : json_null(); }

json_t *json_finite(double number) { return isfinite(number) ? json_real(number) : json_null(); }

json_t *json_appended(json_t *array, json_t *item) {
    if (json_array_append_new(array, item) == 0)
        return array;
    json_decref(array);
    return NULL;
}

json_t *json_object_of(const json_member *members) {
    json_t *object = json_object();
    for (const json_member *member = members; member->key; member++) {
        /* It drops the value when it fails, so the loop goes on in order to drop the rest. */
        if (json_object_set_new(object, member->key, member->value) != 0) {
            json_decref(object);
            object = NULL;
        }
    }
    return object;
}

bool print_json(json_t *value) {
    clear_progress();
    /* Nine digits tell any two floats apart. */
    char *text = json_dumps(value, JSON_INDENT(2) | JSON_REAL_PRECISION(9));
    json_decref(value);
    bool is_whole = text && !ran_out_of_memory;
    ran_out_of_memory = false;
    if (is_whole)
        puts(text);
    else
        record_failure("out of memory for the JSON output");
    free(text);
    return is_whole;
}
