#include "benchmarks/harness/report.h"

#include "tools/common/json.h"
#include "tools/common/numbers.h"
#include "tools/common/text.h"

#include <math.h>
#include <stdarg.h>
#include <stdlib.h>
#include <string.h>

struct bench_report {
    bool json, out_of_memory;
    bool printed;      /* a title has been, so the next needs a blank line before it */
    bool row_in_table; /* the latest row is not for the JSON alone */
    const char *subject;
    json_t *rows;     /* of the whole run: key -> value */
    json_t *lines;    /* of the table not yet printed: heading -> text */
    json_t *columns;  /* of that table: heading -> width, negative to align left */
    char title[1024]; /* held back until its table has something to show */
};

bench_report *report_create(bool json) {
    bench_report *report = malloc(sizeof *report);
    if (report)
        *report = (bench_report){.json = json,
                                 .subject = "",
                                 .rows = json_array(),
                                 .lines = json_array(),
                                 .columns = json_object()};
    return report;
}

static int width_on_screen(const char *utf8) {
    int width = 0;
    for (; *utf8; utf8++)
        if (!is_utf8_continuation((unsigned char)*utf8))
            width++;
    return width;
}

/* Prints the headings for NULL. */
static void print_line(const bench_report *report, const json_t *line) {
    enum { COLUMN_GAP = 2 };
    const char *heading;
    json_t *column;
    int spaces = 0; /* held back until some text follows, so that no line ends in them */
    json_object_foreach(report->columns, heading, column) {
        const char *text = line ? json_string_value(json_object_get(line, heading)) : heading;
        int width = (int)json_integer_value(column);
        int padding = abs(width) - (text ? width_on_screen(text) : 0);
        bool aligns_right = width > 0;
        if (aligns_right)
            spaces += padding;
        if (text) {
            printf("%*s%s", spaces, "", text);
            spaces = 0;
        }
        spaces += aligns_right ? COLUMN_GAP : padding + COLUMN_GAP;
    }
    putchar('\n');
}

static void print_pending_lines(bench_report *report) {
    clear_progress();
    if (!report->json && json_array_size(report->lines)) {
        print_line(report, NULL);
        for (size_t i = 0; i < json_array_size(report->lines); i++)
            print_line(report, json_array_get(report->lines, i));
    }
    json_array_clear(report->lines);
    json_object_clear(report->columns);
}

bool report_finish(bench_report *report) {
    print_pending_lines(report);
    bool ok = true;
    if (report->out_of_memory)
        ok = FAIL("out of memory for the report");
    else if (report->json)
        ok = print_json(json_incref(report->rows));
    json_decref(report->rows);
    json_decref(report->lines);
    json_decref(report->columns);
    free(report);
    return ok;
}

static FILE *prose_stream(const bench_report *report) { return report->json ? stderr : stdout; }

static void print_pending_title(bench_report *report) {
    if (!*report->title)
        return;
    clear_progress();
    fprintf(prose_stream(report), "%s%s\n", report->printed ? "\n" : "", report->title);
    report->title[0] = '\0';
    report->printed = true;
}

void report_table(bench_report *report, const char *subject, const char *title_format, ...) {
    print_pending_lines(report);
    fflush(stdout);
    va_list arguments;
    va_start(arguments, title_format);
    vsnprintf(report->title, sizeof report->title, title_format, arguments);
    va_end(arguments);
    report->subject = subject;
}

void report_note(bench_report *report, const char *format, ...) {
    print_pending_title(report);
    print_pending_lines(report);
    va_list arguments;
    va_start(arguments, format);
    vfprintf(prose_stream(report), format, arguments);
    va_end(arguments);
    fputc('\n', prose_stream(report));
    fflush(stdout);
}

static void set_in_last(bench_report *report, json_t *objects, const char *key, json_t *value) {
    if (json_object_set_new(json_array_get(objects, json_array_size(objects) - 1), key, value) != 0)
        report->out_of_memory = true;
}

static void add_cell(bench_report *report, const char *key, const char *heading, json_t *value,
                     const char *text) {
    bool aligns_left = json_is_string(value);
    set_in_last(report, report->rows, key, value);
    if (!heading || !report->row_in_table)
        return;
    json_t *cell = json_text(text);
    int width = abs((int)json_integer_value(json_object_get(report->columns, heading)));
    if (!width)
        width = width_on_screen(heading);
    if (cell && width_on_screen(json_string_value(cell)) > width)
        width = width_on_screen(json_string_value(cell));
    set_in_last(report, report->lines, heading, cell);
    if (json_object_set_new(report->columns, heading, json_integer(aligns_left ? -width : width)) != 0)
        report->out_of_memory = true;
}

static void start_row(bench_report *report, bool in_table, const char *name, const char *impl,
                      double median_ms) {
    print_pending_title(report);
    report->row_in_table = in_table;
    if (json_array_append_new(report->rows, json_object()) != 0)
        report->out_of_memory = true;
    if (in_table && json_array_append_new(report->lines, json_object()) != 0)
        report->out_of_memory = true;
    report_text(report, "subject", NULL, report->subject);
    report_text(report, "name", "name", name);
    report_text(report, "impl", "impl", impl);
    if (!isnan(median_ms))
        report_number(report, "median_ms", "ms", median_ms < 1000 ? "%#.4g" : "%.0f", median_ms);
}

void report_row(bench_report *report, const char *name, const char *impl, double median_ms) {
    start_row(report, true, name, impl, median_ms);
}

void report_json_row(bench_report *report, const char *name, const char *impl, double median_ms) {
    start_row(report, false, name, impl, median_ms);
}

void report_number(bench_report *report, const char *key, const char *heading, const char *format,
                   double value) {
    char text[64] = "-";
    if (heading && isfinite(value))
        snprintf(text, sizeof text, format, value);
    add_cell(report, key, heading, json_finite(value), text);
}

void report_count(bench_report *report, const char *key, const char *heading, size_t count) {
    char text[24];
    snprintf(text, sizeof text, "%zu", count);
    add_cell(report, key, heading, json_count(count), text);
}

void report_bytes(bench_report *report, const char *key, const char *heading, size_t bytes) {
    add_cell(report, key, heading, json_count(bytes), format_bytes(bytes).text);
}

void report_text(bench_report *report, const char *key, const char *heading, const char *text) {
    add_cell(report, key, heading, json_text(text), text);
}
