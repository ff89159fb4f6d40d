/* The steps that every op takes around its kernel: checking its arguments, preparing its output, taking
 * scratch memory, and sharing out the work. An op's public function brackets all of that:
 *
 *     op_call call = mrt_op_begin("relu", context);
 *     return mrt_op_end(&call, relu(&call, output, input));    // relu() may return early at any point
 *
 * In the checks, `op` is the name that starts a message, and `role` is what the message calls a Mat, such as
 * "input" or "bias".
 */
#ifndef MRT_OPS_CALL_H
#define MRT_OPS_CALL_H

#include "base/dispatch.h"
#include "base/float_mode.h"
#include "mat/checks.h"

#include <matrt/context.h>

/* How often one call may use mrt_op_scratch, staging included. */
enum { OP_MAX_SCRATCH_BLOCKS = 6 };

/* One call of an op, from mrt_op_begin to mrt_op_end. */
typedef struct op_call {
    const char *name;          /* starts each message */
    mrt_context context;       /* a NULL allocator is left for its first use to resolve */
    mrt_isa isa;               /* an op with weights replaces it with its own */
    size_t threads;            /* the size of the pool, or 1 */
    float_mode caller_mode;    /* to be put back at the end */
    mrt_mat *allocated_output; /* NULL if the caller supplied the output */
    void *scratch[OP_MAX_SCRATCH_BLOCKS];
    size_t scratch_count;
} op_call;

/* Resolves the context and starts flushing denormals, with traps off since spare lanes hold anything.
 *
 * It is inline and sets its result field by field, so that the struct is never copied. A copy would load, in
 * wide pieces, fields that were just stored one by one; store forwarding then fails, which costs the smallest
 * ops a fifth of their time. An initialiser would bring the copy back, so the context's reserved tail, which
 * nothing reads, stays unset. */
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

/* ---- Arguments ---- */

/* Checks that `mat` holds fp32 elements. */
mrt_status mrt_op_check_input(const char *op, const char *role, const mrt_mat *mat);

/* Checks that `mat` is NULL, empty, or a 1D fp32 Mat of `length` values. Those are contiguous at any packing,
 * so a kernel can read them as an array. */
mrt_status mrt_op_check_optional_vector(const char *op, const char *role, const mrt_mat *mat, int length);

/* Checks that `mat` holds fp32 elements in exactly this shape. */
mrt_status mrt_op_check_shape(const char *op, const char *role, const mrt_mat *mat, mrt_shape shape);

/* Checks that an input is [channels, h, w]. */
mrt_status mrt_op_check_channels(const char *op, mrt_shape input, size_t channels);

/* Checks that a number which the caller gave lies in [lowest, highest]. */
mrt_status mrt_op_check_range(const char *op, const char *name, int64_t value, int64_t lowest,
                              int64_t highest);

/* For a query, such as that of a workspace size, which gets an input's shape and packing but no Mat. */
static inline mrt_status op_check_described_input(const char *op, mrt_shape shape, int elempack) {
    mrt_mat described;
    return blame(op, mrt_mat_describe("input", &described, shape, MRT_F32, elempack));
}

/* Checks the kind and its parameters, and fills in their defaults. */
mrt_status mrt_op_resolve_activation(const char *op, mrt_activation *activation);

/* Whether the caller gave an optional Mat. */
static inline bool mat_is_given(const mrt_mat *mat) { return mat && mat->data; }

/* ---- The output ---- */

/* The packing of an output that the call allocates. */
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

/* The same for an op that works in place, whose output may also be exactly the elements of `input`. */
mrt_status mrt_op_check_apart_or_same(const op_call *call, const mrt_mat *output, const char *role,
                                      const mrt_mat *input);

/* Prepares an output that must not overlap `input`. */
mrt_status mrt_op_prepare_apart(op_call *call, mrt_mat *output, mrt_shape shape, const mrt_mat *input);

/* The same for an op that adds `residual`, unless that is NULL. It may be the output itself. */
mrt_status mrt_op_prepare_sum(op_call *call, mrt_mat *output, mrt_shape shape, const mrt_mat *input,
                              const mrt_mat *residual);

/* ---- Scratch memory ---- */

/* A block from the workspace allocator that lasts until mrt_op_end, or NULL for 0 bytes. Only the calling
 * thread may ask for one. */
mrt_status mrt_op_scratch(op_call *call, size_t bytes, void **block);

/* The size of buffer over which an arena can serve one block of `bytes`, wherever the buffer starts. */
static inline size_t op_arena_bytes(size_t bytes) {
    return bytes ? size_add(size_align(bytes, MRT_ALIGNMENT), MRT_ALIGNMENT + MRT_OVERREAD) : 0;
}

/* A borrowed Mat: one over `data` that owns nothing and needs no release. Its planes have no gaps between
 * them, and take mrt_op_typed_bytes. */
mrt_mat mrt_op_borrowed_typed(void *data, mrt_shape shape, mrt_dtype dtype, size_t pack);
size_t mrt_op_typed_bytes(mrt_shape shape, mrt_dtype dtype, size_t pack);

/* The same two for fp32. */
static inline mrt_mat mrt_op_borrowed_mat(void *data, mrt_shape shape, int elempack) {
    return mrt_op_borrowed_typed(data, shape, MRT_F32, (size_t)elempack);
}

static inline size_t mrt_op_mat_bytes(mrt_shape shape, int elempack) {
    return mrt_op_typed_bytes(shape, MRT_F32, (size_t)elempack);
}

/* A borrowed fp32 Mat with planes `cstep` cells apart. Unlike a view it takes no reference, which threads
 * would contend for. */
static inline mrt_mat op_borrowed_planes(void *data, mrt_shape shape, int elempack, size_t cstep) {
    mrt_mat mat = mrt_op_borrowed_mat(data, shape, elempack);
    mat.cstep = cstep;
    return mat;
}

/* ---- Threads ---- */

/* The threads worth waking for `work`, counted in simple vector operations. */
size_t mrt_op_threads_for(const op_call *call, size_t work);

/* Runs `count` tasks: on the call's pool, or inline if `threads` is 1. */
void mrt_op_parallel(const op_call *call, size_t threads, size_t count, mrt_task task, void *user);

/* mrt_mat_copy on the call's threads, between fp32 Mats of one shape that are known to be apart. */
void mrt_op_repack(const op_call *call, mrt_mat *target, const mrt_mat *source);

#endif
