#include "tools/matrt/output_files.h"

#include "base/os_file.h"
#include "tools/matrt/model_file.h"

#include <errno.h>
#include <limits.h>
#include <matrt/npy.h>
#include <stdlib.h>
#include <string.h>

static char file_character(char c) { return (char)(c == '/' ? '_' : c); }

static int compare_file_names(const void *left, const void *right) {
    const char *a = *(const char *const *)left;
    const char *b = *(const char *const *)right;
    while (*a && file_character(*a) == file_character(*b)) {
        a++;
        b++;
    }
    return file_character(*a) - file_character(*b);
}

static bool names_differ(const mrt_model *model) {
    size_t count = (size_t)mrt_model_get_info(model).output_count;
    const char **names = malloc(count * sizeof *names);
    if (!names)
        return FAIL("out of memory");
    for (size_t i = 0; i < count; i++)
        names[i] = model_output(model, (int)i).name;
    qsort((void *)names, count, sizeof *names, compare_file_names);
    bool ok = true;
    for (size_t i = 1; ok && i < count; i++)
        if (compare_file_names(&names[i - 1], &names[i]) == 0)
            ok = FAIL("the outputs '%s' and '%s' would be written to the same file", names[i - 1], names[i]);
    free((void *)names);
    return ok;
}

static bool make_folder(const char *folder) {
    char path[OS_PATH_BYTES];
    int length = snprintf(path, sizeof path, "%s", folder);
    if (length == 0 || length >= OS_PATH_BYTES)
        return FAIL("the name of the output folder is %s", length == 0 ? "empty" : "too long");
    return mrt_file_make_folders(path) || FAIL("cannot make the folder %s: %s", path, strerror(errno));
}

bool output_files_prepare(const mrt_model *model, const char *folder) {
    return names_differ(model) && make_folder(folder);
}

/* NumPy's name for the type, on a little-endian machine. */
static const char *numpy_type(const char *type) {
    static const struct {
        const char *ours, *numpys;
    } names[] = {{"i32", "<i4"}, {"i64", "<i8"}, {"i8", "|i1"}, {"u8", "|u1"}, {"bool", "|b1"}};
    for (size_t i = 0; i < COUNT_OF(names); i++)
        if (strcmp(type, names[i].ours) == 0)
            return names[i].numpys;
    return "<f4";
}

static bool write_elements(FILE *file, const void *elements, size_t count, const mrt_mat *mat,
                           const char *type) {
    if (strcmp(type, "i64") != 0)
        return fwrite(elements, mat->elemsize, count, file) == count;
    /* A model's i64 comes out in a Mat of i32. */
    const int32_t *narrow = elements;
    for (size_t i = 0; i < count; i++) {
        int64_t wide = narrow[i];
        if (fwrite(&wide, sizeof wide, 1, file) != 1)
            return false;
    }
    return true;
}

/* That of a .npy file of version 1.0: a prefix, and a Python dict that is padded with spaces and a newline.
 */
static bool write_header(FILE *file, const char *type, const mrt_tensor_shape *shape) {
    /* The whole header must be a multiple of 64 bytes, and this has room for any shape. */
    enum { HEADER_BYTES = 192, PREFIX_BYTES = 10, DICT_BYTES = HEADER_BYTES - PREFIX_BYTES };
    /* The mark, the version, and the dict's length in two bytes. */
    static const unsigned char prefix[PREFIX_BYTES] = {0x93, 'N', 'U', 'M', 'P', 'Y', 1, 0, DICT_BYTES, 0};
    char dict[DICT_BYTES];
    int length = sprintf(dict, "{'descr': '%s', 'fortran_order': False, 'shape': (", numpy_type(type));
    for (int axis = 0; axis < shape->rank; axis++)
        length += sprintf(dict + length, "%d, ", shape->extents[axis]);
    sprintf(dict + length, ")}");
    if (fwrite(prefix, sizeof prefix, 1, file) != 1)
        return false;
    return fprintf(file, "%-*s\n", DICT_BYTES - 1, dict) == DICT_BYTES;
}

/* For a type or a shape that no Mat has, such as a scalar's, an empty one, or one that starts with a batch
 * of 1. */
static bool save_with_shape(const char *path, const mrt_mat *mat, const char *type,
                            const mrt_tensor_shape *shape) {
    FILE *file = mrt_file_stream(path, STREAM_WRITE);
    if (!file)
        return FAIL("cannot create %s: %s", path, strerror(errno));
    bool ok = write_header(file, type, shape);
    int planes = mrt_mat_plane_count(mat);
    for (int plane = 0; ok && plane < planes; plane++) {
        size_t count = mrt_mat_element_count(mat) / (size_t)planes;
        ok = write_elements(file, mrt_mat_plane_data(mat, plane), count, mat, type);
    }
    if (fclose(file) != 0)
        ok = false;
    return ok || FAIL("cannot write %s: %s", path, strerror(errno));
}

static bool write_output(const mrt_runner *runner, mrt_port port, const char *folder) {
    char path[OS_PATH_BYTES];
    if (snprintf(path, sizeof path, "%s/%s.npy", folder, port.name) >= (int)sizeof path)
        return FAIL("the path for the output '%.100s' is too long", port.name);
    for (char *c = path + strlen(folder) + 1; *c; c++)
        *c = file_character(*c);
    mrt_mat mat = {0};
    mrt_tensor_shape shape = {0};
    bool ok = succeeded(mrt_runner_get(runner, &mat, port.name)) &&
              succeeded(mrt_runner_get_shape(runner, &shape, port.name));
    /* The type of a blob that was picked by name may not show until the run. */
    const char *type = mat.data && mat.dtype != port.dtype ? mrt_dtype_name(mat.dtype) : port.type;
    bool mat_says_all = mat.data && mat.dims == shape.rank && strcmp(type, mrt_dtype_name(mat.dtype)) == 0;
    if (ok && mat_says_all)
        ok = succeeded(mrt_npy_save(path, &mat));
    else if (ok)
        ok = save_with_shape(path, &mat, type, &shape);
    mrt_mat_release(&mat);
    return ok;
}

bool output_files_write(const mrt_model *model, const mrt_runner *runner, const char *folder) {
    for (int i = 0; i < mrt_model_get_info(model).output_count; i++)
        if (!write_output(runner, model_output(model, i), folder))
            return false;
    return true;
}
