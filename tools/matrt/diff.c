/* `matrt diff`: whether two .npy files agree, and where they differ most. */
#include "tools/common/json.h"
#include "tools/common/options.h"
#include "tools/matrt/array_text.h"
#include "tools/matrt/commands.h"

#include <float.h>
#include <matrt/npy.h>
#include <stdlib.h>

typedef struct operand {
    const char *path;
    mrt_array_info info;
    mrt_mat mat;
} operand;

/* Wide integers are mostly indices, which i32 holds exactly. False if a value may have saturated. */
static bool load_as_i32(operand *file, mrt_load_options options) {
    options.convert = true;
    options.dtype = MRT_I32;
    if (mrt_npy_load(&file->mat, file->path, &options, NULL) != MRT_OK)
        return false;
    mrt_mat_summary range;
    if (mrt_mat_summarize(&file->mat, &range) != MRT_OK)
        return false;
    return range.min > INT32_MIN && range.max < INT32_MAX;
}

/* In the file's own type if a Mat can hold that, or else in the nearest. */
static bool load(operand *file) {
    mrt_load_options options = {.squeeze_to = 1, .merge_outer_axes = true};
    mrt_status status = mrt_npy_describe(&file->info, file->path);
    if (status == MRT_OK)
        status = mrt_npy_load(&file->mat, file->path, &options, NULL);
    if (status != MRT_ERR_UNSUPPORTED)
        return status == MRT_OK;
    bool holds_integers = file->info.type[0] == 'i' || file->info.type[0] == 'u';
    if (holds_integers && load_as_i32(file, options))
        return true;
    options.convert = true;
    options.dtype = MRT_F32;
    if (mrt_npy_load(&file->mat, file->path, &options, NULL) != MRT_OK)
        return false;
    print_notice("%s holds %s, which is rounded to f32 for the comparison", file->path, file->info.type);
    return true;
}

/* 1 for an axis that the array lacks. The last axis is 1 from the end. */
static int64_t extent_from_end(const mrt_array_info *array, int from_end) {
    return from_end <= array->dims ? array->shape[array->dims - from_end] : 1;
}

/* Leading axes of 1 do not count, so that a batch of one matches the bare array. */
static bool same_shape(const mrt_array_info *a, const mrt_array_info *b) {
    for (int from_end = 1; from_end <= MRT_MAX_ARRAY_DIMS; from_end++)
        if (extent_from_end(a, from_end) != extent_from_end(b, from_end))
            return false;
    return true;
}

/* Where the largest difference is, in the axes of the file rather than those of its Mat. */
static void index_of_worst(int64_t *index, const operand *file, const mrt_mat_difference *found) {
    const mrt_mat *mat = &file->mat;
    int64_t rest = (((int64_t)found->channel * mat->d + found->z) * mat->h + found->y) * mat->w + found->x;
    for (int axis = file->info.dims - 1; axis >= 0; axis--) {
        index[axis] = rest % file->info.shape[axis];
        rest /= file->info.shape[axis];
    }
}

static int report(const operand *got, const operand *expected, double absolute, double relative, bool json) {
    mrt_mat_difference found;
    if (!same_shape(&got->info, &expected->info))
        return print_failure("the shapes differ: %s is %s, but %s is %s", got->path,
                             format_list(got->info.shape, got->info.dims).text, expected->path,
                             format_list(expected->info.shape, expected->info.dims).text);
    if (mrt_mat_compare(&found, &got->mat, &expected->mat, absolute, relative) != MRT_OK)
        return print_failure("%s", mrt_last_error());
    int64_t index[MRT_MAX_ARRAY_DIMS];
    index_of_worst(index, got, &found);
    size_t count = mrt_mat_element_count(&got->mat);
    if (json) {
        json_t *result = JSON_OBJECT_OF(
            {"match", json_boolean(found.mismatches == 0)}, {"elements", json_count(count)},
            {"mismatches", json_count(found.mismatches)}, {"largest", json_finite(found.largest)},
            {"index", json_list(index, got->info.dims)}, {"a", json_finite(found.got)},
            {"b", json_finite(found.expected)});
        if (!print_json(result))
            return print_failure("%s", last_failure());
    } else {
        printf("%s: %zu of %zu elements are outside %g + %g * |B|\n", found.mismatches ? "differ" : "match",
               found.mismatches, count, absolute, relative);
        if (found.largest > 0)
            printf("largest difference: %.9g at %s, where A is %.10g and B is %.10g\n", found.largest,
                   format_list(index, got->info.dims).text, found.got, found.expected);
    }
    return found.mismatches ? EXIT_FAILURE : EXIT_SUCCESS;
}

int command_diff(int argc, char **argv) {
    double absolute = 1e-8;
    double relative = 1e-5;
    bool json = false;
    const command_option options[] = {
        {"atol", "X", "the absolute tolerance (default 1e-8)", .number = &absolute, .highest = DBL_MAX},
        {"rtol", "X", "the tolerance relative to |B| (default 1e-5)", .number = &relative,
         .highest = DBL_MAX},
        {"json", NULL, "print one object", .flag = &json},
        {0}};
    const command_syntax syntax = {
        .usage = "matrt diff A.npy B.npy [options]",
        .about = "Compares two arrays as numpy.allclose does, except that NaN matches NaN, and says\n"
                 "where they differ most. Exits with 0 if they match, and with 1 if not.",
        .options = options,
        .fewest_operands = 2,
        .most_operands = 2};
    word_list paths = parse_command_line(&syntax, argc, argv);
    operand got = {.path = paths.words[0]};
    operand expected = {.path = paths.words[1]};
    int exit_code;
    if (load(&got) && load(&expected))
        exit_code = report(&got, &expected, absolute, relative, json);
    else
        exit_code = print_failure("%s", mrt_last_error());
    mrt_mat_release(&got.mat);
    mrt_mat_release(&expected.mat);
    return exit_code;
}
