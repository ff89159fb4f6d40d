/* Shape tables, as editors and spreadsheets save them. */
#include "benchmarks/layers/shapes.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>

enum { MAX_CELLS = 64, MAX_HEADER_BYTES = 4096, MAX_LINES_ABOVE_HEADER = 1000 };

/* A cell's role is the index of the shape_column whose value it holds, or one of these. */
enum { IGNORED = -1 /* as find_shape_column returns */, NAME = -2 };

/* The digits between two thousands separators. */
enum { GROUP_DIGITS = 3 };

static const char DIGITS[] = "0123456789";

/* In the order that they are tried. */
static const char SEPARATORS[] = "\t,;| ";

typedef struct row {
    int count;
    char *cells[MAX_CELLS];
} row;

/* What the header row says about the rows under it. */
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
        in++;
        while (*in != '"' || in[1] == '"') {
            if (!*in)
                return NULL;
            if (*in == '"')
                in++; /* two quotes stand for one */
            *out++ = *in++;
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

/* Cuts `line` into cells, in place, and drops the empty ones at its end. */
static bool split_row(row *split, char *line, char separator) {
    split->count = 0;
    while (line) {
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

static void assign_roles(table_layout *layout, const row *header) {
    layout->cell_count = header->count;
    for (int i = 0; i < header->count; i++) {
        const char *heading = header->cells[i];
        layout->roles[i] = strcasecmp(heading, "name") == 0 ? NAME : find_shape_column(layout->kind, heading);
    }
}

static bool has_required_columns(const table_layout *layout) {
    const shape_format *format = &shape_formats[layout->kind];
    for (int column = 0; column < format->column_count; column++)
        if (!format->columns[column].optional && !has_role(layout, column))
            return false;
    return true;
}

/* Tries each separator and each kind on a copy of the line. Fills `layout` in if the line is a header. */
static bool parse_header(table_layout *layout, const char *line) {
    char copy[MAX_HEADER_BYTES];
    if (strlen(line) >= sizeof copy)
        return false;
    for (const char *separator = SEPARATORS; *separator; separator++) {
        row header;
        memcpy(copy, line, strlen(line) + 1);
        if (!split_header(&header, copy, *separator))
            continue;
        for (layer_kind kind = LAYER_CONV; kind <= LAYER_GEMM; kind++) {
            *layout = (table_layout){
                .kind = kind, .separator = *separator, .header_has_gaps = strstr(line, "\t\t") != NULL};
            assign_roles(layout, &header);
            if (has_required_columns(layout))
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

/* Whether `text` is nothing but groups such as ",024", which all start with the same mark. */
static bool is_digit_groups(const char *text) {
    for (const char *group = text; *group; group += 1 + GROUP_DIGITS)
        if (group[0] != text[0] || strspn(group + 1, DIGITS) != GROUP_DIGITS)
            return false;
    return true;
}

static void remove_group_marks(char *groups) {
    char mark = groups[0];
    char *out = groups;
    for (const char *in = groups; *in; in++)
        if (*in != mark)
            *out++ = *in;
    *out = '\0';
}

/* Turns a spreadsheet's 64.00 or 1,024 into plain digits. It leaves 1.000, which may be one or a thousand,
 * and so 1,000 unless commas between the cells show that the locale has a decimal point. */
static void remove_number_format(char *cell, char separator) {
    size_t leading_digits = strspn(cell, DIGITS);
    char *mark = cell + leading_digits;
    bool has_mark = *mark && strchr(".,' ", *mark);
    if (leading_digits == 0 || !has_mark)
        return;

    size_t zeros = strspn(mark + 1, "0");
    bool only_zeros_follow = mark[1 + zeros] == '\0';
    bool may_be_decimal_mark = *mark == '.' || (*mark == ',' && separator != ',');
    if (may_be_decimal_mark && only_zeros_follow) {
        bool is_ambiguous = zeros == GROUP_DIGITS;
        if (!is_ambiguous)
            *mark = '\0';
        return;
    }

    /* The locales that group digits with a point are those that put semicolons between cells. */
    bool may_group_digits = *mark != '.' || separator == ';';
    if (may_group_digits && leading_digits <= GROUP_DIGITS && is_digit_groups(mark))
        remove_group_marks(mark);
}

/* In any letter case, and with or without a colon or Markdown's asterisks. */
static bool is_total_label(const char *cell) {
    static const char *const labels[] = {"total", "totals", "subtotal", "grand total", "sum"};
    const char *text = cell + strspn(cell, "*");
    for (size_t i = 0; i < COUNT_OF(labels); i++) {
        size_t length = strlen(labels[i]);
        if (strncasecmp(text, labels[i], length) != 0)
            continue;
        const char *rest = text + length;
        if (rest[strspn(rest, ":*")] == '\0')
            return true;
    }
    return false;
}

/* A spreadsheet's row of totals has its label as its name, or in the first cell that is not empty. Returns
 * the label, or NULL for any other row. */
static const char *find_total_label(const table_layout *layout, const row *split) {
    bool is_first = true;
    for (int i = 0; i < split->count; i++) {
        const char *cell = split->cells[i];
        if (!*cell)
            continue;
        bool is_name = i < layout->cell_count && layout->roles[i] == NAME;
        if ((is_first || is_name) && is_total_label(cell))
            return cell;
        is_first = false;
    }
    return NULL;
}

static bool split_body_row(row *split, const table_layout *layout, char *line) {
    char separator = layout->separator;
    if (!strchr(line, separator))
        separator = ' '; /* a row typed by hand */
    if (!split_row(split, line, separator))
        return false;
    bool is_lined_up = split->count > layout->cell_count || layout->header_has_gaps;
    if (layout->separator == '\t' && is_lined_up)
        remove_empty_cells(split);
    return true;
}

static bool fill_shape(layer_shape *shape, const table_layout *layout, const row *split) {
    if (split->count > layout->cell_count)
        return FAIL("%d cells, but the header has %d", split->count, layout->cell_count);
    for (int i = 0; i < layout->cell_count; i++) {
        int role = layout->roles[i];
        bool is_empty = i >= split->count || !*split->cells[i];
        if (role == IGNORED || (role == NAME && is_empty))
            continue;
        if (is_empty)
            return FAIL("%s is missing", shape_formats[layout->kind].columns[role].name);
        char *cell = split->cells[i];
        bool ok;
        if (role == NAME) {
            ok = set_shape_name(shape, cell);
        } else {
            remove_number_format(cell, layout->separator);
            ok = set_shape_value(shape, role, cell);
        }
        if (!ok)
            return false;
    }
    return true;
}

/* Only a row under some shapes can be their total. */
static bool add_row(shape_list *list, const table_layout *layout, const text_reader *text, char *line,
                    bool is_under_shapes) {
    row split;
    if (!split_body_row(&split, layout, line))
        return false;
    if (split.count == 0)
        return true;
    const char *total_label = is_under_shapes ? find_total_label(layout, &split) : NULL;
    if (total_label) {
        print_notice(
            "%s, line %zu: skipped \"%.40s\" as a row of totals; if it is a layer, give it another name",
            text->name, text->line_number, total_label);
        return true;
    }
    layer_shape shape = default_shape(layout->kind);
    snprintf(shape.name, sizeof shape.name, "line%zu", text->line_number);
    if (!fill_shape(&shape, layout, &split))
        return false;
    return add_shape(list, &shape);
}

/* A comment, or Markdown's rule under a header or fence after a table. */
static bool is_decoration(const char *line) {
    bool is_comment = line[strspn(line, " \t")] == '#';
    bool is_markdown = line[strspn(line, " \t|:-`")] == '\0';
    return is_comment || is_markdown;
}

/* Skips what stands above the header, such as a title, a comment or "sep=;". NULL if there is no header. */
static char *find_header(table_layout *layout, text_reader *text) {
    for (int skipped = 0; skipped <= MAX_LINES_ABOVE_HEADER; skipped++) {
        char *line = text_next_line(text);
        if (!line)
            break;
        if (parse_header(layout, line))
            return line;
    }
    return NULL;
}

static bool add_rows(shape_list *list, const table_layout *layout, text_reader *text) {
    size_t count_before = list->count;
    for (char *line = text_next_line(text); line; line = text_next_line(text)) {
        if (is_decoration(line))
            continue;
        bool is_under_shapes = list->count > count_before;
        if (!add_row(list, layout, text, line, is_under_shapes))
            return TEXT_FAIL(text, "%s", last_failure());
    }
    return list->count > count_before || FAIL("%s has no shapes under its header row", text->name);
}

bool add_shape_table(shape_list *list, text_reader *text) {
    table_layout layout;
    char *header = find_header(&layout, text);
    if (!header)
        return FAIL("%s has no header row near its top: \"name cin h w cout k stride pad dilation groups\" "
                    "for conv, or \"name m n k weights\" for gemm",
                    text->name);
    if (!check_header(&layout, header))
        return TEXT_FAIL(text, "%s", last_failure());
    return add_rows(list, &layout, text);
}
