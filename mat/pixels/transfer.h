/* The one pass from a source to a target that every pixel call makes. */
#ifndef MRT_MAT_PIXELS_TRANSFER_H
#define MRT_MAT_PIXELS_TRANSFER_H

#include "mat/pixels/geometry.h"
#include "mat/pixels/picture.h"

/* The pictures are apart. A Mat as the source has the size of the target, and `plan` is not used for it. */
void mrt_transfer_pixels(const picture *target, const picture *source, const geometry *plan,
                         const mrt_pixel_options *options);

#endif
