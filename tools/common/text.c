#include "tools/common/text.h"

#include "base/file_kind.h"
#include "base/os_file.h"
#include "base/text_encoding.h"
#include "tools/common/numbers.h"

#include <errno.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool fail_too_large(const char *name, size_t limit) {
    return FAIL("%s is larger than the limit of %s", name, format_bytes(limit).text);
}

static bool read_stream(FILE *file, const char *path, size_t limit, void **data, size_t *size) {
    file_facts facts;
    uint64_t expected = mrt_file_describe(path, &facts) && facts.kind == PATH_IS_FILE ? facts.bytes : 0;
    if (expected > limit)
        return fail_too_large(path, limit);
    /* With room to spare, so that one short read both gets a regular file and shows its end. */
    enum { SPARE_BYTES = 4096 };
    for (size_t capacity = (size_t)expected + SPARE_BYTES;; capacity *= 2) {
        char *grown = realloc(*data, capacity);
        if (!grown)
            return FAIL("out of memory for %s", path);
        *data = grown;
        *size += fread(grown + *size, 1, capacity - *size, file);
        if (ferror(file))
            return FAIL("cannot read %s: %s", path, strerror(errno));
        if (*size > limit)
            return fail_too_large(path, limit);
        if (*size < capacity)
            return true;
    }
}

bool read_whole_file(const char *path, size_t limit, void **data, size_t *size) {
    *data = NULL;
    *size = 0;
    FILE *file = mrt_file_stream(path, STREAM_READ);
    if (!file)
        return FAIL("cannot open %s: %s", path, strerror(errno));
    bool ok = read_stream(file, path, limit, data, size);
    fclose(file);
    if (!ok) {
        free(*data);
        *data = NULL;
    }
    return ok;
}

size_t read_file_start(const char *path, char *start, size_t capacity) {
    FILE *file = mrt_file_stream(path, STREAM_READ);
    if (!file)
        return 0;
    size_t size = fread(start, 1, capacity, file);
    fclose(file);
    return size;
}

size_t utf8_length(const char *text) {
    /* The first code point that needs each length. A lead byte starts with as many ones as the length. */
    static const uint32_t smallest[] = {0, 0, 0x80, 0x800, 0x10000};
    const unsigned char *bytes = (const unsigned char *)text;
    if (bytes[0] < 0x80)
        return 1;
    if (bytes[0] < 0xC0 || bytes[0] > 0xF4)
        return 0;
    size_t length = 2;
    if (bytes[0] >= 0xF0)
        length = 4;
    else if (bytes[0] >= 0xE0)
        length = 3;
    uint32_t code = bytes[0] & (0x7FU >> length);
    for (size_t i = 1; i < length; i++) {
        if (!is_utf8_continuation(bytes[i]))
            return 0;
        code = code << 6 | (bytes[i] & 0x3FU);
    }
    bool is_overlong = code < smallest[length];
    bool is_surrogate = (code & ~0x7FFU) == 0xD800;
    return is_overlong || is_surrogate || code > 0x10FFFF ? 0 : length;
}

/* Text that a failed download leaves under the name of the file that was wanted. */
static bool is_stand_in(const void *data, size_t size) {
    file_kind kind = file_kind_identify(data, size);
    return kind == FILE_GIT_LFS_POINTER || kind == FILE_HTML;
}

bool text_from_memory(text_reader *text, const char *name, const void *data, size_t size, size_t limit) {
    *text = (text_reader){.name = name};
    if (size > limit)
        return fail_too_large(name, limit);
    if (is_stand_in(data, size))
        return FAIL("%s is %s", name, file_kind_mismatch(data, size, "the file that was wanted").text);
    char *contents = malloc(text_decoded_bytes(size));
    if (!contents)
        return FAIL("out of memory for %s", name);
    if (!text_decode(contents, data, size)) {
        free(contents);
        return FAIL("%s is %s", name, file_kind_mismatch(data, size, "text in UTF-8 or UTF-16").text);
    }
    text->contents = text->rest = contents;
    return true;
}

/* No file says which legacy code page it is in, so its letters cannot be recovered. */
static void notice_other_encoding(const text_reader *text) {
    size_t line = 1;
    const char *rest = text->contents;
    for (; *rest && utf8_length(rest); rest += utf8_length(rest))
        if (*rest == '\n')
            line++;
    if (*rest)
        print_notice("%s, line %zu is not UTF-8; save the file as UTF-8 to keep its letters", text->name,
                     line);
}

bool text_open(text_reader *text, const char *path, size_t limit) {
    *text = (text_reader){.name = path};
    void *data;
    size_t size;
    bool ok = read_whole_file(path, limit, &data, &size) && text_from_memory(text, path, data, size, limit);
    free(data);
    if (ok)
        notice_other_encoding(text);
    return ok;
}

void text_close(text_reader *text) {
    free(text->contents);
    text->contents = text->rest = NULL;
}

/* A CRLF file that is converted again has CR CR LF. */
static size_t line_end_length(const char *end) {
    if (strncmp(end, "\r\r\n", 3) == 0)
        return 3;
    if (strncmp(end, "\r\n", 2) == 0)
        return 2;
    return *end ? 1 : 0;
}

char *text_next_line(text_reader *text) {
    while (*text->rest) {
        char *line = text->rest;
        char *end = line + strcspn(line, "\r\n");
        text->rest = end + line_end_length(end);
        text->line_number++;
        /* 0x1A is the end-of-file mark that `copy` adds on Windows. */
        while (end > line && (end[-1] == ' ' || end[-1] == '\t' || end[-1] == '\x1A'))
            end--;
        *end = '\0';
        if (end > line)
            return line;
    }
    return NULL;
}

char *next_word(char **cursor) {
    char *word = *cursor + strspn(*cursor, " \t");
    char *end = word + strcspn(word, " \t");
    *cursor = *end ? end + 1 : end;
    *end = '\0';
    return end > word ? word : NULL;
}
