/* The strided copy that serves where no vector kernel does. */
#include "mat/internal.h"

#include <string.h>

MRT_INLINE void copy_items(char *to, size_t to_step, const char *from, size_t from_step, size_t size,
                           size_t count) {
    for (size_t i = 0; i < count; i++)
        memcpy(to + i * to_step, from + i * from_step, size);
}

/* With a constant size, each memcpy is one load and one store. */
void mrt_copy_spaced(void *to, size_t to_step, const void *from, size_t from_step, size_t size,
                     size_t count) {
    switch (size) {
    case 1: copy_items(to, to_step, from, from_step, 1, count); break;
    case 2: copy_items(to, to_step, from, from_step, 2, count); break;
    case 4: copy_items(to, to_step, from, from_step, 4, count); break;
    case 8: copy_items(to, to_step, from, from_step, 8, count); break;
    case 16: copy_items(to, to_step, from, from_step, 16, count); break;
    case 32: copy_items(to, to_step, from, from_step, 32, count); break;
    default: copy_items(to, to_step, from, from_step, size, count); break;
    }
}
