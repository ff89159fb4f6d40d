/* JSON output through Jansson, which by itself refuses invalid UTF-8 and numbers that are not finite. */
#ifndef TOOLS_COMMON_JSON_H
#define TOOLS_COMMON_JSON_H

#include <jansson.h>
#include <stdbool.h>

/* A string in which each byte that is not UTF-8 has become U+FFFD. Use it for every name from a user. */
json_t *json_text(const char *text);

/* The same, or JSON's null for NULL. */
json_t *json_text_or_null(const char *text);

static inline json_t *json_count(size_t count) { return json_integer((json_int_t)count); }

/* A real, or null for NaN and the infinities. */
json_t *json_finite(double number);

/* `array` with `item` at its end. It takes both references, and passes a NULL on, as json_pack does. */
json_t *json_appended(json_t *array, json_t *item);

/* An object of these members, in order: JSON_OBJECT_OF({"name", json_text(name)}, {"size",
 * json_count(size)}). It takes each value's reference, and is NULL if any of them is. */
#define JSON_OBJECT_OF(...) json_object_of((const json_member[]){__VA_ARGS__, {0}})

typedef struct json_member {
    const char *key; /* NULL ends a list */
    json_t *value;
} json_member;

json_t *json_object_of(const json_member *members);

/* Prints `value` on stdout and drops the reference. Fails, as failure.h describes, if `value` is NULL. */
bool print_json(json_t *value);

#endif
