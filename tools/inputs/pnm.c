/* PBM, PGM and PPM, as text or binary. A file has a mark, a width, a height and the value of white, and then
 * the samples. */
#include "tools/inputs/decoder.h"

#include <ctype.h>
#include <string.h>

enum { MARK_BYTES = 2, LARGEST_WHITE = 65535, ANY_DIGITS = INT32_MAX };

typedef struct pnm_reader {
    const image_file *file;
    size_t at;
    int w, h, channels, white;
    bool is_text, is_bitmap; /* a bitmap has one bit a pixel, and 1 is black */
} pnm_reader;

/* Stops at the end of the line. */
static void skip_comment(pnm_reader *reader) {
    const image_file *file = reader->file;
    if (reader->at < file->size && file->bytes[reader->at] == '#')
        while (reader->at < file->size && file->bytes[reader->at] != '\n' && file->bytes[reader->at] != '\r')
            reader->at++;
}

static bool read_number(pnm_reader *reader, int *number, int most_digits) {
    const image_file *file = reader->file;
    skip_comment(reader);
    while (reader->at < file->size && isspace(file->bytes[reader->at])) {
        reader->at++;
        skip_comment(reader);
    }
    if (reader->at == file->size)
        return fail_cut_short(file);
    if (!isdigit(file->bytes[reader->at]))
        return fail_damaged(file, "a number is missing");
    int64_t value = 0;
    for (int i = 0; i < most_digits && reader->at < file->size && isdigit(file->bytes[reader->at]); i++) {
        value = 10 * value + (file->bytes[reader->at++] - '0');
        if (value > INT32_MAX)
            return fail_damaged(file, "a number is too large");
    }
    *number = (int)value;
    return true;
}

static bool read_header(pnm_reader *reader) {
    enum { TEXT_PBM = '1', TEXT_PGM, TEXT_PPM, BINARY_PBM, BINARY_PGM, BINARY_PPM }; /* after the "P" */
    int variant = reader->file->bytes[1];
    reader->is_text = variant < BINARY_PBM;
    reader->is_bitmap = variant == TEXT_PBM || variant == BINARY_PBM;
    reader->channels = variant == TEXT_PPM || variant == BINARY_PPM ? 3 : 1;
    reader->white = 1;
    reader->at = MARK_BYTES;
    if (!read_number(reader, &reader->w, ANY_DIGITS) || !read_number(reader, &reader->h, ANY_DIGITS))
        return false;
    if (!reader->is_bitmap && !read_number(reader, &reader->white, ANY_DIGITS))
        return false;
    if (reader->white < 1 || reader->white > LARGEST_WHITE)
        return fail_damaged(reader->file, "its maximum value is not from 1 to 65535");
    skip_comment(reader);
    if (reader->at == reader->file->size)
        return fail_cut_short(reader->file);
    reader->at++; /* one blank, since a binary sample may look like another */
    return check_image_size(reader->file, reader->w, reader->h);
}

/* The least that a row can take, which for a binary one is exact. */
static size_t row_bytes(const pnm_reader *reader) {
    size_t samples = (size_t)reader->w * (size_t)reader->channels;
    if (reader->is_text)
        return samples;
    if (reader->is_bitmap)
        return (samples + 7) / 8;
    return reader->white > UINT8_MAX ? 2 * samples : samples;
}

/* To the nearest of 0 to 255, and at a tie to the even one, as Pillow rounds. */
static uint8_t level_of(const pnm_reader *reader, int sample) {
    int white = reader->white;
    if (reader->is_bitmap)
        return sample ? 0 : UINT8_MAX;
    if (sample >= white)
        return UINT8_MAX;
    int level = sample * UINT8_MAX / white;
    int twice_remainder = 2 * (sample * UINT8_MAX % white);
    bool rounds_up = twice_remainder > white || (twice_remainder == white && level % 2 == 1);
    return (uint8_t)(rounds_up ? level + 1 : level);
}

static bool read_text_row(pnm_reader *reader, uint8_t *row, size_t samples) {
    int most_digits = reader->is_bitmap ? 1 : ANY_DIGITS; /* bits need no blanks between them */
    for (size_t i = 0; i < samples; i++) {
        int sample;
        if (!read_number(reader, &sample, most_digits))
            return false;
        row[i] = level_of(reader, sample);
    }
    return true;
}

static void read_binary_row(pnm_reader *reader, uint8_t *row, size_t samples) {
    const uint8_t *from = reader->file->bytes + reader->at;
    reader->at += row_bytes(reader);
    if (reader->white == UINT8_MAX) {
        memcpy(row, from, samples);
        return;
    }
    for (size_t i = 0; i < samples; i++) {
        int sample;
        if (reader->is_bitmap)
            sample = (from[i / 8] >> (7 - i % 8)) & 1;
        else if (reader->white > UINT8_MAX)
            sample = from[2 * i] << 8 | from[2 * i + 1];
        else
            sample = from[i];
        row[i] = level_of(reader, sample);
    }
}

bool pnm_decode(decoded_image *image, const image_file *file) {
    pnm_reader reader = {.file = file};
    if (!read_header(&reader))
        return false;
    if (row_bytes(&reader) * (size_t)reader.h > file->size - reader.at)
        return fail_cut_short(file);
    if (!allocate_pixels(image, file, reader.w, reader.h, reader.channels))
        return false;
    size_t samples = image->layout.stride;
    for (size_t y = 0; y < (size_t)reader.h; y++) {
        if (!reader.is_text)
            read_binary_row(&reader, image->pixels + y * samples, samples);
        else if (!read_text_row(&reader, image->pixels + y * samples, samples))
            return false;
    }
    return true;
}
