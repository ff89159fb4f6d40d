/* Shape tables, as editors and spreadsheets save them. */
#include "benchmarks/layers/shapes.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MAX_CELLS = 64, MAX_HEADER_BYTES = 4096, MAX_LINES_ABOVE_HEADER = 1000 };

/* What a cell of a row holds, if not the value of a shape_column. */
enum { IGNORED = -1, NAME = -2 };

static const char DIGITS[] = "0123456789";

typedef struct row {
    int count;
    char *cells[MAX_CELLS];
} row;

typedef struct table_layout {
    layer_kind kind;
    char separator;       /* a space stands for any run of spaces and tabs */
    bool header_has_gaps; /* it is lined up with several tabs, as a row may also be */
    int cell_count;
    int roles[MAX_CELLS];
} table_layout;

static bool is_separator(char letter, char separator) {
    return letter == separator || (separator == ' ' && letter == '\t');
}

static char *skip_padding(char *text, char separator) {
    return text + strspn(text, separator == '\t' ? " " : " \t");
}

/* Cuts one cell out of *cursor, which becomes NULL after the last. Returns NULL if a quote is left open. */
static char *next_cell(char **cursor, char separator) {
    char *cell = skip_padding(*cursor, separator);
    char *in = cell;
    char *out = cell;
    if (*in == '"') {
        for (in++; *in != '"' || in[1] == '"'; in += 1 + (*in == '"')) {
            if (!*in)
                return NULL;
            *out++ = *in;
        }
        in++;
    }
    while (*in && !is_separator(*in, separator))
        *out++ = *in++;
    *cursor = *in ? in + 1 : NULL;
    while (out > cell && (out[-1] == ' ' || out[-1] == '\t'))
        out--;
    *out = '\0';
    return cell + strspn(cell, " \t");
}

static bool split_row(row *split, char *line, char separator) {
    for (split->count = 0; line;) {
        char *cell = next_cell(&line, separator);
        if (!cell)
            return FAIL("a quote is not closed");
        if (split->count < MAX_CELLS)
            split->cells[split->count++] = cell;
        else if (*cell)
            return FAIL("more than %d cells", MAX_CELLS);
    }
    while (split->count && !*split->cells[split->count - 1])
        split->count--;
    return true;
}

static void remove_empty_cells(row *split) {
    int kept = 0;
    for (int i = 0; i < split->count; i++)
        if (*split->cells[i])
            split->cells[kept++] = split->cells[i];
    split->count = kept;
}

static bool split_header(row *header, char *line, char separator) {
    bool has_gaps = separator == '\t' && strstr(line, "\t\t");
    if (!split_row(header, line, separator))
        return false;
    if (has_gaps)
        remove_empty_cells(header);
    return true;
}

static bool has_role(const table_layout *layout, int role) {
    for (int i = 0; i < layout->cell_count; i++)
        if (layout->roles[i] == role)
            return true;
    return false;
}

static bool names_required_columns(table_layout *layout, const row *header) {
    layout->cell_count = header->count;
    for (int i = 0; i < header->count; i++)
        layout->roles[i] = strcasecmp(header->cells[i], "name") == 0
                               ? NAME
                               : find_shape_column(layout->kind, header->cells[i]);
    const shape_format *format = &shape_formats[layout->kind];
    for (int column = 0; column < format->column_count; column++)
        if (!format->columns[column].optional && !has_role(layout, column))
            return false;
    return true;
}

/* Tries each separator and each kind on a copy of the line. */
static bool is_header(table_layout *layout, const char *line) {
    char copy[MAX_HEADER_BYTES];
    if (strlen(line) >= sizeof copy)
        return false;
    for (const char *separator = "\t,;| "; *separator; separator++) {
        row header;
        memcpy(copy, line, strlen(line) + 1);
        if (!split_header(&header, copy, *separator))
            continue;
        for (layer_kind kind = LAYER_CONV; kind <= LAYER_GEMM; kind++) {
            *layout = (table_layout){kind, *separator, .header_has_gaps = strstr(line, "\t\t")};
            if (names_required_columns(layout, &header))
                return true;
        }
    }
    return false;
}

/* A column of notes is harmless, but beside a missing column it may be a misspelling. */
static bool check_header(const table_layout *layout, char *line) {
    row header;
    if (!split_header(&header, line, layout->separator))
        return false;
    const char *unknown = NULL;
    for (int i = 0; i < header.count; i++) {
        if (layout->roles[i] == IGNORED && *header.cells[i])
            unknown = header.cells[i];
        for (int earlier = 0; earlier < i; earlier++)
            if (layout->roles[i] != IGNORED && layout->roles[i] == layout->roles[earlier])
                return FAIL("the column \"%s\" comes twice", header.cells[i]);
    }
    const shape_format *format = &shape_formats[layout->kind];
    for (int column = 0; unknown && column < format->column_count; column++)
        if (!has_role(layout, column))
            return FAIL("the column \"%.40s\" is unknown, and \"%s\" is missing", unknown,
                        format->columns[column].name);
    return true;
}

/* Turns a spreadsheet's 64.00 or 1,024 into plain digits. It leaves 1.000, which may be one or a thousand,
 * and so 1,000 unless commas between the cells show that the locale has a decimal point. */
static void remove_number_format(char *cell, char separator) {
    char *mark = cell + strspn(cell, DIGITS);
    if (mark == cell || !*mark || !strchr(".,' ", *mark))
        return;
    size_t zeros = strspn(mark + 1, "0");
    bool decimal_mark = *mark == '.' || (*mark == ',' && separator != ',');
    if (decimal_mark && !mark[1 + zeros]) {
        if (zeros != 3)
            *mark = '\0';
        return;
    }
    if (mark - cell > 3 || (*mark == '.' && separator != ';'))
        return;
    for (const char *group = mark; *group; group += 4)
        if (*group != *mark || strspn(group + 1, DIGITS) != 3)
            return;
    char *out = mark;
    for (const char *group = mark; *group; group += 4, out += 3)
        memmove(out, group + 1, 3);
    *out = '\0';
}

static bool add_row(shape_list *list, const table_layout *layout, char *line, size_t line_number) {
    row split;
    char separator = layout->separator;
    if (!strchr(line, separator))
        separator = ' '; /* a row typed by hand */
    if (!split_row(&split, line, separator))
        return false;
    if (split.count == 0)
        return true;
    if (layout->separator == '\t' && (split.count > layout->cell_count || layout->header_has_gaps))
        remove_empty_cells(&split);
    if (split.count > layout->cell_count)
        return FAIL("%d cells, but the header has %d", split.count, layout->cell_count);
    layer_shape shape = default_shape(layout->kind);
    snprintf(shape.name, sizeof shape.name, "line%zu", line_number);
    for (int i = 0; i < layout->cell_count; i++) {
        int role = layout->roles[i];
        char *cell = i < split.count && *split.cells[i] ? split.cells[i] : NULL;
        if (role == NAME && cell && !set_shape_name(&shape, cell))
            return false;
        if (role < 0)
            continue;
        if (!cell)
            return FAIL("%s is missing", shape_formats[layout->kind].columns[role].name);
        remove_number_format(cell, layout->separator);
        if (!set_shape_value(&shape, role, cell))
            return false;
    }
    return add_shape(list, &shape);
}

/* A comment, or Markdown's rule under a header or fence after a table. */
static bool is_decoration(const char *line) {
    return line[strspn(line, " \t")] == '#' || !line[strspn(line, " \t|:-`")];
}

bool add_shape_table(shape_list *list, text_reader *text) {
    table_layout layout;
    char *line = text_next_line(text);
    for (int skipped = 0; line && !is_header(&layout, line); skipped++) /* a title, a comment or "sep=;" */
        line = skipped < MAX_LINES_ABOVE_HEADER ? text_next_line(text) : NULL;
    if (!line)
        return FAIL("%s has no header row near its top: \"name cin h w cout k stride pad dilation groups\" "
                    "for conv, or "
                    "\"name m n k weights\" for gemm",
                    text->name);
    size_t count_before = list->count;
    bool ok = check_header(&layout, line);
    while (ok && (line = text_next_line(text)))
        ok = is_decoration(line) || add_row(list, &layout, line, text->line_number);
    if (!ok)
        return TEXT_FAIL(text, "%s", last_failure());
    return list->count > count_before || FAIL("%s has no shapes under its header row", text->name);
}
