/* mrt_cache_append. It copies straight between any two packings, because staging a packed cache would copy
 * all of it. */
#include "ops/attention/heads.h"

#include <string.h>

typedef struct append_job {
    const mrt_mat *cache, *input;
    head_shape cache_shape, input_shape;
    size_t filled;
} append_job;

/* The bytes from one value of a head to the next. Packing moves nothing in 1D. */
static size_t value_step(const mrt_mat *mat) {
    return mat->dims == 1 ? scalar_bytes(mat->dtype) : mat->elemsize;
}

/* A row is one token of one head. */
static void copy_rows(const void *user, size_t first, size_t end) {
    const append_job *job = user;
    const head_shape *shape = &job->input_shape;
    size_t bytes = scalar_bytes(job->input->dtype);
    size_t to_step = value_step(job->cache);
    size_t from_step = value_step(job->input);
    for (size_t row = first; row < end; row++) {
        size_t head = row / shape->tokens;
        head_index source = {
            .batch = head / shape->heads, .head = head % shape->heads, .token = row % shape->tokens};
        head_index target = {.batch = source.batch, .head = source.head, .token = job->filled + source.token};
        const char *from =
            (const char *)job->input->data + mrt_heads_offset(job->input, shape, source) * bytes;
        char *to = (char *)job->cache->data + mrt_heads_offset(job->cache, &job->cache_shape, target) * bytes;
        if (to_step == bytes && from_step == bytes)
            memcpy(to, from, shape->size * bytes);
        else
            for (size_t i = 0; i < shape->size; i++)
                memcpy(to + i * to_step, from + i * from_step, bytes);
    }
}

static mrt_status check_fits(const head_shape *cache, const head_shape *input, size_t filled) {
    if (input->batch != cache->batch || input->heads != cache->heads || input->size != cache->size)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "cache_append: input has %zu heads of %zu in a batch of %zu, but cache has %zu heads "
                        "of %zu in a batch of %zu",
                        input->heads, input->size, input->batch, cache->heads, cache->size, cache->batch);
    if (filled + input->tokens > cache->tokens)
        return MRT_FAIL(MRT_ERR_SHAPE,
                        "cache_append: cache has room for %zu tokens, but %zu and %zu more need %zu",
                        cache->tokens, filled, input->tokens, filled + input->tokens);
    return MRT_OK;
}

static mrt_status cache_append(op_call *call, mrt_mat *cache, const mrt_mat *input, int filled,
                               mrt_heads heads) {
    MRT_TRY(check_writable(call->name, "cache", cache));
    MRT_TRY(check_mat(call->name, "input", input));
    if (input->dtype != cache->dtype)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "cache_append: input is %s, but cache is %s",
                        mrt_dtype_name(input->dtype), mrt_dtype_name(cache->dtype));
    MRT_TRY(mrt_op_check_range(call->name, "filled", filled, 0, MRT_MAX_EXTENT));
    append_job job = {.cache = cache,
                      .input = input,
                      .cache_shape = mrt_heads_first_shape(cache),
                      .filled = (size_t)filled};
    MRT_TRY(mrt_heads_describe(call, &job.input_shape, "input", input, heads));
    MRT_TRY(check_fits(&job.cache_shape, &job.input_shape, job.filled));
    if (mrt_mat_overlaps(cache, input))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "cache_append: cache overlaps input");

    const head_shape *shape = &job.input_shape;
    size_t rows = shape->batch * shape->heads * shape->tokens;
    mrt_op_for_ranges(call, rows, rows * size_ceil_div(shape->size, call_lanes(call)), copy_rows, &job);
    return MRT_OK;
}

mrt_status mrt_cache_append(mrt_mat *cache, const mrt_mat *input, int filled, const mrt_heads *heads,
                            const mrt_context *context) {
    op_call call = mrt_op_begin("cache_append", context);
    return mrt_op_end(&call, cache_append(&call, cache, input, filled, heads ? *heads : (mrt_heads){0}));
}
