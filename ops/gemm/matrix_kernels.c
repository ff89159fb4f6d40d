#include "ops/gemm/matrix_kernels.h"

#include "base/sizes.h"
#include "ops/fused_store.h"

/* ---- Copies ---- */

/* How far ahead a copy prefetches. A block's rows are too short for the hardware's prefetcher to follow. */
enum { ROWS_AHEAD = 16 };

static void copy(float *to, size_t to_step, const matrix_block *block) {
    const float *from = block->data;
    size_t step = block->step;
    size_t tail = block->columns % LANES;
    size_t whole = block->columns - tail;
    for (size_t row = block->rows; row; row--, to += to_step, from += step) {
        for (size_t column = 0; column < whole; column += LANES) {
            MRT_PREFETCH_TO_L2(
                (const void *)((uintptr_t)(from + column) + ROWS_AHEAD * step * sizeof(float)));
            vf_store(to + column, vf_load(from + column));
        }
        if (tail)
            vf_store(to + whole, vf_load_first(from + whole, tail));
    }
}

MRT_INLINE void transpose_square(float *to, size_t to_step, const float *from, size_t step, size_t rows,
                                 size_t columns) {
    vf square[LANES];
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        square[i] = i < rows ? vf_load_up_to(from + i * step, columns) : vf_zero();
    vf_transpose(square);
    MRT_UNROLL
    for (size_t i = 0; i < LANES; i++)
        if (i < columns)
            vf_store(to + i * to_step, square[i]);
}

static void transpose(float *to, size_t to_step, const matrix_block *block) {
    size_t step = block->step;
    size_t rows = block->rows;
    size_t columns = block->columns;
    for (size_t row = 0; row < rows; row += LANES)
        for (size_t column = 0; column < columns; column += LANES) {
            const float *from = block->data + row * step + column;
            if (row + LANES <= rows && column + LANES <= columns)
                transpose_square(to + column * to_step + row, to_step, from, step, LANES, LANES);
            else
                transpose_square(to + column * to_step + row, to_step, from, step, rows - row,
                                 columns - column);
        }
}

/* ---- Dot products ---- */

/* A tile is so many rows of `few` by so many of `many`. Its sums take half the registers. */
enum { DOT_FEW = VECTOR_REGISTERS / 8, DOT_MANY = 4 };

/* Adds `count` lanes from `k`, for `rows` rows of `few`. */
MRT_INLINE void dot_step(vf *sums, const float *few, size_t few_step, const float *const *many, size_t k,
                         size_t count, size_t rows) {
    MRT_UNROLL
    for (size_t j = 0; j < DOT_MANY; j++) {
        vf value = vf_load_up_to(many[j] + k, count);
        MRT_UNROLL
        for (size_t i = 0; i < rows; i++)
            sums[i * DOT_MANY + j] =
                vf_fma(value, vf_load_up_to(few + i * few_step + k, count), sums[i * DOT_MANY + j]);
    }
}

MRT_INLINE void dot_tile(float *results, const float *few, size_t few_step, const float *const *many,
                         size_t length, size_t rows) {
    vf sums[DOT_FEW * DOT_MANY];
    MRT_UNROLL
    for (size_t i = 0; i < rows * DOT_MANY; i++)
        sums[i] = vf_zero();
    size_t k = 0;
    for (; k + LANES <= length; k += LANES)
        dot_step(sums, few, few_step, many, k, LANES, rows);
    if (k < length)
        dot_step(sums, few, few_step, many, k, length % LANES, rows);
    MRT_UNROLL
    for (size_t i = 0; i < rows * DOT_MANY; i++)
        results[i] = vf_sum(sums[i]);
}

static void dot_rows(float *sums, size_t row_step, size_t column_step, const matrix_block *few,
                     const matrix_block *many) {
    for (size_t first = 0; first < many->rows; first += DOT_MANY) {
        size_t columns = size_min(DOT_MANY, many->rows - first);
        const float *others[DOT_MANY]; /* past the last row, that row again */
        for (size_t j = 0; j < DOT_MANY; j++)
            others[j] = many->data + (first + size_min(j, columns - 1)) * many->step;
        for (size_t row = 0, rows; row < few->rows; row += rows) {
            float results[DOT_FEW * DOT_MANY];
            rows = few->rows - row >= DOT_FEW ? DOT_FEW : 1;
            if (rows == 1)
                dot_tile(results, few->data + row * few->step, few->step, others, few->columns, 1);
            else
                dot_tile(results, few->data + row * few->step, few->step, others, few->columns, DOT_FEW);
            for (size_t i = 0; i < rows; i++)
                for (size_t j = 0; j < columns; j++)
                    sums[(row + i) * row_step + (first + j) * column_step] = results[i * DOT_MANY + j];
        }
    }
}

/* ---- Combining rows ---- */

/* combine_rows reads b front to back, a few rows at a time, which is the order that memory serves fastest. It
 * holds a block of b in registers, and adds its multiples to the sums of each row of a in turn. Of 16
 * registers, the block leaves 3 for one row's sums and 1 for a scalar. */
enum { HELD_VECTORS = 3, HELD_DEPTH = 4, HELD_COLUMNS = HELD_VECTORS * LANES, LINE_FLOATS = 16 };

/* One pass over the sums. `scalars` has HELD_DEPTH values of each row of a. */
typedef struct combining_pass {
    const float *scalars, *end_scalars;
    size_t sums_step, b_step;
    bool prefetches;
} combining_pass;

/* The block below this one, which the next pass takes. */
MRT_INLINE void fetch_next_block(const float *b, size_t b_step) {
    MRT_UNROLL
    for (size_t k = HELD_DEPTH; k < (size_t)2 * HELD_DEPTH; k++) {
        MRT_UNROLL
        for (size_t i = 0; i < HELD_COLUMNS; i += LINE_FLOATS)
            MRT_PREFETCH((const void *)((uintptr_t)b + (k * b_step + i) * sizeof(float)));
    }
}

/* The block is `depth` rows by `vectors`, both constants, and each vector has `count` lanes. */
MRT_INLINE void add_block(float *sums, const float *b, const combining_pass *pass, size_t depth,
                          size_t vectors, size_t count) {
    if (vectors == HELD_VECTORS && pass->prefetches)
        fetch_next_block(b, pass->b_step);
    vf block[HELD_DEPTH][HELD_VECTORS];
    MRT_UNROLL
    for (size_t k = 0; k < depth; k++) {
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            block[k][v] = vf_load_up_to(b + k * pass->b_step + v * LANES, count);
    }
    const float *scalars = pass->scalars;
    do {
        vf row_sums[HELD_VECTORS];
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            row_sums[v] = vf_load(sums + v * LANES);
        MRT_UNROLL
        for (size_t k = 0; k < depth; k++) {
            vf scalar = vf_set(scalars[k]);
            MRT_UNROLL
            for (size_t v = 0; v < vectors; v++)
                row_sums[v] = vf_fma(block[k][v], scalar, row_sums[v]);
        }
        MRT_UNROLL
        for (size_t v = 0; v < vectors; v++)
            vf_store(sums + v * LANES, row_sums[v]);
        sums += pass->sums_step;
        scalars += HELD_DEPTH;
    } while (scalars < pass->end_scalars);
}

/* Adds steps [k, k + depth) of the product. */
MRT_INLINE void add_steps(float *sums, size_t sums_step, const matrix_block *a, const matrix_block *b,
                          size_t k, size_t depth, bool prefetches) {
    /* A copy, since rows of a that are whole pages apart would evict each other from the L1 cache. */
    float scalars[COMBINED_MOST_ROWS * HELD_DEPTH] = {0};
    for (size_t row = 0; row < a->rows; row++)
        memcpy(scalars + row * HELD_DEPTH, a->data + row * a->step + k, depth * sizeof(float));
    const combining_pass pass = {.scalars = scalars,
                                 .end_scalars = scalars + a->rows * HELD_DEPTH,
                                 .sums_step = sums_step,
                                 .b_step = b->step,
                                 .prefetches = prefetches};
    const float *from = b->data + k * b->step;
    size_t columns = b->columns;
    size_t column = 0;
    for (; depth > 1 && column + HELD_COLUMNS <= columns; column += HELD_COLUMNS)
        add_block(sums + column, from + column, &pass, depth, HELD_VECTORS, LANES);
    for (; column < columns; column += LANES)
        add_block(sums + column, from + column, &pass, depth, 1, columns - column);
}

/* A single row of a has no use for a held block. It holds its scalars instead, which allows a deeper pass. */
enum { SINGLE_ROW_DEPTH = 8 };

MRT_INLINE void add_to_single_row(float *sums, const vf *scalars, const float *b, size_t b_step,
                                  size_t count) {
    vf sum = vf_load(sums);
    MRT_UNROLL
    for (size_t k = 0; k < SINGLE_ROW_DEPTH; k++)
        sum = vf_fma(vf_load_up_to(b + k * b_step, count), scalars[k], sum);
    vf_store(sums, sum);
}

MRT_INLINE void add_steps_of_single_row(float *sums, const float *a, const matrix_block *b, size_t k) {
    vf scalars[SINGLE_ROW_DEPTH];
    MRT_UNROLL
    for (size_t i = 0; i < SINGLE_ROW_DEPTH; i++)
        scalars[i] = vf_set(a[k + i]);
    const float *from = b->data + k * b->step;
    size_t step = b->step;
    size_t columns = b->columns;
    size_t column = 0;
    for (; column + LANES <= columns; column += LANES)
        add_to_single_row(sums + column, scalars, from + column, step, LANES);
    if (column < columns)
        add_to_single_row(sums + column, scalars, from + column, step, columns % LANES);
}

static void combine_rows(float *sums, size_t sums_step, const matrix_block *a, const matrix_block *b,
                         bool prefetches) {
    for (size_t row = 0; row < a->rows; row++)
        memset(sums + row * sums_step, 0, size_align(b->columns, LANES) * sizeof(float));
    size_t k = 0;
    for (; a->rows == 1 && k + SINGLE_ROW_DEPTH <= b->rows; k += SINGLE_ROW_DEPTH)
        add_steps_of_single_row(sums, a->data, b, k);
    for (; k + HELD_DEPTH <= b->rows; k += HELD_DEPTH)
        add_steps(sums, sums_step, a, b, k, HELD_DEPTH, prefetches);
    for (; k < b->rows; k++)
        add_steps(sums, sums_step, a, b, k, 1, false);
}

/* ---- A row times a panel ---- */

enum { PARTIAL_SUMS = 4, MAX_PANEL_VECTORS = 4 };

/* Each partial sum takes one quarter of the panel: several streams draw more from memory than one does. */
MRT_INLINE void row_times_vectors(float *results, const float *row, const float *panel, size_t depth,
                                  size_t vectors) {
    vf sums[PARTIAL_SUMS][MAX_PANEL_VECTORS];
    MRT_UNROLL
    for (size_t i = 0; i < PARTIAL_SUMS * vectors; i++)
        sums[i / vectors][i % vectors] = vf_zero();
    size_t share = depth / PARTIAL_SUMS;
    for (size_t k = 0; k < share; k++) {
        MRT_UNROLL
        for (size_t part = 0; part < PARTIAL_SUMS; part++) {
            vf scalar = vf_set(row[part * share + k]);
            MRT_UNROLL
            for (size_t v = 0; v < vectors; v++)
                sums[part][v] = vf_fma(vf_load(panel + ((part * share + k) * vectors + v) * LANES), scalar,
                                       sums[part][v]);
        }
    }
    MRT_UNROLL
    for (size_t v = 0; v < vectors; v++) {
        vf sum = vf_add(vf_add(sums[0][v], sums[1][v]), vf_add(sums[2][v], sums[3][v]));
        for (size_t k = share * PARTIAL_SUMS; k < depth; k++)
            sum = vf_fma(vf_load(panel + (k * vectors + v) * LANES), vf_set(row[k]), sum);
        vf_store(results + v * LANES, sum);
    }
}

static void row_times_panel(float *sums, const float *row, const matrix_block *panel) {
    switch (panel->columns / LANES) {
    case 1: row_times_vectors(sums, row, panel->data, panel->rows, 1); break;
    case 2: row_times_vectors(sums, row, panel->data, panel->rows, 2); break;
    case 3: row_times_vectors(sums, row, panel->data, panel->rows, 3); break;
    default: row_times_vectors(sums, row, panel->data, panel->rows, MAX_PANEL_VECTORS); break;
    }
}

/* ---- Finishing ---- */

/* All but a long activation, for `count` lanes. `column` is their place in the bias, and `at` in the addend.
 */
MRT_INLINE vf finish_vector(vf scaled, const row_finish *finish, size_t column, size_t at, size_t count) {
    if (finish->bias)
        scaled = vf_add(scaled, vf_load_up_to(finish->bias + column, count));
    if (finish->addend)
        scaled = vf_fma(vf_load_up_to(finish->addend + at, count), vf_set(finish->beta), scaled);
    activate_registers(&scaled, 1, finish->activation);
    return scaled;
}

static void finish(float *to, const float *sums, size_t count, const row_finish *finish) {
    for (size_t i = 0; i < count; i += LANES) {
        vf value = sums ? vf_mul(vf_load_up_to(sums + i, count - i), vf_set(finish->alpha)) : vf_zero();
        vf_store_up_to(to + i, finish_vector(value, finish, i, i, count - i), count - i);
    }
    activate_stored(to, count, finish->activation);
}

/* ---- Tiny products ---- */

/* Up to TINY_ROWS rows from `row`, by one vector from `column`. */
MRT_INLINE void sum_tiny_block(float *results, const tiny_product *p, size_t row, size_t column) {
    const float *a[TINY_ROWS]; /* past the last row, that row again */
    vf sums[TINY_ROWS];
    MRT_UNROLL
    for (size_t r = 0; r < TINY_ROWS; r++) {
        a[r] = p->a + size_min(row + r, p->rows - 1) * p->a_row_step;
        sums[r] = vf_zero();
    }
    const float *b = p->b.data + column;
    for (size_t k = 0; k < p->b.rows; k++) {
        vf weights = vf_load_up_to(b + k * p->b.step, p->b.columns - column);
        MRT_UNROLL
        for (size_t r = 0; r < TINY_ROWS; r++)
            sums[r] = vf_fma(weights, vf_set(a[r][k * p->a_column_step]), sums[r]);
    }
    MRT_UNROLL
    for (size_t r = 0; r < TINY_ROWS; r++)
        vf_store(results + r * LANES, vf_mul(sums[r], vf_set(p->finish.alpha)));
}

static void multiply_tiny(const tiny_product *p) {
    bool is_plain = !p->finish.bias && !p->finish.addend && p->finish.activation->kind == MRT_IDENTITY;
    size_t columns = p->b.columns;
    size_t c_step = p->c_step;
    for (size_t row = 0; row < p->rows; row += TINY_ROWS) {
        size_t rows = size_min(TINY_ROWS, p->rows - row);
        for (size_t column = 0; column < columns; column += LANES) {
            _Alignas(64) float results[TINY_ROWS * LANES];
            sum_tiny_block(results, p, row, column);
            float *c = p->c;
            for (size_t r = 0, at = row * c_step + column; r < rows; r++, at += c_step) {
                vf value = vf_load(results + r * LANES);
                if (!is_plain)
                    value = finish_vector(value, &p->finish, column, at, columns - column);
                vf_store_up_to(c + at, value, columns - column);
            }
        }
    }
    for (size_t row = 0; !is_plain && row < p->rows; row++)
        activate_stored(p->c + row * c_step, columns, p->finish.activation);
}

MRT_DEFINE_KERNELS(matrix_kernels) = {.copy = copy,
                                      .transpose = transpose,
                                      .dot_rows = dot_rows,
                                      .combine_rows = combine_rows,
                                      .row_times_panel = row_times_panel,
                                      .multiply_tiny = multiply_tiny,
                                      .finish = finish};
