/* Any bytes as an image, for the parsers that are this project's own: a file's kind, EXIF, PNG's chunks and
 * PNM, and the handling of libjpeg's and libwebp's failures. stb_image's decoders are left out. */
#include "base/file_kind.h"
#include "tools/inputs/exif.h"
#include "tools/inputs/image.h"
#include "tools/inputs/png_chunks.h"

#include <stdlib.h>

/* A few bytes of a JPEG can ask for the largest image that is allowed, and take seconds. */
static bool may_be_large(const uint8_t *data, size_t size) {
    enum { JPEG_HEIGHT_AT = 5, JPEG_WIDTH_AT = 7, SIDE_HIGH_BYTE = 2 };
    for (size_t i = 0; i + JPEG_WIDTH_AT < size; i++) {
        bool starts_frame = data[i] == 0xFF && (data[i + 1] & 0xF0) == 0xC0 && data[i + 1] != 0xC4;
        if (starts_frame &&
            (data[i + JPEG_HEIGHT_AT] > SIDE_HIGH_BYTE || data[i + JPEG_WIDTH_AT] > SIDE_HIGH_BYTE))
            return true;
    }
    return false;
}

static void decode(const uint8_t *data, size_t size) {
    decoded_image image = {0};
    if (image_decode(&image, &(image_file){"input", data, size, .keep_alpha = size % 2})) {
        mrt_pixel_options options = {0};
        apply_orientation(&options, image.orientation);
        uint8_t small[7 * 5 * 3];
        if (mrt_pixels_convert(small, &(mrt_image){MRT_RGB, 7, 5}, image.pixels, &image.layout, &options))
            abort();
    }
    image_release(&image);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    if ((unsigned)exif_orientation(data, size) > 8 || (unsigned)png_orientation(data, size) > 8)
        abort();
    png_checksums_match(data, size);
    file_kind kind = file_kind_identify(data, size);
    if ((kind == FILE_UNKNOWN) != !file_kind_of(data, size))
        abort();
    if (kind == FILE_PNM || kind == FILE_WEBP || (kind == FILE_JPEG && !may_be_large(data, size)))
        decode(data, size);
    /* With a width of 0 it is refused after the search for its extensions, and before stb_image decodes it.
     */
    if (kind == FILE_GIF && file_has_at((file_start){data, size}, 6, "\0\0", 2))
        decode(data, size);
    return 0;
}
