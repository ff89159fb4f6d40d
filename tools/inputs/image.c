#include "tools/inputs/image.h"

#include "base/file_kind.h"

/* TGA has no mark, so the fields of its header that have few valid values must serve as one. */
static bool could_be_tga(const image_file *file) {
    enum { HAS_PALETTE_AT = 1, TYPE_AT = 2, DEPTH_AT = 16, HEADER_BYTES = 18 };
    static const uint8_t types[] = {1, 2,  3,
                                    9, 10, 11}; /* palette, colour, gray; the same, run-length coded */
    static const uint8_t depths[] = {8, 15, 16, 24, 32};
    return file->size >= HEADER_BYTES && file->bytes[HAS_PALETTE_AT] <= 1 &&
           memchr(types, file->bytes[TYPE_AT], sizeof types) &&
           memchr(depths, file->bytes[DEPTH_AT], sizeof depths);
}

bool image_decode(decoded_image *image, const image_file *file) {
    file_kind kind = file_kind_identify(file->bytes, file->size);
    switch (kind) {
    case FILE_JPEG: return jpeg_decode(image, file);
    case FILE_WEBP: return webp_decode(image, file);
    case FILE_PNM: return pnm_decode(image, file);
    case FILE_PNG: return png_decode(image, file);
    case FILE_GIF: return gif_decode(image, file);
    case FILE_BMP: return bmp_decode(image, file);
    case FILE_PSD: return psd_decode(image, file);
    default: break;
    }
    if (file_kind_is_image(kind))
        return FAIL("%s is %s, which cannot be read; convert it to PNG or JPEG", file->path,
                    file_kind_in_words(kind).phrase);
    if (could_be_tga(file))
        return tga_decode(image, file);
    return FAIL(
        "%s is %s", file->path,
        file_kind_mismatch(file->bytes, file->size, "a .npy file, nor an image that can be read").text);
}

void image_release(decoded_image *image) {
    if (image->pixels)
        image->free_pixels(image->pixels);
    *image = (decoded_image){0};
}
