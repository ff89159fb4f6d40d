/* The terminal on Windows, whose arguments are UTF-16 and whose streams and console default to a code page.
 */
#include "tools/common/terminal.h"

#include <fcntl.h>
#include <io.h>
#include <stdio.h>
#include <stdlib.h>
#include <windows.h>

/* The C library's own parser of command lines, as it is called for a program that starts at wmain. */
int __wgetmainargs(int *count, wchar_t ***arguments, wchar_t ***environment, int expands_wildcards,
                   int *mode);

static UINT console_code_page;

/* The console outlives the program. */
static void restore_console(void) {
    fflush(NULL);
    SetConsoleOutputCP(console_code_page);
}

static void prepare_streams(void) {
    _setmode(_fileno(stdin), _O_BINARY);
    _setmode(_fileno(stdout), _O_BINARY);
    _setmode(_fileno(stderr), _O_BINARY);
    console_code_page = GetConsoleOutputCP();
    if (console_code_page && SetConsoleOutputCP(CP_UTF8))
        atexit(restore_console);
}

static char *narrow(const wchar_t *text) {
    int bytes = WideCharToMultiByte(CP_UTF8, 0, text, -1, NULL, 0, NULL, NULL);
    char *result = bytes ? malloc((size_t)bytes) : NULL;
    if (result)
        WideCharToMultiByte(CP_UTF8, 0, text, -1, result, bytes, NULL, NULL);
    return result;
}

/* main's own arguments have lost every letter that the user's code page lacks. */
char **use_utf8(int argc, char **argv) {
    static char **arguments;
    (void)argv;
    prepare_streams();
    extern int _dowildcard; /* whether main's arguments had their wildcards expanded */
    wchar_t **wide, **environment;
    int count, mode = 0;
    if (__wgetmainargs(&count, &wide, &environment, _dowildcard, &mode) != 0 || count != argc)
        return NULL;
    arguments = calloc((size_t)count + 1, sizeof *arguments);
    for (int i = 0; arguments && i < count; i++) {
        arguments[i] = narrow(wide[i]);
        if (!arguments[i])
            return NULL;
    }
    return arguments;
}

bool stderr_is_terminal(void) {
    DWORD mode;
    return GetConsoleMode(GetStdHandle(STD_ERROR_HANDLE), &mode) &&
           (mode & ENABLE_VIRTUAL_TERMINAL_PROCESSING);
}
