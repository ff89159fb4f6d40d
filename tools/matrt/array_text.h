/* How `show` and `diff` write a shape or an index. */
#ifndef TOOLS_MATRT_ARRAY_TEXT_H
#define TOOLS_MATRT_ARRAY_TEXT_H

#include <inttypes.h>
#include <jansson.h>
#include <matrt/load.h>

/* Such as "[3, 224, 224]". */
typedef struct list_text {
    char text[MRT_MAX_ARRAY_DIMS * (sizeof "9223372036854775807, " - 1) + sizeof "[]"];
} list_text;

static inline list_text format_list(const int64_t *numbers, int count) {
    list_text list = {"["};
    size_t at = 1;
    for (int i = 0; i < count; i++) {
        const char *separator = i > 0 ? ", " : "";
        at += (size_t)snprintf(list.text + at, sizeof list.text - at, "%s%" PRId64, separator, numbers[i]);
    }
    list.text[at] = ']';
    return list;
}

static inline json_t *json_list(const int64_t *numbers, int count) {
    return json_loads(format_list(numbers, count).text, 0, NULL);
}

#endif
