/* For a build without stb_image. */
#include "tools/inputs/decoder.h"

bool png_decode(decoded_image *image, const image_file *file) {
    return fail_without_decoder(image, file, "PNG", "stb_image");
}

bool gif_decode(decoded_image *image, const image_file *file) {
    return fail_without_decoder(image, file, "GIF", "stb_image");
}

bool bmp_decode(decoded_image *image, const image_file *file) {
    return fail_without_decoder(image, file, "BMP", "stb_image");
}

bool psd_decode(decoded_image *image, const image_file *file) {
    return fail_without_decoder(image, file, "PSD", "stb_image");
}

bool tga_decode(decoded_image *image, const image_file *file) {
    return fail_without_decoder(image, file, "TGA", "stb_image");
}
