#include "model/graph/constant.h"

#include "base/os_mapping.h"
#include "model/graph/coded.h"
#include "model/graph/layout.h"

enum {
    TABLE_ENTRIES = 256,
    /* Below this a constant is copied out of its file, since a mapped page may have to be read from disk
       again. */
    FEWEST_MAPPED_BYTES = 1 << 20
};

static mrt_status describe(value *v, element_type type, const mrt_tensor_shape *shape) {
    if (shape_count(shape) > MAX_ELEMENTS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "a constant of shape %s is past the limit of %d elements",
                        SHAPE_TEXT(shape), MAX_ELEMENTS);
    v->nominal = (tensor){.type = type, .shape = *shape, .layout = mrt_natural_layout(shape)};
    v->producer = NULL;
    v->is_constant = true;
    v->has_nominal = true;
    v->has_fixed_shape = true;
    return MRT_OK;
}

/* Room for the elements of `v`, which keeps it. */
static mrt_status allocate_elements(graph *net, value *v, void **elements) {
    const tensor *x = &v->nominal;
    if (tensor_count(x) <= SMALL_CONSTANT_ELEMENTS) {
        *elements = mrt_store_array(&net->memory, tensor_count(x), type_bytes(x->type));
        return *elements ? MRT_OK : allocation_failure();
    }
    int element_bytes = (int)type_bytes(x->type);
    MRT_TRY(mrt_mat_create_2d(&v->owned, element_bytes, (int)tensor_count(x), MRT_U8, net->memory.allocator));
    *elements = v->owned.data;
    return MRT_OK;
}

static size_t source_bytes(const value *v) {
    size_t count = tensor_count(&v->nominal);
    switch (v->source.encoding) {
    case ENCODING_PLAIN: return tensor_bytes(&v->nominal);
    case ENCODING_TABLE: return TABLE_ENTRIES * sizeof(float) + count;
    case ENCODING_ZEROS: return 0;
    default: return count * sizeof(uint16_t);
    }
}

void mrt_constant_drop_pages(const value *v) {
    const coded_source *coded = coding_of(v);
    if (coded && coded->integers.is_mapped)
        mrt_os_drop_mapped_pages(coded->integers.bytes, tensor_count(&v->nominal) * type_bytes(coded->type));
    if (v->source.is_mapped)
        mrt_os_drop_mapped_pages(v->source.bytes, source_bytes(v));
}

static void let_go_of_source(value *v) {
    mrt_constant_drop_pages(v);
    v->source = (constant_source){0};
}

static mrt_status copy_from_source(graph *net, value *v) {
    void *elements;
    MRT_TRY(allocate_elements(net, v, &elements));
    mrt_constant_read(v, elements, 0, tensor_count(&v->nominal));
    let_go_of_source(v);
    v->nominal.data = elements;
    return MRT_OK;
}

value *mrt_constant_from_source(graph *net, element_type type, const mrt_tensor_shape *shape,
                                constant_source source) {
    value *v = mrt_graph_add_value(net);
    if (!v || describe(v, type, shape) != MRT_OK)
        return NULL;
    v->source = source;
    if (source.encoding == ENCODING_ZEROS)
        return v;
    if (shape_count(shape) <= SMALL_CONSTANT_ELEMENTS)
        return copy_from_source(net, v) == MRT_OK ? v : NULL;
    if (source.encoding == ENCODING_PLAIN && (uintptr_t)source.bytes % type_bytes(type) == 0)
        v->nominal.data = source.bytes;
    return v;
}

mrt_status mrt_constant_allocate(graph *net, value *v, const tensor *described, void **elements) {
    mrt_tensor_shape shape = described->shape; /* `described` may be the value's own */
    MRT_TRY(describe(v, described->type, &shape));
    MRT_TRY(allocate_elements(net, v, elements));
    v->nominal.data = *elements;
    return MRT_OK;
}

value *mrt_constant_new(graph *net, element_type type, const mrt_tensor_shape *shape, void **elements) {
    value *v = mrt_graph_add_value(net);
    if (!v || mrt_constant_allocate(net, v, &(tensor){.type = type, .shape = *shape}, elements) != MRT_OK)
        return NULL;
    return v;
}

static value *constant_copy(graph *net, element_type type, const mrt_tensor_shape *shape, const void *data) {
    void *elements;
    value *v = mrt_constant_new(net, type, shape, &elements);
    if (v && shape_count(shape) > 0)
        memcpy(elements, data, tensor_bytes(&v->nominal));
    return v;
}

value *mrt_constant_float(graph *net, float number) {
    return constant_copy(net, TYPE_F32, &(mrt_tensor_shape){.rank = 0}, &number);
}

value *mrt_constant_floats(graph *net, const float *numbers, int count) {
    return constant_copy(net, TYPE_F32, &(mrt_tensor_shape){1, {count}}, numbers);
}

value *mrt_constant_integers(graph *net, const int64_t *numbers, int count) {
    return constant_copy(net, TYPE_I64, &(mrt_tensor_shape){1, {count}}, numbers);
}

static void look_up(float *target, const unsigned char *source, size_t first, size_t count) {
    float table[TABLE_ENTRIES];
    memcpy(table, source, sizeof table);
    const unsigned char *indices = source + sizeof table + first;
    for (size_t i = 0; i < count; i++)
        target[i] = table[indices[i]];
}

void mrt_constant_read(const value *v, void *target, size_t first, size_t count) {
    size_t element_bytes = type_bytes(v->nominal.type);
    const unsigned char *source = v->nominal.data ? v->nominal.data : v->source.bytes;
    constant_encoding encoding = v->nominal.data ? ENCODING_PLAIN : v->source.encoding;
    if (count == 0)
        return;
    switch (encoding) {
    case ENCODING_PLAIN: memcpy(target, source + first * element_bytes, count * element_bytes); break;
    case ENCODING_F16:
        mrt_cast_array(target, MRT_F32, source + first * sizeof(uint16_t), MRT_F16, count);
        break;
    case ENCODING_BF16:
        mrt_cast_array(target, MRT_F32, source + first * sizeof(uint16_t), MRT_BF16, count);
        break;
    case ENCODING_TABLE: look_up(target, source, first, count); break;
    case ENCODING_CODED: mrt_coded_read(v->source.bytes, target, first, count); break;
    case ENCODING_ZEROS: memset(target, 0, count * element_bytes); break;
    }
}

mrt_status mrt_constant_decode(graph *net, value *v) {
    return v->nominal.data ? MRT_OK : copy_from_source(net, v);
}

mrt_status mrt_constant_keep(graph *net, value *v) {
    bool lies_in_source = v->nominal.data && v->nominal.data == v->source.bytes;
    if (!lies_in_source)
        return mrt_constant_decode(net, v);
    bool stays_mapped = v->source.is_mapped && tensor_bytes(&v->nominal) >= FEWEST_MAPPED_BYTES;
    return stays_mapped ? MRT_OK : copy_from_source(net, v);
}

mrt_status mrt_constant_as_mat(const value *v, mrt_mat *mat, mrt_shape layout, bool writable,
                               mrt_allocator *allocator) {
    if (v->nominal.type != TYPE_F32)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "weights of type %s are not supported",
                        mrt_type_name(v->nominal.type));
    if (layout_count(layout) != tensor_count(&v->nominal))
        return MRT_FAIL(MRT_ERR_SHAPE, "weights of shape %s should have %zu values",
                        SHAPE_TEXT(&v->nominal.shape), layout_count(layout));
    if (v->nominal.data && !writable)
        return mrt_mat_wrap_const(mat, v->nominal.data, tensor_bytes(&v->nominal), layout, MRT_F32, NULL);
    MRT_TRY(mrt_mat_create(mat, layout, MRT_F32, 1, allocator));
    size_t planes = (size_t)mrt_mat_plane_count(mat);
    size_t plane_values = layout_count(layout) / planes;
    for (size_t plane = 0; plane < planes; plane++)
        mrt_constant_read(v, mrt_mat_plane_data(mat, (int)plane), plane * plane_values, plane_values);
    return MRT_OK;
}

void mrt_constant_release(value *v) {
    if (tensor_count(&v->nominal) <= SMALL_CONSTANT_ELEMENTS)
        return;
    let_go_of_source(v);
    mrt_mat_release(&v->owned);
    v->source.encoding = ENCODING_ZEROS;
    v->nominal.data = NULL;
}

bool mrt_constant_scalar(const value *v, double *number) {
    if (!v || !v->is_constant || !v->nominal.data || tensor_count(&v->nominal) != 1)
        return false;
    if (v->nominal.type == TYPE_F32)
        *number = *(const float *)v->nominal.data;
    else
        *number = (double)mrt_integer_at(v->nominal.data, v->nominal.type, 0);
    return true;
}
