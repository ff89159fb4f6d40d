/* The orientation that a camera records in place of turning its pixels. A damaged record counts as none, as
 * it does in OpenCV and Pillow. */
#ifndef TOOLS_INPUTS_EXIF_H
#define TOOLS_INPUTS_EXIF_H

#include <matrt/pixels.h>

/* From an EXIF block, with or without its "Exif" prefix: 1 to 8, or 0. */
int exif_orientation(const uint8_t *bytes, size_t size);

/* Sets the turns and the mirror that make the picture upright. */
void apply_orientation(mrt_pixel_options *options, int orientation);

#endif
