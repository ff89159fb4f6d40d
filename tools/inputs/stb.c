/* The formats that stb_image decodes. It is never given the others that it knows: cut short, an HDR image
 * makes it loop for ever and a PIC image crash, and it misreads 16-bit PNM. */
#include "tools/inputs/decoder.h"

#include <errno.h>
#include <stb_image.h>
#include <string.h>

/* stb_image fills in a BMP or TGA image that is cut short with no word of it. So it reads through
 * callbacks, which notice when it wants more than there is. */
typedef struct byte_stream {
    const uint8_t *bytes;
    size_t size, offset;
    const char *read_ahead; /* the target of its first read, and the only one that need not be filled */
    bool ran_out;
} byte_stream;

static int read_stream(void *user, char *target, int wanted) {
    byte_stream *stream = user;
    size_t left = stream->size - stream->offset, count = (size_t)wanted < left ? (size_t)wanted : left;
    if (!stream->read_ahead)
        stream->read_ahead = target;
    stream->ran_out |= count < (size_t)wanted && (count == 0 || target != stream->read_ahead);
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

/* stb_image tries each format in turn, so its own reason for a lack of memory is that of the last it tried.
 */
static bool fail_as_reported(const image_file *file) {
    return errno == ENOMEM ? fail_out_of_memory(file) : fail_damaged(file, stbi_failure_reason());
}

bool stb_decode(decoded_image *image, const image_file *file) {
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
