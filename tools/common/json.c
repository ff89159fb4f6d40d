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
        memcpy(valid + size, length ? text : replacement, length ? length : sizeof replacement);
        size += length ? length : sizeof replacement;
        text += length ? length : 1;
    }
    json_t *string = json_stringn(valid, size);
    free(valid);
    return string;
}

json_t *json_finite(double number) { return isfinite(number) ? json_real(number) : json_null(); }

json_t *json_appended(json_t *array, json_t *item) {
    if (json_array_append_new(array, item) == 0)
        return array;
    json_decref(array);
    return NULL;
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
    free(text);
    return is_whole || FAIL("out of memory for the JSON output");
}
