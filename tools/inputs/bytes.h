/* Reading the fields of a binary file that cannot be trusted. */
#ifndef TOOLS_INPUTS_BYTES_H
#define TOOLS_INPUTS_BYTES_H

#include "base/file_kind.h"

typedef enum byte_order { LOW_BYTE_FIRST, HIGH_BYTE_FIRST } byte_order;

/* An unsigned number of `length` bytes, up to 4; or 0 if it lies past the end. */
static inline uint32_t number_at(file_start data, uint64_t offset, size_t length, byte_order order) {
    if (offset + length > data.size)
        return 0;
    uint32_t number = 0;
    for (size_t i = 0; i < length; i++) {
        size_t place = order == HIGH_BYTE_FIRST ? i : length - 1 - i;
        number = number << 8 | data.bytes[offset + place];
    }
    return number;
}

/* What follows the first `count` bytes, of which there must be as many. */
static inline file_start after(file_start data, size_t count) {
    return (file_start){data.bytes + count, data.size - count};
}

#endif
