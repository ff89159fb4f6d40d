/* .npy files: a magic string, a version, a length, a Python dictionary and the elements. They are read, not
 * mapped, so that one rewritten meanwhile cannot fault. */
#include "base/file_kind.h"
#include "base/os_file.h"
#include "mat/exchange/foreign.h"
#include "mat/internal.h"

#include <inttypes.h>
#include <matrt/npy.h>
#include <stdlib.h>
#include <string.h>

static const char magic[] = "\x93NUMPY";
enum { MAGIC_BYTES = sizeof magic - 1, VERSION_BYTES = 2, MOST_DIGITS = 18 };

/* NumPy itself refuses a dictionary of over 10,000 bytes, and writes about 120 for an array of numbers. */
enum { MAX_HEADER_BYTES = 16384, WRITTEN_HEADER_BYTES = 128 };

/* The parser moves `*at` along text that ends with a NUL. */
static void skip_spaces(char **at) { *at += strspn(*at, " \t\n\v\f\r"); }

static bool take(char **at, const char *word) {
    skip_spaces(at);
    bool found = strncmp(*at, word, strlen(word)) == 0;
    *at += found ? strlen(word) : 0;
    return found;
}

/* Printable ASCII, in either kind of quotes. A NUL takes the place of the closing one. */
static const char *take_string(char **at) {
    if (!take(at, "'") && !take(at, "\""))
        return NULL;
    const char *string = *at;
    for (; **at != string[-1]; ++*at)
        if (**at < ' ' || **at > '~')
            return NULL;
    *(*at)++ = '\0';
    return string;
}

static bool take_count(char **at, int64_t *count) {
    skip_spaces(at);
    size_t digits = strspn(*at, "0123456789");
    if (digits == 0 || digits > MOST_DIGITS)
        return false;
    *count = strtoll(*at, at, 10);
    take(at, "L"); /* Python 2 wrote long integers so */
    return true;
}

static mrt_status lacks(const char *key) { return MRT_FAIL(MRT_ERR_FORMAT, "the header lacks '%s'", key); }

static mrt_status damaged(const char *what) {
    return MRT_FAIL(MRT_ERR_FORMAT, "the header is damaged: %s", what);
}

static mrt_status parse_shape(foreign_array *array, char **at) {
    if (!take(at, "("))
        return damaged("'shape' is not a tuple");
    array->dims = 0;
    for (bool may_go_on = true; !take(at, ")"); may_go_on = take(at, ",")) {
        if (array->dims == MRT_MAX_ARRAY_DIMS)
            return MRT_FAIL(MRT_ERR_UNSUPPORTED, "the array has more than %d axes", MRT_MAX_ARRAY_DIMS);
        if (!may_go_on || !take_count(at, &array->shape[array->dims++]))
            return damaged("'shape' holds something other than counts");
    }
    return MRT_OK;
}

static mrt_status parse_type(foreign_array *array, char **at) {
    if (take(at, "["))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "the elements are records, not plain numbers");
    const char *name = take_string(at);
    if (!name)
        return damaged("'descr' is not the name of a type");
    array->big_endian = name[0] == '>';
    /* NumPy has no letter for the types of ml_dtypes, which JAX and TensorFlow use, and saves them as raw
     * bytes with a byte order. Its own raw bytes have none, and bfloat16 is the only such type of two bytes.
     */
    if (strcmp(name, "<V2") == 0 || strcmp(name, ">V2") == 0) {
        array->type = mrt_number_types()[MRT_BF16];
        return MRT_OK;
    }
    if (name[0] && (strcmp(name + 1, "V2") == 0 || strcmp(name + 1, "V1") == 0))
        return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                        "the elements are '%s', raw bytes that were perhaps %s; save them as float32", name,
                        name[2] == '2' ? "bfloat16" : "8-bit floats");
    for (const number_type *type = mrt_number_types(); type->name; type++) {
        char spelling[24];
        snprintf(spelling, sizeof spelling, "%c%zu", type->npy_letter, type->bytes);
        if (type->npy_letter && strcmp(name + (strspn(name, "<>|=") > 0), spelling) == 0) {
            array->type = *type;
            return MRT_OK;
        }
    }
    return MRT_FAIL(MRT_ERR_UNSUPPORTED, "the elements are '%.32s', which is not a type of real number",
                    name);
}

/* `text` has room for one byte more. */
static mrt_status parse_dictionary(foreign_array *array, char *text, size_t length) {
    char *at = text;
    char *end = text + length;
    *end = '\0';
    bool has_type = false, has_shape = false, has_order = false, fortran = false;
    if (!take(&at, "{"))
        return damaged("it is not a dictionary");
    for (bool may_go_on = true; !take(&at, "}"); may_go_on = take(&at, ",")) {
        const char *key = may_go_on ? take_string(&at) : NULL;
        if (!key || !take(&at, ":"))
            return damaged("a key or the closing brace is missing");
        if (strcmp(key, "descr") == 0) {
            MRT_TRY(parse_type(array, &at));
            has_type = true;
        } else if (strcmp(key, "shape") == 0) {
            MRT_TRY(parse_shape(array, &at));
            has_shape = true;
        } else if (strcmp(key, "fortran_order") == 0) {
            fortran = take(&at, "True");
            if (!fortran && !take(&at, "False"))
                return damaged("'fortran_order' is neither True nor False");
            has_order = true;
        } else {
            return MRT_FAIL(MRT_ERR_FORMAT, "the header has the unknown key '%.32s'", key);
        }
    }
    skip_spaces(&at);
    if (at != end)
        return damaged("text follows the dictionary");
    if (!has_type)
        return lacks("descr");
    if (!has_shape)
        return lacks("shape");
    if (!has_order)
        return lacks("fortran_order");
    mrt_foreign_set_order(array, fortran);
    return MRT_OK;
}

/* A file, or its bytes in memory. */
typedef struct npy_source {
    const input_file *file;
    const char *memory;
    uint64_t bytes;
} npy_source;

static mrt_status read_source(const npy_source *source, void *to, size_t bytes, size_t offset) {
    if (source->file)
        return mrt_file_read(source->file, to, bytes, offset);
    memcpy(to, source->memory + offset, bytes);
    return MRT_OK;
}

/* Finds where the dictionary lies. `start` holds the first `size` bytes of the file. */
static mrt_status parse_prefix(size_t *offset, size_t *length, const char *start, size_t size) {
    if (size == 0)
        return MRT_FAIL(MRT_ERR_FORMAT, "it is empty");
    if (memcmp(start, magic, size_min(size, MAGIC_BYTES)) != 0)
        return MRT_FAIL(MRT_ERR_FORMAT, "it is %s", file_kind_mismatch(start, size, "a .npy file").text);
    if (size < MAGIC_BYTES + VERSION_BYTES + sizeof(uint32_t))
        return MRT_FAIL(MRT_ERR_FORMAT, "it is cut short, within the header");
    unsigned major = (unsigned char)start[MAGIC_BYTES];
    unsigned minor = (unsigned char)start[MAGIC_BYTES + 1];
    if (major < 1 || major > 3 || minor != 0)
        return MRT_FAIL(MRT_ERR_FORMAT, "its format version is %u.%u, but only 1.0 to 3.0 are known", major,
                        minor);
    uint32_t claimed = 0;
    size_t length_bytes = major == 1 ? sizeof(uint16_t) : sizeof(uint32_t);
    memcpy(&claimed, start + MAGIC_BYTES + VERSION_BYTES, length_bytes);
    *offset = MAGIC_BYTES + VERSION_BYTES + length_bytes;
    *length = claimed;
    if (claimed > MAX_HEADER_BYTES - *offset)
        return MRT_FAIL(MRT_ERR_FORMAT, "the header claims %" PRIu32 " bytes, but the limit is %zu", claimed,
                        MAX_HEADER_BYTES - *offset);
    return MRT_OK;
}

/* For a dictionary that was padded far more than NumPy pads it, and is too long for the stack. */
static mrt_status read_long_dictionary(foreign_array *array, const npy_source *source, size_t offset,
                                       size_t length) {
    mrt_allocator *workspace = mrt_current_workspace_allocator();
    char *text = mrt_alloc(workspace, length + 1);
    if (!text)
        return allocation_status();
    mrt_status status = read_source(source, text, length, offset);
    if (status == MRT_OK)
        status = parse_dictionary(array, text, length);
    mrt_free(workspace, text);
    return status;
}

static mrt_status read_header(foreign_array *array, size_t *data_offset, const npy_source *source) {
    char start[FILE_KIND_BYTES + 1];
    size_t size = source->bytes < FILE_KIND_BYTES ? (size_t)source->bytes : FILE_KIND_BYTES;
    size_t offset;
    size_t length;
    MRT_TRY(read_source(source, start, size, 0));
    MRT_TRY(parse_prefix(&offset, &length, start, size));
    *data_offset = offset + length;
    if (*data_offset > source->bytes)
        return MRT_FAIL(MRT_ERR_FORMAT, "it is cut short, within the header");
    *array = (foreign_array){0};
    if (*data_offset <= size)
        MRT_TRY(parse_dictionary(array, start + offset, length));
    else
        MRT_TRY(read_long_dictionary(array, source, offset, length));
    /* More than that may follow: np.save can append several arrays to one file. */
    size_t needed = mrt_foreign_bytes(array);
    if (needed > source->bytes - *data_offset)
        return MRT_FAIL(MRT_ERR_FORMAT,
                        "it is cut short: the header claims %s%zu bytes of data, but %" PRIu64 " follow",
                        needed == SIZE_MAX ? "over " : "", needed, source->bytes - *data_offset);
    return MRT_OK;
}

static mrt_status read_array(mrt_mat *made, const input_file *file, const mrt_load_options *options,
                             mrt_allocator *allocator) {
    foreign_array array;
    import_plan plan;
    size_t offset;
    MRT_TRY(read_header(&array, &offset, &(npy_source){.file = file, .bytes = file->bytes}));
    MRT_TRY(mrt_foreign_plan(&plan, &array, options));
    size_t bytes = mrt_foreign_bytes(&array);
    if (plan.cstep) {
        MRT_TRY(mrt_mat_create(made, plan.shape, plan.dtype, 1, allocator));
        MRT_TRY(mrt_file_read(file, made->data, bytes, offset));
        mrt_mat_spread_planes(made);
        return MRT_OK;
    }
    mrt_allocator *workspace = mrt_current_workspace_allocator();
    void *data = mrt_alloc(workspace, bytes);
    if (!data)
        return allocation_status();
    array.data = data;
    mrt_status status = mrt_file_read(file, data, bytes, offset);
    if (status == MRT_OK)
        status = mrt_foreign_import(made, &array, options, allocator);
    mrt_free(workspace, data);
    return status;
}

mrt_status mrt_npy_load(mrt_mat *mat, const char *path, const mrt_load_options *options,
                        mrt_allocator *allocator) {
    MRT_TRY(check_pointer("npy", "mat", mat));
    MRT_TRY(check_pointer("npy", "path", path));
    input_file file;
    MRT_TRY(blame(path, mrt_file_open(&file, path)));
    mrt_mat made = {0};
    mrt_status status = blame(path, read_array(&made, &file, options, allocator));
    mrt_file_close(&file);
    if (status == MRT_OK)
        return mat_move(mat, &made);
    mrt_mat_release(&made);
    return status;
}

mrt_status mrt_npy_decode(mrt_mat *mat, const void *data, size_t bytes, const mrt_load_options *options,
                          mrt_allocator *allocator) {
    MRT_TRY(check_pointer("npy", "mat", mat));
    MRT_TRY(check_pointer("npy", "data", data));
    foreign_array array;
    size_t offset;
    MRT_TRY(blame("npy", read_header(&array, &offset, &(npy_source){.memory = data, .bytes = bytes})));
    array.data = (const char *)data + offset;
    return blame("npy", mrt_foreign_import(mat, &array, options, allocator));
}

mrt_status mrt_npy_describe(mrt_array_info *info, const char *path) {
    MRT_TRY(check_pointer("npy", "info", info));
    MRT_TRY(check_pointer("npy", "path", path));
    input_file file;
    MRT_TRY(blame(path, mrt_file_open(&file, path)));
    foreign_array array;
    size_t offset;
    mrt_status status =
        blame(path, read_header(&array, &offset, &(npy_source){.file = &file, .bytes = file.bytes}));
    mrt_file_close(&file);
    if (status == MRT_OK)
        mrt_foreign_describe(info, &array);
    return status;
}

/* For any type but bf16. */
static void format_header(char header[WRITTEN_HEADER_BYTES], mrt_shape shape, mrt_dtype dtype) {
    enum { BYTES = WRITTEN_HEADER_BYTES, PREFIX = MAGIC_BYTES + 4 };
    number_type type = mrt_number_types()[dtype];
    int at =
        snprintf(header, BYTES, "%s%c%c%c%c{'descr': '%c%c%zu', 'fortran_order': False, 'shape': (", magic, 1,
                 0, BYTES - PREFIX, 0, type.bytes == 1 ? '|' : '<', type.npy_letter, type.bytes);
    for (int axis = 0; axis < shape.dims; axis++)
        at += snprintf(header + at, (size_t)(BYTES - at), axis ? ", %d" : "%d", *shape_extent(&shape, axis));
    at += snprintf(header + at, (size_t)(BYTES - at), shape.dims == 1 ? ",), }" : "), }");
    memset(header + at, ' ', (size_t)(BYTES - at));
    header[BYTES - 1] = '\n';
}

static mrt_status write_file(const char *path, const mrt_mat *unpacked) {
    char header[WRITTEN_HEADER_BYTES];
    format_header(header, mrt_mat_shape(unpacked), unpacked->dtype);
    output_file file;
    MRT_TRY(mrt_file_begin(&file, path));
    mrt_status status = mrt_file_write(&file, header, sizeof header);
    int runs = mrt_mat_is_dense(unpacked) ? 1 : unpacked->c;
    size_t run_bytes = mrt_mat_element_count(unpacked) / (size_t)runs * unpacked->elemsize;
    for (int run = 0; run < runs && status == MRT_OK; run++)
        status = mrt_file_write(&file, mrt_mat_plane_data(unpacked, run), run_bytes);
    return mrt_file_finish(&file, status);
}

mrt_status mrt_npy_save(const char *path, const mrt_mat *mat) {
    MRT_TRY(check_pointer("npy", "path", path));
    MRT_TRY(check_mat(path, "mat", mat));
    mrt_allocator *workspace = mrt_current_workspace_allocator();
    mrt_mat plain = {0};
    mrt_status status = mrt_mat_pack(&plain, mat, 1, workspace);
    if (status == MRT_OK && plain.dtype == MRT_BF16)
        status = mrt_mat_cast(&plain, &plain, MRT_F32, workspace);
    if (status == MRT_OK)
        status = write_file(path, &plain);
    mrt_mat_release(&plain);
    return blame(path, status);
}
