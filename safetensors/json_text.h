/* Reading a large JSON object with Jansson, in bounded memory and stack, and so that running out of memory is
 * safe and is reported as that. */
#ifndef MRT_SAFETENSORS_JSON_TEXT_H
#define MRT_SAFETENSORS_JSON_TEXT_H

#include <jansson.h>
#include <matrt/status.h>

/* Both arguments are lent. A visitor that keeps `value` takes a reference. */
typedef mrt_status (*json_visitor)(void *user, const char *key, json_t *value);

/* Visits the members of the one object in `text`. Of those that share a key, the last is visited last and the
 * others perhaps not at all. An escaped NUL, which a C string cannot hold, is read as U+FFFD. `subject` names
 * the text in messages. */
mrt_status mrt_json_visit_members(const char *subject, const char *text, size_t length, json_visitor visit,
                                  void *user);

#endif
