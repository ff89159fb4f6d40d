#include "tools/inputs/input_file.h"

#include "tools/common/text.h"

#include <errno.h>
#include <matrt/npy.h>
#include <stb_image.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

static bool succeeded(mrt_status status) { return status == MRT_OK || FAIL("%s", mrt_last_error()); }

/* stb_image fills in a BMP, PNM or TGA image that is cut short with no word of it. So it reads through
 * callbacks, which notice when it wants more than there is. */
typedef struct byte_stream {
    const char *bytes;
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

/* stb_image 2.27 keeps the wrong byte of a 16-bit PNM sample, and overruns the heap if it adds channels. Cut
 * short, an HDR image makes it loop for ever, and a PIC image crash. */
static const char *unsafe_kind(const stbi_uc *bytes, int size) {
    if (stbi_is_16_bit_from_memory(bytes, size) && bytes[0] == 'P')
        return "16-bit PNM";
    if (stbi_is_hdr_from_memory(bytes, size))
        return "Radiance HDR";
    return size >= 4 && memcmp(bytes, "\x53\x80\xF6\x34", 4) == 0 ? "Softimage PIC" : NULL;
}

/* stb_image tries each format in turn, so its own reason for a lack of memory is that of the last it tried.
 */
static bool refuse_image(const char *path, const char *verdict) {
    return errno == ENOMEM ? FAIL("out of memory for %s", path)
                           : FAIL("%s is %s: %s", path, verdict, stbi_failure_reason());
}

static bool decode_image(mrt_mat *input, const char *path, byte_stream stream, mrt_shape hint,
                         mrt_pixel_options options) {
    mrt_image image = {0};
    int channels;
    const char *kind = unsafe_kind((const stbi_uc *)stream.bytes, (int)stream.size);
    if (kind)
        return FAIL("%s is a %s image, which cannot be read; convert it to PNG", path, kind);
    errno = 0;
    if (!stbi_info_from_memory((const stbi_uc *)stream.bytes, (int)stream.size, &image.w, &image.h,
                               &channels))
        return refuse_image(path, "not a .npy file, nor an image that can be read");
    if ((double)image.w * abs(image.h) > MAX_IMAGE_PIXELS)
        return FAIL("%s is %d by %d, past the limit of %d pixels", path, image.w, image.h, MAX_IMAGE_PIXELS);
    if (!options.format)
        options.format = hint.c == 1 || hint.dims == 2 ? MRT_GRAY : hint.c == 4 ? MRT_RGBA : MRT_RGB;
    if (!options.size.w && hint.w && hint.h)
        options.size = (mrt_pair){hint.w, hint.h};
    if ((double)options.size.w * options.size.h > MAX_IMAGE_PIXELS)
        return FAIL("an input of %d by %d is past the limit of %d pixels", options.size.w, options.size.h,
                    MAX_IMAGE_PIXELS);
    image.format = options.format == MRT_RGBA || options.format == MRT_BGRA ? MRT_RGBA : MRT_RGB;
    stbi_uc *pixels =
        stbi_load_from_callbacks(&(stbi_io_callbacks){read_stream, skip_stream, stream_ended}, &stream,
                                 &image.w, &image.h, &channels, image.format == MRT_RGBA ? 4 : 3);
    bool ok;
    if (stream.ran_out)
        ok = FAIL("%s is cut short", path);
    else if (!pixels)
        ok = refuse_image(path, "damaged, or an image of a kind that cannot be read");
    else
        ok = succeeded(mrt_mat_from_pixels(input, pixels, &image, &options, mrt_system_allocator()));
    stbi_image_free(pixels);
    return ok;
}

static bool is_for_arrays(const char *path, const mrt_pixel_options *o) {
    bool asks = o->format || o->size.w || o->letterbox;
    for (size_t c = 0; c < COUNT_OF(o->mean); c++)
        asks |= o->mean[c] != 0 || o->scale[c] != 0;
    return !asks ||
           FAIL("%s is an array, which is taken as it is: the options for images do not apply", path);
}

bool input_file_load(mrt_mat *input, const char *path, mrt_shape hint, const mrt_pixel_options *options) {
    static const char npy_magic[] = "\x93NUMPY";
    mrt_load_options as_f32 = {.convert = true, .dtype = MRT_F32, .squeeze_to = hint.dims ? hint.dims : 3};
    const char *extension = strrchr(path, '.');
    if (extension && strcasecmp(extension, ".npy") == 0)
        return is_for_arrays(path, options) &&
               succeeded(mrt_npy_load(input, path, &as_f32, mrt_system_allocator()));
    void *bytes;
    size_t size;
    if (!read_whole_file(path, MAX_IMAGE_FILE_BYTES, &bytes, &size))
        return false;
    bool ok;
    if (size >= strlen(npy_magic) && memcmp(bytes, npy_magic, strlen(npy_magic)) == 0)
        ok = is_for_arrays(path, options) &&
             (mrt_npy_decode(input, bytes, size, &as_f32, mrt_system_allocator()) == MRT_OK ||
              FAIL("%s: %s", path, mrt_last_error()));
    else
        ok = decode_image(input, path, (byte_stream){bytes, size}, hint, *options);
    free(bytes);
    return ok;
}
