/* The results of a run: tables on stdout, or one JSON array of all their rows.
 *
 *     report_table(report, "mat", "Casts");
 *     report_row(report, "f32 to f16", "matrt", median_ms);
 *     report_number(report, "gb_per_s", "GB/s", "%.1f", rate);
 *     report_note(report, "geometric mean: %.2fx", mean);
 */
#ifndef BENCHMARKS_HARNESS_REPORT_H
#define BENCHMARKS_HARNESS_REPORT_H

#include "tools/common/failure.h"

#include <stddef.h>

typedef struct bench_report bench_report;

/* NULL without memory. */
bench_report *report_create(bool json);

/* Prints what is left and frees the report. Fails if memory ran out on the way. */
bool report_finish(bench_report *report);

/* Prints the table before, and starts another. `subject`, a literal, goes into each of its JSON rows. */
void report_table(bench_report *report, const char *subject, const char *title_format, ...) PRINTF_LIKE(3);

/* Starts a row. `impl` is "matrt" for the library's default path. A time of NAN is left out. */
void report_row(bench_report *report, const char *name, const char *impl, double median_ms);

/* The same for a row that only the JSON has. */
void report_json_row(bench_report *report, const char *name, const char *impl, double median_ms);

/* Each adds a cell to the latest row: `key` in JSON, and a column under `heading` in the table, unless that
 * is NULL. Rows may differ in their cells. `format` is printf's, for one double. */
void report_number(bench_report *report, const char *key, const char *heading, const char *format,
                   double value);
void report_count(bench_report *report, const char *key, const char *heading, size_t count);
void report_bytes(bench_report *report, const char *key, const char *heading, size_t bytes);
void report_text(bench_report *report, const char *key, const char *heading, const char *text);

/* A line under the rows so far; with JSON it goes to stderr. */
void report_note(bench_report *report, const char *format, ...) PRINTF_LIKE(2);

#endif
