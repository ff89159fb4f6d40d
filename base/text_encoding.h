/* Text as people save it: UTF-8 or UTF-16, with or without byte-order marks. Header-only, because the
 * commands use it too. */
#ifndef MRT_BASE_TEXT_ENCODING_H
#define MRT_BASE_TEXT_ENCODING_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <string.h>

/* Writes one code point, and returns the end. A lead byte gives the count of the continuation bytes that
 * follow it, and each of those carries six bits. */
static inline char *append_utf8(char *out, uint32_t code) {
    static const uint32_t lead_marks[] = {0, 0xC0, 0xE0, 0xF0};
    int continuations = (code >= 0x80) + (code >= 0x800) + (code >= 0x10000);
    *out++ = (char)(lead_marks[continuations] | (code >> (6 * continuations)));
    for (int i = continuations - 1; i >= 0; i--)
        *out++ = (char)(0x80 | ((code >> (6 * i)) & 0x3F));
    return out;
}

/* Returns the end of the UTF-8, or NULL if the data is damaged. */
static inline char *decode_utf16(char *out, const unsigned char *bytes, size_t size, bool big_endian) {
    enum { HIGH_SURROGATE = 0xD800, LOW_SURROGATE = 0xDC00, PAYLOAD_BITS = 10, PAYLOAD_MASK = 0x3FF };
    enum { FIRST_PAIRED_CODE = 0x10000 };
    uint32_t pending_high = 0; /* the first half of a surrogate pair, or 0 */
    for (size_t i = 0; i + 1 < size; i += 2) {
        uint32_t unit = (uint32_t)bytes[i + !big_endian] << 8 | bytes[i + big_endian];
        uint32_t kind = unit & ~(uint32_t)PAYLOAD_MASK;
        bool expects_low = pending_high != 0;
        if ((kind == LOW_SURROGATE) != expects_low)
            return NULL;
        if (kind == HIGH_SURROGATE) {
            pending_high = unit;
            continue;
        }
        uint32_t code = unit;
        if (expects_low)
            code =
                FIRST_PAIRED_CODE + ((pending_high & PAYLOAD_MASK) << PAYLOAD_BITS | (unit & PAYLOAD_MASK));
        out = append_utf8(out, code);
        pending_high = 0;
    }
    bool is_cut_short = pending_high != 0 || size % 2 != 0;
    return is_cut_short ? NULL : out;
}

/* Drops byte-order marks, which joined files also have in the middle, and makes no-break spaces plain. */
static inline void remove_invisible_characters(char *text) {
    char *out = text;
    while (*text) {
        if (*text == '\xEF' && strncmp(text, "\xEF\xBB\xBF", 3) == 0) {
            text += 3;
        } else if (text[0] == '\xC2' && text[1] == '\xA0') {
            *out++ = ' ';
            text += 2;
        } else {
            *out++ = *text++;
        }
    }
    *out = '\0';
}

/* The room that text_decode needs for `size` bytes: two of UTF-16 become at most three of UTF-8. */
static inline size_t text_decoded_bytes(size_t size) { return size + size / 2 + 1; }

/* Writes the text to `out` as terminated UTF-8. False if the data is no text. */
static inline bool text_decode(char *out, const void *data, size_t size) {
    /* Without a mark, UTF-16 shows by the zero byte beside the first letter. */
    const unsigned char *bytes = data;
    bool little = size >= 2 && ((bytes[0] == 0xFF && bytes[1] == 0xFE) || (bytes[0] && !bytes[1]));
    bool big = size >= 2 && ((bytes[0] == 0xFE && bytes[1] == 0xFF) || (!bytes[0] && bytes[1]));
    char *end = out + size;
    if (little || big)
        end = decode_utf16(out, bytes, size, big);
    else if (size)
        memcpy(out, data, size);
    if (!end || memchr(out, 0, (size_t)(end - out)))
        return false;
    *end = '\0';
    remove_invisible_characters(out);
    return true;
}

#endif
