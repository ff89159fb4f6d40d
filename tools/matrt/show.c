/* `matrt show`: the shapes, types and ranges in a .npy or safetensors file. */
#include "base/file_kind.h"
#include "tools/common/json.h"
#include "tools/common/options.h"
#include "tools/matrt/array_text.h"
#include "tools/matrt/cells.h"
#include "tools/matrt/commands.h"
#include "tools/matrt/show_model.h"

#include <math.h>
#include <matrt/npy.h>
#include <matrt/safetensors.h>
#include <stdlib.h>
#include <string.h>

typedef struct listing {
    const char *path;
    const char *only; /* the one tensor to show; NULL for all */
    bool values;
    mrt_safetensors *file; /* NULL for .npy */
    json_t *rows;          /* NULL for a table */
    int name_width, type_width, shape_width;
} listing;

/* Opens a safetensors file, and leaves a .npy file to be read later. The first bytes say which it is. Where
 * they are damaged, the name only decides which message to give. */
static bool open_by_kind(listing *list) {
    mrt_array_info info;
    if (mrt_npy_describe(&info, list->path) != MRT_ERR_FORMAT)
        return true;
    char start[FILE_KIND_BYTES];
    size_t size = read_file_start(list->path, start, sizeof start);
    file_kind kind = file_kind_identify(start, size);
    if (kind == FILE_NPY || kind == FILE_EMPTY)
        return true;
    list->file = mrt_safetensors_open(list->path);
    if (list->file)
        return true;
    if (kind == FILE_SAFETENSORS || kind == FILE_SAFETENSORS_INDEX || kind == FILE_JSON ||
        strstr(list->path, ".safetensors"))
        return FAIL("%s", mrt_last_error());
    return FAIL("%s: it is %s", list->path,
                file_kind_mismatch(start, size, "a .npy file or a safetensors file").text);
}

/* NULL past the last. A .npy file has one array, which goes by the file's name. */
static const char *name_at(const listing *list, size_t index) {
    if (list->file && !list->only)
        return mrt_safetensors_name(list->file, index);
    if (index > 0)
        return NULL;
    return list->file ? list->only : list->path;
}

static mrt_status describe(mrt_array_info *info, const listing *list, const char *name) {
    *info = (mrt_array_info){.type = "?"}; /* all that is shown of a tensor that cannot be described */
    return list->file ? mrt_safetensors_describe(list->file, info, name) : mrt_npy_describe(info, list->path);
}

static mrt_status load_as(mrt_mat *mat, const listing *list, const char *name, bool convert) {
    mrt_load_options options = {.convert = convert, .merge_outer_axes = true};
    return list->file ? mrt_safetensors_get(list->file, mat, name, &options, NULL)
                      : mrt_npy_load(mat, list->path, &options, NULL);
}

static mrt_status load(mrt_mat *mat, const listing *list, const char *name) {
    mrt_status status = load_as(mat, list, name, false);
    return status == MRT_ERR_UNSUPPORTED ? load_as(mat, list, name, true) : status;
}

/* Whether `status`, from describing or loading one array, fails the whole command. An array that no Mat can
 * hold, such as an empty one, does not: it is listed without its range. The exception is when it is the only
 * one asked for, and either its values are wanted or it cannot even be described. */
static bool spoils_listing(const listing *list, mrt_status status) {
    if (status != MRT_ERR_UNSUPPORTED)
        return status != MRT_OK;
    bool is_alone = !list->file || list->only;
    mrt_array_info info;
    return is_alone && (list->values || describe(&info, list, list->only) != MRT_OK);
}

static void print_start_of_row(const listing *list, const char *name, const char *type, const char *shape) {
    print_cell(name, list->name_width);
    print_cell(type, list->type_width);
    print_cell(shape, list->shape_width);
}

static void print_row(const listing *list, const char *name, const mrt_array_info *info,
                      const mrt_mat_summary *summary) {
    print_start_of_row(list, name, info->type, format_list(info->shape, info->dims).text);
    if (isnan(summary->mean))
        printf("%13s %13s %13s", "-", "-", "-");
    else
        printf("%13.7g %13.7g %13.7g", summary->min, summary->max, summary->mean);
    if (summary->nan_count)
        printf("  %zu NaN", summary->nan_count);
    if (summary->infinity_count)
        printf("  %zu infinite", summary->infinity_count);
    putchar('\n');
}

static json_t *json_row(const char *name, const mrt_array_info *info, const mrt_mat_summary *summary) {
    return JSON_OBJECT_OF({"name", json_text(name)}, {"type", json_text(info->type)},
                          {"shape", json_list(info->shape, info->dims)}, {"bytes", json_count(info->bytes)},
                          {"min", json_finite(summary->min)}, {"max", json_finite(summary->max)},
                          {"mean", json_finite(summary->mean)}, {"nan_count", json_count(summary->nan_count)},
                          {"infinity_count", json_count(summary->infinity_count)});
}

static bool show_array(const listing *list, const char *name) {
    mrt_array_info info;
    mrt_mat mat = {0};
    mrt_mat_summary summary = {.min = NAN, .max = NAN, .mean = NAN};
    mrt_status status = describe(&info, list, name);
    bool is_described = status == MRT_OK;
    if (is_described)
        status = load(&mat, list, name);
    if (spoils_listing(list, status))
        return FAIL("%s", mrt_last_error());
    if (mat.data)
        mrt_mat_summarize(&mat, &summary);
    else if (info.bytes || !is_described)
        print_notice("no range is shown for %s", mrt_last_error());
    if (!list->rows)
        print_row(list, name, &info, &summary);
    if (list->values && mat.data)
        mrt_mat_print(&mat, stdout, NULL); /* a failed write is reported at exit */
    mrt_mat_release(&mat);
    if (list->rows && json_array_append_new(list->rows, json_row(name, &info, &summary)) != 0)
        return FAIL("out of memory");
    return true;
}

static int widened(int width, const char *text) {
    enum { WIDEST = 60 };
    int length = (int)strnlen(text, WIDEST);
    return length > width ? length : width;
}

static bool fit_columns(listing *list) {
    for (size_t i = 0; name_at(list, i); i++) {
        const char *name = name_at(list, i);
        mrt_array_info info;
        if (spoils_listing(list, describe(&info, list, name)))
            return FAIL("%s", mrt_last_error());
        list->name_width = widened(list->name_width, name);
        list->type_width = widened(list->type_width, info.type);
        list->shape_width = widened(list->shape_width, format_list(info.shape, info.dims).text);
    }
    return true;
}

static bool show_all(listing *list) {
    if (!fit_columns(list))
        return false;
    if (!list->rows) {
        print_start_of_row(list, "name", "type", "shape");
        printf("%13s %13s %13s\n", "min", "max", "mean");
    }
    for (size_t i = 0; name_at(list, i); i++)
        if (!show_array(list, name_at(list, i)))
            return false;
    return list->rows ? print_json(json_incref(list->rows)) : true;
}

int command_show(int argc, char **argv) {
    listing list = {.name_width = sizeof "name" - 1,
                    .type_width = sizeof "f8_e4m3" - 1,
                    .shape_width = sizeof "shape" - 1};
    bool json = false;
    const command_option options[] = {
        {"tensor", "NAME", "only this tensor of a safetensors file", .text = &list.only},
        {"values", NULL, "print the values too, as NumPy would", .flag = &list.values},
        {"json", NULL, "print an array with an object for each tensor, or one object for a model",
         .flag = &json},
        {0}};
    const command_syntax syntax = {
        .usage = "matrt show FILE [options]",
        .about = "Lists the shapes, types and ranges in a .npy or safetensors file.\n"
                 "For a sharded checkpoint, give its index, model.safetensors.index.json.\n"
                 "Types that no Mat holds, such as f64 and i64, are measured as f32.\n"
                 "For a model, it lists the inputs, outputs and layers, and all that is not supported.",
        .options = options,
        .fewest_operands = 1,
        .most_operands = 1};
    list.path = parse_command_line(&syntax, argc, argv).words[0];
    if (json && list.values)
        return print_misuse("--values cannot be combined with --json");
    if (is_a_model(list.path)) {
        if (list.only || list.values)
            return print_misuse("--tensor and --values are for arrays, and %s is a model", list.path);
        return show_model(list.path, json) ? EXIT_SUCCESS : print_failure("%s", last_failure());
    }
    if (!open_by_kind(&list))
        return print_failure("%s", last_failure());
    if (list.only && !list.file)
        return print_misuse("--tensor needs a safetensors file, and %s is not one", list.path);
    list.rows = json ? json_array() : NULL;
    bool shown = false;
    if (json && !list.rows)
        record_failure("out of memory");
    else
        shown = show_all(&list);
    json_decref(list.rows);
    mrt_safetensors_close(list.file);
    return shown ? EXIT_SUCCESS : print_failure("%s", last_failure());
}
