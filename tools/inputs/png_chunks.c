#include "tools/inputs/png_chunks.h"

#include "tools/inputs/bytes.h"
#include "tools/inputs/exif.h"

#include <ctype.h>
#include <stb_image.h>
#include <stdlib.h>

enum { SIGNATURE_BYTES = 8, FIELD_BYTES = 4 };

/* In the file it is a length, a type, the data, and a checksum of the type and the data. */
typedef struct png_chunk {
    const uint8_t *type;
    file_start data;
    uint32_t checksum;
} png_chunk;

static bool is_type(const png_chunk *chunk, const char *type) {
    return memcmp(chunk->type, type, FIELD_BYTES) == 0;
}

/* Reads the chunk at `*at` and moves past it. False at the end, or where the file is cut short. */
static bool next_chunk(png_chunk *chunk, file_start png, size_t *at) {
    enum { DATA_AT = 2 * FIELD_BYTES, OVERHEAD = 3 * FIELD_BYTES };
    size_t length = number_at(png, *at, FIELD_BYTES, HIGH_BYTE_FIRST);
    if (*at + OVERHEAD > png.size || length > png.size - *at - OVERHEAD)
        return false;
    *chunk = (png_chunk){.type = png.bytes + *at + FIELD_BYTES,
                         .data = {png.bytes + *at + DATA_AT, length},
                         .checksum = number_at(png, *at + DATA_AT + length, FIELD_BYTES, HIGH_BYTE_FIRST)};
    *at += OVERHEAD + length;
    return !is_type(chunk, "IEND");
}

static void tabulate_crc(uint32_t table[256]) {
    const uint32_t polynomial = 0xEDB88320;
    for (uint32_t byte = 0; byte < 256; byte++) {
        uint32_t crc = byte;
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ (crc & 1 ? polynomial : 0);
        table[byte] = crc;
    }
}

bool png_checksums_match(const uint8_t *bytes, size_t size) {
    uint32_t table[256];
    tabulate_crc(table);
    png_chunk chunk;
    for (size_t at = SIGNATURE_BYTES; next_chunk(&chunk, (file_start){bytes, size}, &at);) {
        if (!isupper(chunk.type[0])) /* an ancillary chunk, which the picture can do without */
            continue;
        uint32_t crc = UINT32_MAX;
        for (size_t i = 0; i < FIELD_BYTES + chunk.data.size; i++)
            crc = crc >> 8 ^ table[(crc ^ chunk.type[i]) & 0xFF];
        if (~crc != chunk.checksum)
            return false;
    }
    return true;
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
        if (c == '\n')
            lines++;
        if (lines < HEADING_LINES || !isxdigit(c))
            continue;
        int nibble = isdigit(c) ? c - '0' : c - 'a' + 10;
        block[digits / 2] = (uint8_t)(block[digits / 2] << 4 | nibble);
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
    static const char keyword[] = "Raw profile type exif";
    file_start text = {0};
    bool is_compressed = false;
    png_chunk chunk;
    for (size_t at = SIGNATURE_BYTES; next_chunk(&chunk, (file_start){bytes, size}, &at);) {
        if (is_type(&chunk, "eXIf"))
            return exif_orientation(chunk.data.bytes, chunk.data.size);
        if (!text.bytes && chunk.data.size > sizeof keyword &&
            file_has_at(chunk.data, 0, keyword, sizeof keyword)) {
            is_compressed = is_type(&chunk, "zTXt");
            text = after(chunk.data, sizeof keyword + is_compressed); /* a byte names the compression */
        }
    }
    if (!text.bytes)
        return 0;
    return is_compressed ? compressed_orientation(text) : hexadecimal_orientation(text);
}
