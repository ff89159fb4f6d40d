/* Any function of a byte, from a table of its 256 results. */
#ifndef MRT_OPS_QUANTIZED_BYTE_TABLE_KERNELS_H
#define MRT_OPS_QUANTIZED_BYTE_TABLE_KERNELS_H

#include "base/dispatch.h"

typedef struct byte_table_kernels {
    /* `to` may be `from`. */
    void (*lookup)(uint8_t *to, const uint8_t *from, size_t count, const uint8_t table[256]);
} byte_table_kernels;

MRT_DECLARE_KERNELS(byte_table_kernels);

#endif
