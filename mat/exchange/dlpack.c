/* Sharing Mats with other libraries through DLPack, in both directions. */
#include "mat/exchange/foreign.h"
#include "mat/internal.h"

#include <inttypes.h>
#include <matrt/dlpack.h>

/* DLPack's binary interface. It is frozen, and distributions ship headers that lack the versioned form. */
typedef struct dl_tensor {
    void *data;
    int32_t device_type, device_id;
    int32_t dims;
    uint8_t type_code, type_bits;
    uint16_t type_lanes;
    int64_t *shape, *strides; /* strides count elements, and may be NULL for C order */
    uint64_t byte_offset;
} dl_tensor;

typedef struct DLManagedTensor {
    dl_tensor tensor;
    void *context;
    void (*deleter)(struct DLManagedTensor *self);
} dl_legacy;

typedef struct DLManagedTensorVersioned {
    uint32_t major, minor;
    void *context;
    void (*deleter)(struct DLManagedTensorVersioned *self);
    uint64_t flags;
    dl_tensor tensor;
} dl_versioned;

enum { DL_CPU = 1, DL_CUDA_HOST = 3, DL_ROCM_HOST = 11 };
enum { DL_READ_ONLY = 1, DL_IS_COPIED = 2 };

/* An exported Mat. It keeps the storage alive until the consumer calls either form's deleter. */
typedef struct loan {
    dl_legacy legacy;
    dl_versioned versioned;
    mrt_mat mat;
    int64_t shape[MRT_MAX_DIMS], strides[MRT_MAX_DIMS];
} loan;

static void end_loan(loan *lent) {
    mrt_mat_release(&lent->mat);
    mrt_free(mrt_system_allocator(), lent);
}

static void delete_legacy(dl_legacy *self) { end_loan(self->context); }
static void delete_versioned(dl_versioned *self) { end_loan(self->context); }

static loan *lend(const mrt_mat *mat, bool can_be_read_only) {
    if (check_mat("dlpack", "mat", mat))
        return NULL;
    mrt_mat plain = {0};
    mrt_status status = mrt_mat_pack(&plain, mat, 1, NULL);
    if (status == MRT_OK && !can_be_read_only && !mrt_mat_is_writable(&plain))
        status = mrt_mat_clone(&plain, &plain, NULL);
    loan *lent = NULL;
    if (status == MRT_OK)
        lent = mrt_alloc(mrt_system_allocator(), sizeof *lent);
    if (!lent) {
        mrt_prefix_error("dlpack", allocation_status());
        mrt_mat_release(&plain);
        return NULL;
    }
    number_type type = mrt_number_types()[plain.dtype];
    dl_tensor tensor = {.data = plain.data,
                        .device_type = DL_CPU,
                        .dims = plain.dims,
                        .type_code = (uint8_t)type.kind,
                        .type_bits = (uint8_t)(8 * type.bytes),
                        .type_lanes = 1,
                        .shape = lent->shape,
                        .strides = lent->strides};
    uint64_t flags = 0;
    if (!mrt_mat_is_writable(&plain))
        flags |= DL_READ_ONLY;
    if (plain.data != mat->data)
        flags |= DL_IS_COPIED;
    *lent = (loan){.legacy = {.tensor = tensor, .context = lent, .deleter = delete_legacy},
                   .versioned = {.major = 1,
                                 .context = lent,
                                 .deleter = delete_versioned,
                                 .flags = flags,
                                 .tensor = tensor},
                   .mat = plain};
    mrt_shape shape = mrt_mat_shape(&plain);
    int64_t stride = 1;
    for (int axis = shape.dims - 1; axis >= 0; axis--) {
        lent->shape[axis] = *shape_extent(&shape, axis);
        lent->strides[axis] = axis == 0 && shape.dims > 2 ? (int64_t)plain.cstep : stride;
        stride *= lent->shape[axis];
    }
    return lent;
}

dl_legacy *mrt_mat_to_dlpack(const mrt_mat *mat) {
    loan *lent = lend(mat, false);
    return lent ? &lent->legacy : NULL;
}

dl_versioned *mrt_mat_to_dlpack_versioned(const mrt_mat *mat) {
    loan *lent = lend(mat, true);
    return lent ? &lent->versioned : NULL;
}

static mrt_status read_type(foreign_array *array, const dl_tensor *tensor) {
    /* DLPack's 128-bit float is IEEE's, which a long double need not be. */
    bool plain = tensor->type_lanes == 1 && tensor->type_bits <= 64;
    for (const number_type *type = mrt_number_types(); plain && type->name; type++)
        if (type->kind == tensor->type_code && 8 * type->bytes == tensor->type_bits) {
            array->type = *type;
            return MRT_OK;
        }
    return MRT_FAIL(MRT_ERR_UNSUPPORTED,
                    "type code %d with %d bits and %d lanes is not a type of real number", tensor->type_code,
                    tensor->type_bits, tensor->type_lanes);
}

static mrt_status read_tensor(foreign_array *array, const dl_tensor *tensor) {
    if (tensor->device_type != DL_CPU && tensor->device_type != DL_CUDA_HOST &&
        tensor->device_type != DL_ROCM_HOST)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "device type %d is not host memory", tensor->device_type);
    if (tensor->dims < 0 || tensor->dims > MRT_MAX_ARRAY_DIMS)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "ndim is %d, but must be from 0 to %d", tensor->dims,
                        MRT_MAX_ARRAY_DIMS);
    if (tensor->dims && !tensor->shape)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "shape is NULL");
    array->data = tensor->data ? (char *)tensor->data + tensor->byte_offset : NULL;
    array->dims = tensor->dims;
    MRT_TRY(read_type(array, tensor));
    for (int axis = 0; axis < array->dims; axis++)
        array->shape[axis] = tensor->shape[axis];
    mrt_foreign_set_order(array, false);
    for (int axis = 0; axis < array->dims && tensor->strides; axis++) {
        int64_t stride = tensor->strides[axis];
        if (array->shape[axis] <= 1)
            continue;
        int64_t limit = (int64_t)MRT_MAX_BYTES / array->shape[axis];
        if (stride > limit || stride < -limit)
            return MRT_FAIL(MRT_ERR_ARGUMENT, "the stride of axis %d is %" PRId64 ", which is too large",
                            axis, stride);
        array->strides[axis] = stride;
    }
    return MRT_OK;
}

static void release_legacy(void *user) {
    dl_legacy *tensor = user;
    if (tensor->deleter)
        tensor->deleter(tensor);
}

static void release_versioned(void *user) {
    dl_versioned *tensor = user;
    if (tensor->deleter)
        tensor->deleter(tensor);
}

mrt_status mrt_mat_from_dlpack(mrt_mat *mat, dl_legacy *tensor, const mrt_load_options *options,
                               mrt_allocator *allocator) {
    MRT_TRY(check_pointer("dlpack", "mat", mat));
    MRT_TRY(check_pointer("dlpack", "tensor", tensor));
    foreign_array array = {.writable = true, .release = release_legacy, .user = tensor};
    MRT_TRY(blame("dlpack", read_tensor(&array, &tensor->tensor)));
    return blame("dlpack", mrt_foreign_import(mat, &array, options, allocator));
}

mrt_status mrt_mat_from_dlpack_versioned(mrt_mat *mat, dl_versioned *tensor, const mrt_load_options *options,
                                         mrt_allocator *allocator) {
    MRT_TRY(check_pointer("dlpack", "mat", mat));
    MRT_TRY(check_pointer("dlpack", "tensor", tensor));
    if (tensor->major != 1)
        return MRT_FAIL(MRT_ERR_UNSUPPORTED, "dlpack: the major version is %" PRIu32 ", but only 1 is known",
                        tensor->major);
    foreign_array array = {
        .writable = !(tensor->flags & DL_READ_ONLY), .release = release_versioned, .user = tensor};
    MRT_TRY(blame("dlpack", read_tensor(&array, &tensor->tensor)));
    return blame("dlpack", mrt_foreign_import(mat, &array, options, allocator));
}
