#include "model/onnx/tensors.h"

#include "base/os_file.h"
#include "model/graph/constant.h"
#include "model/graph/operators/integers.h"

#include <inttypes.h>

typedef struct type_traits {
    const char *name;
    size_t bytes; /* 0 if it is not supported */
    element_type held_as;
    int field; /* that lists the elements, where they are not raw bytes */
    wire_kind kind;
} type_traits;

static const type_traits types[ONNX_TYPE_COUNT] = {
    [ONNX_UNDEFINED] = {"undefined"},
    [ONNX_F32] = {"float", 4, TYPE_F32, TENSOR_FLOATS, WIRE_32_BITS},
    [ONNX_U8] = {"uint8", 1, TYPE_U8, TENSOR_INT32S},
    [ONNX_I8] = {"int8", 1, TYPE_I8, TENSOR_INT32S},
    [ONNX_U16] = {"uint16", 2, TYPE_I32, TENSOR_INT32S},
    [ONNX_I16] = {"int16", 2, TYPE_I32, TENSOR_INT32S},
    [ONNX_I32] = {"int32", 4, TYPE_I32, TENSOR_INT32S},
    [ONNX_I64] = {"int64", 8, TYPE_I64, TENSOR_INT64S},
    [ONNX_STRING] = {"string"},
    [ONNX_BOOL] = {"bool", 1, TYPE_BOOL, TENSOR_INT32S},
    [ONNX_F16] = {"float16", 2, TYPE_F32, TENSOR_INT32S},
    [ONNX_F64] = {"double", 8, TYPE_F32, TENSOR_DOUBLES, WIRE_64_BITS},
    [ONNX_U32] = {"uint32", 4, TYPE_I64, TENSOR_UINT64S},
    [ONNX_U64] = {"uint64", 8, TYPE_I64, TENSOR_UINT64S},
    [ONNX_COMPLEX64] = {"complex64"},
    [ONNX_COMPLEX128] = {"complex128"},
    [ONNX_BF16] = {"bfloat16", 2, TYPE_F32, TENSOR_INT32S}};

mrt_status mrt_onnx_type(onnx_type *type, int64_t number) {
    *type = ONNX_UNDEFINED;
    if (number < 0 || number >= ONNX_TYPE_COUNT)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "element type %" PRId64 " is not supported", number);
    if (types[number].bytes == 0)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "the element type %s is not supported", types[number].name);
    *type = (onnx_type)number;
    return MRT_OK;
}

element_type mrt_onnx_held_as(onnx_type type) { return types[type].held_as; }

mrt_status mrt_onnx_copy_text(store *memory, const char **copy, wire text) {
    enum { LONGEST_TEXT = 1 << 16 };
    if (text.size > LONGEST_TEXT)
        return MRT_FAIL(MRT_ERR_FORMAT, "a name of %zu bytes is past the limit of %d", text.size,
                        LONGEST_TEXT);
    *copy = mrt_store_copy(memory, text.start, text.size);
    return *copy ? MRT_OK : allocation_failure();
}

/* ---- Shapes ---- */

static mrt_status append_extent(mrt_tensor_shape *shape, int64_t extent) {
    if (shape->rank == MRT_MAX_RANK)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a rank above %d is not supported", MRT_MAX_RANK);
    if (extent > MRT_MAX_EXTENT)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "an extent of %" PRId64 " is past the limit of %d", extent,
                        MRT_MAX_EXTENT);
    shape->extents[shape->rank++] = extent < 0 ? MRT_UNKNOWN : (int)extent;
    return MRT_OK;
}

static mrt_status read_shape(mrt_tensor_shape *shape, wire message) {
    *shape = (mrt_tensor_shape){0};
    wire_numbers extents = {message, TENSOR_EXTENTS, WIRE_VARINT};
    for (uint64_t extent; mrt_wire_next_number(&extents, &extent);)
        MRT_TRY(append_extent(shape, (int64_t)extent));
    if (!mrt_shape_is_known(shape))
        return MRT_FAIL(MRT_ERR_FORMAT, "it has a negative extent");
    if (shape_count(shape) > MAX_ELEMENTS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "its shape, %s, is past the limit of %d elements",
                        SHAPE_TEXT(shape), MAX_ELEMENTS);
    return MRT_OK;
}

mrt_status mrt_onnx_read_port(port *declared, onnx_type *type, wire message) {
    declared->shape.rank = MRT_UNKNOWN;
    wire described = mrt_wire_field(mrt_wire_field(message, PORT_TYPE), TYPE_OF_TENSOR);
    if (!described.start)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "values that are not tensors are not supported");
    MRT_TRY(mrt_onnx_type(type, mrt_wire_integer(described, TENSOR_TYPE_ELEMENT, 0)));
    declared->type = types[*type].held_as;
    wire axes = mrt_wire_field(described, TENSOR_TYPE_SHAPE);
    if (!axes.start)
        return MRT_OK;
    mrt_tensor_shape shape = {0};
    for (wire axis; mrt_wire_next(&axes, SHAPE_AXIS, &axis);)
        MRT_TRY(append_extent(&shape, mrt_wire_integer(axis, AXIS_EXTENT, MRT_UNKNOWN)));
    declared->shape = shape;
    declared->has_fixed_rank = true;
    return MRT_OK;
}

/* ---- External data ---- */

static wire external_entry(wire message, const char *key) {
    for (wire entry; mrt_wire_next(&message, TENSOR_EXTERNAL, &entry);)
        if (mrt_wire_equals(mrt_wire_field(entry, ENTRY_KEY), key))
            return mrt_wire_field(entry, ENTRY_VALUE);
    return (wire){0};
}

/* It saturates, and leaves `*number` alone if there is no such entry. */
static mrt_status read_external_number(size_t *number, wire message, const char *key) {
    wire digits = external_entry(message, key);
    if (digits.size > 0)
        *number = 0;
    for (size_t i = 0; i < digits.size; i++) {
        if (digits.start[i] < '0' || digits.start[i] > '9')
            return MRT_FAIL(MRT_ERR_FORMAT, "the %s of its external data is not a number", key);
        *number = size_add(size_mul(*number, 10), (size_t)(digits.start[i] - '0'));
    }
    return MRT_OK;
}

static mrt_status map_external_file(tensor_reader *reader, mapped_file **mapping, const char *name) {
    *mapping = mrt_name_table_find(&reader->external_files, name);
    if (*mapping)
        return MRT_OK;
    if (!reader->file->path)
        return MRT_FAIL(MRT_ERR_ARGUMENT,
                        "its data is in the file '%s', so the model must be loaded by its path", name);
    STORE_NEW(&reader->net->memory, *mapping, 1);
    mrt_status status = mrt_file_map_beside(*mapping, reader->file->path, name);
    if (status != MRT_OK)
        return MRT_FAIL(status, "its data is in the file '%s': %s", name, mrt_last_error());
    MRT_TRY(mrt_graph_add_mapping(reader->net, *mapping));
    return mrt_name_table_set(&reader->external_files, name, *mapping);
}

static mrt_status find_external_data(tensor_reader *reader, wire *raw, wire message, size_t bytes) {
    const char *name;
    MRT_TRY(mrt_onnx_copy_text(reader->external_files.memory, &name, external_entry(message, "location")));
    size_t offset = 0;
    size_t length = bytes;
    MRT_TRY(read_external_number(&offset, message, "offset"));
    MRT_TRY(read_external_number(&length, message, "length"));
    mapped_file *mapping;
    MRT_TRY(map_external_file(reader, &mapping, name));
    if (offset > mapping->bytes || length > mapping->bytes - offset)
        return MRT_FAIL(MRT_ERR_FORMAT, "its %zu bytes from %zu on are past the end of '%s', which has %zu",
                        length, offset, name, mapping->bytes);
    *raw = (wire){length ? (const unsigned char *)mapping->data + offset : NULL, length};
    return MRT_OK;
}

/* ---- Elements ---- */

static mrt_status store_element(void *elements, size_t index, onnx_type type, uint64_t bits) {
    float *floats = elements;
    double wide;
    switch (type) {
    case ONNX_F32: floats[index] = mrt_float_from_bits(bits); return MRT_OK;
    case ONNX_F64:
        memcpy(&wide, &bits, sizeof wide);
        floats[index] = (float)wide;
        return MRT_OK;
    case ONNX_F16:
    case ONNX_BF16:
        mrt_cast_array(&floats[index], MRT_F32, &(uint16_t){(uint16_t)bits},
                       type == ONNX_F16 ? MRT_F16 : MRT_BF16, 1);
        return MRT_OK;
    case ONNX_I16: bits = (uint64_t)(int16_t)bits; break;
    default: break;
    }
    if (type == ONNX_U64 && bits > INT64_MAX)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a uint64 of 2^63 or more is not supported");
    store_integer(elements, types[type].held_as, index, (int64_t)bits);
    return MRT_OK;
}

static mrt_status decode_list(graph *net, value **constant, onnx_type type, const mrt_tensor_shape *shape,
                              wire message) {
    wire_numbers list = {message, types[type].field, types[type].kind};
    size_t count = mrt_wire_count_numbers(list);
    if (count != shape_count(shape))
        return MRT_FAIL(MRT_ERR_FORMAT, "it has %zu values, but its shape is %s", count, SHAPE_TEXT(shape));
    void *elements;
    *constant = mrt_constant_new(net, types[type].held_as, shape, &elements);
    if (!*constant)
        return allocation_failure();
    uint64_t bits;
    for (size_t i = 0; i < count && mrt_wire_next_number(&list, &bits); i++)
        MRT_TRY(store_element(elements, i, type, bits));
    return MRT_OK;
}

static mrt_status decode_raw(graph *net, value **constant, onnx_type type, const mrt_tensor_shape *shape,
                             wire raw) {
    void *elements;
    *constant = mrt_constant_new(net, types[type].held_as, shape, &elements);
    if (!*constant)
        return allocation_failure();
    size_t bytes = types[type].bytes;
    for (size_t i = 0; i < raw.size / bytes; i++) {
        uint64_t bits = 0;
        memcpy(&bits, raw.start + i * bytes, bytes);
        MRT_TRY(store_element(elements, i, type, bits));
    }
    return MRT_OK;
}

static mrt_status use_source(graph *net, value **constant, onnx_type type, const mrt_tensor_shape *shape,
                             constant_source source) {
    *constant = mrt_constant_from_source(net, types[type].held_as, shape, source);
    return *constant ? MRT_OK : allocation_failure();
}

mrt_status mrt_onnx_read_tensor(tensor_reader *reader, value **constant, onnx_type *type, wire message) {
    graph *net = reader->net;
    mrt_tensor_shape shape;
    MRT_TRY(mrt_onnx_type(type, mrt_wire_integer(message, TENSOR_TYPE, 0)));
    MRT_TRY(read_shape(&shape, message));
    const type_traits *traits = &types[*type];
    size_t bytes = size_mul(shape_count(&shape), traits->bytes);

    wire raw = mrt_wire_field(message, TENSOR_RAW);
    if (mrt_wire_integer(message, TENSOR_IS_EXTERNAL, 0)) {
        mrt_status status = find_external_data(reader, &raw, message, bytes);
        if (status == MRT_ERR_IO && reader->needs_no_weights)
            return use_source(net, constant, *type, &shape, (constant_source){.encoding = ENCODING_ZEROS});
        MRT_TRY(status);
    } else if (raw.size == 0) {
        /* A packed list of floats is their raw bytes too. */
        raw = mrt_wire_packed(message, TENSOR_FLOATS);
        if (*type != ONNX_F32 || raw.size != bytes)
            return decode_list(net, constant, *type, &shape, message);
    }
    if (raw.size != bytes)
        return MRT_FAIL(MRT_ERR_FORMAT, "it has %zu bytes, but %s values of shape %s take %zu", raw.size,
                        traits->name, SHAPE_TEXT(&shape), bytes);

    constant_source source = {raw.start, ENCODING_PLAIN, reader->file->path != NULL};
    if (*type == ONNX_F16 || *type == ONNX_BF16)
        source.encoding = *type == ONNX_F16 ? ENCODING_F16 : ENCODING_BF16;
    else if (traits->bytes != type_bytes(traits->held_as) || *type == ONNX_U64 || *type == ONNX_BOOL)
        return decode_raw(net, constant, *type, &shape, raw);
    return bytes ? use_source(net, constant, *type, &shape, source)
                 : decode_raw(net, constant, *type, &shape, raw);
}
