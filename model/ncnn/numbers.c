#include "model/ncnn/numbers.h"

#include <math.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define DIGITS "0123456789"

enum { MOST_DIGITS = 64, LARGEST_EXPONENT = 9999 };

static bool starts_with(const char *text, const char *word) { return strncmp(text, word, strlen(word)) == 0; }

static const char *skip_sign(const char *text) { return *text == '+' || *text == '-' ? text + 1 : text; }

static const char *read_exponent(const char *text, long *exponent) {
    *exponent = 0;
    if (*text != 'e' && *text != 'E')
        return text;
    text++;
    if (strspn(skip_sign(text), DIGITS) == 0)
        return NULL;
    char *end;
    *exponent = strtol(text, &end, 10);
    return *exponent >= -LARGEST_EXPONENT && *exponent <= LARGEST_EXPONENT ? end : NULL;
}

const char *mrt_read_decimal(const char *text, double *number) {
    bool is_negative = *text == '-';
    text = skip_sign(text);
    if (starts_with(text, "inf")) {
        *number = is_negative ? -INFINITY : INFINITY;
        return text + strlen(starts_with(text, "infinity") ? "infinity" : "inf");
    }
    size_t whole_digits = strspn(text, DIGITS);
    const char *fraction = text + whole_digits;
    if (*fraction == '.')
        fraction++;
    size_t fraction_digits = strspn(fraction, DIGITS);
    long exponent;
    const char *end = read_exponent(fraction + fraction_digits, &exponent);
    if (!end || whole_digits + fraction_digits == 0 || whole_digits + fraction_digits > MOST_DIGITS)
        return NULL;
    /* Only the decimal point depends on the locale, so strtod gets the digits without one. */
    char plain[MOST_DIGITS + sizeof "-e-9223372036854775808"];
    snprintf(plain, sizeof plain, "%s%.*s%.*se%ld", is_negative ? "-" : "", (int)whole_digits, text,
             (int)fraction_digits, fraction, exponent - (long)fraction_digits);
    *number = strtod(plain, NULL);
    return isfinite(*number) ? end : NULL;
}
