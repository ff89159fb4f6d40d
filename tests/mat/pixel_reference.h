/* The pixel calls against the definitions of the formats and of the geometry, in doubles. */
#ifndef MRT_TESTS_MAT_PIXEL_REFERENCE_H
#define MRT_TESTS_MAT_PIXEL_REFERENCE_H

#include "tests/mat/fixtures.h"

/* The bytes of a pixel of a format that is not YUV. */
int bytes_of(mrt_pixel_format format);

/* Imports a region of random pixels, into a Mat and into an image, on every instruction set. The generic set
 * must follow the definitions, and the others give its bits. `options` names the format and the size. */
void check_pixels(mrt_pixel_format from, mrt_pair region, mrt_pixel_options options);

#endif
