/* What a command gets from whoever starts it. Each system has a file in os/. */
#ifndef TOOLS_COMMON_TERMINAL_H
#define TOOLS_COMMON_TERMINAL_H

#include <stdbool.h>

/* Makes the arguments and the standard streams carry UTF-8, with no change to the ends of lines. Returns the
 * arguments, which last as long as the program; or NULL if they cannot be converted. */
char **use_utf8(int argc, char **argv);

/* Whether stderr is a terminal that knows the ANSI escape codes. */
bool stderr_is_terminal(void);

#endif
