/* A Mat as NumPy prints it. A first walk over the visible elements settles the notation and the widths. */
#include "mat/internal.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

enum { MOST_DIGITS = 16, NUMBER_BYTES = 64 };

/* NumPy's. */
enum { DEFAULT_PRECISION = 8, DEFAULT_EDGE_ITEMS = 3, DEFAULT_LINE_WIDTH = 75, DEFAULT_THRESHOLD = 1000 };

typedef struct printer {
    const mrt_mat *mat;
    mrt_print_options options;
    int extents[MRT_MAX_DIMS], index[MRT_MAX_DIMS]; /* outermost first */
    bool abbreviated, scientific;
    double smallest, largest;  /* magnitudes, of what is finite and not zero */
    int left, right, specials; /* the most characters before the point, after it, and in nan or inf */
    FILE *stream;
    int column, owed_spaces; /* spaces are written late, since a line must not end with one */
    bool failed;
} printer;

static bool is_integer(mrt_dtype dtype) { return dtype == MRT_I8 || dtype == MRT_U8 || dtype == MRT_I32; }

static double current_value(const printer *p) {
    mrt_shape at = {.dims = p->mat->dims};
    for (int axis = 0; axis < at.dims; axis++)
        *shape_extent(&at, axis) = p->index[axis];
    double value = 0;
    mrt_mat_get(p->mat, &value, at.w, at.h, at.d, at.c);
    return value;
}

/* Moves along `axis`, and returns whether that stepped over the hidden middle. */
static bool advance(printer *p, int axis) {
    int edge = p->options.edge_items;
    int last_part = p->extents[axis] - edge;
    p->index[axis]++;
    bool skips = p->index[axis] == edge && p->abbreviated && last_part > edge;
    if (skips)
        p->index[axis] = last_part;
    return skips;
}

static void visit(printer *p, int axis, void (*look)(printer *p, double value)) {
    for (p->index[axis] = 0; p->index[axis] < p->extents[axis]; advance(p, axis))
        if (axis + 1 < p->mat->dims)
            visit(p, axis + 1, look);
        else
            look(p, current_value(p));
}

static double rounded_to(mrt_dtype dtype, double value) {
    uint32_t scalar;
    mrt_store_number(&scalar, dtype, value);
    return mrt_load_number(&scalar, dtype);
}

static void note_magnitude(printer *p, double value) {
    if (isfinite(value) && value != 0) {
        p->smallest = fmin(p->smallest, fabs(value));
        p->largest = fmax(p->largest, fabs(value));
    }
}

/* With the locale's decimal separator. */
static void spell(char text[NUMBER_BYTES], const printer *p, double value, int digits) {
    snprintf(text, NUMBER_BYTES, p->scientific ? "%#.*e" : "%#.*f", digits, value);
}

/* The fewest digits after the point that tell `value` from its neighbours, up to the precision. */
static int digits_needed(const printer *p, double value) {
    char text[NUMBER_BYTES];
    spell(text, p, value, p->options.precision);
    double capped = strtod(text, NULL);
    for (int digits = 0; digits < p->options.precision; digits++) {
        spell(text, p, value, digits);
        double read = strtod(text, NULL);
        if (read == capped || rounded_to(p->mat->dtype, read) == value)
            return digits;
    }
    return p->options.precision;
}

/* Returns the characters before the point, which is a full stop in any locale. */
static int spell_plainly(char text[NUMBER_BYTES], const printer *p, double value, int digits) {
    if (is_integer(p->mat->dtype))
        return snprintf(text, NUMBER_BYTES, "%d", (int)value);
    spell(text, p, value, digits);
    size_t point = strspn(text, "-0123456789");
    const char *rest = text + point + strcspn(text + point, "0123456789e");
    memmove(text + point + 1, rest, strlen(rest) + 1);
    text[point] = '.';
    return (int)point;
}

static const char *special_name(double value) {
    if (isnan(value))
        return "nan";
    return value < 0 ? "-inf" : "inf";
}

static void note_widths(printer *p, double value) {
    char text[NUMBER_BYTES];
    if (!isfinite(value)) {
        p->specials = int_max(p->specials, (int)strlen(special_name(value)));
        return;
    }
    int digits = is_integer(p->mat->dtype) ? 0 : digits_needed(p, value);
    p->left = int_max(p->left, spell_plainly(text, p, value, digits));
    p->right = int_max(p->right, digits);
}

static void put_characters(printer *p, const char *text, size_t length) {
    p->failed |= fwrite(text, 1, length, p->stream) != length;
}

static void put(printer *p, const char *text) {
    p->column += p->owed_spaces + (int)strlen(text);
    for (; p->owed_spaces > 0; p->owed_spaces--)
        put_characters(p, " ", 1);
    put_characters(p, text, strlen(text));
}

static void start_line(printer *p, int breaks, int indent) {
    put_characters(p, "\n\n\n", (size_t)breaks);
    p->column = 0;
    p->owed_spaces = indent;
}

/* Before each word of a row but the first. */
static void separate(printer *p, int width) {
    p->owed_spaces++;
    if (p->column + p->owed_spaces + width > p->options.line_width - p->mat->dims)
        start_line(p, 1, p->mat->dims);
}

/* The characters from the point on. */
static int tail_width(const printer *p) {
    if (is_integer(p->mat->dtype))
        return 0;
    int exponent = p->scientific ? (int)strlen("e+00") : 0;
    return 1 + p->right + exponent;
}

static void put_element(printer *p, bool first) {
    int tail = tail_width(p);
    int width = int_max(p->left + tail, p->specials);
    if (!first)
        separate(p, width);
    double value = current_value(p);
    char text[NUMBER_BYTES];
    int before; /* the spaces that line the points up */
    if (isfinite(value)) {
        int digits = p->scientific || !tail ? p->right : digits_needed(p, value);
        before = width - tail - spell_plainly(text, p, value, digits);
    } else {
        before = width - snprintf(text, sizeof text, "%s", special_name(value));
    }
    p->owed_spaces += before;
    put(p, text);
    p->owed_spaces = width - before - (int)strlen(text);
}

static void put_axis(printer *p, int axis) {
    int inner_axes = p->mat->dims - 1 - axis;
    put(p, "[");
    for (p->index[axis] = 0; p->index[axis] < p->extents[axis];) {
        if (inner_axes && p->index[axis])
            start_line(p, inner_axes, axis + 1);
        if (inner_axes)
            put_axis(p, axis + 1);
        else
            put_element(p, p->index[axis] == 0);
        if (!advance(p, axis))
            continue;
        if (inner_axes)
            start_line(p, inner_axes, axis + 1);
        else
            separate(p, (int)strlen("..."));
        put(p, "...");
    }
    put(p, "]");
}

/* NumPy's rule, which depends on how many digits the type has. */
static bool needs_exponents(const printer *p) {
    mrt_dtype dtype = p->mat->dtype;
    if (is_integer(dtype))
        return false;
    const double too_large = dtype == MRT_F32 ? 1e6 : 1e3;
    const double least_plain = 1e-4;
    const double widest_ratio = 1000;
    return p->largest >= too_large || p->smallest < rounded_to(dtype, least_plain) ||
           rounded_to(dtype, p->largest / p->smallest) > widest_ratio;
}

mrt_status mrt_mat_print(const mrt_mat *mat, FILE *stream, const mrt_print_options *given) {
    MRT_TRY(check_mat("print", "mat", mat));
    MRT_TRY(check_pointer("print", "stream", stream));
    mrt_print_options options = given ? *given : (mrt_print_options){0};
    if (options.precision < 0 || options.precision > MOST_DIGITS)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "print: precision is %d, but must be from 0 to %d",
                        options.precision, MOST_DIGITS);
    if (options.edge_items < 0 || options.line_width < 0)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "print: edge_items is %d and line_width is %d, but neither may be negative",
                        options.edge_items, options.line_width);
    options.precision = options.precision ? options.precision : DEFAULT_PRECISION;
    options.edge_items = options.edge_items ? options.edge_items : DEFAULT_EDGE_ITEMS;
    options.line_width =
        options.line_width ? int_min(options.line_width, MRT_MAX_EXTENT) : DEFAULT_LINE_WIDTH;
    options.threshold = options.threshold ? options.threshold : DEFAULT_THRESHOLD;
    printer p = {.mat = mat,
                 .options = options,
                 .abbreviated = mrt_mat_element_count(mat) > options.threshold,
                 .smallest = INFINITY,
                 .stream = stream};
    mrt_shape shape = mrt_mat_shape(mat);
    for (int axis = 0; axis < shape.dims; axis++)
        p.extents[axis] = *shape_extent(&shape, axis);

    visit(&p, 0, note_magnitude);
    p.scientific = needs_exponents(&p);
    visit(&p, 0, note_widths);
    put_axis(&p, 0);
    start_line(&p, 1, 0);
    return p.failed ? MRT_FAIL(MRT_ERR_IO, "print: the stream refused the text") : MRT_OK;
}
