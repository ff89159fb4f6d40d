#include "tools/common/numbers.h"

#include <limits.h>
#include <locale.h>
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static bool parse_digits(const char *text, size_t *value) {
    size_t total = 0;
    do {
        size_t digit = (size_t)(*text - '0');
        if (digit > 9 || total > (SIZE_MAX - digit) / 10)
            return false;
        total = total * 10 + digit;
        text++;
    } while (*text);
    *value = total;
    return true;
}

bool parse_size(const char *text, size_t *value) { return parse_digits(text + (*text == '+'), value); }

bool parse_int(const char *text, int lowest, int highest, int *value) {
    bool is_negative = *text == '-';
    const char *digits = is_negative || *text == '+' ? text + 1 : text;
    size_t magnitude;
    if (!parse_digits(digits, &magnitude) || magnitude > (size_t)INT_MAX + 1)
        return false;
    long long number = is_negative ? -(long long)magnitude : (long long)magnitude;
    if (number < lowest || number > highest)
        return false;
    *value = (int)number;
    return true;
}

/* strtod wants the decimal point of the program's locale. Returns a string to free(), or NULL. */
static char *with_local_point(const char *text) {
    size_t whole_length = strcspn(text, ".");
    bool has_point = text[whole_length] == '.';
    const char *point = has_point ? localeconv()->decimal_point : "";
    size_t bytes = strlen(text) + strlen(point) + 1;
    char *local = malloc(bytes);
    if (local)
        snprintf(local, bytes, "%.*s%s%s", (int)whole_length, text, point, text + whole_length + has_point);
    return local;
}

bool parse_double(const char *text, double *value) {
    /* strtod would also take leading blanks, hexadecimal, "inf" and "nan". */
    bool is_decimal = *text && strspn(text, "0123456789+-.eE") == strlen(text);
    if (!is_decimal)
        return false;
    char *local = with_local_point(text);
    char *end;
    if (!local)
        return false;
    double number = strtod(local, &end);
    bool is_a_number = *end == '\0' && isfinite(number);
    free(local);
    if (is_a_number)
        *value = number;
    return is_a_number;
}

byte_text format_bytes(size_t bytes) {
    static const char *const units[] = {"B", "KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
    double amount = (double)bytes;
    int unit = 0;
    for (size_t rest = bytes; rest >= 1024; rest /= 1024) {
        amount /= 1024;
        unit++;
    }
    byte_text result;
    int decimals = unit > 0 && amount < 100 ? 1 : 0;
    snprintf(result.text, sizeof result.text, "%.*f %s", decimals, amount, units[unit]);
    return result;
}
