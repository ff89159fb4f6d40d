/* A quad keeps its rows one after another where one instruction loads and widens a row. Otherwise a 32-bit
 * lane holds two or four rows of one column, which shifts take apart. */
#include "ops/gemm/narrow_kernels.h"

#include "base/simd.h"
#include "base/sizes.h"

#include <float.h>

/* Tiles of three and four rows take much code. They pay where f16 widens in one instruction, which on AVX-512
 * would take the place of a multiply-add. */
#define HAS_TALL_TILES (F16_INSTRUCTIONS && LANES <= 8)

enum {
    LINE_BYTES = 64,
    /* Parts of a panel that are read side by side, and how far ahead each is fetched. Two streams draw more
     * from memory than one or four; `matrt-bench checks --filter one-row` measures it. */
    STREAMS = 2,
    AHEAD_BYTES = 896,
    /* A line of the next panel is touched this often, which has its pages looked up before they are needed.
     */
    QUADS_PER_TOUCH = 8,
    /* The rows of a that share each widened vector. */
    ROWS_AT_ONCE = HAS_TALL_TILES ? 4 : 2,
    /* Up to so many rows of a, widening the weights again for each tile beats storing a widened panel. The
     * limit is lower for bytes, which take two instructions to widen. */
    MOST_HALF_ROWS = HAS_TALL_TILES ? NARROW_MOST_ROWS : 4,
    MOST_BYTE_ROWS = HAS_TALL_TILES ? NARROW_MOST_ROWS / 2 : 4,
    /* Whether a quad of i8 has its rows one after another, which needs a sign-extending load. */
    I8_KEEPS_ROWS = LANES > 4
};

MRT_INLINE size_t weight_bytes(mrt_dtype dtype) {
    if (dtype == MRT_F32)
        return sizeof(float);
    return dtype == MRT_I8 ? sizeof(int8_t) : sizeof(uint16_t);
}

MRT_INLINE size_t quad_bytes(mrt_dtype dtype) { return weight_bytes(dtype) * QUAD_ROWS * LANES; }

/* ---- Widening ---- */

#if F16_INSTRUCTIONS
MRT_INLINE vf load_f16(const char *from) { return vf_load_f16(from); }
#else
/* Shorter than a cast, which must also make NaN quiet. Read as if it were normal, a subnormal x gives
 * x / 2 + 2^-15, and undoing that would make any other number larger. */
MRT_INLINE vf load_f16(const char *from) {
    enum { EXPONENT_OFFSET = (127 - 15) << 23, ALL_EXPONENT_BITS = 0xFF << 23 };
    vi half = vi_load_u16(from);
    vi fields = vi_shift_left(vi_and(half, vi_set(INT16_MAX)), 13);
    vf as_normal = vf_from_bits(vi_add(fields, vi_set(EXPONENT_OFFSET)));
    vf magnitude = vf_min(as_normal, vf_sub(vf_add(as_normal, as_normal), vf_set(0x1p-14F)));
    vf not_finite = vf_select(vf_less_equal(vf_set(0x1p16F), as_normal),
                              vf_from_bits(vi_set(ALL_EXPONENT_BITS)), vf_zero());
    vi sign = vi_and(vi_shift_left(half, 16), vi_set(INT32_MIN));
    return vf_from_bits(vi_or(vi_or(vi_bits(magnitude), vi_bits(not_finite)), sign));
}
#endif

/* The form that both compilers turn into one sign-extending load. */
MRT_INLINE vf load_i8(const int8_t *from) {
    signed_lanes wide = {0};
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        wide[i] = (int32_t)from[i];
    return vf_from_int((vi)wide);
}

/* One row of a quad, without its scales. `row` and `dtype` are constants. */
MRT_INLINE vf widen_row(const char *quad, size_t row, mrt_dtype dtype) {
    if (dtype == MRT_F16)
        return load_f16(quad + row * LANES * sizeof(uint16_t));
    if (dtype == MRT_BF16) {
        vi pair = vi_load(quad + row / 2 * sizeof(vi));
        return vf_from_bits(row % 2 ? vi_and(pair, vi_set(~0xFFFF)) : vi_shift_left(pair, 16));
    }
    if (I8_KEEPS_ROWS)
        return load_i8((const int8_t *)quad + row * LANES);
    /* The row's byte goes to the top of its lane, and an arithmetic shift then extends its sign. */
    vi on_top = vi_shift_left(vi_load(quad), 24 - 8 * (int)row);
    return vf_from_int((vi)((signed_lanes)on_top >> 24));
}

MRT_INLINE void widen(float *to, const narrow_block *from, mrt_dtype dtype) {
    narrow_block block = *from;
    size_t width = block.strips * LANES;
    for (size_t row = 0; row < block.rows; row += QUAD_ROWS, block.data += block.step)
        for (size_t strip = 0; strip < block.strips; strip++) {
            vf values[QUAD_ROWS];
            MRT_UNROLL
            for (size_t i = 0; i < QUAD_ROWS; i++) {
                values[i] = widen_row(block.data + strip * quad_bytes(dtype), i, dtype);
                if (dtype == MRT_I8)
                    values[i] = vf_mul(values[i], vf_load(block.scales + strip * LANES));
            }
            MRT_UNROLL
            for (size_t i = 0; i < QUAD_ROWS; i++)
                vf_store(to + (row + i) * width + strip * LANES, values[i]);
        }
}

/* ---- A few rows times a panel ---- */

/* Adds four steps of `rows` rows of a. `strips` has the offset of each strip's quad from `quads`. */
MRT_INLINE void add_quads(vf (*sums)[TILE_VECTORS], const float *a, size_t a_step, const char *quads,
                          const size_t *strips, size_t rows, mrt_dtype dtype) {
    MRT_UNROLL
    for (size_t i = 0; i < QUAD_ROWS; i++) {
        vf weights[TILE_VECTORS];
        MRT_UNROLL
        for (size_t v = 0; v < TILE_VECTORS; v++)
            weights[v] = widen_row(quads + strips[v], i, dtype);
        MRT_UNROLL
        for (size_t r = 0; r < rows; r++) {
            vf input = vf_set(a[r * a_step + i]);
            MRT_UNROLL
            for (size_t v = 0; v < TILE_VECTORS; v++)
                sums[r][v] = rows > 2 ? vf_accumulate(r * TILE_VECTORS + v, sums[r][v], weights[v], input)
                                      : vf_fma(weights[v], input, sums[r][v]);
        }
        if (rows > 2)
            MRT_OPAQUE(quads); /* or a vector that holds two rows is kept, for which there is no register */
    }
}

/* A panel that is short of strips repeats its last, which saves a kernel for each width. */
MRT_INLINE void find_strips(size_t strips[TILE_VECTORS], const narrow_block *panel, mrt_dtype dtype) {
    MRT_UNROLL
    for (size_t v = 0; v < TILE_VECTORS; v++)
        strips[v] = size_min(v, panel->strips - 1) * quad_bytes(dtype);
}

MRT_INLINE void fetch_quads(uintptr_t quads, mrt_dtype dtype) {
    MRT_UNROLL
    for (size_t at = 0; at < TILE_VECTORS * quad_bytes(dtype); at += LINE_BYTES)
        MRT_PREFETCH((const void *)(quads + at));
}

/* The steps of `rows` rows from `k` to `end`, followed by zeros up to a quad. */
static MRT_NOINLINE const float *pad_to_quads(float *room, const float *a, size_t a_step, size_t rows,
                                              size_t k, size_t end) {
    for (size_t r = 0; r < rows; r++)
        for (size_t i = 0; i < QUAD_ROWS; i++)
            room[r * QUAD_ROWS + i] = k + i < end ? a[r * a_step + k + i] : 0;
    return room;
}

MRT_INLINE void store_sums(float *results, const vf sums[TILE_VECTORS], const narrow_block *panel,
                           mrt_dtype dtype) {
    MRT_UNROLL
    for (size_t v = 0; v < TILE_VECTORS; v++)
        if (v < panel->strips)
            vf_store(results + v * LANES,
                     dtype == MRT_I8 ? vf_mul(sums[v], vf_load(panel->scales + v * LANES)) : sums[v]);
}

/* One row of a, where nearly all the time goes into reading the panel. */
MRT_INLINE void multiply_row(float *results, const float *a, const narrow_block *panel, mrt_dtype dtype) {
    size_t strips[TILE_VECTORS];
    find_strips(strips, panel, dtype);
    vf sums[STREAMS][TILE_VECTORS];
    MRT_UNROLL
    for (size_t v = 0; v < TILE_VECTORS; v++)
        sums[0][v] = sums[1][v] = vf_zero();
    size_t step = panel->step;
    size_t share = panel->rows / QUAD_ROWS / STREAMS;
    uintptr_t next_panel = (uintptr_t)panel->data + panel->rows / QUAD_ROWS * step;
    for (size_t quad = 0; quad < share; quad++) {
        if (quad % QUADS_PER_TOUCH == 0)
            MRT_PREFETCH_TO_L2((const void *)(next_panel + STREAMS * quad * step));
        /* Near its end, each stream fetches its start in the next panel. */
        bool is_near_end = (share - quad) * step <= AHEAD_BYTES;
        size_t ahead = AHEAD_BYTES + (is_near_end ? (STREAMS - 1) * share * step : 0);
        MRT_UNROLL
        for (size_t stream = 0; stream < STREAMS; stream++) {
            size_t index = stream * share + quad;
            const char *quads = panel->data + index * step;
            fetch_quads((uintptr_t)quads + ahead, dtype);
            add_quads(sums + stream, a + index * QUAD_ROWS, 0, quads, strips, 1, dtype);
        }
    }
    for (size_t k = share * STREAMS * QUAD_ROWS; k < panel->rows; k += QUAD_ROWS) {
        float padded[QUAD_ROWS];
        for (size_t i = 0; i < QUAD_ROWS; i++)
            padded[i] = k + i < panel->rows ? a[k + i] : 0;
        add_quads(sums, padded, 0, panel->data + k / QUAD_ROWS * step, strips, 1, dtype);
    }
    MRT_UNROLL
    for (size_t v = 0; v < TILE_VECTORS; v++)
        sums[0][v] = vf_add(sums[0][v], sums[1][v]);
    store_sums(results, sums[0], panel, dtype);
}

/* `padded` has the last steps of each row, if they are not a whole quad. */
MRT_INLINE void multiply_rows(float *results, size_t results_step, const float *a, size_t a_step,
                              const float *padded, const narrow_block *panel, size_t rows, mrt_dtype dtype) {
    size_t strips[TILE_VECTORS];
    find_strips(strips, panel, dtype);
    vf sums[ROWS_AT_ONCE][TILE_VECTORS];
    MRT_UNROLL
    for (size_t i = 0; i < rows * TILE_VECTORS; i++)
        sums[i / TILE_VECTORS][i % TILE_VECTORS] = vf_zero();
    const char *quads = panel->data;
    size_t step = panel->step;
    for (size_t left = size_ceil_div(panel->rows, QUAD_ROWS); left > 0; left--) {
        if (MRT_UNLIKELY(left == 1 && padded)) {
            a = padded;
            a_step = QUAD_ROWS;
        }
        fetch_quads((uintptr_t)quads + (size_t)STREAMS * AHEAD_BYTES, dtype);
        add_quads(sums, a, a_step, quads, strips, rows, dtype);
        quads += step;
        a += QUAD_ROWS;
    }
    MRT_UNROLL
    for (size_t r = 0; r < rows; r++)
        store_sums(results + r * results_step, sums[r], panel, dtype);
}

/* Tiles are as even as can be, since a short one waits for its few sums. */
MRT_INLINE void rows_times_panel(float *sums, size_t sums_step, const matrix_block *a,
                                 const narrow_block *panel, mrt_dtype dtype) {
    size_t whole = panel->rows / QUAD_ROWS * QUAD_ROWS;
    for (size_t row = 0, tiles = size_ceil_div(a->rows, ROWS_AT_ONCE); tiles > 0; tiles--) {
        size_t rows = size_ceil_div(a->rows - row, tiles);
        float *to = sums + row * sums_step;
        float room[ROWS_AT_ONCE * QUAD_ROWS];
        const float *from = a->data + row * a->step;
        const float *padded =
            whole < panel->rows ? pad_to_quads(room, from, a->step, rows, whole, panel->rows) : NULL;
        if (rows == 1)
            multiply_row(to, from, panel, dtype);
        else if (rows == 2)
            multiply_rows(to, sums_step, from, a->step, padded, panel, 2, dtype);
#if HAS_TALL_TILES
        else if (rows == 3)
            multiply_rows(to, sums_step, from, a->step, padded, panel, 3, dtype);
        else
            multiply_rows(to, sums_step, from, a->step, padded, panel, 4, dtype);
#endif
        row += rows;
    }
}

/* ---- Packing ---- */

/* The last few weights of a stored row, followed by zeros. */
static MRT_NOINLINE const char *pad_to_vector(char *room, const char *from, size_t bytes) {
    memset(room, 0, sizeof(vf));
    memcpy(room, from, bytes);
    return room;
}

MRT_INLINE vf load_source(const char *from, mrt_dtype dtype) {
    if (dtype == MRT_F32)
        return vf_from_bits(vi_load(from));
    return dtype == MRT_BF16 ? vf_from_bits(vi_shift_left(vi_load_u16(from), 16)) : load_f16(from);
}

/* `count` stored rows of `length` weights each, up to a vector. */
static void read_stored_rows(float *to, size_t to_step, const char *from, size_t step, size_t count,
                             size_t length, mrt_dtype dtype) {
    char room[sizeof(vf)];
    for (size_t i = 0; i < count; i++, from += step) {
        const char *whole = length == LANES ? from : pad_to_vector(room, from, length * weight_bytes(dtype));
        vf_store(to + i * to_step, load_source(whole, dtype));
    }
}

static void read_strip(float *to, size_t to_step, const source_strip *from) {
    source_strip source = *from;
    if (!source.is_transposed) {
        read_stored_rows(to, to_step, source.data, source.step, source.rows, source.columns, source.dtype);
        return;
    }
    _Alignas(vf) float edge[LANES * LANES];
    for (size_t row = 0; row < source.rows; row += LANES) {
        size_t rows = size_min(LANES, source.rows - row);
        source_strip part = source;
        part.data += row * weight_bytes(source.dtype);
        if (rows < LANES || source.columns < LANES) {
            memset(edge, 0, sizeof edge);
            read_stored_rows(edge, LANES, part.data, part.step, source.columns, rows, source.dtype);
            part = (source_strip){.data = (const char *)edge, .dtype = MRT_F32, .step = sizeof(vf)};
        }
        vf square[LANES];
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++)
            square[i] = load_source(part.data + i * part.step, part.dtype);
        vf_transpose(square);
        MRT_UNROLL
        for (size_t i = 0; i < LANES; i++)
            if (i < rows)
                vf_store(to + (row + i) * to_step, square[i]);
    }
}

/* Without their signs, floats are in the order of their bits. */
static void measure_strip(float *largest, const float *strip, size_t rows) {
    vi bits = vi_load(largest);
    for (size_t row = 0; row < rows; row++)
        bits = vi_max(bits, vi_and(vi_load(strip + row * LANES), vi_set(INT32_MAX)));
    vi_store(largest, bits);
}

MRT_INLINE void pack_halves(const narrow_block *to, const float *strip, mrt_dtype dtype) {
    uint16_t halves[STRIP_MOST_ROWS][LANES];
    mrt_cast_array(halves, dtype, strip, MRT_F32, to->rows * LANES);
    char *quad = to->data;
    for (size_t row = 0; row < to->rows; row += QUAD_ROWS, quad += to->step) {
        if (dtype == MRT_F16) {
            memcpy(quad, halves + row, quad_bytes(dtype));
            continue;
        }
        for (size_t i = 0; i < QUAD_ROWS; i += 2) {
            vi pair =
                vi_or(vi_load_u16(halves[row + i]), vi_shift_left(vi_load_u16(halves[row + i + 1]), 16));
            vi_store(quad + i / 2 * sizeof(vi), pair);
        }
    }
}

static void pack_f16(const narrow_block *to, const float *strip) { pack_halves(to, strip, MRT_F16); }
static void pack_bf16(const narrow_block *to, const float *strip) { pack_halves(to, strip, MRT_BF16); }

static void pack_i8(const narrow_block *to, const float *strip) {
    vf scales = vf_load(to->scales);
    vf divisors = vf_select(vf_equal(scales, vf_zero()), vf_set(1), scales);
    char *quad = to->data;
    for (size_t row = 0; row < to->rows; row += QUAD_ROWS, quad += to->step) {
        vi bytes = vi_set(0);
        MRT_UNROLL
        for (size_t i = 0; i < QUAD_ROWS; i++) {
            vi rounded = vi_round(vf_div(vf_load(strip + (row + i) * LANES), divisors));
            vi low_byte = vi_and(rounded, vi_set(UINT8_MAX));
            if (I8_KEEPS_ROWS)
                vi_store_u8(quad + i * LANES, low_byte);
            bytes = vi_or(bytes, vi_shift_left(low_byte, 8 * (int)i));
        }
        if (!I8_KEEPS_ROWS)
            vi_store(quad, bytes);
    }
}

/* ---- The table ---- */

static void widen_f16(float *to, const narrow_block *from) { widen(to, from, MRT_F16); }
static void widen_bf16(float *to, const narrow_block *from) { widen(to, from, MRT_BF16); }
static void widen_i8(float *to, const narrow_block *from) { widen(to, from, MRT_I8); }

static void rows_times_f16(float *sums, size_t sums_step, const matrix_block *a, const narrow_block *panel) {
    rows_times_panel(sums, sums_step, a, panel, MRT_F16);
}
static void rows_times_bf16(float *sums, size_t sums_step, const matrix_block *a, const narrow_block *panel) {
    rows_times_panel(sums, sums_step, a, panel, MRT_BF16);
}
static void rows_times_i8(float *sums, size_t sums_step, const matrix_block *a, const narrow_block *panel) {
    rows_times_panel(sums, sums_step, a, panel, MRT_I8);
}

/* The limit of a float type is the last f32 that does not round to its infinity. */
MRT_DEFINE_KERNELS(narrow_kernels) = {.f16 = {.dtype = MRT_F16,
                                              .largest = 0x1.FFDFFEp15F,
                                              .most_rows = MOST_HALF_ROWS,
                                              .pack = pack_f16,
                                              .widen = widen_f16,
                                              .rows_times_panel = rows_times_f16},
                                      .bf16 = {.dtype = MRT_BF16,
                                               .largest = 0x1.FEFFFEp127F,
                                               .most_rows = MOST_HALF_ROWS,
                                               .pack = pack_bf16,
                                               .widen = widen_bf16,
                                               .rows_times_panel = rows_times_bf16},
                                      .i8 = {.dtype = MRT_I8,
                                             .largest = FLT_MAX / 2,
                                             .steps = INT8_MAX,
                                             .most_rows = MOST_BYTE_ROWS,
                                             .pack = pack_i8,
                                             .widen = widen_i8,
                                             .rows_times_panel = rows_times_i8},
                                      .read_strip = read_strip,
                                      .measure_strip = measure_strip};
