#include "tools/inputs/exif.h"

#include "tools/inputs/bytes.h"

/* The block is a TIFF file: a byte order, the offset of a directory, and there a count and the entries. */
int exif_orientation(const uint8_t *bytes, size_t size) {
    enum { PREFIX_BYTES = 6, DIRECTORY_AT = 4, COUNT_BYTES = 2, ENTRY_BYTES = 12, TYPE_AT = 2, VALUE_AT = 8 };
    enum { ORIENTATION_TAG = 0x0112, LONG_TYPE = 4, LAST_ORIENTATION = 8 };
    file_start tiff = {bytes, size};
    while (tiff.size >= PREFIX_BYTES && file_has_at(tiff, 0, "Exif", 4))
        tiff = after(tiff, PREFIX_BYTES);
    bool is_big_endian = file_has_at(tiff, 0, "MM", 2);
    if (!is_big_endian && !file_has_at(tiff, 0, "II", 2))
        return 0;
    byte_order order = is_big_endian ? HIGH_BYTE_FIRST : LOW_BYTE_FIRST;
    uint64_t directory = number_at(tiff, DIRECTORY_AT, 4, order);
    uint64_t count = number_at(tiff, directory, COUNT_BYTES, order);
    for (uint64_t i = 0; i < count; i++) {
        uint64_t entry = directory + COUNT_BYTES + i * ENTRY_BYTES;
        if (number_at(tiff, entry, 2, order) != ORIENTATION_TAG)
            continue;
        bool is_long = number_at(tiff, entry + TYPE_AT, 2, order) == LONG_TYPE;
        uint32_t value = number_at(tiff, entry + VALUE_AT, is_long ? 4 : 2, order);
        return value <= LAST_ORIENTATION ? (int)value : 0;
    }
    return 0;
}

void apply_orientation(mrt_pixel_options *options, int orientation) {
    static const struct {
        int quarter_turns;
        bool mirror;
    } steps[] = {[2] = {0, true},  [3] = {2, false}, [4] = {2, true}, [5] = {1, true},
                 [6] = {1, false}, [7] = {3, true},  [8] = {3, false}};
    options->quarter_turns = steps[orientation].quarter_turns;
    options->mirror = steps[orientation].mirror;
}
