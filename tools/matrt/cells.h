#ifndef TOOLS_MATRT_CELLS_H
#define TOOLS_MATRT_CELLS_H

#include <stdbool.h>
#include <stdio.h>

/* Prints a file's text as one cell of a table. It must not be able to steer the terminal. */
static inline void print_cell(const char *text, int width) {
    for (const unsigned char *at = (const unsigned char *)text; *at; at++) {
        bool c1_control = at[0] == 0xC2 && at[1] >= 0x80 && at[1] < 0xA0;
        at += c1_control;
        putchar(c1_control || *at < ' ' || *at == 0x7F ? '?' : *at);
        width -= c1_control || (*at & 0xC0) != 0x80;
    }
    printf("%*s", (width > 0 ? width : 0) + 2, "");
}

#endif
