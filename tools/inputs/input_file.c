#include "tools/inputs/input_file.h"

#include "base/file_kind.h"
#include "tools/common/library_status.h"
#include "tools/common/text.h"
#include "tools/inputs/exif.h"
#include "tools/inputs/image.h"

#include <matrt/npy.h>
#include <stdlib.h>
#include <strings.h>

static mrt_pixel_options completed_by_hint(mrt_pixel_options options, mrt_shape hint) {
    if (!options.format && (hint.c == 1 || hint.dims == 2))
        options.format = MRT_GRAY;
    if (!options.format)
        options.format = hint.c == 4 ? MRT_RGBA : MRT_RGB;
    if (!options.size.w && hint.w && hint.h)
        options.size = (mrt_pair){hint.w, hint.h};
    return options;
}

static bool import_pixels(mrt_mat *input, const char *path, const decoded_image *image,
                          mrt_pixel_options options) {
    if (!options.size.w && (int64_t)image->layout.w * image->layout.h > MAX_INPUT_PIXELS)
        return FAIL("%s is %d by %d, past the limit of %d pixels for an input; resize it with --size", path,
                    image->layout.w, image->layout.h, MAX_INPUT_PIXELS);
    apply_orientation(&options, image->orientation);
    return succeeded(
        mrt_mat_from_pixels(input, image->pixels, &image->layout, &options, mrt_system_allocator()));
}

static bool load_image(mrt_mat *input, image_file file, mrt_pixel_options options) {
    if ((int64_t)options.size.w * options.size.h > MAX_INPUT_PIXELS)
        return FAIL("an input of %d by %d is past the limit of %d pixels", options.size.w, options.size.h,
                    MAX_INPUT_PIXELS);
    file.keep_alpha = options.format == MRT_RGBA || options.format == MRT_BGRA;
    decoded_image image = {0};
    bool ok = image_decode(&image, &file) && import_pixels(input, file.path, &image, options);
    image_release(&image);
    return ok;
}

static bool check_no_image_options(const char *path, const mrt_pixel_options *options) {
    bool asks = options->format || options->size.w || options->letterbox;
    for (size_t c = 0; c < COUNT_OF(options->mean); c++)
        asks |= options->mean[c] != 0 || options->scale[c] != 0;
    if (asks)
        return FAIL("%s is an array, which is taken as it is: the options for images do not apply", path);
    return true;
}

/* If `bytes` is NULL it reads the file itself, so that a large array is not held in memory twice. */
static bool load_array(mrt_mat *input, const char *path, const void *bytes, size_t size, mrt_shape hint) {
    enum { RANK_OF_AN_IMAGE = 3 };
    const mrt_load_options as_f32 = {
        .convert = true, .dtype = MRT_F32, .squeeze_to = hint.dims ? hint.dims : RANK_OF_AN_IMAGE};
    if (!bytes)
        return succeeded(mrt_npy_load(input, path, &as_f32, mrt_system_allocator()));
    if (mrt_npy_decode(input, bytes, size, &as_f32, mrt_system_allocator()) != MRT_OK)
        return FAIL("%s: %s", path, mrt_last_error());
    return true;
}

bool input_file_load(mrt_mat *input, const char *path, mrt_shape hint, const mrt_pixel_options *options) {
    const char *extension = strrchr(path, '.');
    if (extension && strcasecmp(extension, ".npy") == 0)
        return check_no_image_options(path, options) && load_array(input, path, NULL, 0, hint);
    void *bytes;
    size_t size;
    if (!read_whole_file(path, MAX_IMAGE_FILE_BYTES, &bytes, &size))
        return false;
    bool ok;
    if (file_kind_identify(bytes, size) == FILE_NPY) {
        ok = check_no_image_options(path, options) && load_array(input, path, bytes, size, hint);
    } else {
        image_file file = {.path = path, .bytes = bytes, .size = size, .most_pixels = MAX_IMAGE_PIXELS};
        ok = load_image(input, file, completed_by_hint(*options, hint));
    }
    free(bytes);
    return ok;
}
