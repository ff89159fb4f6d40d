/* The 8-bit ops that treat each element alone. Each fills in a map_job, with a function for one chunk of its
 * Mats; map() does the rest. */
#include "ops/activation_kernels.h"
#include "ops/quantized/byte_table_kernels.h"
#include "ops/quantized/requantize_kernels.h"

#include <float.h>
#include <math.h>
#include <string.h>

enum {
    CHUNK = 8192,        /* scalars, enough to repay setting a kernel up */
    STACKED_SUMS = 1024, /* the 32-bit sums that are on the stack at once */
    WORK_PER_VECTOR = 4  /* in simple vector operations, for the choice of threads */
};

/* ---- The loop that they share ---- */

typedef struct map_job map_job;

/* A chunk of one plane of each Mat. */
typedef struct map_chunk {
    void *output;
    const void *input, *second;
    size_t plane, count;
} map_chunk;

/* Its Mats have one shape and one packing. */
struct map_job {
    void (*run)(const map_job *job, const map_chunk *chunk);
    mrt_isa isa;
    mrt_mat output, input, second; /* the last may be empty */
    qparams from;
    qepilogue epilogue;           /* whose residual is the second operand */
    const uint8_t *table;         /* for a look-up */
    const float *channel_factors; /* NULL, or one for each channel, with zeros up to a whole plane */
    size_t plane_scalars;         /* where planes have no gaps, all of them count as one */
};

static char *chunk_start(const mrt_mat *mat, size_t plane, size_t at) {
    if (!mat->data)
        return NULL;
    return (char *)mat->data + (plane * mat_layout_of(mat).plane_stride + at) * scalar_bytes(mat->dtype);
}

static void run_chunks(const void *user, size_t first, size_t end) {
    const map_job *job = user;
    size_t chunks = size_ceil_div(job->plane_scalars, CHUNK);
    for (size_t index = first; index < end; index++) {
        size_t plane = index / chunks;
        size_t at = index % chunks * CHUNK;
        map_chunk chunk = {.output = chunk_start(&job->output, plane, at),
                           .input = chunk_start(&job->input, plane, at),
                           .second = chunk_start(&job->second, plane, at),
                           .plane = plane,
                           .count = size_min(CHUNK, job->plane_scalars - at)};
        job->run(job, &chunk);
    }
}

static void run_job(const op_call *call, map_job *job) {
    mat_layout layout = mat_layout_of(&job->input);
    bool is_one_run = !job->channel_factors && layout_is_gapless(layout) &&
                      layout_is_gapless(mat_layout_of(&job->output)) &&
                      (!job->second.data || layout_is_gapless(mat_layout_of(&job->second)));
    size_t planes = is_one_run ? 1 : layout.planes;
    job->plane_scalars = layout.inner * layout.pack * (is_one_run ? layout.planes : 1);
    job->isa = call->isa;
    mrt_op_for_ranges(call, planes * size_ceil_div(job->plane_scalars, CHUNK),
                      WORK_PER_VECTOR * mat_vectors(call, &job->input), run_chunks, job);
}

/* Prepares the output and runs the job. `second` is NULL, or has the shape of the input. */
static mrt_status map(op_call *call, map_job *job, mrt_mat *output, const mrt_mat *input,
                      const mrt_mat *second) {
    MRT_TRY(mrt_op_prepare_typed(call, "output", output, mrt_mat_shape(input), job->epilogue.output.dtype));
    MRT_TRY(mrt_check_typed_overlap(call, output, "input", input));
    /* The work is done at the packing of the wider type, so that it is bytes that get repacked. */
    size_t pack = unpacked_or_native(call, input->dtype == MRT_F32 ? input : output);
    if (second) {
        MRT_TRY(mrt_check_typed_overlap(call, output, "second", second));
        MRT_TRY(mrt_op_stage_input(call, &job->second, second, pack));
    }
    MRT_TRY(mrt_op_stage_input(call, &job->input, input, pack));
    MRT_TRY(mrt_op_stage_output(call, &job->output, output, pack));
    run_job(call, job);
    return mrt_op_unstage(output, &job->output);
}

/* ---- One chunk of each op ---- */

static void quantize_chunk(const map_job *job, const map_chunk *chunk) {
    requantize_kernels_for(job->isa)->quantize(chunk->output, chunk->input, chunk->count,
                                               &job->epilogue.output);
}

static void look_up_chunk(const map_job *job, const map_chunk *chunk) {
    byte_table_kernels_for(job->isa)->lookup(chunk->output, chunk->input, chunk->count, job->table);
}

/* The factor of each lane of a vector, in one plane. */
static void find_lane_factors(float factors[MAX_ELEMPACK], const map_job *job, size_t plane) {
    size_t pack = (size_t)job->input.elempack;
    for (size_t lane = 0; lane < MAX_ELEMPACK; lane++)
        factors[lane] = job->channel_factors ? job->channel_factors[plane * pack + (lane & (pack - 1))] : 1;
}

static const void *scalars_from(const void *start, mrt_dtype dtype, size_t at) {
    return start ? (const char *)start + at * scalar_bytes(dtype) : NULL;
}

/* The general path, for a chunk from scalar `first` on: it widens the input to 32-bit sums, and finishes
 * those as a layer does. If it `multiplies`, the sums are first multiplied by the second operand. Otherwise
 * that operand, if there is one, is the residual. */
static void finish_chunk(const map_job *job, const map_chunk *chunk, size_t first, const float *factors,
                         bool multiplies) {
    static const int32_t no_sums[MAX_ELEMPACK];
    static const float no_bias[MAX_ELEMPACK];
    const requantize_kernels *kernels = requantize_kernels_for(job->isa);
    const qepilogue *epilogue = &job->epilogue;
    sum_terms terms = {.weight_sums = no_sums,
                       .channel_scales = factors,
                       .bias = no_bias,
                       .scale = job->from.scale * (multiplies ? epilogue->residual.scale : 1)};
    _Alignas(MRT_ALIGNMENT) int32_t sums[STACKED_SUMS + MAX_ELEMPACK];
    for (size_t at = first; at < chunk->count; at += STACKED_SUMS) {
        size_t count = size_min(STACKED_SUMS, chunk->count - at);
        const void *input = scalars_from(chunk->input, job->from.dtype, at);
        const void *second = scalars_from(chunk->second, epilogue->residual.dtype, at);
        if (job->from.dtype == MRT_I32) {
            memcpy(sums, input, count * sizeof *sums);
            memset(sums + count, 0, MAX_ELEMPACK * sizeof *sums);
        } else {
            kernels->widen(sums, input, count, &job->from);
        }
        if (multiplies)
            kernels->multiply(sums, second, count, &epilogue->residual);
        char *to = (char *)chunk->output + at * scalar_bytes(epilogue->output.dtype);
        kernels->finish(to, sums, multiplies ? NULL : second, count, &terms, epilogue);
    }
}

/* Scales the input, and adds the second operand if there is one. */
static void scale_chunk(const map_job *job, const map_chunk *chunk) {
    float factors[MAX_ELEMPACK];
    find_lane_factors(factors, job, chunk->plane);
    size_t done = requantize_kernels_for(job->isa)->rescale(
        chunk->output, chunk->input, chunk->second, chunk->count, &job->from, factors, &job->epilogue);
    if (done < chunk->count)
        finish_chunk(job, chunk, done, factors, false);
}

static void multiply_chunk(const map_job *job, const map_chunk *chunk) {
    float factors[MAX_ELEMPACK];
    find_lane_factors(factors, job, chunk->plane);
    finish_chunk(job, chunk, 0, factors, true);
}

/* ---- Into and out of 8 bits ---- */

static mrt_status quantize(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_quantization *to) {
    map_job job = {.run = quantize_chunk};
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    MRT_TRY(mrt_resolve_qparams(call->name, "output", &job.epilogue.output, to, ONLY_BYTES));
    return map(call, &job, output, input, NULL);
}

mrt_status mrt_quantize(mrt_mat *output, const mrt_mat *input, const mrt_quantization *quantization,
                        const mrt_context *context) {
    op_call call = quantized_op_begin("quantize", context);
    return mrt_op_end(&call, quantize(&call, output, input, quantization));
}

static mrt_status dequantize(op_call *call, mrt_mat *output, const mrt_mat *input,
                             const mrt_quantization *from) {
    map_job job = {.run = scale_chunk, .epilogue.output = {MRT_F32, 1}};
    MRT_TRY(mrt_resolve_mat_qparams(call->name, "input", &job.from, input, from, OR_I32));
    return map(call, &job, output, input, NULL);
}

mrt_status mrt_dequantize(mrt_mat *output, const mrt_mat *input, const mrt_quantization *quantization,
                          const mrt_context *context) {
    op_call call = quantized_op_begin("dequantize", context);
    return mrt_op_end(&call, dequantize(&call, output, input, quantization));
}

/* `found` comes with its type and its symmetry, and gets its scale and its zero point here. */
static mrt_status find_quantization(op_call *call, mrt_quantization *result, const mrt_mat *input,
                                    mrt_quantization found) {
    MRT_TRY(check_pointer(call->name, "quantization", result));
    MRT_TRY(mrt_op_check_input(call->name, "input", input));
    qparams kind;
    MRT_TRY(mrt_resolve_qparams(call->name, "the result", &kind, &found, ONLY_BYTES));
    mrt_mat dense;
    MRT_TRY(mrt_op_stage_input(call, &dense, input, PACK_DENSE));
    float range[2];
    requantize_kernels_for(call->isa)->find_range(range, dense.data, mrt_mat_element_count(input));
    found.scale = found.symmetric ? fmaxf(-range[0], range[1]) / INT8_MAX : (range[1] - range[0]) / UINT8_MAX;
    if (found.scale > FLT_MAX)
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: input runs from %g to %g, which no scale covers", call->name,
                        (double)range[0], (double)range[1]);
    if (found.scale < FLT_MIN) /* the input is all zeros, or as good as that */
        found.scale = 1;
    if (!found.symmetric)
        found.zero_point = int_min((int)lrintf(-range[0] / found.scale), UINT8_MAX) - kind.flip;
    *result = found;
    return MRT_OK;
}

mrt_status mrt_find_quantization(mrt_quantization *quantization, const mrt_mat *input, mrt_dtype dtype,
                                 bool symmetric, const mrt_context *context) {
    op_call call = quantized_op_begin("find_quantization", context);
    return mrt_op_end(&call, find_quantization(&call, quantization, input,
                                               (mrt_quantization){.dtype = dtype, .symmetric = symmetric}));
}

/* ---- Sums and products ---- */

static mrt_status resolve_operands(const op_call *call, map_job *job, const mrt_mat *input,
                                   const mrt_mat *second, const mrt_quantizations *quantizations) {
    MRT_TRY(mrt_resolve_call_qparams(call->name, &job->from, &job->epilogue.output, input, quantizations,
                                     OR_F32));
    return mrt_resolve_mat_qparams(call->name, "second", &job->epilogue.residual, second,
                                   &quantizations->second, OR_F32);
}

static bool same_shape(const mrt_mat *a, const mrt_mat *b) {
    return a->dims == b->dims && a->w == b->w && a->h == b->h && a->d == b->d && a->c == b->c;
}

static mrt_status fail_on_shapes(const op_call *call, const mrt_mat *input, const mrt_mat *second,
                                 const char *rule) {
    return MRT_FAIL(MRT_ERR_SHAPE, "%s: input is %s and second is %s, but second must %s", call->name,
                    mrt_shape_text(mrt_mat_shape(input)).text, mrt_shape_text(mrt_mat_shape(second)).text,
                    rule);
}

static mrt_activation or_identity(const mrt_activation *activation) {
    return activation ? *activation : (mrt_activation){MRT_IDENTITY};
}

static mrt_status add(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *second,
                      mrt_activation activation, const mrt_quantizations *quantizations) {
    map_job job = {.run = scale_chunk, .epilogue.activation = activation};
    MRT_TRY(resolve_operands(call, &job, input, second, quantizations));
    MRT_TRY(mrt_op_resolve_activation(call->name, &job.epilogue.activation));
    if (!same_shape(input, second))
        return fail_on_shapes(call, input, second, "have the same shape");
    return map(call, &job, output, input, second);
}

mrt_status mrt_qadd(mrt_mat *output, const mrt_mat *input, const mrt_mat *second,
                    const mrt_activation *activation, const mrt_quantizations *quantizations,
                    const mrt_context *context) {
    op_call call = quantized_op_begin("qadd", context);
    return mrt_op_end(&call, add(&call, output, input, second, or_identity(activation), quantizations));
}

static mrt_status read_channel_factors(op_call *call, map_job *job, const mrt_mat *vector) {
    mat_layout layout = mat_layout_of(vector);
    size_t padded = size_align(layout.outer, MAX_ELEMPACK);
    void *block;
    MRT_TRY(mrt_op_scratch(call, size_mul(padded, sizeof(float)), &block));
    float *factors = block;
    for (size_t channel = 0; channel < layout.outer; channel++) {
        size_t at = layout_offset(layout, channel, 0);
        if (vector->dtype == MRT_F32)
            factors[channel] = ((const float *)vector->data)[at];
        else
            factors[channel] = dequantize_byte(&job->epilogue.residual, ((const uint8_t *)vector->data)[at]);
    }
    memset(factors + layout.outer, 0, (padded - layout.outer) * sizeof(float));
    job->channel_factors = factors;
    return MRT_OK;
}

static mrt_status multiply(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *second,
                           const mrt_quantizations *quantizations) {
    map_job job = {.run = multiply_chunk};
    MRT_TRY(resolve_operands(call, &job, input, second, quantizations));
    if (same_shape(input, second) && is_byte_type(second->dtype))
        return map(call, &job, output, input, second);
    if (mat_layout_of(second).inner != 1 || mat_extent(second, 0) != mat_extent(input, 0))
        return fail_on_shapes(call, input, second,
                              "have a value for each channel, or be 8-bit and of the same shape");
    job.run = scale_chunk;
    MRT_TRY(read_channel_factors(call, &job, second));
    if (mat_is_given(output))
        MRT_TRY(mrt_check_typed_overlap(call, output, "second", second));
    return map(call, &job, output, input, NULL);
}

mrt_status mrt_qmultiply(mrt_mat *output, const mrt_mat *input, const mrt_mat *second,
                         const mrt_quantizations *quantizations, const mrt_context *context) {
    op_call call = quantized_op_begin("qmultiply", context);
    return mrt_op_end(&call, multiply(&call, output, input, second, quantizations));
}

/* ---- Functions of one byte, by a table ---- */

void mrt_make_byte_table(const op_call *call, uint8_t table[256], const qparams *from, const qparams *to,
                         const mrt_activation *activation) {
    float values[256];
    for (int stored = 0; stored < 256; stored++)
        values[stored] = dequantize_byte(from, (uint8_t)stored);
    activation_kernels_for(call->isa)->run(values, values, 256, activation);
    requantize_kernels_for(call->isa)->quantize(table, values, 256, to);
}

void mrt_apply_byte_table(const op_call *call, const mrt_mat *output, const mrt_mat *input,
                          const uint8_t table[256]) {
    run_job(call, &(map_job){.run = look_up_chunk, .output = *output, .input = *input, .table = table});
}

static mrt_status activate(op_call *call, mrt_mat *output, const mrt_mat *input, mrt_activation activation,
                           const mrt_quantizations *quantizations) {
    uint8_t table[256];
    map_job job = {.run = look_up_chunk, .table = table};
    MRT_TRY(mrt_resolve_call_qparams(call->name, &job.from, &job.epilogue.output, input, quantizations,
                                     ONLY_BYTES));
    MRT_TRY(mrt_op_resolve_activation(call->name, &activation));
    mrt_make_byte_table(call, table, &job.from, &job.epilogue.output, &activation);
    return map(call, &job, output, input, NULL);
}

mrt_status mrt_qactivate(mrt_mat *output, const mrt_mat *input, const mrt_activation *activation,
                         const mrt_quantizations *quantizations, const mrt_context *context) {
    op_call call = quantized_op_begin("qactivate", context);
    return mrt_op_end(&call, activate(&call, output, input, or_identity(activation), quantizations));
}

static mrt_status look_up(op_call *call, mrt_mat *output, const mrt_mat *input, const mrt_mat *table) {
    MRT_TRY(check_mat(call->name, "input", input));
    MRT_TRY(check_mat(call->name, "table", table));
    if (!is_byte_type(input->dtype) || !is_byte_type(table->dtype))
        return MRT_FAIL(MRT_ERR_ARGUMENT, "%s: input is %s and table is %s, but each must be u8 or i8",
                        call->name, mrt_dtype_name(input->dtype), mrt_dtype_name(table->dtype));
    if (table->dims != 1 || table->w != 256)
        return MRT_FAIL(MRT_ERR_SHAPE, "%s: table is %s, but must be w=256", call->name,
                        mrt_shape_text(mrt_mat_shape(table)).text);
    uint8_t by_stored_byte[256];
    size_t flip = input->dtype == MRT_I8 ? SIGN_BIT : 0;
    for (size_t stored = 0; stored < 256; stored++)
        by_stored_byte[stored] = ((const uint8_t *)table->data)[stored ^ flip];
    map_job job = {.run = look_up_chunk, .epilogue.output.dtype = table->dtype, .table = by_stored_byte};
    return map(call, &job, output, input, NULL);
}

mrt_status mrt_qlookup(mrt_mat *output, const mrt_mat *input, const mrt_mat *table,
                       const mrt_context *context) {
    op_call call = quantized_op_begin("qlookup", context);
    return mrt_op_end(&call, look_up(&call, output, input, table));
}
