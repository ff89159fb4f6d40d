/* For a build without libjpeg and libwebp. */
#include "tools/inputs/decoder.h"

bool jpeg_decode(decoded_image *image, const image_file *file) {
    return fail_without_decoder(image, file, "JPEG", "libjpeg and libwebp");
}

bool webp_decode(decoded_image *image, const image_file *file) {
    return fail_without_decoder(image, file, "WebP", "libjpeg and libwebp");
}
