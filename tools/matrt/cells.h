/* How `show` prints the cells of its tables. */
#ifndef TOOLS_MATRT_CELLS_H
#define TOOLS_MATRT_CELLS_H

#include "tools/common/text.h"

#include <stdio.h>

/* Pads `text` to `width` characters, and adds the gap to the next column. The text comes from a file and must
 * not be able to steer the terminal, so each control character becomes "?". */
static inline void print_cell(const char *text, int width) {
    enum { GAP = 2, ASCII_DELETE = 0x7F };
    int printed = 0;
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        if (!is_utf8_continuation(*at))
            printed++;
        bool is_c0_control = *at < ' ' || *at == ASCII_DELETE;
        bool is_c1_control = at[0] == 0xC2 && at[1] >= 0x80 && at[1] < 0xA0; /* U+0080 to U+009F */
        putchar(is_c0_control || is_c1_control ? '?' : *at);
        if (is_c1_control)
            at++;
    }
    int padding = width > printed ? width - printed : 0;
    printf("%*s", padding + GAP, "");
}

#endif
