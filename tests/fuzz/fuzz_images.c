/* Any bytes as an image, for the parsers that are this project's own: a file's kind, EXIF, PNG's chunks and
 * PNM, and the handling of libjpeg's and libwebp's failures. stb_image's decoders are left out. */
#include "base/file_kind.h"
#include "tools/inputs/exif.h"
#include "tools/inputs/image.h"
#include "tools/inputs/png_chunks.h"

#include <stdlib.h>

/* A few bytes can ask for an image that takes seconds. */
enum { MOST_PIXELS = 1 << 16 };

static void decode(const uint8_t *data, size_t size, int most_pixels) {
    decoded_image image = {0};
    image_file file = {"input", data, size, most_pixels, .keep_alpha = size % 2};
    if (image_decode(&image, &file)) {
        mrt_pixel_options options = {0};
        apply_orientation(&options, image.orientation);
        uint8_t small[7 * 5 * 3];
        if (mrt_pixels_convert(small, &(mrt_image){MRT_RGB, 7, 5}, image.pixels, &image.layout, &options))
            abort();
    }
    image_release(&image);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size) {
    const unsigned last_orientation = 8; /* of EXIF's */
    if ((unsigned)exif_orientation(data, size) > last_orientation ||
        (unsigned)png_orientation(data, size) > last_orientation)
        abort();
    png_checksums_match(data, size);
    file_kind kind = file_kind_identify(data, size);
    if ((kind == FILE_UNKNOWN) != !file_kind_of(data, size))
        abort();
    if (kind == FILE_PNM || kind == FILE_WEBP || kind == FILE_JPEG)
        decode(data, size, MOST_PIXELS);
    if (kind == FILE_GIF) /* refused after the search of its extensions, and before stb_image decodes it */
        decode(data, size, 0);
    return 0;
}
