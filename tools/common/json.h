/* JSON output through Jansson, which by itself refuses invalid UTF-8 and numbers that are not finite. */
#ifndef TOOLS_COMMON_JSON_H
#define TOOLS_COMMON_JSON_H

#include <jansson.h>
#include <stdbool.h>

/* A string in which each byte that is not UTF-8 has become U+FFFD. Use it for every name from a user. */
json_t *json_text(const char *text);

/* A real, or null for NaN and the infinities. */
json_t *json_finite(double number);

/* `array` with `item` at its end. It takes both references, and passes a NULL on, as json_pack does. */
json_t *json_appended(json_t *array, json_t *item);

/* Prints `value` on stdout and drops the reference. Fails, as failure.h describes, if `value` is NULL. */
bool print_json(json_t *value);

#endif
