/* Reading the fields of a binary file that cannot be trusted. */
#ifndef TOOLS_INPUTS_BYTES_H
#define TOOLS_INPUTS_BYTES_H

#include "base/file_kind.h"

/* 0 if the number lies past the end. */
static inline uint32_t number_at(file_start data, uint64_t offset, size_t length, bool big_endian) {
    if (offset + length > data.size)
        return 0;
    uint32_t number = 0;
    for (size_t i = 0; i < length; i++)
        number = number << 8 | data.bytes[offset + (big_endian ? i : length - 1 - i)];
    return number;
}

/* `count` is at most the size. */
static inline file_start after(file_start data, size_t count) {
    return (file_start){data.bytes + count, data.size - count};
}

#endif
