/* The columns that describe a layer, the checks on their values, and the --shape argument. */
#include "benchmarks/layers/shapes.h"

#include "tools/common/numbers.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

const shape_format shape_formats[] = {
    [LAYER_CONV] = {.subject = "conv",
                    .column_count = 9,
                    .columns = {{"cin", .lowest = 1},
                                {"h", .lowest = 1},
                                {"w", .lowest = 1},
                                {"cout", .lowest = 1},
                                {"k", .lowest = 1},
                                {"stride", .lowest = 1, .optional = true},
                                {"pad", .lowest = 0, .optional = true},
                                {"dilation", .lowest = 1, .optional = true},
                                {"groups", .lowest = 1, .optional = true}}},
    [LAYER_GEMM] = {.subject = "gemm",
                    .column_count = 4,
                    .columns = {{"m", .lowest = 1},
                                {"n", .lowest = 1},
                                {"k", .lowest = 1},
                                {"weights", .lowest = 0, .optional = true, .yes_or_no = true}}},
};

layer_shape default_shape(layer_kind kind) {
    layer_shape shape = {.kind = kind};
    for (int i = 0; i < shape_formats[kind].column_count; i++)
        if (shape_formats[kind].columns[i].optional)
            shape.values[i] = shape_formats[kind].columns[i].lowest;
    return shape;
}

int find_shape_column(layer_kind kind, const char *name) {
    for (int i = 0; i < shape_formats[kind].column_count; i++)
        if (strcasecmp(name, shape_formats[kind].columns[i].name) == 0)
            return i;
    return -1;
}

bool set_shape_name(layer_shape *shape, const char *name) {
    if (strlen(name) >= sizeof shape->name)
        return FAIL("the name \"%.30s...\" is longer than %zu bytes", name, sizeof shape->name - 1);
    memcpy(shape->name, name, strlen(name) + 1);
    return true;
}

bool set_shape_value(layer_shape *shape, int column, const char *text) {
    static const char *const no_then_yes[] = {"no", "yes", "false", "true", "0", "1", "n", "y"};
    const shape_column *rule = &shape_formats[shape->kind].columns[column];
    if (!rule->yes_or_no)
        return parse_int(text, rule->lowest, MAX_SHAPE_VALUE, &shape->values[column]) ||
               FAIL("%s is \"%.40s\", but must be a whole number from %d to %d, in plain digits", rule->name,
                    text, rule->lowest, MAX_SHAPE_VALUE);
    for (size_t i = 0; i < COUNT_OF(no_then_yes); i++) {
        if (strcasecmp(text, no_then_yes[i]) == 0) {
            shape->values[column] = (int)(i % 2);
            return true;
        }
    }
    return FAIL("%s is \"%.40s\", but must be yes or no", rule->name, text);
}

int conv_output_extent(const conv_shape *conv, int extent) {
    long long room = extent + 2LL * conv->pad - ((long long)(conv->k - 1) * conv->dilation + 1);
    return room < 0 ? 0 : (int)(room / conv->stride + 1);
}

static bool check_size(const char *tensor, double floats) {
    return floats <= MAX_TENSOR_FLOATS ||
           FAIL("the %s would hold %.0f floats, and the limit is %d", tensor, floats, MAX_TENSOR_FLOATS);
}

static bool check_conv(const conv_shape *conv) {
    if (conv->cin % conv->groups || conv->cout % conv->groups)
        return FAIL("groups is %d, which must divide cin (%d) and cout (%d)", conv->groups, conv->cin,
                    conv->cout);
    double pixels = (double)conv_output_extent(conv, conv->h) * conv_output_extent(conv, conv->w);
    if (pixels == 0)
        return FAIL("k is %d with dilation %d, which is larger than the %dx%d input with pad %d", conv->k,
                    conv->dilation, conv->w, conv->h, conv->pad);
    return check_size("input", (double)conv->cin * conv->h * conv->w) &&
           check_size("output", pixels * conv->cout) &&
           check_size("weights", (double)conv->cout * conv->cin / conv->groups * conv->k * conv->k);
}

static bool check_gemm(const gemm_shape *gemm) {
    return check_size("left operand", (double)gemm->m * gemm->k) &&
           check_size("right operand", (double)gemm->k * gemm->n) &&
           check_size("product", (double)gemm->m * gemm->n);
}

bool add_shape(shape_list *list, const layer_shape *shape) {
    const shape_format *format = &shape_formats[shape->kind];
    for (int i = 0; i < format->column_count; i++)
        if (shape->values[i] < format->columns[i].lowest)
            return FAIL("%s is missing", format->columns[i].name);
    bool can_run = shape->kind == LAYER_CONV ? check_conv(&shape->conv) : check_gemm(&shape->gemm);
    if (!can_run)
        return false;
    if (list->count == MAX_SHAPES)
        return FAIL("more than %d shapes", MAX_SHAPES);
    bool is_full = (list->count & (list->count - 1)) == 0; /* the capacity is the next power of two */
    if (is_full) {
        layer_shape *grown = realloc(list->shapes, (list->count ? 2 * list->count : 1) * sizeof *grown);
        if (!grown)
            return FAIL("out of memory for the shapes");
        list->shapes = grown;
    }
    list->shapes[list->count++] = *shape;
    return true;
}

static bool fail_unknown_key(layer_kind kind, const char *key) {
    record_failure("unknown key \"%s\"; the valid ones are name", key);
    for (int i = 0; i < shape_formats[kind].column_count; i++)
        record_failure("%s, %s", last_failure(), shape_formats[kind].columns[i].name);
    return false;
}

/* An item is NAME=VALUE, or a bare value for the next column in order. */
static bool set_argument_item(layer_shape *shape, char *item, int *next_column) {
    char *value = strchr(item, '=');
    if (!value) {
        if (*next_column == shape_formats[shape->kind].column_count)
            return FAIL("more than %d values", *next_column);
        int column = (*next_column)++;
        return set_shape_value(shape, column, item);
    }
    *value++ = '\0';
    if (strcmp(item, "name") == 0)
        return set_shape_name(shape, value);
    int column = find_shape_column(shape->kind, item);
    if (column < 0)
        return fail_unknown_key(shape->kind, item);
    return set_shape_value(shape, column, value);
}

bool add_shape_argument(shape_list *list, layer_kind kind, const char *argument) {
    layer_shape shape = default_shape(kind);
    snprintf(shape.name, sizeof shape.name, "%s", argument);
    char *items = strdup(argument);
    char *rest = items;
    bool ok = items || FAIL("out of memory");
    int next_column = 0;
    while (ok && rest)
        ok = set_argument_item(&shape, strsep(&rest, ","), &next_column);
    free(items);
    if (ok)
        ok = add_shape(list, &shape);
    return ok || FAIL("--shape %s: %s", argument, last_failure());
}
