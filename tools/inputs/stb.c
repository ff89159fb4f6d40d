/* The formats that stb_image decodes, each with what it needs to agree with OpenCV and Pillow. It is never
 * given the other formats that it knows: cut short, an HDR image makes it loop for ever and a PIC image
 * crash, and it misreads 16-bit PNM. */
#include "tools/inputs/bytes.h"
#include "tools/inputs/decoder.h"
#include "tools/inputs/png_chunks.h"

#include <errno.h>
#include <stb_image.h>
#include <string.h>

/* stb_image fills in a BMP or TGA image that is cut short with no word of it. So it reads through
 * callbacks, which notice when it wants more than there is. */
typedef struct byte_stream {
    const uint8_t *bytes;
    size_t size, offset;
    /* stb_image's own buffer, known as the target of its first read. It fills that ahead of need, so a short
     * read into it is no sign of damage. Any other read is for bytes that the image must have. */
    const char *read_ahead;
    bool ran_out;
} byte_stream;

static int read_stream(void *user, char *target, int wanted) {
    byte_stream *stream = user;
    size_t left = stream->size - stream->offset;
    size_t count = (size_t)wanted < left ? (size_t)wanted : left;
    if (!stream->read_ahead)
        stream->read_ahead = target;
    bool is_short = count < (size_t)wanted;
    if (is_short && (count == 0 || target != stream->read_ahead))
        stream->ran_out = true;
    memcpy(target, stream->bytes + stream->offset, count);
    stream->offset += count;
    return (int)count;
}

static void skip_stream(void *user, int count) {
    byte_stream *stream = user;
    size_t offset = stream->offset + (size_t)count;
    stream->offset = offset < stream->size ? offset : stream->size;
}

static int stream_ended(void *user) {
    const byte_stream *stream = user;
    return stream->offset == stream->size;
}

/* A lack of memory shows only in errno: stb_image tries each format in turn, and reports why the last one
 * failed. */
static bool fail_as_reported(const image_file *file) {
    return errno == ENOMEM ? fail_out_of_memory(file) : fail_damaged(file, stbi_failure_reason());
}

static bool stb_decode(decoded_image *image, const image_file *file) {
    int w, h, channels;
    errno = 0;
    if (!stbi_info_from_memory(file->bytes, (int)file->size, &w, &h, &channels))
        return fail_as_reported(file);
    /* A BMP whose rows run from the top has a negative height. */
    if (!check_image_size(file, w, h == INT32_MIN ? 0 : abs(h)))
        return false;
    byte_stream stream = {file->bytes, file->size};
    const stbi_io_callbacks callbacks = {read_stream, skip_stream, stream_ended};
    image->pixels =
        stbi_load_from_callbacks(&callbacks, &stream, &w, &h, &channels, file->keep_alpha ? 4 : 3);
    image->free_pixels = stbi_image_free;
    image->layout = (mrt_image){.format = file->keep_alpha ? MRT_RGBA : MRT_RGB, .w = w, .h = h};
    if (stream.ran_out)
        return fail_cut_short(file);
    return image->pixels || fail_as_reported(file);
}

bool png_decode(decoded_image *image, const image_file *file) {
    if (!png_checksums_match(file->bytes, file->size))
        return FAIL("%s is damaged: a checksum is wrong", file->path);
    image->orientation = png_orientation(file->bytes, file->size);
    return stb_decode(image, file);
}

/* Decodes `size` bytes that stand in for the file's, and frees them. */
static bool decode_copy(decoded_image *image, const image_file *file, uint8_t *copy, size_t size) {
    image_file patched = *file;
    patched.bytes = copy;
    patched.size = size;
    bool ok = stb_decode(image, &patched);
    free(copy);
    return ok;
}

/* The offset of the flags in the first frame's graphic control extension, or 0 if it has none. */
static size_t find_gif_control_flags(file_start gif) {
    enum {
        SCREEN_FLAGS_AT = 10,
        HEADER_BYTES = 13,
        HAS_PALETTE = 0x80,
        PALETTE_BITS = 7,
        CONTROL_FLAGS_AT = 3
    };
    uint32_t flags = number_at(gif, SCREEN_FLAGS_AT, 1, LOW_BYTE_FIRST);
    size_t palette_colours = flags & HAS_PALETTE ? 2U << (flags & PALETTE_BITS) : 0;
    size_t at = HEADER_BYTES + 3 * palette_colours;
    /* An extension starts with "!" and a label. That of a graphic control is 0xF9, and its length 4. */
    while (file_has_at(gif, at, "!", 1)) {
        if (file_has_at(gif, at, "!\xF9\4", 3))
            return at + CONTROL_FLAGS_AT < gif.size ? at + CONTROL_FLAGS_AT : 0;
        /* Past the label, then blocks that each start with their length, then one of length 0. */
        for (at += 2; number_at(gif, at, 1, LOW_BYTE_FIRST) > 0;)
            at += 1 + number_at(gif, at, 1, LOW_BYTE_FIRST);
        at++;
    }
    return 0;
}

/* Without alpha, a transparent pixel has its colour in the palette. stb_image would leave it black. */
bool gif_decode(decoded_image *image, const image_file *file) {
    enum { HAS_TRANSPARENCY = 1 };
    size_t flags_at = find_gif_control_flags((file_start){file->bytes, file->size});
    if (file->keep_alpha || !flags_at)
        return stb_decode(image, file);
    uint8_t *copy = malloc(file->size);
    if (!copy)
        return fail_out_of_memory(file);
    memcpy(copy, file->bytes, file->size);
    copy[flags_at] &= (uint8_t)~HAS_TRANSPARENCY;
    return decode_copy(image, file, copy, file->size);
}

/* After OS/2's short header, stb_image 2.27 leaves the palette's last four colours unread. So it is given a
 * copy with four more, of 3 bytes each. */
bool bmp_decode(decoded_image *image, const image_file *file) {
    enum { PIXELS_OFFSET_AT = 10, HEADER_SIZE_AT = 14, OS2_HEADER_SIZE = 12, PALETTE_AT = 26, ADDED = 4 * 3 };
    file_start bmp = {file->bytes, file->size};
    uint32_t pixels_at = number_at(bmp, PIXELS_OFFSET_AT, 4, LOW_BYTE_FIRST);
    uint32_t moved_to = pixels_at + ADDED;
    if (number_at(bmp, HEADER_SIZE_AT, 4, LOW_BYTE_FIRST) != OS2_HEADER_SIZE || pixels_at <= PALETTE_AT ||
        pixels_at > bmp.size)
        return stb_decode(image, file);
    uint8_t *copy = calloc(bmp.size + ADDED, 1);
    if (!copy)
        return fail_out_of_memory(file);
    memcpy(copy, bmp.bytes, pixels_at);
    memcpy(copy + moved_to, bmp.bytes + pixels_at, bmp.size - pixels_at);
    memcpy(copy + PIXELS_OFFSET_AT, &moved_to, sizeof moved_to);
    return decode_copy(image, file, copy, bmp.size + ADDED);
}

/* Photoshop stores its picture blended onto white, and Pillow gives that. stb_image undoes the blend. */
bool psd_decode(decoded_image *image, const image_file *file) {
    image_file with_alpha = *file;
    with_alpha.keep_alpha = true;
    if (!stb_decode(image, &with_alpha))
        return false;
    size_t count = (size_t)image->layout.w * (size_t)image->layout.h;
    for (uint8_t *pixel = image->pixels; count > 0; count--, pixel += 4)
        for (int c = 0; c < 3 && pixel[3] > 0; c++)
            pixel[c] = (uint8_t)(255 - (255 - pixel[c]) * pixel[3] / 255);
    return true;
}

/* stb_image ignores the flag that says that rows run from the right. */
bool tga_decode(decoded_image *image, const image_file *file) {
    enum { FLAGS_AT = 17, FROM_THE_RIGHT = 0x10, EXIF_MIRRORED = 2 };
    if (number_at((file_start){file->bytes, file->size}, FLAGS_AT, 1, LOW_BYTE_FIRST) & FROM_THE_RIGHT)
        image->orientation = EXIF_MIRRORED;
    return stb_decode(image, file);
}
