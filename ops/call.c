#include "ops/call.h"

#include <inttypes.h>

/* Waking a spinning worker and waiting for it costs about as much as this many vector operations. */
enum { WORK_PER_THREAD = 6000 };

mrt_status mrt_op_end(op_call *call, mrt_status status) {
    while (call->scratch_count)
        mrt_free(call->context.workspace_allocator, call->scratch[--call->scratch_count]);
    if (status != MRT_OK && call->allocated_output)
        mrt_mat_release(call->allocated_output);
    float_mode_set(call->caller_mode);
    return status;
}

mrt_status mrt_op_check_input(const char *op, const char *role, const mrt_mat *mat) {
    MRT_TRY(check_mat(op, role, mat));
    if (mat->dtype != MRT_F32)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: %s is not f32; cast it first", op, role);
    return MRT_OK;
}

static bool has_shape(const mrt_mat *mat, mrt_shape shape) {
    return mat->dims == shape.dims && mat->w == shape.w && mat->h == int_max(shape.h, 1) &&
           mat->d == int_max(shape.d, 1) && mat->c == int_max(shape.c, 1);
}

mrt_status mrt_op_check_shape(const char *op, const char *role, const mrt_mat *mat, mrt_shape shape) {
    MRT_TRY(mrt_op_check_input(op, role, mat));
    if (!has_shape(mat, shape))
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: %s is %s, but must be %s", op, role,
                        mrt_shape_text(mrt_mat_shape(mat)).text, mrt_shape_text(shape).text);
    return MRT_OK;
}

mrt_status mrt_op_check_optional_vector(const char *op, const char *role, const mrt_mat *mat, int length) {
    return mat_is_given(mat) ? mrt_op_check_shape(op, role, mat, (mrt_shape){.dims = 1, .w = length})
                             : MRT_OK;
}

mrt_status mrt_op_check_channels(const char *op, mrt_shape input, size_t channels) {
    if (input.dims != 3)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: input is %dD, but must be 3D: [c, h, w]", op, input.dims);
    if ((size_t)input.c != channels)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: input has %d channels, but the weights expect %zu", op, input.c,
                        channels);
    return MRT_OK;
}

mrt_status mrt_op_check_range(const char *op, const char *name, int64_t value, int64_t lowest,
                              int64_t highest) {
    if (value < lowest || value > highest)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: %s is %" PRId64 ", but must be from %" PRId64 " to %" PRId64,
                        op, name, value, lowest, highest);
    return MRT_OK;
}

/* An output that does not suit is most often the result of an earlier call, in a variable that is being used
 * again. Hence the advice. */
static mrt_status check_supplied_output(const char *op, const char *role, const mrt_mat *output,
                                        mrt_shape shape, mrt_dtype dtype) {
    static const char advice[] = "release it first, and the call makes a new one";
    MRT_TRY(check_writable(op, role, output));
    if (output->dtype != dtype)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: %s is %s, but must be %s; %s", op, role,
                        mrt_dtype_name(output->dtype), mrt_dtype_name(dtype), advice);
    if (!has_shape(output, shape))
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: %s is %s, but must be %s; %s", op, role,
                        mrt_shape_text(mrt_mat_shape(output)).text, mrt_shape_text(shape).text, advice);
    return MRT_OK;
}

mrt_status mrt_op_prepare_typed(op_call *call, const char *role, mrt_mat *output, mrt_shape shape,
                                mrt_dtype dtype) {
    MRT_TRY(check_pointer(call->name, role, output));
    if (output->data)
        return check_supplied_output(call->name, role, output, shape, dtype);
    mrt_status status =
        mrt_mat_create(output, shape, dtype, op_output_elempack(call), call->context.blob_allocator);
    if (status != MRT_OK)
        return MRT_FAIL(status, "%s: %s: %s", call->name, role, mrt_last_error());
    call->allocated_output = output;
    return MRT_OK;
}

mrt_status mrt_op_check_apart(const op_call *call, const mrt_mat *output, const char *role,
                              const mrt_mat *input) {
    if (mrt_mat_overlaps(output, input))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: output overlaps %s", call->name, role);
    return MRT_OK;
}

mrt_status mrt_op_check_apart_or_same(const op_call *call, const mrt_mat *output, const char *role,
                                      const mrt_mat *input) {
    return mat_same_elements(output, input) ? MRT_OK : mrt_op_check_apart(call, output, role, input);
}

mrt_status mrt_op_prepare_apart(op_call *call, mrt_mat *output, mrt_shape shape, const mrt_mat *input) {
    MRT_TRY(mrt_op_prepare_output(call, output, shape));
    return mrt_op_check_apart(call, output, "input", input);
}

mrt_status mrt_op_prepare_sum(op_call *call, mrt_mat *output, mrt_shape shape, const mrt_mat *input,
                              const mrt_mat *residual) {
    if (residual)
        MRT_TRY(mrt_op_check_shape(call->name, "residual", residual, shape));
    MRT_TRY(mrt_op_prepare_apart(call, output, shape, input));
    return residual ? mrt_op_check_apart_or_same(call, output, "residual", residual) : MRT_OK;
}

mrt_status mrt_op_scratch(op_call *call, size_t bytes, void **block) {
    *block = NULL;
    if (bytes == 0)
        return MRT_OK;
    if (!call->context.workspace_allocator)
        call->context.workspace_allocator = mrt_current_workspace_allocator();
    *block = mrt_alloc(call->context.workspace_allocator, bytes);
    if (!*block) {
        mrt_status status = allocation_status();
        return MRT_FAIL(status, "%s: needs a workspace of %zu bytes: %s", call->name, op_arena_bytes(bytes),
                        mrt_last_error());
    }
    call->scratch[call->scratch_count++] = *block;
    return MRT_OK;
}

mrt_mat mrt_op_borrowed_typed(void *data, mrt_shape shape, mrt_dtype dtype, size_t pack) {
    mrt_mat mat = {.data = data,
                   .dtype = dtype,
                   .dims = shape.dims,
                   .w = shape.w,
                   .h = int_max(shape.h, 1),
                   .d = int_max(shape.d, 1),
                   .c = int_max(shape.c, 1),
                   .elempack = (int)pack,
                   .elemsize = scalar_bytes(dtype) * pack};
    mat_layout layout = mat_layout_of(&mat);
    mat.cstep = shape.dims > 2 ? layout.inner : layout.inner * layout.planes;
    return mat;
}

size_t mrt_op_typed_bytes(mrt_shape shape, mrt_dtype dtype, size_t pack) {
    mrt_mat mat = mrt_op_borrowed_typed(NULL, shape, dtype, pack);
    mat_layout layout = mat_layout_of(&mat);
    return size_align(size_mul3(layout.inner, layout.planes, mat.elemsize), MRT_ALIGNMENT);
}

size_t mrt_op_threads_for(const op_call *call, size_t work) {
    return size_max(1, size_min(call->threads, work / WORK_PER_THREAD));
}

void mrt_op_parallel(const op_call *call, size_t threads, size_t count, mrt_task task, void *user) {
    mrt_parallel_for(threads > 1 ? call->context.thread_pool : NULL, count, task, user);
}

/* The channels of one task. So many start a plane at any packing. */
enum { REPACK_CHANNELS = 16 };

static void repack_channels(void *user, size_t index, int worker) {
    (void)worker;
    const mrt_mat *const *mats = user; /* the target and the source */
    size_t first = index * REPACK_CHANNELS;
    mrt_shape shape = mrt_mat_shape(mats[0]);
    shape.c = int_min(REPACK_CHANNELS, shape.c - (int)first);
    mrt_mat parts[2];
    for (size_t i = 0; i < 2; i++)
        parts[i] = op_borrowed_planes((float *)mats[i]->data + first * mats[i]->cstep, shape,
                                      mats[i]->elempack, mats[i]->cstep);
    mrt_mat_copy(&parts[0], &parts[1]);
}

void mrt_op_repack(const op_call *call, mrt_mat *target, const mrt_mat *source) {
    mat_layout layout = mat_layout_of(source);
    /* Repacking two scalars counts as one simple vector operation. */
    size_t threads = mrt_op_threads_for(call, layout.outer * layout.inner / 2);
    if (threads == 1 || source->dims < 3) {
        mrt_mat_copy(target, source);
        return;
    }
    const mrt_mat *mats[] = {target, source};
    mrt_op_parallel(call, threads, size_ceil_div(layout.outer, REPACK_CHANNELS), repack_channels, mats);
}
