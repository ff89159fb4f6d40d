/* Nothing here fuses a multiply with an add, so that every instruction set rounds alike. */
#include "ops/quantized/requantize_kernels.h"

#include "base/simd_bytes.h"
#include "ops/fused_store.h"
#include "ops/vector_math.h"

/* ---- Reading and writing bytes ---- */

/* Turns bytes into floats, less their zero point. A byte in the low bits of the float 2^23 adds itself to
 * that, so one exclusive or and one subtraction do it all. */
typedef struct byte_reader {
    vi flip;
    vf zero_point;
} byte_reader;

MRT_INLINE byte_reader reader_of(const qparams *input) {
    return (byte_reader){vi_or(vi_bits(vf_set(0x1p23F)), vi_set(input->flip)),
                         vf_set(0x1p23F + (float)input->zero_point)};
}

MRT_INLINE vf read_cell(byte_reader reader, const uint8_t *from) {
    return vf_sub(vf_from_bits(vi_xor(vi_load_u8(from), reader.flip)), reader.zero_point);
}

/* Turns steps into bytes. A value in steps is one that has been divided by the output's scale. */
typedef struct byte_writer {
    vf lowest, highest;
    int zero_point;
    uint8_t flip;
} byte_writer;

MRT_INLINE byte_writer writer_of(const qparams *output) {
    return (byte_writer){.lowest = vf_set((float)(output->lowest - output->zero_point)),
                         .highest = vf_set((float)(UINT8_MAX - output->zero_point)),
                         .zero_point = output->zero_point,
                         .flip = output->flip};
}

MRT_INLINE vf saturate(byte_writer writer, vf steps) {
    return vf_min(writer.highest, vf_max(writer.lowest, steps));
}

MRT_INLINE void write_cell(byte_writer writer, uint8_t *to, vf steps) {
    vi value = vi_add(vi_round(saturate(writer, steps)), vi_set(writer.zero_point));
    vi_store_u8(to, vi_xor(value, vi_set(writer.flip)));
}

MRT_INLINE void write_four_cells(byte_writer writer, uint8_t *to, const vf steps[4]) {
    vi rounded[4];
    MRT_UNROLL
    for (size_t i = 0; i < 4; i++)
        rounded[i] = vi_round(saturate(writer, steps[i]));
    vi_store(to, vi_xor(vi_narrow_to_bytes(rounded, writer.zero_point), vi_set_bytes(writer.flip)));
}

/* A value in steps, where NaN counts as 0. `factor` is the scale if it `divides`, as ONNX defines quantizing.
 * After an activation the reciprocal is as good, and faster. */
MRT_INLINE vf steps_of(vf value, vf factor, bool divides) {
    value = vf_select(vf_equal(value, value), value, vf_zero());
    return divides ? vf_div(value, factor) : vf_mul(value, factor);
}

MRT_INLINE void quantize_cells(uint8_t *to, const void *values, size_t count, const qparams *output,
                               bool divides) {
    const float *from = values;
    byte_writer writer = writer_of(output);
    vf factor = vf_set(divides ? output->scale : 1 / output->scale);
    size_t at = 0;
    for (; at + VECTOR_BYTES <= count; at += VECTOR_BYTES) {
        vf steps[4];
        MRT_UNROLL
        for (size_t i = 0; i < 4; i++)
            steps[i] = steps_of(vf_load(from + at + i * LANES), factor, divides);
        write_four_cells(writer, to + at, steps);
    }
    for (; at < count; at += LANES)
        write_cell(writer, to + at, steps_of(vf_load(from + at), factor, divides));
}

static void quantize(uint8_t *to, const float *from, size_t count, const qparams *output) {
    size_t rest = count % LANES;
    size_t whole = count - rest;
    quantize_cells(to, from, whole, output, true);
    if (rest) {
        uint8_t tail[LANES];
        vf steps = steps_of(vf_load_first(from + whole, rest), vf_set(output->scale), true);
        write_cell(writer_of(output), tail, steps);
        memcpy(to + whole, tail, rest);
    }
}

/* ---- From sums to outputs ---- */

/* value = (sum - offset) * scale + bias + residual * residual_scale, or the same of a byte with no bias. */
typedef struct affine_map {
    vi offset;
    vf scale, bias, residual_scale;
    byte_reader input, residual;
} affine_map;

/* Which of those terms a loop has. */
enum { OF_SUMS = 0, OF_BYTES = 1, WITH_OFFSET = 2, WITH_RESIDUAL = 4 };

MRT_INLINE affine_map map_of(const sum_terms *terms, const qepilogue *epilogue) {
    vf scale = vf_mul(vf_load(terms->channel_scales), vf_set(terms->scale));
    vf bias = vf_load(terms->bias);
    return (affine_map){.offset = vi_mul(vi_load(terms->weight_sums), vi_set(terms->zero_point)),
                        .scale = scale,
                        .bias = terms->bias_is_scaled ? vf_mul(bias, scale) : bias,
                        .residual_scale = vf_set(epilogue->residual.scale),
                        .residual = reader_of(&epilogue->residual)};
}

MRT_INLINE vf value_at(const affine_map *map, const void *from, const uint8_t *residual, size_t at,
                       unsigned terms) {
    vf value;
    if (terms & OF_BYTES) {
        value = vf_mul(read_cell(map->input, (const uint8_t *)from + at), map->scale);
    } else {
        vi sum = vi_load((const int32_t *)from + at);
        if (terms & WITH_OFFSET)
            sum = vi_sub(sum, map->offset);
        value = vf_add(vf_mul(vf_from_int(sum), map->scale), map->bias);
    }
    if (terms & WITH_RESIDUAL)
        value = vf_add(value, vf_mul(read_cell(map->residual, residual + at), map->residual_scale));
    return value;
}

/* The usual case takes one pass: the output's scale goes into the map, and the activation into the writer. */
MRT_INLINE byte_writer fold_output(affine_map *map, const qepilogue *epilogue) {
    vf step = vf_set(epilogue->output.scale);
    map->scale = vf_div(map->scale, step);
    map->bias = vf_div(map->bias, step);
    map->residual_scale = vf_div(map->residual_scale, step);
    byte_writer writer = writer_of(&epilogue->output);
    if (epilogue->activation.kind == MRT_RELU) {
        writer.lowest = vf_zero();
    } else if (epilogue->activation.kind == MRT_CLIP) {
        vf lowest = saturate(writer, vf_div(vf_set(epilogue->activation.alpha), step));
        writer.highest = saturate(writer, vf_div(vf_set(epilogue->activation.beta), step));
        writer.lowest = lowest;
    }
    return writer;
}

/* Whether values need no saturating as floats, since narrowing them does just as much: the writer spans all
 * 256 bytes, and the values are sure to fit in 32 bits. */
MRT_INLINE bool narrowing_suffices(const affine_map *map, byte_writer writer, unsigned terms) {
    float zero_point = (float)writer.zero_point;
    if (!BYTE_NARROWING_SATURATES || writer.lowest[0] != -zero_point ||
        writer.highest[0] != UINT8_MAX - zero_point)
        return false;
    vf largest = vf_mul(vf_abs(map->scale), vf_set(terms & OF_BYTES ? UINT8_MAX : 0x1p31F));
    largest = vf_add(largest, vf_abs(map->bias));
    if (terms & WITH_RESIDUAL)
        largest = vf_add(largest, vf_mul(map->residual_scale, vf_set(UINT8_MAX)));
    return vmask_bits(vf_less(largest, vf_set(0x1p30F))) == (1U << LANES) - 1;
}

/* Writes whole vectors, and returns where they end. */
MRT_INLINE size_t write_narrowed(uint8_t *to, const void *from, const uint8_t *residual, size_t count,
                                 const affine_map *map, int zero_point, uint8_t flip, unsigned terms) {
    size_t whole = count - count % VECTOR_BYTES;
    for (size_t at = 0; at < whole; at += VECTOR_BYTES) {
        vi rounded[4];
        MRT_UNROLL
        for (size_t i = 0; i < 4; i++)
            rounded[i] = vi_round(value_at(map, from, residual, at + i * LANES, terms));
        vi_store(to + at, vi_xor(vi_narrow_to_bytes(rounded, zero_point), vi_set_bytes(flip)));
    }
    return whole;
}

/* Writes the cells from `at` on. */
MRT_INLINE void write_saturated(uint8_t *to, const void *from, const uint8_t *residual, size_t at,
                                size_t count, const affine_map *map, byte_writer writer, unsigned terms) {
    for (; at + VECTOR_BYTES <= count; at += VECTOR_BYTES) {
        vf steps[4];
        MRT_UNROLL
        for (size_t i = 0; i < 4; i++)
            steps[i] = value_at(map, from, residual, at + i * LANES, terms);
        write_four_cells(writer, to + at, steps);
    }
    for (; at < count; at += LANES)
        write_cell(writer, to + at, value_at(map, from, residual, at, terms));
}

/* The one pass, for a byte output whose activation at most clips. */
MRT_INLINE void write_clipped(uint8_t *to, const void *from, const uint8_t *residual, size_t count,
                              affine_map map, const qepilogue *epilogue, unsigned terms) {
    byte_writer writer = fold_output(&map, epilogue);
    size_t done = 0;
    if (narrowing_suffices(&map, writer, terms))
        done = write_narrowed(to, from, residual, count, &map, writer.zero_point, writer.flip, terms);
    write_saturated(to, from, residual, done, count, &map, writer, terms);
}

/* write_clipped for a layer with no residual. A shallow layer spends as long here as on its sums, so the
 * terms that are often zero get loops without them. */
MRT_INLINE void write_layer(uint8_t *to, const int32_t *sums, size_t count, affine_map map,
                            const qepilogue *epilogue, bool has_offset) {
    byte_writer writer = fold_output(&map, epilogue);
    size_t done;
    if (!narrowing_suffices(&map, writer, OF_SUMS))
        done = 0;
    else if (has_offset)
        done = write_narrowed(to, sums, NULL, count, &map, writer.zero_point, writer.flip, WITH_OFFSET);
    else if (writer.zero_point || writer.flip)
        done = write_narrowed(to, sums, NULL, count, &map, writer.zero_point, writer.flip, OF_SUMS);
    else
        done = write_narrowed(to, sums, NULL, count, &map, 0, 0, OF_SUMS);
    write_saturated(to, sums, NULL, done, count, &map, writer, WITH_OFFSET);
}

/* Any other case takes up to three passes: to floats, through the activation, and to bytes. */
static void finish_through_floats(void *to, int32_t *sums, const void *residual, size_t count,
                                  const sum_terms *terms, const qepilogue *epilogue) {
    affine_map map = map_of(terms, epilogue);
    float *values = epilogue->output.dtype == MRT_F32 ? to : (void *)sums;
    if (!residual)
        for (size_t at = 0; at < count; at += LANES)
            vf_store(values + at, value_at(&map, sums, NULL, at, WITH_OFFSET));
    else if (epilogue->residual.dtype == MRT_F32)
        for (size_t at = 0; at < count; at += LANES)
            vf_store(values + at, vf_add(value_at(&map, sums, NULL, at, WITH_OFFSET),
                                         vf_load((const float *)residual + at)));
    else
        for (size_t at = 0; at < count; at += LANES)
            vf_store(values + at, value_at(&map, sums, residual, at, WITH_OFFSET | WITH_RESIDUAL));
    if (epilogue->activation.kind != MRT_IDENTITY)
        MRT_KERNELS_NAME(activation_kernels, MRT_ISA_SUFFIX)
            .run(values, values, count, &epilogue->activation);
    if (epilogue->output.dtype != MRT_F32)
        quantize_cells(to, values, count, &epilogue->output, false);
}

MRT_INLINE bool only_clips(const qepilogue *epilogue) {
    return epilogue->output.dtype != MRT_F32 && activates_in_registers(&epilogue->activation);
}

static void finish_cells(void *to, int32_t *sums, const void *residual, size_t count, const sum_terms *terms,
                         const qepilogue *epilogue) {
    affine_map map = map_of(terms, epilogue);
    if (epilogue->output.dtype == MRT_I32)
        for (size_t at = 0; at < count; at += LANES)
            vi_store((int32_t *)to + at, vi_sub(vi_load(sums + at), map.offset));
    else if (only_clips(epilogue) && !residual)
        write_layer(to, sums, count, map, epilogue, terms->zero_point != 0);
    else if (only_clips(epilogue) && epilogue->residual.dtype != MRT_F32)
        write_clipped(to, sums, residual, count, map, epilogue, WITH_OFFSET | WITH_RESIDUAL);
    else
        finish_through_floats(to, sums, residual, count, terms, epilogue);
}

static void finish(void *to, int32_t *sums, const void *residual, size_t count, const sum_terms *terms,
                   const qepilogue *epilogue) {
    size_t rest = count % LANES;
    size_t whole = count - rest;
    finish_cells(to, sums, residual, whole, terms, epilogue);
    if (!rest)
        return;
    size_t residual_size = scalar_bytes(epilogue->residual.dtype);
    size_t size = scalar_bytes(epilogue->output.dtype);
    /* The last scalars are finished as a whole vector, in the room that `sums` has, and then moved. */
    float tail[LANES] = {0};
    if (residual)
        memcpy(tail, (const char *)residual + whole * residual_size, rest * residual_size);
    finish_cells(sums + whole, sums + whole, residual ? tail : NULL, LANES, terms, epilogue);
    memmove((char *)to + whole * size, sums + whole, rest * size);
}

/* ---- For the elementwise ops ---- */

static size_t rescale(uint8_t *to, const uint8_t *from, const uint8_t *second, size_t count,
                      const qparams *input, const float *factors, const qepilogue *epilogue) {
    if (!only_clips(epilogue) || (second && epilogue->residual.dtype == MRT_F32))
        return 0;
    affine_map map = {.scale = vf_mul(vf_load(factors), vf_set(input->scale)),
                      .residual_scale = vf_set(epilogue->residual.scale),
                      .input = reader_of(input),
                      .residual = reader_of(&epilogue->residual)};
    size_t whole = count - count % LANES;
    if (second)
        write_clipped(to, from, second, whole, map, epilogue, OF_BYTES | WITH_RESIDUAL);
    else
        write_clipped(to, from, NULL, whole, map, epilogue, OF_BYTES);
    return whole;
}

MRT_INLINE void read_cells(int32_t *sums, const uint8_t *from, size_t count, const qparams *input,
                           bool multiplies) {
    vi flip = vi_set(input->flip);
    vi zero_point = vi_set(input->zero_point);
    size_t rest = count % LANES;
    size_t whole = count - rest;
    for (size_t at = 0; at < whole; at += LANES) {
        vi value = vi_sub(vi_xor(vi_load_u8(from + at), flip), zero_point);
        vi_store(sums + at, multiplies ? vi_mul(vi_load(sums + at), value) : value);
    }
    if (rest) {
        uint8_t tail[LANES] = {0};
        memcpy(tail, from + whole, rest);
        vi value = vi_sub(vi_xor(vi_load_u8(tail), flip), zero_point);
        vi_store(sums + whole, multiplies ? vi_mul(vi_load(sums + whole), value) : value);
    }
}

static void widen(int32_t *sums, const uint8_t *from, size_t count, const qparams *input) {
    read_cells(sums, from, count, input, false);
}

static void multiply(int32_t *sums, const uint8_t *from, size_t count, const qparams *input) {
    read_cells(sums, from, count, input, true);
}

static void find_range(float range[2], const float *from, size_t count) {
    vf least = vf_zero(), greatest = vf_zero();
    for (size_t at = 0; at < count; at += LANES) {
        vf value = vf_load_up_to(from + at, count - at);
        value = vf_select(vf_equal(value, value), value, vf_zero());
        least = vf_min(least, value);
        greatest = vf_max(greatest, value);
    }
    range[0] = range[1] = 0;
    for (size_t i = 0; i < LANES; i++) {
        range[0] = least[i] < range[0] ? least[i] : range[0];
        range[1] = greatest[i] > range[1] ? greatest[i] : range[1];
    }
}

MRT_DEFINE_KERNELS(requantize_kernels) = {.finish = finish,
                                          .widen = widen,
                                          .multiply = multiply,
                                          .quantize = quantize,
                                          .rescale = rescale,
                                          .find_range = find_range};
