/* What stb_image passes over in a PNG file. */
#ifndef TOOLS_INPUTS_PNG_CHUNKS_H
#define TOOLS_INPUTS_PNG_CHUNKS_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

/* As exif_orientation. */
int png_orientation(const uint8_t *bytes, size_t size);

/* Whether every whole chunk that the picture needs has the right checksum. */
bool png_checksums_match(const uint8_t *bytes, size_t size);

#endif
