/* Text files as people save them: UTF-8 or UTF-16, with or without a byte-order mark, any line ending, blank
 * lines and no final newline.
 *
 *     text_reader text;
 *     if (!text_open(&text, path, 1 << 20))
 *         return false;
 *     for (char *line; ok && (line = text_next_line(&text));)
 *         ok = is_good(next_word(&line)) || TEXT_FAIL(&text, "expected a name");
 *     text_close(&text);
 */
#ifndef TOOLS_COMMON_TEXT_H
#define TOOLS_COMMON_TEXT_H

#include "tools/common/failure.h"

#include <stddef.h>

typedef struct text_reader {
    const char *name;   /* borrowed, for messages */
    size_t line_number; /* of the latest line, from 1 */
    char *contents;     /* UTF-8; the lines point into it until text_close */
    char *rest;
} text_reader;

/* Both fail, as failure.h describes, on more than `limit` bytes, on data that is not text, and on what a
 * failed download leaves: a Git LFS pointer or an HTML page. text_open prints a notice if the text is in a
 * legacy code page. */
bool text_open(text_reader *text, const char *path, size_t limit);
bool text_from_memory(text_reader *text, const char *name, const void *data, size_t size, size_t limit);
void text_close(text_reader *text);

/* The next line that is not blank, less its trailing spaces and tabs, or NULL. The caller may write in it. */
char *text_next_line(text_reader *text);

/* Cuts the next run of characters other than spaces and tabs out of *cursor; NULL when none is left. */
char *next_word(char **cursor);

/* As FAIL, with "NAME, line N: " in front. */
#define TEXT_FAIL(text, ...)                                                                                 \
    (record_failure(__VA_ARGS__), FAIL("%s, line %zu: %s", (text)->name, (text)->line_number, last_failure()))

/* Reads a whole file or pipe of at most `limit` bytes. The caller frees *data. */
bool read_whole_file(const char *path, size_t limit, void **data, size_t *size);

/* Reads up to `capacity` bytes, and returns their count: 0 if the file cannot be opened. */
size_t read_file_start(const char *path, char *start, size_t capacity);

static inline bool is_utf8_continuation(unsigned char byte) { return (byte & 0xC0) == 0x80; }

/* The bytes of the well-formed UTF-8 character that starts `text`, or 0 if there is none. */
size_t utf8_length(const char *text);

#endif
