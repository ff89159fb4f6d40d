#include "tools/inputs/exif.h"

#include "base/file_kind.h"

#include <ctype.h>
#include <stb_image.h>
#include <stdlib.h>

/* 0 if the number lies past the end. */
static uint32_t number_at(file_start data, uint64_t offset, size_t length, bool big_endian) {
    if (offset + length > data.size)
        return 0;
    uint32_t number = 0;
    for (size_t i = 0; i < length; i++)
        number = number << 8 | data.bytes[offset + (big_endian ? i : length - 1 - i)];
    return number;
}

static file_start after(file_start data, size_t count) {
    return (file_start){data.bytes + count, data.size - count};
}

/* The block is a TIFF file: a byte order, the offset of a directory, and there a count and the entries. */
int exif_orientation(const uint8_t *bytes, size_t size) {
    enum { PREFIX_BYTES = 6, DIRECTORY_AT = 4, COUNT_BYTES = 2, ENTRY_BYTES = 12, TYPE_AT = 2, VALUE_AT = 8 };
    enum { ORIENTATION_TAG = 0x0112, LONG_TYPE = 4 };
    file_start tiff = {bytes, size};
    while (tiff.size >= PREFIX_BYTES && file_has_at(tiff, 0, "Exif", 4))
        tiff = after(tiff, PREFIX_BYTES);
    bool big_endian = file_has_at(tiff, 0, "MM", 2);
    if (!big_endian && !file_has_at(tiff, 0, "II", 2))
        return 0;
    uint64_t directory = number_at(tiff, DIRECTORY_AT, 4, big_endian);
    uint64_t count = number_at(tiff, directory, COUNT_BYTES, big_endian);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t entry = directory + COUNT_BYTES + i * ENTRY_BYTES;
        if (number_at(tiff, entry, 2, big_endian) != ORIENTATION_TAG)
            continue;
        bool is_long = number_at(tiff, entry + TYPE_AT, 2, big_endian) == LONG_TYPE;
        uint32_t value = number_at(tiff, entry + VALUE_AT, is_long ? 4 : 2, big_endian);
        return value <= 8 ? (int)value : 0;
    }
    return 0;
}

/* The most that a JPEG can hold, and far more than comes before an orientation. */
enum { MAX_EXIF_BYTES = 1 << 16 };

/* ImageMagick's form: an empty line, a name, a length, and then lines of hexadecimal. */
static int hexadecimal_orientation(file_start text) {
    enum { HEADING_LINES = 3 };
    uint8_t *block = calloc(MAX_EXIF_BYTES, 1);
    if (!block)
        return 0;
    size_t lines = 0, digits = 0;
    for (size_t i = 0; i < text.size && digits / 2 < MAX_EXIF_BYTES; i++) {
        int c = tolower(text.bytes[i]);
        lines += c == '\n';
        if (lines < HEADING_LINES || !isxdigit(c))
            continue;
        block[digits / 2] = (uint8_t)(block[digits / 2] << 4 | (isdigit(c) ? c - '0' : c - 'a' + 10));
        digits++;
    }
    int orientation = exif_orientation(block, digits / 2);
    free(block);
    return orientation;
}

static int compressed_orientation(file_start compressed) {
    enum { MAX_TEXT_BYTES = 1 << 20 };
    char *text = malloc(MAX_TEXT_BYTES);
    if (!text)
        return 0;
    int length =
        stbi_zlib_decode_buffer(text, MAX_TEXT_BYTES, (const char *)compressed.bytes, (int)compressed.size);
    int orientation = length > 0 ? hexadecimal_orientation((file_start){(uint8_t *)text, (size_t)length}) : 0;
    free(text);
    return orientation;
}

/* The standard place is an eXIf chunk. Files that ImageMagick or GIMP converted may have a text chunk
 * instead, of which the first counts. */
int png_orientation(const uint8_t *bytes, size_t size) {
    enum { SIGNATURE_BYTES = 8, TYPE_AT = 4, DATA_AT = 8, CHUNK_OVERHEAD = 12 };
    static const char keyword[] = "Raw profile type exif";
    const file_start png = {bytes, size};
    file_start text = {0};
    bool is_compressed = false;
    for (size_t at = SIGNATURE_BYTES; at + CHUNK_OVERHEAD <= size;) {
        file_start data = {bytes + at + DATA_AT, number_at(png, at, 4, true)};
        if (data.size > size - at - CHUNK_OVERHEAD || file_has_at(png, at + TYPE_AT, "IEND", 4))
            break;
        if (file_has_at(png, at + TYPE_AT, "eXIf", 4))
            return exif_orientation(data.bytes, data.size);
        if (!text.bytes && data.size > sizeof keyword && file_has_at(data, 0, keyword, sizeof keyword)) {
            is_compressed = file_has_at(png, at + TYPE_AT, "zTXt", 4);
            text = after(data, sizeof keyword + is_compressed); /* a byte names the compression */
        }
        at += CHUNK_OVERHEAD + data.size;
    }
    if (!text.bytes)
        return 0;
    return is_compressed ? compressed_orientation(text) : hexadecimal_orientation(text);
}

void apply_orientation(mrt_pixel_options *options, int orientation) {
    static const struct {
        int quarter_turns;
        bool mirror;
    } steps[] = {[2] = {0, true},  [3] = {2, false}, [4] = {2, true}, [5] = {1, true},
                 [6] = {1, false}, [7] = {3, true},  [8] = {3, false}};
    options->quarter_turns = steps[orientation].quarter_turns;
    options->mirror = steps[orientation].mirror;
}
