/* A model's input, from an image or a .npy file. */
#ifndef TOOLS_INPUTS_INPUT_FILE_H
#define TOOLS_INPUTS_INPUT_FILE_H

#include <matrt/pixels.h>

/* An image takes 3 or 4 bytes a pixel, and the input that is made of it four times as many. */
enum { MAX_IMAGE_PIXELS = 1 << 28, MAX_INPUT_PIXELS = 1 << 27, MAX_IMAGE_FILE_BYTES = 1 << 30 };

/* Makes `input` an f32 Mat. `hint` is what the model says of its input. It gives an image the size and the
 * channels that `options` leaves open, and tells whether an array's leading 1 is a batch axis. An image is
 * made upright by its EXIF orientation, in place of any turn or mirror in `options`. An array is taken as it
 * is, so it is an error if `options` asks for anything. */
bool input_file_load(mrt_mat *input, const char *path, mrt_shape hint, const mrt_pixel_options *options);

#endif
