/* The steps that every op takes around its kernel:
 *
 *     op_call call = mrt_op_begin("relu", context);
 *     return mrt_op_end(&call, relu(&call, output, input));    // relu() may return early at any point
 */
#ifndef MRT_OPS_CALL_H
#define MRT_OPS_CALL_H

#include "base/dispatch.h"
#include "base/float_mode.h"
#include "mat/checks.h"

#include <matrt/context.h>

enum { OP_MAX_SCRATCH_BLOCKS = 6 };

typedef struct op_call {
    const char *name;    /* starts each message */
    mrt_context context; /* a NULL allocator is left for its first use to resolve */
    mrt_isa isa;         /* an op with weights replaces it with its own */
    size_t threads;
    float_mode caller_mode;
    mrt_mat *allocated_output;
    void *scratch[OP_MAX_SCRATCH_BLOCKS];
    size_t scratch_count;
} op_call;

/* Resolves the context and starts flushing denormals, with traps off since spare lanes hold anything. It is
 * inline and builds its result from scalars, so that nothing is copied: a wide load of fields that were just
 * stored one by one stalls, which cost the smallest ops a fifth of their time. Setting the context's
 * reserved tail would bring the copy back, and nothing reads it. */
MRT_INLINE op_call mrt_op_begin(const char *name, const mrt_context *context) {
    static const mrt_context defaults;
    const mrt_context *given = context ? context : &defaults;
    mrt_thread_pool *pool = given->thread_pool ? given->thread_pool : mrt_current_thread_pool();
    mrt_isa isa = mrt_isa_current();
    size_t threads = pool ? (size_t)mrt_thread_pool_size(pool) : 1;
    float_mode caller_mode = float_mode_get();
    float_mode_set(float_mode_without_traps(caller_mode) | FLOAT_MODE_FLUSH_DENORMALS);
    op_call call;
    call.name = name;
    call.context.blob_allocator = given->blob_allocator;
    call.context.workspace_allocator = given->workspace_allocator;
    call.context.thread_pool = pool;
    call.context.pack_output = given->pack_output;
    call.context.forbid_openblas = given->forbid_openblas;
    call.isa = isa;
    call.threads = threads;
    call.caller_mode = caller_mode;
    call.allocated_output = NULL;
    call.scratch_count = 0;
    return call;
}

/* Frees the scratch, puts the floating-point mode back and, on failure, empties an output that the call
 * allocated. Returns `status`. */
mrt_status mrt_op_end(op_call *call, mrt_status status);

/* Checks that `mat` holds fp32 elements. `role` names it in the message. */
mrt_status mrt_op_check_input(const char *op, const char *role, const mrt_mat *mat);

/* Checks a NULL or empty Mat, or else a 1D fp32 one of `length` values. At any packing those are contiguous.
 */
mrt_status mrt_op_check_optional_vector(const char *op, const char *role, const mrt_mat *mat, int length);

/* Checks that `mat` holds fp32 elements in exactly this shape. */
mrt_status mrt_op_check_shape(const char *op, const char *role, const mrt_mat *mat, mrt_shape shape);

/* Checks that an input is [channels, h, w]. */
mrt_status mrt_op_check_channels(const char *op, mrt_shape input, size_t channels);

/* Checks that a number which the caller gave lies in [lowest, highest]. */
mrt_status mrt_op_check_range(const char *op, const char *name, int64_t value, int64_t lowest,
                              int64_t highest);

/* Checks the shape and packing that a query is asked about. */
static inline mrt_status op_check_described_input(const char *op, mrt_shape shape, int elempack) {
    mrt_mat described;
    return blame(op, mrt_mat_describe("input", &described, shape, MRT_F32, elempack));
}

/* Checks the kind and its parameters, and fills in their defaults. */
mrt_status mrt_op_resolve_activation(const char *op, mrt_activation *activation);

static inline int op_output_elempack(const op_call *call) {
    return call->context.pack_output ? isa_lanes(call->isa) : 1;
}

/* Allocates an empty output, or checks that a supplied one is writable, and of this shape and type. */
mrt_status mrt_op_prepare_typed(op_call *call, const char *role, mrt_mat *output, mrt_shape shape,
                                mrt_dtype dtype);

static inline mrt_status mrt_op_prepare_output(op_call *call, mrt_mat *output, mrt_shape shape) {
    return mrt_op_prepare_typed(call, "output", output, shape, MRT_F32);
}

/* Refuses an output that shares any memory with `input`. */
mrt_status mrt_op_check_apart(const op_call *call, const mrt_mat *output, const char *role,
                              const mrt_mat *input);

/* The same for an op that works in place, which also takes the very same elements. */
mrt_status mrt_op_check_apart_or_same(const op_call *call, const mrt_mat *output, const char *role,
                                      const mrt_mat *input);

/* Prepares an output that must not touch `input`. A `residual` that is not NULL may be the output. */
mrt_status mrt_op_prepare_apart(op_call *call, mrt_mat *output, mrt_shape shape, const mrt_mat *input);
mrt_status mrt_op_prepare_sum(op_call *call, mrt_mat *output, mrt_shape shape, const mrt_mat *input,
                              const mrt_mat *residual);

/* Workspace that lasts until mrt_op_end. For the calling thread only. */
mrt_status mrt_op_scratch(op_call *call, size_t bytes, void **block);

/* The size of buffer over which an arena can serve one block of `bytes`, wherever the buffer starts. */
static inline size_t op_arena_bytes(size_t bytes) {
    return bytes ? size_add(size_align(bytes, MRT_ALIGNMENT), MRT_ALIGNMENT + MRT_OVERREAD) : 0;
}

/* A Mat over `data` that owns nothing and needs no release, and the room for it. */
mrt_mat mrt_op_borrowed_typed(void *data, mrt_shape shape, mrt_dtype dtype, size_t pack);
size_t mrt_op_typed_bytes(mrt_shape shape, mrt_dtype dtype, size_t pack);

/* The same of fp32. */
static inline mrt_mat mrt_op_borrowed_mat(void *data, mrt_shape shape, int elempack) {
    return mrt_op_borrowed_typed(data, shape, MRT_F32, (size_t)elempack);
}

static inline size_t mrt_op_mat_bytes(mrt_shape shape, int elempack) {
    return mrt_op_typed_bytes(shape, MRT_F32, (size_t)elempack);
}

/* The same, with planes `cstep` apart. Unlike a view it takes no reference, which threads would contend for.
 */
static inline mrt_mat op_borrowed_planes(void *data, mrt_shape shape, int elempack, size_t cstep) {
    mrt_mat mat = mrt_op_borrowed_mat(data, shape, elempack);
    mat.cstep = cstep;
    return mat;
}

/* The threads worth waking for `work`, counted in simple vector operations. */
size_t mrt_op_threads_for(const op_call *call, size_t work);

/* Runs `count` tasks: on the call's pool, or inline if `threads` is 1. */
void mrt_op_parallel(const op_call *call, size_t threads, size_t count, mrt_task task, void *user);

/* mrt_mat_copy on the call's threads, between fp32 Mats of one shape that are known to be apart. */
void mrt_op_repack(const op_call *call, mrt_mat *target, const mrt_mat *source);

static inline bool mat_is_given(const mrt_mat *mat) { return mat && mat->data; }

#endif
