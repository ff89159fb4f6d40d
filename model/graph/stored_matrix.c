#include "model/graph/stored_matrix.h"

#include "base/os_mapping.h"
#include "mat/mapped.h"

static bool find_stored_type(mrt_dtype *dtype, const value *v) {
    switch (v->nominal.data ? ENCODING_PLAIN : v->source.encoding) {
    case ENCODING_PLAIN: *dtype = MRT_F32; return true;
    case ENCODING_F16: *dtype = MRT_F16; return true;
    case ENCODING_BF16: *dtype = MRT_BF16; return true;
    default: return false;
    }
}

bool mrt_stored_mat(mrt_mat *mat, const value *v, mrt_shape layout) {
    mrt_dtype dtype;
    if (v->nominal.type != TYPE_F32 || tensor_count(&v->nominal) != layout_count(layout) ||
        !find_stored_type(&dtype, v))
        return false;
    const char *bytes = v->nominal.data ? v->nominal.data : v->source.bytes;
    size_t misalignment = (uintptr_t)bytes % mrt_dtype_size(dtype); /* which a wrap would refuse */
    if (mrt_mat_wrap_const(mat, bytes - misalignment, SIZE_MAX, layout, dtype, NULL) != MRT_OK)
        return false;
    mat->data = (char *)mat->data + misalignment;
    if (v->source.is_mapped && bytes == v->source.bytes)
        mat_mark_mapped(mat);
    return true;
}

void mrt_drop_stored_rows(const mrt_mat *mat, size_t first, size_t end) {
    size_t row_bytes = stored_row_bytes(mat);
    if (mat_is_mapped(mat))
        mrt_os_drop_mapped_pages((const char *)mat->data + first * row_bytes, (end - first) * row_bytes);
}
