/* The orientation that a camera records in place of turning its pixels. A damaged record counts as none, as
 * it does in OpenCV and Pillow. */
#ifndef TOOLS_INPUTS_EXIF_H
#define TOOLS_INPUTS_EXIF_H

#include <matrt/pixels.h>

/* These two give 1 to 8, or 0. The first takes an EXIF block, with or without its "Exif" prefix, and the
 * second a whole PNG file. */
int exif_orientation(const uint8_t *bytes, size_t size);
int png_orientation(const uint8_t *bytes, size_t size);

/* Sets the turns and the mirror that make the picture upright. */
void apply_orientation(mrt_pixel_options *options, int orientation);

#endif
