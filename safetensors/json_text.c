/* Jansson does the parsing. This file only works around two of its limits.
 *
 * Parsed JSON takes up to 100 times its text, so the object is cut at its commas into batches of members, and
 * each batch is parsed as an object of its own.
 *
 * When Jansson 2.14 cannot grow its token buffer it drops the character, and if that was a closing quote it
 * overruns the heap. So it is given ["    ",{BATCH}] to parse: the blank string grows the buffer, at a point
 * where a failure can be caught, until any token of the batch fits. */
#include "safetensors/json_text.h"

#include "base/error.h"
#include "base/sizes.h"

#include <errno.h>
#include <matrt/allocator.h>
#include <string.h>

enum {
    BATCH_BYTES = 1 << 16, /* a batch ends with the member that takes it past this */
    MAX_VALUES = 1 << 21,  /* in a batch; each can cost Jansson 200 bytes */
    MAX_DEPTH = 64         /* Jansson recurses, at about 130 bytes of stack a level */
};

/* The only sign that the buffer could not grow is ENOMEM in errno, but a malloc that succeeds may leave that
 * too. So the blanks are fed a few at a time, and each ENOMEM between two feeds counts as an alarm. A buffer
 * that can grow doubles fewer than MOST_ALARMS times, while one that cannot tries again for every character
 * and soon reaches that count. By then Jansson has dropped at most half of SPARE_BLANKS. */
enum { MOST_ALARMS = 32, BLANKS_AT_ONCE = 16, SPARE_BLANKS = 2 * MOST_ALARMS * BLANKS_AT_ONCE };

/* The pieces of the text that Jansson is given, in order: ["   the blanks   ",{   the batch   }] */
enum { OPENING_PIECE, BLANK_PIECE, SEPARATOR_PIECE, BATCH_PIECE, CLOSING_PIECE, PIECES };

static const char escaped_nul[] = "\\u0000", escaped_replacement[] = "\\ufffd";
enum { ESCAPE_BYTES = sizeof escaped_nul - 1 };

typedef struct json_source {
    const char *subject, *text;
    size_t length;
} json_source;

/* Members from `start` up to `end`, where there is a comma, the closing bracket or the end of the text. */
typedef struct batch {
    size_t start, end;
    size_t values, depth, longest_token; /* upper bounds */
    bool has_nul;
} batch;

/* What is left to give to Jansson. */
typedef struct feed {
    struct piece {
        const char *text; /* NULL: blanks */
        size_t length;
    } pieces[PIECES];
    size_t current, alarms;
} feed;

/* Jansson asks for more only when it has used all that it had. */
static size_t next_bytes(void *buffer, size_t room, void *user) {
    feed *input = user;
    if (input->current == BLANK_PIECE && errno == ENOMEM)
        input->alarms++;
    if (input->alarms >= MOST_ALARMS)
        return 0;
    errno = 0;
    while (input->current < PIECES && input->pieces[input->current].length == 0)
        input->current++;
    if (input->current == PIECES)
        return 0;
    struct piece *piece = &input->pieces[input->current];
    size_t count = size_min(piece->length, room);
    if (!piece->text)
        count = size_min(count, BLANKS_AT_ONCE);
    piece->length -= count;
    if (piece->text) {
        memcpy(buffer, piece->text, count);
        piece->text += count;
    } else {
        memset(buffer, ' ', count);
    }
    return count;
}

static bool is_blank(char c) { return c == ' ' || c == '\t' || c == '\n' || c == '\r'; }

static size_t skip_blanks(const json_source *source, size_t at) {
    while (at < source->length && is_blank(source->text[at]))
        at++;
    return at;
}

static bool starts_with_escaped_nul(const char *text, size_t length) {
    return length >= ESCAPE_BYTES && memcmp(text, escaped_nul, ESCAPE_BYTES) == 0;
}

/* Follows only strings and brackets. All other syntax is left to Jansson. */
static batch find_batch(const json_source *source, size_t start) {
    batch found = {.start = start};
    size_t at = start;
    size_t depth = 0;
    size_t token_start = start;
    bool in_string = false;
    for (; at < source->length; at++) {
        char c = source->text[at];
        if (in_string && c == '\\') {
            found.has_nul |= starts_with_escaped_nul(source->text + at, source->length - at);
            at++;
        } else if (c == '"') {
            in_string = !in_string;
        } else if (in_string) {
            continue;
        } else if (c == '{' || c == '[') {
            depth++;
            found.values++;
            found.depth = size_max(found.depth, depth);
        } else if (c == '}' || c == ']') {
            if (depth == 0)
                break;
            depth--;
        } else if (c == ',' || is_blank(c)) {
            if (c == ',' && depth == 0 && at - start >= BATCH_BYTES)
                break;
            if (c == ',')
                found.values++;
            found.longest_token = size_max(found.longest_token, at - token_start);
            token_start = at;
        }
    }
    found.end = size_min(at, source->length);
    found.longest_token = size_max(found.longest_token, found.end - token_start);
    return found;
}

static mrt_status fail_syntax(const json_source *source, size_t at, const char *cause) {
    return MRT_FAIL(MRT_ERR_FORMAT, "%s is not valid JSON at its byte %zu: %s", source->subject,
                    size_min(at, source->length), cause);
}

static mrt_status fail_memory(const json_source *source) {
    return MRT_FAIL(MRT_ERR_NO_MEMORY, "there is no memory to parse %s", source->subject);
}

/* Makes the array of the blank string and the object. `text` is the batch's own, or a copy. */
static mrt_status parse_padded(json_t **pair, const json_source *source, const batch *members,
                               const char *text) {
    /* The token buffer doubles as it fills. The blanks are just over half of the size that it must reach, so
     * they cause its last doubling and leave room for their own closing quote. A token needs two bytes beyond
     * its length: the character that ends it, and a NUL. */
    size_t half_buffer = 2 * (size_t)SPARE_BLANKS;
    while (2 * half_buffer <= members->longest_token + 2)
        half_buffer *= 2;
    feed input = {.pieces = {[OPENING_PIECE] = {"[\"", 2},
                             [BLANK_PIECE] = {NULL, half_buffer + SPARE_BLANKS},
                             [SEPARATOR_PIECE] = {"\",{", 3},
                             [BATCH_PIECE] = {text, members->end - members->start},
                             [CLOSING_PIECE] = {"}]", 2}}};
    size_t padding = 0;
    for (size_t i = 0; i < BATCH_PIECE; i++)
        padding += input.pieces[i].length;
    json_error_t error;
    *pair = json_load_callback(next_bytes, &input, 0, &error);
    if (*pair)
        return MRT_OK;
    if (errno == ENOMEM) /* Jansson reports most failures of malloc as bad syntax */
        return fail_memory(source);
    return fail_syntax(source, members->start + (size_t)error.position - padding, error.text);
}

static void replace_escaped_nuls(char *text, size_t length) {
    for (size_t at = 0; at < length; at++) {
        if (text[at] != '\\')
            continue;
        if (starts_with_escaped_nul(text + at, length - at))
            memcpy(text + at, escaped_replacement, ESCAPE_BYTES);
        at++; /* past the escaped character, which may be another backslash */
    }
}

static mrt_status parse_batch(json_t **pair, const json_source *source, const batch *members) {
    if (members->values > MAX_VALUES)
        return MRT_FAIL(MRT_ERR_FORMAT, "an entry of %s has more JSON values than the limit of %d",
                        source->subject, MAX_VALUES);
    if (members->depth > MAX_DEPTH)
        return MRT_FAIL(MRT_ERR_FORMAT, "%s is nested deeper than the limit of %d", source->subject,
                        MAX_DEPTH);
    const char *text = source->text + members->start;
    if (!members->has_nul)
        return parse_padded(pair, source, members, text);
    size_t length = members->end - members->start;
    char *copy = mrt_alloc(mrt_system_allocator(), length);
    if (!copy)
        return fail_memory(source);
    memcpy(copy, text, length);
    replace_escaped_nuls(copy, length);
    mrt_status status = parse_padded(pair, source, members, copy);
    mrt_free(mrt_system_allocator(), copy);
    return status;
}

static mrt_status visit_object(json_t *object, json_visitor visit, void *user) {
    const char *key;
    json_t *value;
    json_object_foreach(object, key, value) { MRT_TRY(visit(user, key, value)); }
    return MRT_OK;
}

mrt_status mrt_json_visit_members(const char *subject, const char *text, size_t length, json_visitor visit,
                                  void *user) {
    const json_source source = {subject, text, length};
    size_t at = skip_blanks(&source, 0);
    if (at == length || text[at] != '{')
        return fail_syntax(&source, at, "'{' expected");
    do {
        batch members = find_batch(&source, at + 1);
        /* Jansson would take an empty batch for {}, and so miss a stray comma. */
        bool is_whole_object = text[at] == '{' && members.end < length && text[members.end] == '}';
        if (!is_whole_object && skip_blanks(&source, members.start) == members.end)
            return fail_syntax(&source, members.end, "a key expected");
        json_t *pair;
        MRT_TRY(parse_batch(&pair, &source, &members));
        mrt_status status = visit_object(json_array_get(pair, 1), visit, user);
        json_decref(pair);
        MRT_TRY(status);
        at = members.end;
    } while (at < length && text[at] == ',');
    if (at == length || text[at] != '}')
        return fail_syntax(&source, at, "'}' expected");
    if (skip_blanks(&source, at + 1) != length)
        return MRT_FAIL(MRT_ERR_FORMAT, "%s is not one JSON value", subject);
    return MRT_OK;
}
